//! The master clock's rate, and the sample rates that a source may have.

use std::ops::RangeInclusive;

/// The rate of the clock that timestamps count.
pub(crate) const MASTER_CLOCK_HZ: f64 = headwater_standards::MASTER_CLOCK_HZ as f64;

pub const SAMPLE_RATES_HZ: RangeInclusive<f64> = 1e3..=2e9;
