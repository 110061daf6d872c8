//! The GPU backend. A device takes the ready batches of all its ports in one **tick**: one submission, in which every
//! stage runs in WGSL. The crate `headwater-shaders` has those stages.
//!
//! A batch's way through the threads and the files:
//!
//! | Thread | File | What happens |
//! |---|---|---|
//! | The port's | `port/backend.rs` | [`GpuBackend`] validates the batch, and opens and closes its bands (`port/bands.rs`) |
//! | | `port/bursts/` | Its jobs become the shaders' structs (`layout.rs`), and lease parts of the device's buffers (`memory.rs`) |
//! | | `port/feed_ring.rs`, `port/channelizer.rs` | Its samples get their place, and the channelizer's tasks are listed |
//! | | `upload.rs` | Samples and structs are copied, once, to a staging buffer |
//! | | `device/port_queue.rs` | The `PreparedBatch` waits for the port's next **step**, which is its part in a tick |
//! | One of the device's three | `device/threads.rs`, `device/tick.rs` | All ready ports' steps are joined into one list of commands |
//! | | `driver.rs`, `wgpu_driver/` | The driver submits that list, and the thread waits for the results |
//! | | `device/port_queue.rs` | The groups of jobs that have finished go to their port, in a `StepResult` |
//! | The port's | `port/readback.rs` | Measurements and bytes become the batch's output |
//!
//! `port/` reaches `device/` only through [`Gpu`], with the types in `handoff/`. Stream jobs take the same way, through
//! `port/streams.rs`.
//!
//! A name that ends in `_at` is an offset into one of the device's buffers, counted in that buffer's entries.
//!
//! This crate is internal to Headwater and is no public API.

mod adapter;
mod device;
pub mod driver;
mod handoff;
mod layout;
mod memory;
mod port;
mod upload;
mod wgpu_driver;

pub use adapter::{AdapterSummary, adapters, best_adapters, find_adapters, has_hardware};
pub use device::{DeviceUsage, Gpu, Pause};
pub use port::GpuBackend;
pub use wgpu_driver::{GpuOptions, WgpuDriver};
