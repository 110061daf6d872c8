//! Notices 8-bit samples that are read as unsigned and are signed, or the other way round.
//!
//! Values near 0 then appear at both ends of the range. Clipping puts values there too, but heaps them on both end codes.
//! Silence heaps them on one.

use crate::datatype::{Datatype, Scalar};
use crate::error::Warning;

const MIN_VALUES: usize = 1000;
/// A signal has far more values in the middle half of its range than outside it.
const MIN_OUTER_FRACTION: f64 = 0.75;
/// The end codes of a clipped signal hold more than this many times the values of their neighbours.
const CLIPPED_RATIO: usize = 8;

pub(super) fn check(datatype: Datatype, first_samples: &[u8]) -> Option<Warning> {
    let (lowest_code, kind, format) = match (datatype.scalar, datatype.is_complex) {
        (Scalar::U8, true) => (0x00, "signed", "cs8"),
        (Scalar::U8, false) => (0x00, "signed", "rs8"),
        (Scalar::I8, true) => (0x80, "unsigned", "cu8"),
        (Scalar::I8, false) => (0x80, "unsigned", "ru8"),
        _ => return None,
    };
    // By the distance from the nearer end of the range.
    let mut counts = [0_usize; 128];
    for byte in first_samples {
        let level = byte.wrapping_sub(lowest_code);
        counts[usize::from(level.min(u8::MAX - level))] += 1;
    }
    let outer_values: usize = counts[..64].iter().sum();
    let is_mostly_outer = outer_values as f64 > MIN_OUTER_FRACTION * first_samples.len() as f64;
    let lowest_values = first_samples.iter().filter(|&&byte| byte == lowest_code).count();
    let highest_values = counts[0] - lowest_values;
    let is_clipped = 2 * lowest_values.min(highest_values) > CLIPPED_RATIO * counts[1];
    (first_samples.len() >= MIN_VALUES && is_mostly_outer && !is_clipped)
        .then_some(Warning::WrongSignedness { kind, format })
}
