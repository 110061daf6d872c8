//! What `headwater bench` found on one device, as JSON and as text.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use headwater_gpu::DeviceUsage;
use headwater_phy::Usage;
use serde::Serialize;

#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    /// `cpu`, `gpu` or `software-gpu`.
    pub backend: &'static str,
    pub device: String,
    pub driver: Option<String>,
    pub threads: Option<usize>,
    pub signal_s: f64,
    /// Those that were received at once for the figures of speed, stages and traffic.
    pub ports: usize,
    /// Seconds of signal for each second taken.
    pub ports_in_real_time: f64,
    pub channels_in_real_time: f64,
    /// Of the frames delivered, in each second taken.
    pub mbit_per_s: f64,
    /// The most live feeds that it kept up with, and their latency.
    pub live_ports: usize,
    pub latency_ms: Option<Percentiles>,
    /// Why a run with more ports could not be made.
    pub limit: Option<String>,
    pub mib_per_port: MemoryPerPort,
    /// Seconds for each second of signal. Empty on a device without timestamps.
    pub stages: BTreeMap<&'static str, f64>,
    pub traffic: Option<Traffic>,
    /// Of each port.
    pub frames_sent: usize,
    pub frames_received: usize,
    pub passed: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct MemoryPerPort {
    /// By how much the process grew. A software adapter's buffers are in it too.
    pub host: Option<f64>,
    pub device: Option<f64>,
}

/// What passes between the host and a device.
#[derive(Debug, Default, Serialize)]
pub struct Traffic {
    /// A tick is one submission, which all ports with a batch share.
    pub ports_per_tick: f64,
    pub dispatches_per_tick: f64,
    pub submissions_per_batch: f64,
    pub dispatches_per_batch: f64,
    pub bytes_up_per_batch: f64,
    pub bytes_down_per_batch: f64,
    pub feed_bytes_per_batch: f64,
    pub frame_bytes_per_batch: f64,
    /// Seconds that the backend spends outside the driver, for each second of signal.
    pub host_load: f64,
}

impl Percentiles {
    pub fn of(sorted_s: &[f64]) -> Option<Self> {
        let at = |share: f64| 1e3 * sorted_s[((sorted_s.len() - 1) as f64 * share) as usize];
        (!sorted_s.is_empty()).then(|| Self { p50: at(0.5), p99: at(0.99), max: at(1.0) })
    }
}

impl Traffic {
    /// The bytes and the signal are those of all the ports.
    pub fn of(device: &DeviceUsage, ports: &[&Usage], feed_bytes: usize, frame_bytes: u64, signal_s: f64) -> Self {
        // A port of lines has no batches, and its jobs take ticks of their own.
        let batches = match ports.iter().map(|port| port.batches).sum() {
            0 => device.ticks,
            batches => batches,
        };
        let each = |total: u64| total as f64 / batches.max(1) as f64;
        let host_time = device.host_time + ports.iter().map(|port| port.host_time).sum::<Duration>();
        Self {
            ports_per_tick: device.steps as f64 / device.ticks.max(1) as f64,
            dispatches_per_tick: device.dispatches as f64 / device.ticks.max(1) as f64,
            submissions_per_batch: each(device.ticks),
            dispatches_per_batch: each(device.dispatches),
            bytes_up_per_batch: each(device.bytes_up),
            bytes_down_per_batch: each(device.bytes_down),
            feed_bytes_per_batch: each(feed_bytes as u64),
            frame_bytes_per_batch: each(frame_bytes),
            host_load: host_time.as_secs_f64() / signal_s,
        }
    }

    fn write(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ports_per_tick, dispatches_per_tick, host_load, .. } = self;
        let [up, feed] = [self.bytes_up_per_batch, self.feed_bytes_per_batch].map(|bytes| bytes / 1e3);
        let [down, frames] = [self.bytes_down_per_batch, self.frame_bytes_per_batch].map(|bytes| bytes / 1e3);
        writeln!(out, "  a tick   1 submission of {dispatches_per_tick:.0} dispatches, for {ports_per_tick:.1} ports")?;
        writeln!(
            out,
            "  a batch  {up:.0} kB up for {feed:.0} kB of feed, {down:.0} kB down for {frames:.0} kB of frames"
        )?;
        writeln!(out, "  host     {host_load:.3} s for each second of signal in the backend, outside the driver")
    }
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Outcome {
    fn title(&self) -> String {
        match (self.backend, self.threads) {
            (_, Some(threads)) => format!("CPU, {}, --threads {threads}", self.device),
            ("gpu", _) => format!("GPU, {}", self.device),
            _ => format!("{}: a software adapter, whose speed says nothing of a GPU's", self.device),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.title())?;
        if let Some(driver) = &self.driver {
            writeln!(out, "  driver   {driver}")?;
        }
        let Self { ports_in_real_time: speed, channels_in_real_time: channels, mbit_per_s, .. } = self;
        write!(out, "  speed    {speed:.2} ports in real time, with {} at once: ", self.ports)?;
        writeln!(out, "{channels:.1} channels, {mbit_per_s:.0} Mbit/s")?;
        match self.live_ports {
            0 => writeln!(out, "  live     falls behind")?,
            ports => writeln!(out, "  live     keeps up with {}", plural(ports, "port"))?,
        }
        if let Some(limit) = &self.limit {
            writeln!(out, "  limit    {limit}")?;
        }
        if let Some(Percentiles { p50, p99, max }) = self.latency_ms {
            writeln!(out, "  latency  {p50:.2} ms median, {p99:.2} ms at the 99th percentile, {max:.2} ms at most")?;
        }
        let places = [(self.mib_per_port.host, "host"), (self.mib_per_port.device, "device")];
        let memory = places.iter().filter_map(|(mib, place)| Some(format!("{:.0} MiB on the {place}", (*mib)?)));
        writeln!(out, "  memory   for each port: {}", Vec::from_iter(memory).join(", "))?;
        let mut stages = Vec::from_iter(self.stages.iter().filter(|(_, load)| **load > 0.0));
        stages.sort_by(|a, b| b.1.total_cmp(a.1));
        let heading = if stages.is_empty() { "not timed" } else { "seconds for each second of signal" };
        writeln!(out, "  stages   {heading}")?;
        stages.iter().try_for_each(|(stage, load)| writeln!(out, "           {load:7.3}  {stage}"))?;
        self.traffic.iter().try_for_each(|traffic| traffic.write(out))?;
        let verdict = if self.passed { "passed" } else { "FAILED" };
        let Self { frames_received, frames_sent, signal_s, .. } = self;
        writeln!(out, "  frames   {verdict}: {frames_received} of {frames_sent} in each port's {} ms", 1e3 * signal_s)
    }
}

/// The results' indices, best first: by the live ports that each holds, and then by speed. Any that failed come last.
pub fn rank(results: &[Outcome]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..results.len());
    order.sort_by(|&a, &b| {
        let [a, b] = [&results[a], &results[b]];
        (b.passed, b.live_ports)
            .cmp(&(a.passed, a.live_ports))
            .then(b.ports_in_real_time.total_cmp(&a.ports_in_real_time))
    });
    order
}

/// Results, with their [order](rank).
pub struct Ranking<'a>(pub &'a [Outcome], pub &'a [usize]);

impl fmt::Display for Ranking<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Rank  Live ports  Speed  Device")?;
        for (place, outcome) in (1..).zip(self.1.iter().map(|&index| &self.0[index])) {
            let note = if outcome.passed { "" } else { " (FAILED)" };
            writeln!(
                out,
                "{place:>4}{:>12}{:>7.2}  {}{note}",
                outcome.live_ports,
                outcome.ports_in_real_time,
                outcome.title()
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn live_ports_rank_before_speed_and_a_failure_comes_last() {
        let outcome = |(live_ports, ports_in_real_time, passed)| Outcome {
            live_ports,
            ports_in_real_time,
            passed,
            ..Outcome::default()
        };
        let results = [(9, 20.0, false), (2, 5.0, true), (3, 3.5, true), (2, 6.0, true)].map(outcome);
        assert_eq!(rank(&results), [2, 3, 1, 0]);
    }
}
