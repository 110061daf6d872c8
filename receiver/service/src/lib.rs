//! The `headwater` program: its command line, and the gRPC service.
//!
//! The library exists for the program, its tests and the benchmarks. It is no public API.

pub mod backend;
pub mod bench;
mod check;
mod cli;
mod decode;
mod demo;
mod devices;
mod logging;
mod manual;
mod plan;
pub mod port;
mod scoring;
pub mod serve;
pub mod simulate;
mod spectrum;
mod summary;
mod survey;

pub use cli::{command, main};
