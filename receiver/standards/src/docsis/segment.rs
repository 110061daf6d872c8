//! The header of a DOCSIS 3.0 segment (MULPI 3.0, 6.3). A bonded grant holds one segment of its flow's stream of frames.
//!
//! ```text
//! field:  PFI  reserved  pointer  sequence  SID cluster  request  HCS
//! bits:    1      1        14        13          3          16     16
//! ```

use super::frame::{strip_hcs, with_hcs};

const POINTER_IS_VALID: u16 = 0x8000;
const POINTER_MASK: u16 = 0x3FFF;
const CLUSTER_BITS: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    /// The flow's count of segments, over all its channels, modulo [`Self::SEQUENCE_MODULUS`].
    pub sequence: u16,
    /// The payload's bytes before the first frame that starts in it, or `None` if none does.
    pub pointer: Option<u16>,
    pub sid_cluster: u8,
    /// A piggybacked request, in the flow's units. 0 is none.
    pub request: u16,
}

impl SegmentHeader {
    pub const BYTES: usize = 8;
    pub const SEQUENCE_MODULUS: u16 = 1 << 13;

    /// Returns `None` if the HCS is bad.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let checked = strip_hcs(bytes.get(..Self::BYTES)?)?;
        let field = |index: usize| u16::from_be_bytes([checked[2 * index], checked[2 * index + 1]]);
        Some(Self {
            sequence: field(1) >> CLUSTER_BITS,
            pointer: (field(0) & POINTER_IS_VALID != 0).then_some(field(0) & POINTER_MASK),
            sid_cluster: (field(1) % (1 << CLUSTER_BITS)) as u8,
            request: field(2),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let pointer = self.pointer.map_or(0, |pointer| POINTER_IS_VALID | pointer);
        let fields = [pointer, self.sequence << CLUSTER_BITS | u16::from(self.sid_cluster), self.request];
        with_hcs(fields.map(u16::to_be_bytes).as_flattened())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_header_is_read_and_written() {
        let mut bytes = [0x80, 0x11, 0x87, 0x09, 0x00, 0xFA, 0xAD, 0xF3];
        let header = SegmentHeader { sequence: 4321, pointer: Some(17), sid_cluster: 1, request: 250 };
        assert_eq!(SegmentHeader::parse(&bytes), Some(header));
        assert_eq!(header.encode(), bytes);
        assert_eq!(SegmentHeader::parse(&bytes[..7]), None);
        bytes[2] ^= 1;
        assert_eq!(SegmentHeader::parse(&bytes), None);
    }
}
