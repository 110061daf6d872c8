//! The timestamp of a VITA 49 packet, and its conversion to samples and to the master clock.

use crate::rates::MASTER_CLOCK_HZ;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FractionalTime {
    /// Samples since the second began or, if the packet has no seconds, since any moment.
    Samples(u64),
    Picoseconds(u64),
}

/// The time of a packet's first sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PacketTime {
    pub(super) seconds: u32,
    pub(super) fraction: FractionalTime,
}

impl PacketTime {
    /// The samples since the second began, as an exact term and a floating-point term whose sum they are.
    fn samples_into_second(self, sample_rate_hz: f64) -> (i128, f64) {
        match self.fraction {
            FractionalTime::Samples(samples) => (samples.into(), 0.0),
            FractionalTime::Picoseconds(picoseconds) => (0, picoseconds as f64 * 1e-12 * sample_rate_hz),
        }
    }

    /// The samples since `origin`, as the nearest whole number and the fraction to add to it. Years of samples would overrun a
    /// float's precision, so all that can be is summed in integers.
    pub(super) fn samples_since(self, origin: Self, sample_rate_hz: f64) -> (i128, f64) {
        let (exact, inexact) = self.samples_into_second(sample_rate_hz);
        let (origin_exact, origin_inexact) = origin.samples_into_second(sample_rate_hz);
        // This runs for every packet. Floats are converted through 64 bits, which is far faster than through 128.
        let seconds = i64::from(self.seconds) - i64::from(origin.seconds);
        let whole_rate_hz = sample_rate_hz as i64;
        let exact_samples = i128::from(seconds) * i128::from(whole_rate_hz) + exact - origin_exact;
        let inexact_samples = seconds as f64 * (sample_rate_hz - whole_rate_hz as f64) + inexact - origin_inexact;
        let nearest = (inexact_samples + 0.5_f64.copysign(inexact_samples)) as i64;
        (exact_samples + i128::from(nearest), inexact_samples - nearest as f64)
    }

    /// The master clock at this time, as a count and a fraction of one: seconds × 10.24e6, modulo 2^32.
    pub(super) fn master_clock(self, sample_rate_hz: f64) -> (u32, f64) {
        let (whole_s, remainder_s) = match self.fraction {
            FractionalTime::Picoseconds(picoseconds) => (0, picoseconds as f64 * 1e-12),
            FractionalTime::Samples(samples) => {
                // The count may span many seconds, which are taken out in integers to keep the precision.
                let whole_rate_hz = sample_rate_hz as u64;
                let whole_s = samples / whole_rate_hz;
                let remainder_samples = (samples % whole_rate_hz) as f64 - whole_s as f64 * sample_rate_hz.fract();
                (whole_s, remainder_samples / sample_rate_hz)
            }
        };
        let count_at_second = self.seconds.wrapping_add(whole_s as u32).wrapping_mul(MASTER_CLOCK_HZ as u32);
        master_clock_after((count_at_second, 0.0), remainder_s)
    }
}

/// The master clock `interval_s` after it read this count and fraction of one. The interval may be negative.
pub(super) fn master_clock_after((count, fraction): (u32, f64), interval_s: f64) -> (u32, f64) {
    let counts = fraction + interval_s * MASTER_CLOCK_HZ;
    let whole_counts = counts.floor();
    // Just below a whole count, the difference can round up to 1.
    (count.wrapping_add(whole_counts as i64 as u32), (counts - whole_counts).min(1_f64.next_down()))
}
