//! MAC frames (8.2): reading their headers, and building them.

use super::Sid;
use crate::Request;

/// A header with no extension.
pub const HEADER_BYTES: usize = 6;
pub const CRC_BYTES: usize = 4;
/// A fragment's header and CRC.
pub const FRAGMENT_OVERHEAD_BYTES: usize = 16;

// Frame control bytes, less the bit that announces an extended header.
pub(super) const TIMING: u8 = 0xC0;
pub(super) const MANAGEMENT: u8 = 0xC2;
pub(super) const REQUEST: u8 = 0xC4;
pub(super) const FRAGMENT: u8 = 0xC6;
pub(super) const CONCATENATION: u8 = 0xF8;

const REQUEST_ELEMENT: u8 = 1;
const PRIVACY_ELEMENT: u8 = 3;
const ESCAPE_ELEMENT: u8 = 15;

static HCS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC);

/// A fragment's place in its frame (8.2.6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FragmentControl {
    pub sid: Sid,
    pub first: bool,
    pub last: bool,
    /// Counts modulo 16.
    pub sequence: u8,
}

/// A header whose HCS is good.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    pub control: u8,
    /// The header's own length.
    pub bytes: usize,
    /// The frame's length, header included.
    pub frame_bytes: usize,
    fixed: [u8; 4],
    extension: &'a [u8],
}

impl<'a> Header<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let fixed: [u8; 4] = *bytes.first_chunk()?;
        let extension_bytes = if fixed[0] & 1 == 1 { usize::from(fixed[1]) } else { 0 };
        let (checked, hcs) = bytes.get(..HEADER_BYTES + extension_bytes)?.split_last_chunk()?;
        let control = fixed[0] & !1;
        let length = if control == REQUEST { 0 } else { usize::from(u16::from_be_bytes([fixed[2], fixed[3]])) };
        (HCS.checksum(checked) == u16::from_le_bytes(*hcs) && length >= extension_bytes).then(|| Self {
            control,
            bytes: HEADER_BYTES + extension_bytes,
            frame_bytes: HEADER_BYTES + length,
            fixed,
            extension: &checked[4..],
        })
    }

    /// The type and value of each whole element of the extended header (8.2.6).
    fn elements(&self) -> impl Iterator<Item = (u8, &'a [u8])> + use<'a> {
        let mut rest = self.extension;
        std::iter::from_fn(move || {
            let (&first, tail) = rest.split_first()?;
            let length =
                if first >> 4 == ESCAPE_ELEMENT { 2 + usize::from(*tail.get(1)?) } else { (first & 0xF).into() };
            let value;
            (value, rest) = tail.split_at_checked(length)?;
            Some((first >> 4, value))
        })
    }

    pub fn requests(&self) -> impl Iterator<Item = Request> + use<'a> {
        let [_, minislots, high, low] = self.fixed;
        let own = (self.control == REQUEST).then_some((minislots, [high, low]));
        let piggybacked = self.elements().filter_map(|element| match element {
            (REQUEST_ELEMENT, &[minislots, high, low])
            | (PRIVACY_ELEMENT, &[_, high, low, minislots] | &[_, high, low, minislots, _]) => {
                Some((minislots, [high, low]))
            }
            _ => None,
        });
        let wanted = own.into_iter().chain(piggybacked).filter(|&(minislots, _)| minislots > 0);
        wanted.map(|(minislots, sid)| Request { sid: Sid::masked(u16::from_be_bytes(sid)).get(), minislots })
    }

    pub fn is_encrypted(&self) -> bool {
        self.elements().any(|element| matches!(element, (PRIVACY_ELEMENT, &[_, flags, _, _, ..]) if flags & 0x80 != 0))
    }

    pub fn fragment_control(&self) -> Option<FragmentControl> {
        self.elements().find_map(|element| match element {
            (PRIVACY_ELEMENT, &[_, high, low, _, control]) => Some(FragmentControl {
                sid: Sid::masked(u16::from_be_bytes([high, low])),
                first: control & 0x20 != 0,
                last: control & 0x10 != 0,
                sequence: control & 0xF,
            }),
            _ => None,
        })
    }
}

/// The bytes before a CRC-32, if it is good.
pub(super) fn strip_crc(pdu: &[u8]) -> Option<&[u8]> {
    let (data, crc) = pdu.split_last_chunk()?;
    (crc32fast::hash(data) == u32::from_le_bytes(*crc)).then_some(data)
}

pub fn with_crc(data: &[u8]) -> Vec<u8> {
    [data, &crc32fast::hash(data).to_le_bytes()].concat()
}

fn assemble(control: u8, parameter: u8, length: u16, extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    let header = [&[control, parameter][..], &length.to_be_bytes(), extension].concat();
    [&header, &HCS.checksum(&header).to_le_bytes()[..], pdu].concat()
}

pub(super) fn build(control: u8, extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    let length = (extension.len() + pdu.len()) as u16;
    assemble(control | u8::from(!extension.is_empty()), extension.len() as u8, length, extension, pdu)
}

/// A packet frame. `pdu` ends with its CRC, or is empty.
pub fn packet(extension: &[u8], pdu: &[u8]) -> Vec<u8> {
    build(0, extension, pdu)
}

pub fn request(request: Request) -> Vec<u8> {
    assemble(REQUEST, request.minislots, request.sid, &[], &[])
}

pub fn concatenation(frames: &[Vec<u8>]) -> Vec<u8> {
    let body = frames.concat();
    assemble(CONCATENATION, u8::try_from(frames.len()).unwrap_or(0), body.len() as u16, &[], &body)
}

/// A fragment that asks for `minislots` more. `pdu` ends with its CRC.
pub fn fragment(control: FragmentControl, encrypted: bool, minislots: u8, pdu: &[u8]) -> Vec<u8> {
    let mut element = privacy_element(Request { sid: control.sid.get(), minislots }, encrypted).to_vec();
    element[0] += 1;
    element.push(u8::from(control.first) << 5 | u8::from(control.last) << 4 | control.sequence & 0xF);
    build(FRAGMENT, &element, pdu)
}

/// The extended header element that piggybacks a request.
pub fn request_element(request: Request) -> [u8; 4] {
    let [high, low] = request.sid.to_be_bytes();
    [REQUEST_ELEMENT << 4 | 3, request.minislots, high, low]
}

/// The extended header element of Baseline Privacy, version 1, which can piggyback a request too.
pub fn privacy_element(request: Request, encrypted: bool) -> [u8; 5] {
    let [high, low] = request.sid.to_be_bytes();
    [PRIVACY_ELEMENT << 4 | 4, 1, high | u8::from(encrypted) << 7, low, request.minislots]
}
