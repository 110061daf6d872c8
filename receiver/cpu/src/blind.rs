//! Blind (non-data-aided) acquisition, for a burst whose preamble is lost: a grid search for the timing and the phase that
//! bring its data nearest to the constellation.
//!
//! ```text
//! v[n]      = gain × e^(−jθ) × y(n + τ),   gain = √(the constellation's mean energy / mean |y|²)
//! MSE(τ, θ) = mean |v[n] − decide(v[n])|²
//! ```
//!
//! τ takes [`BLIND_STEPS`] values within a symbol, and θ as many within a quarter turn. If the least MSE is below
//! [`BLIND_LOCK_MSE`], a run of the tracking loop refines that lock. It stays ambiguous by whole symbols and by quarter
//! turns, which `attempt` resolves by decoding.
//!
//! In: the band's ring and the constellation. Out: a [`Lock`], and the noise. The twin is `blind.wgsl`.

use std::f32::consts::FRAC_PI_2;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::equalize::{EqualizerInput, equalize};
use crate::lanes::{LANES, Lanes, Planar, splat};
use crate::lock::Lock;
use crate::scratch::BurstScratch;
use crate::slicer::Slicer;
use crate::tracker::UNKNOWN_NOISE;
use crate::whiten::read_whitened;

/// Added to the window's energy, so that dividing by it is safe.
const ENERGY_GUARD: f32 = 1e-30;

/// The data symbols that are searched. They lie well past the preamble, as whatever wiped that out may have lasted longer.
struct BlindWindow {
    first: usize,
    /// A whole number of vectors.
    count: usize,
    /// One past the last symbol that is sure to be the burst's, even if the burst is early.
    burst_end: usize,
}

/// Returns `None` if the burst has too little data.
#[inline(always)]
fn blind_window(params: &BurstParams) -> Option<BlindWindow> {
    let preamble_symbols = params.preamble_symbols as usize;
    let burst_end = (params.symbols as usize).max(preamble_symbols + BLIND_SHIFT) - BLIND_SHIFT;
    let count = BLIND_SYMBOLS.min(burst_end - preamble_symbols) / LANES * LANES;
    let first = (preamble_symbols + BLIND_DISTANCE).min(burst_end - count);
    (count > 0).then_some(BlindWindow { first, count, burst_end })
}

/// Returns the lock, and the noise as an MSE. `mean_energy` is the constellation's.
#[simd]
pub fn acquire_blind<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    mean_energy: f32,
    scratch: &mut BurstScratch,
) -> Option<(Lock, f32)> {
    let params = burst.source.params;
    let window = blind_window(params)?;
    let mut best_mse = BLIND_LOCK_MSE;
    let mut best_lock = None;
    for time_step in 0..BLIND_STEPS {
        let time = time_step as f32 / BLIND_STEPS as f32 - 0.5;
        let values = &mut scratch.halves[0];
        let timing = Lock::plain(window.first as i32, time);
        read_whitened(simd, burst.source, timing, window.count, &mut scratch.reader, values);
        let gain = (mean_energy * window.count as f32 / (values.energy(simd, 0, window.count) + ENERGY_GUARD)).sqrt();
        for phase_step in 0..BLIND_STEPS {
            let phase = phase_step as f32 / BLIND_STEPS as f32 * FRAC_PI_2;
            let mse = decision_mse(simd, burst.slicer, values, window.count, Complex32::from_polar(gain, -phase));
            if mse < best_mse {
                best_mse = mse;
                best_lock = Some(Lock { phase, gain, ..Lock::plain(0, time) });
            }
        }
    }
    // The phase is right at the window's centre, whatever the carrier's error. So the run's first block lies there.
    let first = window.first + window.count.saturating_sub(MIN_BLOCK) / 2;
    let end = window.burst_end.min(first + params.training_symbols as usize);
    let run = equalize(simd, burst, best_lock?, UNKNOWN_NOISE, first..end, scratch);
    Some((run.initial_lock, run.noise))
}

/// The MSE of the decisions on `count` values, once they are multiplied by `correction`.
#[inline(always)]
fn decision_mse<S: Simd>(simd: S, slicer: Slicer, values: &Planar, count: usize, correction: Complex32) -> f32 {
    let correction = Lanes::splat(simd, correction);
    let mut squared_errors = splat(simd, 0.0);
    for at in (0..count).step_by(LANES) {
        let corrected = values.load(simd, at) * correction;
        squared_errors += (corrected - slicer.decide(simd, corrected)).norm_sqr();
    }
    squared_errors.reduce_sum() / count as f32
}
