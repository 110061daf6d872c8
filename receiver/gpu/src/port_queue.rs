//! What a device keeps of one port: the batches that wait, and the groups of jobs that have not come back.
//!
//! A port takes one **step** in a tick: its next batch, and a little more of every job that is still at work. Jobs move
//! on only with their port's steps, so its results depend on its own batches alone, and never on which ticks it is in.
//! The one choice here, whether a step with no batch comes first, is made from what those steps have yielded.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use headwater_phy::estimate::Tone;

use crate::bands::Band;
use crate::bursts::{Group, GroupNotes};
use crate::channelizer::Round;
use crate::driver::Buffer;
use crate::layout::{BandReport, BandStep};
use crate::tick::{Demand, Results, Tick};
use crate::upload::Upload;

/// A batch, ready for a tick.
pub struct Prepared {
    pub upload: Upload,
    pub rounds: Vec<Round>,
    /// One for each open band.
    pub bands: Vec<BandShare>,
    /// Jobs that reach back before this sample must come back before the port's next batch begins.
    pub due_before: i64,
    /// It may overwrite the rings before this sample, so jobs that reach back so far must come back before it begins.
    /// Only after a gap is that news.
    pub overwrites_before: i64,
}

pub struct BandShare {
    pub band: Arc<Band>,
    pub ring_end: u32,
    pub fresh: u32,
    pub group: Option<Group>,
}

struct LiveBand {
    band: Arc<Band>,
    is_open: bool,
    /// Oldest first, each with the step that began it.
    groups: VecDeque<(u64, Group)>,
}

/// A step in flight.
pub struct Step {
    number: u64,
    /// Of the batch that it belongs to. `None` if it only clears the way for one that follows a gap.
    due_before: Option<i64>,
    bands: Vec<SteppedBand>,
}

struct SteppedBand {
    band: Arc<Band>,
    is_open: bool,
    /// Its index among the tick's bands, and its entry there.
    index: usize,
    described: BandStep,
}

/// One band's part of what a step sent back.
pub struct BandResult {
    pub band: Arc<Band>,
    pub is_open: bool,
    pub report: BandReport,
    /// Of the step's.
    pub groups: Range<usize>,
}

impl BandResult {
    pub fn tones(&self) -> impl Iterator<Item = &Tone> {
        self.report.tones.iter().take(self.report.carriers as usize)
    }
}

pub struct GroupResult {
    pub notes: GroupNotes,
    pub measurements_at: usize,
    pub payload_at: usize,
}

pub struct StepResult {
    pub results: Arc<Results>,
    /// What its groups take of those.
    pub bytes: u64,
    pub bands: Vec<BandResult>,
    pub groups: Vec<GroupResult>,
    /// It is the last step before the port's next batch.
    pub ends_batch: bool,
}

pub struct PortQueue {
    pub waiting: VecDeque<Prepared>,
    bands: Vec<LiveBand>,
    steps_begun: u64,
    steps_ended: u64,
    /// Of the last batch that began.
    due_before: i64,
}

impl Default for PortQueue {
    fn default() -> Self {
        Self { waiting: VecDeque::new(), bands: Vec::new(), steps_begun: 0, steps_ended: 0, due_before: i64::MIN }
    }
}

impl PortQueue {
    fn groups(&self) -> impl Iterator<Item = &(u64, Group)> {
        self.bands.iter().flat_map(|band| &band.groups)
    }

    fn has_overdue(&self) -> bool {
        self.groups().any(|(_, group)| group.first_sample < self.due_before)
    }

    /// Whether its next step has no batch.
    fn must_catch_up(&self) -> bool {
        let overwritten = self.waiting.front().map_or(i64::MIN, |batch| batch.overwrites_before);
        self.groups().any(|(_, group)| group.first_sample < self.due_before.max(overwritten))
    }

    pub fn is_in_flight(&self) -> bool {
        self.steps_begun > self.steps_ended
    }

    /// A step in flight may bring an overdue group back, so that is awaited.
    pub fn has_step(&self) -> bool {
        if self.must_catch_up() { !self.is_in_flight() } else { !self.waiting.is_empty() }
    }

    /// At least what its next step takes of a tick.
    pub fn demand(&self) -> Demand {
        let next = self.waiting.front().filter(|_| !self.must_catch_up()).map_or(&[][..], |batch| &batch.bands);
        let mut demand = Demand { bands: (self.bands.len() + next.len()) as u64, ..Demand::default() };
        for group in self.groups().map(|(_, group)| group).chain(next.iter().filter_map(|band| band.group.as_ref())) {
            demand.measurements += u64::from(group.described.jobs);
            demand.payload_words += u64::from(group.described.result_words);
            demand.queue_entries += group.queues.iter().sum::<u64>();
        }
        demand
    }

    /// Adds its next step to a tick.
    pub fn begin_step(&mut self, tick: &mut Tick) -> Step {
        let number = self.steps_begun;
        let is_catching_up = self.must_catch_up();
        let belongs_to_batch = !is_catching_up || self.has_overdue();
        let batch = if is_catching_up { None } else { self.waiting.pop_front() };
        let mut added = vec![(0, 0); self.bands.len()];
        if let Some(batch) = batch {
            self.due_before = batch.due_before;
            tick.add_batch(batch.upload, batch.rounds);
            added = self.take_bands(batch.bands, number);
        }
        self.steps_begun += 1;

        let mut bands = Vec::with_capacity(self.bands.len());
        for (live, (ring_end, fresh)) in self.bands.iter().zip(added) {
            let groups = live.groups.iter().map(|(_, group)| group);
            let new = live.groups.back().filter(|(began, _)| *began == number).map(|(_, group)| group);
            let live_jobs = groups.clone().map(|group| group.described.jobs).sum();
            let step = BandStep {
                ring: live.band.ring,
                ring_end,
                fresh,
                band: live.band.index,
                live_jobs,
                first_new_job: live_jobs - new.map_or(0, |group| group.described.jobs),
                ..bytemuck::Zeroable::zeroed()
            };
            let (index, described) = tick.add_band(step, groups);
            bands.push(SteppedBand { band: live.band.clone(), is_open: live.is_open, index, described });
        }
        Step { number, due_before: belongs_to_batch.then_some(self.due_before), bands }
    }

    /// Takes in a batch's bands and groups. Returns each live band's new end, and the samples that it gains.
    fn take_bands(&mut self, shares: Vec<BandShare>, number: u64) -> Vec<(u32, u32)> {
        self.bands.iter_mut().for_each(|live| live.is_open = false);
        let mut added = vec![(0, 0); self.bands.len()];
        for (nth, share) in shares.into_iter().enumerate() {
            let index = self.find(&share.band, nth).unwrap_or_else(|| {
                self.bands.push(LiveBand { band: share.band, is_open: true, groups: VecDeque::new() });
                added.push((0, 0));
                self.bands.len() - 1
            });
            self.bands[index].is_open = true;
            self.bands[index].groups.extend(share.group.map(|group| (number, group)));
            added[index] = (share.ring_end, share.fresh);
        }
        added
    }

    /// The index of a live band. It is usually the `likely` one.
    fn find(&self, band: &Arc<Band>, likely: usize) -> Option<usize> {
        let is_it = |live: &LiveBand| Arc::ptr_eq(&live.band, band);
        self.bands.get(likely).is_some_and(is_it).then_some(likely).or_else(|| self.bands.iter().position(is_it))
    }

    /// Takes out the groups that a step has sent back, which frees their memory. Steps end in order.
    pub fn end_step(&mut self, step: Step, results: &Arc<Results>) -> StepResult {
        self.steps_ended += 1;
        let mut bands = Vec::with_capacity(step.bands.len());
        let mut groups = Vec::with_capacity(step.bands.len());
        let mut bytes = 0;
        for (nth, SteppedBand { band, is_open, index, described }) in step.bands.into_iter().enumerate() {
            let Some(live) = self.find(&band, nth).map(|found| &mut self.bands[found]) else { continue };
            let report = results.band_report(index);
            let mut measurements_at = described.measurements_at as usize;
            let mut payload_at = described.payload_at as usize;
            let first_group = groups.len();
            for (_, group) in live.groups.drain(..(report.groups as usize).min(live.groups.len())) {
                groups.push(GroupResult { notes: group.notes, measurements_at, payload_at });
                measurements_at += group.described.jobs as usize;
                payload_at += group.described.result_words as usize;
                bytes += Buffer::Measurements.byte_of(group.described.jobs.into());
                bytes += Buffer::Payload.byte_of(group.described.result_words.into());
            }
            bands.push(BandResult { band, is_open, report, groups: first_group..groups.len() });
        }
        self.bands.retain(|live| live.is_open || !live.groups.is_empty());
        let ends_batch = step.due_before.is_some_and(|due_before| {
            self.groups().all(|(began, group)| *began > step.number || group.first_sample >= due_before)
        });
        StepResult { results: results.clone(), bytes, bands, groups, ends_batch }
    }
}
