//! A port's open bands, and their lasting memory on the device.

use std::collections::BTreeMap;
use std::sync::Arc;

use headwater_phy::estimate::BandEstimator;
use headwater_phy::params::BandParams;
use headwater_phy::params::tuning::ALL_TAPS;
use headwater_phy::{BandId, BandSpec, FeedSpec};
use headwater_shaders::limits::PACKED_SPECTRUM_GAIN;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::channelizer::words_per_bin;
use crate::driver::{Buffer, Command};
use crate::layout::Ring;
use crate::memory::{Lease, Memory, NoRoom};
use crate::tables::Tables;

/// A job may go on in later ticks until the feed is this far past its first sample. The rings hold at least as much.
pub const MAX_LAG_S: f64 = 0.02;
/// Senders' taps are given room this many at a time.
const PAGE_SENDERS: usize = 64;

/// A band on the device. It stays there until it is closed and its last job has come back.
pub struct Band {
    pub id: BandId,
    pub spec: BandSpec,
    pub ring: Ring,
    /// Its entry of `band_states`.
    pub index: u32,
    pub response_at: u32,
    pub estimator: Mutex<BandEstimator>,
    leases: Mutex<Vec<Lease>>,
}

/// What the port's thread keeps of a band while it is open.
pub struct OpenBand {
    pub band: Arc<Band>,
    pub params: BandParams,
    pub ring_end: u32,
    /// Ring samples that the batch in hand adds.
    pub fresh: u32,
    /// Signal time since its last group of jobs.
    pub unobserved_s: f32,
    pub groups_made: u32,
    /// By memory slot.
    sender_taps_at: FxHashMap<u16, u32>,
    unused_page: std::ops::Range<u32>,
}

pub type Bands = BTreeMap<BandId, OpenBand>;

impl OpenBand {
    pub fn new(
        id: BandId,
        params: BandParams,
        feed: &FeedSpec,
        memory: &Memory,
        tables: &mut Tables,
        commands: &mut Vec<Command>,
    ) -> Result<Self, NoRoom> {
        let for_lag = BandParams::ring_samples_to_hold(MAX_LAG_S, feed, params.blocking, params.inverse_size);
        let ring_samples = params.ring_samples.max(for_lag as usize).next_power_of_two();
        let samples = memory.lease_ring(ring_samples as u64)?;
        let state = memory.lease(Buffer::BandStates, 1)?;
        let (positive, negative) = params.response.split_at(params.inverse_size / 2);
        let spectrum_gain = if words_per_bin(feed, params.blocking) == 1 { PACKED_SPECTRUM_GAIN as f32 } else { 1.0 };
        let response = negative.iter().chain(positive).map(|gain| [(gain / spectrum_gain).to_bits(), 0]);
        let response = tables.add(memory, response.collect())?;
        commands.extend([samples.clear(), state.clear()]);
        let bank = if let Buffer::RingBank(bank) = samples.buffer() { bank.into() } else { 0 };
        let samples_per_symbol = params.samples_per_symbol as f32;
        let band = Band {
            id,
            spec: params.spec,
            ring: Ring { bank, at: samples.at, mask: ring_samples as u32 - 1, samples_per_symbol },
            index: state.at,
            response_at: response.at,
            estimator: Mutex::new(BandEstimator::new(&params.spec)),
            leases: Mutex::new(vec![samples, state, response]),
        };
        Ok(Self {
            band: Arc::new(band),
            params,
            ring_end: 0,
            fresh: 0,
            unobserved_s: 0.0,
            groups_made: 0,
            sender_taps_at: FxHashMap::default(),
            unused_page: 0..0,
        })
    }

    /// Where in `work` a sender's taps are remembered.
    pub fn sender_taps_at(&mut self, slot: u16, memory: &Memory, commands: &mut Vec<Command>) -> Result<u32, NoRoom> {
        if let Some(&at) = self.sender_taps_at.get(&slot) {
            return Ok(at);
        }
        if self.unused_page.is_empty() {
            let entries = (PAGE_SENDERS * ALL_TAPS) as u32;
            let page = memory.lease(Buffer::Work, entries.into())?;
            self.unused_page = page.at..page.at + entries;
            commands.push(page.clear());
            self.band.leases.lock().push(page);
        }
        let at = self.unused_page.start;
        self.unused_page.start += ALL_TAPS as u32;
        self.sender_taps_at.insert(slot, at);
        Ok(at)
    }
}

#[cfg(test)]
mod tests {
    use headwater_phy::{Encoding, SampleFormat};
    use headwater_shaders::Variant;

    use super::*;
    use crate::driver::Limits;

    /// The bands of twelve channels of 5.12 Msym/s, for as many ports as there is room for, up to 64.
    fn full_ports(limits: Limits) -> (usize, u64) {
        let format = SampleFormat { encoding: Encoding::I16, complex: true };
        let feed = FeedSpec { sample_rate_hz: 102.4e6, format, max_batch_samples: 102_400 };
        let spec = BandSpec { offset_hz: 0.0, symbol_rate_hz: 5.12e6, roll_off: 0.25, history_s: 0.022 };
        let params = BandParams::new(&feed, &spec).unwrap();
        let memory = Memory::new(limits);
        let open =
            |_| OpenBand::new(BandId(0), params.clone(), &feed, &memory, &mut Tables::default(), &mut Vec::new()).ok();
        let bands = Vec::from_iter((0..64 * 12).map_while(open));
        (bands.len() / 12, memory.sizes().iter().map(|(_, bytes)| bytes).sum::<u64>() >> 20)
    }

    #[test]
    fn sixty_four_full_ports_fit_the_limits_of_a_card_and_not_the_default_ones() {
        let limits = |buffer_bytes, ring_banks| Limits {
            buffer_bytes,
            variant: Variant { subgroups: false, ring_banks },
            writes_to_host: false,
        };
        assert_eq!(full_ports(limits(1 << 30, 8)), (64, 1548));
        assert_eq!(full_ports(limits(128 << 20, 1)).0, 5);
    }
}
