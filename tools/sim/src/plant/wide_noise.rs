//! Wide ingress: Gaussian noise in a part of a channel, as a switching supply or common path distortion makes.
//!
//! White noise goes through a Butterworth filter of order N, as a cascade of complex one-pole sections:
//!
//! ```text
//! y[n] = x[n] + p[k] y[n − 1],   p[k] = exp((j·2π·f + π·B·exp(j·π·(2k + N + 1) / 2N)) / fs),   k = 0 … N − 1
//! ```
//!
//! f is the centre frequency, B the width between the −3 dB points and fs the sample rate.
//!
//! In: a band's baseband samples, in order. Out: the same with the noise added.

use std::f64::consts::{PI, TAU};

use headwater_phy::Complex32;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rustfft::num_complex::Complex64;

use crate::math::amplitude;
use crate::random::Random;

const FILTER_ORDER: usize = 8;
/// The filter's impulse response has died away after this time × bandwidth.
const SETTLING_TIME_BANDWIDTH: f64 = 20.0;

/// Noise that covers a range of frequencies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WideNoise {
    /// The offset of its centre from the channel's.
    pub offset_hz: f64,
    /// Its width between the −3 dB points.
    pub bandwidth_hz: f64,
    /// Its whole power: in dBc in a scenario, and in dBFS on a [`CablePlant`](super::CablePlant).
    pub level_db: f64,
    /// When it begins, from the feed's first sample.
    pub start_s: f64,
}

#[derive(Clone, Copy)]
struct ButterworthFilter {
    poles: [Complex64; FILTER_ORDER],
    outputs: [Complex64; FILTER_ORDER],
}

impl ButterworthFilter {
    fn step(&mut self, input: Complex64) -> Complex64 {
        let mut value = input;
        for (pole, output) in self.poles.iter().zip(&mut self.outputs) {
            value += pole * *output;
            *output = value;
        }
        value
    }
}

pub(super) struct WideNoiseGenerator {
    filter: ButterworthFilter,
    /// The standard deviation of each component of the filter's input.
    deviation: f64,
    start_sample: i64,
    random: Random,
}

impl WideNoiseGenerator {
    /// A generator for a baseband that shows the channel's centre at `centre_hz`.
    pub fn new(noise: WideNoise, sample_rate_hz: f64, centre_hz: f64, seed: u64) -> Self {
        let pole = |index: usize| {
            let angle_rad = PI * (2 * index + FILTER_ORDER + 1) as f64 / (2 * FILTER_ORDER) as f64;
            let low_pass = Complex64::from_polar(PI * noise.bandwidth_hz, angle_rad);
            ((low_pass + Complex64::I * TAU * (noise.offset_hz + centre_hz)) / sample_rate_hz).exp()
        };
        let filter = ButterworthFilter { poles: std::array::from_fn(pole), outputs: [Complex64::ZERO; _] };

        // The power gain is the energy of the impulse response.
        let mut probe = filter;
        let mut power_gain = probe.step(Complex64::ONE).norm_sqr();
        for _ in 0..(SETTLING_TIME_BANDWIDTH * sample_rate_hz / noise.bandwidth_hz) as usize {
            power_gain += probe.step(Complex64::ZERO).norm_sqr();
        }
        Self {
            filter,
            deviation: amplitude(noise.level_db) / (2.0 * power_gain).sqrt(),
            start_sample: (noise.start_s * sample_rate_hz) as i64,
            random: Random::seed_from_u64(seed),
        }
    }

    /// Adds the noise to `samples`, which start at `first_sample` and follow on from those of the last call.
    pub fn add_to(&mut self, samples: &mut [Complex32], first_sample: i64) {
        for sample in samples.iter_mut().skip((self.start_sample - first_sample).max(0) as usize) {
            let white = Complex64::new(self.random.sample(StandardNormal), self.random.sample(StandardNormal));
            let coloured = self.filter.step(white * self.deviation);
            *sample += Complex32::new(coloured.re as f32, coloured.im as f32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::phasor;

    #[test]
    fn the_noise_has_its_level_its_centre_and_its_width() {
        const SAMPLE_RATE_HZ: f64 = 10e6;
        let noise = WideNoise { offset_hz: 1.2e6, bandwidth_hz: 300e3, level_db: -20.0, start_s: 1e-3 };
        let mut samples = vec![Complex32::ZERO; 410_000];
        WideNoiseGenerator::new(noise, SAMPLE_RATE_HZ, -0.2e6, 1).add_to(&mut samples, 0);
        let (before, during) = samples.split_at(10_000);
        assert!(before.iter().all(|&sample| sample == Complex32::ZERO));

        let correlation = |lag: usize| {
            let products = during[lag..].iter().zip(during).map(|(later, earlier)| later * earlier.conj());
            products.sum::<Complex32>() / (0.01 * during.len() as f32)
        };
        assert!((correlation(0).re - 1.0).abs() < 0.04);
        // A flat spectrum of width B has the autocorrelation sinc(B τ), which is 0.86 at B τ = 0.3.
        assert!((correlation(10) - 0.86 * phasor(10.0 * 1e6 / SAMPLE_RATE_HZ)).norm() < 0.05, "{}", correlation(10));
    }
}
