//! Parsing, encoding and checking UCDs and MAPs.

use headwater_phy::{Code, MAX_BURST_SYMBOLS};
use headwater_standards::docsis::frame::{self, CRC_BYTES, HEADER_BYTES};
use headwater_standards::docsis::{
    ChannelSid, Iuc, Message, Modulation, ParseError, Profile, Schedule, SidAssignment, Ucd,
};
use headwater_standards::{Opportunity, Standard};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::{BROADCAST, EVERY_3_MINISLOTS, NOBODY, map, take_all, ucd};

// Where the fields of a management message start in its PDU.
const LENGTH: usize = 12;
const LLC: usize = 14;
const TYPE: usize = 18;
const PAYLOAD: usize = 20;

/// Changes a management message, and mends its lengths and checks.
fn edited(frame: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut pdu = frame[HEADER_BYTES..frame.len() - CRC_BYTES].to_vec();
    edit(&mut pdu);
    let length = (pdu.len() - LLC) as u16;
    pdu[LENGTH..LLC].copy_from_slice(&length.to_be_bytes());
    let mut header = [&frame[..2], &((pdu.len() + CRC_BYTES) as u16).to_be_bytes()].concat();
    header.extend(crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC).checksum(&header).to_le_bytes());
    [header, frame::with_crc(&pdu)].concat()
}

#[test]
fn unknown_tlvs_and_other_frames_are_skipped() {
    let extended = edited(&ucd().encode(), |pdu| pdu.extend([200, 3, 1, 2, 3]));
    assert_eq!(Message::parse(&extended), Ok(Message::Ucd(ucd())));
    assert_eq!(Message::parse(&edited(&extended, |pdu| pdu[TYPE] = 1)), Ok(Message::Other));
    assert_eq!(Message::parse(&frame::packet(&[], &[0; 64])), Ok(Message::Other));
    let ofdma = edited(&extended, |pdu| pdu[TYPE] = 51);
    assert_eq!(Message::parse(&ofdma), Ok(Message::LaterUcd { message_type: 51, channel_id: 1 }));
}

/// A management message of this type and payload.
fn message(message_type: u8, payload: &[u8]) -> Vec<u8> {
    edited(&ucd().encode(), |pdu| {
        pdu[TYPE] = message_type;
        pdu.truncate(TYPE + 2);
        pdu.extend(payload);
    })
}

#[test]
fn each_message_that_assigns_sids_is_read() {
    // Flow 9 gains SID 5 on channel 1, and loses SID 6 on channel 2.
    let cluster = [47, 35, 1, 4, 0, 0, 0, 9, 2, 27, 1, 1, 0];
    let mappings = [2, 10, 1, 1, 1, 2, 2, 0, 5, 3, 1, 1, 2, 10, 1, 1, 2, 2, 2, 0, 6, 3, 1, 2];
    let parse =
        |message_type, start: &[u8]| Message::parse(&message(message_type, &[start, &cluster, &mappings].concat()));
    let assignments = [(1, 5, false), (2, 6, true)].map(|(channel_id, sid, is_deleted)| SidAssignment {
        flow_id: 9,
        place: ChannelSid::new(channel_id, sid).unwrap(),
        is_deleted,
    });
    let starts: [(u8, &[u8]); 5] =
        [(7, &[0, 5, 0]), (45, &[0, 5, 0, 1, 1]), (15, &[0, 1]), (16, &[0, 1, 0]), (36, &[0, 1, 1, 1])];
    for (message_type, start) in starts {
        assert_eq!(parse(message_type, start), Ok(Message::SidAssignments(assignments.into())), "{message_type}");
    }
    let refusal = [0, 5, 1];
    assert_eq!(parse(7, &refusal), Ok(Message::Other));
    let without_segment_headers = [0, 5, 0, 24, 12, 2, 4, 0, 0, 0, 9, 16, 4, 0, 0, 2, 0];
    assert_eq!(parse(7, &without_segment_headers), Ok(Message::Other));
}

#[test]
fn a_damaged_frame_is_never_read_as_a_message() {
    let whole = ucd().encode();
    assert!((0..whole.len()).all(|length| Message::parse(&whole[..length]).is_err()));
    for index in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[index] ^= 0x10;
        assert!(matches!(Message::parse(&damaged), Err(_) | Ok(Message::Other)), "byte {index}");
    }
    // The MAP claims three elements, but has two.
    let short = edited(&map(0, &[(1, Iuc::LONG_DATA, 0), (NOBODY, Iuc::NULL, 9)]).encode(), |pdu| pdu[PAYLOAD + 2] = 3);
    assert_eq!(Message::parse(&short), Err(ParseError::Truncated("MAP")));
}

#[test]
fn a_refusal_quotes_the_field_the_value_and_the_limit() {
    let refusal = |change: fn(&mut Ucd), standard| {
        let mut ucd = ucd();
        change(&mut ucd);
        Profile::new(ucd, standard).err().map(|error| error.to_string())
    };
    let docsis = |change| refusal(change, Standard::Docsis).unwrap();
    assert_eq!(docsis(|ucd| ucd.bursts[3].fec_t = 11), "FEC T of IUC 6 is 11, but must be 0 to 10");
    assert_eq!(docsis(|ucd| ucd.bursts[3].fec_k = 248), "FEC k of IUC 6 is 248, but must be 16 to 247");
    assert_eq!(
        docsis(|ucd| ucd.bursts[0].preamble_offset_bits = 930),
        "the preamble offset of IUC 1 is 930, but must be 0 to 928"
    );
    assert!(docsis(|ucd| ucd.minislot_ticks = 3).starts_with("the minislot size is 3"));
    let wireless: [fn(&mut Ucd); 3] = [
        |ucd| ucd.symbol_rate_hz = 20_480_000,
        |ucd| {
            ucd.bursts[3].fec_k = 1;
            ucd.bursts[3].shortened = false;
        },
        |ucd| ucd.bursts[3].modulation = Modulation::Qam64,
    ];
    for change in wireless {
        assert!(refusal(change, Standard::Docsis).is_some());
        assert_eq!(refusal(change, Standard::F1499), None);
    }
    let shortened = refusal(|ucd| ucd.bursts[3].fec_k = 15, Standard::F1499).unwrap();
    assert_eq!(shortened, "FEC k of IUC 6 is 15, but must be at least 16 with a shortened last codeword");
    let guard = refusal(|ucd| ucd.bursts[3].guard_symbols = 4, Standard::F1499).unwrap();
    assert_eq!(guard, "the guard time in symbols of IUC 6 is 4, but must be 5 to 255");
}

/// Checks that a job holds a MAC header, has symbols enough for its bytes, and fits its band.
fn check_job(opportunity: &Opportunity) {
    let job = &opportunity.burst;
    assert!(job.format.code.layout(job.coded_bytes as usize).data_bytes >= HEADER_BYTES);
    assert!(job.symbols() <= MAX_BURST_SYMBOLS);
    // An uncoded request's last byte, which only a queue-depth request has, is read but not counted in its symbols.
    let is_uncoded_request = job.format.code == Code::Uncoded && job.coded_bytes == frame::QUEUE_REQUEST_BYTES as u32;
    let counted_bytes = job.coded_bytes - u32::from(is_uncoded_request && !job.is_spread());
    assert!(8 * counted_bytes <= job.data_symbols * job.format.constellation.bits() as u32);
    let searched_symbols = job.symbols() as u32 + job.window().early_symbols + job.window().late_symbols;
    assert!(searched_symbols <= opportunity.tuning.longest_symbols);
}

/// Whatever parses also encodes to the same message, and whatever is legal makes valid jobs, in order.
#[test]
fn mutated_messages_round_trip_and_make_valid_jobs() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let elements = [
        (BROADCAST, Iuc::REQUEST, 0),
        (EVERY_3_MINISLOTS, Iuc::REQUEST_DATA, 9),
        (BROADCAST, Iuc::INITIAL_MAINTENANCE, 20),
        (5, Iuc::LONG_DATA, 90),
        (6, Iuc::LONG_DATA, 345),
        (NOBODY, Iuc::NULL, 350),
    ];
    let originals = [Ucd { preamble: vec![0xCC; 16], ..ucd() }.encode(), map(77, &elements).encode()];
    let mut jobs = 0;
    for _ in 0..4000 {
        let messages = originals.each_ref().map(|original| {
            let mutated = edited(original, |pdu| {
                for _ in 0..random.random_range(0..4) {
                    let at = random.random_range(PAYLOAD..pdu.len());
                    pdu[at] = random.random::<u8>() >> random.random_range(0..8);
                }
            });
            Message::parse(&mutated)
        });
        let [Ok(Message::Ucd(ucd)), Ok(Message::Map(map))] = messages else { continue };
        assert_eq!(Message::parse(&map.encode()), Ok(Message::Map(map.clone())));
        assert!(matches!(Message::parse(&ucd.encode()), Ok(Message::Ucd(again)) if again.encode() == ucd.encode()));
        let standard = if random.random() { Standard::Docsis } else { Standard::F1499 };
        let Ok(mut schedule) = Profile::new(ucd, standard).map(Schedule::new) else { continue };
        let Ok(queued) = schedule.add_map(&map, 0) else { continue };
        let left = schedule.opportunities_left();
        let all = take_all(&mut schedule);
        assert_eq!(all.len() as u64, left);
        assert_eq!(schedule.queued_bytes(), 0);
        assert!(all.is_sorted_by(|a, b| a.slot.start_count < b.slot.start_count));
        for opportunity in all {
            assert!(queued.counts.contains(&opportunity.slot.start_count));
            check_job(&opportunity);
            jobs += 1;
        }
    }
    assert!(jobs > 5000, "only {jobs} jobs were made");
}
