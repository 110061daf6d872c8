//! Joins the steps of many ports into one tick's list of commands: the ports' uploads, then the tick's own, a dispatch of
//! each stage, and the downloads.

use bytemuck::{Zeroable, bytes_of, cast_slice};
use headwater_phy::BackendError;
use headwater_phy::params::tuning::MAX_SNAPSHOTS;
use headwater_shaders::Stage;
use headwater_shaders::limits::*;

use crate::driver::{Buffer, Command, CommandList, Driver, MAX_WORKGROUPS};
use crate::handoff::{ChannelizerChunk, DownloadSizes, JobGroup, QueueSizes, StreamOffsets};
use crate::layout::{WgslBandStep, WgslExtraction, WgslJobGroup, WgslQueueHeader, WgslStreamJob, WgslTransform};
use crate::upload::{Upload, UploadBuilder};

/// Enough for the tick's own commands, if its channelizer has few chunks.
const USUAL_TICK_COMMANDS: usize = 64;

/// What a stage has a workgroup for.
#[derive(Clone, Copy)]
enum WorkSource {
    EachBand,
    /// Each snapshot that a band may take.
    EachSnapshot,
    /// Each entry of this work queue.
    Queue(u32),
    /// Each codeword that `decode.wgsl` left. That queue has a buffer of its own.
    SoftDecodeQueue,
}

/// The stages between the channelizer and `stream`, in order.
const BURST_STAGES: [(Stage, WorkSource); 23] = [
    (Stage::Clean, WorkSource::EachBand),
    (Stage::Schedule, WorkSource::EachBand),
    (Stage::Search, WorkSource::Queue(SEARCH_QUEUE)),
    (Stage::Acquire, WorkSource::Queue(ACQUIRE_QUEUE)),
    (Stage::Admit, WorkSource::EachBand),
    (Stage::Compare, WorkSource::Queue(COMPARE_QUEUE)),
    (Stage::Blind, WorkSource::Queue(BLIND_QUEUE)),
    (Stage::Train, WorkSource::Queue(TRAIN_QUEUE)),
    (Stage::Equalize, WorkSource::Queue(EQUALIZE_QUEUE)),
    (Stage::Snapshot, WorkSource::EachSnapshot),
    (Stage::Separate, WorkSource::Queue(SEPARATE_QUEUE)),
    (Stage::ReadChips, WorkSource::Queue(READ_CHIPS_QUEUE)),
    (Stage::Respread, WorkSource::Queue(RESPREAD_QUEUE)),
    (Stage::Excise, WorkSource::Queue(EXCISE_QUEUE)),
    (Stage::Despread, WorkSource::Queue(DESPREAD_QUEUE)),
    (Stage::DemodulateRows, WorkSource::Queue(DEMODULATE_ROWS_QUEUE)),
    (Stage::Viterbi, WorkSource::Queue(VITERBI_QUEUE)),
    (Stage::Disambiguate, WorkSource::Queue(DISAMBIGUATE_QUEUE)),
    (Stage::Demap, WorkSource::Queue(DEMAP_QUEUE)),
    (Stage::Decode, WorkSource::Queue(DECODE_QUEUE)),
    (Stage::SoftDecode, WorkSource::SoftDecodeQueue),
    (Stage::Review, WorkSource::EachBand),
    (Stage::Deliver, WorkSource::EachBand),
];

#[derive(Default)]
pub struct TickBuilder {
    /// Until the tick is finished, it has only the ports' uploads and any warm-up.
    command_list: CommandList,
    channelizer_chunks: Vec<ChannelizerChunk>,
    bands: Vec<WgslBandStep>,
    groups: Vec<WgslJobGroup>,
    stream_jobs: Vec<WgslStreamJob>,
    queue_sizes: QueueSizes,
    /// The entries of `measurements` that have been given out.
    measurements: u32,
    /// The words of `payload` that have been given out.
    payload_words: u32,
}

/// Where a band's results will start among its tick's.
#[derive(Clone, Copy)]
pub struct BandOffsets {
    pub report_at: usize,
    pub measurements_at: usize,
    pub payload_at: usize,
}

impl TickBuilder {
    pub fn add_upload(&mut self, upload: Upload) {
        upload.add_to(&mut self.command_list);
    }

    /// Each chunk joins the one before it where both fit, so that ports share the channelizer's dispatches.
    pub fn add_channelizer_chunks(&mut self, chunks: Vec<ChannelizerChunk>) {
        for chunk in chunks {
            match self.channelizer_chunks.last_mut() {
                Some(last) if fit_together(last, &chunk) => append_chunk(last, chunk),
                _ => self.channelizer_chunks.push(chunk),
            }
        }
    }

    /// Adds a band with its live groups, and reserves space for all their results.
    pub fn add_band<'a>(&mut self, mut band: WgslBandStep, groups: impl Iterator<Item = &'a JobGroup>) -> BandOffsets {
        band.first_group = self.groups.len() as u32;
        band.measurements_at = self.measurements;
        band.payload_at = self.payload_words;
        for group in groups {
            let jobs_before = self.measurements - band.measurements_at;
            self.measurements += group.descriptor.job_count;
            self.payload_words += group.descriptor.result_words;
            self.groups.push(WgslJobGroup { jobs_before, ..group.descriptor });
            for (total, entries) in self.queue_sizes.iter_mut().zip(group.queue_sizes) {
                *total += entries;
            }
        }
        band.group_count = self.groups.len() as u32 - band.first_group;
        let report_at = self.bands.len();
        self.bands.push(band);
        BandOffsets { report_at, measurements_at: band.measurements_at as usize, payload_at: band.payload_at as usize }
    }

    /// Adds a port's stream jobs, which together take `payload_words`.
    pub fn add_stream_jobs(&mut self, jobs: &[WgslStreamJob], payload_words: u32) -> StreamOffsets {
        let payload_at = self.payload_words;
        let offsets = StreamOffsets { stream_results_at: self.stream_jobs.len(), payload_at: payload_at as usize };
        let relocated = jobs.iter().map(|job| WgslStreamJob { payload_at: job.payload_at + payload_at, ..*job });
        self.stream_jobs.extend(relocated);
        self.payload_words += payload_words;
        offsets
    }

    /// Dispatches every stage with no workgroups, as some drivers compile a shader only when it is first dispatched.
    pub fn add_warm_up(&mut self) {
        // The counts of workgroups must come from a buffer that no stage writes to.
        let buffer = Buffer::JobGroups;
        let commands = &mut self.command_list.commands;
        commands.push(Command::Clear { buffer, range: 0..size_of::<WgslQueueHeader>() as u64 });
        let other_stages = [Stage::Transform, Stage::Extract, Stage::Stream];
        for stage in other_stages.into_iter().chain(BURST_STAGES.map(|(stage, _)| stage)) {
            commands.push(Command::DispatchIndirect { stage, buffer, at: 0 });
        }
    }

    pub fn download_sizes(&self) -> DownloadSizes {
        [
            (Buffer::BandReports, self.bands.len() as u64),
            (Buffer::Measurements, self.measurements.into()),
            (Buffer::StreamResults, self.stream_jobs.len() as u64),
            (Buffer::Payload, self.payload_words.into()),
        ]
    }

    /// Adds the tick's own uploads, its dispatches and its downloads. `leased_sizes` has the bytes that the buffers which
    /// outlive the tick must hold.
    pub fn finish(
        mut self,
        driver: &dyn Driver,
        leased_sizes: Vec<(Buffer, u64)>,
    ) -> Result<CommandList, BackendError> {
        let scratch_sizes = self.scratch_sizes().map(in_bytes);
        let task_sizes = self.task_sizes().map(in_bytes);
        let download_sizes = self.download_sizes().map(in_bytes);
        self.command_list.sizes = leased_sizes;
        self.command_list.sizes.extend(scratch_sizes.into_iter().chain(task_sizes).chain(download_sizes));

        let queue_headers = self.queue_headers();
        let soft_decode_header = empty_queue(0);
        let mut upload = UploadBuilder::new(Vec::with_capacity(USUAL_TICK_COMMANDS));
        for (buffer, bytes) in scratch_sizes {
            upload.push(Command::Discard { buffer, range: 0..bytes });
        }
        upload.write(Buffer::BandSteps, 0, cast_slice(&self.bands));
        upload.write(Buffer::JobGroups, 0, cast_slice(&self.groups));
        upload.write(Buffer::StreamJobs, 0, cast_slice(&self.stream_jobs));
        upload.write(Buffer::Queues, 0, cast_slice(&queue_headers));
        upload.write(Buffer::SoftDecodeQueue, 0, bytes_of(&soft_decode_header));
        self.add_dispatches(&mut upload);
        for (buffer, bytes) in download_sizes {
            upload.push(Command::Download { buffer, bytes });
        }
        upload.finish(driver)?.add_to(&mut self.command_list);
        Ok(self.command_list)
    }

    /// The entries of the buffers that pass from stage to stage.
    fn scratch_sizes(&self) -> [(Buffer, u64); 4] {
        // The queues before this one are those whose entries have trials.
        let trials = self.queue_sizes[..ACQUIRE_QUEUE as usize].iter().sum();
        [
            (Buffer::Spectra, self.max_over_chunks(|chunk| chunk.spectra_words as usize)),
            (Buffer::Trials, trials),
            (Buffer::Queues, self.queue_sizes.iter().sum()),
            (Buffer::SoftDecodeQueue, self.queue_sizes[DECODE_QUEUE as usize]),
        ]
    }

    /// The entries of the buffers that the host writes for this tick alone.
    fn task_sizes(&self) -> [(Buffer, u64); 5] {
        [
            (Buffer::Transforms, self.max_over_chunks(|chunk| chunk.transforms.len())),
            (Buffer::Extractions, self.max_over_chunks(|chunk| chunk.extractions.len())),
            (Buffer::BandSteps, self.bands.len() as u64),
            (Buffer::JobGroups, self.groups.len() as u64),
            (Buffer::StreamJobs, self.stream_jobs.len() as u64),
        ]
    }

    /// The channelizer's chunks use the same buffers in turn, so the largest sets their size.
    fn max_over_chunks(&self, size_of_chunk: fn(&ChannelizerChunk) -> usize) -> u64 {
        self.channelizer_chunks.iter().map(size_of_chunk).max().unwrap_or(0) as u64
    }

    /// Empty queues, whose entries will lie one queue after the other.
    fn queue_headers(&self) -> [WgslQueueHeader; QUEUE_COUNT as usize] {
        let mut entries_before = 0;
        self.queue_sizes.map(|entries| {
            let header = empty_queue(entries_before as u32);
            entries_before += entries;
            header
        })
    }

    fn add_dispatches<'a>(&'a self, upload: &mut UploadBuilder<'a>) {
        for ChannelizerChunk { transforms, extractions, .. } in &self.channelizer_chunks {
            upload.write(Buffer::Transforms, 0, cast_slice(transforms));
            upload.write(Buffer::Extractions, 0, cast_slice(extractions));
            upload.push(Command::Dispatch { stage: Stage::Transform, workgroups: transforms.len() as u32 });
            upload.push(Command::Dispatch { stage: Stage::Extract, workgroups: extractions.len() as u32 });
        }
        // A stage is left out if no job in the tick could put anything on its queue.
        let may_have_entries = |queue: u32| self.queue_sizes[queue as usize] > 0;
        for (stage, source) in BURST_STAGES {
            match source {
                WorkSource::EachBand => upload.push(Command::Dispatch { stage, workgroups: self.bands.len() as u32 }),
                WorkSource::EachSnapshot => {
                    let workgroups = (self.bands.len() * MAX_SNAPSHOTS).min(MAX_WORKGROUPS as usize) as u32;
                    upload.push(Command::Dispatch { stage, workgroups });
                }
                WorkSource::Queue(queue) if may_have_entries(queue) => {
                    let header_byte = u64::from(queue) * size_of::<WgslQueueHeader>() as u64;
                    upload.push(Command::DispatchIndirect { stage, buffer: Buffer::Queues, at: header_byte });
                }
                WorkSource::SoftDecodeQueue if may_have_entries(DECODE_QUEUE) => {
                    upload.push(Command::DispatchIndirect { stage, buffer: Buffer::SoftDecodeQueue, at: 0 });
                }
                WorkSource::Queue(_) | WorkSource::SoftDecodeQueue => {}
            }
        }
        upload.push(Command::Dispatch { stage: Stage::Stream, workgroups: self.stream_jobs.len() as u32 });
    }
}

fn in_bytes((buffer, entries): (Buffer, u64)) -> (Buffer, u64) {
    (buffer, buffer.byte_of(entries))
}

fn empty_queue(first_entry: u32) -> WgslQueueHeader {
    WgslQueueHeader { layers: 1, first_entry, ..WgslQueueHeader::zeroed() }
}

fn fit_together(first: &ChannelizerChunk, second: &ChannelizerChunk) -> bool {
    first.spectra_words + second.spectra_words <= ChannelizerChunk::MAX_SPECTRA_WORDS
        && (first.transforms.len() + second.transforms.len()) as u64 <= MAX_WORKGROUPS
        && (first.extractions.len() + second.extractions.len()) as u64 <= MAX_WORKGROUPS
}

/// Adds the tasks of `chunk` to `joined`, with their spectra after those that it has.
fn append_chunk(joined: &mut ChannelizerChunk, chunk: ChannelizerChunk) {
    let words_before = joined.spectra_words;
    let moved_transform = |task: WgslTransform| WgslTransform { spectrum_at: task.spectrum_at + words_before, ..task };
    let moved_extraction =
        |task: WgslExtraction| WgslExtraction { spectrum_at: task.spectrum_at + words_before, ..task };
    joined.transforms.extend(chunk.transforms.into_iter().map(moved_transform));
    joined.extractions.extend(chunk.extractions.into_iter().map(moved_extraction));
    joined.spectra_words += chunk.spectra_words;
}
