//! A band's measured noise: its autocorrelation at whole symbols, from one snapshot or as a running mean of many.
//!
//! Each snapshot counts with the weight N / σ², for N symbols and a prediction error of power σ². That is the
//! maximum-likelihood weight if each has a scale of its own. So a snapshot that holds an impulse, or a burst that was
//! not found, hardly counts beside one of noise alone.
//!
//! The twins are `snapshot.wgsl` and `shared/noise.wgsl`.

use bytemuck::{Pod, Zeroable};

use crate::Complex32;
use crate::params::tuning::*;

/// It is laid out as the shaders write it. Powers are relative to full scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct NoiseEstimate {
    /// The sum of its snapshots' weights, less what has been forgotten. It is 0 if there is none.
    pub weight: f32,
    /// The fraction of that weight that is from snapshots of a preamble alone.
    pub from_preambles: f32,
    /// The power of the band's bursts.
    pub burst_power: f32,
    /// The autocorrelation at a lag of 0.
    pub power: f32,
    /// The autocorrelation E(u[n] u*[n − l]), for lags l of 1, 2, 3 … symbols.
    pub lags: [Complex32; PREDICTOR_TAPS],
}

impl NoiseEstimate {
    /// Takes a snapshot into the running mean.
    pub fn add(&mut self, snapshot: &Self) {
        self.weight = self.weight * (1.0 - 1.0 / NOISE_DEPTH as f32) + snapshot.weight;
        let share = snapshot.weight / self.weight;
        self.from_preambles += share * (snapshot.from_preambles - self.from_preambles);
        self.burst_power += share * (snapshot.burst_power - self.burst_power);
        self.power += share * (snapshot.power - self.power);
        for (mean, lag) in self.lags.iter_mut().zip(snapshot.lags) {
            *mean += share * (lag - *mean);
        }
    }

    /// The white noise that is added for a predictor's design, as diagonal loading.
    pub fn loading(&self) -> f32 {
        (NEGLIGIBLE_NOISE_RATIO * self.burst_power).max(MIN_NOISE_TO_INGRESS * self.power)
    }

    /// Whether most of it is from whole bursts or from silence, and so cannot be what echoes leave of a preamble.
    pub fn is_certain(&self) -> bool {
        self.weight > 0.0 && self.from_preambles < 0.5
    }
}
