//! The flows of DOCSIS 3.0: which SIDs they have, and what their reassembly does at its edges.

use headwater_phy::{CodewordStatus, Detection, Estimates};
use headwater_standards::bonding::{BondingCounters, FlowSids, MAX_NAMED_SIDS, Upcoming};
use headwater_standards::docsis::{ChannelSid, Iuc, SegmentHeader, Sid, SidAssignment, frame};
use headwater_standards::{DecodedBurst, Mac, ReportBatch, Status};

use crate::support::{NOBODY, map, schedule};

const TOLERANCE_SAMPLES: i64 = 1000;
const SID: u16 = 5;

fn packet(serial_number: u16) -> Vec<u8> {
    frame::packet(&[], &frame::with_crc(&serial_number.to_be_bytes().repeat(20)))
}

fn segment(sequence: u16, pointer: Option<u16>, payload: &[u8]) -> Vec<u8> {
    [&SegmentHeader { sequence, pointer, sid_cluster: 0, request: 0 }.encode(), payload].concat()
}

/// A segment that holds just the packet of its own number.
fn whole_segment(sequence: u16) -> Vec<u8> {
    segment(sequence, Some(0), &packet(sequence))
}

fn place(channel_id: u8, sid: u16) -> ChannelSid {
    ChannelSid::new(channel_id.into(), sid.into()).unwrap()
}

/// A receiver's MAC stage, and the grant that it is told is still to come.
#[derive(Default)]
struct Receiver {
    mac: Mac,
    sample: i64,
    upcoming: Option<Upcoming>,
}

impl Receiver {
    /// Reports clean bursts in one batch.
    fn hear_batch(&mut self, place: ChannelSid, bursts: &[Vec<u8>]) -> ReportBatch {
        let mut schedule = schedule();
        schedule.add_map(&map(0, &[(SID, Iuc::LONG_DATA, 0), (NOBODY, Iuc::NULL, 40)]), 0).unwrap();
        let mut slot = schedule.peek().unwrap().slot;
        (slot.channel_id, slot.sid) = (place.channel_id, place.sid.get());
        let mut batch = ReportBatch::new(0, 1, bursts.concat(), Vec::new());
        let mut start = 0;
        for bytes in bursts {
            let burst = DecodedBurst {
                detection: Detection::Burst(Estimates { mer_db: 30.0, preamble_match: 0.9, ..Estimates::default() }),
                bytes: start..start + bytes.len(),
                codewords: &vec![CodewordStatus::Clean; bytes.len().div_ceil(32)],
                taps: None,
                symbols: 0..0,
                noise_floor_dbfs: None,
            };
            start += bytes.len();
            let report = self.mac.report(&slot, self.sample, [burst], &mut batch);
            batch.reports.push(report);
        }
        self.mac.bonding.reassemble(&mut batch, TOLERANCE_SAMPLES, |_| self.upcoming.into_iter());
        batch
    }

    /// Reports one burst, and returns each frame with its flow.
    fn hear_on(&mut self, place: ChannelSid, bytes: &[u8]) -> Vec<(Option<u32>, Vec<u8>)> {
        let batch = self.hear_batch(place, &[bytes.to_vec()]);
        batch.frames(&batch.reports[0]).map(|frame| (frame.flow_id, frame.data.to_vec())).collect()
    }

    fn hear(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.hear_on(place(1, SID), bytes).into_iter().map(|(_, frame)| frame).collect()
    }

    fn expect_grant_at(&mut self, start_sample: i64) {
        self.upcoming = Some(Upcoming { channel_id: 2, sid: SID, iuc: Iuc::LONG_DATA.get(), start_sample });
    }

    fn name_flows(&mut self, flows: impl Into<FlowSids>) {
        self.mac.bonding.assign(&self.mac.bonding.assignments_for(&flows.into())).unwrap();
    }
}

#[test]
fn a_modem_changes_its_form_when_it_registers_and_again_when_it_resets() {
    let mut receiver = Receiver::default();
    assert_eq!(receiver.hear_on(place(1, SID), &packet(1)), [(None, packet(1))]);
    assert_eq!(receiver.hear_on(place(2, SID), &whole_segment(2)), [(Some(SID.into()), packet(2))]);
    assert_eq!(receiver.hear_on(place(1, SID), &packet(3)), [(None, packet(3))]);
}

#[test]
fn one_sid_is_two_flows_on_two_channels_and_a_flow_outlives_a_change_of_its_sids() {
    let mut receiver = Receiver::default();
    receiver.name_flows([(10, vec![place(1, SID)]), (20, vec![place(2, SID)])]);
    let halves = [1, 2].map(packet).map(|bytes| (bytes[..9].to_vec(), bytes[9..].to_vec()));
    assert_eq!(receiver.hear_on(place(1, SID), &segment(0, Some(0), &halves[0].0)), []);
    assert_eq!(receiver.hear_on(place(2, SID), &segment(0, Some(0), &halves[1].0)), []);
    receiver.name_flows([(10, vec![place(3, 77)])]);
    assert_eq!(receiver.hear_on(place(3, 77), &segment(1, None, &halves[0].1)), [(Some(10), packet(1))]);
    assert_eq!(receiver.hear_on(place(2, SID), &segment(1, None, &halves[1].1)), [(Some(20), packet(2))]);
    // The SID that flow 10 gave up now goes by its own number.
    assert_eq!(receiver.hear_on(place(1, SID), &whole_segment(9)), [(Some(SID.into()), packet(9))]);
}

#[test]
fn a_missing_segment_is_awaited_only_while_a_grant_could_hold_it() {
    let mut receiver = Receiver::default();
    assert_eq!(receiver.hear(&whole_segment(0)), [packet(0)]);
    receiver.expect_grant_at(TOLERANCE_SAMPLES - 1);
    assert!(receiver.hear(&whole_segment(2)).is_empty());
    assert_eq!(receiver.hear(&whole_segment(1)), [1, 2].map(packet));
    receiver.expect_grant_at(TOLERANCE_SAMPLES);
    assert_eq!(receiver.hear(&whole_segment(5)), [packet(5)]);
    assert!(receiver.hear(&whole_segment(4)).is_empty());
    let losses = BondingCounters { lost_segments: 2, late_segments: 1, dropped_frames: 0 };
    assert_eq!(receiver.mac.bonding.counters(), losses);
}

#[test]
fn a_flow_whose_count_starts_again_loses_only_the_frame_in_hand() {
    let mut receiver = Receiver::default();
    assert!(receiver.hear(&segment(900, Some(0), &packet(900)[..9])).is_empty());
    receiver.sample = TOLERANCE_SAMPLES + 1;
    assert_eq!(receiver.hear(&whole_segment(0)), [packet(0)]);
    assert_eq!(receiver.mac.bonding.counters(), BondingCounters { dropped_frames: 1, ..BondingCounters::default() });
}

#[test]
fn a_flow_holds_1024_segments_and_no_more() {
    let mut receiver = Receiver::default();
    receiver.hear(&whole_segment(0));
    receiver.expect_grant_at(0);
    assert!((2..=1025).all(|sequence| receiver.hear(&whole_segment(sequence)).is_empty()));
    assert_eq!(receiver.hear(&whole_segment(1026)), Vec::from_iter((2..=1026).map(packet)));
    assert_eq!(receiver.mac.bonding.counters().lost_segments, 1);
}

#[test]
fn a_frame_over_4096_bytes_is_dropped_and_the_next_comes() {
    for (frame_bytes, is_delivered) in [(4096, true), (4097, false)] {
        let long = frame::packet(&[], &frame::with_crc(&vec![7; frame_bytes - 10]));
        let mut receiver = Receiver::default();
        let mut frames = Vec::new();
        for (piece, sequence) in long.chunks(1000).zip(0..) {
            frames.extend(receiver.hear(&segment(sequence, (sequence == 0).then_some(0), piece)));
        }
        assert_eq!(frames, Vec::from_iter(is_delivered.then_some(long)));
        assert_eq!(receiver.hear(&whole_segment(5)), [packet(5)]);
        assert_eq!(receiver.mac.bonding.counters().dropped_frames, u64::from(!is_delivered));
    }
}

#[test]
fn too_many_sids_are_refused_whole() {
    let places = (1..=3).flat_map(|channel_id| (1..=12_000).map(move |sid| place(channel_id, sid)));
    let assignments = Vec::from_iter(places.map(|place| SidAssignment { flow_id: 1, place, is_deleted: false }));
    let mut receiver = Receiver::default();
    let refusal = receiver.mac.bonding.assign(&assignments[..=MAX_NAMED_SIDS]).unwrap_err();
    assert!(refusal.to_string().contains("32768"), "{refusal}");
    assert_eq!(receiver.hear_on(place(1, SID), &whole_segment(0)), [(Some(SID.into()), packet(0))]);
    receiver.mac.bonding.assign(&assignments[..MAX_NAMED_SIDS]).unwrap();
    assert_eq!(receiver.hear_on(place(1, SID), &whole_segment(0)), [(Some(1), packet(0))]);
}

#[test]
fn a_header_that_is_valid_in_both_forms_is_read_by_its_contents() {
    let suppressed = frame::packet(&[0x61, 5], &frame::with_crc(&[7; 60]));
    let with_pointer_258 = segment(3, Some(258), &[&[0; 258][..], &packet(3)].concat());
    assert!(SegmentHeader::parse(&suppressed).is_some() && frame::Header::parse(&with_pointer_258).is_some());
    let mut receiver = Receiver::default();
    assert_eq!(receiver.hear(&with_pointer_258), [packet(3)]);
    receiver.name_flows([(10, vec![place(1, SID)])]);
    assert_eq!(receiver.hear_on(place(1, SID), &suppressed), [(None, suppressed.clone())]);
}

#[test]
fn a_repeated_segment_is_no_new_count_however_late() {
    let mut receiver = Receiver::default();
    assert_eq!(receiver.hear(&whole_segment(40)), [packet(40)]);
    receiver.sample = 10 * TOLERANCE_SAMPLES;
    assert!(receiver.hear(&whole_segment(40)).is_empty());
    assert_eq!(receiver.mac.bonding.counters(), BondingCounters { late_segments: 1, ..BondingCounters::default() });
}

#[test]
fn what_a_flow_holds_when_it_is_forgotten_is_counted() {
    type Change = fn(&mut Receiver);
    // Whether the flow is named at first, and what makes the receiver forget it.
    let changes: [(bool, Change); 3] = [
        (true, |receiver| receiver.name_flows([(10, Vec::new())])),
        (false, |receiver| receiver.name_flows([(10, vec![place(1, SID)])])),
        (false, |receiver| receiver.mac.bonding.set_reassembly(false)),
    ];
    for (is_named, change) in changes {
        let mut receiver = Receiver::default();
        if is_named {
            receiver.name_flows([(10, vec![place(1, SID), place(2, SID)])]);
        }
        receiver.hear(&segment(0, Some(0), &packet(0)[..9]));
        receiver.expect_grant_at(0);
        receiver.hear(&whole_segment(2));
        change(&mut receiver);
        assert_eq!(
            receiver.mac.bonding.counters(),
            BondingCounters { lost_segments: 1, late_segments: 0, dropped_frames: 1 }
        );
    }
}

#[test]
fn a_long_batch_may_list_any_number_of_segments_before_their_turn() {
    let sequences = (1..=1500).chain([0]);
    let bursts = Vec::from_iter(sequences.map(whole_segment));
    let mut receiver = Receiver::default();
    let batch = receiver.hear_batch(place(1, SID), &bursts);
    let frames = batch.reports.iter().flat_map(|report| batch.frames(report)).map(|frame| frame.data.to_vec());
    assert!(frames.eq((0..=1500).map(packet)));
}

#[test]
fn a_burst_with_no_sid_is_no_segment() {
    let batch = Receiver::default().hear_batch(ChannelSid { channel_id: 1, sid: Sid::NOBODY }, &[whole_segment(0)]);
    assert_eq!((batch.reports[0].status, batch.segment(&batch.reports[0])), (Status::CheckFailed, None));
}
