//! A line's settings, and the band that they give it (5.3).

use std::ops::RangeInclusive;

use headwater_phy::stream::{FEEDBACK_TAPS, Passband};
use headwater_phy::{BackendError, Complex32, FeedSpec};

use super::constellation::Constellation;
use crate::{IllegalValue, Tuning};

/// The roll-off of the root-raised-cosine pulse. Provisional: it is what the widths of Tables 7 and 8 suggest.
pub const ROLL_OFF: f64 = 0.2;
/// Every line alerts at this rate (5.6.4).
pub const ALERT_SYMBOL_RATE_HZ: u32 = 136_000;

const UPSTREAM_RATES_HZ: [u32; 4] = [17_000, 34_000, 68_000, 136_000];
const DOWNSTREAM_RATES_HZ: [u32; 4] = [136_000, 340_000, 680_000, 952_000];
/// From this downstream rate up, the upstream must be 136 kBd and a square constellation (Tables 2 and 3).
const FAST_DOWNSTREAM_RATE_HZ: u32 = 680_000;
/// The 136 kBd band that goes with each of [`DOWNSTREAM_RATES_HZ`], for a start frequency of 25 kHz.
const TABLE_7_BANDS_KHZ: [RangeInclusive<u32>; 4] = [22..=185, 19..=185, 14..=193, 16..=177];
/// The same for a start frequency of 35 kHz.
const TABLE_8_BANDS_KHZ: [RangeInclusive<u32>; 4] = [32..=193, 21..=207, 17..=202, 21..=200];
const BAND_OF_68_KBD_KHZ: RangeInclusive<u32> = 23..=106;
const MAX_TAP_MAGNITUDE: f32 = 64.0;

/// A line's settings. The fields are named as in a TOML plan, and the symbol rates are in baud.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The line's number in the feed, counted from 1.
    pub id: u8,
    pub symbol_rate: u32,
    pub constellation: Constellation,
    pub start_frequency_hz: u32,
    pub downstream_symbol_rate: u32,
    /// The Tomlinson precoder's taps at the far end. `None` if it uses those that this start-up's training finds.
    pub precoder: Option<Vec<Complex32>>,
}

impl Plan {
    /// A line in the default band.
    pub fn new(id: u8, symbol_rate: u32, constellation: Constellation) -> Self {
        Self {
            id,
            symbol_rate,
            constellation,
            start_frequency_hz: 25_000,
            downstream_symbol_rate: 340_000,
            precoder: None,
        }
    }

    pub fn validate(&self) -> Result<(), IllegalValue> {
        let &Self { symbol_rate, start_frequency_hz, downstream_symbol_rate, constellation, .. } = self;
        IllegalValue::within("id", self.id, 1..=255)?;
        let is_legal = UPSTREAM_RATES_HZ.contains(&symbol_rate);
        IllegalValue::require(is_legal, "symbol_rate", symbol_rate, "17000, 34000, 68000 or 136000")?;
        let is_legal = [25_000, 35_000].contains(&start_frequency_hz);
        IllegalValue::require(is_legal, "start_frequency_hz", start_frequency_hz, "25000 or 35000")?;
        let is_legal = DOWNSTREAM_RATES_HZ.contains(&downstream_symbol_rate);
        IllegalValue::require(
            is_legal,
            "downstream_symbol_rate",
            downstream_symbol_rate,
            "136000, 340000, 680000 or 952000",
        )?;

        let condition = format!("with a downstream_symbol_rate of {downstream_symbol_rate}");
        let is_legal = !self.has_fast_downstream() || symbol_rate == 136_000;
        IllegalValue::require(is_legal, "symbol_rate", symbol_rate, format_args!("136000 {condition}"))?;
        let limit = format_args!("16, 64, 256 or 256uc {condition}");
        IllegalValue::require(self.allows(constellation), "constellation", constellation, limit)?;

        let taps = self.precoder.as_deref().unwrap_or_default();
        IllegalValue::within("the number of taps in precoder", taps.len(), 0..=FEEDBACK_TAPS)?;
        for magnitude in taps.iter().map(|tap| tap.norm()) {
            IllegalValue::require(
                magnitude <= MAX_TAP_MAGNITUDE,
                "a tap's magnitude in precoder",
                magnitude,
                "at most 64",
            )?;
        }
        Ok(())
    }

    fn has_fast_downstream(&self) -> bool {
        self.downstream_symbol_rate >= FAST_DOWNSTREAM_RATE_HZ
    }

    /// Whether the line's downstream rate allows a constellation upstream.
    pub(super) fn allows(&self, constellation: Constellation) -> bool {
        !(self.has_fast_downstream() && constellation.is_checkerboard())
    }

    /// The centre of the line's band at a symbol rate.
    ///
    /// It is provisional that the bands of 17 and 34 kBd start where that of 68 kBd does.
    pub fn centre_hz(&self, symbol_rate_hz: u32) -> f64 {
        let middle_hz = |band_khz: &RangeInclusive<u32>| 1e3 * f64::from(band_khz.start() + band_khz.end()) / 2.0;
        match symbol_rate_hz {
            136_000 => {
                let table = if self.start_frequency_hz == 35_000 { TABLE_8_BANDS_KHZ } else { TABLE_7_BANDS_KHZ };
                let row = DOWNSTREAM_RATES_HZ.iter().position(|&rate_hz| rate_hz == self.downstream_symbol_rate);
                middle_hz(&table[row.unwrap_or(0)])
            }
            68_000 => middle_hz(&BAND_OF_68_KBD_KHZ),
            _ => {
                let lower_edge_hz = 1e3 * f64::from(*BAND_OF_68_KBD_KHZ.start());
                lower_edge_hz + 0.5 * (1.0 + ROLL_OFF) * f64::from(symbol_rate_hz)
            }
        }
    }

    pub fn tuning(&self) -> Tuning {
        Tuning {
            frequency_hz: self.centre_hz(self.symbol_rate) as u32,
            symbol_rate_hz: self.symbol_rate,
            roll_off_percent: (100.0 * ROLL_OFF) as u8,
            // A line has no bursts.
            longest_symbols: 0,
        }
    }

    /// Checks that a feed holds the line's band, and that of its alert.
    pub fn check_feed(&self, feed: &FeedSpec) -> Result<(), BackendError> {
        for rate_hz in [ALERT_SYMBOL_RATE_HZ, self.symbol_rate] {
            Passband::check(feed, self.centre_hz(rate_hz), rate_hz.into())?;
        }
        Ok(())
    }
}
