//! Trains a line on known symbols, and follows its clock for as long as they last.
//!
//! This runs on the host for either backend: it is done once for each start-up, and needs double precision.

use std::f64::consts::TAU;

use bytemuck::Zeroable;

use super::fit::{FEEDBACK_TAPS, Feedback, Products, Taps};
use super::passband::windowed_sinc;
use super::{Passband, StreamState};
use crate::Complex32;
use crate::params::tuning::{STREAM_MAX_DRIFT, STREAM_TAPS};

/// The equalizer's input at which a symbol is strongest. A precoded line needs more after it than before.
const CURSOR: f64 = 14.0;
const RESAMPLER_TAPS: usize = 16;
const RESAMPLER_PHASES: usize = 1024;
/// Each fit measures the clock's error for the next, until that is below this share or the rounds are spent.
const SETTLED_DRIFT: f64 = 3e-7;
const ROUNDS: usize = 6;
/// So many symbols are read again this many samples later, to see how a late clock turns them.
const PROBED: usize = 256;
const PROBE_SAMPLES: f64 = 0.125;
/// Known symbols are recognized with this likeness, and up to this many times the error that training left.
const LEAST_LIKENESS: f32 = 0.6;
const ERROR_RATIO: f32 = 4.0;
/// The clock's loop starts as if it had made this many measurements, and remembers at most this many.
const FIRST_MEMORY: f64 = 8.0;
const LONGEST_MEMORY: f64 = 32.0;

/// The squared, normalized correlation of two runs of symbols, and the phase of the first against the second.
pub fn likeness(got: &[Complex32], wanted: &[Complex32]) -> (f32, f32) {
    let energy = |symbols: &[Complex32]| symbols.iter().map(Complex32::norm_sqr).sum::<f32>();
    let sum: Complex32 = got.iter().zip(wanted).map(|(got, wanted)| got * wanted.conj()).sum();
    (sum.norm_sqr() / (energy(got) * energy(wanted)).max(f32::MIN_POSITIVE), sum.arg())
}

fn dot(taps: &[Complex32], samples: &[Complex32]) -> Complex32 {
    taps.iter().zip(samples).map(|(tap, sample)| tap * sample).sum()
}

/// A line's equalizer and precoder, and a place in the samples that were heard on it, two to a nominal symbol.
pub struct Training {
    resampler: Vec<[Complex32; RESAMPLER_TAPS]>,
    /// Of the equalized symbols, whose spectrum leans to the strong end of the band.
    radians_per_symbol: f64,
    products: Option<Products>,
    taps: Taps,
    /// The precoder that suits the line best.
    pub feedback: Feedback,
    /// The mean squared error that the two leave.
    pub error: f32,
    /// Among the samples, the equalizer's first input for the present symbol.
    pub place: f64,
    /// How much longer than nominal a symbol is, as a share.
    pub drift: f64,
    memory: f64,
}

impl Training {
    /// Samples that are read before a place, and after those of the last symbol asked for.
    pub const REACH: usize = STREAM_TAPS + RESAMPLER_TAPS;

    /// Fits to `symbols`, and stands after the last. The first [`FEEDBACK_TAPS`] of them only lead up to the one
    /// that is strongest at the sample `peak`.
    pub fn new(passband: &Passband, heard: &[Complex32], peak: usize, symbols: &[Complex32]) -> Self {
        let centre = passband.radians_per_symbol / TAU / 2.0;
        let weight = |phase: usize, tap: usize| {
            let delay = (RESAMPLER_TAPS / 2 - 1) as f64 + phase as f64 / RESAMPLER_PHASES as f64 - tap as f64;
            let weight = windowed_sinc(delay, RESAMPLER_TAPS as f64, 0.5, centre);
            Complex32::new(weight.re as f32, weight.im as f32)
        };
        let mut training = Self {
            resampler: (0..RESAMPLER_PHASES).map(|phase| std::array::from_fn(|tap| weight(phase, tap))).collect(),
            radians_per_symbol: passband.radians_per_symbol,
            products: None,
            taps: Zeroable::zeroed(),
            feedback: Zeroable::zeroed(),
            error: 0.0,
            place: peak as f64 - CURSOR,
            drift: 0.0,
            memory: FIRST_MEMORY,
        };
        for round in 1..=ROUNDS {
            let slope = training.fit(heard, symbols);
            if round == ROUNDS || slope.abs() < SETTLED_DRIFT * training.radians_per_symbol {
                break;
            }
            training.steer(0.0, slope);
        }
        training.skip(symbols.len() - FEEDBACK_TAPS);
        training
    }

    /// Returns the radians a symbol by which the equalized symbols still turn.
    fn fit(&mut self, heard: &[Complex32], symbols: &[Complex32]) -> f64 {
        let count = symbols.len() - FEEDBACK_TAPS;
        let samples = self.resample(heard, 0, count);
        (self.taps, self.feedback) = self.products.insert(Products::new(&samples, symbols)).best();
        let (got, wanted, third) = (self.filter(&samples), self.expect(symbols), count / 3);
        let left: f32 = got.iter().zip(&wanted).map(|(got, wanted)| (got - wanted).norm_sqr()).sum();
        // The fit has taken its share of the noise, and other symbols will suffer as much from its errors.
        self.error = left / (count - 2 * (STREAM_TAPS + FEEDBACK_TAPS)) as f32;
        self.place += PROBE_SAMPLES;
        let turned = likeness(&self.equalize(heard, 0, PROBED), &got[..PROBED]).1;
        self.place -= PROBE_SAMPLES;
        self.radians_per_symbol = (2.0 * f64::from(turned) / PROBE_SAMPLES).max(0.5);
        let phase = |from: usize| f64::from(likeness(&got[from..from + third], &wanted[from..from + third]).1);
        (phase(count - third) - phase(0)) / (count - third) as f64
    }

    /// Takes out a phase, and its growth for each symbol. A sample that is taken late is turned forwards.
    fn steer(&mut self, phase: f64, slope: f64) {
        let most = f64::from(STREAM_MAX_DRIFT);
        self.place -= 2.0 * phase / self.radians_per_symbol;
        self.drift = (self.drift - slope / self.radians_per_symbol).clamp(-most, most);
    }

    /// The equalizer's inputs for `count` symbols from `ahead` after the present one. What was not heard is 0.
    fn resample(&self, heard: &[Complex32], ahead: usize, count: usize) -> Vec<Complex32> {
        let sample = |index: usize| {
            let place = self.place + index as f64 * (1.0 + self.drift) - (RESAMPLER_TAPS / 2 - 1) as f64;
            let fixed = (place * RESAMPLER_PHASES as f64 + 0.5) as usize;
            dot(&self.resampler[fixed % RESAMPLER_PHASES], heard.get(fixed / RESAMPLER_PHASES..).unwrap_or_default())
        };
        (2 * ahead..2 * (ahead + count) + STREAM_TAPS - 2).map(sample).collect()
    }

    fn filter(&self, samples: &[Complex32]) -> Vec<Complex32> {
        samples.windows(STREAM_TAPS).step_by(2).map(|inputs| dot(&self.taps, inputs)).collect()
    }

    /// `count` equalized symbols from `ahead` after the present one.
    pub fn equalize(&self, heard: &[Complex32], ahead: usize, count: usize) -> Vec<Complex32> {
        self.filter(&self.resample(heard, ahead, count))
    }

    /// What the equalizer makes of symbols that were not precoded, but for the first [`FEEDBACK_TAPS`].
    pub fn expect(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        let response = Vec::from_iter(self.feedback.iter().rev().copied().chain([Complex32::ONE]));
        symbols.windows(response.len()).map(|run| dot(&response, run)).collect()
    }

    /// The phase of equalized symbols, if they are the wanted ones with no more error than the line is known to have.
    /// A mere likeness is no proof: it survives a change of signal midway, and is easy to come by on a steep loop.
    pub fn recognize(&self, got: &[Complex32], wanted: &[Complex32]) -> Option<f32> {
        let (alike, phase) = likeness(got, wanted);
        let energy = got.iter().map(Complex32::norm_sqr).sum::<f32>() / got.len() as f32;
        (alike > LEAST_LIKENESS && (1.0 - alike) * energy < ERROR_RATIO * self.error + 1e-4 * energy).then_some(phase)
    }

    pub fn skip(&mut self, symbols: usize) {
        self.place += 2.0 * symbols as f64 * (1.0 + self.drift);
    }

    /// Steers by the phase of the present symbols, and moves on by `stride`, which is as far as the last call did.
    pub fn follow(&mut self, phase: f32, stride: usize) {
        // The gains of a straight line's fit to the last so many measurements.
        let (phase, spread) = (f64::from(phase), self.memory * (self.memory + 1.0));
        self.steer(phase * (4.0 * self.memory - 2.0) / spread, phase * 6.0 / spread / stride as f64);
        self.memory = (self.memory + 1.0).min(LONGEST_MEMORY);
        self.skip(stride);
    }

    /// Suits the equalizer to the precoder that the far end uses, and scales its output.
    pub fn precode(&mut self, feedback: &Feedback, gain: f32) {
        self.taps =
            self.products.as_ref().map_or(self.taps, |products| products.taps_for(feedback)).map(|tap| tap * gain);
    }

    /// What a job that decodes from the present symbol on starts with.
    pub fn state(&self) -> StreamState {
        StreamState { taps: self.taps, drift: self.drift as f32, ..StreamState::zeroed() }
    }
}
