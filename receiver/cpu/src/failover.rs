//! A backend that outlives its device: when that fails, the CPU takes over and redoes the jobs that had not come
//! back.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use headwater_phy::stream::StreamJobs;
use headwater_phy::{Backend, BackendError, BackendInfo, BandId, BandSpec, Batch, BatchOutput, FeedSpec, Usage, Waker};

use crate::backend::CpuBackend;
use crate::options::CpuOptions;

/// The CPU starts with no remembered taps, and learns them again from the bursts that fail without them.
pub struct Failover {
    active: Box<dyn Backend>,
    feed: FeedSpec,
    options: CpuOptions,
    /// Why the first backend was given up.
    cause: Option<String>,
    /// The batches that are in flight or have deferred jobs, after as many before them as their jobs may reach into.
    kept: VecDeque<Batch>,
    in_flight: usize,
    /// The bands that were open before the first of those.
    bands: BTreeMap<BandId, BandSpec>,
    /// Jobs of collected batches whose outcomes are still to come.
    deferred: BTreeSet<u64>,
    /// What the CPU has made of those, for the next output.
    redone: BatchOutput,
}

impl Failover {
    pub fn new(first: Box<dyn Backend>, feed: FeedSpec, options: CpuOptions) -> Self {
        Self {
            active: first,
            feed,
            options,
            cause: None,
            kept: VecDeque::new(),
            in_flight: 0,
            bands: BTreeMap::new(),
            deferred: BTreeSet::new(),
            redone: BatchOutput::default(),
        }
    }

    fn has_deferred(&self, batch: &Batch) -> bool {
        self.deferred.range(batch.job_numbers()).next().is_some()
    }

    /// Keeps a batch, whose samples it shares, and forgets those that are no longer needed.
    fn keep(&mut self, batch: &Batch) {
        let opened = self.kept.iter().chain([batch]).flat_map(|batch| &batch.open).map(|(_, spec)| spec);
        // The filters need some thousand symbols to settle.
        let reach_s = self.bands.values().chain(opened).map(|spec| spec.history_s + 2e3 / spec.symbol_rate_hz);
        let collected = self.kept.len() - self.in_flight;
        let with_deferred = self
            .deferred
            .first()
            .and_then(|&job| self.kept.iter().position(|batch| batch.job_numbers().contains(&job)));
        let mut finished = with_deferred.unwrap_or(collected);
        let oldest = self.kept.get(finished).unwrap_or(batch).first_sample;
        let needed = oldest.saturating_sub((reach_s.fold(0.0, f64::max) * self.feed.sample_rate_hz) as i64);
        while finished > 0 && self.kept.get(1).unwrap_or(batch).first_sample <= needed {
            let Some(old) = self.kept.pop_front() else { break };
            finished -= 1;
            self.bands.retain(|id, _| !old.close.contains(id));
            self.bands.extend(old.open);
        }
        self.kept.push_back(batch.clone());
        self.in_flight += 1;
    }

    /// Notes which jobs the oldest batch in flight has brought back, and which it has not.
    fn note_collected(&mut self, output: &BatchOutput) {
        let oldest_in_flight = self.kept.len() - self.in_flight;
        let Some(batch) = self.kept.get_mut(oldest_in_flight) else { return };
        // Stream jobs are never deferred, and the port writes to their samples once nothing else holds them.
        batch.streams = StreamJobs::default();
        self.in_flight -= 1;
        let mut deferred = batch.job_numbers();
        for outcome in &output.bursts {
            if deferred.contains(&outcome.job) {
                self.deferred.extend(deferred.start..outcome.job);
                deferred.start = outcome.job + 1;
            } else {
                self.deferred.remove(&outcome.job);
            }
        }
        self.deferred.extend(deferred);
    }

    /// Moves to the CPU if `error` is the first device's, and fails with it otherwise.
    fn recover(&mut self, error: BackendError) -> Result<(), BackendError> {
        let (BackendError::Device(cause), None) = (&error, &self.cause) else { return Err(error) };
        tracing::warn!("{cause}; going on with the CPU");
        self.cause = Some(cause.clone());
        self.active = Box::new(CpuBackend::new(self.feed, self.options));
        let (kept, open) = (std::mem::take(&mut self.kept), std::mem::take(&mut self.bands).into_iter().collect());
        let Some(first_sample) = kept.front().map(|batch| batch.first_sample) else { return Ok(()) };
        let collected = 1 + kept.len() - std::mem::take(&mut self.in_flight);
        for (index, batch) in [Batch { first_sample, open, ..Batch::default() }].into_iter().chain(kept).enumerate() {
            if index >= collected {
                self.active.submit(batch)?;
                continue;
            }
            self.active.submit(if self.has_deferred(&batch) {
                batch
            } else {
                Batch { bursts: Vec::new(), frames: Vec::new(), ..batch }
            })?;
            let output = self.active.collect()?.unwrap_or_default();
            self.redone.merge(&output, |outcome| self.deferred.contains(&outcome.job));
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

    fn is_ready(&mut self) -> bool {
        self.active.is_ready()
    }

    fn set_waker(&mut self, waker: Waker) {
        self.active.set_waker(waker);
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let collected = self.active.collect().or_else(|error| self.recover(error).and_then(|()| self.active.collect()));
        let Some(mut output) = collected? else { return Ok(None) };
        self.note_collected(&output);
        if !self.redone.bursts.is_empty() {
            output.merge(&std::mem::take(&mut self.redone), |_| true);
        }
        Ok(Some(output))
    }

    fn usage(&self) -> Usage {
        self.active.usage()
    }
}
