//! How the cost grows with channels and with ports. No reports are written.

use std::io::{Write, stdout};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::Scenario;
use rayon::prelude::*;

use crate::measure::{fastest, single_thread_backend};
use crate::plot::{Chart, Curve, Point};

const SIGNAL_S: f64 = 0.5;

/// The first channels of a scenario. It fails unless the receiver gets all their frames.
fn checked_workload(name: &str, channels: usize) -> Result<Workload> {
    let mut scenario = Scenario { duration_s: SIGNAL_S, ..Scenario::named(name)? };
    scenario.channels.truncate(channels);
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let score = workload.receive_and_score(&single_thread_backend)?.score;
    ensure!(score.passed(), "{name} with {channels} channels: {score}");
    Ok(workload)
}

/// Prints and returns the fraction of one core that each number of a scenario's channels takes.
fn sweep_channels(name: &str, symbol_rate: &str, channel_counts: &[usize]) -> Result<Curve> {
    let mut points = Vec::new();
    for &channels in channel_counts {
        let workload = checked_workload(name, channels)?;
        let load = fastest(|| workload.time(&single_thread_backend))? / SIGNAL_S;
        writeln!(stdout(), "{channels:>2} channels of {symbol_rate}: {load:.3} s for each second of signal")?;
        points.push(Point { x: channels as f64, y: load });
    }
    Ok(Curve { name: format!("64QAM channels of {symbol_rate}"), points, is_theory: false })
}

/// Runs several full ports side by side, each on one thread.
fn sweep_ports() -> Result<()> {
    let full_port = checked_workload("full-port", 12)?;
    for ports in [1, 2, 4, 8] {
        let elapsed_s = fastest(|| {
            let started = Instant::now();
            (0..ports).into_par_iter().try_for_each(|_| full_port.time(&single_thread_backend).map(drop))?;
            Ok(started.elapsed().as_secs_f64())
        })?;
        let cores = rayon::current_num_threads().min(ports);
        let real_time_ports = ports as f64 * SIGNAL_S / elapsed_s;
        writeln!(stdout(), "{ports} ports on {cores} cores: {real_time_ports:.2} ports in real time")?;
    }
    Ok(())
}

pub fn run(plot: Option<&Path>) -> Result<()> {
    let curves = vec![
        sweep_channels("full-port", "5.12 Msym/s", &[1, 3, 6, 12])?,
        sweep_channels("48-channels", "1.28 Msym/s", &[1, 6, 12, 24, 48])?,
    ];
    sweep_ports()?;
    if let Some(path) = plot {
        let chart = Chart { x_label: "channels in a 102.4 MS/s feed", y_label: "share of one core", curves };
        chart.draw(path, 0.0..50.0, 0.0..1.0)?;
    }
    Ok(())
}
