//! The S-CDMA receiver. The clauses that its files cite are those of the DOCSIS 2.0 RFI specification.
//!
//! A frame has a row for each of 128 codes, and a column for each spreading interval of 128 chips. It is despread once,
//! and each burst in it then reads its own rows. A burst's rows in one frame are a *part*.
//!
//! ```text
//! each frame:  ring → chips → excise (under ingress) → despread → rows
//! each burst:  rows → detect → demodulate_rows → demap, or viterbi and trellis_bytes → Reed-Solomon decoding
//! ```
//!
//! Start at `band_frames`, which runs the first line, and at `burst`, which runs the second.

// Running the stages.
mod band_frames;
mod burst;
mod frame;
mod retry;
mod scratch;

// From chips to rows.
mod correlator;
mod despread;
mod excise;

// From rows to a burst's symbols.
mod deinterleave;
mod demodulate_rows;
mod detect;
mod row_decisions;
mod row_lock;
mod row_tracker;

// From symbols to bytes.
mod reliability;
mod subsets;
mod trellis_bytes;
mod viterbi;

pub use band_frames::{BandContext, DespreadFrames};
pub use scratch::SpreadScratch;
