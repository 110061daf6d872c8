//! Finds known symbols in what a line was heard to carry, by correlating through a transform.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Complex32;

/// In noise, the squared correlation passes this over the number of symbols at one lag in e^25.
const THRESHOLD: f64 = 25.0;
/// Lags after the first such one among which the strongest is taken, as a line smears each symbol.
const SMEAR: usize = 64;

pub struct Finder {
    symbols: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The symbols' conjugate spectrum, scaled for a correlation with symbols of energy 1 in all.
    spectrum: Vec<Complex32>,
}

impl Finder {
    pub fn new(symbols: &[Complex32]) -> Self {
        let (size, mut planner) = ((4 * symbols.len()).next_power_of_two(), FftPlanner::new());
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let scale = 1.0 / (size as f32 * symbols.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt());
        let mut spectrum = Vec::from_iter(symbols.iter().flat_map(|symbol| [symbol * scale, Complex32::ZERO]));
        spectrum.resize(size, Complex32::ZERO);
        forward.process(&mut spectrum);
        spectrum.iter_mut().for_each(|bin| *bin = bin.conj());
        Self { symbols: symbols.len(), forward, inverse, spectrum }
    }

    /// The samples, at two a symbol, that one search reads.
    pub fn window(&self) -> usize {
        self.spectrum.len()
    }

    /// How far the next search may start after this one.
    pub fn hop(&self) -> usize {
        self.window() - 2 * self.symbols - SMEAR
    }

    /// The sample at which the first symbol is strongest, if the symbols start within a hop of the window's start.
    pub fn find(&self, window: &[Complex32]) -> Option<usize> {
        let mut sums = window.get(..self.window())?.to_vec();
        let mut energies = vec![0.0; 2 + sums.len()];
        for (index, sample) in sums.iter().enumerate() {
            energies[index + 2] = energies[index] + f64::from(sample.norm_sqr());
        }
        // Beside a loud stretch, the transform's rounding would pass for a signal in a silent one.
        let floor = 1e-6 * energies[sums.len()] + 1e-30;
        self.forward.process(&mut sums);
        sums.iter_mut().zip(&self.spectrum).for_each(|(bin, gain)| *bin *= gain);
        self.inverse.process(&mut sums);
        let energy = |lag: usize| energies[lag + 2 * self.symbols] - energies[lag] + floor;
        let first = (0..self.hop())
            .find(|&lag| f64::from(sums[lag].norm_sqr()) * self.symbols as f64 > THRESHOLD * energy(lag))?;
        (first..first + SMEAR).max_by(|&a, &b| sums[a].norm_sqr().total_cmp(&sums[b].norm_sqr()))
    }
}
