//! Describes a batch's S-CDMA frames, and what only its spread bursts have.
//!
//! A frame that an earlier batch has read is despread again, so that a group of jobs needs nothing of another.

use std::ops::Range;

use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::tuning::{EXCISION_MARGIN, TRELLIS_OVERLAP};
use headwater_phy::{BurstJob, Spread};
use headwater_shaders::limits::*;

use super::sizes::BatchSizes;
use crate::layout::{WgslFrame, WgslJob};

#[derive(Default)]
pub struct FrameDescriptors {
    /// Like the jobs' offsets, theirs count from the start of the batch's memory until it is relocated.
    pub list: Vec<WgslFrame>,
    /// The index, among the batch's frame jobs, of the last one that was added.
    last_added: Option<usize>,
}

impl FrameDescriptors {
    pub fn clear(&mut self) {
        self.list.clear();
        self.last_added = None;
    }

    /// Adds a burst's frames, which are at `indices` in `params`. The first may be there already, from the burst before.
    pub fn add(&mut self, indices: Range<usize>, params: &[FrameParams], job: &mut WgslJob, sizes: &mut BatchSizes) {
        // Until the batch is relocated, a job's entry of `bursts` is its own index.
        let job_index = job.burst;
        for index in indices.clone() {
            if self.last_added != Some(index) {
                self.list.push(describe_frame(&params[index], job_index, job, sizes));
                self.last_added = Some(index);
            }
            if let Some(frame) = self.list.last_mut() {
                frame.end_job = job_index + 1;
            }
        }
        job.first_frame = self.list.len().saturating_sub(indices.len()) as u32;
    }
}

/// Sets a spread burst's first row, allocates its side information and survivors, and reserves its queue entries.
pub fn allocate_spread_job(job: &BurstJob, spread: &Spread, descriptor: &mut WgslJob, sizes: &mut BatchSizes) {
    descriptor.first_row = spread.first_row.into();
    descriptor.side_info_at = sizes.side_info.allocate(job.spec.data_symbols);
    sizes.reserve_queue(DEMODULATE_ROWS_QUEUE, 1);
    if spread.framer.trellis.is_some() {
        // The Viterbi decoder keeps a word of survivors for each step of each segment.
        let segment_steps = job.spec.data_symbols.div_ceil(TRELLIS_SEGMENTS) + TRELLIS_OVERLAP as u32;
        descriptor.survivors_at = sizes.scratch_words.allocate(segment_steps * TRELLIS_SEGMENTS);
        sizes.reserve_queue(VITERBI_QUEUE, 1);
    }
}

/// `job` is the first that uses the frame.
fn describe_frame(params: &FrameParams, job_index: u32, job: &WgslJob, sizes: &mut BatchSizes) -> WgslFrame {
    let codes = &params.codes;
    let intervals = u32::from(codes.intervals);
    sizes.reserve_queue(READ_CHIPS_QUEUE, intervals + MARGIN_INTERVALS);
    sizes.reserve_queue(RESPREAD_QUEUE, intervals);
    sizes.reserve_queue(EXCISE_QUEUE, 1);
    sizes.reserve_queue(DESPREAD_QUEUE, intervals);

    let mut hops = [0; _];
    let frame_hops = codes.frame_hops(params.number);
    hops[..frame_hops.len()].copy_from_slice(frame_hops);
    let chips = codes.frame_chips() as u32;
    let margin_chips = EXCISION_MARGIN as u32;
    WgslFrame {
        ring: job.ring,
        start: params.start.into(),
        step: job.params.step,
        drift: params.drift,
        band: job.band,
        first_job: job_index,
        end_job: job_index + 1,
        rows_at: sizes.work.allocate(chips),
        errors_at: sizes.work.allocate(chips),
        chips_at: sizes.work.allocate(chips + 2 * margin_chips).wrapping_add(margin_chips),
        intervals,
        fixed_codes: (!codes.all_hop).into(),
        sequence: codes.sequence.to_le_bytes(),
        hops,
    }
}
