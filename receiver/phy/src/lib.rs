//! The interface between a port and its backend, and the numbers that both backends share.
//!
//! A port gives a [`Backend`] a [`Batch`] of samples and [jobs](BurstJob), and gets a [`BatchOutput`] back. A job
//! describes a burst as plain numbers, so nothing here knows a standard. The stages themselves are in `headwater-cpu` and
//! in the shaders.
//!
//! | Module | Holds |
//! |---|---|
//! | `feed`, `block`, `cutter` | The feed's format, its bands, and the pooled memory for its samples |
//! | `batch`, `job`, `format`, `spread`, `trellis`, [`stream`] | What goes into a backend |
//! | `outcome` | What comes out |
//! | [`params`] | What a backend derives from a batch, the stages' constants, and the table of passes |
//! | [`estimate`] | The last step of both backends: from raw measurements to MER, power and the noise floor |
//!
//! This crate is internal to Headwater and is no public API.

mod backend;
mod batch;
mod block;
mod cutter;
mod differential;
mod error;
pub mod estimate;
mod feed;
mod format;
pub mod galois;
mod job;
mod outcome;
pub mod params;
mod solve;
mod spread;
pub mod stream;
mod trellis;

pub use backend::{Backend, BackendInfo, BackendKind, StageTime, Usage, Waker, stage_name};
pub use batch::Batch;
pub use block::{BlockPool, SampleBlock, SampleBlockMut};
pub use cutter::{BatchCutter, BatchPart};
pub use differential::{differential_bits, quadrant};
pub use error::BackendError;
pub use feed::{BandId, BandSpec, Encoding, FeedSpec, Position, SampleFormat};
pub use format::{BurstFormat, Code, CodeLayout, Constellation, Interleaver, ReedSolomon};
pub use job::{
    BurstJob, BurstSpec, FrameJob, MAX_BURST_SYMBOLS, MAX_SENDERS, MAX_WINDOW_BURSTS, SearchWindow, SingleCarrier,
    SymbolClock, Waveform,
};
pub use num_complex::Complex32;
pub use outcome::{BandState, BatchOutput, BurstOutcome, Carrier, CodewordStatus, Detection, Estimates, Taps, refill};
pub use params::MAX_BANDS;
pub use params::tuning::{EQUALIZER_TAPS, MAIN_TAP, MAX_PREAMBLE_SYMBOLS};
pub use spread::{CODES, Codes, Framer, MAX_INTERVALS, Spread};
pub use trellis::{STATES, SUBSET_BITS, Trellis};
