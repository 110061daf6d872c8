//! The modulation error ratio, corrected for wrong decisions.
//!
//! A slicer measures the distance to the nearest point, not to the one that was sent, so at a low SNR it understates the
//! error. For Gaussian noise the true variance follows from the one that the slicer measured.

use std::f32::consts::PI;

use super::measurement::{Measurement, decibels};
use crate::BurstSpec;

/// No MER is reported above 70 dB.
const MIN_ERROR_RATIO: f32 = 1e-7;
/// Below this variance on one axis, wrong decisions are too rare to matter.
const NEGLIGIBLE_VARIANCE: f32 = 0.06;
/// From this variance on, the slicer's error hardly grows with the noise, and tells nothing.
const SATURATED_VARIANCE: f32 = 0.42;
const ITERATIONS: usize = 12;

#[inline]
pub(super) fn mer_db(spec: &BurstSpec, measurement: &Measurement) -> f32 {
    let energy = spec.format.constellation.mean_energy();
    decibels(energy / true_mse(spec, measurement).max(MIN_ERROR_RATIO * energy))
}

/// The MER without the equalizer, ρ² / (1 − ρ²), from the squared correlation ρ² of its input with the decisions.
pub(super) fn unequalized_mer_db(squared_correlation: f32) -> f32 {
    decibels(squared_correlation / (1.0 - squared_correlation).max(MIN_ERROR_RATIO))
}

/// The mean squared distance from the symbols that were sent, over the preamble and the data.
#[inline]
fn true_mse(spec: &BurstSpec, measurement: &Measurement) -> f32 {
    let constellation = &spec.format.constellation;
    // A checkerboard's decision regions are squares of twice the area, rotated by 45°.
    let relative_area = if constellation.checkerboard().is_some() { 2.0 } else { 1.0 };
    let inner_fraction = 1.0 - 1.0 / constellation.side() as f32;
    let seen_variance = measurement.clipped_mse / (2.0 * relative_area);
    let Some(variance) = true_variance(seen_variance, inner_fraction) else {
        // The slicer's error has saturated, so only the known preamble measures the noise.
        return measurement.preamble_error.max(measurement.data_error);
    };
    let data_mse = measurement.data_error + 2.0 * relative_area * (variance - seen_variance);
    let preamble_symbols = if measurement.preamble_error < 0.0 { 0.0 } else { spec.format.preamble.len() as f32 };
    let data_symbols = spec.data_symbols as f32;
    (preamble_symbols * measurement.preamble_error + data_symbols * data_mse)
        / (preamble_symbols + data_symbols).max(1.0)
}

/// The noise variance σ² on one axis at which a slicer sees `seen_variance`, if that can be told.
///
/// `inner_fraction` of the decision regions' sides face another point. Noise x > 1 across such a side is seen as x − 2,
/// which takes 4 (x − 1) off its square. With the normal density φ and its tail Q, that gives
///
/// σ² = seen + 8 × inner × (σ φ(1/σ) − Q(1/σ)),
///
/// which is solved by fixed-point iteration.
#[inline]
fn true_variance(seen_variance: f32, inner_fraction: f32) -> Option<f32> {
    if seen_variance < NEGLIGIBLE_VARIANCE {
        return Some(seen_variance);
    }
    let mut variance = seen_variance;
    for _ in 0..ITERATIONS {
        let sigma = variance.sqrt();
        let density = (-0.5 / variance).exp() / (2.0 * PI).sqrt();
        // Börjesson and Sundberg's approximation of Q, within 0.3%.
        let tail = density / (0.661 / sigma + 0.339 * (1.0 / variance + 5.51).sqrt());
        variance = seen_variance + 8.0 * inner_fraction * (sigma * density - tail);
    }
    (variance < SATURATED_VARIANCE).then_some(variance)
}
