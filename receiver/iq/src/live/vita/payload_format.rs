//! How samples are packed in a data packet's payload (VITA 49.2, 6.1.1 and 9.13.3), and their unpacking to 16 bits.

use std::fmt;

use super::{BitField, WORD_BYTES};
use crate::datatype::{Datatype, Scalar};

// The parts of the payload format's two words.
const IS_LINK_EFFICIENT: BitField = BitField { lowest_bit: 63, bits: 1 };
const REAL_COMPLEX_TYPE: BitField = BitField { lowest_bit: 61, bits: 2 };
const ITEM_FORMAT: BitField = BitField { lowest_bit: 56, bits: 5 };
const FIELD_BITS_LESS_ONE: BitField = BitField { lowest_bit: 38, bits: 6 };
const ITEM_BITS_LESS_ONE: BitField = BitField { lowest_bit: 32, bits: 6 };

const REAL: u64 = 0;
const COMPLEX_CARTESIAN: u64 = 1;
const SIGNED_FIXED_POINT: u64 = 0;
const IEEE_754_SINGLE: u64 = 0x0E;

const WORD_BITS: usize = 8 * WORD_BYTES;
const UNPACKED_BITS: usize = 16;

/// A payload format that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PayloadFormat {
    pub(super) is_complex: bool,
    is_float: bool,
    /// The size of the item packing field that holds one component: 4 to 16, or 32. A smaller item lies at its top.
    field_bits: usize,
    /// Whether fields run on from one word into the next. Otherwise the bits that are left in each word are unused.
    is_link_efficient: bool,
}

impl PayloadFormat {
    pub(super) fn parse(format: u64, is_difi: bool) -> Result<Self, &'static str> {
        let item_bits = ITEM_BITS_LESS_ONE.of(format) as usize + 1;
        let mut field_bits = FIELD_BITS_LESS_ONE.of(format) as usize + 1;
        // In DIFI the two sizes are equal, but gr-difi gives the size of I and Q together as the field's.
        if is_difi && field_bits == 2 * item_bits {
            field_bits = item_bits;
        }
        let is_complex = match REAL_COMPLEX_TYPE.of(format) {
            REAL => false,
            COMPLEX_CARTESIAN => true,
            _ => return Err("its payload format is neither real nor Cartesian"),
        };
        let is_float = match (ITEM_FORMAT.of(format), field_bits) {
            (SIGNED_FIXED_POINT, 4..=16 | 32) => false,
            (IEEE_754_SINGLE, 32) => true,
            _ => return Err("its payload format is not signed integers of 4 to 16 or 32 bits, or 32-bit floats"),
        };
        // The two packing methods are the same for fields that fill a word.
        let is_link_efficient = IS_LINK_EFFICIENT.of(format) == 1 || WORD_BITS.is_multiple_of(field_bits);
        Ok(Self { is_complex, is_float, field_bits, is_link_efficient })
    }

    pub fn field_bits(self) -> usize {
        self.field_bits
    }

    pub fn is_link_efficient(self) -> bool {
        self.is_link_efficient
    }

    /// The type of a feed that starts in this format. Depths with no type of their own are unpacked to 16 bits.
    pub(super) fn datatype(self) -> Datatype {
        let scalar = match self.field_bits {
            8 => Scalar::I8,
            32 if self.is_float => Scalar::F32,
            32 => Scalar::I32,
            _ => Scalar::I16,
        };
        Datatype { scalar, is_complex: self.is_complex, big_endian: Some(true) }
    }

    /// Whether payloads already hold samples of this type, in either byte order.
    pub(super) fn is_stored_as(self, datatype: Datatype) -> bool {
        Datatype { big_endian: Some(true), ..datatype } == self.datatype()
            && self.field_bits == 8 * datatype.bytes_per_component()
    }

    /// Whether [`Self::unpack`] gives samples of this type.
    pub(super) fn unpacks_to(self, datatype: Datatype) -> bool {
        self.field_bits <= UNPACKED_BITS && datatype == Datatype { scalar: Scalar::I16, ..self.datatype() }
    }

    /// Appends each whole field to `unpacked` as a big-endian 16-bit integer of the same full scale. The payload's last
    /// `pad_bits` are left out. The fields must be no longer than 16 bits.
    pub(super) fn unpack(self, payload: &[u8], pad_bits: usize, unpacked: &mut Vec<u8>) {
        let payload_bits = (8 * payload.len()).saturating_sub(pad_bits);
        if self.field_bits == 8 {
            unpacked.extend(payload[..payload_bits / 8].iter().flat_map(|&byte| [byte, 0]));
        } else if self.is_link_efficient {
            self.unpack_adjacent_fields(payload, payload_bits, unpacked);
        } else {
            for (index, word) in payload.chunks(WORD_BYTES).enumerate() {
                let used_bits = payload_bits.saturating_sub(index * WORD_BITS).min(WORD_BITS);
                self.unpack_adjacent_fields(word, used_bits, unpacked);
            }
        }
    }

    /// Unpacks the fields that lie end to end in the first `used_bits` of `packed`, most significant bit first.
    fn unpack_adjacent_fields(self, packed: &[u8], used_bits: usize, unpacked: &mut Vec<u8>) {
        let field_mask = u16::MAX << (UNPACKED_BITS - self.field_bits);
        unpacked.extend((0..used_bits / self.field_bits).flat_map(|field| {
            let first_bit = field * self.field_bits;
            let from_field = word_at(packed, first_bit / 8) << (first_bit % 8);
            ((from_field >> (WORD_BITS - UNPACKED_BITS)) as u16 & field_mask).to_be_bytes()
        }));
    }
}

/// The four bytes from `offset` on, as a big-endian number. Those past the end are 0.
fn word_at(bytes: &[u8], offset: usize) -> u32 {
    let rest = &bytes[offset..];
    match rest.first_chunk() {
        Some(word) => u32::from_be_bytes(*word),
        None => u32::from_be_bytes(std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))),
    }
}

impl fmt::Display for PayloadFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let domain = if self.is_complex { "complex" } else { "real" };
        let kind = if self.is_float { "floats" } else { "integers" };
        write!(f, "{domain} {}-bit {kind}", self.field_bits)
    }
}
