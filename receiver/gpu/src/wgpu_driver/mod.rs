//! The driver that runs ticks through wgpu.

mod buffers;
mod context;
mod download;
mod driver;
mod encode;
mod gather;
mod guard;
mod options;
mod pool;
mod timer;

pub use driver::WgpuDriver;
pub use options::GpuOptions;
