//! The taps of the polyphase interpolator, which reads a band between its samples.
//!
//! Each phase is a Wiener (least-squares) fractional-delay filter. With the signal's autocorrelation r, the taps h for a
//! delay d solve Σⱼ r(i − j) h[j] = r(i − d). The signal is taken to have a raised-cosine spectrum, at the least
//! oversampling that a band has.

use std::f64::consts::PI;
use std::sync::LazyLock;

use num_complex::Complex64;

use super::band::MIN_SAMPLES_PER_SYMBOL;
use super::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};
use crate::solve::System;

const DESIGN_ROLL_OFF: f64 = 0.3;
/// The index of the sample that phase 0 gives back: the last of the first half.
const CENTRE_TAP: usize = INTERPOLATOR_TAPS / 2 - 1;

/// Row p, applied to eight samples, gives the signal p / 256 of a sample after the fourth.
pub fn interpolator_taps() -> &'static [[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES] {
    static TAPS: LazyLock<[[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES]> =
        LazyLock::new(|| std::array::from_fn(design));
    &TAPS
}

fn design(phase: usize) -> [f32; INTERPOLATOR_TAPS] {
    let delay_samples = CENTRE_TAP as f64 + phase as f64 / INTERPOLATOR_PHASES as f64;
    let r =
        |lag_samples: f64| Complex64::from(raised_cosine_pulse(lag_samples / MIN_SAMPLES_PER_SYMBOL, DESIGN_ROLL_OFF));
    let mut system = System {
        matrix: std::array::from_fn(|i| std::array::from_fn(|j| r(i as f64 - j as f64))),
        right_side: std::array::from_fn(|i| r(i as f64 - delay_samples)),
    };
    system.eliminate(INTERPOLATOR_TAPS);
    system.solution(INTERPOLATOR_TAPS).map(|tap| tap.re as f32)
}

/// The raised-cosine pulse, in a form that has no 0 / 0: sinc(t) × (π / 4) × (sinc(βt + ½) + sinc(βt − ½)).
pub(super) fn raised_cosine_pulse(lag_symbols: f64, roll_off: f64) -> f64 {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let scaled_lag = roll_off * lag_symbols;
    sinc(lag_symbols) * PI / 4.0 * (sinc(scaled_lag + 0.5) + sinc(scaled_lag - 0.5))
}
