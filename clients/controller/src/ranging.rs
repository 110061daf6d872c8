//! From the receiver's measurements of a ranging burst to the corrections for its modem (8.3.6).

use headwater_client::v1;

use crate::channel::Channel;

/// A modem is ranged when it is this close. The limits are well inside the standard's, as measurements are noisy.
const TDMA_TIMING_SYMBOLS: f64 = 0.1;
const SCDMA_TIMING_CHIPS: f64 = 0.004;
const POWER_DB: f32 = 0.4;
const FREQUENCY_HZ: f32 = 20.0;
/// The distortion that the pre-equalizer leaves must be this far below the noise. It then costs 0.5 dB of MER.
const DISTORTION_MARGIN_DB: f32 = 9.0;

/// What a modem is to add to its present settings.
#[derive(Debug)]
pub struct Correction<'a> {
    pub earlier_ns: f64,
    pub power_db: f32,
    pub frequency_hz: f32,
    /// The taps that the modem convolves with its own (6.2.15).
    pub equalizer: &'a v1::Ranging,
    mer_db: f32,
}

impl<'a> Correction<'a> {
    /// `None` if the report lacks a measurement.
    pub fn new(report: &'a v1::Report, target_dbfs: f32) -> Option<Self> {
        Some(Self {
            earlier_ns: report.timing_error_ns?,
            power_db: target_dbfs - report.power_dbfs?,
            frequency_hz: -report.frequency_error_hz?,
            equalizer: report.ranging.as_ref()?,
            mer_db: report.mer_db?,
        })
    }

    /// Whether the modem is good as it is.
    pub fn is_negligible(&self, channel: &Channel) -> bool {
        let symbols = self.earlier_ns * 1e-9 * f64::from(channel.symbol_rate_hz);
        symbols.abs() <= if channel.scdma { SCDMA_TIMING_CHIPS } else { TDMA_TIMING_SYMBOLS }
            && self.power_db.abs() <= POWER_DB
            && self.frequency_hz.abs() <= FREQUENCY_HZ
            && self.equalizer.main_tap_ratio_db >= self.mer_db + DISTORTION_MARGIN_DB
    }
}
