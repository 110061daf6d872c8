//! What a device keeps of one port: the batches that wait, and the groups of jobs that have not come back.
//!
//! A port takes at most one **step** in a tick: its next batch, and a little more of every job that is not finished. If
//! some jobs have lagged too far, it first takes *catch-up* steps, which have no batch.
//!
//! Jobs move on only with their port's steps, and whether a catch-up step is needed follows from what the earlier steps
//! sent back. So a port's results depend on its own batches alone, and never on which ticks it is in.

use std::collections::VecDeque;
use std::sync::Arc;

use bytemuck::Zeroable;

use super::demand::TickDemand;
use super::tick::{BandOffsets, TickBuilder};
use crate::driver::Buffer;
use crate::handoff::{
    BandResult, BandUpdate, DeviceBand, GroupResult, JobGroup, PreparedBatch, RingGrowth, StepResult, TickResults,
};
use crate::layout::WgslBandStep;

pub struct PortQueue {
    waiting_batches: VecDeque<PreparedBatch>,
    bands: Vec<LiveBand>,
    steps_begun: u64,
    steps_ended: u64,
    /// The deadline of the last batch that began: a group that reaches back before this feed sample is overdue.
    due_before_sample: i64,
    /// The first feed sample that any live group reads. It is kept, as the device asks for it whenever any port changes.
    oldest_live_sample: i64,
}

/// A band that is open, or whose last groups have not come back.
struct LiveBand {
    band: Arc<DeviceBand>,
    is_open: bool,
    /// The groups that have not come back, oldest first.
    groups: VecDeque<LiveGroup>,
}

struct LiveGroup {
    group: JobGroup,
    /// The number of the step that began it.
    first_step: u64,
}

/// What is needed to read a step's results.
pub struct StepInFlight {
    number: u64,
    /// The deadline of the batch whose output the step adds to. It is `None` for a catch-up step that only clears the
    /// rings for a batch after a gap. Such a step never ends a batch.
    due_before_sample: Option<i64>,
    bands: Vec<BandInFlight>,
}

struct BandInFlight {
    band: Arc<DeviceBand>,
    is_open: bool,
    offsets: BandOffsets,
}

impl Default for PortQueue {
    fn default() -> Self {
        Self {
            waiting_batches: VecDeque::new(),
            bands: Vec::new(),
            steps_begun: 0,
            steps_ended: 0,
            due_before_sample: i64::MIN,
            oldest_live_sample: i64::MAX,
        }
    }
}

impl PortQueue {
    pub fn add_batch(&mut self, batch: PreparedBatch) {
        self.waiting_batches.push_back(batch);
    }

    fn live_groups(&self) -> impl Iterator<Item = &LiveGroup> {
        self.bands.iter().flat_map(|band| &band.groups)
    }

    fn has_group_before(&self, sample: i64) -> bool {
        self.oldest_live_sample < sample
    }

    /// Whether some group is overdue, or reads samples that the next batch would overwrite.
    fn must_catch_up(&self) -> bool {
        let overwrites_before = self.waiting_batches.front().map_or(i64::MIN, |batch| batch.overwrites_before_sample);
        self.has_group_before(self.due_before_sample.max(overwrites_before))
    }

    pub fn has_step_in_flight(&self) -> bool {
        self.steps_begun > self.steps_ended
    }

    /// Whether the port is ready for a step.
    pub fn has_step(&self) -> bool {
        if self.must_catch_up() {
            // A step in flight may bring the lagging groups back, and then no catch-up step is needed.
            !self.has_step_in_flight()
        } else {
            !self.waiting_batches.is_empty()
        }
    }

    /// An upper bound on what its next step takes of a tick.
    pub fn demand(&self) -> TickDemand {
        let updates: &[BandUpdate] = match self.waiting_batches.front() {
            Some(batch) if !self.must_catch_up() => &batch.bands,
            _ => &[],
        };
        let old_groups = self.live_groups().map(|live| &live.group);
        let new_groups = updates.iter().filter_map(|update| update.group.as_ref());
        let mut demand = TickDemand { bands: (self.bands.len() + updates.len()) as u64, ..TickDemand::default() };
        for group in old_groups.chain(new_groups) {
            demand.measurements += u64::from(group.descriptor.job_count);
            demand.payload_words += u64::from(group.descriptor.result_words);
            demand.queue_entries += group.queue_sizes.iter().sum::<u64>();
        }
        demand
    }

    /// Adds its next step to a tick.
    pub fn begin_step(&mut self, tick: &mut TickBuilder) -> StepInFlight {
        let number = self.steps_begun;
        self.steps_begun += 1;
        let is_catching_up = self.must_catch_up();
        let belongs_to_batch = !is_catching_up || self.has_group_before(self.due_before_sample);

        // There is one of these for each of `self.bands`.
        let mut ring_growths = vec![RingGrowth::default(); self.bands.len()];
        if !is_catching_up && let Some(batch) = self.waiting_batches.pop_front() {
            self.due_before_sample = batch.due_before_sample;
            tick.add_upload(batch.upload);
            tick.add_channelizer_chunks(batch.channelizer_chunks);
            self.update_bands(batch.bands, number, &mut ring_growths);
        }

        let mut bands = Vec::with_capacity(self.bands.len());
        for (live, ring_growth) in self.bands.iter().zip(ring_growths) {
            let groups = live.groups.iter().map(|live| &live.group);
            let offsets = tick.add_band(live.describe_step(number, ring_growth), groups);
            bands.push(BandInFlight { band: live.band.clone(), is_open: live.is_open, offsets });
        }
        StepInFlight { number, due_before_sample: belongs_to_batch.then_some(self.due_before_sample), bands }
    }

    /// Takes in a batch's bands and groups, and sets what each live band's ring gains. Any other band is now closed.
    fn update_bands(&mut self, updates: Vec<BandUpdate>, step_number: u64, ring_growths: &mut Vec<RingGrowth>) {
        for live in &mut self.bands {
            live.is_open = false;
        }
        for (nth, update) in updates.into_iter().enumerate() {
            let index = match self.index_of(&update.band, nth) {
                Some(index) => index,
                None => {
                    self.bands.push(LiveBand { band: update.band, is_open: true, groups: VecDeque::new() });
                    ring_growths.push(RingGrowth::default());
                    self.bands.len() - 1
                }
            };
            let live = &mut self.bands[index];
            live.is_open = true;
            if let Some(group) = update.group {
                self.oldest_live_sample = self.oldest_live_sample.min(group.first_sample);
                live.groups.push_back(LiveGroup { group, first_step: step_number });
            }
            ring_growths[index] = update.ring_growth;
        }
    }

    /// The index of a band in `self.bands`. It is usually `likely_index`, which is tried first.
    fn index_of(&self, band: &Arc<DeviceBand>, likely_index: usize) -> Option<usize> {
        let is_same_band = |live: &LiveBand| Arc::ptr_eq(&live.band, band);
        if self.bands.get(likely_index).is_some_and(is_same_band) {
            return Some(likely_index);
        }
        self.bands.iter().position(is_same_band)
    }

    /// Takes out the groups that a step has sent back, which frees their memory. Steps end in order.
    ///
    /// `group_counts` has the number of those groups for each of the tick's bands.
    pub fn end_step(&mut self, step: StepInFlight, tick: &Arc<TickResults>, group_counts: &[u32]) -> StepResult {
        self.steps_ended += 1;
        let mut bands = Vec::with_capacity(step.bands.len());
        let mut groups = Vec::with_capacity(step.bands.len());
        let mut result_bytes = 0;
        for (nth, BandInFlight { band, is_open, offsets }) in step.bands.into_iter().enumerate() {
            let Some(index) = self.index_of(&band, nth) else { continue };
            let report_at = offsets.report_at;
            let group_count = group_counts.get(report_at).map_or(0, |&count| count as usize);
            let first_group = groups.len();
            result_bytes += self.bands[index].take_finished_groups(group_count, offsets, &mut groups);
            bands.push(BandResult { band, is_open, report_at, groups: first_group..groups.len() });
        }
        self.bands.retain(|live| live.is_open || !live.groups.is_empty());
        self.oldest_live_sample = self.live_groups().map(|live| live.group.first_sample).min().unwrap_or(i64::MAX);

        // A batch ends once no group is overdue. The groups of a later step, which may have begun already, do not count.
        let ends_batch = step.due_before_sample.is_some_and(|due_before_sample| {
            self.live_groups().all(|live| live.first_step > step.number || live.group.first_sample >= due_before_sample)
        });
        StepResult { tick: tick.clone(), bands, groups, result_bytes, ends_batch }
    }
}

impl LiveBand {
    /// The band's part in a step, without its offsets into the tick's buffers.
    fn describe_step(&self, step_number: u64, ring_growth: RingGrowth) -> WgslBandStep {
        let live_jobs = self.groups.iter().map(|live| live.group.descriptor.job_count).sum();
        let new_jobs = match self.groups.back() {
            Some(newest) if newest.first_step == step_number => newest.group.descriptor.job_count,
            _ => 0,
        };
        WgslBandStep {
            ring: self.band.ring,
            ring_end: ring_growth.end,
            new_samples: ring_growth.new_samples,
            band: self.band.state_at,
            live_jobs,
            first_new_job: live_jobs - new_jobs,
            ..WgslBandStep::zeroed()
        }
    }

    /// Moves its oldest `count` groups to `finished`, and returns the bytes of their results. Those lie end to end from
    /// `offsets` on.
    fn take_finished_groups(&mut self, count: usize, offsets: BandOffsets, finished: &mut Vec<GroupResult>) -> u64 {
        let BandOffsets { mut measurements_at, mut payload_at, .. } = offsets;
        let mut result_bytes = 0;
        for LiveGroup { group, .. } in self.groups.drain(..count.min(self.groups.len())) {
            let descriptor = group.descriptor;
            finished.push(GroupResult { jobs: group.jobs, measurements_at, payload_at });
            measurements_at += descriptor.job_count as usize;
            payload_at += descriptor.result_words as usize;
            result_bytes += Buffer::Measurements.byte_of(descriptor.job_count.into());
            result_bytes += Buffer::Payload.byte_of(descriptor.result_words.into());
        }
        result_bytes
    }
}
