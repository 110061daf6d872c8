//! A batch's opportunities, from its submission until the backend has decoded them.
//!
//! A backend may defer a job. The later opportunities of that job's channel then wait for it, and no others do.

use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use headwater_phy::{BandId, BatchOutput, BurstFormat, BurstOutcome};
use headwater_standards::Slot;

/// An opportunity that has been submitted and not reported.
#[derive(Clone)]
pub(crate) struct PendingOpportunity {
    pub slot: Slot,
    /// The feed sample at its start.
    pub start_sample: i64,
    /// `None` if it has no job, because its samples are missing or its channel is shed.
    pub jobs: Option<OpportunityJobs>,
    /// Whether the feed lacked part of its search window.
    pub is_partly_missing: bool,
    /// The duration of its burst.
    pub burst_s: f32,
    /// How late its burst may begin.
    pub late_window_s: f32,
    /// Whether its report is to carry the equalized symbols.
    pub keeps_symbols: bool,
    /// Its burst's format, if the burst is to be searched for impulses.
    pub observed_format: Option<Arc<BurstFormat>>,
}

/// An opportunity's jobs, whose numbers follow one another.
#[derive(Clone, Copy)]
pub(crate) struct OpportunityJobs {
    pub first_number: u64,
    /// One for each burst that may be searched for.
    pub count: u8,
    pub band: BandId,
}

impl OpportunityJobs {
    fn last_number(self) -> u64 {
        self.first_number + u64::from(self.count) - 1
    }

    /// The indices of their outcomes, which lie at `from` or later.
    fn find_outcomes(self, outcomes: &[BurstOutcome], from: usize) -> Range<usize> {
        let start = from + outcomes[from..].iter().take_while(|outcome| outcome.job < self.first_number).count();
        start..start + outcomes[start..].iter().take_while(|outcome| outcome.job <= self.last_number()).count()
    }
}

/// By channel ID: whether an earlier opportunity of the channel still waits for its job.
pub(crate) type BlockedChannels = [bool; 256];

/// The opportunities of one batch that have not been reported.
pub(crate) struct UnreportedBatch {
    /// How far the feed had come when the batch was cut.
    pub end_sample: i64,
    pub job_numbers: Range<u64>,
    /// In order within each channel.
    pub pending: Vec<PendingOpportunity>,
    /// The outcomes of their jobs so far. It may hold other jobs' outcomes too.
    pub output: BatchOutput,
}

/// Opportunities that are ready for MAC framing.
pub(crate) struct DecodedBatch {
    /// How far the feed had come when the batch was cut.
    pub end_sample: i64,
    /// In order within each channel.
    pub opportunities: Vec<PendingOpportunity>,
    /// For each of those, the indices of its outcomes in `output`. There are none if it had no job.
    pub outcome_indices: Vec<Range<usize>>,
    pub output: BatchOutput,
}

impl UnreportedBatch {
    /// Copies the outcomes of its deferred jobs from a later batch's output.
    pub fn take_deferred_from(&mut self, later: &BatchOutput) {
        self.output.merge(later, |outcome| self.job_numbers.contains(&outcome.job));
        self.output.bands.clone_from(&later.bands);
    }

    /// Removes and returns the opportunities that can be reported now. It keeps those that wait for a deferred job.
    pub fn take_decoded(&mut self, blocked: &mut BlockedChannels) -> DecodedBatch {
        let output = take(&mut self.output);
        let mut opportunities = take(&mut self.pending);
        let mut outcome_indices = Vec::with_capacity(opportunities.len());
        // Both the opportunities and the outcomes are in the order of their jobs' numbers.
        let mut cursor = 0;
        opportunities.retain(|pending| {
            let indices = pending.jobs.map_or(cursor..cursor, |jobs| jobs.find_outcomes(&output.bursts, cursor));
            cursor = indices.end;
            let is_blocked = &mut blocked[usize::from(pending.slot.channel_id)];
            // A band's jobs come back in order, so the last stands for all.
            let last_finished = output.bursts[indices.clone()].last().map(|outcome| outcome.job);
            *is_blocked |= last_finished != pending.jobs.map(OpportunityJobs::last_number);
            if !*is_blocked {
                outcome_indices.push(indices);
                return true;
            }
            // It stays in `self`, with the outcomes that it has.
            for outcome in &output.bursts[indices] {
                self.output.push_copy(outcome, &output);
            }
            self.pending.push(pending.clone());
            false
        });
        DecodedBatch { end_sample: self.end_sample, opportunities, outcome_indices, output }
    }
}
