//! The physical layer: jobs that describe bursts as plain numbers, the [`Backend`] that runs them, and the CPU stages.
//!
//! Nothing here knows a standard. This crate is internal to Headwater and is no public API.

mod backend;
mod feed;
mod format;
mod job;
mod outcome;

pub use backend::{Backend, BackendError, BackendInfo, BackendKind, Batch, StageTime, Usage};
pub use feed::{BandId, BandSpec, Encoding, FeedSpec, Position, SampleFormat};
pub use format::{BlockCode, BurstFormat, CodeLayout, Constellation, Interleaver};
pub use job::{BurstJob, EQUALIZER_TAPS, MAIN_TAP, MAX_BURST_SYMBOLS, MAX_PREAMBLE_SYMBOLS, MEMORY_SLOTS};
pub use num_complex::Complex32;
pub use outcome::{BandState, BatchOutput, BurstOutcome, Carrier, Codeword, Detection, Estimates, Taps};
