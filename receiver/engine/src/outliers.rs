//! Silences float samples that no converter could have made.
//!
//! One such sample would ring through a whole block of the channelizer, and stay in a band's running means for long.
//! A float feed may have any scale, but a signal grows through a pulse-shaping filter, and never leaps.

/// A value is wild if it is beyond this,
const ALWAYS_SOUND: f32 = 4.0;
/// and also this many times the largest that was sound.
const LEAP: f32 = 8.0;
/// The largest value is forgotten with this half-life.
const HALF_LIFE_S: f64 = 1.0;
/// Values are looked at one by one only in a group that has a wild one.
const GROUP_VALUES: usize = 256;

/// Whatever reads a float feed puts its samples through one of these first.
#[derive(Debug, Default)]
pub struct Outliers {
    /// 0 until the feed has been heard.
    largest: f32,
}

/// As bits, which order as magnitudes do, with infinity and then NaN above all.
fn magnitude(value: &[u8; 4]) -> i32 {
    i32::from_le_bytes(*value) & i32::MAX
}

fn bits(value: f32) -> i32 {
    value.to_bits() as i32
}

impl Outliers {
    /// Takes a batch of little-endian floats. Returns the places of those that were wild.
    pub fn silence(&mut self, bytes: &mut [u8], batch_s: f64) -> Vec<usize> {
        let mut wild = Vec::new();
        let values = bytes.as_chunks_mut().0;
        if self.largest == 0.0 {
            self.largest = median(values);
        }
        for (group, first) in values.chunks_mut(GROUP_VALUES).zip((0..).step_by(GROUP_VALUES)) {
            let peak = group.iter().map(magnitude).fold(0, i32::max);
            if peak <= self.limit() {
                self.admit(peak);
                continue;
            }
            // Random bits have every size, and would raise the limit step by step.
            let garbage = peak > bits(1e20);
            for (value, place) in group.iter_mut().zip(first..) {
                if magnitude(value) > self.limit() {
                    *value = [0; 4];
                    wild.push(place);
                } else if !garbage {
                    self.admit(magnitude(value));
                }
            }
        }
        self.largest *= 0.5_f64.powf(batch_s / HALF_LIFE_S) as f32;
        wild
    }

    fn limit(&self) -> i32 {
        bits((LEAP * self.largest).clamp(ALWAYS_SOUND, f32::MAX))
    }

    fn admit(&mut self, magnitude: i32) {
        self.largest = self.largest.max(f32::from_bits(magnitude as u32));
    }
}

/// Of the magnitudes that are finite and not 0.
fn median(values: &[[u8; 4]]) -> f32 {
    let mut sizes = Vec::from_iter(values.iter().map(magnitude).filter(|size| (1..=bits(f32::MAX)).contains(size)));
    let middle = sizes.len() / 2;
    if sizes.is_empty() { 0.0 } else { f32::from_bits(*sizes.select_nth_unstable(middle).1 as u32) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The places of the values that are silenced.
    fn silenced(values: &[f32]) -> Vec<usize> {
        let (mut outliers, mut bytes) =
            (Outliers::default(), Vec::from_iter(values.iter().flat_map(|v| v.to_le_bytes())));
        bytes.chunks_mut(4000).for_each(|batch| drop(outliers.silence(batch, 1e-3)));
        (0..values.len()).filter(|&at| bytes[4 * at..][..4] != values[at].to_le_bytes()).collect()
    }

    #[test]
    fn a_burst_that_rises_from_the_noise_is_kept_at_any_scale_and_wild_values_are_not() {
        for scale in [1.0, 100.0, 32768.0, 2e9] {
            let envelope = |at: f32| 1e-5 * 2_f32.powf(at - 1500.0).clamp(1.0, 1e5);
            let mut values = Vec::from_iter((0..3000).map(|at| scale * envelope(at as f32) * (at as f32).cos()));
            assert_eq!(silenced(&values), []);
            (values[0], values[700], values[2000], values[2001]) = (9.0 * scale, f32::NAN, -9.0 * scale, f32::INFINITY);
            assert_eq!(silenced(&values), [0, 700, 2000, 2001]);
        }
    }
}
