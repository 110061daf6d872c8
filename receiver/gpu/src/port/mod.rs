//! One port's side of the backend: batches to the shaders' structs, and results to outputs. All of it runs on the port's
//! own thread.

mod backend;
mod bands;
mod bursts;
mod channelizer;
mod feed_ring;
mod readback;
mod streams;
mod tables;

pub use backend::GpuBackend;
