//! A batch's jobs as the shaders read them, in a group for each band.
//!
//! They are described first, with places counted from the start of their batch's memory. They are given that memory
//! afterwards, in one step that can be tried again if the device is short of it.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::tuning::*;
use headwater_phy::params::{BatchParams, BurstParams, job_facts};
use headwater_phy::{BackendError, BandId, Batch, BurstJob, FeedSpec, Spread};
use headwater_shaders::limits::*;

use crate::bands::{Bands, OpenBand};
use crate::driver::{Buffer, Command};
use crate::layout::{self, Job};
use crate::memory::{Lease, Memory, NoRoom};
use crate::port_queue::BandShare;
use crate::spread::{Frames, lay_out_spread};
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

/// What a batch needs of the device.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    pub work: Extent,
    pub cells: Extent,
    /// Its part of `words`: what goes back to the host, and then the rest.
    pub result_words: Extent,
    pub scratch_words: Extent,
    /// The most entries that the group in hand can add to each queue in one tick.
    pub queues: [u64; QUEUES as usize],
}

/// Where a job's results are, counted from the start of its group's.
pub struct Note {
    /// Among the batch's jobs.
    pub index: usize,
    pub data_at: u32,
    pub statuses_at: u32,
    pub taps_at: u32,
    pub symbols_at: u32,
}

/// What the host keeps of a batch, to read its results.
pub struct BatchNotes {
    pub first_number: u64,
    pub jobs: Vec<BurstJob>,
    /// Group after group.
    pub notes: Vec<Note>,
}

/// What the host keeps of a group.
pub struct GroupNotes {
    pub batch: Arc<BatchNotes>,
    range: Range<usize>,
    /// Signal time since the band's group before.
    pub elapsed_s: f32,
}

impl GroupNotes {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Note, &BurstJob)> {
        self.batch.notes[self.range.clone()].iter().map(|note| (note, &self.batch.jobs[note.index]))
    }
}

/// The jobs of one band in one batch.
pub struct Group {
    pub described: layout::Group,
    pub notes: GroupNotes,
    pub queues: [u64; QUEUES as usize],
    /// The feed's first sample that any of them reads, but for the filters' reach.
    pub first_sample: i64,
    _leases: Arc<Leases>,
}

struct UnplacedGroup {
    band: BandId,
    jobs: Range<usize>,
    result_words: Range<u32>,
    queues: [u64; QUEUES as usize],
    first_sample: i64,
}

/// A batch's memory, which is held until its last group has come back.
pub struct Leases {
    jobs: Lease,
    frames: Lease,
    bursts: Lease,
    work: Lease,
    cells: Lease,
    words: Lease,
}

/// The batch in hand.
#[derive(Default)]
pub struct Jobs {
    jobs: Vec<Job>,
    notes: Vec<Note>,
    frames: Frames,
    groups: Vec<UnplacedGroup>,
    sizes: Sizes,
    /// Where the jobs and the frames go, in bytes.
    places: [u64; 2],
}

/// The pieces into which `search.wgsl` cuts a window.
fn search_pieces(params: &BurstParams) -> u64 {
    if !params.needs_search() {
        return 0;
    }
    let hypotheses = (2 * params.omega_steps + 1) * params.mirrors;
    2 * u64::from((params.early_symbols + params.late_symbols + 1).div_ceil(SEARCH_LAGS)) * u64::from(hypotheses)
}

/// Whether a job's search is one that the device can take.
pub fn check_search(params: &BurstParams) -> Result<(), BackendError> {
    let limit = MAX_PIECES_EACH * u64::from(MAX_SEARCH_WORKGROUPS);
    match search_pieces(params) {
        pieces if pieces > limit => {
            Err(BackendError::Device(format!("a search has {pieces} pieces, and the limit on a GPU is {limit}")))
        }
        _ => Ok(()),
    }
}

/// Gives a job its places, but for those of a spread burst's frames.
fn lay_out(job: &BurstJob, described: &mut Job, sizes: &mut Sizes) {
    let params = &described.params;
    let code = job.spec.code_layout();
    let further_starts = if job.spec.is_ranging() { TRAINING_STARTS as u32 - 1 } else { 0 };
    described.codewords = code.codewords as u32;
    described.search_pieces = if job.spec.is_spread() { 0 } else { search_pieces(params) as u32 };
    described.symbols_at =
        sizes.work.take(params.symbols + BLIND_SHIFT as u32 + further_starts * params.training_symbols);
    described.coded_at = sizes.scratch_words.take(job.spec.coded_bytes.div_ceil(4));
    let results = &mut sizes.result_words;
    described.data_at = results.take(code.data_bytes.div_ceil(4) as u32);
    described.statuses_at = results.take(described.codewords);
    described.taps_at = if job.spec.is_ranging() { results.take(2 * EQUALIZER_TAPS as u32) } else { NOWHERE };
    described.kept_symbols_at = if job.keep_symbols { results.take(2 * job.spec.data_symbols) } else { NOWHERE };

    let mut add = |queue: u32, entries: u32| sizes.queues[queue as usize] += u64::from(entries);
    add(DEMAP_QUEUE, 1);
    add(DECODE_QUEUE, described.codewords);
    if !job.spec.is_spread() {
        add(SEARCH_QUEUE, described.search_pieces.min(MAX_SEARCH_WORKGROUPS));
        add(ACQUIRE_QUEUE, 1);
        add(COMPARE_QUEUE, CANDIDATE_EQUALIZERS as u32 + 1);
        add(BLIND_QUEUE, BLIND_STEPS as u32);
        add(TRAIN_QUEUE, TRAINING_STARTS as u32 - 1);
        [EQUALIZE_QUEUE, FEEDBACK_RUN_QUEUE, PLAIN_RUN_QUEUE].into_iter().for_each(|queue| add(queue, 1));
        add(DISAMBIGUATE_QUEUE, 4 * (2 * BLIND_SHIFT as u32 + 1));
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
    /// The validator has seen that each job's band is open.
    pub fn describe(
        &mut self,
        batch: &Batch,
        params: &BatchParams,
        bands: &mut Bands,
        setting: &mut Setting<'_>,
    ) -> Result<(), NoRoom> {
        let jobs = &batch.bursts;
        self.jobs.clear();
        self.notes = Vec::with_capacity(jobs.len());
        self.frames.clear();
        self.groups.clear();
        self.sizes = Sizes::default();
        let mut order = Vec::from_iter(0..jobs.len());
        order.sort_by_key(|&index| jobs[index].band);
        for indices in order.chunk_by(|&a, &b| jobs[a].band == jobs[b].band) {
            let id = jobs[indices[0]].band;
            let Some(band) = bands.get_mut(&id) else { continue };
            let first_word = self.sizes.result_words.0 as u32;
            let samples_per_symbol = setting.feed.sample_rate_hz / band.params.spec.symbol_rate_hz;
            let mut first_sample = i64::MAX;
            for &index in indices {
                let job = &jobs[index];
                self.add(job, &params.bursts[index], band, setting)?;
                if let Some(spread) = job.spec.spread() {
                    self.add_spread(job, spread, batch.frames_of(index), &params.frames, setting)?;
                }
                self.note_last(index, first_word);
                let early_samples = (f64::from(job.spec.window().early_symbols) * samples_per_symbol) as i64;
                first_sample = first_sample.min(job.start.sample.saturating_sub(early_samples));
            }
            self.groups.push(UnplacedGroup {
                band: id,
                jobs: self.jobs.len() - indices.len()..self.jobs.len(),
                result_words: first_word..self.sizes.result_words.0 as u32,
                queues: std::mem::take(&mut self.sizes.queues),
                first_sample,
            });
        }
        Ok(())
    }

    fn add(
        &mut self,
        job: &BurstJob,
        params: &BurstParams,
        band: &mut OpenBand,
        setting: &mut Setting<'_>,
    ) -> Result<(), NoRoom> {
        let index = self.jobs.len() as u32;
        let format = setting.tables.format(setting.memory, &job.spec.format)?;
        let described = self.jobs.push_mut(Job {
            params: *params,
            format,
            ring: band.band.ring,
            band: band.band.index,
            burst: index,
            facts: job_facts(&job.spec),
            coded_bytes: job.spec.coded_bytes,
            ..Job::zeroed()
        });
        if let Some(slot) = job.spec.sender_id {
            described.sender = slot.into();
            described.sender_taps_at = band.sender_taps_at(slot, setting.memory, setting.commands)?;
        }
        lay_out(job, described, &mut self.sizes);
        Ok(())
    }

    /// Gives the job that was just added its framer and its frames, which are at `frames` in `frame_params`.
    fn add_spread(
        &mut self,
        job: &BurstJob,
        spread: &Spread,
        frames: Range<usize>,
        frame_params: &[FrameParams],
        setting: &mut Setting<'_>,
    ) -> Result<(), NoRoom> {
        let Some(described) = self.jobs.last_mut() else { return Ok(()) };
        described.framer = setting.tables.framer(setting.memory, &spread.framer, &job.spec.format)?;
        self.frames.add(frames, frame_params, described, &mut self.sizes);
        lay_out_spread(job, spread, described, &mut self.sizes);
        Ok(())
    }

    /// Notes the job that was just added, whose group's results start at `first_word`.
    fn note_last(&mut self, index: usize, first_word: u32) {
        let Some(job) = self.jobs.last() else { return };
        let places = [job.data_at, job.statuses_at, job.taps_at, job.kept_symbols_at];
        let [data_at, statuses_at, taps_at, symbols_at] =
            places.map(|at| if at == NOWHERE { NOWHERE } else { at.wrapping_sub(first_word) });
        self.notes.push(Note { index, data_at, statuses_at, taps_at, symbols_at });
    }

    pub fn lease(&self, memory: &Memory) -> Result<Leases, NoRoom> {
        Ok(Leases {
            jobs: memory.lease(Buffer::Jobs, self.jobs.len() as u64)?,
            frames: memory.lease(Buffer::Frames, self.frames.frames.len() as u64)?,
            bursts: memory.lease(Buffer::Bursts, self.jobs.len() as u64)?,
            work: memory.lease(Buffer::Work, self.sizes.work.0)?,
            cells: memory.lease(Buffer::Cells, self.sizes.cells.0)?,
            words: memory.lease(Buffer::Words, self.sizes.result_words.0 + self.sizes.scratch_words.0)?,
        })
    }

    /// Moves every place into its memory.
    pub fn place(&mut self, leases: &Leases, commands: &mut Vec<Command>) {
        let scratch_at = leases.words.at + self.sizes.result_words.0 as u32;
        for job in &mut self.jobs {
            job.burst += leases.bursts.at;
            job.symbols_at += leases.work.at;
            job.first_cell += leases.cells.at;
            job.first_frame += leases.frames.at;
            job.coded_at += scratch_at;
            job.survivors_at += scratch_at;
            for at in [&mut job.data_at, &mut job.statuses_at, &mut job.taps_at, &mut job.kept_symbols_at] {
                // NOWHERE stays as it is.
                *at = at.saturating_add(leases.words.at);
            }
        }
        for frame in &mut self.frames.frames {
            frame.first_job += leases.jobs.at;
            frame.end_job += leases.jobs.at;
            for at in [&mut frame.rows_at, &mut frame.errors_at, &mut frame.chips_at] {
                *at += leases.work.at;
            }
        }
        self.places = [leases.jobs.bytes().start, leases.frames.bytes().start];
        let [first_state, end_state] = [0, self.frames.frames.len() as u64]
            .map(|nth| Buffer::FrameStates.byte_of(u64::from(leases.frames.at) + nth));
        commands.push(Command::Clear { buffer: Buffer::FrameStates, range: first_state..end_state });
        // A job that finds nothing sends back its words as they were, so those are not discarded.
        commands.extend([&leases.bursts, &leases.work, &leases.cells].map(Lease::discard));
    }

    /// What each open band gains from the batch, whose jobs are numbered from `first_number`.
    pub fn share_out(
        &mut self,
        first_number: u64,
        jobs: Vec<BurstJob>,
        leases: Leases,
        bands: &mut Bands,
    ) -> Vec<BandShare> {
        let batch = Arc::new(BatchNotes { first_number, jobs, notes: std::mem::take(&mut self.notes) });
        let leases = Arc::new(leases);
        let mut groups = self.groups.iter().peekable();
        let shares = bands.iter_mut().map(|(&id, band)| {
            let group = groups.next_if(|group| group.band == id).map(|group| {
                let described = layout::Group {
                    number: band.groups_made,
                    first_job: leases.jobs.at + group.jobs.start as u32,
                    first_burst: leases.bursts.at + group.jobs.start as u32,
                    jobs: group.jobs.len() as u32,
                    results_at: leases.words.at + group.result_words.start,
                    result_words: group.result_words.len() as u32,
                };
                band.groups_made = band.groups_made.wrapping_add(1);
                let elapsed_s = std::mem::take(&mut band.unobserved_s);
                let notes = GroupNotes { batch: batch.clone(), range: group.jobs.clone(), elapsed_s };
                Group {
                    described,
                    notes,
                    queues: group.queues,
                    first_sample: group.first_sample,
                    _leases: leases.clone(),
                }
            });
            BandShare {
                band: band.band.clone(),
                ring_end: band.ring_end,
                fresh: std::mem::take(&mut band.fresh),
                group,
            }
        });
        shares.collect()
    }

    pub fn write<'a>(&'a self, gather: &mut Gather<'a>, commands: &mut Vec<Command>) {
        commands.push(gather.write(Buffer::Jobs, self.places[0], cast_slice(&self.jobs)));
        commands.push(gather.write(Buffer::Frames, self.places[1], cast_slice(&self.frames.frames)));
    }
}
