//! Stream jobs, the samples that they read, and their outcomes.

use std::ops::Range;
use std::sync::Arc;

use super::code::StreamCode;
use super::passband::Passband;
use super::state::{BlockMeasure, StreamState};
use crate::params::tuning::{STREAM_BLOCK, STREAM_BLOCKS, STREAM_TAPS};
use crate::{BackendError, Complex32, FeedSpec, Position};

/// Samples past a job's last, for the fraction of its start and for the rounding of its times.
const ROUNDING_SAMPLES: usize = 3;

/// Real samples of several lines, interleaved, in the feed's encoding.
#[derive(Clone, Debug, Default)]
pub struct LineSamples {
    /// The feed sample that `bytes` starts with.
    pub first_sample: i64,
    /// How many lines are interleaved.
    pub lines: usize,
    pub bytes: Arc<Vec<u8>>,
}

/// A batch's stream jobs, and the samples that they read.
#[derive(Clone, Debug, Default)]
pub struct StreamJobs {
    pub samples: LineSamples,
    pub jobs: Vec<StreamJob>,
}

/// One line's next blocks.
#[derive(Clone, Debug)]
pub struct StreamJob {
    /// The line's index among those that are interleaved.
    pub line: usize,
    pub passband: Arc<Passband>,
    /// The first feed sample that the filter reads for the equalizer's first input.
    pub start: Position,
    /// How many blocks of [`STREAM_BLOCK`] symbols it takes: at most [`STREAM_BLOCKS`].
    pub blocks: usize,
    pub mode: StreamMode,
}

/// What a stream job does with its line's band.
#[derive(Clone, Debug)]
pub enum StreamMode {
    /// Only filter it, so that the host can look for a start-up and train on it.
    Filter,
    /// Equalize and decode it, from the state that the line's last job left.
    Decode { code: Arc<StreamCode>, state: Box<StreamState> },
}

/// The result of a stream job, of the same kind as its [`StreamMode`].
#[derive(Clone, Debug, PartialEq)]
pub enum StreamOutcome {
    /// Two samples for each nominal symbol.
    Filtered(Vec<Complex32>),
    Decoded(DecodedBlocks),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DecodedBlocks {
    /// For the line's next job.
    pub state: Box<StreamState>,
    /// One for each block.
    pub measures: Vec<BlockMeasure>,
    /// For each block, the labels of the block before it, as the Viterbi decoder's delay is one block.
    pub labels: Vec<u8>,
}

impl StreamJob {
    /// A job of no blocks yet, which only filters.
    pub fn filtering(line: usize, passband: Arc<Passband>, start: Position) -> Self {
        Self { line, passband, start, blocks: 0, mode: StreamMode::Filter }
    }

    /// The feed samples that the job may read, if it takes this number of `blocks`.
    ///
    /// They include a symbol more at either end, as the timing loop moves a job by less than that.
    pub fn reach(&self, blocks: usize) -> Range<i64> {
        let samples_per_symbol = self.passband.samples_per_symbol;
        let samples_before = samples_per_symbol as i64 + 1;
        let symbols_after = blocks * STREAM_BLOCK + STREAM_TAPS / 2 + 1;
        let samples_after =
            (symbols_after as f64 * samples_per_symbol) as usize + self.passband.taps + ROUNDING_SAMPLES;
        self.start.sample - samples_before..self.start.sample + samples_after as i64
    }

    /// Takes as many blocks as the samples before `end_sample` allow. Returns whether that is any.
    pub fn fit_before(&mut self, end_sample: i64) -> bool {
        self.blocks = (1..=STREAM_BLOCKS).take_while(|&blocks| self.reach(blocks).end <= end_sample).count();
        self.blocks > 0
    }

    /// Moves the start past the blocks that were run, and takes over the state that they left.
    pub fn advance(&mut self, outcome: &StreamOutcome) {
        let mut symbols = (self.blocks * STREAM_BLOCK) as f64;
        if let (StreamMode::Decode { state, .. }, StreamOutcome::Decoded(decoded)) = (&mut self.mode, outcome) {
            symbols += f64::from(decoded.state.shift);
            **state = StreamState { shift: 0.0, ..*decoded.state };
        }
        self.start = self.start.plus(symbols * self.passband.samples_per_symbol);
    }

    /// Its start, in samples from the start of its [reach](Self::reach).
    pub fn start_in_reach(&self) -> f32 {
        ((self.start.sample - self.reach(self.blocks).start) as f64 + self.start.fraction) as f32
    }
}

impl LineSamples {
    /// The bytes of all lines over some feed samples, which it must hold.
    pub fn slice(&self, feed: &FeedSpec, samples: Range<i64>) -> &[u8] {
        let bytes_per_sample = self.lines * feed.format.bytes_per_sample();
        let first_byte = |sample: i64| (sample - self.first_sample) as usize * bytes_per_sample;
        &self.bytes[first_byte(samples.start)..first_byte(samples.end)]
    }
}

impl StreamJobs {
    /// Checks that every job is within the stages' limits, and reads only the batch's samples.
    pub(crate) fn check(&self, feed: &FeedSpec) -> Result<(), BackendError> {
        let samples = &self.samples;
        let sample_count = samples.bytes.len() / (feed.format.bytes_per_sample() * samples.lines).max(1);
        for job in &self.jobs {
            let illegal =
                |fault| Err(BackendError::IllegalBatch(format!("the stream job of line {} {fault}", job.line)));
            if feed.format.complex {
                return illegal("needs real samples");
            }
            if job.blocks > STREAM_BLOCKS {
                return illegal("has too many blocks");
            }
            let reach = job.reach(job.blocks);
            let is_inside =
                reach.start >= samples.first_sample && reach.end - samples.first_sample <= sample_count as i64;
            if job.line >= samples.lines || !is_inside {
                return illegal("lies outside its samples");
            }
            if matches!(&job.mode, StreamMode::Decode { code, .. } if !code.is_legal()) {
                return illegal("has an illegal code");
            }
        }
        Ok(())
    }
}
