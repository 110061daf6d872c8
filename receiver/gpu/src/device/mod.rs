//! The device's side of the backend: when a tick begins, which ports are in it, and where its results go.
//!
//! An idle device begins a tick as soon as any port has a step, and takes all ports that have one. Those that become
//! ready meanwhile share the next. No tick waits for a port.

mod constant_tables;
mod demand;
mod gpu;
mod port_queue;
mod state;
mod threads;
mod tick;
mod usage;

pub use gpu::{Gpu, Pause};
pub(crate) use state::{MAX_TICKS_IN_FLIGHT, PortId};
pub use usage::DeviceUsage;
