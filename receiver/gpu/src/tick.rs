//! One tick: the steps of many ports, joined into one list of commands.

use bytemuck::{AnyBitPattern, Zeroable, bytes_of, cast_slice};
use headwater_phy::BackendError;
use headwater_phy::estimate::Measurement;
use headwater_shaders::Stage;
use headwater_shaders::limits::*;

use crate::bursts::Group;
use crate::channelizer::{ROUND_WORDS, Round};
use crate::driver::{Buffer, Command, DOWNLOAD_ALIGNMENT, Driver, Script};
use crate::layout::{self, BandReport, BandStep, Extraction, QueueHeader, StreamJob, StreamResult, Transform};
use crate::memory::NoRoom;
use crate::upload::{Gather, Upload};

/// Workgroups along one side of a dispatch, on any device.
const MAX_WORKGROUPS: u64 = 65535;

/// How a stage learns its work.
#[derive(Clone, Copy)]
enum Work {
    EachBand,
    Queue(u32),
    ErasureQueue,
}

/// The stages after the channelizer, in order.
const STAGES: [(Stage, Work); 21] = [
    (Stage::Clean, Work::EachBand),
    (Stage::Schedule, Work::EachBand),
    (Stage::Search, Work::Queue(SEARCH_QUEUE)),
    (Stage::Acquire, Work::Queue(ACQUIRE_QUEUE)),
    (Stage::Admit, Work::EachBand),
    (Stage::Compare, Work::Queue(COMPARE_QUEUE)),
    (Stage::Blind, Work::Queue(BLIND_QUEUE)),
    (Stage::Train, Work::Queue(TRAIN_QUEUE)),
    (Stage::Equalize, Work::Queue(EQUALIZE_QUEUE)),
    (Stage::ReadChips, Work::Queue(READ_CHIPS_QUEUE)),
    (Stage::Respread, Work::Queue(RESPREAD_QUEUE)),
    (Stage::Excise, Work::Queue(EXCISE_QUEUE)),
    (Stage::Despread, Work::Queue(DESPREAD_QUEUE)),
    (Stage::Deframe, Work::Queue(DEFRAME_QUEUE)),
    (Stage::Viterbi, Work::Queue(VITERBI_QUEUE)),
    (Stage::Disambiguate, Work::Queue(DISAMBIGUATE_QUEUE)),
    (Stage::Demap, Work::Queue(DEMAP_QUEUE)),
    (Stage::Decode, Work::Queue(DECODE_QUEUE)),
    (Stage::SoftDecode, Work::ErasureQueue),
    (Stage::Review, Work::EachBand),
    (Stage::Deliver, Work::EachBand),
];

/// A bound on what some steps take of the buffers that serve one tick.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub bands: u64,
    pub stream_jobs: u64,
    pub queue_entries: u64,
    pub measurements: u64,
    pub payload_words: u64,
}

impl Demand {
    /// Both together, if one tick can hold them.
    pub fn and(self, other: Self, limit_bytes: u64) -> Result<Self, NoRoom> {
        let both = Self {
            bands: self.bands + other.bands,
            stream_jobs: self.stream_jobs + other.stream_jobs,
            queue_entries: self.queue_entries + other.queue_entries,
            measurements: self.measurements + other.measurements,
            payload_words: self.payload_words + other.payload_words,
        };
        for (buffer, entries, limit_bytes) in [
            (Buffer::BandSteps, both.bands, Buffer::BandSteps.byte_of(MAX_WORKGROUPS)),
            (Buffer::StreamJobs, both.stream_jobs, Buffer::StreamJobs.byte_of(MAX_WORKGROUPS).min(limit_bytes)),
            (Buffer::Trials, both.queue_entries, limit_bytes),
            // These go back in one buffer with the payload.
            (Buffer::Measurements, both.measurements, limit_bytes / 4),
            (Buffer::Payload, both.payload_words, limit_bytes),
        ] {
            if buffer.byte_of(entries) > limit_bytes {
                return Err(NoRoom { buffer, needed_bytes: buffer.byte_of(entries) - limit_bytes, limit_bytes });
            }
        }
        Ok(both)
    }
}

#[derive(Default)]
pub struct Tick {
    script: Script,
    rounds: Vec<Round>,
    bands: Vec<BandStep>,
    groups: Vec<layout::Group>,
    stream_jobs: Vec<StreamJob>,
    queue_room: [u64; QUEUES as usize],
    measurements: u32,
    payload_words: u32,
}

/// The numbers of entries that a tick sends back.
#[derive(Clone, Copy)]
pub struct Downloads([(Buffer, u64); 4]);

impl Tick {
    pub fn add_upload(&mut self, upload: Upload) {
        upload.add_to(&mut self.script);
    }

    pub fn add_batch(&mut self, upload: Upload, rounds: Vec<Round>) {
        self.add_upload(upload);
        for round in rounds {
            let fits = |joined: &&mut Round| {
                joined.words + round.words <= ROUND_WORDS
                    && (joined.transforms.len() + round.transforms.len()) as u64 <= MAX_WORKGROUPS
                    && (joined.extractions.len() + round.extractions.len()) as u64 <= MAX_WORKGROUPS
            };
            let Some(joined) = self.rounds.last_mut().filter(fits) else {
                self.rounds.push(round);
                continue;
            };
            let words = joined.words;
            let transforms = round.transforms.into_iter();
            joined
                .transforms
                .extend(transforms.map(|task| Transform { spectrum_at: task.spectrum_at + words, ..task }));
            let extractions = round.extractions.into_iter();
            joined
                .extractions
                .extend(extractions.map(|task| Extraction { spectrum_at: task.spectrum_at + words, ..task }));
            joined.words += round.words;
        }
    }

    /// Gives a band's step its places. Returns its index among the tick's, and the step with those places.
    pub fn add_band<'a>(&mut self, mut step: BandStep, groups: impl Iterator<Item = &'a Group>) -> (usize, BandStep) {
        step.first_group = self.groups.len() as u32;
        step.measurements_at = self.measurements;
        step.payload_at = self.payload_words;
        for group in groups {
            self.measurements += group.described.jobs;
            self.payload_words += group.described.result_words;
            self.groups.push(group.described);
            self.queue_room.iter_mut().zip(group.queues).for_each(|(room, entries)| *room += entries);
        }
        step.groups = self.groups.len() as u32 - step.first_group;
        self.bands.push(step);
        (self.bands.len() - 1, step)
    }

    /// Returns the first job's index among the tick's, and the start of the jobs' words of `payload`.
    pub fn add_streams(&mut self, jobs: &[StreamJob], payload_words: u32) -> (usize, usize) {
        let places = (self.stream_jobs.len(), self.payload_words as usize);
        let placed = jobs.iter().map(|job| StreamJob { payload_at: job.payload_at + self.payload_words, ..*job });
        self.stream_jobs.extend(placed);
        self.payload_words += payload_words;
        places
    }

    /// Adds the tick's own uploads, its dispatches and its downloads. `sizes` are those of the lasting buffers.
    pub fn finish(
        mut self,
        driver: &dyn Driver,
        sizes: Vec<(Buffer, u64)>,
    ) -> Result<(Script, Downloads), BackendError> {
        let empty = QueueHeader { layers: 1, ..QueueHeader::zeroed() };
        let mut headers = [empty; QUEUES as usize];
        let mut entries = 0;
        for (header, room) in headers.iter_mut().zip(self.queue_room) {
            header.first_entry = entries as u32;
            entries += room;
        }
        let downloads = Downloads([
            (Buffer::BandReports, self.bands.len() as u64),
            (Buffer::Measurements, self.measurements.into()),
            (Buffer::StreamResults, self.stream_jobs.len() as u64),
            (Buffer::Payload, self.payload_words.into()),
        ]);
        let most = |of: fn(&Round) -> usize| self.rounds.iter().map(of).max().unwrap_or(0) as u64;
        let scratch = [
            (Buffer::Spectra, most(|round| round.words as usize)),
            (Buffer::Trials, headers[ACQUIRE_QUEUE as usize].first_entry.into()),
            (Buffer::Queues, entries),
            (Buffer::ErasureQueue, self.queue_room[DECODE_QUEUE as usize]),
        ];
        let tasks = [
            (Buffer::Transforms, most(|round| round.transforms.len())),
            (Buffer::Extractions, most(|round| round.extractions.len())),
            (Buffer::BandSteps, self.bands.len() as u64),
            (Buffer::Groups, self.groups.len() as u64),
            (Buffer::StreamJobs, self.stream_jobs.len() as u64),
        ];
        let in_bytes = |(buffer, entries): (Buffer, u64)| (buffer, buffer.byte_of(entries));
        self.script.sizes = sizes;
        self.script.sizes.extend(scratch.into_iter().chain(tasks).chain(downloads.0).map(in_bytes));

        let mut gather = Gather::default();
        let mut commands = Vec::with_capacity(64);
        commands.extend(scratch.map(in_bytes).map(|(buffer, bytes)| Command::Discard { buffer, range: 0..bytes }));
        commands.extend([
            gather.write(Buffer::BandSteps, 0, cast_slice(&self.bands)),
            gather.write(Buffer::Groups, 0, cast_slice(&self.groups)),
            gather.write(Buffer::StreamJobs, 0, cast_slice(&self.stream_jobs)),
            gather.write(Buffer::Queues, 0, cast_slice(&headers)),
            gather.write(Buffer::ErasureQueue, 0, bytes_of(&empty)),
        ]);
        for round in &self.rounds {
            commands.extend([
                gather.write(Buffer::Transforms, 0, cast_slice(&round.transforms)),
                gather.write(Buffer::Extractions, 0, cast_slice(&round.extractions)),
                Command::Dispatch { stage: Stage::Transform, workgroups: round.transforms.len() as u32 },
                Command::Dispatch { stage: Stage::Extract, workgroups: round.extractions.len() as u32 },
            ]);
        }
        commands.extend(STAGES.into_iter().filter_map(|(stage, work)| self.dispatch(stage, work)));
        commands.push(Command::Dispatch { stage: Stage::Stream, workgroups: self.stream_jobs.len() as u32 });
        commands.extend(downloads.0.map(in_bytes).map(|(buffer, bytes)| Command::Download { buffer, bytes }));
        let own = gather.stage(driver, commands)?;
        own.add_to(&mut self.script);
        Ok((self.script, downloads))
    }

    /// `None` if no job in the tick could have work for the stage.
    fn dispatch(&self, stage: Stage, work: Work) -> Option<Command> {
        let (queue, buffer, header) = match work {
            Work::EachBand => return Some(Command::Dispatch { stage, workgroups: self.bands.len() as u32 }),
            Work::Queue(queue) => (queue, Buffer::Queues, queue),
            Work::ErasureQueue => (DECODE_QUEUE, Buffer::ErasureQueue, 0),
        };
        let at = u64::from(header) * size_of::<QueueHeader>() as u64;
        (self.queue_room[queue as usize] > 0).then_some(Command::DispatchIndirect { stage, buffer, at })
    }

    /// Dispatches every stage with no workgroups, as some drivers compile a shader only when it is first dispatched.
    pub fn add_warm_up(&mut self) {
        let channelizer = [Stage::Transform, Stage::Extract, Stage::Stream];
        let stages = channelizer.into_iter().chain(STAGES.map(|(stage, _)| stage));
        // A buffer of zeros that the stage does not write to.
        let (buffer, range) = (Buffer::Groups, 0..size_of::<QueueHeader>() as u64);
        self.script.commands.push(Command::Clear { buffer, range });
        self.script.commands.extend(stages.map(|stage| Command::DispatchIndirect { stage, buffer, at: 0 }));
    }
}

/// What a tick sent back.
pub struct Results {
    words: Vec<u32>,
    downloads: Downloads,
}

impl Results {
    pub fn new(words: Vec<u32>, downloads: Downloads) -> Self {
        Self { words, downloads }
    }

    fn section<T: AnyBitPattern>(&self, wanted: Buffer) -> &[T] {
        let mut at = 0;
        for (buffer, entries) in self.downloads.0 {
            let bytes = buffer.byte_of(entries);
            if buffer == wanted {
                return cast_slice(self.words.get(at as usize / 4..(at + bytes) as usize / 4).unwrap_or_default());
            }
            at += bytes.next_multiple_of(DOWNLOAD_ALIGNMENT);
        }
        &[]
    }

    pub fn band_report(&self, index: usize) -> BandReport {
        self.section(Buffer::BandReports).get(index).copied().unwrap_or(BandReport::zeroed())
    }

    pub fn measurements(&self) -> &[Measurement] {
        self.section(Buffer::Measurements)
    }

    pub fn stream_results(&self) -> &[StreamResult] {
        self.section(Buffer::StreamResults)
    }

    pub fn payload(&self) -> &[u32] {
        self.section(Buffer::Payload)
    }
}
