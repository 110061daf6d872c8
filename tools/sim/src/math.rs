//! Conversions from decibels and from phase.

use headwater_phy::Complex32;

/// The amplitude ratio 10^(level_db / 20).
pub(crate) fn amplitude(level_db: f64) -> f64 {
    10f64.powf(level_db / 20.0)
}

/// exp(j·2π·turns). Whole turns are removed first, so a large phase keeps its precision in `f32`.
pub(crate) fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((std::f64::consts::TAU * (turns - turns.floor())) as f32)
}
