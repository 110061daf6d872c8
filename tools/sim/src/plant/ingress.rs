//! Narrowband ingress: a carrier, steady or modulated in amplitude and phase by three tones.
//!
//! ```text
//! i(t) = A · (1 + 0.3·s(0.173)) · exp(j·(2·s(0.071) + 1.2·s(0.113))) · exp(j·2π·f·t),   s(r) = sin(2π·r·B·t)
//! ```
//!
//! A is the level, f the frequency and B the bandwidth. The tones' common period is long, so the spectrum fills in.
//!
//! In: a band's baseband samples. Out: the same with i(t) added.

use headwater_phy::Complex32;

use crate::math::{amplitude, phasor};

/// The envelope is interpolated linearly over segments of at most this time × bandwidth, which is under a hundredth of
/// its fastest tone's period.
const MAX_SEGMENT_TIME_BANDWIDTH: f64 = 0.02;
const MAX_SEGMENT_SAMPLES: usize = 64;

/// A narrowband interferer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ingress {
    /// The carrier's offset from the channel's centre.
    pub offset_hz: f64,
    /// The carrier's power: in dBc in a scenario, and in dBFS on a [`CablePlant`](super::CablePlant).
    pub level_db: f64,
    /// The width over which modulation spreads the carrier; 0 for a steady one.
    pub bandwidth_hz: f64,
    /// The interferer is off for the first half of each such period and on for the second. `None` if it is always on.
    pub period_s: Option<f64>,
}

impl Ingress {
    /// The complex envelope, which is i(t) without its carrier.
    fn envelope(&self, time_s: f64) -> Complex32 {
        let tone = |fraction_of_bandwidth: f64| phasor(time_s * self.bandwidth_hz * fraction_of_bandwidth).im;
        let is_on = self.period_s.is_none_or(|period_s| (time_s / period_s).fract() >= 0.5);
        let level = if is_on { amplitude(self.level_db) as f32 } else { 0.0 };
        let magnitude = level * (1.0 + 0.3 * tone(0.173));
        let phase_rad = 2.0 * tone(0.071) + 1.2 * tone(0.113);
        Complex32::from_polar(magnitude, phase_rad)
    }

    /// Adds the interferer to `samples`, which start at `first_sample` and show the channel's centre at `centre_hz`.
    pub(super) fn add_to(&self, samples: &mut [Complex32], first_sample: i64, sample_rate_hz: f64, centre_hz: f64) {
        let segment_samples =
            ((MAX_SEGMENT_TIME_BANDWIDTH * sample_rate_hz / self.bandwidth_hz) as usize).clamp(1, MAX_SEGMENT_SAMPLES);
        let turns_per_sample = (self.offset_hz + centre_hz) / sample_rate_hz;
        let rotations: Vec<_> = (0..segment_samples).map(|index| phasor(turns_per_sample * index as f64)).collect();
        for (start, segment) in (first_sample..).step_by(segment_samples).zip(samples.chunks_mut(segment_samples)) {
            let carrier_at_start = phasor(turns_per_sample * start as f64);
            let envelope_at = |sample: i64| self.envelope(sample as f64 / sample_rate_hz) * carrier_at_start;
            let initial = envelope_at(start);
            let slope = (envelope_at(start + segment_samples as i64) - initial) / segment_samples as f32;
            for (index, (sample, rotation)) in segment.iter_mut().zip(&rotations).enumerate() {
                *sample += (initial + slope * index as f32) * rotation;
            }
        }
    }
}
