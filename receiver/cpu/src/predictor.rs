//! Linear prediction of a band's ingress: the Levinson-Durbin recursion designs the prediction-error filter.
//!
//! The autocorrelation r at whole symbols follows from the carriers' spectrum, with white noise added at lag 0:
//!
//! ```text
//! r[l] = Σ (P[b] / P) e^(j ω[b] l),   r[0] = 1 + noise / P
//! ```
//!
//! Bin b has the power `P[b]` and the frequency `ω[b]`, and P is their total power. From E = `r[0]`, each order m then takes
//!
//! ```text
//! κ = −(r[m] + Σ a[i] r[m − i]) / E,   a[i] += κ a*[m − i],   a[m] = κ,   E ×= 1 − |κ|²,   i = 1 … m − 1
//! ```
//!
//! κ is the reflection coefficient, and E the power of the prediction error.
//!
//! In: the carriers. Out: the taps a. The twin is `shared/predictor.wgsl`, which gets them by Schur's recursion.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;

use crate::carriers::CarrierBins;
use crate::lanes::{LANES, Lanes, Planar, ramp};
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// Added to a carrier's spectral variance, so that dividing by it is safe.
const VARIANCE_GUARD: f32 = 1e-9;

/// Returns `None` if rounding has made the recursion unstable.
#[inline(always)]
pub fn design_whitener<'a, S: Simd>(
    simd: S,
    carriers: impl Iterator<Item = CarrierBins<'a>> + Clone,
    bins_per_symbol_rate: f32,
    wideband_power: f32,
) -> Option<PredictionErrorFilter> {
    let ingress_power: f32 = carriers.clone().map(|carrier| carrier.power).sum();
    // Index 0 is for a lag of 1.
    let mut autocorrelation = Planar::zeroed(PREDICTOR_TAPS);
    for carrier in carriers {
        let narrowing = notch_narrowing(carrier.variance);
        for (bin, &power) in carrier.excess.iter().enumerate() {
            let omega = TAU * (carrier.centre() + narrowing * (bin as f32 - carrier.centroid)) / bins_per_symbol_rate;
            let fraction = Lanes::splat(simd, (power / ingress_power).into());
            for at in (0..PREDICTOR_TAPS).step_by(LANES) {
                let phasors = Lanes::phasors(simd, (ramp(simd) + (at + 1) as f32) * omega);
                autocorrelation.store(at, phasors.mul_add(fraction, autocorrelation.load(simd, at)));
            }
        }
    }
    let zero_lag = 1.0 + (PREDICTOR_NOISE_RATIO * wideband_power / ingress_power).max(MIN_NOISE_TO_INGRESS);
    let sparse_taps = sparse_levinson(&autocorrelation, zero_lag);
    Some(PredictionErrorFilter { taps: levinson(simd, &autocorrelation, zero_lag)?, sparse_taps })
}

/// The factor by which a carrier's bins are moved towards its centre, to take out the width that the Hann window gave it.
///
/// A needlessly wide notch has large taps, which propagate wrong decisions.
#[inline(always)]
fn notch_narrowing(measured_variance: f32) -> f32 {
    let variance_ratio = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (measured_variance + VARIANCE_GUARD));
    variance_ratio.clamp(MIN_NOTCH_VARIANCE_RATIO, 1.0).sqrt()
}

/// The recursion, with all taps in two vectors. `autocorrelation` starts at a lag of 1.
#[inline(always)]
fn levinson<S: Simd>(simd: S, autocorrelation: &Planar, zero_lag: f32) -> Option<[Complex32; PREDICTOR_TAPS]> {
    let lags = [autocorrelation.load(simd, 0), autocorrelation.load(simd, LANES)];
    // The forward predictor is the taps so far. The backward one is their conjugates, in reverse order.
    let mut forward = [Lanes::zero(simd); 2];
    let mut backward = [Lanes::zero(simd); 2];
    let mut error_power = zero_lag;
    for order in 0..PREDICTOR_TAPS {
        let predicted = backward[0].conj().mul_add(lags[0], backward[1].conj() * lags[1]).sum();
        let reflection = -(predicted + autocorrelation.get(order)) / error_power;
        let factor = Lanes::splat(simd, reflection);
        let conjugate = Lanes::splat(simd, reflection.conj());
        let next_backward = [forward[0].mul_add(conjugate, backward[0]), forward[1].mul_add(conjugate, backward[1])];
        for (half, forward) in forward.iter_mut().enumerate() {
            let is_new_tap = (ramp(simd) + (half * LANES) as f32).simd_eq(order as f32);
            let updated = backward[half].mul_add(factor, *forward);
            *forward =
                Lanes { re: is_new_tap.select(factor.re, updated.re), im: is_new_tap.select(factor.im, updated.im) };
        }
        // The new tap's conjugate goes first, and the others move up by one lane.
        backward = [conjugate.delayed(next_backward[0]), next_backward[0].delayed(next_backward[1])];
        error_power *= 1.0 - reflection.norm_sqr();
    }
    let taps = std::array::from_fn(|tap| forward[tap / LANES].lane(tap % LANES));
    (error_power > 0.0).then_some(taps)
}

/// The recursion for the sparse predictor, on the lags that are multiples of [`SPARSE_SPACING`].
fn sparse_levinson(autocorrelation: &Planar, zero_lag: f32) -> [Complex32; SPARSE_TAPS] {
    let lag = |steps: usize| autocorrelation.get(steps * SPARSE_SPACING - 1);
    let mut taps = [Complex32::ZERO; SPARSE_TAPS];
    let mut error_power = zero_lag;
    for order in 0..SPARSE_TAPS {
        let predicted: Complex32 = (0..order).map(|tap| taps[tap] * lag(order - tap)).sum();
        let reflection = -(predicted + lag(order + 1)) / error_power;
        let previous = taps;
        for tap in 0..order {
            taps[tap] += reflection * previous[order - 1 - tap].conj();
        }
        taps[order] = reflection;
        error_power *= 1.0 - reflection.norm_sqr();
    }
    taps
}
