//! Lists the workgroups of the overlap-save channelizer for a batch.
//!
//! Bands that cut the feed into the same blocks share those blocks' forward FFTs (`transform.wgsl`). Each band then has
//! its own matched filter and inverse FFTs (`extract.wgsl`).

use std::ops::Range;

use bytemuck::Zeroable;
use headwater_phy::params::Blocking;
use headwater_shaders::limits::{DISPATCH_WIDTH, EXTRACT_POINTS, TRANSFORM_POINTS};

use super::bands::{OpenBand, OpenBands};
use super::feed_ring::{BatchPlacement, FeedRing};
use crate::handoff::ChannelizerChunk;
use crate::layout::{SpectrumFormat, WgslExtraction, WgslTransform};

/// A band's list is given space for at most this many extractions at first. A batch of 1 ms seldom has more.
const USUAL_EXTRACTIONS_PER_BAND: usize = 16;

/// The tasks for the blocks that a batch completes. It adds their samples to each band's `ring_growth`.
pub fn list_tasks(feed_ring: &FeedRing, placement: &BatchPlacement, bands: &mut OpenBands) -> Vec<ChannelizerChunk> {
    let mut blockings = Vec::from_iter(bands.values().map(|band| band.params.blocking));
    blockings.sort_unstable();
    blockings.dedup();
    let mut chunks = Vec::new();
    for blocking in blockings {
        let mut sharing_bands = Vec::from_iter(bands.values_mut().filter(|band| band.params.blocking == blocking));
        let format = SpectrumFormat::of(&feed_ring.spec, blocking);
        // A chunk's spectra must fit their buffer, and its extractions one dispatch.
        let max_bins = (ChannelizerChunk::MAX_SPECTRA_WORDS / format.words_per_bin()) as usize;
        let max_blocks = (max_bins / blocking.size).min(DISPATCH_WIDTH as usize / sharing_bands.len());
        for due_blocks in blocking.due(placement.previous_end, &placement.samples) {
            for first_block in due_blocks.clone().step_by(max_blocks) {
                let blocks = first_block..due_blocks.end.min(first_block + max_blocks as i64);
                let mut chunk = list_transforms(feed_ring, placement, blocking, format, blocks.clone());
                chunk.extractions.reserve(sharing_bands.len() * chunk.transforms.len().min(USUAL_EXTRACTIONS_PER_BAND));
                for band in &mut sharing_bands {
                    list_extractions(band, format, blocks.clone(), &mut chunk.extractions);
                }
                chunks.push(chunk);
            }
        }
    }
    chunks
}

/// A chunk with the forward FFTs of some blocks, and no extractions yet.
fn list_transforms(
    feed_ring: &FeedRing,
    placement: &BatchPlacement,
    blocking: Blocking,
    format: SpectrumFormat,
    blocks: Range<i64>,
) -> ChannelizerChunk {
    let feed = feed_ring.descriptor();
    let block_samples = blocking.size as u32;
    // A workgroup takes either several short blocks, or one polyphase component of a long one.
    let points = block_samples.min(TRANSFORM_POINTS);
    let polyphase_count = block_samples / points;
    let blocks_per_workgroup = TRANSFORM_POINTS / points;

    let bins = (blocks.end - blocks.start) as u32 * block_samples;
    let mut transforms = Vec::with_capacity(bins.div_ceil(TRANSFORM_POINTS) as usize);
    for block in blocks.clone().step_by(blocks_per_workgroup as usize) {
        let position = placement.position_of(blocking.first_sample(block));
        let first_bin = (block - blocks.start) as u32 * block_samples;
        transforms.extend((0..polyphase_count).map(|polyphase| WgslTransform {
            feed,
            first_sample: position.wrapping_add(polyphase),
            stride: polyphase_count,
            hop: blocking.hop() as u32,
            blocks: blocks_per_workgroup.min((blocks.end - block) as u32),
            points_log2: points.ilog2(),
            spectrum_at: (first_bin + polyphase * points) * format.words_per_bin(),
            is_packed: format.is_packed().into(),
        }));
    }
    ChannelizerChunk { transforms, extractions: Vec::new(), spectra_words: bins * format.words_per_bin() }
}

/// Adds one band's inverse FFTs of some blocks, and moves its ring's end past their output.
fn list_extractions(
    band: &mut OpenBand,
    format: SpectrumFormat,
    blocks: Range<i64>,
    extractions: &mut Vec<WgslExtraction>,
) {
    let params = &band.params;
    let inverse_size = params.inverse_size as u32;
    let ring_hop = params.ring_hop() as u32;
    let blocks_per_workgroup = EXTRACT_POINTS / inverse_size;
    let common = WgslExtraction {
        ring: band.on_device.ring,
        is_packed: format.is_packed().into(),
        forward_size_log2: params.blocking.size.ilog2(),
        inverse_size,
        margin: params.ring_margin() as u32,
        lowest_bin: (params.centre_bin as u32).wrapping_sub(inverse_size / 2),
        response_at: band.on_device.response_at,
        // The shader counts phase in 2⁻³² turns, which wrap. `carrier_step` is in 2⁻⁶⁴ turns.
        block_phase_step: (params.carrier_step.wrapping_mul(params.blocking.hop() as u64) >> 32) as u32,
        sample_phase_step: (params.residual_turns * 2f64.powi(32)).round() as i64 as u32,
        ..WgslExtraction::zeroed()
    };
    extractions.extend(blocks.clone().step_by(blocks_per_workgroup as usize).map(|block| WgslExtraction {
        first_sample: (block as u32).wrapping_mul(ring_hop),
        blocks: blocks_per_workgroup.min((blocks.end - block) as u32),
        spectrum_at: (block - blocks.start) as u32 * params.blocking.size as u32 * format.words_per_bin(),
        phase: params.carrier_phase(block),
        ..common
    }));
    band.ring_growth.end = (blocks.end as u32).wrapping_mul(ring_hop);
    band.ring_growth.new_samples += (blocks.end - blocks.start) as u32 * ring_hop;
}
