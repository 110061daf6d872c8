//! Reads and skips serialized values of GNU Radio's polymorphic types (PMTs), of which its stream tags and file headers are made.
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
pub(crate) fn skip_values(mut bytes: &[u8], mut remaining_values: usize) -> Option<&[u8]> {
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

/// The bytes from a dictionary's value on. A dictionary is a chain of links, each of which holds a pair of a symbol and a value.
pub(crate) fn dictionary_value<'a>(mut bytes: &'a [u8], key: &str) -> Option<&'a [u8]> {
    loop {
        let mut take_number = |width_bytes| take_big_endian(&mut bytes, width_bytes).map(|number| number as usize);
        let (PAIR | DICT, PAIR, SYMBOL) = (take_number(1)?, take_number(1)?, take_number(1)?) else { return None };
        let length_bytes = take_number(2)?;
        if bytes.split_off(..length_bytes)? == key.as_bytes() {
            return Some(bytes);
        }
        bytes = skip_values(bytes, 1)?;
    }
}

pub(crate) fn boolean(bytes: &[u8]) -> Option<bool> {
    match usize::from(*bytes.first()?) {
        TRUE => Some(true),
        FALSE => Some(false),
        _ => None,
    }
}

pub(crate) fn whole_number(mut bytes: &[u8]) -> Option<u64> {
    match take_big_endian(&mut bytes, 1)? as usize {
        INT32 => take_big_endian(&mut bytes, 4),
        UINT64 | INT64 => take_big_endian(&mut bytes, 8),
        _ => None,
    }
}

pub(crate) fn real_number(bytes: &[u8]) -> Option<f64> {
    let (&kind, mut contents) = bytes.split_first()?;
    if usize::from(kind) == DOUBLE {
        take_big_endian(&mut contents, 8).map(f64::from_bits)
    } else {
        whole_number(bytes).map(|number| number as f64)
    }
}

/// An `rx_time`: a tuple of whole seconds and their fraction.
pub(crate) fn seconds_and_fraction(bytes: &[u8]) -> Option<(u64, f64)> {
    let seconds = bytes.strip_prefix(&[TUPLE as u8, 0, 0, 0, 2])?;
    Some((whole_number(seconds)?, real_number(skip_values(seconds, 1)?)?))
}

pub(crate) fn time(bytes: &[u8]) -> Option<std::time::Duration> {
    let (whole_s, fraction_s) = seconds_and_fraction(bytes)?;
    std::time::Duration::from_secs(whole_s).checked_add(std::time::Duration::try_from_secs_f64(fraction_s).ok()?)
}

/// Returns the text of the symbol that `bytes` start with.
pub(super) fn symbol(mut bytes: &[u8]) -> Option<&[u8]> {
    take_type(&mut bytes, SYMBOL)?;
    let length_bytes = take_big_endian(&mut bytes, 2)? as usize;
    bytes.get(..length_bytes)
}

fn take_type(bytes: &mut &[u8], expected: usize) -> Option<()> {
    (take_big_endian(bytes, 1)? as usize == expected).then_some(())
}
