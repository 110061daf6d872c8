//! Simulated ports through the real engine and the real shaders, on the model.

use anyhow::Result;
use headwater::bench::Workload;
use headwater_engine::{Port, ReportBatch};
use headwater_gpu::{Gpu, GpuBackend};
use headwater_sim::Score;

use crate::ModelDriver;
use crate::trace::Trace;

pub struct Reception {
    pub trace: Trace,
    /// One for each port.
    pub scores: Vec<Score>,
    pub reports: Vec<Vec<ReportBatch>>,
}

/// Receives each workload on a port of its own. All ports' batches of one number share a tick.
pub fn receive(driver: ModelDriver, workloads: &[Workload]) -> Result<Reception> {
    let trace = driver.trace();
    let gpu = Gpu::with_driver(Box::new(driver))?;
    let backend = |feed| Box::new(GpuBackend::new(gpu.clone(), feed)) as _;
    let mut ports = workloads.iter().map(|workload| workload.port(&backend)).collect::<Result<Vec<_>>>()?;
    let mut feeds = workloads.iter().map(Workload::batches).collect::<Result<Vec<_>>>()?;
    // A port of lines waits for each of its ticks.
    let has_lines = workloads.iter().any(|workload| workload.has_lines);
    let mut has_samples = true;
    while has_samples {
        has_samples = false;
        let pause = (!has_lines).then(|| gpu.pause());
        for (port, feed) in ports.iter_mut().zip(&mut feeds) {
            if let Some((first_sample, bytes)) = feed.next() {
                port.handle_samples(first_sample, bytes)?;
                has_samples = true;
            }
        }
        drop(pause);
        ports.iter_mut().try_for_each(Port::drain)?;
    }
    ports.iter_mut().try_for_each(Port::finish)?;
    let reports =
        Vec::from_iter(ports.iter_mut().map(|port| Vec::from_iter(std::iter::from_fn(|| port.poll_reports()))));
    let scores = workloads.iter().zip(&reports).map(|(workload, batches)| workload.score(batches)).collect();
    Ok(Reception { trace: std::mem::take(&mut trace.lock()), scores, reports })
}
