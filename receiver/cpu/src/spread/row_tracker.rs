//! Decision-directed tracking of a spread burst's phase and level: two iterated Kalman filters, updated once a frame.
//!
//! Each filter's state x is a value and its slope. While the lock's errors are small, a part's errors are linear in
//! them, with τ the time since the frame's centre:
//!
//! ```text
//! e = (level error + level slope error × τ + j (phase error + frequency error × τ)) d + noise
//!
//! P = (P₀⁻¹ + diag(energies × 2 / noise))⁻¹
//! x ← x₀ + P × (sums + (x − x₀) × energies) × 2 / noise
//! ```
//!
//! x₀ and P₀ are the prediction from the frame before, and the sums and energies are those of `row_decisions` at x.
//! Wrong decisions make a step too short, so the part is decided again at the new x, for as long as that gains much.
//!
//! In: a lock on the preamble, and then each part. Out: the lock for that part. The twin is `shared/row_tracker.wgsl`.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use headwater_phy::CODES;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use super::detect::PreambleFit;
use super::row_decisions::{PartReader, PartSums, TrendSums};
use super::row_lock::{MIN_ROW_NOISE, RowLock, Trend};
use crate::tracker::{Covariance, Innovation};

/// One iteration moves a phase, in radians, or the logarithm of a level by at most this much.
const MAX_VALUE_STEP: f32 = 0.5;
/// And its slope for each interval by at most this much.
const MAX_SLOPE_STEP: f32 = 0.03;
/// A step is taken to explain at most this fraction of a part's error.
const MAX_EXPLAINED_FRACTION: f32 = 0.98;
/// The iteration ends once a step explains less than this fraction of the error, beyond what it would by chance.
const CONVERGED_FRACTION: f32 = 5e-3;
/// A step may explain up to this many times the noise by chance.
const CHANCE_STEP_RATIO: f32 = 4.0;

pub struct RowTracker {
    pub lock: RowLock,
    /// The running estimate of the noise, as an MSE.
    pub noise: f32,
    phase_covariance: Covariance,
    level_covariance: Covariance,
    /// The fastest that hum can change the level, for each interval.
    hum_slope: f32,
}

impl RowTracker {
    pub fn new(params: &BurstParams, fit: &PreambleFit) -> Self {
        let hum_slope = params.hum_slope() * CODES as f32;
        Self {
            lock: fit.lock,
            noise: fit.noise,
            phase_covariance: fit.covariance,
            // The preamble gives the level as exactly as the phase, but was not fitted for its slope.
            level_covariance: Covariance { slope: hum_slope * hum_slope, ..fit.covariance },
            hum_slope,
        }
    }

    /// The time update. The first one goes backwards if the preamble's centre is later than its first frame's.
    pub fn advance_to(&mut self, time_intervals: f32) {
        let lock = &mut self.lock;
        let elapsed = time_intervals - lock.time_intervals;
        lock.time_intervals = time_intervals;
        lock.phase.value = (lock.phase.value + elapsed * lock.phase.slope) % TAU;
        lock.level.value += elapsed * lock.level.slope;
        // The sign makes the random walk add to the variance in either direction.
        self.phase_covariance.advance(elapsed, PHASE_WALK * CODES as f32 * elapsed.signum());

        // Hum is a sinusoid, so meanwhile the level's slope changes by up to its second derivative × elapsed. That moves
        // the level by ½ × the change × elapsed.
        let slope_change = HUM_CURVATURE * self.hum_slope * self.hum_slope * elapsed;
        let slope_variance = (self.hum_slope * self.hum_slope).min(slope_change.powi(2));
        self.level_covariance.value += 0.25 * slope_variance * elapsed * elapsed;
        self.level_covariance.slope += slope_variance;
        self.level_covariance.advance(elapsed, 0.0);
    }

    /// The measurement update, which leaves the `reader` with the new lock.
    ///
    /// Returns the part's sums, less the error that the last step removed.
    #[inline(always)]
    pub fn update<S: Simd>(&mut self, simd: S, reader: &mut PartReader<'_>) -> PartSums {
        let predicted_phase = Prediction { trend: self.lock.phase, covariance: self.phase_covariance };
        let predicted_level = Prediction { trend: self.lock.level, covariance: self.level_covariance };
        let mut sums = PartSums::default();
        reader.set_lock(simd, &self.lock);
        for _ in 0..FRAME_FIT_ITERATIONS {
            sums = reader.measure(simd, self.noise);
            let mse = sums.error_energy / sums.count;
            // Each detector sees one axis of the noise, which has half of its power.
            let noise_precision = 2.0 / mse.min(self.noise).max(MIN_ROW_NOISE);
            let phase = predicted_phase.correct(self.lock.phase, sums.phase, sums.decision_energy, noise_precision);
            let level = predicted_level.correct(self.lock.level, sums.gain, sums.decision_energy, noise_precision);
            self.lock.phase = phase.trend;
            self.lock.level = level.trend;
            self.phase_covariance = phase.covariance;
            self.level_covariance = level.covariance;
            reader.set_lock(simd, &self.lock);

            let explained_energy = phase.explained_energy + level.explained_energy;
            // This is no `clamp`, which would panic on the NaN of an error that has overflowed.
            let explained_energy = explained_energy.max(0.0).min(MAX_EXPLAINED_FRACTION * sums.error_energy);
            sums.error_energy -= explained_energy;
            sums.unweighted_error_energy -= explained_energy;
            // The noise so far weighs as much as MIN_BLOCK symbols.
            let error_energy = self.noise * MIN_BLOCK as f32 + sums.error_energy;
            self.noise = (error_energy / (MIN_BLOCK as f32 + sums.count)).max(MIN_ROW_NOISE);

            // While all decisions are right, one step is exact.
            let were_decisions_right = mse < MAX_UNCODED_MSE && explained_energy < sums.error_energy;
            let negligible_energy = CONVERGED_FRACTION * sums.error_energy + CHANCE_STEP_RATIO * self.noise;
            if were_decisions_right || explained_energy < negligible_energy {
                break;
            }
        }
        sums
    }
}

/// x₀ and P₀ of one filter.
struct Prediction {
    trend: Trend,
    covariance: Covariance,
}

/// x and P of one filter, after an iteration.
struct Corrected {
    trend: Trend,
    covariance: Covariance,
    /// The error energy that the iteration's step removes.
    explained_energy: f32,
}

impl Prediction {
    /// One iteration, from the `sums` and `energies` that were measured at `trend`.
    #[inline(always)]
    fn correct(&self, trend: Trend, sums: TrendSums, energies: TrendSums, noise_precision: f32) -> Corrected {
        // What the sums would have been at the prediction.
        let value_sum = sums.value + (trend.value - self.trend.value) * energies.value;
        let slope_sum = sums.slope + (trend.slope - self.trend.slope) * energies.slope;
        let mut covariance = self.covariance;
        let correction = covariance.correct(
            Innovation::least_squares(value_sum, energies.value, noise_precision),
            Innovation::least_squares(slope_sum, energies.slope, noise_precision),
        );
        let value_step = (self.trend.value + correction.value - trend.value).clamp(-MAX_VALUE_STEP, MAX_VALUE_STEP);
        let slope_step = (self.trend.slope + correction.slope - trend.slope).clamp(-MAX_SLOPE_STEP, MAX_SLOPE_STEP);
        Corrected {
            trend: Trend { value: trend.value + value_step, slope: trend.slope + slope_step },
            covariance,
            explained_energy: explained_energy(value_step, sums.value, energies.value)
                + explained_energy(slope_step, sums.slope, energies.slope),
        }
    }
}

/// Σ |e|² − Σ |e − step × d|² = step × (2 × sum − step × energy), for a detector's sum Σ Re(e d*) and its energy Σ |d|².
#[inline(always)]
fn explained_energy(step: f32, sum: f32, energy: f32) -> f32 {
    step * (2.0 * sum - step * energy)
}
