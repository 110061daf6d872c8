//! Reads and skips serialized values of GNU Radio's polymorphic types (PMTs), of which its stream tags are made.
//!
//! Each value is a type byte and big-endian contents. A container's contents are further values.

use crate::read::take_big_endian;

const TRUE: usize = 0x00;
const FALSE: usize = 0x01;
const SYMBOL: usize = 0x02;
const INT32: usize = 0x03;
const DOUBLE: usize = 0x04;
const COMPLEX: usize = 0x05;
const NULL: usize = 0x06;
const PAIR: usize = 0x07;
const VECTOR: usize = 0x08;
const DICT: usize = 0x09;
const UNIFORM_VECTOR: usize = 0x0A;
const UINT64: usize = 0x0B;
const TUPLE: usize = 0x0C;
const INT64: usize = 0x0D;

/// The size of a uniform vector's elements, by their type.
const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

/// Returns what follows so many values, or `None` if they are malformed.
pub(super) fn skip_values(mut bytes: &[u8], mut remaining_values: usize) -> Option<&[u8]> {
    while remaining_values > 0 {
        let mut take_number = |width_bytes| take_big_endian(&mut bytes, width_bytes).map(|number| number as usize);
        let (content_bytes, contained_values) = match take_number(1)? {
            TRUE | FALSE | NULL => (0, 0),
            SYMBOL => (take_number(2)?, 0),
            INT32 => (4, 0),
            DOUBLE | UINT64 | INT64 => (8, 0),
            COMPLEX => (16, 0),
            PAIR | DICT => (0, 2),
            VECTOR | TUPLE => (0, take_number(4)?),
            UNIFORM_VECTOR => {
                let element_bytes = ELEMENT_BYTES.get(take_number(1)?)?;
                let elements = take_number(4)?;
                let padding_bytes = take_number(1)?;
                (element_bytes.checked_mul(elements)?.checked_add(padding_bytes)?, 0)
            }
            _ => return None,
        };
        bytes = bytes.get(content_bytes..)?;
        remaining_values = (remaining_values - 1).checked_add(contained_values)?;
    }
    Some(bytes)
}

/// Returns the text of the symbol that `bytes` start with.
pub(super) fn symbol(mut bytes: &[u8]) -> Option<&[u8]> {
    take_type(&mut bytes, SYMBOL)?;
    let length_bytes = take_big_endian(&mut bytes, 2)? as usize;
    bytes.get(..length_bytes)
}

/// Returns the double that `bytes` start with.
pub(super) fn double(mut bytes: &[u8]) -> Option<f64> {
    take_type(&mut bytes, DOUBLE)?;
    take_big_endian(&mut bytes, 8).map(f64::from_bits)
}

/// Returns the tuple of an unsigned integer and a double that `bytes` start with.
pub(super) fn integer_and_double(mut bytes: &[u8]) -> Option<(u64, f64)> {
    take_type(&mut bytes, TUPLE)?;
    take_big_endian(&mut bytes, 4).filter(|&values| values == 2)?;
    let width_bytes = match take_big_endian(&mut bytes, 1)? as usize {
        INT32 => 4,
        UINT64 | INT64 => 8,
        _ => return None,
    };
    let integer = take_big_endian(&mut bytes, width_bytes)?;
    Some((integer, double(bytes)?))
}

fn take_type(bytes: &mut &[u8], expected: usize) -> Option<()> {
    (take_big_endian(bytes, 1)? as usize == expected).then_some(())
}
