//! A batch: the next samples of a feed, and the jobs that they complete.

use std::ops::Range;

use crate::stream::StreamJobs;
use crate::{BandId, BandSpec, BurstJob, FrameJob, SampleBlock, SymbolClock};

#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// The feed position of `samples`, at or after the previous batch's end. A gap between the two counts as silence.
    pub first_sample: i64,
    /// Whole samples in the feed's format. May be empty.
    pub samples: SampleBlock,
    /// Bands to close, before those to open. No job of this batch may use them.
    pub close: Vec<BandId>,
    /// Bands to open. Each filters the feed from `first_sample` on.
    pub open: Vec<(BandId, BandSpec)>,

    /// Each job is [ready](crate::params::ready_sample), and within its band's history.
    pub bursts: Vec<BurstJob>,
    /// The frames of the spread bursts, in the order of their bursts. [`Self::add_burst`] makes them.
    pub frames: Vec<FrameJob>,
    /// The next blocks of continuous lines. A line's next job depends on its last, so a batch that has any is collected
    /// before another is submitted.
    pub streams: StreamJobs,

    /// The number of the first burst job. The others are numbered on from it, and each outcome has its job's number.
    pub first_job: u64,
    /// Retries are not charged to the budget that keeps a band up with real time.
    pub unlimited_retries: bool,
    /// Bands whose bursts get neither retries nor soft decoding, as the port is overloaded.
    pub without_retries: Vec<BandId>,
    /// Senders whose stored equalizer taps are forgotten before any of the batch's jobs runs.
    pub stale_senders: Vec<(BandId, u16)>,
    /// The output waits for this batch's jobs, and for all that were deferred before it.
    pub defers_nothing: bool,
}

impl Batch {
    /// The numbers of its burst jobs.
    pub fn job_numbers(&self) -> Range<u64> {
        self.first_job..self.first_job + self.bursts.len() as u64
    }

    /// Adds a burst job. A spread burst also adds a job for each of its frames, except a frame that it shares with the
    /// burst before.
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

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::params::BatchValidator;
    use crate::*;

    const CLOCK: SymbolClock = SymbolClock { samples_per_symbol: 2.5, drift: 1e-4 };
    const INTERVALS: u8 = 4;

    /// Bursts of `burst_rows` rows, end to end on a channel of 128 codes, with `skipped_frames` before the last.
    fn batch(burst_rows: &[u32], skipped_frames: u32) -> Batch {
        let codes =
            Arc::new(Codes { sequence: 1, intervals: INTERVALS, active: 128, hops: Vec::new(), all_hop: false });
        let frame_samples = codes.frame_chips() as f64 * CLOCK.samples_per_symbol * (1.0 + f64::from(CLOCK.drift));
        let fill_positions = std::array::from_fn(|interval| interval as u8);
        let framer = Arc::new(Framer { codes, subframe_rows: 1, fill_positions, trellis: None });
        let format = Arc::new(BurstFormat {
            preamble: Vec::new(),
            constellation: Constellation::new(&[(-1, -1), (-1, 1), (1, -1), (1, 1)]).unwrap(),
            differential: false,
            scrambler: Vec::new(),
            code: Code::Uncoded,
            reflect_bytes: false,
        });
        let band = BandSpec { offset_hz: 0.0, symbol_rate_hz: 4e6, roll_off: 0.25, history_s: 0.01 };
        let mut batch = Batch { open: vec![(BandId(0), band)], ..Batch::default() };
        let mut row = 0;
        for (index, rows) in burst_rows.iter().enumerate() {
            if index + 1 == burst_rows.len() {
                row += 128 * skipped_frames;
            }
            let first_frame = row / 128;
            let spec = BurstSpec {
                waveform: Waveform::Spread(Spread {
                    framer: framer.clone(),
                    first_frame,
                    first_row: (row % 128) as u8,
                }),
                format: format.clone(),
                data_symbols: rows * u32::from(INTERVALS),
                coded_bytes: 0,
                max_frequency_error_hz: 0.0,
                sender_id: None,
            };
            let start = Position::default().plus(f64::from(first_frame) * frame_samples);
            batch.add_burst(BurstJob { band: BandId(0), start, spec, keep_symbols: false }, CLOCK);
            row += rows;
        }
        batch
    }

    fn validate(batch: &Batch) -> Result<usize, BackendError> {
        let format = SampleFormat { encoding: Encoding::I16, complex: true };
        let feed = FeedSpec { sample_rate_hz: 10e6, format, max_batch_samples: 1000 };
        BatchValidator::new(feed).validate(batch).map(|params| params.frames.len())
    }

    #[test]
    fn a_frame_has_one_job_however_many_bursts_share_it() {
        let batch = batch(&[100, 10, 300, 8], 0);
        assert_eq!(Vec::from_iter(batch.frames.iter().map(|frame| frame.bursts.clone())), [0..3, 2..3, 2..3, 2..4]);
        assert_eq!([0, 1, 2, 3].map(|index| batch.frames_of(index)), [0..1, 0..1, 0..4, 3..4]);
        assert_eq!(validate(&batch), Ok(4));
    }

    #[test]
    fn bursts_in_different_frames_share_none() {
        let batch = batch(&[100, 10], 1);
        assert_eq!([0, 1].map(|index| batch.frames_of(index)), [0..1, 1..2]);
    }

    #[test]
    fn frame_jobs_that_do_not_fit_their_bursts_are_refused() {
        let faults: [fn(&mut Batch); 5] = [
            |batch| drop(batch.frames.pop()),
            |batch| drop(batch.bursts.pop()),
            |batch| batch.frames[0].band = BandId(1),
            |batch| batch.frames[0].drift = f32::NAN,
            |batch| batch.frames.push(FrameJob { band: BandId(1), bursts: 2..2, ..batch.frames[0].clone() }),
        ];
        for (index, spoil) in faults.into_iter().enumerate() {
            let mut batch = batch(&[100, 100], 0);
            spoil(&mut batch);
            assert!(matches!(validate(&batch), Err(BackendError::IllegalBatch(_))), "fault {index}");
        }
    }
}
