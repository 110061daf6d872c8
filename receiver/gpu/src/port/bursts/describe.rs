//! The descriptors of the batch that is being prepared, which are the structs that the shaders read of its jobs.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::{BatchParams, BurstParams, job_facts};
use headwater_phy::{BandId, Batch, BurstJob, FeedSpec, Spread};
use headwater_shaders::limits::NOWHERE;

use super::sizes::BatchSizes;
use super::spread::{FrameDescriptors, allocate_spread_job};
use crate::driver::{Buffer, Command};
use crate::handoff::{BandUpdate, BatchJobs, BatchLeases, GroupJobs, JobGroup, QueueSizes, ResultOffsets};
use crate::layout::{WgslJob, WgslJobGroup};
use crate::memory::{DeviceMemory, OutOfMemory};
use crate::port::bands::{OpenBand, OpenBands};
use crate::port::tables::TableCache;
use crate::upload::UploadBuilder;

/// What describing a job needs of its port.
pub struct PortContext<'a> {
    pub feed: &'a FeedSpec,
    pub memory: &'a DeviceMemory,
    pub tables: &'a mut TableCache,
    /// The commands that run before the batch's uploads.
    pub commands: &'a mut Vec<Command>,
}

/// A port keeps one, and uses its lists again for each batch.
#[derive(Default)]
pub struct BatchDescriptors {
    /// The jobs, group after group.
    jobs: Vec<WgslJob>,
    /// One for each of `jobs`.
    result_offsets: Vec<ResultOffsets>,
    frames: FrameDescriptors,
    /// The groups, in the order of their bands' IDs.
    groups: Vec<GroupOutline>,
    sizes: BatchSizes,
    /// Where `jobs` is uploaded to in its buffer.
    jobs_start_byte: u64,
    /// Where `frames` is uploaded to in its buffer.
    frames_start_byte: u64,
}

/// What is known of a [`JobGroup`] before its batch has memory.
struct GroupOutline {
    band: BandId,
    /// Its entries of the batch's `jobs`.
    jobs: Range<usize>,
    /// Its part of the batch's `words`.
    result_words: Range<u32>,
    queue_sizes: QueueSizes,
    first_sample: i64,
}

impl BatchDescriptors {
    /// Starts on a new batch. The validator has checked that each job's band is open.
    pub fn describe(
        &mut self,
        batch: &Batch,
        params: &BatchParams,
        bands: &mut OpenBands,
        port: &mut PortContext<'_>,
    ) -> Result<(), OutOfMemory> {
        let jobs = &batch.bursts;
        self.jobs.clear();
        self.result_offsets = Vec::with_capacity(jobs.len());
        self.frames.clear();
        self.groups.clear();
        self.sizes = BatchSizes::default();
        let mut by_band = Vec::from_iter(0..jobs.len());
        by_band.sort_by_key(|&index| jobs[index].band);
        for job_indices in by_band.chunk_by(|&one, &next| jobs[one].band == jobs[next].band) {
            if let Some(band) = bands.get_mut(&jobs[job_indices[0]].band) {
                self.add_group(job_indices, batch, params, band, port)?;
            }
        }
        Ok(())
    }

    /// Adds the batch's jobs at `job_indices`, which are all that it has on `band`.
    fn add_group(
        &mut self,
        job_indices: &[usize],
        batch: &Batch,
        params: &BatchParams,
        band: &mut OpenBand,
        port: &mut PortContext<'_>,
    ) -> Result<(), OutOfMemory> {
        let first_job = self.jobs.len();
        let first_result_word = self.sizes.result_words.total() as u32;
        let feed_samples_per_symbol = port.feed.sample_rate_hz / band.params.spec.symbol_rate_hz;
        let mut first_sample = i64::MAX;
        for &index in job_indices {
            let job = &batch.bursts[index];
            self.add_job(job, &params.bursts[index], band, port)?;
            if let Some(spread) = job.spec.spread() {
                self.add_spread(job, spread, batch.frames_of(index), &params.frames, port)?;
            }
            self.add_result_offsets(index, first_result_word);
            let early_samples = (f64::from(job.spec.window().early_symbols) * feed_samples_per_symbol) as i64;
            first_sample = first_sample.min(job.start.sample.saturating_sub(early_samples));
        }
        self.groups.push(GroupOutline {
            band: band.on_device.id,
            jobs: first_job..self.jobs.len(),
            result_words: first_result_word..self.sizes.result_words.total() as u32,
            queue_sizes: std::mem::take(&mut self.sizes.group_queues),
            first_sample,
        });
        Ok(())
    }

    fn add_job(
        &mut self,
        job: &BurstJob,
        params: &BurstParams,
        band: &mut OpenBand,
        port: &mut PortContext<'_>,
    ) -> Result<(), OutOfMemory> {
        let index = self.jobs.len() as u32;
        let format = port.tables.format(port.memory, &job.spec.format)?;
        let descriptor = self.jobs.push_mut(WgslJob {
            params: *params,
            format,
            ring: band.on_device.ring,
            band: band.on_device.state_at,
            burst: index,
            facts: job_facts(&job.spec),
            coded_bytes: job.spec.coded_bytes,
            ..WgslJob::zeroed()
        });
        if let Some(sender_id) = job.spec.sender_id {
            descriptor.sender_id = sender_id.into();
            descriptor.sender_taps_at = band.sender_taps_at(sender_id, port.memory, port.commands)?;
        }
        self.sizes.allocate_job(job, descriptor);
        Ok(())
    }

    /// Gives the job that was just added its framer and its frames, which are at `frame_indices` in `frame_params`.
    fn add_spread(
        &mut self,
        job: &BurstJob,
        spread: &Spread,
        frame_indices: Range<usize>,
        frame_params: &[FrameParams],
        port: &mut PortContext<'_>,
    ) -> Result<(), OutOfMemory> {
        let Some(descriptor) = self.jobs.last_mut() else { return Ok(()) };
        descriptor.framer = port.tables.framer(port.memory, &spread.framer, &job.spec.format)?;
        self.frames.add(frame_indices, frame_params, descriptor, &mut self.sizes);
        allocate_spread_job(job, spread, descriptor, &mut self.sizes);
        Ok(())
    }

    /// Records where the job that was just added has its results. Those of its group start at `first_result_word`.
    fn add_result_offsets(&mut self, job_index: usize, first_result_word: u32) {
        let Some(job) = self.jobs.last() else { return };
        let in_group = |at: u32| if at == NOWHERE { NOWHERE } else { at.wrapping_sub(first_result_word) };
        self.result_offsets.push(ResultOffsets {
            job_index,
            data_at: in_group(job.data_at),
            statuses_at: in_group(job.statuses_at),
            taps_at: in_group(job.taps_at),
            separation_at: in_group(job.separation_at),
            kept_symbols_at: in_group(job.kept_symbols_at),
        });
    }

    /// Leases all the memory that the batch needs, or none.
    pub fn lease(&self, memory: &DeviceMemory) -> Result<BatchLeases, OutOfMemory> {
        let sizes = &self.sizes;
        Ok(BatchLeases {
            jobs: memory.lease(Buffer::Jobs, self.jobs.len() as u64)?,
            frames: memory.lease(Buffer::Frames, self.frames.list.len() as u64)?,
            bursts: memory.lease(Buffer::Bursts, self.jobs.len() as u64)?,
            work: memory.lease(Buffer::Work, sizes.work.total())?,
            side_info: memory.lease(Buffer::SideInfo, sizes.side_info.total())?,
            words: memory.lease(Buffer::Words, sizes.result_words.total() + sizes.scratch_words.total())?,
        })
    }

    /// Makes every offset count from the start of its buffer, and adds the commands that get the leases ready.
    pub fn relocate(&mut self, leases: &BatchLeases, commands: &mut Vec<Command>) {
        let scratch_words_at = leases.words.start + self.sizes.result_words.total() as u32;
        for job in &mut self.jobs {
            job.burst += leases.bursts.start;
            job.symbols_at += leases.work.start;
            job.side_info_at += leases.side_info.start;
            job.first_frame += leases.frames.start;
            job.coded_at += scratch_words_at;
            job.survivors_at += scratch_words_at;
            let WgslJob { data_at, statuses_at, taps_at, separation_at, kept_symbols_at, .. } = job;
            for at in [data_at, statuses_at, taps_at, separation_at, kept_symbols_at] {
                // Saturating leaves NOWHERE as it is.
                *at = at.saturating_add(leases.words.start);
            }
        }
        for frame in &mut self.frames.list {
            frame.first_job += leases.jobs.start;
            frame.end_job += leases.jobs.start;
            frame.rows_at += leases.work.start;
            frame.errors_at += leases.work.start;
            frame.chips_at += leases.work.start;
        }
        self.jobs_start_byte = leases.jobs.bytes().start;
        self.frames_start_byte = leases.frames.bytes().start;

        // A frame's state has the same index as the frame.
        let frame_states = leases.frames.same_entries_of(Buffer::FrameStates);
        commands.push(Command::Clear { buffer: Buffer::FrameStates, range: frame_states });
        // A job that finds nothing sends back its words as they were, so `words` is not discarded.
        commands.extend([leases.bursts.discard(), leases.work.discard(), leases.side_info.discard()]);
    }

    /// What each open band gains from the batch, whose `jobs` are numbered from `first_job_number`.
    pub fn band_updates(
        &mut self,
        first_job_number: u64,
        jobs: Vec<BurstJob>,
        leases: BatchLeases,
        bands: &mut OpenBands,
    ) -> Vec<BandUpdate> {
        let result_offsets = std::mem::take(&mut self.result_offsets);
        let batch = Arc::new(BatchJobs { first_job_number, jobs, result_offsets });
        let leases = Arc::new(leases);
        // The groups are in the same order as the bands.
        let mut outlines = self.groups.iter().peekable();
        let mut updates = Vec::with_capacity(bands.len());
        for (&id, band) in bands {
            let outline = outlines.next_if(|outline| outline.band == id);
            let group = outline.map(|outline| outline.complete(band, &batch, &leases));
            updates.push(BandUpdate { band: band.on_device.clone(), ring_growth: band.ring_growth, group });
            band.ring_growth.new_samples = 0;
        }
        updates
    }

    pub fn write<'a>(&'a self, upload: &mut UploadBuilder<'a>) {
        upload.write(Buffer::Jobs, self.jobs_start_byte, cast_slice(&self.jobs));
        upload.write(Buffer::Frames, self.frames_start_byte, cast_slice(&self.frames.list));
    }
}

impl GroupOutline {
    /// Makes it the band's next group.
    fn complete(&self, band: &mut OpenBand, batch: &Arc<BatchJobs>, leases: &Arc<BatchLeases>) -> JobGroup {
        let descriptor = WgslJobGroup {
            number: band.next_group_number,
            first_job: leases.jobs.start + self.jobs.start as u32,
            first_burst: leases.bursts.start + self.jobs.start as u32,
            job_count: self.jobs.len() as u32,
            // Each tick sets this anew.
            jobs_before: 0,
            results_at: leases.words.start + self.result_words.start,
            result_words: self.result_words.len() as u32,
        };
        band.next_group_number = band.next_group_number.wrapping_add(1);
        let elapsed_s = std::mem::take(&mut band.since_last_group_s);
        JobGroup {
            descriptor,
            jobs: GroupJobs { batch: batch.clone(), range: self.jobs.clone(), elapsed_s },
            queue_sizes: self.queue_sizes,
            first_sample: self.first_sample,
            _leases: leases.clone(),
        }
    }
}
