//! A line's SNR, its margin, and the bit rate that it could carry.

use std::sync::LazyLock;

use super::constellation::Constellation;
use super::plan::Plan;

/// The best bit rate is the highest that keeps this margin.
const TARGET_MARGIN_DB: f32 = 6.0;
/// The floor of the MSE, which keeps the SNR finite.
const MIN_MSE: f32 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Margin {
    /// How far the SNR is above that which gives a bit error rate of 1e-7.
    pub snr_margin_db: f32,
    /// The highest bit rate at the line's symbol rate that keeps a margin of 6 dB, or 0 if none does.
    pub best_bit_rate: u32,
}

impl Margin {
    pub(super) fn new(plan: &Plan, snr_db: f32) -> Self {
        static REQUIRED_SNR_DB: LazyLock<[f32; Constellation::ALL.len()]> =
            LazyLock::new(|| Constellation::ALL.map(Constellation::required_snr_db));
        let margin_db = |constellation: Constellation| snr_db - REQUIRED_SNR_DB[constellation as usize];
        let is_usable = |&candidate: &Constellation| plan.allows(candidate) && margin_db(candidate) >= TARGET_MARGIN_DB;
        let fastest = Constellation::ALL.into_iter().rfind(is_usable);
        Self {
            snr_margin_db: margin_db(plan.constellation),
            best_bit_rate: fastest.map_or(0, |fastest| fastest.bit_rate(plan.symbol_rate)),
        }
    }
}

/// The SNR of a precoded constellation whose equalized symbols have this MSE, in grid units.
pub(super) fn snr_db(constellation: Constellation, mse: f32) -> f32 {
    10.0 * (constellation.precoded_energy() / mse.max(MIN_MSE)).log10()
}
