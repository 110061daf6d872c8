//! The bands that are open in the backend. Logical channels share them, and one that no channel needs is closed.
//!
//! A band's *history* is the length of past signal that its ring holds.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use headwater_phy::{BandId, BandSpec, Batch, MAX_BANDS};
use headwater_standards::{IllegalValue, Tuning};

use crate::channel::BandNeed;
use crate::config::PortConfig;

/// A bound on how long after its end a job becomes ready: the delay of the backend's filters.
const FILTER_DELAY_SYMBOLS: f64 = 2048.0;
/// The history that all bands together may keep. A symbol of history takes 15 to 45 bytes.
const MAX_HISTORY_SYMBOLS: f64 = 12e6;
/// If `hold_s` or `batch_s` is long, the limit on history is raised so that a plant of this total symbol rate still
/// fits.
const WIDEST_PLANT_SYMBOL_RATE_HZ: f64 = 16.0 * 5.12e6;
/// The longest burst of that plant.
const WIDEST_PLANT_BURST_S: f64 = 0.03;

#[derive(Clone, Copy, Debug)]
pub(crate) struct OpenBand {
    pub id: BandId,
    pub spec: BandSpec,
    /// The first feed sample that it filtered.
    pub first_sample: i64,
    /// Set during [`Bands::update`], and false between updates.
    is_needed: bool,
}

#[derive(Debug)]
pub(crate) struct Bands {
    config: PortConfig,
    /// A key's `longest_symbols` is the longest job that its band has history for.
    open: BTreeMap<Tuning, OpenBand>,
    free_ids: Vec<BandId>,
}

/// The keys of the bands that can serve a tuning: the same frequency, rate and pulse, and as much history or more.
fn serving_keys(tuning: Tuning) -> RangeInclusive<Tuning> {
    tuning..=Tuning { longest_symbols: u32::MAX, ..tuning }
}

impl Bands {
    pub fn new(config: PortConfig) -> Self {
        Self { config, open: BTreeMap::new(), free_ids: Vec::new() }
    }

    /// The tuning's key in `open`. Every band has at least `hold_s` of history, so `longest_symbols` is raised to that.
    fn key(&self, tuning: Tuning) -> Tuning {
        let held_symbols = (self.config.hold_s * f64::from(tuning.symbol_rate_hz)) as u32;
        Tuning { longest_symbols: tuning.longest_symbols.max(held_symbols), ..tuning }
    }

    pub fn spec(&self, tuning: Tuning) -> BandSpec {
        let symbol_rate_hz = f64::from(tuning.symbol_rate_hz);
        let history_symbols = f64::from(self.key(tuning).longest_symbols) + FILTER_DELAY_SYMBOLS;
        BandSpec {
            offset_hz: f64::from(tuning.frequency_hz) - self.config.centre_hz,
            symbol_rate_hz,
            roll_off: f64::from(tuning.roll_off_percent) / 100.0,
            history_s: history_symbols / symbol_rate_hz + self.config.batch_s,
        }
    }

    /// Whether the port has the memory for all these bands at once.
    pub fn check_capacity(&self, tunings: impl Iterator<Item = Tuning>) -> Result<(), IllegalValue> {
        let PortConfig { hold_s, batch_s, .. } = self.config;
        let keys = BTreeSet::from_iter(tunings.map(|tuning| self.key(tuning)));
        let specs = keys.into_iter().map(|key| self.spec(key));
        let symbols: f64 = specs.map(|spec| (spec.history_s + batch_s) * spec.symbol_rate_hz).sum();
        let widest_plant_symbols = WIDEST_PLANT_SYMBOL_RATE_HZ * (WIDEST_PLANT_BURST_S + hold_s + 2.0 * batch_s);
        let limit = MAX_HISTORY_SYMBOLS.max(widest_plant_symbols);
        let field = "the history that the port's bands need, in symbols,";
        if symbols <= limit {
            Ok(())
        } else {
            Err(IllegalValue::new(field, symbols.ceil(), format!("at most {limit:.0}")))
        }
    }

    /// An open band that can serve the tuning.
    pub fn find(&self, tuning: Tuning) -> Option<&OpenBand> {
        self.open.range(serving_keys(tuning)).next().map(|(_, band)| band)
    }

    /// Lists in `batch` the bands to open, and those to close because no channel needs them.
    ///
    /// A need that has ended by `now_count` keeps its band open, but opens none. A band that would exceed the limits
    /// is not opened, and its bursts are reported as `no_samples`.
    pub fn update(&mut self, needs: impl Iterator<Item = BandNeed>, now_count: i64, batch: &mut Batch) {
        for BandNeed { tuning, end_count } in needs {
            if let Some((_, band)) = self.open.range_mut(serving_keys(tuning)).next() {
                band.is_needed = true;
            } else if end_count > now_count && self.can_open(tuning) {
                let id = self.free_ids.pop().unwrap_or(BandId(self.open.len() as u16));
                let spec = self.spec(tuning);
                self.open
                    .insert(self.key(tuning), OpenBand { id, spec, first_sample: batch.first_sample, is_needed: true });
                batch.open.push((id, spec));
            }
        }
        self.open.retain(|_, band| {
            let is_kept = band.is_needed;
            band.is_needed = false;
            if !is_kept {
                batch.close.push(band.id);
                self.free_ids.push(band.id);
            }
            is_kept
        });
    }

    fn can_open(&self, tuning: Tuning) -> bool {
        self.open.len() < MAX_BANDS && self.check_capacity(self.open.keys().copied().chain([tuning])).is_ok()
    }

    /// The longest history of any open band.
    pub fn history_s(&self) -> f64 {
        self.open.values().map(|band| band.spec.history_s).fold(0.0, f64::max)
    }
}
