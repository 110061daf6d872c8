//! Detect: finds a spread burst's preamble by phase-only correlation, and fits its carrier and level by iteratively
//! reweighted least squares.
//!
//! With `r[n]` the despread symbol n divided by the preamble's, and `t[n]` its time in intervals:
//!
//! ```text
//! match = max over 16 carrier errors ω of |mean of (r[n] / |r[n]|) e^(−jω t[n])|²
//!
//! e[n] = r[n] × correction(t[n]) − 1,   w[n] = min(1, OUTLIER_RATIO × noise / |e[n]|²)²
//! ```
//!
//! There is a preamble if the match passes the job's threshold. Each iteration then moves the lock's level, phase and
//! frequency so as to minimize Σ w |e|². The preamble runs along its rows (6.2.12.2.1), so it samples the whole
//! frame and an impulse spoils only a few of its symbols. Those can dominate neither the correlation nor the fit.
//!
//! In: the burst's rows. Out: a [`PreambleFit`]. The twin is `shared/detect.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::*;
use headwater_phy::{CODES, Complex32, MAX_INTERVALS};

use super::frame::BurstRows;
use super::row_lock::{MIN_ROW_NOISE, RowLock, Trend};
use crate::lanes::{LANES, Lanes, Planar, largest, load, ramp, splat};
use crate::tracker::Covariance;

/// An upper bound on the intervals that a preamble spans: three of the longest frames.
const MAX_PREAMBLE_INTERVALS: usize = 3 * MAX_INTERVALS;

/// Of the 16 carrier errors that are tried, this many are below 0.
const NEGATIVE_OMEGAS: f32 = 7.0;
/// And this many are above 0.
const POSITIVE_OMEGAS: f32 = 8.0;
/// The phases of two neighbouring carrier errors part by at most this much over the preamble's span.
const OMEGA_STEP_RADIANS: f32 = 1.2;

const FIT_ITERATIONS: usize = 3;
/// The noise that the first iteration assumes, relative to the preamble's energy.
const INITIAL_NMSE: f32 = 0.1;
/// The complex degrees of freedom that the preamble loses to the fit of three real numbers.
const FITTED_DEGREES_OF_FREEDOM: f32 = 1.5;
/// One iteration changes the amplitude by at most this factor, up or down.
const MAX_AMPLITUDE_STEP_RATIO: f32 = 2.0;
/// Added to a magnitude or its square, so that dividing by it is safe.
const MAGNITUDE_GUARD: f32 = 1e-20;
/// Likewise for the sum of the weights.
const WEIGHT_GUARD: f32 = 1e-9;

/// How many times [`mean_power`] takes its mean, each time without the intervals that stand out from the mean before.
const POWER_ITERATIONS: usize = 3;

#[derive(Clone, Copy, Debug)]
pub struct PreambleFit {
    pub lock: RowLock,
    /// The covariance of the lock's phase.
    pub covariance: Covariance,
    /// The MSE without the symbols that impulses hit.
    pub noise: f32,
    /// The MSE of all symbols.
    pub mse: f32,
}

/// r and t for each symbol of a preamble.
pub struct PreambleSamples {
    ratios: Planar,
    times_intervals: [f32; MAX_PREAMBLE_SYMBOLS],
}

impl Default for PreambleSamples {
    fn default() -> Self {
        Self { ratios: Planar::zeroed(MAX_PREAMBLE_SYMBOLS), times_intervals: [0.0; _] }
    }
}

/// Returns `None` if the rows hold no preamble. The fit's errors are in grid units. `samples` is scratch.
#[simd]
pub fn detect<S: Simd>(simd: S, rows: BurstRows<'_>, samples: &mut PreambleSamples) -> Option<PreambleFit> {
    let preamble = &rows.job.spec.format.preamble;
    // The preamble is QPSK, so all its symbols have the same energy.
    let symbol_energy = preamble.first()?.norm_sqr();
    gather_samples(rows, samples);
    let (lock, preamble_match) = search_carrier(simd, samples, preamble.len());

    // A sender whose timing is off leaks its preamble into the rows beside it.
    let power = symbol_energy * (2.0 * lock.level.value).exp();
    let is_leakage = power < ROW_LEAKAGE_RATIO * rows.frames[0].strongest_row_power;
    if is_leakage || preamble_match.is_nan() || preamble_match <= rows.params.threshold {
        return None;
    }
    let mut fit = refine(simd, lock, INITIAL_NMSE, samples, preamble.len());
    for _ in 1..FIT_ITERATIONS {
        fit = refine(simd, fit.lock, fit.noise, samples, preamble.len());
    }
    Some(PreambleFit { noise: symbol_energy * fit.noise, mse: symbol_energy * fit.mse, ..fit })
}

#[inline(always)]
fn gather_samples(rows: BurstRows<'_>, samples: &mut PreambleSamples) {
    let intervals = rows.intervals();
    let fill_order = rows.spread.framer.fill_order().map(usize::from);
    let burst_rows = rows.parts().flat_map(|part| part.rows.map(move |row| (part.frame, row)));
    let mut at = 0;
    for (row_symbols, (frame, row)) in rows.job.spec.format.preamble.chunks(intervals).zip(burst_rows) {
        for (sent, interval) in row_symbols.iter().zip(fill_order) {
            samples.ratios.set(at, rows.frames[frame].rows.get(interval * CODES + row) / sent);
            samples.times_intervals[at] = (frame * intervals + interval) as f32;
            at += 1;
        }
    }
}

/// The phase-only correlation of `count` samples. Returns the best lock, and its match from 0 to 1.
#[inline(always)]
fn search_carrier<S: Simd>(simd: S, samples: &PreambleSamples, count: usize) -> (RowLock, f32) {
    // The symbols of one interval share their time, so their phasors are added up first.
    let mut interval_sums = [Complex32::ZERO; MAX_PREAMBLE_INTERVALS];
    let mut span_intervals = 1;
    let mut time_sum = 0.0;
    let mut root_sums = splat(simd, 0.0);
    for at in (0..count).step_by(LANES) {
        let ratios = samples.ratios.load(simd, at).first(simd, count - at);
        let magnitudes = ratios.norm_sqr().sqrt();
        let phasors = ratios.scale((magnitudes + MAGNITUDE_GUARD).recip());
        root_sums += magnitudes.sqrt();
        for (lane, &time) in samples.times_intervals[at..count.min(at + LANES)].iter().enumerate() {
            interval_sums[time as usize] += phasors.lane(lane);
            span_intervals = span_intervals.max(time as usize + 1);
            time_sum += time;
        }
    }

    // Each lane tries one carrier error, and sums over the intervals by Horner's rule.
    let omegas = (ramp(simd) - NEGATIVE_OMEGAS) * omega_step(span_intervals);
    let rotations = Lanes::phasors(simd, -omegas);
    let mut correlations = Lanes::zero(simd);
    for &sum in interval_sums[..span_intervals].iter().rev() {
        correlations = correlations.mul_add(rotations, Lanes::splat(simd, sum));
    }
    let (best, peak) = largest(correlations.norm_sqr());

    let mean_time = time_sum / count as f32;
    let phase = Trend { value: correlations.lane(best).arg() + omegas[best] * mean_time, slope: omegas[best] };
    // The amplitude is taken as (mean of √|r|)², which an impulse moves less than it would the mean of |r|.
    let level = Trend { value: 2.0 * (root_sums.reduce_sum() / count as f32).ln(), slope: 0.0 };
    (RowLock { time_intervals: mean_time, phase, level }, peak / (count * count) as f32)
}

/// The step between the carrier errors that are tried, in radians an interval. A single interval shows no such error.
#[inline(always)]
fn omega_step(span_intervals: usize) -> f32 {
    if span_intervals > 1 {
        (OMEGA_STEP_RADIANS / span_intervals as f32).min(MAX_INTERVAL_OMEGA / POSITIVE_OMEGAS)
    } else {
        0.0
    }
}

/// One iteration of the reweighted fit. Its errors, like `earlier_noise`, are relative to the preamble's energy.
#[inline(always)]
fn refine<S: Simd>(
    simd: S,
    mut lock: RowLock,
    earlier_noise: f32,
    samples: &PreambleSamples,
    count: usize,
) -> PreambleFit {
    // With τ the time since the lock's, these are Σ w, Σ w τ², Σ w Re e, Σ w Im e, Σ w τ Im e, Σ w |e|² and Σ |e|².
    let mut weight = splat(simd, 0.0);
    let mut frequency_weight = splat(simd, 0.0);
    let mut gain = splat(simd, 0.0);
    let mut phase = splat(simd, 0.0);
    let mut frequency = splat(simd, 0.0);
    let mut error_energy = splat(simd, 0.0);
    let mut unweighted_error_energy = splat(simd, 0.0);
    for at in (0..count).step_by(LANES) {
        let times = load(simd, &samples.times_intervals, at);
        let corrected = samples.ratios.load(simd, at) * lock.corrections(simd, times);
        let errors = (corrected - Lanes::splat(simd, Complex32::ONE)).first(simd, count - at);
        let squared_errors = errors.norm_sqr();
        let root_weights = (splat(simd, OUTLIER_RATIO * earlier_noise) / (squared_errors + MAGNITUDE_GUARD)).min(1.0);
        let is_symbol = ramp(simd).simd_lt((count - at) as f32);
        let weights = is_symbol.select(root_weights * root_weights, splat(simd, 0.0));
        let elapsed = times - lock.time_intervals;
        weight += weights;
        frequency_weight = (weights * elapsed).mul_add(elapsed, frequency_weight);
        gain = weights.mul_add(errors.re, gain);
        phase = weights.mul_add(errors.im, phase);
        frequency = (weights * elapsed).mul_add(errors.im, frequency);
        error_energy = weights.mul_add(squared_errors, error_energy);
        unweighted_error_energy += squared_errors;
    }
    let weight = weight.reduce_sum() + WEIGHT_GUARD;
    let bias_correction = count as f32 / (count as f32 - FITTED_DEGREES_OF_FREEDOM).max(1.0);
    let noise = (bias_correction * error_energy.reduce_sum() / weight).max(MIN_ROW_NOISE);
    // The prior keeps a preamble of few intervals from giving a wild frequency. One axis has half of the noise.
    let frequency_weight = frequency_weight.reduce_sum() + 0.5 * noise / INTERVAL_OMEGA_PRIOR;

    let gain_error = gain.reduce_sum() / weight;
    lock.level.value += gain_error.clamp(1.0 / MAX_AMPLITUDE_STEP_RATIO - 1.0, MAX_AMPLITUDE_STEP_RATIO - 1.0).ln_1p();
    lock.phase.value += phase.reduce_sum() / weight;
    lock.phase.slope += frequency.reduce_sum() / frequency_weight;
    // The variances are noise / (2 × weight). They are given as four times that, as the tracker uses the preamble again.
    let covariance = Covariance { value: 2.0 * noise / weight, cross: 0.0, slope: 2.0 * noise / frequency_weight };
    PreambleFit { lock, covariance, noise, mse: bias_correction * unweighted_error_energy.reduce_sum() / count as f32 }
}

/// An impulse hit an interval if the squared errors of its `count` symbols add up to this many times the noise.
pub fn impulse_threshold(count: f32) -> f32 {
    INTERVAL_IMPULSE_RATIO * count + INTERVAL_IMPULSE_DEVIATIONS * (count.sqrt() + 1.0)
}

/// The mean power on a burst's rows in its first frame, without the intervals that impulses hit.
pub fn mean_power(rows: BurstRows<'_>) -> f32 {
    let Some(part) = rows.parts().next() else { return 0.0 };
    let mut energies = [0.0; MAX_INTERVALS];
    let energies = &mut energies[..rows.intervals()];
    for (interval, energy) in energies.iter_mut().enumerate() {
        *energy = part.rows.clone().map(|row| rows.frames[0].rows.get(interval * CODES + row).norm_sqr()).sum();
    }

    let count = part.rows.len() as f32;
    let mut power = f32::INFINITY;
    for _ in 0..POWER_ITERATIONS {
        let max_energy = power * impulse_threshold(count);
        let quiet_energies = energies.iter().filter(|&&energy| energy <= max_energy);
        let quiet_intervals = quiet_energies.clone().count().max(1);
        power = quiet_energies.sum::<f32>() / (count * quiet_intervals as f32);
    }
    power
}
