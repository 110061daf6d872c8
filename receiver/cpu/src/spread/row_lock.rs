//! The carrier and level of a spread burst, as linear functions of time. The twin is `shared/row_lock.wgsl`.
//!
//! ```text
//! symbol(t) = e^(level(t) + j phase(t)) × the point that was sent + noise
//! ```
//!
//! The time t counts spreading intervals from the start of the burst's first frame. All rows of an interval are sent at
//! once, so they share one phase and one level.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use crate::lanes::Lanes;

/// The least noise that a burst is taken to have, which keeps its precision finite.
pub const MIN_ROW_NOISE: f32 = 1e-7;

/// A straight line in time.
#[derive(Clone, Copy, Debug)]
pub struct Trend {
    pub value: f32,
    /// The slope: the value's change in one interval.
    pub slope: f32,
}

#[derive(Clone, Copy, Debug)]
pub struct RowLock {
    /// The time at which the trends have their values.
    pub time_intervals: f32,
    /// The carrier's phase, in radians.
    pub phase: Trend,
    /// The natural logarithm of the amplitude that one grid unit has in the frame.
    pub level: Trend,
}

impl RowLock {
    /// The factors e^(−level − j phase) that bring the symbols at these times to grid units.
    ///
    /// The level's slope is small, and is taken to first order.
    #[inline(always)]
    pub fn corrections<S: Simd>(&self, simd: S, times_intervals: f32x16<S>) -> Lanes<S> {
        let elapsed = times_intervals - self.time_intervals;
        let gain = (-self.level.value).exp();
        let phasors = Lanes::phasors(simd, elapsed.mul_add(-self.phase.slope, -self.phase.value));
        phasors.scale(elapsed.mul_add(-gain * self.level.slope, gain))
    }
}
