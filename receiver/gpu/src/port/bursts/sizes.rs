//! What a batch's jobs need of the device's buffers and queues, and each job's offsets within that.

use headwater_phy::BurstJob;
use headwater_phy::params::passes::fact;
use headwater_phy::params::tuning::*;
use headwater_shaders::limits::*;

use super::search::search_workgroups;
use crate::handoff::QueueSizes;
use crate::layout::{SEPARATION_WORDS, WORDS_PER_COMPLEX, WgslJob};
use crate::memory::BumpAllocator;

/// A blind lock may be off by any of four quarter turns, and by some whole symbols either way.
const BLIND_HYPOTHESES: u32 = 4 * (2 * BLIND_SHIFT as u32 + 1);
/// The starting phases that a ranging burst's training may take after its first.
const FURTHER_STARTS: u32 = TRAINING_STARTS as u32 - 1;

#[derive(Clone, Copy, Default)]
pub struct BatchSizes {
    pub work: BumpAllocator,
    pub side_info: BumpAllocator,
    /// The first part of the batch's `words`, which goes back to the host.
    pub result_words: BumpAllocator,
    /// The rest of the batch's `words`.
    pub scratch_words: BumpAllocator,
    /// These cover only the group that is being described.
    pub group_queues: QueueSizes,
}

impl BatchSizes {
    pub fn reserve_queue(&mut self, queue: u32, entries: u32) {
        self.group_queues[queue as usize] += u64::from(entries);
    }

    /// Sets a job's sizes and offsets, apart from those that only a spread burst has.
    pub fn allocate_job(&mut self, job: &BurstJob, descriptor: &mut WgslJob) {
        let spec = &job.spec;
        let params = &descriptor.params;
        let code = spec.code_layout();
        descriptor.codewords = code.codewords as u32;
        descriptor.search_workgroups = if spec.is_spread() { 0 } else { search_workgroups(params) };

        let further_starts = if spec.is_ranging() { FURTHER_STARTS } else { 0 };
        let start_symbols = params.training_symbols + params.trailing_symbols;
        let symbols = params.symbols + params.trailing_symbols + BLIND_SHIFT as u32 + further_starts * start_symbols;
        descriptor.symbols_at = self.work.allocate(symbols);
        descriptor.coded_at = self.scratch_words.allocate(spec.coded_bytes.div_ceil(4));

        let results = &mut self.result_words;
        descriptor.data_at = results.allocate(code.data_bytes.div_ceil(4) as u32);
        descriptor.statuses_at = results.allocate(descriptor.codewords);
        descriptor.taps_at =
            if spec.is_ranging() { results.allocate(WORDS_PER_COMPLEX * EQUALIZER_TAPS as u32) } else { NOWHERE };
        let is_separable = descriptor.facts & fact::SEPARABLE != 0;
        descriptor.separation_at = if is_separable { results.allocate(SEPARATION_WORDS) } else { NOWHERE };
        let kept_symbols = if is_separable { 2 * spec.data_symbols } else { spec.data_symbols };
        descriptor.kept_symbols_at =
            if job.keep_symbols { results.allocate(WORDS_PER_COMPLEX * kept_symbols) } else { NOWHERE };

        self.reserve_queue(SEPARATE_QUEUE, is_separable.into());
        self.reserve_queue(DEMAP_QUEUE, 1);
        self.reserve_queue(DECODE_QUEUE, descriptor.codewords);
        if !spec.is_spread() {
            self.reserve_single_carrier_queues(descriptor.search_workgroups);
        }
    }

    /// Reserves the most that `schedule.wgsl` and `admit.wgsl` can queue for a burst in one tick, whatever its pass.
    fn reserve_single_carrier_queues(&mut self, search_workgroups: u32) {
        self.reserve_queue(SEARCH_QUEUE, search_workgroups);
        self.reserve_queue(ACQUIRE_QUEUE, 1);
        // Flat taps are compared too.
        self.reserve_queue(COMPARE_QUEUE, CANDIDATE_EQUALIZERS as u32 + 1);
        self.reserve_queue(BLIND_QUEUE, BLIND_STEPS as u32);
        self.reserve_queue(TRAIN_QUEUE, FURTHER_STARTS);
        self.reserve_queue(EQUALIZE_QUEUE, 1);
        self.reserve_queue(FEEDBACK_RUN_QUEUE, 1);
        self.reserve_queue(PLAIN_RUN_QUEUE, 1);
        self.reserve_queue(DISAMBIGUATE_QUEUE, BLIND_HYPOTHESES);
    }
}
