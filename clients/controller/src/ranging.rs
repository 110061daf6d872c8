//! Turns the receiver's measurements of a ranging burst into the corrections for its modem (8.3.6).

use headwater_client::v1;

use crate::channel::UpstreamChannel;

// A modem is ranged when its errors are within these tolerances. They are well inside the standard's, because the
// measurements are noisy.
const TDMA_TIMING_TOLERANCE_SYMBOLS: f64 = 0.1;
const SCDMA_TIMING_TOLERANCE_CHIPS: f64 = 0.004;
const POWER_TOLERANCE_DB: f32 = 0.4;
const FREQUENCY_TOLERANCE_HZ: f32 = 20.0;

/// The distortion that the pre-equalizer leaves must be this far below the noise. It then costs 0.5 dB of MER.
const DISTORTION_MARGIN_DB: f32 = 9.0;

/// What a modem is to add to its present transmit settings.
#[derive(Debug)]
pub struct RangingCorrection<'a> {
    /// How much earlier the modem is to transmit.
    pub advance_ns: f64,
    pub power_db: f32,
    pub frequency_hz: f32,
    /// The taps that the modem convolves with its own (6.2.15).
    pub equalizer: &'a v1::Ranging,
    /// The ranging burst's MER, which gives the noise level that the distortion is compared with.
    mer_db: f32,
}

impl<'a> RangingCorrection<'a> {
    /// Returns `None` if the report lacks a measurement.
    pub fn new(report: &'a v1::Report, target_power_dbfs: f32) -> Option<Self> {
        Some(Self {
            advance_ns: report.timing_error_ns?,
            power_db: target_power_dbfs - report.power_dbfs?,
            frequency_hz: -report.frequency_error_hz?,
            equalizer: report.ranging.as_ref()?,
            mer_db: report.mer_db?,
        })
    }

    /// Whether the modem is within every tolerance without this correction.
    pub fn is_negligible(&self, channel: &UpstreamChannel) -> bool {
        // On S-CDMA the channel's symbol rate is its chip rate, so these are chips.
        let advance_symbols = self.advance_ns * 1e-9 * f64::from(channel.symbol_rate_hz);
        let timing_tolerance =
            if channel.is_scdma { SCDMA_TIMING_TOLERANCE_CHIPS } else { TDMA_TIMING_TOLERANCE_SYMBOLS };
        advance_symbols.abs() <= timing_tolerance
            && self.power_db.abs() <= POWER_TOLERANCE_DB
            && self.frequency_hz.abs() <= FREQUENCY_TOLERANCE_HZ
            && self.equalizer.main_tap_ratio_db >= self.mer_db + DISTORTION_MARGIN_DB
    }
}
