//! A batch's jobs as the shaders read them, in a group for each band.
//!
//! They are described first, with places counted from the start of their group's memory. They are given that memory
//! afterwards, in one step that can be tried again if the device is short of it.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::plan::BurstPlan;
use headwater_phy::plan::tuning::*;
use headwater_phy::{BackendError, BandId, BurstJob, FeedSpec};
use headwater_shaders::limits::*;

use crate::bands::{Bands, OpenBand};
use crate::driver::{Buffer, Command};
use crate::layout::{self, Job};
use crate::memory::{Lease, Memory, NoRoom};
use crate::spread::Frames;
use crate::tables::Tables;
use crate::upload::Gather;

/// Each workgroup of a search takes at most this many pieces, which keeps it within what drivers allow one invocation.
const MAX_PIECES_EACH: u64 = 128;

/// A count of entries, from which each user takes its own.
#[derive(Clone, Copy, Default)]
pub struct Extent(pub u64);

impl Extent {
    /// Returns the first. It may have wrapped only if the whole is more than any device has.
    pub fn take(&mut self, entries: u32) -> u32 {
        self.0 += u64::from(entries);
        (self.0 - u64::from(entries)) as u32
    }
}

/// What a group needs of the device.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    pub work: Extent,
    pub cells: Extent,
    /// Its part of `words`: what goes back to the host, and then the rest.
    pub result_words: Extent,
    pub scratch_words: Extent,
    /// The most entries that it can add to each queue in one tick.
    pub queues: [u64; QUEUES as usize],
}

/// What the host keeps of a job, to read its results. Places are counted from the start of its group's.
pub struct Note {
    pub number: u64,
    pub job: BurstJob,
    pub data_at: u32,
    pub statuses_at: u32,
    pub taps_at: u32,
    pub symbols_at: u32,
}

/// The jobs of one band in one batch.
pub struct Group {
    pub described: layout::Group,
    pub notes: Vec<Note>,
    pub queues: [u64; QUEUES as usize],
    /// The feed's first sample that any of them reads, but for the filters' reach.
    pub first_sample: i64,
    /// Signal time since the band's group before.
    pub elapsed_s: f32,
    /// Its bursts, work, cells and words; and the jobs and frames of its whole batch.
    _leases: ([Lease; 4], Arc<[Lease; 2]>),
}

struct UnplacedGroup {
    band: BandId,
    jobs: Range<usize>,
    frames: Range<usize>,
    sizes: Sizes,
    notes: Vec<Note>,
    first_sample: i64,
}

/// The memory of all of a batch's groups.
pub struct Leases {
    of_groups: Vec<[Lease; 4]>,
    of_batch: [Lease; 2],
}

#[derive(Default)]
pub struct Jobs {
    jobs: Vec<Job>,
    frames: Frames,
    groups: Vec<UnplacedGroup>,
    /// Where the jobs and the frames go, in bytes.
    places: [u64; 2],
}

/// The pieces into which `search.wgsl` cuts a window.
fn search_pieces(plan: &BurstPlan) -> u64 {
    if !plan.needs_search() {
        return 0;
    }
    let hypotheses = (2 * plan.omega_steps + 1) * plan.mirrors;
    2 * u64::from((plan.early_symbols + plan.late_symbols + 1).div_ceil(SEARCH_LAGS)) * u64::from(hypotheses)
}

/// Whether a job's search is one that the device can take.
pub fn check_search(plan: &BurstPlan) -> Result<(), BackendError> {
    let limit = MAX_PIECES_EACH * u64::from(MAX_SEARCH_WORKGROUPS);
    match search_pieces(plan) {
        pieces if pieces > limit => {
            Err(BackendError::Device(format!("a search has {pieces} pieces, and the limit on a GPU is {limit}")))
        }
        _ => Ok(()),
    }
}

/// Gives a job its places, but for those of a spread burst's frames.
fn lay_out(job: &BurstJob, described: &mut Job, sizes: &mut Sizes) {
    let plan = &described.plan;
    let code = job.format.code.layout(job.coded_bytes as usize);
    let further_starts = if job.train { TRAINING_STARTS as u32 - 1 } else { 0 };
    described.codewords = code.codewords as u32;
    described.search_pieces = if job.spread.is_some() { 0 } else { search_pieces(plan) as u32 };
    described.symbols_at = sizes.work.take(plan.symbols + BLIND_SHIFT as u32 + further_starts * plan.head_symbols);
    described.coded_at = sizes.scratch_words.take(job.coded_bytes.div_ceil(4));
    let results = &mut sizes.result_words;
    described.data_at = results.take(code.data_bytes.div_ceil(4) as u32);
    described.statuses_at = results.take(described.codewords);
    described.taps_at = if job.train { results.take(2 * EQUALIZER_TAPS as u32) } else { NOWHERE };
    described.kept_symbols_at = if job.keep_symbols { results.take(2 * job.data_symbols) } else { NOWHERE };

    let mut add = |queue: u32, entries: u32| sizes.queues[queue as usize] += u64::from(entries);
    add(DEMAP_QUEUE, 1);
    add(DECODE_QUEUE, described.codewords);
    if job.spread.is_none() {
        add(SEARCH_QUEUE, described.search_pieces.min(MAX_SEARCH_WORKGROUPS));
        add(ACQUIRE_QUEUE, 1);
        add(COMPARE_QUEUE, GALLERY_SIZE as u32 + 1);
        add(BLIND_QUEUE, BLIND_STEPS as u32);
        add(TRAIN_QUEUE, TRAINING_STARTS as u32 - 1);
        [EQUALIZE_QUEUE, NOTCHED_RUN_QUEUE, PLAIN_RUN_QUEUE].into_iter().for_each(|queue| add(queue, 1));
        add(VOTE_QUEUE, 4 * (2 * BLIND_SHIFT as u32 + 1));
    }
}

/// What describing a job needs of its port.
pub struct Setting<'a> {
    pub feed: &'a FeedSpec,
    pub memory: &'a Memory,
    pub tables: &'a mut Tables,
    pub commands: &'a mut Vec<Command>,
}

impl Jobs {
    /// The planner has seen that each job's band is open.
    pub fn describe(
        &mut self,
        first_number: u64,
        jobs: Vec<BurstJob>,
        plans: &[BurstPlan],
        bands: &mut Bands,
        setting: &mut Setting<'_>,
    ) -> Result<(), NoRoom> {
        self.jobs.clear();
        self.frames.frames.clear();
        self.groups.clear();
        let mut numbered = Vec::from_iter(jobs.into_iter().enumerate());
        numbered.sort_by_key(|(_, job)| job.band);
        let mut left = numbered.into_iter();
        while let Some((_, first)) = left.as_slice().first() {
            let id = first.band;
            let count = left.as_slice().iter().take_while(|(_, job)| job.band == id).count();
            let Some(band) = bands.get_mut(&id) else { break };
            self.frames.begin_group();
            let mut group = UnplacedGroup {
                band: id,
                jobs: self.jobs.len()..self.jobs.len() + count,
                frames: self.frames.frames.len()..self.frames.frames.len(),
                sizes: Sizes::default(),
                notes: Vec::with_capacity(count),
                first_sample: i64::MAX,
            };
            for (index, job) in left.by_ref().take(count) {
                self.add(first_number + index as u64, job, plans[index], band, &mut group, setting)?;
            }
            group.frames.end = self.frames.frames.len();
            self.groups.push(group);
        }
        Ok(())
    }

    fn add(
        &mut self,
        number: u64,
        job: BurstJob,
        plan: BurstPlan,
        band: &mut OpenBand,
        group: &mut UnplacedGroup,
        setting: &mut Setting<'_>,
    ) -> Result<(), NoRoom> {
        let mut described = Job {
            plan,
            format: setting.tables.format(setting.memory, &job.format)?,
            ring: band.band.ring,
            band: band.band.index,
            burst: group.notes.len() as u32,
            facts: job.facts(),
            coded_bytes: job.coded_bytes,
            ..Job::zeroed()
        };
        if let Some(slot) = job.memory_slot {
            described.sender = slot.into();
            described.sender_taps_at = band.sender_taps_at(slot, setting.memory, setting.commands)?;
        }
        lay_out(&job, &mut described, &mut group.sizes);
        if let Some(spread) = &job.spread {
            described.framer = setting.tables.framer(setting.memory, &spread.framer, &job.format)?;
            self.frames.describe(&job, spread, self.jobs.len() as u32, &mut described, &mut group.sizes);
        }
        let early_samples = f64::from(job.early_symbols) * setting.feed.sample_rate_hz / band.plan.spec.symbol_rate_hz;
        group.first_sample = group.first_sample.min(job.start.sample.saturating_sub(early_samples as i64));
        let Job { data_at, statuses_at, taps_at, kept_symbols_at: symbols_at, .. } = described;
        group.notes.push(Note { number, job, data_at, statuses_at, taps_at, symbols_at });
        self.jobs.push(described);
        Ok(())
    }

    pub fn lease(&self, memory: &Memory) -> Result<Leases, NoRoom> {
        let of_groups = self.groups.iter().map(|UnplacedGroup { jobs, sizes, .. }| {
            Ok([
                memory.lease(Buffer::Bursts, jobs.len() as u64)?,
                memory.lease(Buffer::Work, sizes.work.0)?,
                memory.lease(Buffer::Cells, sizes.cells.0)?,
                memory.lease(Buffer::Words, sizes.result_words.0 + sizes.scratch_words.0)?,
            ])
        });
        let jobs = memory.lease(Buffer::Jobs, self.jobs.len() as u64)?;
        let frames = memory.lease(Buffer::Frames, self.frames.frames.len() as u64)?;
        Ok(Leases { of_groups: of_groups.collect::<Result<_, _>>()?, of_batch: [jobs, frames] })
    }

    /// Moves every place into its memory. Returns the groups, in the order of their bands.
    pub fn place(&mut self, leases: Leases, bands: &mut Bands, commands: &mut Vec<Command>) -> Vec<(BandId, Group)> {
        let [first_job, first_frame] = leases.of_batch.each_ref().map(|lease| lease.at);
        self.places = leases.of_batch.each_ref().map(|lease| lease.bytes().start);
        let frames = u64::from(first_frame)..u64::from(first_frame) + self.frames.frames.len() as u64;
        let range = Buffer::FrameStates.byte_of(frames.start)..Buffer::FrameStates.byte_of(frames.end);
        commands.push(Command::Clear { buffer: Buffer::FrameStates, range });
        let of_batch = Arc::new(leases.of_batch);

        let mut placed = Vec::with_capacity(self.groups.len());
        for (group, own) in self.groups.drain(..).zip(leases.of_groups) {
            let [bursts_at, work_at, cells_at, results_at] = own.each_ref().map(|lease| lease.at);
            let result_words = group.sizes.result_words.0 as u32;
            for job in &mut self.jobs[group.jobs.clone()] {
                job.burst += bursts_at;
                job.symbols_at += work_at;
                job.first_cell += cells_at;
                job.first_frame += first_frame;
                job.coded_at += results_at + result_words;
                job.survivors_at += results_at + result_words;
                for at in [&mut job.data_at, &mut job.statuses_at, &mut job.taps_at, &mut job.kept_symbols_at] {
                    // NOWHERE stays as it is.
                    *at = at.saturating_add(results_at);
                }
            }
            for frame in &mut self.frames.frames[group.frames] {
                frame.first_job += first_job;
                frame.end_job += first_job;
                [&mut frame.rows_at, &mut frame.errors_at, &mut frame.chips_at]
                    .into_iter()
                    .for_each(|at| *at += work_at);
            }
            // A job that finds nothing sends back its words as they were, so those are not discarded.
            commands.extend(own[..3].iter().map(Lease::discard));
            let Some(band) = bands.get_mut(&group.band) else { continue };
            let described = layout::Group {
                number: band.groups_made,
                first_job: first_job + group.jobs.start as u32,
                first_burst: bursts_at,
                jobs: group.jobs.len() as u32,
                results_at,
                result_words,
            };
            band.groups_made = band.groups_made.wrapping_add(1);
            let UnplacedGroup { notes, first_sample, sizes: Sizes { queues, .. }, .. } = group;
            let elapsed_s = std::mem::take(&mut band.unobserved_s);
            let _leases = (own, of_batch.clone());
            placed.push((group.band, Group { described, notes, queues, first_sample, elapsed_s, _leases }));
        }
        placed
    }

    pub fn write<'a>(&'a self, gather: &mut Gather<'a>, commands: &mut Vec<Command>) {
        commands.push(gather.write(Buffer::Jobs, self.places[0], cast_slice(&self.jobs)));
        commands.push(gather.write(Buffer::Frames, self.places[1], cast_slice(&self.frames.frames)));
    }
}
