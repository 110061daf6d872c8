//! A simulated port in memory, and runs of the engine over it with none of the service's threads.

use std::time::Instant;

use anyhow::Result;
use headwater_engine::{Port, PortConfig, ReportBatch};
use headwater_phy::{Backend, FeedSpec, Usage};
use headwater_sim::{Capture, Observed, Scenario, Score, score};

use crate::port::{self, PortOptions};
use crate::scoring::ALLOWED_LOSS;
use crate::simulate;

/// The samples that [`Workload::receive`] gives the port at once.
const CHUNK_SAMPLES: usize = 1 << 16;
const SOURCE_NAME: &str = "the simulation";

/// Makes the backend for a port.
pub type NewBackend<'a> = &'a (dyn Fn(FeedSpec) -> Box<dyn Backend> + Sync);

pub struct Workload {
    pub config: PortConfig,
    pub capture: Capture,
    /// The number of channels and RADSL lines.
    pub channel_count: usize,
    /// Whether there are RADSL lines.
    pub has_lines: bool,
    pub signal_s: f64,
}

/// What one run cost the backend, and how its reports compare with what was sent.
pub struct ScoredRun {
    pub usage: Usage,
    pub score: Score,
}

impl Workload {
    pub fn new(scenario: &Scenario, seed: u64, batch_s: f64) -> Result<Self> {
        // The port gets its whole plan first, so it need hold no samples for late MAPs.
        let options =
            PortOptions { standard: scenario.standard, batch_s, hold_s: Some(0.0), ..PortOptions::for_live_feed() };
        let config = options.config(&simulate::source_info(SOURCE_NAME, scenario));
        let capture = Capture::new(scenario, seed)?;
        let channel_count = scenario.channels.len() + capture.planned.len();
        Ok(Self {
            config,
            capture,
            channel_count,
            has_lines: !scenario.lines.is_empty(),
            signal_s: scenario.duration_s,
        })
    }

    /// A new port. It is given the whole plan now, so that parsing the plan is not timed with the samples.
    pub fn port(&self, backend: NewBackend<'_>) -> Result<Port> {
        let mut port = port::open(SOURCE_NAME, self.config, |feed| Ok(backend(feed)), None)?.port;
        for planned in &self.capture.planned {
            port.handle_planned(planned.clone())?;
        }
        for frame in &self.capture.plan {
            port.handle_frame(frame)?;
        }
        Ok(port)
    }

    /// Cuts the capture into chunks of so many samples. Yields each chunk's first sample and its bytes.
    fn chunks(&self, samples: usize) -> impl Iterator<Item = (i64, &[u8])> {
        let chunk_bytes = samples * self.config.lines * self.config.format.bytes_per_sample();
        (0..).step_by(samples).zip(self.capture.samples.chunks(chunk_bytes))
    }

    /// Cuts the capture into batches. Yields each batch's first sample and its bytes.
    pub fn batches(&self) -> Result<impl Iterator<Item = (i64, &[u8])>> {
        Ok(self.chunks(self.config.feed_spec()?.max_batch_samples))
    }

    /// Scores the reports against what was sent, with no loss of frames allowed.
    pub fn score(&self, batches: &[ReportBatch]) -> Score {
        let reports = batches.iter().flat_map(|batch| batch.reports.iter().map(|report| Observed::new(batch, report)));
        score(&self.capture.expected, &Vec::from_iter(reports), ALLOWED_LOSS)
    }

    /// Receives the whole capture, and hands each batch of reports to `on_reports`.
    /// Returns the port and the seconds taken.
    pub fn receive(&self, backend: NewBackend<'_>, mut on_reports: impl FnMut(ReportBatch)) -> Result<(Port, f64)> {
        let mut port = self.port(backend)?;
        let started = Instant::now();
        for (first_sample, bytes) in self.chunks(CHUNK_SAMPLES) {
            port.handle_samples(first_sample, bytes)?;
            while let Some(batch) = port.poll_reports() {
                on_reports(batch);
            }
        }
        port.finish()?;
        while let Some(batch) = port.poll_reports() {
            on_reports(batch);
        }
        Ok((port, started.elapsed().as_secs_f64()))
    }

    /// The seconds that receiving the capture takes when the reports are dropped as they come.
    pub fn time(&self, backend: NewBackend<'_>) -> Result<f64> {
        let (_, elapsed_s) = self.receive(backend, drop)?;
        Ok(elapsed_s)
    }

    /// Receives the capture, keeps the reports, and scores them against what was sent.
    pub fn receive_and_score(&self, backend: NewBackend<'_>) -> Result<ScoredRun> {
        let mut batches = Vec::new();
        let (port, _) = self.receive(backend, |batch| batches.push(batch))?;
        Ok(ScoredRun { usage: port.backend_usage(), score: self.score(&batches) })
    }
}
