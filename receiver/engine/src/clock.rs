//! The one mapping between master-clock counts and feed samples: an offset and a rate.

use headwater_phy::Position;
use headwater_standards::{MASTER_CLOCK_HZ, unwrap_count};

use crate::Anchor;

/// The rate is kept in fixed point, which holds a thousandth of a sample for weeks.
const FRACTION_BITS: u32 = 56;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    sample: i64,
    count: i64,
    samples_per_count: i128,
    sample_rate_hz: f64,
    /// From the start of `count` to `sample`, in fixed point.
    lead: i128,
    /// How much longer a count lasts than the sample rate says, as a share.
    pub drift: f32,
}

impl Clock {
    pub fn new(sample_rate_hz: f64, anchor: Anchor) -> Self {
        let rate = sample_rate_hz * (1.0 + anchor.rate_error_ppm * 1e-6) * (1u64 << FRACTION_BITS) as f64;
        let samples_per_count = rate as i128 / i128::from(MASTER_CLOCK_HZ);
        let lead = (anchor.fraction * samples_per_count as f64) as i128;
        let drift = (anchor.rate_error_ppm * 1e-6) as f32;
        Self { sample: anchor.sample, count: anchor.timestamp.into(), samples_per_count, sample_rate_hz, lead, drift }
    }

    /// A clock with a new anchor, whose unwrapped counts go on from this one's.
    pub fn moved(&self, sample_rate_hz: f64, anchor: Anchor) -> Self {
        Self { count: unwrap_count(anchor.timestamp, self.count(anchor.sample)), ..Self::new(sample_rate_hz, anchor) }
    }

    pub fn anchor_sample(&self) -> i64 {
        self.sample
    }

    pub fn position(&self, count: i64) -> Position {
        let offset = (i128::from(count) - i128::from(self.count))
            .saturating_mul(self.samples_per_count)
            .saturating_sub(self.lead);
        let whole = (offset >> FRACTION_BITS).clamp(-1 << 60, 1 << 60) as i64;
        // Only 32 bits of the fraction are kept, so that it cannot round up to 1.
        let fraction = f64::from((offset >> (FRACTION_BITS - 32)) as u32) / (1u64 << 32) as f64;
        Position { sample: self.sample + whole, fraction }
    }

    /// The moment `time_s` after the feed's sample 0, by the feed's own clock.
    pub fn feed_position(&self, time_s: f64) -> Position {
        Position::default().plus(time_s * self.sample_rate_hz)
    }

    pub fn feed_time_s(&self, sample: i64) -> f64 {
        sample as f64 / self.sample_rate_hz
    }

    /// The count in progress at a sample.
    pub fn count(&self, sample: i64) -> i64 {
        self.count
            + ((i128::from(sample - self.sample) << FRACTION_BITS) + self.lead).div_euclid(self.samples_per_count)
                as i64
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
        assert_eq!((clock.position(6).sample, clock.count(4)), (-5, 6));
    }

    #[test]
    fn an_anchor_may_lie_within_a_count() {
        let clock = Clock::new(102.4e6, Anchor { timestamp: 7, fraction: 0.25, ..Anchor::default() });
        assert_eq!(clock.position(8), Position { sample: 7, fraction: 0.5 });
        assert_eq!((clock.count(7), clock.count(8)), (7, 8));
    }

    #[test]
    fn a_new_anchor_keeps_the_wraps_so_far() {
        let clock = Clock::new(10.24e6, Anchor::default());
        let moved =
            clock.moved(10.24e6, Anchor { sample: 3 << 32, timestamp: u32::MAX, fraction: 0.0, rate_error_ppm: 50.0 });
        assert_eq!(moved.count(3 << 32), (3 << 32) - 1);
        assert_eq!(moved.position((3 << 32) - 1 + 1_010_000).sample, (3 << 32) + 1_010_050);
    }
}
