//! The Kalman filters that follow a burst's phase, timing and level from block to block.

use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::lock::Lock;

/// Sums over one block, of decisions d and errors e.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockSums {
    pub count: f32,
    /// |e|² and |d|².
    pub error: f32,
    pub energy: f32,
    /// The real and imaginary parts of e × conj(d).
    pub gain: f32,
    pub phase: f32,
    /// `phase`, weighted by the distance from the block's centre.
    pub slope: f32,
    /// The error along the difference of the two neighbouring decisions, and that difference's energy.
    pub timing: f32,
    pub timing_energy: f32,
}

impl BlockSums {
    fn slope_energy(&self) -> f32 {
        self.energy * (self.count * self.count - 1.0) / 12.0 + 1e-3
    }

    /// The part of the error that a better lock would remove.
    fn explained(&self) -> f32 {
        (self.gain * self.gain + self.phase * self.phase) / (self.energy + 1e-3)
            + self.slope * self.slope / self.slope_energy()
            + self.explained_by_timing()
    }

    fn explained_by_timing(&self) -> f32 {
        self.timing * self.timing / (self.timing_energy + 1e-3)
    }

    /// Whether the lock was too far off for one linear step to correct it.
    pub fn is_unsettled(&self) -> bool {
        let by_chance = 8.0 * self.noise();
        self.explained() > SETTLED_FRACTION * self.energy + by_chance
            || self.explained_by_timing() > SETTLED_TIMING_FRACTION * self.energy + by_chance
    }

    /// The noise for each symbol. The fit takes four real degrees of freedom.
    pub fn noise(&self) -> f32 {
        let unexplained = (self.error - self.explained()).max(0.02 * self.error);
        (if self.count < 8.0 { self.error / self.count } else { unexplained / (self.count - 2.0) }).max(1e-7)
    }
}

/// The covariance P of a Kalman filter whose state is a value, such as a phase, and that value's growth for each symbol.
#[derive(Clone, Copy, Debug)]
pub struct Covariance {
    /// The value's variance.
    pub value: f32,
    /// The covariance of the value with its growth.
    pub cross: f32,
    /// The growth's variance.
    pub growth: f32,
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

/// What a Kalman filter adds to its value, and to that value's growth for each symbol.
#[derive(Clone, Copy, Debug)]
pub struct StateCorrection {
    pub value: f32,
    pub growth: f32,
}

impl Covariance {
    /// The time update, over n `symbols` in which the value's random walk has a variance of `walk` for each:
    /// P ← F P Fᵀ + diag(n × walk, 0), where F = (1 n; 0 1).
    pub fn advance(&mut self, symbols: f32, walk: f32) {
        self.value += symbols * (2.0 * self.cross + symbols * self.growth + walk);
        self.cross += symbols * self.growth;
    }

    /// The measurement update: P ← (P⁻¹ + diag(precisions))⁻¹, written out so that P may be singular. The state's
    /// correction is the new P times the weighted errors.
    pub fn correct(&mut self, value: Innovation, growth: Innovation) -> StateCorrection {
        let determinant = (self.value * self.growth - self.cross * self.cross).max(0.0);
        let denominator = 1.0
            + self.value * value.precision
            + self.growth * growth.precision
            + determinant * value.precision * growth.precision;
        let scale = 1.0 / denominator;
        *self = Self {
            value: (self.value + determinant * growth.precision) * scale,
            cross: self.cross * scale,
            growth: (self.growth + determinant * value.precision) * scale,
        };
        StateCorrection {
            value: self.value * value.weighted_error + self.cross * growth.weighted_error,
            growth: self.cross * value.weighted_error + self.growth * growth.weighted_error,
        }
    }
}

/// What a block's symbols still need: a relative gain, and a phase at its centre with its growth.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockCorrection {
    pub gain: f32,
    pub phase: f32,
    pub omega: f32,
}

#[derive(Clone, Copy, Debug)]
pub struct Tracker {
    /// Through the next block's first symbol.
    pub lock: Lock,
    /// The running noise for each symbol; 0 until it is known.
    pub noise: f32,
    carrier: Covariance,
    clock: Covariance,
    gain_variance: f32,
}

impl Tracker {
    pub fn new(params: &BurstParams, lock: Lock, noise: f32) -> Self {
        Self {
            lock,
            noise,
            carrier: Covariance { value: PHASE_PRIOR, cross: 0.0, growth: params.omega_variance },
            clock: Covariance { value: TIME_PRIOR, cross: 0.0, growth: DRIFT_PRIOR },
            gain_variance: GAIN_PRIOR,
        }
    }

    /// Forgets everything but the lock, taken back by `symbols`.
    pub fn restart(&mut self, params: &BurstParams, symbols: usize) {
        *self = Self::new(params, self.lock.after(-(symbols as i32)), 0.0);
    }

    /// Moves past the block that starts at symbol `at`, and steers by it unless an impulse hit it.
    #[inline(always)]
    pub fn update(&mut self, params: &BurstParams, at: usize, sums: &BlockSums) -> (BlockCorrection, bool) {
        let (centre, noise) = (0.5 * (sums.count - 1.0), sums.noise());
        // A short preamble may show far too little noise, and the whole burst would then pass for an impulse.
        let ratio = IMPULSE_RATIO * MIN_BLOCK as f32 / at.clamp(1, MIN_BLOCK) as f32;
        let hit = self.noise > 0.0 && noise > ratio * self.noise;
        // Twice the inverse noise: each measurement sees one axis of it.
        let precision = if hit { 0.0 } else { 2.0 / noise.max(0.5 * self.noise) };
        if hit {
            self.noise *= 1.3;
        } else if self.noise == 0.0 {
            self.noise = noise;
        } else if sums.count >= 16.0 {
            self.noise = (0.7 * self.noise + 0.3 * noise).min(1.5 * noise);
        }

        self.carrier.advance(centre, PHASE_WALK);
        self.clock.advance(centre, TIME_WALK);
        let weighed = |error: f32, energy: f32| Innovation::least_squares(error, energy, precision);
        let StateCorrection { value: phase, growth: omega } =
            self.carrier.correct(weighed(sums.phase, sums.energy), weighed(sums.slope, sums.slope_energy()));
        let timing = weighed(-PULSE_SLOPE * sums.timing, PULSE_SLOPE * PULSE_SLOPE * sums.timing_energy);
        let StateCorrection { value: time, growth: drift } = self.clock.correct(timing, Innovation::NONE);
        self.gain_variance += params.gain_walk * sums.count;
        self.gain_variance /= 1.0 + self.gain_variance * sums.energy * precision;
        let gain = 1.0 / (1.0 + (self.gain_variance * sums.gain * precision).clamp(-0.5, 1.0));
        self.carrier.advance(sums.count - centre, PHASE_WALK);
        self.clock.advance(sums.count - centre, TIME_WALK);

        let lock = &mut self.lock;
        lock.phase += phase - omega * centre;
        lock.omega += omega;
        lock.time += (time - drift * centre).clamp(-0.25, 0.25);
        lock.drift = (lock.drift + drift).clamp(-1e-3, 1e-3);
        lock.gain *= gain;
        *lock = lock.after(sums.count as i32);
        (BlockCorrection { gain, phase, omega }, hit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a block of QPSK with so many times the preamble's noise passes for an impulse.
    fn is_hit(preamble_symbols: usize, noise_ratio: f32) -> bool {
        let params = BurstParams { omega_variance: 4e-6, ..bytemuck::Zeroable::zeroed() };
        let block = |count: f32, noise: f32| BlockSums {
            count,
            error: noise * (count - 2.0),
            energy: 2.0 * count,
            ..BlockSums::default()
        };
        let mut tracker = Tracker::new(&params, Lock::plain(0, 0.0), 0.0);
        tracker.update(&params, 0, &block(preamble_symbols as f32, 0.006));
        tracker.update(&params, preamble_symbols, &block(32.0, 0.006 * noise_ratio)).1
    }

    #[test]
    fn the_noise_of_a_short_preamble_is_trusted_less() {
        assert_eq!([3.3, 6.1].map(|ratio| is_hit(16, ratio)), [false, true]);
        assert_eq!([2.9, 3.3].map(|ratio| is_hit(32, ratio)), [false, true]);
    }
}
