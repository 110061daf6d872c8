//! DOCSIS frames for the checks to start from: those of the reference captures, and new ones whose HCS and CRC are valid.

use std::io::Cursor;
use std::sync::LazyLock;

use crc::{CRC_16_IBM_SDLC, Crc};
use headwater_plans::PlanReader;
use headwater_standards::docsis::{Message, Ucd, frame};

use crate::files::testdata;

pub const UCD_TYPE: u8 = 2;
pub const MAP_TYPE: u8 = 3;
pub const ADVANCED_UCD_TYPE: u8 = 29;
/// The frame control byte of a management message.
const MANAGEMENT_CONTROL: u8 = 0xC2;
/// Where a management message's type lies in its MAC frame.
const TYPE_OFFSET: usize = 24;
/// Where a management message's payload starts in its MAC frame.
const PAYLOAD_OFFSET: usize = 26;
/// A longer payload is cut to this, so that the frame's 16-bit length does not overflow.
const MAX_PAYLOAD_BYTES: usize = 60_000;

/// The header check sequence, computed without the receiver's code.
static HCS: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);

/// The UCDs and MAPs of the reference captures, as MAC frames.
pub static REFERENCE_FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let mut frames = Vec::new();
    for capture in testdata(".plan.pcap") {
        let mut reader = PlanReader::from_reader("", Cursor::new(capture));
        while let Some(frame) = reader.next_frame().unwrap() {
            frames.push(frame.to_vec());
        }
    }
    frames
});

pub static REFERENCE_UCDS: LazyLock<Vec<Ucd>> = LazyLock::new(|| {
    let ucd = |frame: &Vec<u8>| if let Ok(Message::Ucd(ucd)) = Message::parse(frame) { Some(ucd) } else { None };
    REFERENCE_FRAMES.iter().filter_map(ucd).collect()
});

pub fn with_hcs(header: &[u8]) -> Vec<u8> {
    [header, &HCS.checksum(header).to_le_bytes()].concat()
}

/// The MAC frame of a management message (8.3.1), with addresses of zeros.
pub fn management_frame(message_type: u8, payload: &[u8]) -> Vec<u8> {
    let payload = &payload[..payload.len().min(MAX_PAYLOAD_BYTES)];
    let addresses = [0; 12];
    // DSAP, SSAP, control, version, type, and a reserved byte.
    let llc_header = [0, 0, 3, 1, message_type, 0];
    let length = ((llc_header.len() + payload.len()) as u16).to_be_bytes();
    let pdu = frame::with_crc(&[&addresses[..], &length, &llc_header, payload].concat());
    let mac_header = [[MANAGEMENT_CONTROL, 0], (pdu.len() as u16).to_be_bytes()].concat();
    [with_hcs(&mac_header), pdu].concat()
}

pub fn management_type(frame: &[u8]) -> u8 {
    frame[TYPE_OFFSET]
}

pub fn management_payload(frame: &[u8]) -> &[u8] {
    &frame[PAYLOAD_OFFSET..frame.len() - frame::CRC_BYTES]
}
