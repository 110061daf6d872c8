//! The polyphase filter that reads a band between its samples.

use std::f64::consts::PI;
use std::sync::LazyLock;

use num_complex::Complex64;

use super::band::MIN_SAMPLES_PER_SYMBOL;
use super::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};
use crate::solve::System;

/// Row p, applied to eight samples, gives the signal p / 256 of a sample after the fourth.
///
/// The taps are the least-squares ones for a raised-cosine spectrum at the least oversampling.
pub fn interpolator_taps() -> &'static [[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES] {
    static TAPS: LazyLock<[[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES]> = LazyLock::new(|| {
        std::array::from_fn(|phase| {
            let target = 3.0 + phase as f64 / INTERPOLATOR_PHASES as f64;
            let entry = |lag: f64| Complex64::from(autocorrelation(lag / MIN_SAMPLES_PER_SYMBOL));
            let matrix = std::array::from_fn(|i| std::array::from_fn(|j| entry(i as f64 - j as f64)));
            let mut system = System { matrix, right: std::array::from_fn(|i| entry(i as f64 - target)) };
            system.eliminate(INTERPOLATOR_TAPS);
            system.solution(INTERPOLATOR_TAPS).map(|tap| tap.re as f32)
        })
    });
    &TAPS
}

/// The raised-cosine pulse with a roll-off of 0.3.
fn autocorrelation(symbols: f64) -> f64 {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    sinc(symbols) * PI / 4.0 * (sinc(0.3 * symbols + 0.5) + sinc(0.3 * symbols - 0.5))
}
