//! Checks of UCDs and MAPs. Their frames get a valid HCS and CRC, so that any input reaches the parsers behind those.

use headwater_phy::{Code, MAX_BURST_SYMBOLS};
use headwater_standards::docsis::{Iuc, Map, MapElement, Message, Profile, Schedule, Sid, Ucd, frame};
use headwater_standards::{Opportunity, Standard};

use crate::docsis::{
    MAP_TYPE, REFERENCE_FRAMES, REFERENCE_UCDS, management_frame, management_payload, management_type,
};
use crate::input::FuzzInput;

/// The fields of a UCD's payload that come before its TLVs.
const UCD_FIXED_BYTES: usize = 4;
const BURST_DESCRIPTOR_TLVS: [u8; 2] = [4, 5];
/// The fields of a MAP's payload that come before its elements.
const MAP_FIXED_BYTES: usize = 16;
const MAP_ELEMENT_COUNT_OFFSET: usize = 2;
const MAP_RESERVED_OFFSET: usize = 3;
const MAP_ELEMENT_BYTES: usize = 4;
/// An element's offset has 14 bits.
const MAX_ELEMENT_OFFSET: u32 = 0x3FFF;

/// A UCD's profile under the first standard that allows it.
pub(crate) fn legal_profile(ucd: &Ucd) -> Option<Profile> {
    [Standard::Docsis, Standard::F1499].into_iter().find_map(|standard| Profile::new(ucd.clone(), standard).ok())
}

/// The input is a message type and a payload. A UCD that parses is made of whole TLVs. One that is legal survives being
/// encoded and parsed again, and makes valid jobs.
pub fn ucd(data: &[u8]) -> bool {
    let Some((&message_type, payload)) = data.split_first() else { return false };
    let frame = management_frame(message_type, payload);
    assert!(Message::parse(&frame[..data.len().min(frame.len() - 1)]).is_err(), "a cut frame was read");
    let Ok(Message::Ucd(ucd)) = Message::parse(&frame) else { return false };
    assert_eq!(ucd.bursts.len(), count_burst_descriptors(management_payload(&frame)));
    // Both standards' checks run on every UCD, since neither may panic.
    let profiles = [Standard::Docsis, Standard::F1499].map(|standard| Profile::new(ucd.clone(), standard));
    let Some(profile) = profiles.into_iter().flatten().next() else { return false };
    let Ok(Message::Ucd(again)) = Message::parse(&ucd.encode()) else { panic!("a legal UCD does not parse again") };
    assert_eq!(again.encode(), ucd.encode());
    check_opportunities(profile, map_with_every_iuc(&ucd))
}

/// Walks a UCD's TLVs, and panics if the last is cut short.
fn count_burst_descriptors(payload: &[u8]) -> usize {
    let mut tlvs = &payload[UCD_FIXED_BYTES..];
    let mut count = 0;
    while !tlvs.is_empty() {
        if BURST_DESCRIPTOR_TLVS.contains(&tlvs[0]) {
            count += 1;
        }
        tlvs = &tlvs[2 + usize::from(tlvs[1])..];
    }
    count
}

/// A MAP with a shortest, a middling and a longest grant for each of a UCD's descriptors.
fn map_with_every_iuc(ucd: &Ucd) -> Map {
    let mut elements = Vec::new();
    let mut offset = 0;
    for burst in &ucd.bursts {
        for minislots in [1, 9, 255] {
            elements.push(MapElement { sid: Sid::masked(1), iuc: burst.iuc, offset });
            offset += minislots;
        }
    }
    elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset });
    Map { elements, ..Map::default() }
}

pub(crate) fn ucd_seeds() -> Vec<Vec<u8>> {
    let ucds = REFERENCE_FRAMES.iter().filter(|frame| management_type(frame) != MAP_TYPE);
    ucds.map(|frame| [&[management_type(frame)], management_payload(frame)].concat()).collect()
}

/// The input is a choice of UCD, and a MAP's payload. The MAP parses exactly if it has all its elements. It then encodes to
/// the same bytes, and makes valid jobs.
pub fn map(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let ucd = &REFERENCE_UCDS[usize::from(input.byte()) % REFERENCE_UCDS.len()];
    let payload = input.rest();
    let element_count = usize::from(payload.get(MAP_ELEMENT_COUNT_OFFSET).copied().unwrap_or(0));
    let map_bytes = MAP_FIXED_BYTES + MAP_ELEMENT_BYTES * element_count;
    let parsed = Message::parse(&management_frame(MAP_TYPE, payload));
    assert_eq!(parsed.is_ok(), payload.len() >= map_bytes);
    let Ok(Message::Map(map)) = parsed else { return false };
    let mut expected_payload = payload[..map_bytes].to_vec();
    expected_payload[MAP_RESERVED_OFFSET] = 0;
    assert_eq!(management_payload(&map.encode()), expected_payload);
    check_opportunities(legal_profile(ucd).unwrap(), map)
}

pub(crate) fn map_seeds() -> Vec<Vec<u8>> {
    let maps = REFERENCE_FRAMES.iter().filter(|frame| management_type(frame) == MAP_TYPE);
    maps.zip(0..=u8::MAX).map(|(frame, ucd_choice)| [&[ucd_choice], management_payload(frame)].concat()).collect()
}

/// Checks that a MAP's opportunities come in order, lie within it, and are as many as the schedule counted. Returns
/// whether there are any.
fn check_opportunities(profile: Profile, map: Map) -> bool {
    let map = Map { ucd_count: profile.ucd().change_count, ..map };
    let is_scdma = profile.ucd().scdma.is_some();
    let mut schedule = Schedule::new(profile);
    let Ok(queued) = schedule.add_map(&map, 0) else { return false };
    let counted = schedule.opportunities_left();
    let mut seen = 0;
    let mut min_offset = 0;
    while let Some(opportunity) = schedule.peek() {
        let offset = opportunity.slot.minislot.wrapping_sub(map.start_minislot);
        assert!((min_offset..MAX_ELEMENT_OFFSET).contains(&offset));
        // A spread burst starts with its frame, which may have begun in the MAP before.
        assert!(is_scdma || queued.counts.contains(&opportunity.slot.start_count));
        check_job(&opportunity);
        seen += 1;
        min_offset = offset + 1;
        schedule.advance();
    }
    assert_eq!(seen, counted);
    assert_eq!(schedule.queued_bytes(), 0);
    seen > 0
}

/// A job holds at least a MAC header, its symbols hold its bytes, and it fits in its band with its search window.
fn check_job(Opportunity { burst: job, tuning, .. }: &Opportunity) {
    assert!(job.format.code.layout(job.coded_bytes as usize).data_bytes >= frame::HEADER_BYTES);
    assert!(job.symbols() <= MAX_BURST_SYMBOLS);
    // An uncoded request's last byte, which only a queue-depth request has, is read but not counted in its symbols.
    let is_uncoded_request = job.format.code == Code::Uncoded && job.coded_bytes == frame::QUEUE_REQUEST_BYTES as u32;
    let counted_bytes = job.coded_bytes - u32::from(is_uncoded_request && !job.is_spread());
    assert!(8 * counted_bytes <= job.data_symbols * job.format.constellation.bits() as u32);
    let window = job.window();
    assert!(job.duration_symbols() as u32 + window.early_symbols + window.late_symbols <= tuning.longest_symbols);
}
