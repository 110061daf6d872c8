//! A model of a GPU: it runs a WGSL compute shader, finds its races and other faults, and counts its work.
//!
//! A workgroup's threads run in lockstep, as lanes under a mask, in warps of 32. Workgroups run one after another.
//! Races are detected by WGSL's rules and not by that order, so a race is found even where it does no harm here. The
//! work is counted on naga's unoptimized IR, with the costs in [`costs`].
//!
//! ```
//! use headwater_gpu_model::{BoundBuffer, BufferMap, DeviceMemory, Faults, Latency, Program};
//!
//! let source = "
//!     @group(0) @binding(0) var<storage, read_write> squares: array<u32>;
//!
//!     @compute @workgroup_size(32)
//!     fn main(@builtin(local_invocation_index) thread: u32) {
//!         squares[thread] = thread * thread;
//!     }";
//! let program = Program::new("square", source)?;
//! let mut memory = DeviceMemory::new();
//! let squares = memory.create(32);
//! let buffers = BufferMap::from([(0, BoundBuffer { index: squares, latency: Latency::Device })]);
//! let mut faults = Faults::new();
//! let counts = program.dispatch(&mut memory, &buffers, [1, 1, 1], &mut faults);
//!
//! assert_eq!(memory.read(squares, 0..4), [0, 1, 4, 9]);
//! assert_eq!(counts.total.sectors, 4);
//! assert!(faults.is_empty(), "{faults}");
//! # Ok::<(), headwater_gpu_model::ModelError>(())
//! ```
//!
//! A [`ModelDriver`] lets the GPU backend use the model in place of a device, and [`card`] turns the counts of its
//! ticks into estimated times.
//!
//! This crate is a development tool. It is not part of the product, and has no stable API.

pub mod card;
mod code;
mod compile;
pub mod costs;
mod counts;
mod driver;
mod error;
mod faults;
mod lanes;
mod memory;
mod passes;
mod program;
mod receive;
mod run;
mod scalar_op;
mod source;
mod trace;

pub use costs::Latency;
pub use counts::{Counts, DispatchCounts, FunctionCounts};
pub use driver::ModelDriver;
pub use error::ModelError;
pub use faults::{Fault, FaultKind, Faults, Hazard, RaceScope};
pub use memory::{BoundBuffer, BufferMap, DeviceMemory};
pub use program::{Binding, Program};
pub use receive::{Reception, receive};
pub use source::SourceLine;
pub use trace::{DispatchTrace, TickTrace, Trace, shared_ticks};
