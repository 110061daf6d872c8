//! A simulated port in memory, and timed runs over it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use headwater_engine::{Port, PortConfig, ReportBatch};
use headwater_phy::{Backend, FeedSpec, Usage};
use headwater_sim::{Capture, Observed, Scenario, Score, score};

/// Samples that are handed over at once, as `decode` reads them.
const CHUNK_SAMPLES: usize = 1 << 16;

pub type NewBackend<'a> = &'a (dyn Fn(FeedSpec) -> Box<dyn Backend> + Sync);

pub struct Workload {
    pub config: PortConfig,
    pub capture: Capture,
    pub channels: usize,
    pub signal_s: f64,
}

/// One scored run.
pub struct Run {
    pub usage: Usage,
    pub score: Score,
    pub frame_bytes: u64,
}

impl Workload {
    pub fn new(scenario: &Scenario, seed: u64, batch_s: f64) -> Result<Self> {
        let feed = scenario.feed;
        let mut config = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
        (config.anchor.timestamp, config.standard, config.batch_s) = (feed.timestamp, scenario.standard, batch_s);
        (config.hold_s, config.lines) = (0.0, scenario.lines.len().max(1));
        let capture = Capture::new(scenario, seed)?;
        let channels = scenario.channels.len() + capture.planned.len();
        Ok(Self { config, capture, channels, signal_s: scenario.duration_s })
    }

    fn port(&self, config: PortConfig, backend: NewBackend<'_>) -> Result<Port> {
        let mut port = Port::new(config, backend(config.feed_spec()?))?;
        for planned in &self.capture.planned {
            port.handle_planned(planned.clone())?;
        }
        for frame in &self.capture.plan {
            port.handle_frame(frame)?;
        }
        Ok(port)
    }

    /// Each chunk's first sample, and its bytes.
    fn chunks(&self, samples: usize) -> impl Iterator<Item = (i64, &[u8])> {
        (0..)
            .step_by(samples)
            .zip(self.capture.samples.chunks(samples * self.config.lines * self.config.format.bytes_per_sample()))
    }

    /// Receives the whole capture, and hands each batch of reports to `take`. Returns the port and the seconds taken.
    pub fn receive(&self, backend: NewBackend<'_>, mut take: impl FnMut(ReportBatch)) -> Result<(Port, f64)> {
        let mut port = self.port(self.config, backend)?;
        let started = Instant::now();
        for (first_sample, bytes) in self.chunks(CHUNK_SAMPLES) {
            port.handle_samples(first_sample, bytes)?;
            std::iter::from_fn(|| port.poll_reports()).for_each(&mut take);
        }
        port.finish()?;
        std::iter::from_fn(|| port.poll_reports()).for_each(take);
        Ok((port, started.elapsed().as_secs_f64()))
    }

    /// The seconds that it takes when reports are dropped as they come.
    pub fn time(&self, backend: NewBackend<'_>) -> Result<f64> {
        Ok(self.receive(backend, drop)?.1)
    }

    /// Keeps the reports, and scores them against what was sent.
    pub fn check(&self, backend: NewBackend<'_>) -> Result<Run> {
        let mut batches = Vec::new();
        let (port, _) = self.receive(backend, |batch| batches.push(batch))?;
        let reports = batches.iter().flat_map(|batch| batch.reports.iter().map(|report| Observed::new(batch, report)));
        Ok(Run {
            usage: port.backend_usage(),
            score: score(&self.capture.expected, &reports.collect::<Vec<_>>(), 0.0),
            frame_bytes: port.channels().iter().map(|channel| channel.counters.frame_bytes).sum(),
        })
    }

    /// Feeds the capture in real time. Returns, in rising order, the seconds from each burst's last sample to its report,
    /// leaving out the first fifth: there memory is touched for the first time, and every modem ranges at once.
    pub fn latencies_s(&self, backend: NewBackend<'_>, batch_s: f64) -> Result<Vec<f64>> {
        let config = PortConfig { batch_s, ..self.config };
        let lengths = self.capture.expected.iter().filter_map(|sent| {
            Some(((sent.channel_id, sent.minislot), sent.symbols? as f64 / f64::from(sent.symbol_rate)))
        });
        let lengths_s: HashMap<_, _> = lengths.collect();
        let (mut port, mut latencies_s) = (self.port(config, backend)?, Vec::new());
        let started = Instant::now();
        for (first_sample, bytes) in self.chunks(config.feed_spec()?.max_batch_samples) {
            let due = started + Duration::from_secs_f64(first_sample as f64 / config.sample_rate_hz + batch_s);
            // A sleep would add the scheduler's delay, which is the feed's and not the receiver's.
            while Instant::now() < due {
                std::thread::yield_now();
            }
            port.handle_samples(first_sample, bytes)?;
            port.drain()?;
            let now_s = started.elapsed().as_secs_f64();
            for report in std::iter::from_fn(|| port.poll_reports()).flat_map(|batch| batch.reports) {
                let settled = report.sample as f64 > 0.2 * self.signal_s * config.sample_rate_hz;
                let length_s = lengths_s.get(&(report.channel_id, report.minislot)).filter(|_| settled);
                latencies_s
                    .extend(length_s.map(|length_s| now_s - report.sample as f64 / config.sample_rate_hz - length_s));
            }
        }
        latencies_s.sort_by(f64::total_cmp);
        Ok(latencies_s)
    }
}
