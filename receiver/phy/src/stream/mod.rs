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
#[derive(Clone, Copy, Debug)]
pub struct LineSamples<'a> {
    pub first_sample: i64,
    pub lines: usize,
    pub bytes: &'a [u8],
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

/// One line's next blocks. The backend fills in the results and moves the state on.
#[derive(Clone, Debug)]
pub struct StreamJob {
    pub line: usize,
    pub passband: Arc<Passband>,
    /// The first feed sample that the filter reads for the equalizer's first input.
    pub start: Position,
    /// Of [`STREAM_BLOCK`] symbols each; at most [`STREAM_BLOCKS`].
    pub blocks: usize,
    /// With none, the job only listens.
    pub code: Option<Arc<StreamCode>>,
    pub state: StreamState,
    /// From listening: two filtered samples for each symbol.
    pub heard: Vec<Complex32>,
    /// From decoding: each block's measure, and the labels of the block before it.
    pub measures: Vec<BlockMeasure>,
    pub labels: Vec<u8>,
}

impl StreamJob {
    pub fn listening(line: usize, passband: Arc<Passband>, start: Position) -> Self {
        let (heard, measures, labels) = Default::default();
        Self { line, passband, start, blocks: 0, code: None, state: StreamState::zeroed(), heard, measures, labels }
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

    /// Moves the start past the blocks that were run.
    pub fn advance(&mut self) {
        let symbols = (self.blocks * STREAM_BLOCK) as f64 + f64::from(std::mem::take(&mut self.state.shift));
        self.start = self.start.plus(symbols * self.passband.samples_per_symbol);
    }

    /// For backends: checks the job, makes room for its results, and returns its start within its reach.
    pub fn prepare(&mut self, feed: &FeedSpec, samples: &LineSamples<'_>) -> Result<f32, BackendError> {
        let reach = self.reach(self.blocks.min(STREAM_BLOCKS));
        let held = samples.bytes.len() / (feed.format.bytes_per_sample() * samples.lines).max(1);
        let inside = reach.start >= samples.first_sample && reach.end - samples.first_sample <= held as i64;
        let sound = |code: &Arc<StreamCode>| {
            [4, 8, 16].contains(&code.side)
                && (1..=3).contains(&code.repeats)
                && code.origins.iter().all(|&state| state < 8)
        };
        let fault = match () {
            () if feed.format.complex => "needs real samples",
            () if self.blocks > STREAM_BLOCKS => "has too many blocks",
            () if self.line >= samples.lines || !inside => "lies outside its samples",
            () if !self.code.iter().all(sound) => "has an illegal code",
            () => "",
        };
        if !fault.is_empty() {
            return Err(BackendError::IllegalBatch(format!("the stream job of line {} {fault}", self.line)));
        }
        let (listened, decoded) = if self.code.is_some() { (0, self.blocks) } else { (self.blocks, 0) };
        self.heard.resize(listened * 2 * STREAM_BLOCK, Complex32::ZERO);
        self.measures.resize(decoded, BlockMeasure::default());
        self.labels.resize(decoded * STREAM_BLOCK / self.code.as_ref().map_or(1, |code| code.repeats as usize), 0);
        Ok(((self.start.sample - reach.start) as f64 + self.start.fraction) as f32)
    }
}
