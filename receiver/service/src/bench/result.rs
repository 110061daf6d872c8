//! What `headwater bench` found on one device, as JSON and as text.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use headwater_gpu::DeviceUsage;
use headwater_phy::Usage;
use serde::Serialize;

/// The field names, here and in the structs below, are the keys of `--json`.
#[derive(Debug, Default, Serialize)]
pub struct DeviceResult {
    /// `cpu`, `gpu` or `software-gpu`.
    pub backend: &'static str,
    pub device: String,
    pub driver: Option<String>,
    pub threads: Option<usize>,
    pub signal_s: f64,
    /// The number of ports that ran at once for the figures of speed, stages and traffic.
    pub ports: usize,
    /// Seconds of signal received for each second taken, summed over the ports.
    pub ports_in_real_time: f64,
    pub channels_in_real_time: f64,
    /// The bits of the frames delivered, for each second taken.
    pub mbit_per_s: f64,
    /// The most live feeds that the device kept up with.
    pub live_ports: usize,
    /// The batch length of those feeds.
    pub live_batch_s: f64,
    /// The latency with that many live feeds.
    pub latency_ms: Option<Percentiles>,
    /// Why a run with more ports could not be made.
    pub limit: Option<String>,
    pub mib_per_port: MemoryPerPort,
    /// Each stage's seconds for each second of signal. It is empty on a GPU without timestamp queries.
    pub stages: BTreeMap<&'static str, f64>,
    /// `None` for the CPU.
    pub traffic: Option<Traffic>,
    /// The frames sent to each port.
    pub frames_sent: usize,
    /// The correct frames of the port that received fewest.
    pub frames_received: usize,
    pub passed: bool,
}

/// Percentiles of a latency, in milliseconds.
#[derive(Debug, Default, Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

/// The memory that one port takes, in MiB.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct MemoryPerPort {
    /// By how much the process grew. A software adapter's buffers are in it too.
    pub host: Option<f64>,
    pub device: Option<f64>,
}

/// What passes between the host and a device.
#[derive(Debug, Default, Serialize)]
pub struct Traffic {
    /// A tick is one submission, shared by all ports that have a batch ready.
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
    /// Takes sorted times in seconds. `None` if there are none.
    pub fn of(sorted_s: &[f64]) -> Option<Self> {
        let ms_at = |fraction: f64| 1e3 * sorted_s[((sorted_s.len() - 1) as f64 * fraction) as usize];
        (!sorted_s.is_empty()).then(|| Self { p50: ms_at(0.5), p99: ms_at(0.99), max: ms_at(1.0) })
    }
}

impl Traffic {
    /// `feed_bytes`, `frame_bytes` and `signal_s` are totals over all the ports.
    pub fn of(device: &DeviceUsage, ports: &[&Usage], feed_bytes: usize, frame_bytes: u64, signal_s: f64) -> Self {
        // A port of RADSL lines has no batches, and its jobs take ticks of their own.
        let batches = match ports.iter().map(|port| port.batches).sum() {
            0 => device.ticks,
            batches => batches,
        };
        let per_batch = |total: u64| total as f64 / batches.max(1) as f64;
        let host_time = device.host_time + ports.iter().map(|port| port.host_time).sum::<Duration>();
        Self {
            ports_per_tick: device.steps as f64 / device.ticks.max(1) as f64,
            dispatches_per_tick: device.dispatches as f64 / device.ticks.max(1) as f64,
            submissions_per_batch: per_batch(device.ticks),
            dispatches_per_batch: per_batch(device.dispatches),
            bytes_up_per_batch: per_batch(device.bytes_up),
            bytes_down_per_batch: per_batch(device.bytes_down),
            feed_bytes_per_batch: per_batch(feed_bytes as u64),
            frame_bytes_per_batch: per_batch(frame_bytes),
            host_load: host_time.as_secs_f64() / signal_s,
        }
    }

    fn write(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ports_per_tick, dispatches_per_tick, host_load, .. } = self;
        let up_kb = self.bytes_up_per_batch / 1e3;
        let feed_kb = self.feed_bytes_per_batch / 1e3;
        let down_kb = self.bytes_down_per_batch / 1e3;
        let frames_kb = self.frame_bytes_per_batch / 1e3;
        writeln!(out, "  a tick   1 submission of {dispatches_per_tick:.0} dispatches, for {ports_per_tick:.1} ports")?;
        writeln!(
            out,
            "  a batch  {up_kb:.0} kB up for {feed_kb:.0} kB of feed, \
             {down_kb:.0} kB down for {frames_kb:.0} kB of frames"
        )?;
        writeln!(out, "  host     {host_load:.3} s for each second of signal in the backend, outside the driver")
    }
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl DeviceResult {
    fn title(&self) -> String {
        match (self.backend, self.threads) {
            (_, Some(threads)) => format!("CPU, {}, --threads {threads}", self.device),
            ("gpu", _) => format!("GPU, {}", self.device),
            _ => format!("{}: a software adapter, whose speed says nothing of a GPU's", self.device),
        }
    }

    fn write_memory(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        for (mib, place) in [(self.mib_per_port.host, "host"), (self.mib_per_port.device, "device")] {
            if let Some(mib) = mib {
                parts.push(format!("{mib:.0} MiB on the {place}"));
            }
        }
        writeln!(out, "  memory   for each port: {}", parts.join(", "))
    }

    /// Lists the stages that took any time, the slowest first.
    fn write_stages(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut stages = Vec::from_iter(self.stages.iter().filter(|(_, load)| **load > 0.0));
        stages.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let heading = if stages.is_empty() { "not timed" } else { "seconds for each second of signal" };
        writeln!(out, "  stages   {heading}")?;
        for (stage, load) in stages {
            writeln!(out, "           {load:7.3}  {stage}")?;
        }
        Ok(())
    }
}

impl fmt::Display for DeviceResult {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.title())?;
        if let Some(driver) = &self.driver {
            writeln!(out, "  driver   {driver}")?;
        }
        let Self { ports_in_real_time: speed, channels_in_real_time: channels, mbit_per_s, .. } = self;
        write!(out, "  speed    {speed:.2} ports in real time, with {} at once: ", self.ports)?;
        writeln!(out, "{channels:.1} channels, {mbit_per_s:.0} Mbit/s")?;
        let batch_ms = (1e6 * self.live_batch_s).round() / 1e3;
        match self.live_ports {
            0 => writeln!(out, "  live     falls behind, in batches of {batch_ms} ms")?,
            ports => writeln!(out, "  live     keeps up with {}, in batches of {batch_ms} ms", plural(ports, "port"))?,
        }
        if let Some(limit) = &self.limit {
            writeln!(out, "  limit    {limit}")?;
        }
        if let Some(Percentiles { p50, p99, max }) = self.latency_ms {
            writeln!(out, "  latency  {p50:.2} ms median, {p99:.2} ms at the 99th percentile, {max:.2} ms at most")?;
        }
        self.write_memory(out)?;
        self.write_stages(out)?;
        if let Some(traffic) = &self.traffic {
            traffic.write(out)?;
        }
        let pass_or_fail = if self.passed { "passed" } else { "FAILED" };
        let Self { frames_received, frames_sent, signal_s, .. } = self;
        writeln!(
            out,
            "  frames   {pass_or_fail}: {frames_received} of {frames_sent} in each port's {} ms",
            1e3 * signal_s
        )
    }
}

/// The results' indices, best first: by the live ports that each holds, and then by speed. Any that failed come last.
pub fn rank(results: &[DeviceResult]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..results.len());
    order.sort_by(|&a, &b| {
        let a = &results[a];
        let b = &results[b];
        b.passed
            .cmp(&a.passed)
            .then(b.live_ports.cmp(&a.live_ports))
            .then(b.ports_in_real_time.total_cmp(&a.ports_in_real_time))
    });
    order
}

/// Displays results as a table.
pub struct RankingTable<'a> {
    pub results: &'a [DeviceResult],
    /// The order that [`rank`] gave.
    pub ranking: &'a [usize],
}

impl fmt::Display for RankingTable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Rank  Live ports  Speed  Device")?;
        for (place, result) in (1..).zip(self.ranking.iter().map(|&index| &self.results[index])) {
            let note = if result.passed { "" } else { " (FAILED)" };
            writeln!(
                out,
                "{place:>4}{:>12}{:>7.2}  {}{note}",
                result.live_ports,
                result.ports_in_real_time,
                result.title()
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
        let result = |(live_ports, ports_in_real_time, passed)| DeviceResult {
            live_ports,
            ports_in_real_time,
            passed,
            ..DeviceResult::default()
        };
        let results = [(9, 20.0, false), (2, 5.0, true), (3, 3.5, true), (2, 6.0, true)].map(result);
        assert_eq!(rank(&results), [2, 3, 1, 0]);
    }
}
