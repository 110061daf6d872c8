//! The simulated recordings that most of these benchmarks play.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::process::{ServiceProcess, program};

pub const SIGNAL_S: f64 = 2.0;
/// The feed of the scenarios full-port and working-port has this rate.
pub const SAMPLE_RATE_HZ: f64 = 102.4e6;
pub const FREQUENCY_FLAG: &str = "--frequency=45M";
/// Samples are complex, with 16 bits for each part.
pub const SAMPLE_BYTES: usize = 4;

/// Writes a scenario's recording and plan into `directory`, and returns the stem of their paths.
pub fn simulate(directory: &Path, scenario: &str) -> Result<String> {
    let stem = directory.join(scenario).display().to_string();
    let arguments = ["simulate", scenario, &format!("--duration={SIGNAL_S}s"), "--out", &stem];
    ensure!(Command::new(program()).args(arguments).env("RUST_LOG", "warn").status()?.success(), "simulate failed");
    Ok(stem)
}

pub fn plan_flag(stem: &str) -> String {
    format!("--plan={stem}.plan.pcap")
}

/// The recording's samples in network byte order, as VITA 49 carries them.
pub fn big_endian_samples(stem: &str) -> Result<Vec<u8>> {
    let mut samples = std::fs::read(format!("{stem}.sigmf-data"))?;
    let (values, _) = samples.as_chunks_mut::<2>();
    for value in values {
        value.reverse();
    }
    Ok(samples)
}

/// Starts a service that waits for the recording at `stem` to be sent as VITA 49.
pub fn serve_on_udp(stem: &str) -> Result<ServiceProcess> {
    let rate_flag = format!("--sample-rate={SAMPLE_RATE_HZ}");
    ServiceProcess::start(&["--feed=udp://127.0.0.1:0", FREQUENCY_FLAG, &rate_flag, &plan_flag(stem)])
}
