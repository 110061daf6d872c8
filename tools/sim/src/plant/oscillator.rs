//! A modem's phase noise and timing jitter, each as a sum of sinusoids that run on from burst to burst.
//!
//! ```text
//! carrier's phase error   θ(t) = Σ β_k · sin(2π·(φ_k + f_k·t))    Σ β_k² / 2 is the noise's power over the carrier's
//! symbol clock's error    ε(t) = A · sin(2π·(φ + f·t))            in symbols
//! ```
//!
//! In: the limits, and a burst's samples. Out: one modem's sinusoids, and the samples rotated by θ.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::RangeInclusive;

use headwater_phy::Complex32;
use rand::Rng;

use crate::math::{amplitude, phasor};
use crate::random::Random;

/// The sinusoids that share the power of one band of phase noise.
const TONES_PER_BAND: usize = 8;
/// The phasors of those sinusoids are computed afresh after this many samples.
const SEGMENT_SAMPLES: usize = 256;

/// Phase noise in a band of offsets from the carrier, with the same power in each octave.
#[derive(Clone, Debug, PartialEq)]
pub struct PhaseNoise {
    pub offsets_hz: RangeInclusive<f64>,
    /// The integrated power of both sidebands.
    pub level_dbc: f64,
}

/// Sinusoidal jitter of the symbol or chip clock. It has the greatest power that its peak allows.
#[derive(Clone, Debug, PartialEq)]
pub struct TimingJitter {
    /// The largest error of a TDMA modem, in either direction.
    pub peak_symbols: f64,
    /// The RMS error of an S-CDMA modem, in place of `peak_symbols`.
    pub locked_rms_chips: f64,
    /// The range of the jitter's frequency, in symbol rates. Each modem's is drawn on a logarithmic scale.
    pub cycles_per_symbol: RangeInclusive<f64>,
}

/// One term of θ or ε. θ's frequencies are in hertz, and ε's in symbol rates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sinusoid {
    amplitude: f64,
    frequency: f64,
    phase_turns: f64,
}

impl Sinusoid {
    pub fn at(&self, time: f64) -> f64 {
        self.amplitude * (TAU * (self.phase_turns + self.frequency * time).fract()).sin()
    }
}

/// The value that lies a `fraction` of the way through a range, on a logarithmic scale.
fn logarithmic(range: &RangeInclusive<f64>, fraction: f64) -> f64 {
    range.start() * (range.end() / range.start()).powf(fraction)
}

impl PhaseNoise {
    /// Draws one sinusoid from each of the band's equal parts.
    pub(crate) fn draw(&self, random: &mut Random) -> [Sinusoid; TONES_PER_BAND] {
        std::array::from_fn(|tone| Sinusoid {
            amplitude: amplitude(self.level_dbc) * (2.0 / TONES_PER_BAND as f64).sqrt(),
            frequency: logarithmic(&self.offsets_hz, (tone as f64 + random.random::<f64>()) / TONES_PER_BAND as f64),
            phase_turns: random.random(),
        })
    }
}

impl TimingJitter {
    /// Switches to the limit of an S-CDMA channel.
    pub(crate) fn lock_clock(&mut self) {
        self.peak_symbols = SQRT_2 * self.locked_rms_chips;
    }

    /// Draws the jitter whose frequency lies a `fraction` of the way through the range.
    pub(crate) fn draw(&self, fraction: f64, random: &mut Random) -> Sinusoid {
        let frequency = logarithmic(&self.cycles_per_symbol, fraction);
        Sinusoid { amplitude: self.peak_symbols, frequency, phase_turns: random.random() }
    }
}

/// Rotates `samples` by θ. The first of them is number `first_sample` of its band.
///
/// Offsets beyond half the sample rate are left out. They lie mostly outside the channel, and would alias into it.
pub(super) fn add_phase_noise(tones: &[Sinusoid], first_sample: i64, sample_rate_hz: f64, samples: &mut [Complex32]) {
    if tones.is_empty() {
        return;
    }
    for (start, segment) in (first_sample..).step_by(SEGMENT_SAMPLES).zip(samples.chunks_mut(SEGMENT_SAMPLES)) {
        let mut phases = [0.0; SEGMENT_SAMPLES];
        for tone in tones.iter().filter(|tone| tone.frequency < 0.5 * sample_rate_hz) {
            let turns_per_sample = tone.frequency / sample_rate_hz;
            let step = phasor(turns_per_sample);
            let mut rotating = phasor(tone.phase_turns + turns_per_sample * start as f64) * tone.amplitude as f32;
            for phase in &mut phases[..segment.len()] {
                *phase += rotating.im;
                rotating *= step;
            }
        }
        for (sample, &phase) in segment.iter_mut().zip(&phases) {
            *sample *= Complex32::cis(phase);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::plant::pulse::shape;

    #[test]
    fn phase_noise_has_its_level() {
        let band = PhaseNoise { offsets_hz: 8e3..=400e3, level_dbc: -46.0 };
        let mut carrier = vec![Complex32::ONE; 50_000];
        add_phase_noise(&band.draw(&mut Random::seed_from_u64(1)), 12_345, 5e6, &mut carrier);
        let power = carrier.iter().map(|sample| (sample - 1.0).norm_sqr()).sum::<f32>() / carrier.len() as f32;
        assert!((10.0 * power.log10() + 46.0).abs() < 0.1, "{power}");
    }

    #[test]
    fn jitter_moves_the_samples_by_its_peak() {
        let limits = TimingJitter { peak_symbols: 0.02, locked_rms_chips: 0.0, cycles_per_symbol: 0.01..=0.01 };
        let jitter = limits.draw(0.0, &mut Random::seed_from_u64(1));
        // The symbols sample a complex tone, so an error of time shows as one of phase.
        let turns_per_symbol = 0.25;
        let tone =
            Vec::from_iter((0..400).map(|index| phasor(turns_per_symbol * f64::from(index))).map(|x| (x.re, x.im)));
        let mut steady = Vec::new();
        let mut jittered = Vec::new();
        shape(&tone, 25, 0.0, 0.5, None::<fn(f64) -> f64>, &mut steady);
        shape(&tone, 25, 0.0, 0.5, Some(|time_symbols| jitter.at(time_symbols)), &mut jittered);
        for index in 50..750 {
            let error_symbols = f64::from((jittered[index] / steady[index]).arg()) / (TAU * turns_per_symbol);
            assert!((error_symbols - jitter.at(0.5 * index as f64)).abs() < 0.003, "{error_symbols} at {index}");
        }
        assert!((0..100).any(|time| jitter.at(time.into()) > 0.0199));
    }
}
