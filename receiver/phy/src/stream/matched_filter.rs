//! Finds known symbols on a line: a normalized matched filter, computed by overlap-save fast correlation.
//!
//! ```text
//! match[lag] = |Σ x[lag + 2n] s*[n]|² / (Σ |x[lag + 2n]|² × Σ |s[n]|²),   n = 0 … N − 1
//! ```
//!
//! In noise, N × match is about exponentially distributed with a mean of 1, whatever the noise's level.
//!
//! In: the line's filtered samples x, two to a symbol, and the symbols s. Out: the lag at which they are strongest.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Complex32;

/// The least N × match that counts. Noise passes it at one lag in e²⁵.
const THRESHOLD: f64 = 25.0;
/// The strongest lag is sought among this many from the first that passes, as a line's impulse response is that long.
const DELAY_SPREAD_SAMPLES: usize = 64;
/// This fraction of a window's energy is added to that at each lag. Otherwise, beside a loud stretch, the FFT's rounding
/// would pass for a signal in a silent one.
const ROUNDING_FRACTION: f64 = 1e-6;
/// And this much more, for a window that is all silence.
const MIN_ENERGY: f64 = 1e-30;

/// The matched filter for one sequence of symbols.
pub struct MatchedFilter {
    /// N.
    symbol_count: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The symbols' conjugate spectrum, scaled for a correlation with symbols whose energies add up to 1.
    response: Vec<Complex32>,
}

impl MatchedFilter {
    pub fn new(symbols: &[Complex32]) -> Self {
        // A window is at least twice as long as the symbols, which are two samples apart.
        let size = (4 * symbols.len()).next_power_of_two();
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(size);
        let inverse = planner.plan_fft_inverse(size);

        let energy: f32 = symbols.iter().map(Complex32::norm_sqr).sum();
        let scale = 1.0 / (size as f32 * energy.sqrt());
        let mut response = vec![Complex32::ZERO; size];
        for (index, symbol) in symbols.iter().enumerate() {
            response[2 * index] = symbol * scale;
        }
        forward.process(&mut response);
        for bin in &mut response {
            *bin = bin.conj();
        }
        Self { symbol_count: symbols.len(), forward, inverse, response }
    }

    /// The number of samples that one search reads.
    pub fn window(&self) -> usize {
        self.response.len()
    }

    /// The number of lags that one search covers, and so how many samples later the next may start.
    pub fn hop(&self) -> usize {
        self.window() - 2 * self.symbol_count - DELAY_SPREAD_SAMPLES
    }

    /// The sample at which the first symbol is strongest, if the symbols start within a hop of the first sample.
    ///
    /// Returns `None` also if there is less than a window of `samples`.
    pub fn find(&self, samples: &[Complex32]) -> Option<usize> {
        let window = samples.get(..self.window())?;
        // The energy of every second sample before each index, so that one difference gives that at a lag.
        let mut energy_before = vec![0.0; 2 + window.len()];
        for (index, sample) in window.iter().enumerate() {
            energy_before[index + 2] = energy_before[index] + f64::from(sample.norm_sqr());
        }
        let energy_floor = ROUNDING_FRACTION * energy_before[window.len()] + MIN_ENERGY;
        let energy = |lag: usize| energy_before[lag + 2 * self.symbol_count] - energy_before[lag] + energy_floor;

        let correlations = self.correlate(window);
        let strength = |lag: usize| correlations[lag].norm_sqr();
        let passes = |lag: usize| f64::from(strength(lag)) * self.symbol_count as f64 > THRESHOLD * energy(lag);
        let first = (0..self.hop()).find(|&lag| passes(lag))?;
        (first..first + DELAY_SPREAD_SAMPLES).max_by(|&a, &b| strength(a).total_cmp(&strength(b)))
    }

    /// The cyclic correlation of a window with the symbols, at each lag.
    fn correlate(&self, window: &[Complex32]) -> Vec<Complex32> {
        let mut values = window.to_vec();
        self.forward.process(&mut values);
        for (bin, gain) in values.iter_mut().zip(&self.response) {
            *bin *= gain;
        }
        self.inverse.process(&mut values);
        values
    }
}
