//! The GPU backend. A device takes the ready batches of all its ports in one **tick**: one submission, in which every
//! stage runs in WGSL.
//!
//! A port's own thread turns each batch into the shaders' structs and copies its samples to upload memory
//! ([`GpuBackend`]). The device's threads join those into ticks, and hand each port its results ([`Gpu`]).
//!
//! This crate is internal to Headwater and is no public API.

mod adapter;
mod backend;
mod bands;
mod bursts;
mod channelizer;
mod device;
pub mod driver;
mod layout;
mod memory;
mod port_queue;
mod readback;
mod spread;
mod streams;
mod tables;
mod tick;
mod upload;
mod wgpu_driver;

pub use adapter::{AdapterSummary, adapters, best_adapters, find_adapters, has_hardware};
pub use backend::GpuBackend;
pub use device::{DeviceUsage, Gpu, Pause};
pub use wgpu_driver::{GpuOptions, WgpuDriver};
