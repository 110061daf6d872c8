//! The lab's tools, on simulated ports.

mod blind;
mod common;
mod survey;
mod timing;
