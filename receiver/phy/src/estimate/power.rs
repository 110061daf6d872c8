//! The power that a ranging burst loses in the matched filter when its carrier is far off.
//!
//! With the raised-cosine spectrum R and a carrier error Δ, the burst's pulse and the filter together have the response
//! G(f) = √(R(f) R(f + Δ)). Sampling once a symbol folds that to G(f) + G(f − 1). The fraction of the power that passes is
//! the mean of its square, weighted by the spectrum of the symbols on which the gain was measured.

use std::f32::consts::TAU;
use std::ops::Range;

use super::measurement::Measurement;
use crate::params::{raised_cosine, training_symbols};
use crate::{BurstSpec, Complex32};

/// The carrier errors, as fractions of the symbol rate, that cost a burst enough power to correct for.
const CORRECTED_ERRORS: Range<f32> = 0.03..0.5;
/// The fewest frequencies over which the mean is taken.
const MIN_FREQUENCIES: usize = 32;
/// The power is corrected by at most 10 dB.
const MIN_FRACTION: f32 = 0.1;

/// The fraction of a burst's power that passed its band's filter.
#[inline]
pub(super) fn passed_fraction(spec: &BurstSpec, measurement: &Measurement, symbol_rate_hz: f32, roll_off: f64) -> f32 {
    if !spec.is_ranging() || !CORRECTED_ERRORS.contains(&(measurement.omega / TAU).abs()) {
        return 1.0;
    }
    let omega = if measurement.mirrored == 0 { measurement.omega } else { -measurement.omega };
    let carrier_error = f64::from(omega / TAU);
    let response = |f: f64| (raised_cosine(f, roll_off) * raised_cosine(f + carrier_error, roll_off)).sqrt();

    // The data's spectrum is flat, and the preamble's is worked out.
    let preamble = &spec.format.preamble;
    let data_symbols = training_symbols(spec, symbol_rate_hz).saturating_sub(preamble.len());
    let data_density = data_symbols as f32 * spec.format.constellation.mean_energy();
    let frequencies = preamble.len().max(MIN_FREQUENCIES);
    let mut passed_power = 0.0;
    let mut sent_power = 0.0;
    for index in 0..frequencies {
        let frequency = index as f64 / frequencies as f64;
        let phasor = Complex32::cis(TAU * frequency as f32);
        // The preamble's DFT at this frequency, by Horner's rule.
        let preamble_density = preamble.iter().fold(Complex32::ZERO, |sum, symbol| sum * phasor + symbol).norm_sqr();
        let density = data_density + preamble_density;
        passed_power += density * (response(frequency) + response(frequency - 1.0)).powi(2) as f32;
        sent_power += density;
    }
    (passed_power / sent_power).max(MIN_FRACTION)
}
