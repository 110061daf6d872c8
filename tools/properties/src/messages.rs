//! UCDs and MAPs, in frames whose checks are right.

use std::io::Cursor;
use std::sync::LazyLock;

use headwater_phy::MAX_BURST_SYMBOLS;
use headwater_plans::PlanReader;
use headwater_standards::docsis::{Iuc, Map, MapElement, Message, Profile, Schedule, Sid, Ucd, frame};
use headwater_standards::{Opportunity, Standard};

use crate::bursts::with_hcs;
use crate::input::{Input, testdata};

const MAP: u8 = 3;
/// Where a management message's type and payload lie in its frame.
const TYPE: usize = 24;
const PAYLOAD: usize = 26;

/// The UCDs and MAPs of the reference captures.
static FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let frames = |capture| {
        let mut reader = PlanReader::from_reader("", Cursor::new(capture));
        Vec::from_iter(std::iter::from_fn(|| reader.next_frame().unwrap().map(Vec::from)))
    };
    testdata(".plan.pcap").into_iter().flat_map(frames).collect()
});

pub(crate) static UCDS: LazyLock<Vec<Ucd>> = LazyLock::new(|| {
    let ucd = |frame: &Vec<u8>| if let Ok(Message::Ucd(ucd)) = Message::parse(frame) { Some(ucd) } else { None };
    FRAMES.iter().filter_map(ucd).collect()
});

pub(crate) fn management(message_type: u8, payload: &[u8]) -> Vec<u8> {
    let payload = &payload[..payload.len().min(60_000)];
    let length = (6 + payload.len() as u16).to_be_bytes();
    let pdu = frame::with_crc(&[&[0; 12][..], &length, &[0, 0, 3, 1, message_type, 0], payload].concat());
    [with_hcs(&[[0xC2, 0], (pdu.len() as u16).to_be_bytes()].concat()), pdu].concat()
}

pub(crate) fn payload(frame: &[u8]) -> &[u8] {
    &frame[PAYLOAD..frame.len() - frame::CRC_BYTES]
}

/// The input is a message type and a payload. A UCD that parses is whole TLVs and survives encoding, and one that is
/// legal makes sound jobs.
pub fn ucd(data: &[u8]) -> bool {
    let Some((&message_type, bytes)) = data.split_first() else { return false };
    let whole = management(message_type, bytes);
    assert!(Message::parse(&whole[..data.len().min(whole.len() - 1)]).is_err(), "a cut frame was read");
    let Ok(Message::Ucd(ucd)) = Message::parse(&whole) else { return false };
    let (mut rest, mut descriptors) = (&payload(&whole)[4..], 0);
    while !rest.is_empty() {
        descriptors += usize::from(matches!(rest[0], 4 | 5));
        rest = &rest[2 + usize::from(rest[1])..];
    }
    assert_eq!(ucd.bursts.len(), descriptors);
    let profiles = [Standard::Docsis, Standard::F1499].map(|standard| Profile::new(ucd.clone(), standard));
    let Some(profile) = profiles.into_iter().flatten().next() else { return false };
    let Ok(Message::Ucd(again)) = Message::parse(&ucd.encode()) else { panic!("a legal UCD does not parse again") };
    assert_eq!(again.encode(), ucd.encode());

    let mut elements = Vec::new();
    let mut offset = 0;
    for (burst, minislots) in ucd.bursts.iter().flat_map(|burst| [1, 9, 255].map(|minislots| (burst, minislots))) {
        elements.push(MapElement { sid: Sid::masked(1), iuc: burst.iuc, offset });
        offset += minislots;
    }
    elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset });
    serve(profile, Map { elements, ..Map::default() })
}

pub fn ucd_seeds() -> Vec<Vec<u8>> {
    let ucds = FRAMES.iter().filter(|frame| frame[TYPE] != MAP);
    ucds.map(|frame| [&[frame[TYPE]], payload(frame)].concat()).collect()
}

/// The input is a choice of UCD and a payload. A MAP parses exactly if it is whole, encodes to the same bytes, and makes
/// sound jobs.
pub fn map(data: &[u8]) -> bool {
    let mut input = Input(data);
    let ucd = UCDS[usize::from(input.byte()) % UCDS.len()].clone();
    let length = 16 + 4 * usize::from(input.0.get(2).copied().unwrap_or(0));
    let parsed = Message::parse(&management(MAP, input.0));
    assert_eq!(parsed.is_ok(), input.0.len() >= length);
    let Ok(Message::Map(map)) = parsed else { return false };
    let mut sent = input.bytes(length).to_vec();
    // The reserved byte.
    sent[3] = 0;
    assert_eq!(payload(&map.encode()), sent);
    let profile = Profile::new(ucd.clone(), Standard::Docsis).or_else(|_| Profile::new(ucd, Standard::F1499));
    serve(profile.unwrap(), map)
}

pub fn map_seeds() -> Vec<Vec<u8>> {
    let maps = FRAMES.iter().filter(|frame| frame[TYPE] == MAP).zip(0..=u8::MAX);
    maps.map(|(frame, choice)| [&[choice], payload(frame)].concat()).collect()
}

/// Whether the MAP has any opportunity. They come in order, within it, and as many as were counted.
fn serve(profile: Profile, map: Map) -> bool {
    let map = Map { ucd_count: profile.ucd().change_count, ..map };
    let spread = profile.ucd().scdma.is_some();
    let mut schedule = Schedule::new(profile);
    let Ok(queued) = schedule.add_map(&map, 0) else { return false };
    let (counted, mut served, mut next_offset) = (schedule.opportunities_left(), 0, 0);
    while let Some(opportunity) = schedule.peek() {
        let offset = opportunity.slot.minislot.wrapping_sub(map.start_minislot);
        assert!((next_offset..0x3FFF).contains(&offset));
        // A spread burst starts with its frame, which may have begun in the MAP before.
        assert!(spread || queued.counts.contains(&opportunity.slot.start_count));
        check_job(&opportunity);
        (served, next_offset) = (served + 1, offset + 1);
        schedule.advance();
    }
    assert_eq!((served, schedule.queued_bytes()), (counted, 0));
    served > 0
}

fn check_job(Opportunity { burst: job, tuning, .. }: &Opportunity) {
    assert!(job.format.code.layout(job.coded_bytes as usize).data_bytes >= frame::HEADER_BYTES);
    assert!(job.symbols() <= MAX_BURST_SYMBOLS);
    assert!(8 * job.coded_bytes <= job.data_symbols * job.format.constellation.bits() as u32);
    assert!(
        job.duration_symbols() as u32 + job.window().early_symbols + job.window().late_symbols
            <= tuning.longest_symbols
    );
}
