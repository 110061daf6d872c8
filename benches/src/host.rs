//! The host's work for each port of a GPU, outside the driver.
//!
//! A software adapter competes with the host for its cores and caches, so the ports run twice: once on the adapter,
//! whose results are recorded, and then on a stand-in that hands those back at once.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_cpu::{CpuOptions, Failover};
use headwater_gpu::driver::{Download, Driver, Limits, Script, Staged, Ticket};
use headwater_gpu::{AdapterSummary, Gpu, GpuBackend, GpuOptions, WgpuDriver};
use headwater_phy::{Backend, BackendError, BlockPool, SampleBlockMut};
use headwater_sim::Scenario;

use crate::fastest;

const BATCHES: usize = 60;
/// These open the bands, and every modem ranges in them.
const UNTIMED_BATCHES: usize = 10;

#[derive(clap::Args)]
pub struct HostArgs {
    #[arg(default_value = "full-port")]
    scenario: String,
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..))]
    ports: u8,
    /// Leave out what `headwater serve` keeps for the CPU to take over from
    #[arg(long)]
    no_failover: bool,
}

/// Each tick's results.
type Tape = Arc<Mutex<Vec<Vec<u32>>>>;

struct Recorder(WgpuDriver, Tape);

impl Driver for Recorder {
    fn adapter(&self) -> &AdapterSummary {
        self.0.adapter()
    }

    fn limits(&self) -> Limits {
        self.0.limits()
    }

    fn stage(&self, parts: &[&[u8]]) -> Result<Staged, BackendError> {
        self.0.stage(parts)
    }

    fn submit(&self, script: Script) -> Result<Ticket, BackendError> {
        let download = self.0.submit(script)?()?;
        self.1.lock().unwrap_or_else(PoisonError::into_inner).push(download.words.clone());
        Ok(Box::new(|| Ok(download)))
    }
}

struct Player {
    adapter: AdapterSummary,
    limits: Limits,
    tape: Mutex<std::vec::IntoIter<Vec<u32>>>,
}

impl Driver for Player {
    fn adapter(&self) -> &AdapterSummary {
        &self.adapter
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn stage(&self, _parts: &[&[u8]]) -> Result<Staged, BackendError> {
        Ok(Box::new(()))
    }

    fn submit(&self, _script: Script) -> Result<Ticket, BackendError> {
        let words = self.tape.lock().unwrap_or_else(PoisonError::into_inner).next();
        let words = words.ok_or_else(|| self.adapter.failure("the recording has ended"))?;
        Ok(Box::new(|| Ok(Download { words, stage_times: Vec::new() })))
    }
}

/// One thread drives all the ports in step. Returns the time that took, and the bytes of their frames.
fn receive(driver: Box<dyn Driver>, workload: &Workload, args: &HostArgs) -> Result<(Duration, u64)> {
    let gpu = Gpu::with_driver(driver)?;
    let backend = |feed| -> Box<dyn Backend> {
        let backend = Box::new(GpuBackend::new(gpu.clone(), feed));
        if args.no_failover { backend } else { Box::new(Failover::new(backend, feed, CpuOptions::default())) }
    };
    let mut ports = (0..args.ports).map(|_| workload.port(&backend)).collect::<Result<Vec<_>>>()?;
    // Freeing a block of samples is no part of the work: the service uses them again.
    let pool = BlockPool::new(workload.capture.samples.len() / BATCHES, 64 * ports.len());
    let mut time = Duration::ZERO;
    for (number, (first_sample, bytes)) in workload.batches()?.enumerate() {
        let fill = |mut block: SampleBlockMut| {
            block.copy_from_slice(bytes);
            block
        };
        let blocks = Vec::from_iter(ports.iter().map(|_| fill(pool.take())));
        let started = Instant::now();
        let pause = gpu.pause();
        ports.iter_mut().zip(blocks).try_for_each(|(port, block)| port.handle_block(first_sample, block))?;
        drop(pause);
        for port in &mut ports {
            port.drain()?;
            while port.poll_reports().is_some() {}
        }
        time += if number < UNTIMED_BATCHES { Duration::ZERO } else { started.elapsed() };
    }
    Ok((time, ports.iter().flat_map(|port| port.channels()).map(|channel| channel.counters.frame_bytes).sum()))
}

pub fn run(args: &HostArgs) -> Result<()> {
    let scenario = Scenario { duration_s: BATCHES as f64 * RECORDING_BATCH_S, ..Scenario::named(&args.scenario)? };
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let driver = WgpuDriver::open(&GpuOptions::default())?;
    let (adapter, limits) = (driver.adapter().clone(), driver.limits());
    let tape = Tape::default();
    let (_, frame_bytes) = receive(Box::new(Recorder(driver, tape.clone())), &workload, args)?;
    let tape = std::mem::take(&mut *tape.lock().unwrap_or_else(PoisonError::into_inner));
    let time_s = fastest(|| {
        let player = Player { adapter: adapter.clone(), limits, tape: Mutex::new(tape.clone().into_iter()) };
        let (time, replayed_bytes) = receive(Box::new(player), &workload, args)?;
        ensure!(replayed_bytes == frame_bytes && frame_bytes > 0, "the second run gave other frames than the first");
        Ok(time.as_secs_f64())
    })?;
    let signal_s = (usize::from(args.ports) * (BATCHES - UNTIMED_BATCHES)) as f64 * RECORDING_BATCH_S;
    println!("{:.3} s for each second of a port's signal, from its samples to its reports", time_s / signal_s);
    Ok(())
}
