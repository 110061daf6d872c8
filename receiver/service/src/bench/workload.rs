//! A simulated port in memory, and runs of the engine alone over it.

use std::time::Instant;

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
    pub has_lines: bool,
    pub signal_s: f64,
}

/// One scored run.
pub struct Run {
    pub usage: Usage,
    pub score: Score,
}

impl Workload {
    pub fn new(scenario: &Scenario, seed: u64, batch_s: f64) -> Result<Self> {
        let feed = scenario.feed;
        let mut config = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
        (config.anchor.timestamp, config.standard, config.batch_s) = (feed.timestamp, scenario.standard, batch_s);
        (config.hold_s, config.lines) = (0.0, scenario.lines.len().max(1));
        let capture = Capture::new(scenario, seed)?;
        let channels = scenario.channels.len() + capture.planned.len();
        Ok(Self { config, capture, channels, has_lines: !scenario.lines.is_empty(), signal_s: scenario.duration_s })
    }

    /// One that has the whole plan.
    pub fn port(&self, backend: NewBackend<'_>) -> Result<Port> {
        let mut port = Port::new(self.config, backend(self.config.feed_spec()?))?;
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

    /// The same for each batch.
    pub fn batches(&self) -> Result<impl Iterator<Item = (i64, &[u8])>> {
        Ok(self.chunks(self.config.feed_spec()?.max_batch_samples))
    }

    pub fn score(&self, batches: &[ReportBatch]) -> Score {
        let reports = batches.iter().flat_map(|batch| batch.reports.iter().map(|report| Observed::new(batch, report)));
        score(&self.capture.expected, &Vec::from_iter(reports), 0.0)
    }

    /// Receives the whole capture, and hands each batch of reports to `take`. Returns the port and the seconds taken.
    pub fn receive(&self, backend: NewBackend<'_>, mut take: impl FnMut(ReportBatch)) -> Result<(Port, f64)> {
        let mut port = self.port(backend)?;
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
        Ok(Run { usage: port.backend_usage(), score: self.score(&batches) })
    }
}
