//! Zeroes *wild* samples: floats that no ADC could have made.
//!
//! One such sample would ring through a whole block of the channelizer, and stay in a band's running means for a long
//! time.
//! A float feed may have any scale, so there is no fixed limit. But a signal grows gradually, through its pulse-shaping
//! filter. So a value is wild if it is not finite, or if |value| > max(4, 8 × the recent peak of the valid values).

use headwater_phy::{Encoding, SampleFormat};

/// No value up to this size is wild.
const ALWAYS_VALID: f32 = 4.0;
/// The largest factor by which a valid value exceeds the recent peak.
const MAX_GROWTH: f32 = 8.0;
/// The recent peak decays with this half-life.
const PEAK_HALF_LIFE_S: f64 = 1.0;
/// Values are looked at one by one only in a group that has a wild one.
const GROUP_VALUES: usize = 256;
/// A group with a value beyond this is taken for random bits.
const GARBAGE_LEVEL: f32 = 1e20;

/// Whatever reads a feed puts its samples through one of these first. An integer feed passes untouched.
#[derive(Debug)]
pub struct WildSampleFilter {
    is_float: bool,
    /// The size of one sample of every line.
    stride_bytes: usize,
    sample_rate_hz: f64,
    /// 0 until the feed has had a value other than 0.
    recent_peak: f32,
}

/// The bits of a value without its sign. They order as magnitudes do, with infinity and then NaN above all.
fn magnitude_bits(value: &[u8; 4]) -> i32 {
    i32::from_le_bytes(*value) & i32::MAX
}

fn bits_of(value: f32) -> i32 {
    value.to_bits() as i32
}

impl WildSampleFilter {
    /// For a feed of so many interleaved `lines`.
    pub fn new(format: SampleFormat, lines: usize, sample_rate_hz: f64) -> Self {
        let stride_bytes = (lines * format.bytes_per_sample()).max(1);
        Self { is_float: format.encoding == Encoding::F32, stride_bytes, sample_rate_hz, recent_peak: 0.0 }
    }

    /// Takes the feed's next samples. Returns the indices of the floats that it zeroed. I and Q count separately.
    pub fn zero_wild(&mut self, bytes: &mut [u8]) -> Vec<usize> {
        let mut wild_indices = Vec::new();
        if !self.is_float {
            return wild_indices;
        }
        let duration_s = (bytes.len() / self.stride_bytes) as f64 / self.sample_rate_hz;
        let (values, _) = bytes.as_chunks_mut();
        if self.recent_peak == 0.0 {
            self.recent_peak = median_magnitude(values);
        }
        for (group, first_index) in values.chunks_mut(GROUP_VALUES).zip((0..).step_by(GROUP_VALUES)) {
            let group_peak = group.iter().map(magnitude_bits).fold(0, i32::max);
            if group_peak <= self.limit_bits() {
                self.raise_peak(group_peak);
                continue;
            }
            // Random bits have every size, and would raise the limit step by step.
            let is_garbage = group_peak > bits_of(GARBAGE_LEVEL);
            for (value, index) in group.iter_mut().zip(first_index..) {
                if magnitude_bits(value) > self.limit_bits() {
                    *value = [0; 4];
                    wild_indices.push(index);
                } else if !is_garbage {
                    self.raise_peak(magnitude_bits(value));
                }
            }
        }
        self.recent_peak *= 0.5_f64.powf(duration_s / PEAK_HALF_LIFE_S) as f32;
        wild_indices
    }

    fn limit_bits(&self) -> i32 {
        bits_of((MAX_GROWTH * self.recent_peak).clamp(ALWAYS_VALID, f32::MAX))
    }

    fn raise_peak(&mut self, magnitude_bits: i32) {
        self.recent_peak = self.recent_peak.max(f32::from_bits(magnitude_bits as u32));
    }
}

/// The median of the magnitudes that are finite and not 0, or 0 if there are none.
fn median_magnitude(values: &[[u8; 4]]) -> f32 {
    let is_counted = |bits: &i32| (1..=bits_of(f32::MAX)).contains(bits);
    let mut magnitudes = Vec::from_iter(values.iter().map(magnitude_bits).filter(is_counted));
    if magnitudes.is_empty() {
        return 0.0;
    }
    let middle = magnitudes.len() / 2;
    let (_, median, _) = magnitudes.select_nth_unstable(middle);
    f32::from_bits(*median as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The indices of the values that are zeroed.
    fn zeroed(values: &[f32]) -> Vec<usize> {
        let mut filter = WildSampleFilter::new(SampleFormat { encoding: Encoding::F32, complex: false }, 1, 1e6);
        let mut bytes = Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
        for batch in bytes.chunks_mut(4000) {
            filter.zero_wild(batch);
        }
        (0..values.len()).filter(|&at| bytes[4 * at..][..4] != values[at].to_le_bytes()).collect()
    }

    #[test]
    fn a_burst_that_rises_from_the_noise_is_kept_at_any_scale_and_wild_values_are_not() {
        for scale in [1.0, 100.0, 32768.0, 2e9] {
            let envelope = |at: f32| 1e-5 * 2_f32.powf(at - 1500.0).clamp(1.0, 1e5);
            let mut values = Vec::from_iter((0..3000).map(|at| scale * envelope(at as f32) * (at as f32).cos()));
            assert_eq!(zeroed(&values), []);
            values[0] = 9.0 * scale;
            values[700] = f32::NAN;
            values[2000] = -9.0 * scale;
            values[2001] = f32::INFINITY;
            assert_eq!(zeroed(&values), [0, 700, 2000, 2001]);
        }
    }
}
