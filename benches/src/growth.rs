//! How the cost grows with channels and with ports. No reports are written.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::Scenario;
use rayon::prelude::*;

use crate::plot::{Chart, Curve};
use crate::{fastest, one_thread};

const SIGNAL_S: f64 = 0.5;

fn workload(name: &str, channels: usize) -> Result<Workload> {
    let mut scenario = Scenario { duration_s: SIGNAL_S, ..Scenario::named(name)? };
    scenario.channels.truncate(channels);
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let score = workload.check(&one_thread)?.score;
    ensure!(score.passed(), "{name} with {channels} channels: {score}");
    Ok(workload)
}

pub fn run(plot: Option<&Path>) -> Result<()> {
    let mut curves = Vec::new();
    for (name, label, counts) in
        [("full-port", "5.12 Msym/s", &[1, 3, 6, 12][..]), ("48-channels", "1.28 Msym/s", &[1, 6, 12, 24, 48])]
    {
        let mut points = Vec::new();
        for &channels in counts {
            let workload = workload(name, channels)?;
            let load = fastest(|| workload.time(&one_thread))? / SIGNAL_S;
            println!("{channels:>2} channels of {label}: {load:.3} s for each second of signal");
            points.push((channels as f64, load));
        }
        curves.push(Curve { name: format!("64QAM channels of {label}"), points, is_theory: false });
    }
    let full = workload("full-port", 12)?;
    for ports in [1, 2, 4, 8] {
        let elapsed_s = fastest(|| {
            let started = Instant::now();
            (0..ports).into_par_iter().try_for_each(|_| full.time(&one_thread).map(drop))?;
            Ok(started.elapsed().as_secs_f64())
        })?;
        let cores = rayon::current_num_threads().min(ports);
        println!("{ports} ports on {cores} cores: {:.2} ports in real time", ports as f64 * SIGNAL_S / elapsed_s);
    }
    let chart = Chart { x: ("channels in a 102.4 MS/s feed", 0.0..50.0), y_label: "share of one core", curves };
    plot.map_or(Ok(()), |path| chart.draw(path, 0.0..1.0))
}
