//! The CPU backend: the SIMD twins of the shaders, and the threads that run them.
//!
//! Read from the top down. `pipeline` runs a batch, `band` takes a band's bursts through their passes, and `attempt`
//! calls the stages of one pass in order. Each stage's file opens with its method and its equation.
//!
//! This crate is internal to Headwater and is no public API.

// Running batches.
mod backend;
mod band_batch;
mod failover;
mod instruction_set;
mod options;
mod pipeline;
mod stopwatch;
mod thread_scratch;
mod workers;

// Deciding what to try on each burst.
mod attempt;
mod band;
mod budget;
mod judge;
mod tap_memory;
mod task;

// The channelizer, from the feed to each band's ring.
mod channelize;
mod fft;
mod ring;

// Ingress.
mod carriers;
mod clean;
mod feedback;
mod measured_noise;
mod periodogram;
mod predictor;
mod snapshot;
mod subtract;
mod whiten;
mod whitener;

// Synchronization.
mod acquire;
mod blind;
mod lock;
mod measure;
mod opportunity_power;
mod search;
mod tracker;

// Interpolation and equalization.
mod equalize;
mod filter;
mod interpolate;
mod normal_equations;
#[cfg(target_arch = "x86_64")]
mod periodic_interpolator;
mod slicer;
mod train;

// Collisions.
mod separate;

// From symbols to bytes.
mod decode;
mod demap;
mod galois;
mod reed_solomon;

// S-CDMA frames, and continuous lines.
mod line_viterbi;
mod spread;
mod stream;
mod stream_jobs;

// What the stages share.
mod lanes;
mod scratch;
#[cfg(test)]
mod tests;

pub use backend::{CpuBackend, correct_codeword};
pub use failover::Failover;
pub use instruction_set::InstructionSet;
pub use options::CpuOptions;
