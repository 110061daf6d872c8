//! Finds the byte order of 16-bit samples from their values.
//!
//! VITA 49 is big-endian, but some senders, such as gr-difi, copy little-endian samples into the payload, and no field says
//! so. Read in the wrong order, a signal's low bytes become its high bytes, and it turns into much stronger noise.

/// So much of a payload is looked at.
pub(in crate::live) const INSPECTED_BYTES: usize = 512;
const MIN_VALUES: usize = 32;
/// A stream that so many packets leave in doubt is no longer looked at.
const MAX_INSPECTED_PACKETS: usize = 1 << 14;
/// In the wrong order, the mean magnitude must be more than so many times that in the right one.
const MIN_MAGNITUDE_RATIO: u32 = 2;
// A signal takes many values, unlike a test pattern.
const MIN_DISTINCT_LOW_BYTES: usize = 8;
const MIN_DISTINCT_HIGH_BYTES: usize = 4;

pub(super) struct ByteOrderDetector {
    is_little_endian: bool,
    /// This is 0 once the order is known.
    packets_to_inspect: usize,
}

impl ByteOrderDetector {
    pub fn new() -> Self {
        Self { is_little_endian: false, packets_to_inspect: MAX_INSPECTED_PACKETS }
    }

    pub fn is_little_endian(&self) -> bool {
        self.is_little_endian
    }

    pub fn is_in_doubt(&self) -> bool {
        self.packets_to_inspect > 0
    }

    /// Looks at the next packets again, as they may come from another sender.
    pub fn reconsider(&mut self) {
        self.packets_to_inspect = MAX_INSPECTED_PACKETS;
    }

    pub fn inspect(&mut self, payload: &[u8]) {
        let (values, _) = payload[..payload.len().min(INSPECTED_BYTES)].as_chunks();
        self.packets_to_inspect = self.packets_to_inspect.saturating_sub(1);
        if values.len() < MIN_VALUES {
            return;
        }
        let as_big_endian = Vec::from_iter(values.iter().copied().map(i16::from_be_bytes));
        let as_little_endian = Vec::from_iter(values.iter().copied().map(i16::from_le_bytes));
        if is_right_order(&as_big_endian, &as_little_endian) {
            self.is_little_endian = false;
            self.packets_to_inspect = 0;
        } else if is_right_order(&as_little_endian, &as_big_endian) {
            if !self.is_little_endian {
                tracing::warn!(
                    "the VITA 49 packets hold little-endian samples, as gr-difi's do, and are read so; \
                     give --format with _le or _be to set the byte order"
                );
            }
            self.is_little_endian = true;
            self.packets_to_inspect = 0;
        }
    }
}

/// Whether `values` are clearly the signal, and `swapped`, the same with their bytes exchanged, are not.
fn is_right_order(values: &[i16], swapped: &[i16]) -> bool {
    let total_magnitude = |values: &[i16]| values.iter().map(|value| u32::from(value.unsigned_abs())).sum::<u32>();
    if total_magnitude(swapped) <= MIN_MAGNITUDE_RATIO * total_magnitude(values) {
        return false;
    }
    // Samples that were scaled up from 8 bits are weaker in the wrong order. But their high byte is then next to constant, and
    // they do not cross zero as a weak signal does.
    let has_high_bytes = distinct_low_bytes(swapped) >= MIN_DISTINCT_HIGH_BYTES;
    distinct_low_bytes(values) >= MIN_DISTINCT_LOW_BYTES && (has_high_bytes || crosses_zero(values))
}

fn distinct_low_bytes(values: &[i16]) -> usize {
    let mut is_seen = [false; 256];
    for &value in values {
        is_seen[usize::from(value as u8)] = true;
    }
    is_seen.iter().filter(|&&is_seen| is_seen).count()
}

/// Whether an eighth of the values lie just below zero, and an eighth just above.
fn crosses_zero(values: &[i16]) -> bool {
    let just_below = values.iter().filter(|value| (-128..0).contains(*value)).count();
    let just_above = values.iter().filter(|value| (1..128).contains(*value)).count();
    just_below.min(just_above) >= values.len() / 8
}
