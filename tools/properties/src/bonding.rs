//! Checks of DOCSIS 3.0 bonding: a flow's segments, and the messages that give a flow its SIDs.

use std::ops::Range;

use headwater_standards::bonding::Upcoming;
use headwater_standards::docsis::{ChannelSid, Message, SegmentHeader, SidAssignment, frame};
use headwater_standards::{Mac, Report, ReportBatch, Slot};

use crate::bursts::{GRANT, codeword_statuses};
use crate::docsis::management_frame;
use crate::input::FuzzInput;
use crate::mac_stage::report_on;

const FLOW_ID: u32 = 70_000;
const CHANNELS: u8 = 8;
const GRANT_SPACING_SAMPLES: i64 = 100;
/// A grant starts up to 255 samples after its turn, so this covers any disorder.
const TOLERANCE_SAMPLES: i64 = 256;

// What befalls a segment, by the low four bits of an input byte. Any other value leaves it alone.
const LOST: u8 = 1;
const DAMAGED: u8 = 2;
const PADDED: u8 = 3;

/// A BP_UP2 element that marks its frame as encrypted.
const ENCRYPTED_ELEMENT: [u8; 4] = [0x73, 0x11, 0x80, 0];

struct SentFrame {
    bytes: Vec<u8>,
    /// Where it lies in the flow's stream.
    place: Range<usize>,
}

struct SentSegment {
    slot: Slot,
    start_sample: i64,
    /// The order in which the grants are reported.
    report_turn: usize,
    /// The burst's bytes, or `None` if it was not heard.
    burst: Option<Vec<u8>>,
    failed_codeword: Option<usize>,
    /// The part of the flow's stream that it carries.
    place: Range<usize>,
}

impl SentSegment {
    fn is_intact(&self) -> bool {
        self.burst.is_some() && self.failed_codeword.is_none()
    }
}

/// The SID of the flow on a channel.
fn place_on(channel_id: u8) -> ChannelSid {
    ChannelSid::new(channel_id.into(), 100 + u32::from(channel_id)).unwrap()
}

/// The sender of a bonded flow.
#[derive(Default)]
struct Modem {
    stream: Vec<u8>,
    sent_bytes: usize,
    frames: Vec<SentFrame>,
}

impl Modem {
    /// Queues a frame that is unlike any other.
    fn queue_frame(&mut self, length: u8) {
        let serial_number = (self.frames.len() as u32).to_be_bytes();
        let extension: &[u8] = if length.is_multiple_of(3) { &ENCRYPTED_ELEMENT } else { &[] };
        let bytes = frame::packet(extension, &frame::with_crc(&serial_number.repeat(usize::from(length) / 2 + 1)));
        let place = self.stream.len()..self.stream.len() + bytes.len();
        self.stream.extend(&bytes);
        self.frames.push(SentFrame { bytes, place });
    }

    /// Fills the flow's grant number `index`.
    fn next_segment(&mut self, index: usize, sequence: u16, input: &mut FuzzInput) -> SentSegment {
        let [route, frame_length, length, fault_byte, position] = input.array();
        let fault = fault_byte % 16;
        let start = self.sent_bytes;
        let end = start + usize::from(length) + 1;
        while self.stream.len() < end && fault != PADDED {
            self.queue_frame(frame_length);
        }
        self.sent_bytes = end.min(self.stream.len());
        let place = start..self.sent_bytes;
        let first_frame = self.frames.iter().find(|frame| place.contains(&frame.place.start));
        let pointer = first_frame.map(|frame| (frame.place.start - start) as u16);
        let mut burst = SegmentHeader { sequence, pointer, sid_cluster: 0, request: 0 }.encode();
        burst.extend(&self.stream[place.clone()]);
        burst.resize(SegmentHeader::BYTES + end - start, 0xFF);

        let damaged_byte = SegmentHeader::BYTES + usize::from(position) % (end - start);
        if fault == DAMAGED {
            burst[damaged_byte] ^= fault_byte;
        }
        let mut slot = GRANT.slot;
        slot.channel_id = 1 + route % CHANNELS;
        slot.sid = place_on(slot.channel_id).sid.get();
        SentSegment {
            slot,
            start_sample: index as i64 * GRANT_SPACING_SAMPLES + i64::from(position),
            report_turn: index + usize::from(route / CHANNELS),
            burst: (fault != LOST).then_some(burst),
            failed_codeword: (fault == DAMAGED).then_some(damaged_byte / GRANT.codeword_data_bytes),
            place,
        }
    }
}

/// The input has a modem send one flow over eight channels, with padding, encrypted frames and a sequence that soon wraps.
/// Its segments are reported out of order, and some are lost or damaged. Frames come once and in order, none comes that was
/// not sent or that touches a lost segment, and every one comes whose segments were intact.
pub fn segments(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let first_number = usize::from(SegmentHeader::SEQUENCE_MODULUS) - usize::from(input.byte());
    let mut modem = Modem::default();
    let mut segments = Vec::new();
    while !input.is_empty() && segments.len() < 500 {
        let sequence = (first_number + segments.len()) % usize::from(SegmentHeader::SEQUENCE_MODULUS);
        segments.push(modem.next_segment(segments.len(), sequence as u16, &mut input));
    }
    segments.sort_by_key(|segment| segment.report_turn);

    let delivered = reassemble(&segments);
    let mut to_come = delivered.iter().peekable();
    for frame in &modem.frames {
        let is_delivered = to_come.next_if(|&bytes| *bytes == frame.bytes).is_some();
        let holds_some = |segment: &&SentSegment| {
            segment.place.start.max(frame.place.start) < segment.place.end.min(frame.place.end)
        };
        let carriers = || segments.iter().filter(holds_some);
        if frame.place.end > modem.sent_bytes || carriers().any(|segment| segment.burst.is_none()) {
            assert!(!is_delivered, "the frame at {:?} was not all heard", frame.place);
        } else if carriers().all(SentSegment::is_intact) {
            assert!(is_delivered, "the frame at {:?} is missing", frame.place);
        }
    }
    assert_eq!(to_come.next(), None, "a frame was not sent, or came twice or out of order");
    !delivered.is_empty()
}

/// Reports each segment in a batch of its own, and returns the frames.
fn reassemble(segments: &[SentSegment]) -> Vec<Vec<u8>> {
    let mut mac = Mac::default();
    let add = |channel_id| SidAssignment { flow_id: FLOW_ID, place: place_on(channel_id), is_deleted: false };
    mac.bonding.assign(&Vec::from_iter((1..=CHANNELS).map(add))).unwrap();
    let mut delivered = Vec::new();
    for (index, segment) in segments.iter().enumerate() {
        let (mut batch, mut report) = match &segment.burst {
            Some(burst) => {
                report_on(&mut mac, &segment.slot, burst, &codeword_statuses(burst, segment.failed_codeword))
            }
            None => (ReportBatch::new(0, 1, Vec::new(), Vec::new()), Report::new(&segment.slot, 0)),
        };
        report.sample = segment.start_sample;
        batch.reports.push(report);
        let upcoming = segments[index + 1..].iter().map(|&SentSegment { slot, start_sample, .. }| Upcoming {
            channel_id: slot.channel_id,
            sid: slot.sid,
            iuc: slot.iuc,
            start_sample,
        });
        mac.bonding.reassemble(&mut batch, TOLERANCE_SAMPLES, |_| upcoming);
        for frame in batch.frames(&batch.reports[0]) {
            assert_eq!(frame.flow_id, Some(FLOW_ID));
            delivered.push(frame.data.to_vec());
        }
    }
    assert_eq!(mac.bonding.counters().late_segments, 0);
    delivered
}

/// The input is a message type and a payload. Each assignment that is read from it has a legal SID, and its values are
/// in the payload under their TLV types. A port takes them all.
pub fn sid_assignments(data: &[u8]) -> bool {
    let Some((&message_type, payload)) = data.split_first() else { return false };
    let Ok(Message::SidAssignments(assignments)) = Message::parse(&management_frame(message_type, payload)) else {
        return false;
    };
    let has_tlv = |tlv_type: u8, value: &[u8]| {
        let tlv = [&[tlv_type, value.len() as u8], value].concat();
        payload.windows(tlv.len()).any(|window| window == tlv)
    };
    for &SidAssignment { flow_id, place: ChannelSid { channel_id, sid }, .. } in &assignments {
        assert!(channel_id > 0 && sid.is_unicast());
        assert!(
            has_tlv(1, &flow_id.to_be_bytes()) && has_tlv(1, &[channel_id]) && has_tlv(2, &sid.get().to_be_bytes())
        );
    }
    Mac::default().bonding.assign(&assignments).unwrap();
    true
}

/// A REG-RSP-MP, a DSA-REQ and a DBC-REQ. Each has a flow's policy, and adds one SID to it and deletes another.
pub(crate) fn assignment_seeds() -> Vec<Vec<u8>> {
    let policy = [24, 12, 2, 4, 0, 0, 0, 9, 16, 4, 0, 0, 0, 0];
    let cluster = [47, 35, 1, 4, 0, 0, 0, 9, 2, 27, 1, 1, 0];
    let mappings = [2, 10, 1, 1, 1, 2, 2, 0, 5, 3, 1, 1, 2, 10, 1, 1, 2, 2, 2, 0, 6, 3, 1, 2];
    let starts: [&[u8]; 3] = [&[45, 0, 5, 0, 1, 1], &[15, 0, 1], &[36, 0, 1, 1, 1]];
    starts.map(|start| [start, &policy, &cluster, &mappings].concat()).into()
}
