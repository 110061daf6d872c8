//! A batch: the next samples of a feed, and the jobs that they complete.

use std::ops::Range;

use crate::stream::StreamJobs;
use crate::{BandId, BandSpec, BurstJob, FrameJob, SampleBlock, SymbolClock};

#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// Never before the end of the batch before. If later, the samples between count as silence.
    pub first_sample: i64,
    /// Whole samples in the feed's format. May be empty.
    pub samples: SampleBlock,
    /// Bands to close, before those to open. No job of this batch may use them.
    pub close: Vec<BandId>,
    /// Bands to open. Each filters the feed from `first_sample` on.
    pub open: Vec<(BandId, BandSpec)>,

    /// Each is [ready](crate::params::ready_sample), and within its band's history.
    pub bursts: Vec<BurstJob>,
    /// The frames of the spread bursts, in the order of those. [`Self::add_burst`] makes them.
    pub frames: Vec<FrameJob>,
    /// The next blocks of continuous lines. A line's next job depends on its last, so a batch that has any is collected
    /// before another is submitted.
    pub streams: StreamJobs,

    /// The number of the first burst job. The others' follow it, and their outcomes carry them.
    pub first_job: u64,
    /// Its retries are not charged to the budget that keeps a band up with real time.
    pub unlimited_retries: bool,
    /// Bands whose bursts get neither retries nor soft decoding, as the port is overloaded.
    pub without_retries: Vec<BandId>,
    /// Its output waits for every job so far.
    pub defers_nothing: bool,
}

impl Batch {
    /// The numbers of its burst jobs.
    pub fn job_numbers(&self) -> Range<u64> {
        self.first_job..self.first_job + self.bursts.len() as u64
    }

    /// Adds a burst job. A spread burst also brings the jobs of its frames, but for one that it shares with the burst
    /// before.
    #[inline]
    pub fn add_burst(&mut self, job: BurstJob, clock: SymbolClock) {
        if let Some(spread) = job.spec.spread() {
            let index = self.bursts.len();
            for frames_later in 0..spread.frames(job.spec.symbols()) as u32 {
                let frame = FrameJob {
                    band: job.band,
                    codes: spread.framer.codes.clone(),
                    origin: job.start,
                    frames_later,
                    number: spread.first_frame.wrapping_add(frames_later),
                    drift: clock.drift,
                    bursts: index..index + 1,
                };
                match self.frames.last_mut() {
                    Some(last) if last.bursts.end == index && last.is_same_frame(&frame, clock) => last.bursts.end += 1,
                    _ => self.frames.push(frame),
                }
            }
        }
        self.bursts.push(job);
    }

    /// The indices of the frame jobs in which the burst at `index` has rows.
    #[inline]
    pub fn frames_of(&self, index: usize) -> Range<usize> {
        let first = self.frames.partition_point(|frame| frame.bursts.end <= index);
        first..first + self.frames[first..].iter().take_while(|frame| frame.bursts.contains(&index)).count()
    }

    /// Whether stream jobs are all that it has. It then leaves the bands as they are, and its output has none of them.
    pub fn has_only_streams(&self) -> bool {
        let has_band_work =
            !(self.samples.is_empty() && self.close.is_empty() && self.open.is_empty() && self.bursts.is_empty());
        !self.streams.jobs.is_empty() && !has_band_work && !self.defers_nothing
    }
}
