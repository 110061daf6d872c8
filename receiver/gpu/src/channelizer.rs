//! The feed's ring on the device, and the dispatches that cut the bands from it.

use std::ops::Range;

use headwater_phy::FeedSpec;
use headwater_phy::plan::Blocking;
use headwater_shaders::Stage;

use crate::bands::Bands;
use crate::layout::{Step, TILE_POINTS, encoding_word};
use crate::script::Script;
use crate::tables::Tables;

/// Bins that one round of transforms may fill.
const ROUND_BINS: usize = 1 << 22;
/// A gap is written as at most this many transforms of silence: no block reads further into it.
const GAP_TRANSFORMS: usize = 6;

/// The ring holds the feed as it came, but for long gaps, which are shortened.
pub struct Channelizer {
    feed: FeedSpec,
    /// Bands may use transforms up to this size.
    pub largest_transform: usize,
    /// A power of two.
    capacity_samples: usize,
    /// Samples written so far, and the feed's sample that they end at.
    written: u64,
    end_sample: Option<i64>,
    /// The bytes of a last word that is not yet whole. They are written again with the next batch.
    carry: Vec<u8>,
}

/// Bytes for the ring: whole words, from `at` on, wrapping at its end.
pub struct FeedUpload {
    pub at: usize,
    pub bytes: Vec<u8>,
}

impl Channelizer {
    pub fn new(feed: FeedSpec) -> Self {
        // Enough for 100 ksym/s; slower bands are found only in slow feeds.
        let slowest = Blocking::for_symbol_length(feed.sample_rate_hz / 1e5);
        let largest_transform = slowest.map_or(1 << 20, |blocking| blocking.size.max(1 << 16));
        let capacity_samples = (feed.max_batch_samples + (GAP_TRANSFORMS + 2) * largest_transform).next_power_of_two();
        Self { feed, largest_transform, capacity_samples, written: 0, end_sample: None, carry: Vec::new() }
    }

    pub fn capacity_bytes(&self) -> usize {
        self.capacity_samples * self.feed.format.bytes_per_sample()
    }

    /// Adds the batch's transforms to the script, and returns what to upload for them.
    pub fn take_in(
        &mut self,
        samples: Range<i64>,
        mut bytes: Vec<u8>,
        bands: &mut Bands,
        tables: &mut Tables,
        script: &mut Script,
    ) -> FeedUpload {
        let mut blockings: Vec<Blocking> = bands.open.values().map(|band| band.plan.blocking).collect();
        blockings.sort_unstable();
        blockings.dedup();
        let longest_gap = (GAP_TRANSFORMS * blockings.last().map_or(0, |blocking| blocking.size)) as i64;
        let silence = self.end_sample.map_or(longest_gap, |end| (samples.start - end).min(longest_gap));
        // What to add to a sample's number for its place in the ring, before the gap and after it.
        let after = (self.written as i64 + silence).wrapping_sub(samples.start);
        let before = self.end_sample.map_or(after, |end| (self.written as i64).wrapping_sub(end));
        for blocking in blockings {
            for (blocks, shift) in blocking.due(self.end_sample, &samples).into_iter().zip([before, after]) {
                let round = ROUND_BINS / blocking.size;
                for first in blocks.clone().step_by(round) {
                    self.transform(blocking, first..blocks.end.min(first + round as i64), shift, bands, tables, script);
                }
            }
        }

        let width = self.feed.format.bytes_per_sample();
        let at = (self.written as usize).wrapping_mul(width).wrapping_sub(self.carry.len()) % self.capacity_bytes();
        let quiet = std::iter::repeat_n(self.feed.format.silent_byte(), silence as usize * width);
        bytes.splice(0..0, self.carry.drain(..).chain(quiet));
        self.carry.extend_from_slice(&bytes[bytes.len() / 4 * 4..]);
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        self.written += (silence + samples.end - samples.start) as u64;
        self.end_sample = Some(samples.end);
        FeedUpload { at, bytes }
    }

    fn transform(
        &self,
        blocking: Blocking,
        blocks: Range<i64>,
        shift: i64,
        bands: &mut Bands,
        tables: &mut Tables,
        script: &mut Script,
    ) {
        let count = (blocks.end - blocks.start) as u32;
        let (list_at, mut listed) = (tables.list([]), 0);
        for (index, band) in bands.open.values_mut().enumerate().filter(|(_, band)| band.plan.blocking == blocking) {
            let (plan, hop) = (&band.plan, band.plan.ring_hop() as u32);
            let phase_step = (plan.carrier_step.wrapping_mul(blocking.hop() as u64) >> 32) as u32;
            tables.list([
                index as u32,
                plan.carrier_phase(blocks.start),
                phase_step,
                (blocks.start as u32).wrapping_mul(hop),
            ]);
            band.ring_end = (blocks.end as u32).wrapping_mul(hop);
            script.bands[index].ring_end = band.ring_end;
            script.bands[index].fresh += count * hop;
            listed += 1;
        }
        let bins = count * blocking.size as u32;
        let step = Step {
            list_at,
            size_log: blocking.size.ilog2(),
            hop: blocking.hop() as u32,
            blocks: count,
            feed_at: blocking.first_sample(blocks.start).wrapping_add(shift) as u32,
            feed_mask: self.capacity_samples as u32 - 1,
            encoding: encoding_word(self.feed.format.encoding),
            components: 1 + u32::from(self.feed.format.complex),
            spectra_at: bins,
            ..Step::of((bins / TILE_POINTS.min(blocking.size as u32)) as usize)
        };
        script.work_length = script.work_length.max(2 * u64::from(bins));
        script.dispatch(Stage::TransformColumns, 1, step);
        script.dispatch(Stage::TransformRows, 1, step);
        script.dispatch(Stage::Extract, 1, Step { count: count * listed, ..step });
    }
}
