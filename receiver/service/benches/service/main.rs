//! Measures the service from outside, over loopback, on Linux. The load is made on the same machine.
//!
//! `cargo bench -p headwater --bench service [udp] [live [PACE]] [subscribers]`, or
//! `latency [CHANNELS [SECONDS [BATCH]]]`, or `soak [MINUTES]`
//!
//! The variable `HEADWATER` names another build of the program to measure.

mod latency;
mod live;
mod soak;
mod subscribers;
mod udp;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use headwater_client::{Client, v1};

/// The workload is full-port: this long, in 16-bit complex samples at this rate and frequency.
const SIGNAL_S: f64 = 2.0;
const SAMPLE_RATE_HZ: f64 = 102.4e6;
const SAMPLE_BYTES: usize = 4;
const FREQUENCY_FLAG: &str = "--frequency=45M";

fn program() -> std::ffi::OsString {
    std::env::var_os("HEADWATER").unwrap_or_else(|| env!("CARGO_BIN_EXE_headwater").into())
}

/// User and system time, from this field of a process's `stat` and the next, which are in hundredths of a second.
fn stat_seconds(process: u32, field: usize) -> Result<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    Ok(stat.split(' ').skip(field - 1).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
}

/// A running `headwater serve` on one core.
struct Service {
    child: Child,
    address: String,
    feed_address: String,
}

impl Service {
    fn start(flags: &[&str]) -> Result<Self> {
        let mut command = Command::new(program());
        command.args(["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--threads=1"]).args(flags);
        let mut child = command.env_remove("RUST_LOG").stderr(Stdio::piped()).spawn()?;
        let mut lines = BufReader::new(child.stderr.take().context("no standard error")?).lines();
        let mut service = Self { child, address: String::new(), feed_address: String::new() };
        while service.address.is_empty() {
            let line = lines.next().context("the service ended")??;
            ensure!(!line.starts_with("error"), "{line}");
            if let Some((_, address)) = line.split_once("://").filter(|_| line.contains("reading")) {
                service.feed_address = address.to_owned();
            }
            service.address = line.strip_prefix("listening on ").unwrap_or_default().to_owned();
        }
        std::thread::spawn(|| lines.count());
        Ok(service)
    }

    /// It waits for the recording at `stem` to be sent as VITA 49.
    fn start_on_udp(stem: &str) -> Result<Self> {
        let rate = format!("--sample-rate={SAMPLE_RATE_HZ}");
        Self::start(&["--feed=udp://127.0.0.1:0", FREQUENCY_FLAG, &rate, &format!("--plan={stem}.plan.pcap")])
    }

    async fn status(&self) -> Result<v1::PortStatus> {
        Client::connect(&self.address).await?.status("").await?.ports.pop().context("no port")
    }

    fn cpu_s(&self) -> Result<f64> {
        stat_seconds(self.child.id(), 14)
    }

    fn memory_mib(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.split_whitespace().skip_while(|word| *word != field).nth(1).context("no such field")?;
        Ok(kib.parse::<f64>()? / 1024.0)
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

fn sleep_until(start: Instant, after_s: f64) {
    std::thread::sleep((start + Duration::from_secs_f64(after_s)).saturating_duration_since(Instant::now()));
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (flags, names): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|word| word.starts_with('-'));
    // `cargo test --all-targets` runs this too, without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    if names.first().is_some_and(|name| name == "soak") {
        return soak::run(60.0 * names.get(1).map_or(Ok(30.0), |minutes| minutes.parse())?).await;
    }
    if names.first().is_some_and(|name| name == "latency") {
        let word = |index: usize, default| names.get(index).map_or(default, String::as_str);
        return latency::run(word(1, "3").parse()?, word(2, "60").parse()?, word(3, "0.25ms")).await;
    }
    let wanted = |name: &str| names.is_empty() || names.iter().any(|word| word == name);
    let directory = tempfile::TempDir::new()?;
    let simulate = |scenario: &str| {
        let stem = directory.path().join(scenario).display().to_string();
        let arguments = ["simulate", scenario, &format!("--duration={SIGNAL_S}s"), "--out", &stem];
        ensure!(Command::new(program()).args(arguments).env("RUST_LOG", "warn").status()?.success(), "simulate failed");
        Ok(stem)
    };
    let stem = simulate("full-port")?;
    if wanted("udp") {
        udp::run(&stem).await?;
    }
    if wanted("live") {
        let pace = names.iter().find_map(|word| word.parse().ok()).unwrap_or(1.0);
        live::run("full-port", &stem, pace).await?;
        live::run("working-port", &simulate("working-port")?, pace).await?;
    }
    if wanted("subscribers") {
        subscribers::run(&stem).await?;
    }
    Ok(())
}
