//! The prediction-error filter A(z) = 1 + Σ a[k] z^(−k), which whitens a band's ingress: it has a notch at each carrier.

use headwater_phy::Complex32;
use headwater_phy::params::tuning::PREDICTOR_TAPS;

/// Symbols between the taps of the sparse predictor, and the number of those.
pub const SPARSE_SPACING: usize = 8;
pub const SPARSE_TAPS: usize = PREDICTOR_TAPS / SPARSE_SPACING;

/// Two prediction-error filters for the same ingress, each without its leading 1.
pub struct PredictionErrorFilter {
    pub taps: [Complex32; PREDICTOR_TAPS],
    /// It reads no nearer than [`SPARSE_SPACING`] symbols back, so it predicts so many at once.
    pub sparse_taps: [Complex32; SPARSE_TAPS],
}
