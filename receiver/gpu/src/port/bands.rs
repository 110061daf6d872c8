//! A port's open bands, and the memory that each keeps on the device.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use headwater_phy::estimate::BandEstimator;
use headwater_phy::params::BandParams;
use headwater_phy::params::tuning::ALL_TAPS;
use headwater_phy::{BandId, FeedSpec};
use headwater_shaders::limits::PACKED_SPECTRUM_GAIN;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::tables::{TableCache, TableEntry};
use crate::driver::{Buffer, Command};
use crate::handoff::{DeviceBand, RingGrowth};
use crate::layout::{SpectrumFormat, WgslRing};
use crate::memory::{DeviceMemory, OutOfMemory};

/// A job may go on in later ticks until the feed is this far past its first sample. The rings hold at least as much.
pub const MAX_LAG_S: f64 = 0.02;
/// Memory for senders' taps is leased in pages, each for this many senders.
const SENDERS_PER_PAGE: usize = 64;

/// What the port's thread keeps of a band while it is open.
pub struct OpenBand {
    pub on_device: Arc<DeviceBand>,
    pub params: BandParams,
    /// What the batch that is being prepared adds to the ring.
    pub ring_growth: RingGrowth,
    /// Signal time since its last group of jobs.
    pub since_last_group_s: f32,
    pub next_group_number: u32,
    /// By sender ID, where in `work` that sender's taps are stored.
    sender_taps_at: FxHashMap<u16, u32>,
    /// The entries of the newest page of taps that no sender has yet.
    unused_taps: Range<u32>,
}

pub type OpenBands = BTreeMap<BandId, OpenBand>;

impl OpenBand {
    /// Leases the band's memory, and adds the commands that clear it.
    pub fn new(
        id: BandId,
        params: BandParams,
        feed: &FeedSpec,
        memory: &DeviceMemory,
        tables: &mut TableCache,
        commands: &mut Vec<Command>,
    ) -> Result<Self, OutOfMemory> {
        let samples_for_lag = BandParams::ring_samples_to_hold(MAX_LAG_S, feed, params.blocking, params.inverse_size);
        let ring_samples = params.ring_samples.max(samples_for_lag as usize).next_power_of_two();
        let ring_lease = memory.lease_ring(ring_samples as u64)?;
        let state_lease = memory.lease(Buffer::BandStates, 1)?;
        let response_lease = tables.add(memory, matched_filter_entries(&params, feed))?;
        commands.extend([ring_lease.clear(), state_lease.clear()]);

        let ring = WgslRing {
            bank: if let Buffer::RingBank(bank) = ring_lease.buffer() { bank.into() } else { 0 },
            at: ring_lease.start,
            mask: ring_samples as u32 - 1,
            samples_per_symbol: params.samples_per_symbol as f32,
        };
        let on_device = DeviceBand {
            id,
            spec: params.spec,
            ring,
            state_at: state_lease.start,
            response_at: response_lease.start,
            estimator: Mutex::new(BandEstimator::new(&params.spec)),
            ingress_lister: Mutex::default(),
            leases: Mutex::new(vec![ring_lease, state_lease, response_lease]),
        };
        Ok(Self {
            on_device: Arc::new(on_device),
            params,
            ring_growth: RingGrowth::default(),
            since_last_group_s: 0.0,
            next_group_number: 0,
            sender_taps_at: FxHashMap::default(),
            unused_taps: 0..0,
        })
    }

    /// Where in `work` a sender's taps are stored. A new sender gets zeros, which stand for flat taps.
    pub fn sender_taps_at(
        &mut self,
        sender_id: u16,
        memory: &DeviceMemory,
        commands: &mut Vec<Command>,
    ) -> Result<u32, OutOfMemory> {
        if let Some(&taps_at) = self.sender_taps_at.get(&sender_id) {
            return Ok(taps_at);
        }
        if self.unused_taps.is_empty() {
            let entries = (SENDERS_PER_PAGE * ALL_TAPS) as u32;
            let page = memory.lease(Buffer::Work, entries.into())?;
            self.unused_taps = page.start..page.start + entries;
            commands.push(page.clear());
            self.on_device.leases.lock().push(page);
        }
        let taps_at = self.unused_taps.start;
        self.unused_taps.start += ALL_TAPS as u32;
        self.sender_taps_at.insert(sender_id, taps_at);
        Ok(taps_at)
    }

    /// The command that makes a sender's stored taps flat, if it has any.
    pub fn clear_sender_taps(&self, sender_id: u16) -> Option<Command> {
        let taps_at = u64::from(*self.sender_taps_at.get(&sender_id)?);
        let range = Buffer::Work.byte_of(taps_at)..Buffer::Work.byte_of(taps_at + ALL_TAPS as u64);
        Some(Command::Clear { buffer: Buffer::Work, range })
    }
}

/// The matched filter as `extract.wgsl` reads it: from the lowest frequency up, and undoing the gain of packed spectra.
fn matched_filter_entries(params: &BandParams, feed: &FeedSpec) -> Vec<TableEntry> {
    let spectrum_gain = match SpectrumFormat::of(feed, params.blocking) {
        SpectrumFormat::PackedHalfFloats => PACKED_SPECTRUM_GAIN as f32,
        SpectrumFormat::Floats => 1.0,
    };
    let (positive_bins, negative_bins) = params.response.split_at(params.inverse_size / 2);
    negative_bins.iter().chain(positive_bins).map(|gain| [(gain / spectrum_gain).to_bits(), 0]).collect()
}

#[cfg(test)]
mod tests {
    use headwater_phy::{BandSpec, Encoding, SampleFormat};
    use headwater_shaders::Variant;

    use super::*;
    use crate::driver::Limits;

    const MAX_PORTS: usize = 64;
    const BANDS_PER_PORT: usize = 12;

    #[derive(Debug, PartialEq)]
    struct Capacity {
        ports: usize,
        memory_mib: u64,
    }

    /// Opens the bands of ports whose channels all have 5.12 Msym/s, for as many ports as fit.
    fn open_full_ports(buffer_bytes: u64, ring_banks: usize) -> Capacity {
        let format = SampleFormat { encoding: Encoding::I16, complex: true };
        let feed = FeedSpec { sample_rate_hz: 102.4e6, format, max_batch_samples: 102_400 };
        let spec = BandSpec { offset_hz: 0.0, symbol_rate_hz: 5.12e6, roll_off: 0.25, history_s: 0.022 };
        let params = BandParams::new(&feed, &spec).unwrap();
        let variant = Variant { subgroups: false, ring_banks };
        let memory = DeviceMemory::new(Limits { buffer_bytes, variant, writes_to_host: false });
        let open = |_| {
            OpenBand::new(BandId(0), params.clone(), &feed, &memory, &mut TableCache::default(), &mut Vec::new()).ok()
        };
        let bands = Vec::from_iter((0..MAX_PORTS * BANDS_PER_PORT).map_while(open));
        let memory_bytes: u64 = memory.buffer_sizes().iter().map(|(_, bytes)| bytes).sum();
        Capacity { ports: bands.len() / BANDS_PER_PORT, memory_mib: memory_bytes >> 20 }
    }

    #[test]
    fn sixty_four_full_ports_fit_the_limits_of_a_card_and_not_the_default_ones() {
        assert_eq!(open_full_ports(1 << 30, 8), Capacity { ports: 64, memory_mib: 1549 });
        assert_eq!(open_full_ports(128 << 20, 1).ports, 5);
    }
}
