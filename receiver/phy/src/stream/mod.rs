//! Stream jobs: the next span of a continuous line, which carries its state from span to span.
//!
//! A line is real-sampled, and its symbols ride on a passband pulse with no carrier of their own. So the symbol clock
//! alone sets their phase, and one loop tracks both.

mod find;
mod fit;
mod passband;
mod train;

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
pub use find::Finder;
pub use fit::{FEEDBACK_TAPS, Feedback};
pub use passband::{Passband, Passbands};
pub use train::{Training, likeness};

use crate::params::tuning::{STREAM_BLOCK, STREAM_BLOCKS, STREAM_STATES, STREAM_TAPS};
use crate::{BackendError, Complex32, FeedSpec, Position};

/// Branches into each state of the trellis, times the states.
pub const BRANCHES: usize = 4 * STREAM_STATES;

/// Real samples of several lines, interleaved, in the feed's encoding.
#[derive(Clone, Debug, Default)]
pub struct LineSamples {
    pub first_sample: i64,
    pub lines: usize,
    pub bytes: Arc<Vec<u8>>,
}

/// A batch's stream jobs, and the samples that they read.
#[derive(Clone, Debug, Default)]
pub struct StreamJobs {
    pub samples: LineSamples,
    pub jobs: Vec<StreamJob>,
}

/// A trellis code on the grid of odd integers, which repeats without end as a Tomlinson precoder makes it.
/// It is laid out as the shader reads it.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct StreamCode {
    /// Levels on each axis before the grid repeats: 4, 8 or 16.
    pub side: u32,
    /// Each symbol is sent this many times: 1, 2 or 3.
    pub repeats: u32,
    /// A block with a larger mean squared error steers nothing.
    pub worst_error: f32,
    /// The points of one branch lie this far apart, and as far at right angles.
    pub spacing: Complex32,
    /// For the nth branch into state s, at n × 8 + s: the state that it leaves, and one of its points.
    pub origins: [u32; BRANCHES],
    pub points: [Complex32; BRANCHES],
    /// The data bits of each cell, as in [`Constellation::labels`](crate::Constellation::labels).
    pub labels: [u8; 256],
}

/// What one span leaves for the next, laid out as the shader has it.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct StreamState {
    /// Half a symbol apart, the earliest input first.
    pub taps: [Complex32; STREAM_TAPS],
    /// The last block's equalized symbols, which are decided once the next block is in.
    pub held: [Complex32; STREAM_BLOCK],
    /// For each of its steps, two bits for each state: the branch that survived.
    pub choices: [u32; STREAM_BLOCK],
    pub metrics: [u32; STREAM_STATES],
    /// How much longer than nominal a symbol is, as a share.
    pub drift: f32,
    /// How many symbols later than nominal the span ended.
    pub shift: f32,
}

/// Means over one block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct BlockMeasure {
    /// Squared, in grid units.
    pub error: f32,
    /// In the passband. A full-scale tone has 1.
    pub power: f32,
}

/// One line's next blocks.
#[derive(Clone, Debug)]
pub struct StreamJob {
    pub line: usize,
    pub passband: Arc<Passband>,
    /// The first feed sample that the filter reads for the equalizer's first input.
    pub start: Position,
    /// Of [`STREAM_BLOCK`] symbols each; at most [`STREAM_BLOCKS`].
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
    /// Two samples for each symbol.
    Filtered(Vec<Complex32>),
    Decoded(DecodedBlocks),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DecodedBlocks {
    /// For the line's next job.
    pub state: Box<StreamState>,
    /// One for each block.
    pub measures: Vec<BlockMeasure>,
    /// For each block, the labels of the block before it.
    pub labels: Vec<u8>,
}

impl StreamCode {
    /// The labels that one block of symbols gives.
    pub fn block_labels(&self) -> usize {
        STREAM_BLOCK / self.repeats as usize
    }

    fn is_legal(&self) -> bool {
        [4, 8, 16].contains(&self.side)
            && (1..=3).contains(&self.repeats)
            && self.origins.iter().all(|&state| (state as usize) < STREAM_STATES)
    }
}

impl StreamJob {
    /// A job of no blocks yet, which only filters.
    pub fn filtering(line: usize, passband: Arc<Passband>, start: Position) -> Self {
        Self { line, passband, start, blocks: 0, mode: StreamMode::Filter }
    }

    /// The feed samples that so many blocks may read. Tracking moves them by under a symbol.
    pub fn reach(&self, blocks: usize) -> Range<i64> {
        let per_symbol = self.passband.samples_per_symbol;
        let symbols = blocks * STREAM_BLOCK + STREAM_TAPS / 2 + 1;
        let after = (symbols as f64 * per_symbol) as usize + self.passband.taps + 3;
        self.start.sample - per_symbol as i64 - 1..self.start.sample + after as i64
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
        let place = |sample: i64| (sample - self.first_sample) as usize * self.lines * feed.format.bytes_per_sample();
        &self.bytes[place(samples.start)..place(samples.end)]
    }
}

impl StreamJobs {
    pub(crate) fn check(&self, feed: &FeedSpec) -> Result<(), BackendError> {
        let samples = &self.samples;
        let held_samples = samples.bytes.len() / (feed.format.bytes_per_sample() * samples.lines).max(1);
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
                reach.start >= samples.first_sample && reach.end - samples.first_sample <= held_samples as i64;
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
