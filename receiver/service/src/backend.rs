//! Choosing what computes.

use std::num::NonZero;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use headwater_phy::{Backend, CpuBackend, CpuOptions, FeedSpec};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Choice {
    Cpu,
    /// Any adapter, a software one included
    Gpu,
    /// A hardware GPU if there is one, else the CPU
    #[default]
    Auto,
}

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Backend")]
pub struct BackendArgs {
    /// What runs the signal path
    #[arg(long, value_enum, default_value_t)]
    pub backend: Choice,
    /// The GPU to use
    #[arg(long, value_name = "NAME|INDEX")]
    pub adapter: Option<String>,
    /// Keep all work on about this many cores [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

impl BackendArgs {
    pub fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get), usize::from)
    }

    /// The share of each of several ports.
    pub fn shared_by(&self, ports: usize) -> Self {
        Self { threads: Some((self.threads() / ports).max(1) as u16), ..self.clone() }
    }

    pub fn create(&self, feed: FeedSpec) -> Result<Box<dyn Backend>> {
        if self.backend == Choice::Gpu || self.adapter.is_some() {
            bail!("this build has no GPU backend");
        }
        Ok(Box::new(CpuBackend::new(feed, CpuOptions { threads: self.threads(), ..CpuOptions::default() })))
    }
}
