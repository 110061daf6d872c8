//! The prediction-error filter `A(z) = 1 + Σ a[k] z^(−k)`, which whitens a band's ingress: it has a notch at each interferer.
//!
//! `predictor` designs it. `whiten` and `feedback` apply it.

use headwater_phy::Complex32;
use headwater_phy::params::tuning::{PREDICTOR_TAPS, STRONG_POSTCURSOR_ENERGY};

/// Symbols from one tap of the sparse predictor to the next.
pub const SPARSE_SPACING: usize = 8;
pub const SPARSE_TAPS: usize = PREDICTOR_TAPS / SPARSE_SPACING;

/// A prediction-error filter without its leading 1, and a sparse one for the same ingress.
pub struct PredictionErrorFilter {
    /// The taps a, for lags of 1, 2, 3 … symbols.
    pub taps: [Complex32; PREDICTOR_TAPS],
    /// The sparse filter's taps, for lags of 8, 16, 24 and 32 symbols. With no shorter lag it can predict eight symbols
    /// at once, which lets `feedback` make tentative decisions in vectors.
    pub sparse_taps: [Complex32; SPARSE_TAPS],
    /// Σ |a[k]|² is above [`STRONG_POSTCURSOR_ENERGY`], as it is for wide noise or many carriers.
    pub has_strong_postcursor: bool,
}

impl PredictionErrorFilter {
    pub fn new(taps: [Complex32; PREDICTOR_TAPS], sparse_taps: [Complex32; SPARSE_TAPS]) -> Self {
        let energy: f32 = taps.iter().map(Complex32::norm_sqr).sum();
        Self { taps, sparse_taps, has_strong_postcursor: energy > STRONG_POSTCURSOR_ENERGY }
    }
}
