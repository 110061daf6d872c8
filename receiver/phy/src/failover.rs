//! A backend that outlives its device: when that fails, the CPU takes over and redoes the batches in flight.

use std::collections::{BTreeMap, VecDeque};

use crate::stream::{LineSamples, StreamJob};
use crate::{
    Backend, BackendError, BackendInfo, BandId, BandSpec, Batch, BatchOutput, CpuBackend, CpuOptions, FeedSpec, Usage,
};

/// The CPU starts with no remembered taps, and learns them again from the bursts that fail without them.
pub struct Failover {
    active: Box<dyn Backend>,
    feed: FeedSpec,
    options: CpuOptions,
    /// Why the first backend was given up.
    cause: Option<String>,
    /// The batches in flight, after as many before them as their jobs may reach into.
    kept: VecDeque<Batch>,
    in_flight: usize,
    /// The bands that were open before the first of those.
    bands: BTreeMap<BandId, BandSpec>,
}

impl Failover {
    pub fn new(first: Box<dyn Backend>, feed: FeedSpec, options: CpuOptions) -> Self {
        Self { active: first, feed, options, cause: None, kept: VecDeque::new(), in_flight: 0, bands: BTreeMap::new() }
    }

    /// Keeps a batch, whose samples it shares, and forgets those that are no longer needed.
    fn keep(&mut self, batch: &Batch) {
        let opened = self.kept.iter().chain([batch]).flat_map(|batch| &batch.open).map(|(_, spec)| spec);
        // The filters need some thousand symbols to settle.
        let reach_s = self.bands.values().chain(opened).map(|spec| spec.history_s + 2e3 / spec.symbol_rate_hz);
        let oldest = self.kept.get(self.kept.len() - self.in_flight).unwrap_or(batch).first_sample;
        let needed = oldest.saturating_sub((reach_s.fold(0.0, f64::max) * self.feed.sample_rate_hz) as i64);
        while self.kept.len() > self.in_flight && self.kept.get(1).unwrap_or(batch).first_sample <= needed {
            let Some(old) = self.kept.pop_front() else { break };
            self.bands.retain(|id, _| !old.close.contains(id));
            self.bands.extend(old.open);
        }
        self.kept.push_back(batch.clone());
        self.in_flight += 1;
    }

    /// Moves to the CPU if `error` is the first device's, and fails with it otherwise.
    fn recover(&mut self, error: BackendError) -> Result<(), BackendError> {
        let (BackendError::Device(cause), None) = (&error, &self.cause) else { return Err(error) };
        tracing::warn!("{cause}; going on with the CPU");
        self.cause = Some(cause.clone());
        self.active = Box::new(CpuBackend::new(self.feed, self.options));
        let (kept, open) = (std::mem::take(&mut self.kept), std::mem::take(&mut self.bands).into_iter().collect());
        let Some(first_sample) = kept.front().map(|batch| batch.first_sample) else { return Ok(()) };
        let done = 1 + kept.len() - self.in_flight;
        for (index, batch) in [Batch { first_sample, open, ..Batch::default() }].into_iter().chain(kept).enumerate() {
            if index < done {
                self.active.submit(Batch { bursts: Vec::new(), ..batch })?;
                self.active.collect()?;
            } else {
                self.active.submit(batch)?;
            }
        }
        Ok(())
    }
}

impl Backend for Failover {
    fn info(&self) -> BackendInfo {
        BackendInfo { failover_cause: self.cause.clone(), ..self.active.info() }
    }

    fn depth(&self) -> usize {
        self.active.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        if self.cause.is_some() {
            return self.active.submit(batch);
        }
        self.keep(&batch);
        self.active.submit(batch).or_else(|error| self.recover(error))
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let output = self.active.collect().or_else(|error| self.recover(error).and_then(|()| self.active.collect()))?;
        self.in_flight = self.in_flight.saturating_sub(1);
        Ok(output)
    }

    /// The jobs carry all their state, and a failure leaves it as it was.
    fn run_streams(&mut self, samples: LineSamples<'_>, jobs: &mut [&mut StreamJob]) -> Result<(), BackendError> {
        let outcome = self.active.run_streams(samples, jobs);
        outcome.or_else(|error| self.recover(error).and_then(|()| self.active.run_streams(samples, jobs)))
    }

    fn usage(&self) -> Usage {
        self.active.usage()
    }
}
