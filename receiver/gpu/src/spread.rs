//! The S-CDMA frames of a batch. One that an earlier batch has read is despread again, so that a group of jobs needs
//! nothing of another.

use std::ops::Range;

use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::tuning::{EXCISION_MARGIN, TRELLIS_OVERLAP};
use headwater_phy::{BurstJob, Spread};
use headwater_shaders::limits::*;

use crate::bursts::Sizes;
use crate::layout::{Frame, Job};

#[derive(Default)]
pub struct Frames {
    /// Their places are counted as those of the jobs are, until the batch is given its memory.
    pub frames: Vec<Frame>,
    /// The index, among the batch's frame jobs, of the last one that was added.
    last_added: Option<usize>,
}

impl Frames {
    pub fn clear(&mut self) {
        self.frames.clear();
        self.last_added = None;
    }

    /// Adds a burst's frames, which are at `indices` in `params`, but for one that it shares with the burst before.
    pub fn add(&mut self, indices: Range<usize>, params: &[FrameParams], described: &mut Job, sizes: &mut Sizes) {
        // Until the batch is given its memory, a job's entry of `bursts` is its own index.
        let job_index = described.burst;
        for index in indices.clone() {
            if self.last_added.replace(index) != Some(index) {
                self.frames.push(new_frame(&params[index], job_index, described, sizes));
            }
            if let Some(frame) = self.frames.last_mut() {
                frame.end_job = job_index + 1;
            }
        }
        described.first_frame = self.frames.len().saturating_sub(indices.len()) as u32;
    }
}

/// Gives a spread burst its places, but for those of its frames.
pub fn lay_out_spread(job: &BurstJob, spread: &Spread, described: &mut Job, sizes: &mut Sizes) {
    described.first_row = spread.first_row.into();
    described.first_cell = sizes.cells.take(job.spec.data_symbols);
    sizes.queues[DEFRAME_QUEUE as usize] += 1;
    if spread.framer.trellis.is_some() {
        let steps = job.spec.data_symbols.div_ceil(TRELLIS_SEGMENTS) + TRELLIS_OVERLAP as u32;
        described.survivors_at = sizes.scratch_words.take(steps * TRELLIS_SEGMENTS);
        sizes.queues[VITERBI_QUEUE as usize] += 1;
    }
}

fn new_frame(key: &FrameParams, first_job: u32, job: &Job, sizes: &mut Sizes) -> Frame {
    let chips = key.codes.frame_chips() as u32;
    let margin = EXCISION_MARGIN as u32;
    let intervals = u32::from(key.codes.intervals);
    for (queue, entries) in
        [(READ_CHIPS_QUEUE, intervals + 2), (RESPREAD_QUEUE, intervals), (EXCISE_QUEUE, 1), (DESPREAD_QUEUE, intervals)]
    {
        sizes.queues[queue as usize] += u64::from(entries);
    }
    let mut hops = [0; _];
    let frame_hops = key.codes.frame_hops(key.number);
    hops[..frame_hops.len()].copy_from_slice(frame_hops);
    Frame {
        ring: job.ring,
        start: key.start.into(),
        step: job.params.step,
        drift: key.drift,
        band: job.band,
        first_job,
        end_job: first_job + 1,
        rows_at: sizes.work.take(chips),
        errors_at: sizes.work.take(chips),
        chips_at: sizes.work.take(chips + 2 * margin).wrapping_add(margin),
        intervals,
        fixed_codes: (!key.codes.all_hop).into(),
        sequence: key.codes.sequence.to_le_bytes(),
        hops,
    }
}
