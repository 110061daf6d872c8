//! MAC frames (8.2): reading their headers, and building them.
//!
//! ```text
//! field:  frame control  MAC_PARM  LEN  extended header  HCS  PDU
//! bytes:        1           1       2      0 to 240       2
//! ```
//!
//! MAC_PARM is the extended header's length, and LEN is that of the extended header and the PDU together. In a request
//! frame they hold the minislots and the SID instead. A queue-depth request of DOCSIS 3.0 has two bytes of MAC_PARM.

use super::ids::Sid;
use crate::{Crc, QueueRequest, Request};

/// The length of a header with no extension.
pub const HEADER_BYTES: usize = 6;
/// The length of a queue-depth request frame (MULPI 3.0, 6.2.4.5).
pub const QUEUE_REQUEST_BYTES: usize = 7;
pub const CRC_BYTES: usize = 4;
/// A fragment's header and CRC.
pub const FRAGMENT_OVERHEAD_BYTES: usize = 16;
/// The fields that come before the extended header.
const FIXED_BYTES: usize = 4;

/// The bit of the frame control byte that announces an extended header (8.2.1.4).
pub(super) const EXTENDED_HEADER_ON: u8 = 1;
// Frame control bytes, without that bit. All that are below `FIRST_ATM` are packet frames.
const PACKET: u8 = 0x00;
const FIRST_ATM: u8 = 0x40;
/// A packet that is not to be forwarded within its own network (MULPI 3.0, 6.2.2).
const ISOLATION_PACKET: u8 = 0x80;
pub(super) const TIMING: u8 = 0xC0;
pub(super) const MANAGEMENT: u8 = 0xC2;
const REQUEST: u8 = 0xC4;
pub(super) const FRAGMENT: u8 = 0xC6;
const QUEUE_REQUEST: u8 = 0xC8;
pub(super) const CONCATENATION: u8 = 0xF8;

// The types of an extended header's elements (8.2.6).
const REQUEST_ELEMENT: u8 = 1;
const PRIVACY_ELEMENT: u8 = 3;
/// BP_UP2, the privacy element of a bonded flow, which has no SID and no request (MULPI 3.0, 6.2.5.5).
const BONDED_PRIVACY_ELEMENT: u8 = 7;
/// Its value starts with a byte of type and a byte of length.
const ESCAPE_ELEMENT: u8 = 15;

/// The first byte of a privacy element's value, for key sequence 0 and version 1.
const PRIVACY_VERSION_1: u8 = 1;
/// The bit above a privacy element's SID that marks the PDU as encrypted.
const ENCRYPTED_BIT: u8 = 0x80;

// The parts of the byte that a fragment adds to its privacy element (8.2.6.2).
const FIRST_FRAGMENT_BIT: u8 = 0x20;
const LAST_FRAGMENT_BIT: u8 = 0x10;
const SEQUENCE_MASK: u8 = 0x0F;

static HCS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC);

/// A fragment's place in its frame (8.2.6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FragmentControl {
    pub sid: Sid,
    pub first: bool,
    pub last: bool,
    /// It counts modulo 16.
    pub sequence: u8,
}

/// A header whose HCS is good.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    /// The frame control byte, without the bit that announces an extended header.
    pub control: u8,
    /// The header's own length.
    pub header_bytes: usize,
    /// The frame's length, header included.
    pub frame_bytes: usize,
    /// The fields before the extended header.
    fixed: &'a [u8],
    extension: &'a [u8],
}

fn read_sid(high: u8, low: u8) -> Sid {
    Sid::masked(u16::from_be_bytes([high, low]))
}

impl<'a> Header<'a> {
    /// The length of the header that some bytes start with, as far as they show it.
    #[inline]
    pub(crate) fn length(bytes: &[u8]) -> usize {
        match *bytes {
            [QUEUE_REQUEST, ..] => QUEUE_REQUEST_BYTES,
            [control, parameter, ..] if control & EXTENDED_HEADER_ON != 0 => HEADER_BYTES + usize::from(parameter),
            _ => HEADER_BYTES,
        }
    }

    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header_bytes = Self::length(bytes);
        let checked = strip_hcs(bytes.get(..header_bytes)?)?;
        let [frame_control, _, length_high, length_low] = *checked.first_chunk()?;
        let control = frame_control & !EXTENDED_HEADER_ON;
        let is_queue_request = frame_control == QUEUE_REQUEST;
        let frame_bytes = match control {
            _ if is_queue_request => QUEUE_REQUEST_BYTES,
            REQUEST => HEADER_BYTES,
            _ => HEADER_BYTES + usize::from(u16::from_be_bytes([length_high, length_low])),
        };
        if frame_bytes < header_bytes {
            return None;
        }
        let (fixed, extension) = checked.split_at(if is_queue_request { checked.len() } else { FIXED_BYTES });
        Some(Self { control, header_bytes, frame_bytes, fixed, extension })
    }

    /// The state of the frame's CRC, or `None` if the frame cannot be believed. With no CRC that can be checked, its bytes
    /// must be sound.
    #[inline]
    pub(crate) fn check(&self, pdu: &[u8], is_sound: bool) -> Option<Crc> {
        match (pdu.len(), self.is_encrypted()) {
            (0, _) => is_sound.then_some(Crc::Good),
            (CRC_BYTES.., true) => is_sound.then_some(Crc::Unchecked),
            _ => strip_crc(pdu).map(|_| Crc::Good),
        }
    }

    /// The type and the value of each whole element of the extended header (8.2.6).
    fn elements(&self) -> impl Iterator<Item = (u8, &'a [u8])> + use<'a> {
        let mut rest = self.extension;
        std::iter::from_fn(move || {
            let type_and_length = *rest.split_off_first()?;
            let element_type = type_and_length >> 4;
            let length = match element_type {
                ESCAPE_ELEMENT => 2 + usize::from(*rest.get(1)?),
                _ => usize::from(type_and_length & 0xF),
            };
            Some((element_type, rest.split_off(..length)?))
        })
    }

    /// The frame's own request if it is a request frame, and then any that are piggybacked.
    pub fn requests(&self) -> impl Iterator<Item = Request> + use<'a> {
        let request = |sid_high, sid_low, minislots| Request { sid: read_sid(sid_high, sid_low).get(), minislots };
        let own = match *self.fixed {
            [REQUEST, minislots, sid_high, sid_low] => Some(request(sid_high, sid_low, minislots)),
            _ => None,
        };
        let piggybacked = self.elements().filter_map(move |element| match element {
            (REQUEST_ELEMENT, &[minislots, sid_high, sid_low])
            | (PRIVACY_ELEMENT, &[_, sid_high, sid_low, minislots] | &[_, sid_high, sid_low, minislots, _]) => {
                Some(request(sid_high, sid_low, minislots))
            }
            _ => None,
        });
        own.into_iter().chain(piggybacked).filter(|request| request.minislots > 0)
    }

    /// The frame's request, if it is a queue-depth request frame that asks for something.
    pub fn queue_request(&self) -> Option<QueueRequest> {
        let [QUEUE_REQUEST, units_high, units_low, sid_high, sid_low] = *self.fixed else { return None };
        let units = u16::from_be_bytes([units_high, units_low]);
        (units > 0).then(|| QueueRequest { sid: read_sid(sid_high, sid_low).get(), units })
    }

    pub fn is_encrypted(&self) -> bool {
        self.elements().any(|element| match element {
            (PRIVACY_ELEMENT, &[_version, sid_high, _sid_low, _minislots, ..]) => sid_high & ENCRYPTED_BIT != 0,
            (BONDED_PRIVACY_ELEMENT, &[_version, flags, _]) => flags & ENCRYPTED_BIT != 0,
            _ => false,
        })
    }

    pub fn fragment_control(&self) -> Option<FragmentControl> {
        self.elements().find_map(|element| match element {
            (PRIVACY_ELEMENT, &[_version, sid_high, sid_low, _minislots, control]) => Some(FragmentControl {
                sid: read_sid(sid_high, sid_low),
                first: control & FIRST_FRAGMENT_BIT != 0,
                last: control & LAST_FRAGMENT_BIT != 0,
                sequence: control & SEQUENCE_MASK,
            }),
            _ => None,
        })
    }
}

/// Whether frames with this [`Header::control`] are passed on as they are. ATM and reserved frames are not (8.2.3, 8.2.4).
#[inline]
pub(crate) fn is_delivered(control: u8) -> bool {
    matches!(control, ..FIRST_ATM | ISOLATION_PACKET | TIMING | MANAGEMENT | REQUEST | QUEUE_REQUEST)
}

/// The bytes before an HCS, if it is good.
#[inline]
pub(super) fn strip_hcs(header: &[u8]) -> Option<&[u8]> {
    let (checked, hcs) = header.split_last_chunk()?;
    (HCS.checksum(checked) == u16::from_le_bytes(*hcs)).then_some(checked)
}

pub(super) fn with_hcs(checked: &[u8]) -> Vec<u8> {
    [checked, &HCS.checksum(checked).to_le_bytes()].concat()
}

/// The bytes before a CRC-32, if it is good.
pub(super) fn strip_crc(pdu: &[u8]) -> Option<&[u8]> {
    let (data, crc) = pdu.split_last_chunk()?;
    (crc32fast::hash(data) == u32::from_le_bytes(*crc)).then_some(data)
}

/// The data, followed by its CRC-32.
pub fn with_crc(data: &[u8]) -> Vec<u8> {
    [data, &crc32fast::hash(data).to_le_bytes()].concat()
}

fn assemble(control: u8, parameter: u8, length: u16, extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    let header = [&[control, parameter][..], &length.to_be_bytes(), extension].concat();
    [&with_hcs(&header), pdu].concat()
}

pub(super) fn build(control: u8, extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    let length = (extension.len() + pdu.len()) as u16;
    let frame_control = if extension.is_empty() { control } else { control | EXTENDED_HEADER_ON };
    assemble(frame_control, extension.len() as u8, length, extension, pdu)
}

/// A packet frame. `pdu` ends with its CRC, or is empty.
pub fn packet(extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    build(PACKET, extension, pdu)
}

/// A request frame.
pub fn request(request: Request) -> Vec<u8> {
    assemble(REQUEST, request.minislots, request.sid, &[], &[])
}

/// A queue-depth request frame.
pub fn queue_request(request: QueueRequest) -> Vec<u8> {
    with_hcs(&[&[QUEUE_REQUEST][..], &request.units.to_be_bytes(), &request.sid.to_be_bytes()].concat())
}

/// A concatenation of whole frames.
pub fn concatenation(frames: &[Vec<u8>]) -> Vec<u8> {
    let body = frames.concat();
    // A count of 0 leaves the number of frames open.
    let frame_count = u8::try_from(frames.len()).unwrap_or(0);
    assemble(CONCATENATION, frame_count, body.len() as u16, &[], &body)
}

/// A fragment that asks for `minislots` more. `pdu` ends with its CRC.
pub fn fragment(control: FragmentControl, encrypted: bool, minislots: u8, pdu: &[u8]) -> Vec<u8> {
    let request = Request { sid: control.sid.get(), minislots };
    let [_, privacy_value @ ..] = privacy_element(request, encrypted);
    let first_bit = if control.first { FIRST_FRAGMENT_BIT } else { 0 };
    let last_bit = if control.last { LAST_FRAGMENT_BIT } else { 0 };
    let control_byte = first_bit | last_bit | (control.sequence & SEQUENCE_MASK);
    let element = [&[element_header(PRIVACY_ELEMENT, 5)][..], &privacy_value, &[control_byte]].concat();
    build(FRAGMENT, &element, pdu)
}

/// The first byte of an extended header's element.
fn element_header(element_type: u8, value_bytes: u8) -> u8 {
    element_type << 4 | value_bytes
}

/// The extended header element that piggybacks a request.
pub fn request_element(request: Request) -> [u8; 4] {
    let [sid_high, sid_low] = request.sid.to_be_bytes();
    [element_header(REQUEST_ELEMENT, 3), request.minislots, sid_high, sid_low]
}

/// The extended header element of Baseline Privacy, version 1, which can piggyback a request too.
pub fn privacy_element(request: Request, encrypted: bool) -> [u8; 5] {
    let [sid_high, sid_low] = request.sid.to_be_bytes();
    let encrypted_bit = if encrypted { ENCRYPTED_BIT } else { 0 };
    [element_header(PRIVACY_ELEMENT, 4), PRIVACY_VERSION_1, sid_high | encrypted_bit, sid_low, request.minislots]
}

/// The extended header element that marks a bonded flow's frame as encrypted.
pub fn bonded_privacy_element() -> [u8; 4] {
    [element_header(BONDED_PRIVACY_ELEMENT, 3), PRIVACY_VERSION_1, ENCRYPTED_BIT, 0]
}
