//! A batch's opportunities, from its submission to their reports.
//!
//! A backend may defer a job. The later opportunities of that job's channel then wait for it, and no others do.

use std::mem::take;
use std::ops::Range;

use headwater_phy::{BandId, BatchOutput};
use headwater_standards::{Report, ReportBatch, Slot, Status};

use crate::channel::Channels;

#[derive(Clone)]
pub(crate) struct Pending {
    pub slot: Slot,
    pub sample: i64,
    /// Its job's number and band. `None` if it has no job, for lack of samples.
    pub job: Option<(u64, BandId)>,
    /// Part of its search window was missing.
    pub partial: bool,
    /// The time that its symbols take, and the time over which they are searched for.
    pub burst_s: f32,
    pub window_s: f32,
}

/// By channel ID: whether an earlier opportunity of the channel is still waiting.
pub(crate) type HeldChannels = [bool; 256];

pub(crate) struct Unreported {
    pub end_sample: i64,
    pub job_numbers: Range<u64>,
    /// In order within each channel.
    pub pending: Vec<Pending>,
    /// What has come of their jobs so far. It may hold other jobs' outcomes too.
    pub output: BatchOutput,
}

impl Unreported {
    /// Takes its own deferred jobs from a later batch's output.
    pub fn catch_up(&mut self, later: &BatchOutput) {
        self.output.merge(later, |outcome| self.job_numbers.contains(&outcome.job));
        self.output.bands.clone_from(&later.bands);
    }

    /// Reports all that need not wait, and keeps the rest.
    pub fn report(&mut self, channels: &mut Channels, held: &mut HeldChannels) -> ReportBatch {
        let mut output = take(&mut self.output);
        let pending = take(&mut self.pending);
        let mut next_outcome = 0;
        // The index of each one's outcome, if it is due.
        let due = pending.iter().map(|pending| {
            let outcome = pending.job.and_then(|(number, _)| {
                next_outcome += output.bursts[next_outcome..].iter().take_while(|outcome| outcome.job < number).count();
                output.bursts.get(next_outcome).filter(|outcome| outcome.job == number)
            });
            let is_held = &mut held[usize::from(pending.slot.channel_id)];
            *is_held |= pending.job.is_some() && outcome.is_none();
            if *is_held {
                outcome.into_iter().for_each(|outcome| self.output.push_copy(outcome, &output));
                self.pending.push(pending.clone());
            }
            (!*is_held).then_some(next_outcome)
        });
        let due = Vec::from_iter(due);

        let with_ingress = output.bands.iter().filter(|state| !state.ingress.is_empty());
        let bands_with_ingress = Vec::from_iter(with_ingress.map(|state| state.band));
        let mut batch =
            ReportBatch::new(self.end_sample, due.len(), take(&mut output.bytes), take(&mut output.symbols));
        for (Pending { slot, sample, job, partial, burst_s, window_s }, outcome) in pending.iter().zip(due) {
            let Some((outcome, channel)) = outcome.zip(channels.get_mut(&slot.channel_id)) else { continue };
            let mut report = Report::new(slot, *sample);
            if let Some((_, band)) = *job {
                channel.read((slot, band), &output.bursts[outcome], &output, &mut batch, &mut report);
                let searched_s = if slot.joining { *window_s } else { 0.0 };
                channel.waste.add(report.status, bands_with_ingress.contains(&band), *burst_s, searched_s);
            }
            if *partial && report.status != Status::Ok {
                report = Report::new(slot, *sample);
            }
            channel.counters.count(&report, &batch);
            batch.reports.push(report);
        }
        batch
    }
}
