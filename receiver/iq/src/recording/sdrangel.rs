//! SDRangel's `.sdriq` files. The header is little-endian, and has no magic number:
//!
//! ```text
//! field:  sample rate  frequency  time  bits  0  CRC-32 of the others
//! bytes:       4           8        8     4   4          4
//! ```

use std::time::Duration;

use super::dataset::Dataset;
use super::files::OpenedFile;
use super::stated_time::StatedTime;
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::Hints;
use crate::read::{little_endian, skip_bytes};

const FREQUENCY_OFFSET: usize = 4;
const TIME_OFFSET: usize = 12;
const BITS_OFFSET: usize = 20;
const CRC_OFFSET: usize = 28;
const HEADER_BYTES: u64 = 32;
/// Older versions give the time in seconds, and newer ones in milliseconds. This count is of the year 1973 or 5138.
const MIN_MILLISECONDS: u64 = 100_000_000_000;

pub(super) fn is_sdrangel(start: &[u8]) -> bool {
    little_endian::<4>(start, CRC_OFFSET).is_some_and(|crc| crc == u64::from(crc32fast::hash(&start[..CRC_OFFSET])))
}

/// `start` holds the file's header, which has not been read yet.
pub(super) fn open(mut file: OpenedFile, start: &[u8], hints: &Hints) -> Result<Dataset, Fault> {
    let scalar = match little_endian::<4>(start, BITS_OFFSET).unwrap_or(0) {
        16 => Scalar::I16,
        24 => Scalar::I32Q23,
        bits => return Err(Fault::Unsupported(format!("the SDRangel file has samples of {bits} bits, not 16 or 24"))),
    };
    let header_hints = Hints {
        sample_rate_hz: little_endian::<4>(start, 0).map(|hz| hz as f64),
        frequency_hz: little_endian::<8>(start, FREQUENCY_OFFSET).map(|hz| hz as f64),
        datatype: Some(Datatype { scalar, is_complex: true, big_endian: Some(false) }),
        ..Hints::default()
    };
    let start_time = match little_endian::<8>(start, TIME_OFFSET).unwrap_or(0) {
        0 => None,
        count @ MIN_MILLISECONDS.. => StatedTime::since_1970(Duration::from_millis(count), 1e-3),
        count => StatedTime::since_1970(Duration::from_secs(count), 1.0),
    };
    skip_bytes(&mut file.input, HEADER_BYTES)?;
    let length_bytes = file.length_bytes.map(|bytes| bytes.saturating_sub(HEADER_BYTES));
    Ok(Dataset { start_time, ..Dataset::contiguous(file.input, length_bytes, hints.or(header_hints)) })
}
