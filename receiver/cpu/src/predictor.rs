//! Linear prediction of a band's ingress: the Levinson-Durbin recursion designs the prediction-error filter.
//!
//! The autocorrelation r at whole symbols follows from the carriers' spectrum. The band's measured noise may be added to
//! it, and white noise is added at lag 0:
//!
//! ```text
//! r[l] = Σ P[b] e^(j ω[b] l) + measured[l]
//! ```
//!
//! Bin b has the power `P[b]` and the frequency `ω[b]`. From E = `r[0]`, each order m then takes
//!
//! ```text
//! κ = −(r[m] + Σ a[i] r[m − i]) / E,   a[i] += κ a*[m − i],   a[m] = κ,   E ×= 1 − |κ|²,   i = 1 … m − 1
//! ```
//!
//! κ is the reflection coefficient, and E the power of the prediction error.
//!
//! In: the carriers and the measured noise. Out: the taps a. The twin is `shared/predictor.wgsl`, which gets them by Schur's recursion.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::estimate::NoiseEstimate;
use headwater_phy::params::tuning::*;

use crate::carriers::CarrierBins;
use crate::lanes::{LANES, Lanes, ramp, splat};
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// Added to a carrier's spectral variance, so that dividing by it is safe.
const VARIANCE_GUARD: f32 = 1e-9;

/// An autocorrelation at whole symbols.
#[derive(Clone, Copy)]
pub struct Autocorrelation<S: Simd> {
    /// At a lag of 0.
    pub power: f32,
    /// At lags of 1, 2, 3 … symbols.
    lags: [Lanes<S>; 2],
}

/// A prediction-error filter, and the power E that it leaves of the autocorrelation for which it was designed.
pub struct Design {
    pub filter: PredictionErrorFilter,
    pub error_power: f32,
}

impl<S: Simd> Autocorrelation<S> {
    #[inline(always)]
    pub fn of_carriers<'a>(
        simd: S,
        carriers: impl Iterator<Item = CarrierBins<'a>>,
        bins_per_symbol_rate: f32,
    ) -> Self {
        let mut sum = Self { power: 0.0, lags: [Lanes::zero(simd); 2] };
        for carrier in carriers {
            let narrowing = notch_narrowing(carrier.variance);
            sum.power += carrier.power;
            for (bin, &power) in carrier.excess.iter().enumerate() {
                let narrowed_bin = carrier.centre() + narrowing * (bin as f32 - carrier.centroid);
                let omega = TAU * narrowed_bin / bins_per_symbol_rate;
                for (half, lags) in sum.lags.iter_mut().enumerate() {
                    let phasors = Lanes::phasors(simd, (ramp(simd) + (half * LANES + 1) as f32) * omega);
                    *lags = phasors.mul_add(Lanes::splat(simd, power.into()), *lags);
                }
            }
        }
        sum
    }

    /// The measured noise, with its loading.
    #[inline(always)]
    pub fn of_noise(simd: S, noise: &NoiseEstimate) -> Self {
        let lags = [Lanes::from_interleaved(simd, &noise.lags), Lanes::from_interleaved(simd, &noise.lags[LANES..])];
        Self { power: noise.power + noise.loading(), lags }
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self { power: self.power + other.power, lags: [self.lags[0] + other.lags[0], self.lags[1] + other.lags[1]] }
    }

    /// Adds white noise of this power, or of as much as keeps the recursion stable.
    #[inline(always)]
    pub fn with_white_noise(self, power: f32) -> Self {
        Self { power: self.power + power.max(MIN_NOISE_TO_INGRESS * self.power), ..self }
    }

    /// The value at a lag of `index` + 1.
    #[inline(always)]
    fn lag(&self, index: usize) -> Complex32 {
        self.lags[index / LANES].lane(index % LANES)
    }

    /// Returns `None` if rounding has made the recursion unstable.
    #[inline(always)]
    pub fn design(&self, simd: S) -> Option<Design> {
        let (taps, error_power) = levinson(simd, self)?;
        Some(Design { filter: PredictionErrorFilter::new(taps, sparse_levinson(self)), error_power })
    }

    /// The power that any filter leaves: Σ a[i] a*[k] r[k − i], with a[0] = 1.
    #[inline(always)]
    pub fn error_power(&self, simd: S, filter: &PredictionErrorFilter) -> f32 {
        let mut padded = [Complex32::ZERO; 2 * PREDICTOR_TAPS];
        padded[..PREDICTOR_TAPS].copy_from_slice(&filter.taps);
        // The filter's own autocorrelation: Σ |a[i]|², and Σ a*[i] a[i + l] for each lag l.
        let mut energy = 0.0;
        let mut correlations = [Lanes::zero(simd); 2];
        for (index, tap) in std::iter::once(&Complex32::ONE).chain(&filter.taps).enumerate() {
            energy += tap.norm_sqr();
            for (half, sum) in correlations.iter_mut().enumerate() {
                *sum = Lanes::from_interleaved(simd, &padded[index + half * LANES..])
                    .mul_add(Lanes::splat(simd, tap.conj()), *sum);
            }
        }
        let cross = self.lags[0].dot_add(correlations[0], self.lags[1].dot_add(correlations[1], splat(simd, 0.0)));
        self.power * energy + 2.0 * cross.reduce_sum()
    }
}

/// The factor by which a carrier's bins are moved towards its centre, to take out the width that the Hann window gave it.
///
/// A needlessly wide notch has large taps, which propagate wrong decisions.
#[inline(always)]
fn notch_narrowing(measured_variance: f32) -> f32 {
    let variance_ratio = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (measured_variance + VARIANCE_GUARD));
    variance_ratio.clamp(MIN_NOTCH_VARIANCE_RATIO, 1.0).sqrt()
}

/// The recursion, with all taps in two vectors. Returns them, and E.
#[inline(always)]
fn levinson<S: Simd>(simd: S, autocorrelation: &Autocorrelation<S>) -> Option<([Complex32; PREDICTOR_TAPS], f32)> {
    let lags = autocorrelation.lags;
    // The forward predictor is the taps so far. The backward one is their conjugates, in reverse order.
    let mut forward = [Lanes::zero(simd); 2];
    let mut backward = [Lanes::zero(simd); 2];
    let mut error_power = autocorrelation.power;
    let mut is_stable = true;
    for order in 0..PREDICTOR_TAPS {
        let predicted = backward[0].conj().mul_add(lags[0], backward[1].conj() * lags[1]).sum();
        let reflection = -(predicted + autocorrelation.lag(order)) / error_power;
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
        is_stable &= error_power > 0.0;
    }
    let taps = std::array::from_fn(|tap| forward[tap / LANES].lane(tap % LANES));
    is_stable.then_some((taps, error_power))
}

/// The recursion for the sparse predictor, on the lags that are multiples of [`SPARSE_SPACING`].
#[inline(always)]
fn sparse_levinson<S: Simd>(autocorrelation: &Autocorrelation<S>) -> [Complex32; SPARSE_TAPS] {
    let lag = |steps: usize| autocorrelation.lag(steps * SPARSE_SPACING - 1);
    let mut taps = [Complex32::ZERO; SPARSE_TAPS];
    let mut error_power = autocorrelation.power;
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
