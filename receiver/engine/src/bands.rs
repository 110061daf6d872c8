//! The bands that are open in the backend. Logical channels share them, and one that no channel wants is closed.

use std::collections::{BTreeMap, BTreeSet};

use headwater_phy::{BandId, BandSpec, Batch, MAX_BANDS};
use headwater_standards::{Fault, Tuning};

use crate::PortConfig;

/// A bound on how long after its end a job becomes ready: the delay of the backend's filters.
const FILTER_DELAY_SYMBOLS: f64 = 2048.0;
/// What all bands together may remember. A symbol takes 15 to 45 bytes.
const MAX_HISTORY_SYMBOLS: f64 = 12e6;
/// Whatever the settings ask to hold, there is room for this many symbols a second, with bursts of this length.
const WIDEST_PLANT: (f64, f64) = (16.0 * 5.12e6, 0.03);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    pub id: BandId,
    pub spec: BandSpec,
    /// The first sample that it heard.
    pub opened_at: i64,
    wanted: bool,
}

#[derive(Debug)]
pub(crate) struct Bands {
    config: PortConfig,
    /// A key's `longest_symbols` is what the band was opened for.
    open: BTreeMap<Tuning, Band>,
    free_ids: Vec<BandId>,
}

impl Bands {
    pub fn new(config: PortConfig) -> Self {
        Self { config, open: BTreeMap::new(), free_ids: Vec::new() }
    }

    /// All jobs that fit in the time for which samples are held anyway need the same band.
    fn key(&self, tuning: Tuning) -> Tuning {
        let held_symbols = (self.config.hold_s * f64::from(tuning.symbol_rate_hz)) as u32;
        Tuning { longest_symbols: tuning.longest_symbols.max(held_symbols), ..tuning }
    }

    pub fn spec(&self, tuning: Tuning) -> BandSpec {
        let symbol_rate_hz = f64::from(tuning.symbol_rate_hz);
        let symbols = f64::from(self.key(tuning).longest_symbols) + FILTER_DELAY_SYMBOLS;
        BandSpec {
            offset_hz: f64::from(tuning.frequency_hz) - self.config.centre_hz,
            symbol_rate_hz,
            roll_off: f64::from(tuning.roll_off_percent) / 100.0,
            history_s: symbols / symbol_rate_hz + self.config.batch_s,
        }
    }

    /// Whether the port has the memory for all these bands at once.
    pub fn check_room(&self, tunings: impl Iterator<Item = Tuning>) -> Result<(), Fault> {
        let specs = BTreeSet::from_iter(tunings.map(|tuning| self.key(tuning))).into_iter().map(|key| self.spec(key));
        let PortConfig { hold_s, batch_s, .. } = self.config;
        let symbols: f64 = specs.map(|spec| (spec.history_s + batch_s) * spec.symbol_rate_hz).sum();
        let limit = MAX_HISTORY_SYMBOLS.max(WIDEST_PLANT.0 * (WIDEST_PLANT.1 + hold_s + 2.0 * batch_s));
        let field = "the history that the port's bands need, in symbols,";
        if symbols <= limit { Ok(()) } else { Err(Fault::new(field, symbols.ceil(), format!("at most {limit:.0}"))) }
    }

    /// An open band with enough history.
    pub fn find(&self, tuning: Tuning) -> Option<&Band> {
        self.open.range(tuning..=Tuning { longest_symbols: u32::MAX, ..tuning }).next().map(|(_, band)| band)
    }

    /// Has `batch` open and close bands. Each need comes with the leave to open a band, or only to keep one.
    /// Past the limits a need goes unmet, and its bursts are reported as having no samples.
    pub fn update(&mut self, needs: impl Iterator<Item = (Tuning, bool)>, batch: &mut Batch) {
        for (tuning, may_open) in needs {
            if let Some((_, band)) = self.open.range_mut(tuning..=Tuning { longest_symbols: u32::MAX, ..tuning }).next()
            {
                band.wanted = true;
            } else if may_open
                && self.open.len() < MAX_BANDS
                && self.check_room(self.open.keys().copied().chain([tuning])).is_ok()
            {
                let id = self.free_ids.pop().unwrap_or(BandId(self.open.len() as u16));
                let spec = self.spec(tuning);
                self.open.insert(self.key(tuning), Band { id, spec, opened_at: batch.first_sample, wanted: true });
                batch.open.push((id, spec));
            }
        }
        self.open.retain(|_, band| {
            if !band.wanted {
                batch.close.push(band.id);
                self.free_ids.push(band.id);
            }
            std::mem::take(&mut band.wanted)
        });
    }

    /// The longest that any open band remembers.
    pub fn history_s(&self) -> f64 {
        self.open.values().map(|band| band.spec.history_s).fold(0.0, f64::max)
    }
}
