//! All that makes one modem's bursts differ from ideal ones, except for their timing.

use std::mem::take;

use headwater_phy::Complex32;

use super::oscillator::Sinusoid;
use super::path::{PathFilter, PreEqualizer, SignalPath};

/// A modem's signal as it arrives at the receiver.
#[derive(Clone, Debug, Default)]
pub struct ModemSignal {
    /// The mean power of the data constellation.
    pub power_dbfs: f64,
    pub frequency_error_hz: f64,
    /// The error of the symbol rate. Positive is fast.
    pub symbol_clock_ppm: f64,
    pub spectrum_inverted: bool,
    /// The pulse's roll-off. `None` stands for that of DOCSIS.
    pub roll_off_percent: Option<u8>,
    pub(crate) phase_noise: Vec<Sinusoid>,
    pub(crate) timing_jitter: Option<Sinusoid>,
    pub(super) filter: PathFilter,
}

impl ModemSignal {
    pub fn set_path(&mut self, path: SignalPath) {
        self.filter = PathFilter::new(path, take(&mut self.filter.pre_equalizer));
    }

    /// Filters the modem's bursts with symbol-spaced taps (6.2.15). The tap at index `main_tap` adds no delay.
    pub fn set_pre_equalizer(&mut self, taps: &[Complex32], main_tap: usize) {
        self.filter = PathFilter::new(take(&mut self.filter.path), PreEqualizer { taps: taps.to_vec(), main_tap });
    }
}
