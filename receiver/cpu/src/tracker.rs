//! Decision-directed Kalman tracking of a burst's carrier, symbol clock and gain, with one update for each block.
//!
//! While the lock's errors are small, the errors e of a block's symbols are linear in them:
//!
//! ```text
//! e[n] = (g + j (θ + ω (n − centre))) d[n] + τ × PULSE_SLOPE × (d[n + 1] − d[n − 1]) + noise
//! ```
//!
//! g is the error of the gain, θ of the phase, ω of the frequency and τ of the timing. The four terms are nearly
//! orthogonal, so the least-squares estimate of each is its sum from `measure` over its term's energy, with a variance
//! of noise / (2 × energy). Three Kalman filters take those estimates in: one of phase and frequency, one of timing and
//! clock drift, and a scalar one of gain. Each follows
//!
//! ```text
//! P ← (P⁻¹ + diag(1 / variances))⁻¹,   correction = P × (estimates / variances)
//! ```
//!
//! So the loop's bandwidth adapts to the noise, and narrows as the burst goes on. A block that an impulse hit is given
//! no weight, except in the clock's filter. Jitter can make a block look like that, and the timing would then run away.
//!
//! In: a block's [`BlockSums`]. Out: the lock for the next block, and a [`BlockCorrection`] for this one. The twins are
//! `shared/tracker.wgsl` and `shared/kalman.wgsl`.

use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::lock::Lock;

/// The value of a noise MSE that has not been estimated yet.
pub const UNKNOWN_NOISE: f32 = 0.0;

/// Added to a block's energies, so that dividing by them is safe.
const BLOCK_ENERGY_GUARD: f32 = 1e-3;
/// The complex degrees of freedom that a block loses to the fit of its four real errors.
const FITTED_DEGREES_OF_FREEDOM: f32 = 2.0;
/// In a shorter block than this the fit explains too much by chance, so all of the error counts as noise.
const MIN_FITTED_SYMBOLS: f32 = 8.0;
/// At least this fraction of a block's error counts as noise, as the fit's terms are not quite orthogonal.
const MIN_UNEXPLAINED_FRACTION: f32 = 0.02;
/// The least noise that a block is taken to have, which keeps its precision finite.
const MIN_BLOCK_NOISE: f32 = 1e-7;
/// The fit may explain up to this many times the noise by chance.
const CHANCE_FIT_RATIO: f32 = 8.0;

/// A block is weighted as if it had at least this fraction of the running noise.
const MIN_BLOCK_NOISE_FRACTION: f32 = 0.5;
/// Each impulse raises the running noise by this factor, so that a lasting rise soon stops passing for one.
const IMPULSE_NOISE_GROWTH: f32 = 1.3;
/// A shorter block than this does not update the running noise.
const MIN_NOISE_UPDATE_SYMBOLS: f32 = 16.0;
/// The weight of the past in the running noise's exponential average.
const PAST_NOISE_WEIGHT: f32 = 0.7;
/// The weight of the latest block in that average.
const BLOCK_NOISE_WEIGHT: f32 = 0.3;
/// The running noise is at most this many times the latest block's, so that it falls quickly.
const MAX_RUNNING_NOISE_RATIO: f32 = 1.5;

/// One block changes the gain by at most this factor, up or down.
const MAX_GAIN_STEP_RATIO: f32 = 2.0;
/// One block moves the timing by at most this much.
const MAX_TIME_STEP_SYMBOLS: f32 = 0.25;
/// The largest relative error of the symbol clock that is followed.
const MAX_TRACKED_DRIFT: f32 = 1e-3;

/// The detectors' sums over one block, with d, e and Δ as in `measure`.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockSums {
    /// The number of symbols.
    pub count: f32,
    /// Σ |e|².
    pub error_energy: f32,
    /// Σ |d|².
    pub decision_energy: f32,
    /// Σ Re(e d*).
    pub gain: f32,
    /// Σ Im(e d*).
    pub phase: f32,
    /// Σ Im(e d*) (n − centre).
    pub frequency: f32,
    /// Σ Re(e Δ*): the Mueller-Müller detector, which is positive if the symbols are sampled late.
    pub timing: f32,
    /// Σ |Δ|².
    pub timing_energy: f32,
}

impl BlockSums {
    /// Σ |d|² (n − centre)², as if all symbols had the same energy.
    fn frequency_energy(&self) -> f32 {
        self.decision_energy * (self.count * self.count - 1.0) / 12.0 + BLOCK_ENERGY_GUARD
    }

    /// The error energy that a better lock would remove: sum² / energy, for each of the four detectors.
    fn explained_energy(&self) -> f32 {
        (self.gain * self.gain + self.phase * self.phase) / (self.decision_energy + BLOCK_ENERGY_GUARD)
            + self.frequency * self.frequency / self.frequency_energy()
            + self.explained_by_timing()
    }

    fn explained_by_timing(&self) -> f32 {
        self.timing * self.timing / (self.timing_energy + BLOCK_ENERGY_GUARD)
    }

    /// Whether the lock was too far off for one linear step to correct it.
    pub fn is_unsettled(&self) -> bool {
        let by_chance = CHANCE_FIT_RATIO * self.noise();
        self.explained_energy() > SETTLED_FRACTION * self.decision_energy + by_chance
            || self.explained_by_timing() > SETTLED_TIMING_FRACTION * self.decision_energy + by_chance
    }

    /// The MSE that a perfect lock would leave.
    pub fn noise(&self) -> f32 {
        let noise = if self.count < MIN_FITTED_SYMBOLS {
            self.error_energy / self.count
        } else {
            let unexplained = self.error_energy - self.explained_energy();
            unexplained.max(MIN_UNEXPLAINED_FRACTION * self.error_energy) / (self.count - FITTED_DEGREES_OF_FREEDOM)
        };
        noise.max(MIN_BLOCK_NOISE)
    }
}

/// The covariance P of a Kalman filter whose state is a value, such as a phase, and its slope: its rate of change
/// for each symbol, such as a frequency.
#[derive(Clone, Copy, Debug)]
pub struct Covariance {
    /// The value's variance.
    pub value: f32,
    /// The covariance of the value with its slope.
    pub cross: f32,
    /// The slope's variance.
    pub slope: f32,
}

/// A measured error of one state variable, in the Kalman filter's information form.
#[derive(Clone, Copy, Debug)]
pub struct Innovation {
    /// The error times `precision`.
    pub weighted_error: f32,
    /// The inverse of the measurement's variance.
    pub precision: f32,
}

impl Innovation {
    /// Stands for a variable that was not measured.
    pub const NONE: Self = Self { weighted_error: 0.0, precision: 0.0 };

    /// The least-squares estimate `correlation` / `energy`, in noise whose variance is 1 / `noise_precision`.
    #[inline(always)]
    pub fn least_squares(correlation: f32, energy: f32, noise_precision: f32) -> Self {
        Self { weighted_error: correlation * noise_precision, precision: energy * noise_precision }
    }
}

/// What a Kalman filter adds to its value, and to that value's slope for each symbol.
#[derive(Clone, Copy, Debug)]
pub struct StateCorrection {
    pub value: f32,
    pub slope: f32,
}

impl Covariance {
    /// The time update, over n `symbols` in which the value's random walk has a variance of `walk` for each:
    /// P ← F P Fᵀ + diag(n × walk, 0), where F = (1 n; 0 1).
    pub fn advance(&mut self, symbols: f32, walk: f32) {
        self.value += symbols * (2.0 * self.cross + symbols * self.slope + walk);
        self.cross += symbols * self.slope;
    }

    /// The measurement update: P ← (P⁻¹ + diag(precisions))⁻¹, written out so that P may be singular. The state's
    /// correction is the new P times the weighted errors.
    pub fn correct(&mut self, value: Innovation, slope: Innovation) -> StateCorrection {
        let determinant = (self.value * self.slope - self.cross * self.cross).max(0.0);
        let denominator = 1.0
            + self.value * value.precision
            + self.slope * slope.precision
            + determinant * value.precision * slope.precision;
        let scale = 1.0 / denominator;
        *self = Self {
            value: (self.value + determinant * slope.precision) * scale,
            cross: self.cross * scale,
            slope: (self.slope + determinant * value.precision) * scale,
        };
        StateCorrection {
            value: self.value * value.weighted_error + self.cross * slope.weighted_error,
            slope: self.cross * value.weighted_error + self.slope * slope.weighted_error,
        }
    }
}

/// The correction that a block's own symbols still need.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockCorrection {
    /// The factor to multiply them by.
    pub gain: f32,
    /// Their phase error at the block's centre, in radians.
    pub phase: f32,
    /// Their frequency error, in radians a symbol.
    pub omega: f32,
}

/// What the tracker concluded about a block.
#[derive(Clone, Copy, Debug)]
pub struct TrackerUpdate {
    pub correction: BlockCorrection,
    /// An impulse hit the block, so it corrected only the lock's timing.
    pub is_impulse: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Tracker {
    /// The filters' state. It counts from the next block's first symbol.
    pub lock: Lock,
    /// The running estimate of the noise, as an MSE, or [`UNKNOWN_NOISE`].
    pub noise: f32,
    /// The covariance of the lock's `phase` and `omega`.
    carrier: Covariance,
    /// The covariance of the lock's `time` and `drift`.
    clock: Covariance,
    /// The variance of the gain's relative error.
    gain_variance: f32,
}

impl Tracker {
    pub fn new(params: &BurstParams, lock: Lock, noise: f32) -> Self {
        Self {
            lock,
            noise,
            carrier: Covariance { value: PHASE_PRIOR, cross: 0.0, slope: params.omega_variance },
            clock: Covariance { value: TIME_PRIOR, cross: 0.0, slope: DRIFT_PRIOR },
            gain_variance: GAIN_PRIOR,
        }
    }

    /// Starts again `symbols` earlier, and forgets everything but the lock.
    pub fn restart(&mut self, params: &BurstParams, symbols: usize) {
        *self = Self::new(params, self.lock.after(-(symbols as i32)), UNKNOWN_NOISE);
    }

    /// Corrects the lock by the block that starts at symbol `at`, and moves on to the next block.
    #[inline(always)]
    pub fn update(&mut self, params: &BurstParams, at: usize, sums: &BlockSums) -> TrackerUpdate {
        let block_noise = sums.noise();
        let is_impulse = self.detect_impulse(at, block_noise);
        // Each detector sees one axis of the noise, which has half of its power.
        let clock_precision = 2.0 / block_noise.max(MIN_BLOCK_NOISE_FRACTION * self.noise);
        let noise_precision = if is_impulse { 0.0 } else { clock_precision };
        self.update_noise(block_noise, sums.count, is_impulse);

        // The detectors measure the errors at the block's centre, so that is where the filters take them in.
        let centre = 0.5 * (sums.count - 1.0);
        self.advance(centre);
        let carrier_step = self.correct_carrier(sums, noise_precision);
        let clock_step = self.correct_clock(sums, clock_precision);
        let gain = self.correct_gain(params, sums, noise_precision);
        self.advance(sums.count - centre);

        // The lock still counts from the block's first symbol.
        let lock = &mut self.lock;
        lock.phase += carrier_step.value - carrier_step.slope * centre;
        lock.omega += carrier_step.slope;
        let time_step = clock_step.value - clock_step.slope * centre;
        lock.time += time_step.clamp(-MAX_TIME_STEP_SYMBOLS, MAX_TIME_STEP_SYMBOLS);
        lock.drift = (lock.drift + clock_step.slope).clamp(-MAX_TRACKED_DRIFT, MAX_TRACKED_DRIFT);
        lock.gain *= gain;
        *lock = lock.after(sums.count as i32);
        let correction = BlockCorrection { gain, phase: carrier_step.value, omega: carrier_step.slope };
        TrackerUpdate { correction, is_impulse }
    }

    /// Whether an impulse hit the block that starts at symbol `at`.
    #[inline(always)]
    fn detect_impulse(&self, at: usize, block_noise: f32) -> bool {
        // A short preamble may show far too little noise, and the whole burst would then pass for an impulse. So the
        // threshold is higher until `MIN_BLOCK` symbols have been seen.
        let ratio = IMPULSE_RATIO * MIN_BLOCK as f32 / at.clamp(1, MIN_BLOCK) as f32;
        self.noise != UNKNOWN_NOISE && block_noise > ratio * self.noise
    }

    #[inline(always)]
    fn update_noise(&mut self, block_noise: f32, count: f32, is_impulse: bool) {
        if is_impulse {
            self.noise *= IMPULSE_NOISE_GROWTH;
        } else if self.noise == UNKNOWN_NOISE {
            self.noise = block_noise;
        } else if count >= MIN_NOISE_UPDATE_SYMBOLS {
            let average = PAST_NOISE_WEIGHT * self.noise + BLOCK_NOISE_WEIGHT * block_noise;
            self.noise = average.min(MAX_RUNNING_NOISE_RATIO * block_noise);
        }
    }

    /// The time update of the carrier's and the clock's covariances.
    #[inline(always)]
    fn advance(&mut self, symbols: f32) {
        self.carrier.advance(symbols, PHASE_WALK);
        self.clock.advance(symbols, TIME_WALK);
    }

    /// Returns the corrections of the phase and the frequency.
    #[inline(always)]
    fn correct_carrier(&mut self, sums: &BlockSums, noise_precision: f32) -> StateCorrection {
        let phase = Innovation::least_squares(sums.phase, sums.decision_energy, noise_precision);
        let frequency = Innovation::least_squares(sums.frequency, sums.frequency_energy(), noise_precision);
        self.carrier.correct(phase, frequency)
    }

    /// Returns the corrections of the timing and the drift. The drift is not measured, but inferred from block to block.
    #[inline(always)]
    fn correct_clock(&mut self, sums: &BlockSums, noise_precision: f32) -> StateCorrection {
        // Symbols that are sampled late call for an earlier time, hence the sign.
        let correlation = -PULSE_SLOPE * sums.timing;
        let energy = PULSE_SLOPE * PULSE_SLOPE * sums.timing_energy;
        self.clock.correct(Innovation::least_squares(correlation, energy, noise_precision), Innovation::NONE)
    }

    /// Both updates of the gain's scalar filter. Returns the factor 1 / (1 + g) that corrects the gain.
    #[inline(always)]
    fn correct_gain(&mut self, params: &BurstParams, sums: &BlockSums, noise_precision: f32) -> f32 {
        self.gain_variance += params.gain_walk * sums.count;
        self.gain_variance /= 1.0 + self.gain_variance * sums.decision_energy * noise_precision;
        let gain_error = self.gain_variance * sums.gain * noise_precision;
        1.0 / (1.0 + gain_error.clamp(1.0 / MAX_GAIN_STEP_RATIO - 1.0, MAX_GAIN_STEP_RATIO - 1.0))
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::on_every_set;

    const PREAMBLE_NOISE: f32 = 0.006;

    /// Whether a block of QPSK with `noise_ratio` times the preamble's noise passes for an impulse.
    ///
    /// It is inlined, so that the tracker is compiled for the caller's instruction set, as it is in `equalize`.
    #[inline(always)]
    fn passes_for_impulse(preamble_symbols: usize, noise_ratio: f32) -> bool {
        let params = BurstParams { omega_variance: 4e-6, ..bytemuck::Zeroable::zeroed() };
        let block = |count: f32, noise: f32| BlockSums {
            count,
            error_energy: noise * (count - FITTED_DEGREES_OF_FREEDOM),
            decision_energy: 2.0 * count,
            ..BlockSums::default()
        };
        let mut tracker = Tracker::new(&params, Lock::plain(0, 0.0), UNKNOWN_NOISE);
        tracker.update(&params, 0, &block(preamble_symbols as f32, PREAMBLE_NOISE));
        tracker.update(&params, preamble_symbols, &block(32.0, PREAMBLE_NOISE * noise_ratio)).is_impulse
    }

    #[test]
    fn a_short_preamble_raises_the_threshold_for_impulses() {
        on_every_set!(|_simd, _| {
            assert!(!passes_for_impulse(16, 3.3));
            assert!(passes_for_impulse(16, 6.1));
            assert!(!passes_for_impulse(32, 2.9));
            assert!(passes_for_impulse(32, 3.3));
        });
    }
}
