//! Data-aided training of a line: fits its equalizer to known symbols, and tracks its clock for as long as they last.
//!
//! ```text
//! x[m] = the filtered samples, interpolated at position + m × (1 + drift)
//! y[n] = Σ w[k] x[2n + k] ≈ s[n] + Σ b[i] s[n − 1 − i]
//! timing error in symbols = the phase of y against that ideal / the signal's frequency in radians a symbol
//! ```
//!
//! `fit` gives w and b. The phase's slope over the symbols gives the drift, and the fit is repeated with it. After that
//! an alpha-beta filter tracks the position and the drift.
//!
//! This runs on the host for either backend: it is done once for each start-up, and needs double precision.
//!
//! In: a line's filtered samples, two to a nominal symbol, and the symbols s. Out: b for the far end's precoder, and the
//! [`StreamState`] that decoding starts from.

use std::f64::consts::TAU;

use bytemuck::Zeroable;

use super::fit::{FEEDBACK_TAPS, FeedbackTaps, ForwardTaps, NormalEquations, to_single};
use super::passband::{Passband, windowed_sinc};
use super::state::StreamState;
use crate::Complex32;
use crate::params::tuning::{STREAM_MAX_DRIFT, STREAM_TAPS};

/// The equalizer's input at which a symbol is strongest. A precoded line needs more inputs after it than before.
const CURSOR_TAP: f64 = 14.0;

/// The nominal rate of the filtered samples.
const SAMPLES_PER_SYMBOL: f64 = 2.0;
const RESAMPLER_TAPS: usize = 16;
const RESAMPLER_PHASES: usize = 1024;
/// The resampler's output lies this many samples after its first tap, plus its phase's fraction.
const RESAMPLER_DELAY_SAMPLES: f64 = (RESAMPLER_TAPS / 2 - 1) as f64;
/// In turns a sample. The resampler's passband is as wide as the sample rate, around the band's centre.
const RESAMPLER_CUTOFF: f64 = 0.5;

/// Each fit measures the drift that is left for the next, until that is below this.
const SETTLED_DRIFT: f64 = 3e-7;
const MAX_FITS: usize = 6;

/// To measure the equalized signal's frequency, this many symbols are read a second time, a little later.
const PROBE_SYMBOLS: usize = 256;
const PROBE_DELAY_SAMPLES: f64 = 0.125;
/// That frequency is taken to be at least this, so that dividing by it is safe.
const MIN_RADIANS_PER_SYMBOL: f64 = 0.5;

/// Known symbols are recognized only above this squared, normalized correlation.
const MIN_MATCH: f32 = 0.6;
/// And only up to this many times the MSE that training left.
const MAX_MSE_RATIO: f32 = 4.0;
/// Beyond that, this fraction of their energy is allowed as error, for a line that trained with almost none.
const TOLERATED_NMSE: f32 = 1e-4;

/// The alpha-beta filter starts as if it had made this many measurements.
const INITIAL_MEMORY: f64 = 8.0;
/// It remembers at most this many.
const MAX_MEMORY: f64 = 32.0;

/// The normalized correlation of two runs of symbols.
#[derive(Clone, Copy, Debug)]
pub struct Correlation {
    /// From 0 to 1.
    pub squared_magnitude: f32,
    /// The phase of the received symbols against the expected ones, in radians.
    pub phase: f32,
}

impl Correlation {
    pub fn new(received: &[Complex32], expected: &[Complex32]) -> Self {
        let sum: Complex32 = received.iter().zip(expected).map(|(received, expected)| received * expected.conj()).sum();
        let energy_product = (energy(received) * energy(expected)).max(f32::MIN_POSITIVE);
        Self { squared_magnitude: sum.norm_sqr() / energy_product, phase: sum.arg() }
    }
}

fn energy(symbols: &[Complex32]) -> f32 {
    symbols.iter().map(Complex32::norm_sqr).sum()
}

fn dot(taps: &[Complex32], samples: &[Complex32]) -> Complex32 {
    taps.iter().zip(samples).map(|(tap, sample)| tap * sample).sum()
}

/// The taps of each phase of an interpolator for the passband's output.
fn design_resampler(passband: &Passband) -> Vec<[Complex32; RESAMPLER_TAPS]> {
    let centre_turns_per_sample = passband.radians_per_symbol / TAU / SAMPLES_PER_SYMBOL;
    let weight = |phase: usize, tap: usize| {
        let delay = RESAMPLER_DELAY_SAMPLES + phase as f64 / RESAMPLER_PHASES as f64 - tap as f64;
        to_single(windowed_sinc(delay, RESAMPLER_TAPS as f64, RESAMPLER_CUTOFF, centre_turns_per_sample))
    };
    (0..RESAMPLER_PHASES).map(|phase| std::array::from_fn(|tap| weight(phase, tap))).collect()
}

/// A line's equalizer and precoder, and the position of its *present* symbol among the filtered samples.
pub struct Training {
    resampler: Vec<[Complex32; RESAMPLER_TAPS]>,
    /// The mean frequency of the equalized symbols, whose spectrum leans to the strong end of the band.
    radians_per_symbol: f64,
    /// The last fit's normal equations.
    equations: Option<NormalEquations>,
    taps: ForwardTaps,
    /// The precoder that suits the line best.
    pub feedback: FeedbackTaps,
    /// The MSE that the equalizer and that precoder leave.
    pub mse: f32,
    /// Among the filtered samples, the equalizer's first input for the present symbol.
    pub position_samples: f64,
    /// The fraction by which a symbol is longer than nominal.
    pub drift: f64,
    /// The number of measurements that the alpha-beta filter's gains are set for.
    memory: f64,
}

impl Training {
    /// The samples that are read before the position, and after those of the last symbol that is asked for.
    pub const MARGIN_SAMPLES: usize = STREAM_TAPS + RESAMPLER_TAPS;

    /// Fits to `symbols`, and makes the one after them the present symbol.
    ///
    /// The first [`FEEDBACK_TAPS`] of them are only history for the feedback taps. The next one peaks at `peak_sample`.
    pub fn new(passband: &Passband, filtered: &[Complex32], peak_sample: usize, symbols: &[Complex32]) -> Self {
        let mut training = Self {
            resampler: design_resampler(passband),
            radians_per_symbol: passband.radians_per_symbol,
            equations: None,
            taps: Zeroable::zeroed(),
            feedback: Zeroable::zeroed(),
            mse: 0.0,
            position_samples: peak_sample as f64 - CURSOR_TAP,
            drift: 0.0,
            memory: INITIAL_MEMORY,
        };
        for fits in 1..=MAX_FITS {
            let phase_slope = training.fit(filtered, symbols);
            if fits == MAX_FITS || phase_slope.abs() < SETTLED_DRIFT * training.radians_per_symbol {
                break;
            }
            training.correct_clock(0.0, phase_slope);
        }
        training.skip(symbols.len() - FEEDBACK_TAPS);
        training
    }

    /// One fit at the present clock. Returns the radians a symbol by which the equalized symbols still rotate.
    fn fit(&mut self, filtered: &[Complex32], symbols: &[Complex32]) -> f64 {
        let count = symbols.len() - FEEDBACK_TAPS;
        let inputs = self.resample(filtered, 0, count);
        let equations = self.equations.insert(NormalEquations::new(&inputs, symbols));
        (self.taps, self.feedback) = equations.best_taps();

        let equalized = self.apply_taps(&inputs);
        let expected = self.ideal_output(symbols);
        let error_energy: f32 = equalized.iter().zip(&expected).map(|(value, ideal)| (value - ideal).norm_sqr()).sum();
        // As in Akaike's final prediction error, each tap costs two degrees of freedom: one for the noise that the fit
        // absorbs, and one for the error that the tap's own noise adds to other symbols.
        self.mse = error_energy / (count - 2 * (STREAM_TAPS + FEEDBACK_TAPS)) as f32;
        self.measure_frequency(filtered, &equalized);

        // The slope from the first third of the symbols to the last.
        let third = count / 3;
        let phase_from = |first: usize| {
            f64::from(Correlation::new(&equalized[first..first + third], &expected[first..first + third]).phase)
        };
        (phase_from(count - third) - phase_from(0)) / (count - third) as f64
    }

    /// Measures by how much a delay rotates the symbols, which are `equalized` from the present one on.
    fn measure_frequency(&mut self, filtered: &[Complex32], equalized: &[Complex32]) {
        self.position_samples += PROBE_DELAY_SAMPLES;
        let delayed = self.equalize(filtered, 0, PROBE_SYMBOLS);
        self.position_samples -= PROBE_DELAY_SAMPLES;
        let phase = f64::from(Correlation::new(&delayed, &equalized[..PROBE_SYMBOLS]).phase);
        self.radians_per_symbol = (SAMPLES_PER_SYMBOL * phase / PROBE_DELAY_SAMPLES).max(MIN_RADIANS_PER_SYMBOL);
    }

    /// Removes a phase error, and its slope for each symbol. Symbols that are sampled late have a positive phase.
    fn correct_clock(&mut self, phase: f64, phase_slope: f64) {
        let max_drift = f64::from(STREAM_MAX_DRIFT);
        self.position_samples -= SAMPLES_PER_SYMBOL * phase / self.radians_per_symbol;
        self.drift = (self.drift - phase_slope / self.radians_per_symbol).clamp(-max_drift, max_drift);
    }

    /// x for `count` symbols, from `symbols_ahead` after the present one. Samples past the end of `filtered` count as 0.
    fn resample(&self, filtered: &[Complex32], symbols_ahead: usize, count: usize) -> Vec<Complex32> {
        let input = |index: usize| {
            let first_tap_sample = self.position_samples + index as f64 * (1.0 + self.drift) - RESAMPLER_DELAY_SAMPLES;
            let time_in_phases = (first_tap_sample * RESAMPLER_PHASES as f64 + 0.5) as usize;
            let samples = filtered.get(time_in_phases / RESAMPLER_PHASES..).unwrap_or_default();
            dot(&self.resampler[time_in_phases % RESAMPLER_PHASES], samples)
        };
        (2 * symbols_ahead..2 * (symbols_ahead + count) + STREAM_TAPS - 2).map(input).collect()
    }

    fn apply_taps(&self, inputs: &[Complex32]) -> Vec<Complex32> {
        inputs.windows(STREAM_TAPS).step_by(2).map(|inputs| dot(&self.taps, inputs)).collect()
    }

    /// y for `count` symbols, from `symbols_ahead` after the present one.
    pub fn equalize(&self, filtered: &[Complex32], symbols_ahead: usize, count: usize) -> Vec<Complex32> {
        self.apply_taps(&self.resample(filtered, symbols_ahead, count))
    }

    /// The ideal y for `symbols` that were sent without precoding. The first [`FEEDBACK_TAPS`] are only history.
    pub fn ideal_output(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        let response = Vec::from_iter(self.feedback.iter().rev().copied().chain([Complex32::ONE]));
        symbols.windows(response.len()).map(|run| dot(&response, run)).collect()
    }

    /// The phase of the `equalized` symbols, if they are the `expected` ones with no more error than the line has.
    ///
    /// A high correlation alone is no proof. It survives a change of signal midway, and on a loop with a steep response
    /// the symbols are so coloured that it comes about by chance.
    pub fn recognize(&self, equalized: &[Complex32], expected: &[Complex32]) -> Option<f32> {
        let Correlation { squared_magnitude, phase } = Correlation::new(equalized, expected);
        let mean_energy = energy(equalized) / equalized.len() as f32;
        let mse = (1.0 - squared_magnitude) * mean_energy;
        let max_mse = MAX_MSE_RATIO * self.mse + TOLERATED_NMSE * mean_energy;
        (squared_magnitude > MIN_MATCH && mse < max_mse).then_some(phase)
    }

    /// Moves the present symbol on.
    pub fn skip(&mut self, symbols: usize) {
        self.position_samples += SAMPLES_PER_SYMBOL * symbols as f64 * (1.0 + self.drift);
    }

    /// Corrects the clock by the `phase` of the present symbols, and moves on by `stride_symbols`, which the gains take
    /// to be the same in every call.
    ///
    /// The gains are those of a straight line's fit to the last M measurements, with M the filter's memory:
    /// α = (4M − 2) / (M (M + 1)) and β = 6 / (M (M + 1)).
    pub fn track(&mut self, phase: f32, stride_symbols: usize) {
        let phase = f64::from(phase);
        let denominator = self.memory * (self.memory + 1.0);
        let phase_step = phase * (4.0 * self.memory - 2.0) / denominator;
        let slope_step = phase * 6.0 / denominator / stride_symbols as f64;
        self.correct_clock(phase_step, slope_step);
        self.memory = (self.memory + 1.0).min(MAX_MEMORY);
        self.skip(stride_symbols);
    }

    /// Fits the equalizer anew for the precoder that the far end uses, and multiplies its output by `gain`.
    pub fn refit_for_precoder(&mut self, feedback: &FeedbackTaps, gain: f32) {
        if let Some(equations) = &self.equations {
            self.taps = equations.forward_taps_for(feedback);
        }
        self.taps = self.taps.map(|tap| tap * gain);
    }

    /// What a job that decodes from the present symbol on starts with.
    pub fn state(&self) -> StreamState {
        StreamState { taps: self.taps, drift: self.drift as f32, ..StreamState::zeroed() }
    }
}
