//! Decoded bytes to reports.

use headwater_phy::{CodewordStatus, Detection, Estimates};
use headwater_standards::docsis::frame::{self, FragmentControl};
use headwater_standards::docsis::{Iuc, Sid};
use headwater_standards::{Crc, DecodedBurst, Mac, ReportBatch, Request, Status};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::{BROADCAST, NOBODY, map, schedule};

const REQUEST: Request = Request { sid: 5, minislots: 9 };
const BURST_BYTES: usize = 1024;
/// The burst does not start at the batch's first byte.
const BURST_OFFSET: usize = 7;

#[derive(Debug, PartialEq)]
struct Reported {
    status: Status,
    frames: Vec<(Vec<u8>, Crc)>,
    requests: Vec<Request>,
    fragments: usize,
}

/// Reads a burst 30 dB above the noise, whose codewords of 32 bytes are clean but for `flaw`.
fn read(mac: &mut Mac, iuc: Iuc, bytes: &[u8], flaw: Option<(usize, CodewordStatus)>, mer_db: f32) -> Reported {
    read_at_snr(mac, iuc, bytes, flaw, mer_db, 30.0)
}

fn read_at_snr(
    mac: &mut Mac,
    iuc: Iuc,
    bytes: &[u8],
    flaw: Option<(usize, CodewordStatus)>,
    mer_db: f32,
    snr_db: f32,
) -> Reported {
    let mut schedule = schedule();
    let is_request = iuc == Iuc::REQUEST;
    let sid = if is_request { BROADCAST } else { REQUEST.sid };
    schedule.add_map(&map(0, &[(sid, iuc, 0), (NOBODY, Iuc::NULL, 40)]), 0).unwrap();
    let slot = schedule.peek().unwrap().slot;
    let mut codewords = vec![CodewordStatus::Clean; if is_request { 0 } else { 32 }];
    if let Some((index, status)) = flaw {
        codewords[index] = status;
    }
    let data_error_ratio = 10f32.powf(-0.1 * mer_db);
    let estimates =
        Estimates { power_dbfs: -20.0, mer_db, data_error_ratio, preamble_match: 0.9, ..Estimates::default() };
    let detection = Detection::Burst(estimates);
    let burst = DecodedBurst {
        detection,
        bytes: BURST_OFFSET..BURST_OFFSET + BURST_BYTES,
        codewords: &codewords,
        taps: None,
        symbols: 0..0,
        noise_floor_dbfs: Some(estimates.power_dbfs - snr_db),
    };
    let mut decoded = [&[0; BURST_OFFSET], bytes].concat();
    decoded.resize(BURST_OFFSET + BURST_BYTES, 0);
    let mut batch = ReportBatch::new(0, 1, decoded, Vec::new());
    let report = mac.report(&slot, 0, [burst], &mut batch);
    Reported {
        status: report.status,
        frames: batch.frames(&report).map(|frame| (frame.data.to_vec(), frame.crc)).collect(),
        requests: batch.requests(&report).to_vec(),
        fragments: batch.fragments(&report).len(),
    }
}

/// Reads a data grant with a good MER.
fn read_grant(bytes: &[u8], flaw: Option<(usize, CodewordStatus)>) -> Reported {
    read(&mut Mac::default(), Iuc::LONG_DATA, bytes, flaw, 30.0)
}

fn packet(fill: u8, extension: &[u8]) -> Vec<u8> {
    frame::packet(extension, &frame::with_crc(&[fill; 100]))
}

#[test]
fn a_bad_codeword_costs_only_the_frames_that_it_touches_and_no_crc_confirms() {
    let encrypted = packet(2, &frame::privacy_element(REQUEST, true));
    let sent = [(packet(1, &[]), Crc::Good), (encrypted, Crc::Unchecked), (packet(3, &[]), Crc::Good)];
    let burst = frame::concatenation(&sent.clone().map(|(frame, _)| frame));
    for (flaw, status, delivered) in [
        ((1, CodewordStatus::Failed), Status::Ok, &[0, 1, 2][..]),
        ((5, CodewordStatus::Failed), Status::FecFailed, &[0, 2]),
        ((1, CodewordStatus::Guessed), Status::Ok, &[0, 1, 2]),
        ((5, CodewordStatus::Guessed), Status::FecFailed, &[0, 2]),
        ((5, CodewordStatus::Corrected), Status::Ok, &[0, 1, 2]),
        ((20, CodewordStatus::Failed), Status::Ok, &[0, 1, 2]),
    ] {
        let frames = delivered.iter().map(|&index| sent[index].clone()).collect();
        assert_eq!(read_grant(&burst, Some(flaw)), Reported { status, frames, requests: vec![REQUEST], fragments: 0 });
    }
}

#[test]
fn an_uncorrectable_codeword_yields_no_frame_whose_crc_is_bad() {
    let mut frame = packet(1, &frame::request_element(REQUEST));
    frame[50] ^= 1;
    let wanted = Reported { status: Status::FecFailed, frames: vec![], requests: vec![], fragments: 0 };
    assert_eq!(read_grant(&frame, Some((0, CodewordStatus::Failed))), wanted);
}

#[test]
fn a_failed_grant_that_is_as_weak_as_the_noise_is_noise() {
    let flaw = Some((0, CodewordStatus::Failed));
    let status = |snr_db| read_at_snr(&mut Mac::default(), Iuc::LONG_DATA, &[0x55; 100], flaw, 2.0, snr_db).status;
    assert_eq!([status(2.0), status(4.0)], [Status::NoEnergy, Status::FecFailed]);
    // But noise has no frame in it.
    let burst = frame::concatenation(&[packet(1, &[]), packet(2, &frame::privacy_element(REQUEST, true))]);
    let reported =
        read_at_snr(&mut Mac::default(), Iuc::LONG_DATA, &burst, Some((5, CodewordStatus::Failed)), 2.0, 2.0);
    assert_eq!((reported.status, reported.frames.len()), (Status::FecFailed, 1));
}

#[test]
fn a_bad_crc_drops_the_frame_but_not_its_piggyback() {
    // A null element, and an escape element whose value looks like the start of a request.
    let other_elements = [0, 0xF0, 9, 2, 0x13, 0x13];
    let mut frame = packet(1, &[&other_elements[..], &frame::request_element(REQUEST)].concat());
    frame[50] ^= 1;
    let wanted = Reported { status: Status::CheckFailed, frames: vec![], requests: vec![REQUEST], fragments: 0 };
    assert_eq!(read_grant(&frame, None), wanted);
}

#[test]
fn a_frame_with_no_payload_needs_no_crc() {
    let frame = frame::packet(&frame::request_element(Request { minislots: 0, ..REQUEST }), &[]);
    let reported = read_grant(&frame, None);
    assert_eq!(
        reported,
        Reported { status: Status::Ok, frames: vec![(frame, Crc::Good)], requests: vec![], fragments: 0 }
    );
}

#[test]
fn a_request_with_no_fec_needs_a_sound_mer() {
    let outcome = |bytes: &[u8], mer_db, snr_db| {
        let reported = read_at_snr(&mut Mac::default(), Iuc::REQUEST, bytes, None, mer_db, snr_db);
        (reported.status, reported.frames.len(), reported.requests.len())
    };
    assert_eq!(outcome(&frame::request(REQUEST), 9.0, 9.0), (Status::Ok, 1, 1));
    assert_eq!(outcome(&frame::request(REQUEST), 5.0, 5.0), (Status::CheckFailed, 0, 0));
    assert_eq!(outcome(&[0xC4, 1, 2, 3, 4, 5], 29.0, 30.0), (Status::CheckFailed, 0, 0));
    // An MER far under the SNR may be two requests', whose mixture can pass the HCS.
    assert_eq!(outcome(&frame::request(REQUEST), 11.5, 30.0), (Status::Ok, 1, 1));
    assert_eq!(outcome(&frame::request(REQUEST), 9.0, 30.0), (Status::Collision, 0, 0));
    assert_eq!(outcome(&frame::request(REQUEST), 5.0, 30.0), (Status::Collision, 0, 0));
}

#[test]
fn two_separated_requests_stand_or_fall_together() {
    let mut schedule = schedule();
    schedule.add_map(&map(0, &[(BROADCAST, Iuc::REQUEST, 0), (NOBODY, Iuc::NULL, 40)]), 0).unwrap();
    let slot = schedule.peek().unwrap().slot;
    let good = frame::request(REQUEST);
    let bad = [0xC4, 1, 2, 3, 4, 5];
    let outcome = |first: &[u8], second: &[u8]| {
        let estimates = Estimates { mer_db: 25.0, preamble_match: 0.9, ..Estimates::default() };
        let bursts = [0..6, 6..12].map(|bytes| DecodedBurst {
            detection: Detection::Burst(estimates),
            bytes,
            codewords: &[],
            taps: None,
            symbols: 0..0,
            noise_floor_dbfs: Some(-26.0),
        });
        let mut batch = ReportBatch::new(0, 1, [first, second].concat(), Vec::new());
        let report = Mac::default().report(&slot, 0, bursts, &mut batch);
        let contents = |burst| (batch.frames(burst).count(), batch.requests(burst).len());
        Vec::from_iter(batch.bursts(&report).map(|burst| (burst.status, contents(burst))))
    };
    assert_eq!(outcome(&good, &good), [(Status::Ok, (1, 1)); 2]);
    for (first, second) in [(&good[..], &bad[..]), (&bad, &good), (&bad, &bad)] {
        assert_eq!(outcome(first, second), [(Status::Collision, (0, 0))]);
    }
}

#[test]
fn only_fragments_in_the_clear_are_reassembled() {
    let whole = packet(1, &[]);
    for encrypted in [false, true] {
        let mut mac = Mac::default();
        let reported = [0, 1].map(|index| {
            let control = FragmentControl { sid: Sid::masked(5), first: index == 0, last: index == 1, sequence: index };
            let pdu = frame::with_crc(&whole[55 * usize::from(index)..][..55]);
            read(&mut mac, Iuc::LONG_DATA, &frame::fragment(control, encrypted, 9, &pdu), None, 30.0)
        });
        let first = || Reported { status: Status::Ok, frames: vec![], requests: vec![REQUEST], fragments: 1 };
        let frames = if encrypted { vec![] } else { vec![(whole.clone(), Crc::Good)] };
        assert_eq!(reported, [first(), Reported { frames, ..first() }]);
    }
}

#[test]
fn damaged_bursts_yield_no_frame_that_was_not_sent() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let sent = [packet(1, &[]), frame::request(REQUEST), packet(2, &frame::request_element(REQUEST))];
    for _ in 0..2000 {
        let mut burst = frame::concatenation(&sent);
        let at = random.random_range(0..burst.len());
        burst[at] ^= random.random_range(1..=255);
        let reported = read_grant(&burst, None);
        assert!(reported.status == Status::CheckFailed && reported.frames.len() < 3);
        assert!(reported.frames.iter().all(|(frame, _)| sent.contains(frame)));
    }
}

/// Headers with a good HCS and any contents, as a faulty modem might send them.
#[test]
fn what_is_delivered_from_arbitrary_headers_lies_within_the_burst() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut mac = Mac::default();
    let mut delivered = 0;
    for _ in 0..4000 {
        let mut burst = Vec::new();
        for _ in 0..4 {
            let control = [0, 1, 0x41, 0xC2, 0xC4, 0xC5, 0xC7, 0xF8, 0xF9][random.random_range(0..9)];
            let element = |_| [0, 0x13, 0x34, 0x35, 0x80, 0xF0, 0x30][random.random_range(0..7)];
            let extension: Vec<u8> = (0..(control & 1) * 6).map(element).collect();
            let length = [0, 6, 8, 10, 30, 2000u16][random.random_range(0..6)];
            let header = [&[control, extension.len() as u8][..], &length.to_be_bytes(), &extension].concat();
            burst.extend(&header);
            burst.extend(crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC).checksum(&header).to_le_bytes());
        }
        burst.resize(BURST_BYTES, 0);
        for (frame, _) in read(&mut mac, Iuc::LONG_DATA, &burst, None, 30.0).frames {
            assert!(burst.windows(frame.len()).any(|window| window == frame));
            delivered += 1;
        }
    }
    assert!(delivered > 500, "only {delivered} frames");
}
