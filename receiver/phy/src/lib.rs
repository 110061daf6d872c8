//! The physical layer: jobs that describe bursts as plain numbers, the [`Backend`] that runs them, and the CPU stages.
//!
//! Nothing here knows a standard. This crate is internal to Headwater and is no public API.

mod backend;
mod batch;
mod block;
mod cutter;
pub mod estimate;
mod feed;
mod format;
pub mod galois;
mod job;
mod outcome;
pub mod params;
pub mod solve;
mod spread;
pub mod stream;

pub use backend::{Backend, BackendError, BackendInfo, BackendKind, StageTime, Usage, Waker, stage_name};
pub use batch::Batch;
pub use block::{BlockPool, SampleBlock, SampleBlockMut};
pub use cutter::{BatchCutter, BatchPart};
pub use feed::{BandId, BandSpec, Encoding, FeedSpec, Position, SampleFormat};
pub use format::{BurstFormat, Code, CodeLayout, Constellation, Interleaver, ReedSolomon};
pub use job::{
    BurstJob, BurstSpec, FrameJob, MAX_BURST_SYMBOLS, MAX_SENDERS, SearchWindow, SingleCarrier, SymbolClock, Waveform,
};
pub use num_complex::Complex32;
pub use outcome::{BandState, BatchOutput, BurstOutcome, Carrier, CodewordStatus, Detection, Estimates, Taps, refill};
pub use params::MAX_BANDS;
pub use params::tuning::{EQUALIZER_TAPS, MAIN_TAP, MAX_PREAMBLE_SYMBOLS};
pub use spread::{CODES, Codes, Framer, MAX_INTERVALS, STATES, Spread, Trellis};
