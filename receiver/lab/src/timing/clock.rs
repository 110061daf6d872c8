//! The master clock's counts, and how far a modem or a recorder may stray from it.

use headwater_engine::MASTER_CLOCK_HZ;

/// The fraction by which the recorder's oscillator may be off: 50 ppm, and a fifth more.
pub(super) const MAX_RATE_ERROR: f64 = 60e-6;

/// How early or late a ranged TDMA modem may be: 0.25 µs and half a symbol (6.2.19.1).
pub(super) fn tdma_tolerance_s(symbol_rate_hz: u32) -> f64 {
    0.25e-6 + 0.5 / f64::from(symbol_rate_hz)
}

pub(super) fn counts_to_seconds(counts: i64) -> f64 {
    counts as f64 / f64::from(MASTER_CLOCK_HZ)
}

pub(super) fn seconds_to_counts(time_s: f64) -> i64 {
    (time_s * f64::from(MASTER_CLOCK_HZ)).round() as i64
}
