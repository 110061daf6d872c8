//! One run of some ports through the service's path, with its score and its latencies.

use std::time::Instant;

use anyhow::{Context, Result};
use headwater_proto::v1;
use headwater_sim::Score;

use super::burst_ends::BurstEnds;
use super::signal::{Pace, TestSignal};
use crate::backend::BackendArgs;
use crate::scoring;
use crate::serve::PortReception;

/// Latencies leave out this first fraction of the signal, in which memory is first touched and every modem ranges.
const SETTLING_FRACTION: f64 = 0.2;
/// Whether a port has kept up is judged over this last fraction of the signal.
const FINAL_FRACTION: f64 = 0.2;
/// A port has kept up if its final median latency is at most two batches plus this.
const LATENCY_ALLOWANCE_S: f64 = 5e-3;

pub struct Trial {
    pub receptions: Vec<PortReception>,
    /// The first port's score. The others' reports are not kept.
    pub score: Score,
    /// Whether the first port's frames are correct, and every other port has the same counts.
    pub has_passed: bool,
    pub elapsed_s: f64,
    /// The time from each burst's last sample to its report, sorted. It is empty unless the feeds were paced.
    pub latencies_s: Vec<f64>,
    /// Whether the feeds were paced, and every port kept up with its own.
    pub has_kept_up: bool,
}

impl Trial {
    pub fn run(
        signal: &TestSignal,
        backend: &BackendArgs,
        port_count: usize,
        batch_s: f64,
        pace: Pace,
    ) -> Result<Self> {
        let (ports, started_at) = signal.start_ports(backend, port_count, batch_s, pace)?;
        let receptions = ports.receive(1)?;
        let elapsed_s = started_at.elapsed().as_secs_f64();
        drop(ports);

        let reports = receptions.first().context("there is no port")?.reports()?;
        let burst_ends = BurstEnds::new(signal.expected(), signal.scenario.feed.sample_rate_hz);
        let burst_ends_s = Vec::from_iter(reports.iter().map(|report| burst_ends.end_s(report)));
        let score = scoring::score(signal.expected(), reports)?;
        let has_passed = score.passed() && receptions.iter().all(|port| matches_port(port, &receptions[0]));
        let mut trial = Self { receptions, score, has_passed, elapsed_s, latencies_s: Vec::new(), has_kept_up: false };
        if pace == Pace::RealTime {
            trial.measure_latencies(signal, &burst_ends_s, started_at, batch_s);
        }
        Ok(trial)
    }

    /// The correct frames of the port that received fewest: the first port's, less the shortfall in that port's count.
    pub fn frames_received(&self) -> usize {
        let frames = |port: &PortReception| port.status.channels.iter().map(|channel| channel.frames).sum::<u64>();
        let first = self.receptions.first().map_or(0, frames);
        let fewest = self.receptions.iter().map(frames).min().unwrap_or(0);
        self.score.frames_received.saturating_sub((first - fewest) as usize)
    }

    /// `burst_ends_s` has an entry for each of the first port's reports. It serves every port, as all make the same
    /// reports in the same order unless they have shed work.
    fn measure_latencies(
        &mut self,
        signal: &TestSignal,
        burst_ends_s: &[Option<f64>],
        started_at: Instant,
        batch_s: f64,
    ) {
        let signal_s = signal.scenario.duration_s;
        self.has_kept_up = self.receptions.iter().all(|port| has_shed_nothing(&port.status));
        for (index, port) in self.receptions.iter().enumerate() {
            let feed_start = started_at + signal.start_delay(index, self.receptions.len());
            let mut final_latencies_s = Vec::new();
            let mut first_sequence = 0;
            for response in &port.arrivals {
                let arrival_s = response.arrived_at.saturating_duration_since(feed_start).as_secs_f64();
                let end_sequence = response.next_sequence as usize;
                for &end_s in burst_ends_s.get(first_sequence..end_sequence).unwrap_or_default().iter().flatten() {
                    if end_s > SETTLING_FRACTION * signal_s {
                        self.latencies_s.push(arrival_s - end_s);
                    }
                    if end_s > (1.0 - FINAL_FRACTION) * signal_s {
                        final_latencies_s.push(arrival_s - end_s);
                    }
                }
                first_sequence = end_sequence;
            }
            final_latencies_s.sort_by(f64::total_cmp);
            let median_s = final_latencies_s.get(final_latencies_s.len() / 2).copied();
            // A RADSL line has no bursts, so it is judged by how long its port runs on after the feed's end.
            let overrun_s = port.ended_at.saturating_duration_since(feed_start).as_secs_f64() - signal_s;
            self.has_kept_up &= median_s.unwrap_or(overrun_s) <= 2.0 * batch_s + LATENCY_ALLOWANCE_S;
        }
        self.latencies_s.sort_by(f64::total_cmp);
    }
}

/// Whether `port` has the same counts on every channel as `reference`, and its subscriber missed no report.
fn matches_port(port: &PortReception, reference: &PortReception) -> bool {
    let counts = |channel: &v1::ChannelStatus| (channel.bursts, channel.frames, channel.frame_bytes, channel.codewords);
    port.status.channels.iter().map(counts).eq(reference.status.channels.iter().map(counts))
        && port.status.missed_reports == 0
}

fn has_shed_nothing(status: &v1::PortStatus) -> bool {
    status.feed.as_ref().is_some_and(|feed| feed.shed_batches + feed.shed_opportunities == 0)
}
