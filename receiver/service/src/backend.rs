//! The backend's flags, and making the CPU or GPU backend that they ask for.

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;

use anyhow::Result;
use clap::{Args, ValueEnum};
use headwater_cpu::{CpuBackend, CpuOptions, Failover, InstructionSet};
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_phy::{Backend, FeedSpec};
use parking_lot::Mutex;

use crate::cli::usage_error;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum BackendChoice {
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
    pub backend: BackendChoice,
    /// The GPU to use; give it again to spread ports over several [default: all of the best kind]
    #[arg(long, value_name = "NAME|INDEX")]
    pub adapter: Vec<String>,
    /// The CPU's instruction set, as `headwater devices` lists them [default: the fastest]
    #[arg(long, value_name = "NAME", value_parser = parse_instruction_set)]
    pub instructions: Option<InstructionSet>,
    /// Keep all work on about this many cores [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Whether the CPU takes over from a failed GPU even if the user asked for a GPU, as a service must keep running.
    #[arg(skip)]
    pub always_fails_over: bool,
    /// Whether the backend measures the time that each stage takes.
    #[arg(skip)]
    pub time_stages: bool,
    #[arg(skip)]
    pub gpus: OpenGpus,
}

/// The GPUs, which are opened on first use. Clones share them.
#[derive(Clone, Default)]
pub struct OpenGpus(Arc<Mutex<Option<Vec<Arc<Gpu>>>>>);

impl fmt::Debug for OpenGpus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(self.0.lock().iter().flatten().map(|gpu| gpu.adapter())).finish()
    }
}

fn parse_instruction_set(name: &str) -> Result<InstructionSet, String> {
    let names = || Vec::from_iter(InstructionSet::available().iter().map(ToString::to_string)).join(", ");
    InstructionSet::named(name).ok_or_else(|| format!("this machine has {}", names()))
}

/// The number of threads that this machine can run at once.
pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

impl BackendArgs {
    /// Fails if the flags contradict one another.
    pub fn check(&self) -> Result<()> {
        if self.backend == BackendChoice::Cpu && !self.adapter.is_empty() {
            return Err(usage_error("--adapter names a GPU, and --backend cpu uses none"));
        }
        Ok(())
    }

    pub fn threads(&self) -> usize {
        self.threads.map_or_else(available_threads, usize::from)
    }

    /// The same flags, with the threads divided among `ports`.
    pub fn per_port(&self, ports: usize) -> Self {
        Self { threads: Some((self.threads() / ports).max(1) as u16), ..self.clone() }
    }

    /// The same flags, but sharing no open GPU with `self`. Its GPUs are closed when it and its ports are dropped.
    pub fn with_own_gpus(&self) -> Self {
        Self { gpus: OpenGpus::default(), ..self.clone() }
    }

    /// Whether the user asked for a GPU, so that the CPU may not silently take its place.
    pub fn requires_gpu(&self) -> bool {
        self.backend == BackendChoice::Gpu || !self.adapter.is_empty()
    }

    /// The GPUs to run on, or none if the CPU is to be used. The first call opens them, up to one for each of `ports`.
    pub fn open_gpus(&self, ports: usize) -> Result<Vec<Arc<Gpu>>> {
        self.check()?;
        let mut opened = self.gpus.0.lock();
        if opened.is_none() {
            *opened = Some(self.open_devices(ports)?);
        }
        Ok(opened.clone().unwrap_or_default())
    }

    fn open_devices(&self, ports: usize) -> Result<Vec<Arc<Gpu>>> {
        let open = |adapter| Gpu::open(&GpuOptions { adapter, time_stages: self.time_stages, portable: false });
        if !self.adapter.is_empty() {
            // A wrong name is an error even where there are too few ports to need it.
            headwater_gpu::find_adapters(&self.adapter)?;
            return self.adapter.iter().take(ports).map(|name| Ok(open(Some(name.clone()))?)).collect();
        }
        if self.backend == BackendChoice::Cpu || (self.backend == BackendChoice::Auto && !headwater_gpu::has_hardware())
        {
            return Ok(Vec::new());
        }
        let mut gpus = match open(None) {
            Ok(best) => vec![best],
            Err(error) if self.requires_gpu() => return Err(error.into()),
            Err(error) => {
                tracing::warn!("{error}; using the CPU");
                return Ok(Vec::new());
            }
        };
        let best_adapters = if ports > 1 { headwater_gpu::best_adapters() } else { Vec::new() };
        for other in best_adapters.iter().skip(1).take(ports - 1) {
            match open(Some(other.index.to_string())) {
                Ok(gpu) => gpus.push(gpu),
                Err(error) => tracing::warn!("{error}; going on without it"),
            }
        }
        Ok(gpus)
    }

    /// Makes one port's backend: on the working GPU whose feeds have the lowest total data rate, or else on the CPU.
    pub fn create(&self, feed: FeedSpec) -> Result<Box<dyn Backend>> {
        let instructions = self.instructions.unwrap_or_default();
        let cpu_options = CpuOptions { threads: self.threads(), instructions, time_stages: self.time_stages };
        let gpus = self.open_gpus(1)?;
        // Ports may start at the same time, and each must see the data rate that those before it have added.
        let _one_at_a_time = self.gpus.0.lock();
        let least_busy = gpus.into_iter().min_by_key(|gpu| (gpu.has_failed(), gpu.feed_bytes_per_s() as u64));
        let Some(gpu) = least_busy else { return Ok(Box::new(CpuBackend::new(feed, cpu_options))) };
        let backend = Box::new(GpuBackend::new(gpu, feed));
        if self.requires_gpu() && !self.always_fails_over {
            return Ok(backend);
        }
        Ok(Box::new(Failover::new(backend, feed, cpu_options)))
    }
}
