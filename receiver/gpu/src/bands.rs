//! The open bands, and their lasting memory on the device.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::Zeroable;
use headwater_phy::plan::BandPlan;
use headwater_phy::plan::tuning::ALL_TAPS;
use headwater_phy::{BandId, MEMORY_SLOTS};
use range_alloc::RangeAllocator;

use crate::layout::{BAND_STATE_LENGTH, Band, BandReport};
use crate::script::Script;
use crate::tables::Tables;

const TAPS: u32 = ALL_TAPS as u32;
/// Senders' taps are given room this many at a time.
const PAGE_SENDERS: u32 = 64;

pub struct OpenBand {
    pub plan: BandPlan,
    response_at: Option<u32>,
    /// Its ring and state, then its pages of taps.
    held: Vec<Range<u32>>,
    /// By memory slot; 0 until the slot is first used.
    memory_at: Vec<u32>,
    unused_page: Range<u32>,
    pub ring_end: u32,
}

pub struct Bands {
    /// In the order of the device's `bands`.
    pub open: BTreeMap<BandId, OpenBand>,
    allocator: RangeAllocator<u32>,
    /// Entries of `rings` that have ever been in use.
    pub rings_length: u64,
}

impl Bands {
    pub fn new() -> Self {
        // The first entries stay zero, and stand for flat taps.
        Self { open: BTreeMap::new(), allocator: RangeAllocator::new(TAPS..u32::MAX), rings_length: 0 }
    }

    /// If it fails, `rings_length` is beyond what a device allows, and the batch is refused before it runs.
    fn allocate(&mut self, length: u32, script: &mut Script) -> Range<u32> {
        let range = self.allocator.allocate_range(length).unwrap_or(u32::MAX - length..u32::MAX);
        self.rings_length = self.rings_length.max(range.end.into());
        script.clears.push(range.clone());
        range
    }

    pub fn close(&mut self, id: BandId) {
        self.open.remove(&id).into_iter().flat_map(|band| band.held).for_each(|range| self.allocator.free_range(range));
    }

    pub fn open(&mut self, id: BandId, plan: BandPlan, script: &mut Script) {
        self.close(id);
        let held = vec![self.allocate(plan.ring_samples as u32 + BAND_STATE_LENGTH, script)];
        let memory_at = vec![0; MEMORY_SLOTS];
        self.open.insert(id, OpenBand { plan, response_at: None, held, memory_at, unused_page: 0..0, ring_end: 0 });
    }

    /// Where a sender's taps are remembered.
    pub fn memory_at(&mut self, id: BandId, slot: u16, script: &mut Script) -> u32 {
        let slot = usize::from(slot);
        let needs_page =
            self.open.get(&id).is_some_and(|band| band.memory_at[slot] == 0 && band.unused_page.is_empty());
        let page = needs_page.then(|| self.allocate(PAGE_SENDERS * TAPS, script));
        let Some(band) = self.open.get_mut(&id) else { return 0 };
        if let Some(page) = page {
            band.held.push(page.clone());
            band.unused_page = page;
        }
        if band.memory_at[slot] == 0 {
            band.memory_at[slot] = band.unused_page.start;
            band.unused_page.start += TAPS;
        }
        band.memory_at[slot]
    }

    /// Adds every band to the script, with no samples or jobs yet.
    pub fn describe(&mut self, tables: &mut Tables, tables_are_new: bool, script: &mut Script) {
        for band in self.open.values_mut() {
            let plan = &band.plan;
            let kept = band.response_at.filter(|_| !tables_are_new);
            let response_at = kept.unwrap_or_else(|| tables.keep(plan.response.iter().map(|gain| gain.to_bits())));
            band.response_at = Some(response_at);
            let report_at = script.take_output(size_of::<BandReport>() / 4);
            script.bands.push(Band {
                ring_at: band.held[0].start,
                ring_mask: plan.ring_samples as u32 - 1,
                state_at: band.held[0].start + plan.ring_samples as u32,
                response_at,
                inverse_size: plan.inverse_size as u32,
                ring_margin: plan.ring_margin() as u32,
                centre_bin: plan.centre_bin as u32,
                residual_step: (plan.residual_turns * 2f64.powi(32)).round() as i64 as u32,
                ring_end: band.ring_end,
                samples_per_symbol: plan.samples_per_symbol as f32,
                report_at,
                ..Band::zeroed()
            });
        }
    }
}
