//! Receives simulated ports with the real engine and the real shaders, on the model.

use anyhow::Result;
use headwater::bench::Workload;
use headwater_engine::ReportBatch;
use headwater_gpu::{Gpu, GpuBackend};
use headwater_sim::Score;

use crate::driver::ModelDriver;
use crate::trace::Trace;

pub struct Reception {
    pub trace: Trace,
    /// Each port's score.
    pub scores: Vec<Score>,
    /// Each port's reports.
    pub reports: Vec<Vec<ReportBatch>>,
}

/// Receives each workload on a port of its own. The ports advance in step, so that their batches share each tick.
pub fn receive(driver: ModelDriver, workloads: &[Workload]) -> Result<Reception> {
    let trace = driver.trace();
    let gpu = Gpu::with_driver(Box::new(driver))?;
    let backend = |feed| Box::new(GpuBackend::new(gpu.clone(), feed)) as _;
    let mut ports = workloads.iter().map(|workload| workload.port(&backend)).collect::<Result<Vec<_>>>()?;
    let mut feeds = workloads.iter().map(Workload::batches).collect::<Result<Vec<_>>>()?;
    let has_lines = workloads.iter().any(|workload| workload.has_lines);
    let mut has_samples = true;
    while has_samples {
        has_samples = false;
        // The device is paused until every port has its batch. A port of RADSL lines waits for each of its ticks, so
        // it would never return from a paused device.
        let pause = (!has_lines).then(|| gpu.pause());
        for (port, feed) in ports.iter_mut().zip(&mut feeds) {
            if let Some((first_sample, bytes)) = feed.next() {
                port.handle_samples(first_sample, bytes)?;
                has_samples = true;
            }
        }
        drop(pause);
        for port in &mut ports {
            port.collect_in_flight()?;
        }
    }
    for port in &mut ports {
        port.finish()?;
    }
    let mut reports: Vec<Vec<ReportBatch>> = Vec::new();
    for port in &mut ports {
        reports.push(std::iter::from_fn(|| port.poll_reports()).collect());
    }
    let scores = workloads.iter().zip(&reports).map(|(workload, batches)| workload.score(batches)).collect();
    Ok(Reception { trace: std::mem::take(&mut trace.lock()), scores, reports })
}
