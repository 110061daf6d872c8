//! The host's work for each port of a GPU, outside the driver.
//!
//! A software adapter competes with the host for its cores and caches, so the ports run twice: once on the adapter,
//! whose results are recorded, and then on a driver that replays those results at once.

use std::io::{Write, stdout};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_cpu::{CpuOptions, Failover};
use headwater_gpu::driver::Driver;
use headwater_gpu::{Gpu, GpuBackend, GpuOptions, WgpuDriver};
use headwater_phy::{Backend, BlockPool};
use headwater_sim::Scenario;

use crate::measure::fastest;
use crate::replay::{RecordingDriver, ReplayDriver};

const BATCHES: usize = 60;
/// The first batches are not timed, because the bands are set up and every modem ranges in them.
const UNTIMED_BATCHES: usize = 10;
const SPARE_BLOCKS_PER_PORT: usize = 64;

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

struct HostRun {
    /// The wall time of the timed batches.
    elapsed: Duration,
    /// The size of all the frames that were received, by which a replay is checked.
    frame_bytes: u64,
}

/// Receives the workload on every port. One thread drives all the ports in step.
fn receive(driver: Box<dyn Driver>, workload: &Workload, args: &HostArgs) -> Result<HostRun> {
    let gpu = Gpu::with_driver(driver)?;
    let backend = |feed| -> Box<dyn Backend> {
        let backend = Box::new(GpuBackend::new(gpu.clone(), feed));
        if args.no_failover { backend } else { Box::new(Failover::new(backend, feed, CpuOptions::default())) }
    };
    let mut ports = (0..args.ports).map(|_| workload.port(&backend)).collect::<Result<Vec<_>>>()?;
    // The blocks come from a pool, as in the service, so that freeing them is not timed.
    let pool = BlockPool::new(workload.capture.samples.len() / BATCHES, SPARE_BLOCKS_PER_PORT * ports.len());
    let mut elapsed = Duration::ZERO;
    for (batch_index, (first_sample, bytes)) in workload.batches()?.enumerate() {
        let mut blocks = Vec::new();
        for _ in &ports {
            let mut block = pool.take();
            block.copy_from_slice(bytes);
            blocks.push(block);
        }

        let started = Instant::now();
        // The device is paused until every port has its batch, so that they all share one tick.
        let pause = gpu.pause();
        for (port, block) in ports.iter_mut().zip(blocks) {
            port.handle_block(first_sample, block)?;
        }
        drop(pause);
        for port in &mut ports {
            port.collect_in_flight()?;
            while port.poll_reports().is_some() {}
        }
        if batch_index >= UNTIMED_BATCHES {
            elapsed += started.elapsed();
        }
    }
    let frame_bytes = ports.iter().flat_map(|port| port.channels()).map(|channel| channel.counters.frame_bytes).sum();
    Ok(HostRun { elapsed, frame_bytes })
}

pub fn run(args: &HostArgs) -> Result<()> {
    let scenario = Scenario { duration_s: BATCHES as f64 * RECORDING_BATCH_S, ..Scenario::named(&args.scenario)? };
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let driver = RecordingDriver::new(WgpuDriver::open(&GpuOptions::default())?);
    let recording = driver.recording();
    let recorded = receive(Box::new(driver), &workload, args)?;
    let time_s = fastest(|| {
        let replayed = receive(Box::new(ReplayDriver::new(&recording)), &workload, args)?;
        ensure!(
            replayed.frame_bytes == recorded.frame_bytes && recorded.frame_bytes > 0,
            "the second run gave other frames than the first"
        );
        Ok(replayed.elapsed.as_secs_f64())
    })?;
    let signal_s = (usize::from(args.ports) * (BATCHES - UNTIMED_BATCHES)) as f64 * RECORDING_BATCH_S;
    let load = time_s / signal_s;
    writeln!(stdout(), "{load:.3} s for each second of a port's signal, from its samples to its reports")?;
    Ok(())
}
