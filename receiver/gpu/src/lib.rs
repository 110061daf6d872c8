//! The wgpu backend: every stage of a batch runs in WGSL, in one submission.
//!
//! This crate is internal to Headwater and is no public API.

mod adapter;
mod backend;
mod bands;
mod buffers;
mod bursts;
mod channelizer;
mod device;
mod guard;
mod layout;
mod readback;
mod script;
mod spread;
mod streams;
mod tables;
mod transfer;

pub use adapter::{AdapterSummary, adapters, has_hardware};
pub use backend::GpuBackend;
pub use device::{Gpu, GpuOptions};
