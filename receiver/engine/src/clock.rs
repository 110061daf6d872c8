//! The one mapping between master-clock counts and feed samples:
//!
//! sample = anchor's sample + (count − anchor's count − anchor's fraction) × samples for each count.

use headwater_phy::Position;
use headwater_standards::{MASTER_CLOCK_HZ, unwrap_count};

use crate::config::Anchor;

/// Positions are computed in fixed point with this many fractional bits, so the error stays under 0.001 samples for
/// weeks.
const FRACTION_BITS: u32 = 56;
/// An offset from the anchor is clamped to this, so that adding it to a position cannot overflow.
const MAX_OFFSET_SAMPLES: i128 = 1 << 60;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    anchor_sample: i64,
    /// The count in progress at that sample.
    anchor_count: i64,
    /// The samples from the start of that count to that sample, in fixed point.
    anchor_fraction_samples: i128,
    /// In fixed point.
    samples_per_count: i128,
    sample_rate_hz: f64,
    /// The feed's relative sample-rate error, measured against the master clock. It is positive if the feed is fast.
    pub drift: f32,
    /// If this is false, the counts are off by an unknown amount.
    pub is_anchored: bool,
}

impl Clock {
    pub fn new(sample_rate_hz: f64, anchor: Anchor) -> Self {
        let drift = anchor.rate_error_ppm * 1e-6;
        let fixed_point_rate = sample_rate_hz * (1.0 + drift) * (1u64 << FRACTION_BITS) as f64;
        let samples_per_count = fixed_point_rate as i128 / i128::from(MASTER_CLOCK_HZ);
        Self {
            anchor_sample: anchor.sample,
            anchor_count: anchor.timestamp.into(),
            anchor_fraction_samples: (anchor.fraction * samples_per_count as f64) as i128,
            samples_per_count,
            sample_rate_hz,
            drift: drift as f32,
            is_anchored: true,
        }
    }

    /// A clock with a new anchor. Its 32-bit timestamp is unwrapped to the count nearest to `near_count`.
    pub fn with_anchor(&self, anchor: Anchor, near_count: i64) -> Self {
        Self { anchor_count: unwrap_count(anchor.timestamp, near_count), ..Self::new(self.sample_rate_hz, anchor) }
    }

    /// The anchor that gives this clock at a sample.
    pub fn anchor_at(&self, sample: i64) -> Anchor {
        let count = self.count_at(sample);
        let samples_into_count = Position { sample, fraction: 0.0 }.samples_since(self.position(count));
        let samples_per_count = self.samples_per_count as f64 / (1u64 << FRACTION_BITS) as f64;
        Anchor {
            sample,
            timestamp: count as u32,
            fraction: (samples_into_count / samples_per_count).clamp(0.0, 1.0),
            rate_error_ppm: f64::from(self.drift) * 1e6,
        }
    }

    pub fn anchor_sample(&self) -> i64 {
        self.anchor_sample
    }

    /// Where a count starts in the feed.
    pub fn position(&self, count: i64) -> Position {
        let counts = i128::from(count) - i128::from(self.anchor_count);
        let offset = counts.saturating_mul(self.samples_per_count).saturating_sub(self.anchor_fraction_samples);
        let whole_samples = (offset >> FRACTION_BITS).clamp(-MAX_OFFSET_SAMPLES, MAX_OFFSET_SAMPLES) as i64;
        // Only the fraction's highest 32 bits are kept, so that it cannot round up to 1.
        let fraction_bits = (offset >> (FRACTION_BITS - 32)) as u32;
        Position {
            sample: self.anchor_sample + whole_samples,
            fraction: f64::from(fraction_bits) / (1u64 << 32) as f64,
        }
    }

    /// The count in progress at a sample.
    pub fn count_at(&self, sample: i64) -> i64 {
        let since_anchor_count =
            (i128::from(sample - self.anchor_sample) << FRACTION_BITS) + self.anchor_fraction_samples;
        self.anchor_count + since_anchor_count.div_euclid(self.samples_per_count) as i64
    }

    /// The position `time_s` after the feed's sample 0, by the feed's own clock.
    pub fn position_at_time(&self, time_s: f64) -> Position {
        Position::default().plus(time_s * self.sample_rate_hz)
    }

    /// The time of a sample since the feed's sample 0, by the feed's own clock.
    pub fn feed_time_s(&self, sample: i64) -> f64 {
        sample as f64 / self.sample_rate_hz
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fraction_of_a_sample_survives_a_week() {
        let clock = Clock::new(100e6, Anchor { sample: 5, timestamp: 7, ..Anchor::default() });
        let week_s = 7 * 86_400;
        let position = clock.position(7 + week_s * 10_240_000 + 1);
        assert_eq!(position.sample, 5 + week_s * 100_000_000 + 9);
        assert!((position.fraction - 0.765625).abs() < 1e-3);
        assert_eq!((clock.position(6).sample, clock.count_at(4)), (-5, 6));
    }

    #[test]
    fn an_anchor_may_lie_within_a_count() {
        let clock = Clock::new(102.4e6, Anchor { timestamp: 7, fraction: 0.25, ..Anchor::default() });
        assert_eq!(clock.position(8), Position { sample: 7, fraction: 0.5 });
        assert_eq!((clock.count_at(7), clock.count_at(8)), (7, 8));
        assert_eq!(clock.anchor_at(15), Anchor { sample: 15, timestamp: 8, fraction: 0.75, rate_error_ppm: 0.0 });
    }

    #[test]
    fn a_new_anchor_keeps_the_wraps_so_far() {
        let clock = Clock::new(10.24e6, Anchor::default());
        let anchor = Anchor { sample: 3 << 32, timestamp: u32::MAX, fraction: 0.0, rate_error_ppm: 50.0 };
        let moved = clock.with_anchor(anchor, clock.count_at(anchor.sample));
        assert_eq!(moved.count_at(3 << 32), (3 << 32) - 1);
        assert_eq!(moved.position((3 << 32) - 1 + 1_010_000).sample, (3 << 32) + 1_010_050);
    }
}
