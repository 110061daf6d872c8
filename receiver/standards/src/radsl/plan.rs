//! A line's settings, and the band that they give it (5.3).

use headwater_phy::stream::{FEEDBACK_TAPS, Passband};
use headwater_phy::{BackendError, Complex32, FeedSpec};

use super::Constellation;
use crate::{Fault, Tuning};

/// Of the root-raised-cosine pulse. Provisional: it is what the widths of Tables 7 and 8 suggest.
pub const ROLL_OFF: f64 = 0.2;
/// Every line alerts at this rate (5.6.4).
pub const ALERT_SYMBOL_RATE_HZ: u32 = 136_000;

const DOWNSTREAM_RATES_HZ: [u32; 4] = [136_000, 340_000, 680_000, 952_000];
/// The edges in kHz of the 136 kBd band beside each of those, from 25 kHz (Table 7) and from 35 kHz (Table 8).
const EDGES_KHZ: [[(u32, u32); 4]; 2] =
    [[(22, 185), (19, 185), (14, 193), (16, 177)], [(32, 193), (21, 207), (17, 202), (21, 200)]];
const EDGES_AT_68_KBD_KHZ: (u32, u32) = (23, 106);
const LARGEST_TAP: f32 = 64.0;

/// The fields are named as in a TOML plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The line's place in the feed, counted from 1.
    pub id: u8,
    pub symbol_rate: u32,
    pub constellation: Constellation,
    pub start_frequency_hz: u32,
    pub downstream_symbol_rate: u32,
    /// The taps that the far end uses. `None` if they are those that the receiver handed over at this start-up.
    pub precoder: Option<Vec<Complex32>>,
}

impl Plan {
    /// In the default band.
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

    pub fn validate(&self) -> Result<(), Fault> {
        let &Self { symbol_rate: rate, start_frequency_hz: start, downstream_symbol_rate: downstream, .. } = self;
        Fault::within("id", self.id, 1..=255)?;
        let legal = [17_000, 34_000, 68_000, 136_000].contains(&rate);
        Fault::require(legal, "symbol_rate", rate, "17000, 34000, 68000 or 136000")?;
        Fault::require([25_000, 35_000].contains(&start), "start_frequency_hz", start, "25000 or 35000")?;
        let legal = DOWNSTREAM_RATES_HZ.contains(&downstream);
        Fault::require(legal, "downstream_symbol_rate", downstream, "136000, 340000, 680000 or 952000")?;
        let beside = format!("with a downstream_symbol_rate of {downstream}");
        Fault::require(downstream < 680_000 || rate == 136_000, "symbol_rate", rate, format_args!("136000 {beside}"))?;
        let limit = format_args!("16, 64, 256 or 256uc {beside}");
        Fault::require(self.allows(self.constellation), "constellation", self.constellation, limit)?;
        let taps = self.precoder.as_deref().unwrap_or_default();
        Fault::within("the number of taps in precoder", taps.len(), 0..=FEEDBACK_TAPS)?;
        let mut sizes = taps.iter().map(|tap| tap.norm());
        sizes.try_for_each(|size| {
            Fault::require(size <= LARGEST_TAP, "a tap's magnitude in precoder", size, "at most 64")
        })
    }

    /// Tables 2 and 3.
    pub(super) fn allows(&self, constellation: Constellation) -> bool {
        self.downstream_symbol_rate < 680_000 || !constellation.is_checkerboard()
    }

    /// The middle of the line's band at a symbol rate. That the two lowest start where 68 kBd does is provisional.
    pub fn centre_hz(&self, symbol_rate: u32) -> f64 {
        let row = DOWNSTREAM_RATES_HZ.iter().position(|&rate| rate == self.downstream_symbol_rate).unwrap_or(0);
        let middle = |(start, stop): (u32, u32)| 500.0 * f64::from(start + stop);
        match symbol_rate {
            136_000 => middle(EDGES_KHZ[usize::from(self.start_frequency_hz == 35_000)][row]),
            68_000 => middle(EDGES_AT_68_KBD_KHZ),
            _ => 1e3 * f64::from(EDGES_AT_68_KBD_KHZ.0) + 0.5 * (1.0 + ROLL_OFF) * f64::from(symbol_rate),
        }
    }

    pub fn tuning(&self) -> Tuning {
        let (frequency_hz, roll_off_percent) = (self.centre_hz(self.symbol_rate) as u32, (100.0 * ROLL_OFF) as u8);
        Tuning { frequency_hz, symbol_rate_hz: self.symbol_rate, roll_off_percent, longest_symbols: 0 }
    }

    /// Whether a feed holds the line's band, and that of its alert.
    pub fn check_feed(&self, feed: &FeedSpec) -> Result<(), BackendError> {
        let rates = [ALERT_SYMBOL_RATE_HZ, self.symbol_rate];
        rates.into_iter().try_for_each(|rate| Passband::check(feed, self.centre_hz(rate), rate.into()))
    }
}
