//! Checks of what a DOCSIS modem can send in a burst: MAC frames, concatenations and fragments.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::LazyLock;

use crc::CRC_32_ISO_HDLC;
use headwater_phy::{Code, CodewordStatus};
use headwater_standards::docsis::frame::{self, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{Iuc, Profile, Sid, Ucd};
use headwater_standards::{Crc, Mac, Report, ReportBatch, Request, Slot, Standard, Status};

use crate::docsis::{REFERENCE_UCDS, with_hcs};
use crate::input::FuzzInput;
use crate::mac_stage::report_on;

/// The bit of the frame control byte that announces an extended header.
const EXTENDED_HEADER_ON: u8 = 0x01;
/// The frame control byte of a request, whose length field holds a SID.
const REQUEST_CONTROL: u8 = 0xC4;
/// The frame control byte of a queue-depth request, whose header has one more byte and no length field.
const QUEUE_REQUEST_CONTROL: u8 = 0xC8;
const HCS_BYTES: usize = 2;

/// A packet's CRC, computed without the receiver's code.
static PACKET_CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&CRC_32_ISO_HDLC);

pub(crate) struct CodedGrant {
    pub slot: Slot,
    /// The information bytes in each codeword.
    pub codeword_data_bytes: usize,
}

/// The long data grant in which every burst here is taken to arrive.
pub(crate) static GRANT: LazyLock<CodedGrant> = LazyLock::new(|| {
    let coded_grant = |ucd: &Ucd| {
        let grant = Profile::new(ucd.clone(), Standard::Docsis).ok()?.grant(Iuc::LONG_DATA, 40)?;
        match grant.burst.format.code {
            Code::ReedSolomon(code) => {
                Some(CodedGrant { slot: grant.slot, codeword_data_bytes: code.data_bytes.into() })
            }
            Code::Uncoded => None,
        }
    };
    REFERENCE_UCDS.iter().find_map(coded_grant).unwrap()
});

/// Passes a burst through the MAC stage. All its codewords are clean, except for any `failed_codeword`.
fn receive_burst(mac: &mut Mac, bytes: &[u8], failed_codeword: Option<usize>) -> (ReportBatch, Report) {
    report_on(mac, &GRANT.slot, bytes, &codeword_statuses(bytes, failed_codeword))
}

pub(crate) fn codeword_statuses(bytes: &[u8], failed_codeword: Option<usize>) -> Vec<CodewordStatus> {
    let status = |index| if failed_codeword == Some(index) { CodewordStatus::Failed } else { CodewordStatus::Clean };
    (0..bytes.len().div_ceil(GRANT.codeword_data_bytes)).map(status).collect()
}

fn overlaps_codeword(bytes: Range<usize>, codeword: usize) -> bool {
    bytes.start < (codeword + 1) * GRANT.codeword_data_bytes && codeword * GRANT.codeword_data_bytes < bytes.end
}

/// The length of an extended header, by the first two bytes of its frame.
fn extension_bytes(control: u8, parameter: u8) -> usize {
    if control & EXTENDED_HEADER_ON != 0 { parameter.into() } else { 0 }
}

/// The length of a frame's MAC header, with any extended header.
fn header_bytes(frame: &[u8]) -> usize {
    HEADER_BYTES + extension_bytes(frame[0], frame[1]) + usize::from(frame[0] == QUEUE_REQUEST_CONTROL)
}

/// A frame's flag in the input of [`mac_frames`]: its payload gets no CRC.
const OMIT_CRC: u8 = 0b01;
/// A frame's flag in the input of [`mac_frames`]: its length field comes from the input.
const ARBITRARY_LENGTH: u8 = 0b10;

/// The input is a list of headers and payloads of any contents, to which an HCS and a CRC are added. Whatever is delivered
/// was in the burst, is as long as its header says, and has a valid HCS and CRC.
pub fn mac_frames(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let mut burst = Vec::new();
    while !input.is_empty() {
        burst.extend(arbitrary_frame(&mut input));
    }
    let (batch, report) = receive_burst(&mut Mac::default(), &burst, None);
    for frame in batch.frames(&report) {
        check_delivered_frame(frame.data, frame.crc, &burst);
    }
    for fragment in batch.fragments(&report) {
        check_delivered_frame(fragment, Crc::Unchecked, &burst);
    }
    assert!(batch.requests(&report).iter().all(|request| request.minislots > 0 && Sid::new(request.sid).is_some()));
    batch.frames(&report).len() > 0
}

fn arbitrary_frame(input: &mut FuzzInput) -> Vec<u8> {
    let [flags, payload_bytes, control, parameter, length_high, length_low] = input.array();
    let extension = input.bytes(header_bytes(&[control, parameter]) - HEADER_BYTES);
    let payload = input.bytes(payload_bytes.into());
    let pdu = if payload.is_empty() || flags & OMIT_CRC != 0 { payload.to_vec() } else { frame::with_crc(payload) };
    let length_field = if flags & ARBITRARY_LENGTH != 0 {
        [length_high, length_low]
    } else {
        ((extension.len() + pdu.len()) as u16).to_be_bytes()
    };
    [with_hcs(&[&[control, parameter], &length_field, extension].concat()), pdu].concat()
}

fn check_delivered_frame(frame: &[u8], crc: Crc, burst: &[u8]) {
    assert!(burst.windows(frame.len()).any(|window| window == frame));
    let (header, pdu) = frame.split_at(header_bytes(frame));
    assert_eq!(with_hcs(&header[..header.len() - HCS_BYTES]), header);
    let stated_length = match frame[0] {
        QUEUE_REQUEST_CONTROL => 1,
        control if control & !EXTENDED_HEADER_ON == REQUEST_CONTROL => 0,
        _ => u16::from_be_bytes([frame[2], frame[3]]),
    };
    assert_eq!(frame.len(), HEADER_BYTES + usize::from(stated_length));
    if crc == Crc::Good && !pdu.is_empty() {
        let (covered, stated_crc) = pdu.split_last_chunk().unwrap();
        assert_eq!(PACKET_CRC.checksum(covered).to_le_bytes(), *stated_crc);
    }
}

/// Each frame here is laid out as [`arbitrary_frame`] reads it: six bytes, any extended header, and the payload.
pub(crate) fn frame_seeds() -> Vec<Vec<u8>> {
    let packet_with_request = [0, 4, EXTENDED_HEADER_ON, 4, 0, 0, 0x13, 9, 0, 5, 1, 2, 3, 4];
    let request = [ARBITRARY_LENGTH, 0, REQUEST_CONTROL, 9, 0, 5];
    let only_fragment_header = [0, 6, 0xC7, 6, 0, 0, 0x35, 1, 0, 5, 0, 0x30];
    let concatenation_header = [ARBITRARY_LENGTH, 0, 0xF8, 2, 0, 24];
    vec![
        packet_with_request.into(),
        vec![ARBITRARY_LENGTH, 0, QUEUE_REQUEST_CONTROL, 1, 0xF4, 0x01, 0x23],
        [&only_fragment_header[..], &frame::request(Request { sid: 5, minislots: 1 })].concat(),
        [&concatenation_header[..], &packet_with_request, &request].concat(),
    ]
}

// What befalls a frame of a concatenation, by the low four bits of an input byte. Any other value leaves it alone.
const HEADER_DAMAGED: u8 = 1;
const PAYLOAD_DAMAGED: u8 = 2;
const MAX_CONCATENATED_FRAMES: usize = 200;

/// The input chooses the frames of a concatenation, their damage, and perhaps a codeword that fails. Exactly those frames
/// are delivered that are intact and come before any damaged header, and that have a CRC or lie clear of that codeword.
pub fn concatenation(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let failed_codeword = Some(usize::from(input.byte())).filter(|&codeword| codeword < 16);
    let mut sent = Vec::new();
    let mut expected = Vec::new();
    let mut offset = HEADER_BYTES;
    let mut has_damaged_header = false;
    while !input.is_empty() && sent.len() < MAX_CONCATENATED_FRAMES {
        let [kind, length, fault_byte, position] = input.array();
        let request = Request { sid: position.into(), minislots: length };
        let pdu = frame::with_crc(input.bytes(length.into()));
        let (mut frame, crc) = match kind % 4 {
            0 => (frame::packet(&[], &pdu), Crc::Good),
            1 => (frame::packet(&frame::request_element(request), &pdu), Crc::Good),
            2 => (frame::packet(&frame::privacy_element(request, true), &pdu), Crc::Unchecked),
            _ => (frame::request(request), Crc::Good),
        };
        let has_crc = kind % 4 < 2;
        let mut is_deliverable = has_crc
            || !failed_codeword.is_some_and(|codeword| overlaps_codeword(offset..offset + frame.len(), codeword));
        let payload_start = header_bytes(&frame);
        match fault_byte % 16 {
            HEADER_DAMAGED => {
                frame[payload_start - 1] ^= fault_byte;
                has_damaged_header = true;
            }
            PAYLOAD_DAMAGED if frame.len() > payload_start => {
                frame[payload_start + usize::from(position) % pdu.len()] ^= fault_byte;
                // The receiver cannot see damage to an encrypted payload.
                is_deliverable &= crc == Crc::Unchecked;
            }
            _ => {}
        }
        if is_deliverable && !has_damaged_header {
            expected.push((frame.clone(), crc));
        }
        offset += frame.len();
        sent.push(frame);
    }
    let stuffing = vec![0xFF; 9];
    let burst = [frame::concatenation(&sent), stuffing].concat();
    let (batch, report) = receive_burst(&mut Mac::default(), &burst, failed_codeword);
    let delivered: Vec<_> = batch.frames(&report).map(|frame| (frame.data.to_vec(), frame.crc)).collect();
    assert_eq!(delivered, expected);
    assert!(sent.is_empty() || (report.status == Status::Ok) == (expected.len() == sent.len()));
    !expected.is_empty()
}

// What befalls a fragment, by the low four bits of an input byte. Any other value leaves it alone.
const FRAGMENT_LOST: u8 = 1;
const FRAGMENT_REPEATED: u8 = 2;
const PARITY_DAMAGED: u8 = 3;

/// The frame that one modem is sending in fragments.
#[derive(Default)]
struct FrameInProgress {
    frame: Vec<u8>,
    sent_bytes: usize,
    next_sequence: u8,
    /// Whether one of its fragments was lost or repeated.
    is_corrupted: bool,
}

/// The input has four modems send frames in fragments, some of which are lost or sent twice. A frame is delivered if each
/// of its fragments came once and in order, and no frame ever is that was not sent.
pub fn fragments(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let mut mac = Mac::default();
    let mut modems = HashMap::<u8, FrameInProgress>::new();
    let mut sent_frames = HashSet::new();
    let mut any_reassembled = false;
    for serial_number in 0..=u16::MAX {
        let [modem_byte, frame_length, fragment_length, fault_byte] = input.array();
        // The byte's low bits choose the modem, and its high bits a new frame's first sequence number.
        let modem_index = modem_byte % 4;
        let modem = modems.entry(modem_index).or_default();
        let first = modem.sent_bytes == modem.frame.len();
        if first {
            let pdu = frame::with_crc(&serial_number.to_be_bytes().repeat(usize::from(frame_length) + 1));
            let frame = frame::packet(&[], &pdu);
            sent_frames.insert(frame.clone());
            *modem = FrameInProgress { frame, next_sequence: modem_byte >> 4, ..FrameInProgress::default() };
        }
        let end = modem.frame.len().min(modem.sent_bytes + usize::from(fragment_length) + 1);
        let last = end == modem.frame.len();
        let sid = Sid::masked((1 + modem_index).into());
        let control = FragmentControl { sid, first, last, sequence: modem.next_sequence };
        let mut burst = frame::fragment(control, false, 0, &frame::with_crc(&modem.frame[modem.sent_bytes..end]));
        modem.sent_bytes = end;
        modem.next_sequence = (modem.next_sequence + 1) % 16;

        let is_lost = fault_byte % 16 == FRAGMENT_LOST;
        let is_repeated = fault_byte % 16 == FRAGMENT_REPEATED && !first && !last;
        modem.is_corrupted |= is_lost || is_repeated;
        // A fragment is lost to a wrong byte in its payload. An intact one survives a codeword that fails.
        let payload_start = header_bytes(&burst);
        burst[payload_start] ^= u8::from(is_lost);
        let failed_codeword = (is_lost || fault_byte % 16 == PARITY_DAMAGED).then_some(0);
        let copies = if is_repeated { 2 } else { 1 };
        for _ in 0..copies {
            let (batch, report) = receive_burst(&mut mac, &burst, failed_codeword);
            let expected_fragment = (!is_lost).then_some(&burst[..]);
            assert!(batch.fragments(&report).eq(expected_fragment));
            let delivered: Vec<_> = batch.frames(&report).map(|frame| frame.data).collect();
            if modem.is_corrupted {
                // What is left of an earlier frame may fit, and have the same bytes as what was lost.
                assert!(delivered.iter().all(|frame| sent_frames.contains(*frame)));
            } else if last {
                assert_eq!(delivered, [&modem.frame[..]]);
            } else {
                assert!(delivered.is_empty());
            }
            any_reassembled |= !first && !delivered.is_empty();
        }
        if input.is_empty() {
            break;
        }
    }
    any_reassembled
}
