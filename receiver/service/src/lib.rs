//! The `headwater` program: its command line, and the gRPC service.
//!
//! `commands` parses the command line and runs one command, each of which has a module of its name. Those that receive
//! a signal set up their ports through [`port`], on the backend that [`backend`] chooses.
//!
//! The library exists for the program, its tests and the benchmarks. It is no public API.

pub mod backend;
pub mod bench;
mod capture;
mod check;
mod cli;
mod commands;
mod decode;
mod demo;
mod devices;
mod logging;
mod manual;
mod output_file;
mod plan;
pub mod port;
mod progress;
mod remote;
mod scoring;
pub mod serve;
pub mod simulate;
mod spectrum;
mod stop_signal;
mod summary;
mod survey;
mod wire;

pub use commands::{command, main};
