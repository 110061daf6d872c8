//! Choosing what computes.

use std::num::NonZero;
use std::sync::Arc;

use anyhow::Result;
use clap::{Args, ValueEnum};
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_phy::{Backend, CpuBackend, CpuOptions, Failover, FeedSpec, InstructionSet};
use parking_lot::Mutex;

use crate::cli::usage_error;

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
    /// The CPU's instruction set, as `headwater devices` lists them [default: the fastest]
    #[arg(long, value_name = "NAME", value_parser = parse_instructions)]
    pub instructions: Option<InstructionSet>,
    /// Keep all work on about this many cores [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    #[arg(skip)]
    pub serving: bool,
}

fn parse_instructions(name: &str) -> Result<InstructionSet, String> {
    let names = || Vec::from_iter(InstructionSet::available().iter().map(ToString::to_string)).join(", ");
    InstructionSet::named(name).ok_or_else(|| format!("this machine has {}", names()))
}

impl BackendArgs {
    pub fn check(&self) -> Result<()> {
        if self.backend == Choice::Cpu && self.adapter.is_some() {
            return Err(usage_error("--adapter names a GPU, and --backend cpu uses none"));
        }
        Ok(())
    }

    pub fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get), usize::from)
    }

    /// The share of each of several ports.
    pub fn shared_by(&self, ports: usize) -> Self {
        Self { threads: Some((self.threads() / ports).max(1) as u16), ..self.clone() }
    }

    /// The device to run on, or `None` for the CPU. All ports of a process share it.
    fn gpu(&self) -> Result<Option<Arc<Gpu>>> {
        static OPEN: Mutex<Option<Arc<Gpu>>> = Mutex::new(None);
        self.check()?;
        let wanted = match (self.backend, &self.adapter) {
            (Choice::Cpu, _) => false,
            (Choice::Gpu, _) | (Choice::Auto, Some(_)) => true,
            (Choice::Auto, None) => headwater_gpu::has_hardware(),
        };
        if !wanted {
            return Ok(None);
        }
        let mut open = OPEN.lock();
        if open.is_none() {
            match Gpu::open(&GpuOptions { adapter: self.adapter.clone(), time_stages: false }) {
                Ok(gpu) => *open = Some(gpu),
                Err(error) if self.backend == Choice::Auto && self.adapter.is_none() => {
                    tracing::warn!("{error}; using the CPU");
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(open.clone())
    }

    /// The CPU takes over from a GPU that fails, unless that GPU was asked for and nobody is `serving`.
    pub fn create(&self, feed: FeedSpec) -> Result<Box<dyn Backend>> {
        let instructions = self.instructions.unwrap_or_default();
        let cpu = CpuOptions { threads: self.threads(), instructions, time_stages: false };
        let Some(gpu) = self.gpu()? else { return Ok(Box::new(CpuBackend::new(feed, cpu))) };
        let backend = Box::new(GpuBackend::new(gpu, feed));
        let asked_for = self.backend == Choice::Gpu || self.adapter.is_some();
        Ok(if asked_for && !self.serving { backend } else { Box::new(Failover::new(backend, feed, cpu)) })
    }
}
