//! What `headwater bench` found on one device, as JSON and as text.

use std::collections::BTreeMap;
use std::fmt;

use headwater_phy::Usage;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Outcome {
    /// `cpu`, `gpu` or `software-gpu`.
    pub backend: &'static str,
    pub device: String,
    pub threads: Option<usize>,
    pub signal_s: f64,
    /// Seconds of signal for each second taken.
    pub ports_in_real_time: f64,
    pub channels_in_real_time: f64,
    /// Of the frames delivered, in each second taken.
    pub mbit_per_s: f64,
    /// Absent if the device cannot keep up.
    pub latency_ms: Option<Percentiles>,
    /// Seconds for each second of signal. Empty on a device without timestamps.
    pub stages: BTreeMap<&'static str, f64>,
    pub traffic: Option<Traffic>,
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

/// What passes between the host and a device.
#[derive(Debug, Default, Serialize)]
pub struct Traffic {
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
    pub fn of(usage: &Usage, feed_bytes: usize, frame_bytes: u64, signal_s: f64) -> Option<Self> {
        let each = |total: u64| total as f64 / usage.batches as f64;
        (usage.submissions > 0).then(|| Self {
            submissions_per_batch: each(usage.submissions),
            dispatches_per_batch: each(usage.dispatches),
            bytes_up_per_batch: each(usage.bytes_up),
            bytes_down_per_batch: each(usage.bytes_down),
            feed_bytes_per_batch: each(feed_bytes as u64),
            frame_bytes_per_batch: each(frame_bytes),
            host_load: usage.host_time.as_secs_f64() / signal_s,
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.backend, self.threads) {
            (_, Some(threads)) => writeln!(out, "CPU, {}, --threads {threads}", self.device)?,
            ("gpu", _) => writeln!(out, "GPU, {}", self.device)?,
            _ => writeln!(out, "{}: a software adapter, whose speed says nothing of a GPU's", self.device)?,
        }
        let Self { ports_in_real_time: ports, channels_in_real_time: channels, mbit_per_s, .. } = self;
        writeln!(out, "  speed    {ports:.2} ports in real time: {channels:.1} channels, {mbit_per_s:.0} Mbit/s")?;
        match self.latency_ms {
            Some(Percentiles { p50, p99, max }) => {
                writeln!(
                    out,
                    "  latency  {p50:.2} ms median, {p99:.2} ms at the 99th percentile, {max:.2} ms at most"
                )?;
            }
            None => writeln!(out, "  latency  not measured: slower than real time")?,
        }
        let stages: Vec<_> = self.stages.iter().map(|(stage, load)| format!("{stage} {load:.3}")).collect();
        let stages = if stages.is_empty() { "the device offers no timestamps".to_owned() } else { stages.join(", ") };
        writeln!(out, "  stages   seconds for each second of signal: {stages}")?;
        if let Some(traffic) = &self.traffic {
            let Traffic { submissions_per_batch: submissions, dispatches_per_batch: dispatches, .. } = traffic;
            let [up, feed] = [traffic.bytes_up_per_batch, traffic.feed_bytes_per_batch].map(|bytes| bytes / 1e3);
            let [down, frames] = [traffic.bytes_down_per_batch, traffic.frame_bytes_per_batch].map(|bytes| bytes / 1e3);
            write!(out, "  a batch  {submissions:.0} submission, {dispatches:.0} dispatches, ")?;
            writeln!(out, "{up:.0} kB up for {feed:.0} kB of feed, {down:.0} kB down for {frames:.0} kB of frames")?;
            writeln!(
                out,
                "  host     {:.3} s for each second of signal in the backend, outside the driver",
                traffic.host_load
            )?;
        }
        let (verdict, signal_ms) = (if self.passed { "passed" } else { "FAILED" }, 1e3 * self.signal_s);
        writeln!(
            out,
            "  frames   {verdict}: {} of {} in {signal_ms} ms of signal",
            self.frames_received, self.frames_sent
        )
    }
}
