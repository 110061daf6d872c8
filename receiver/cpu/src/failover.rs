//! A backend that outlives its device: when the GPU fails, the CPU takes over and redoes the jobs that had not come back.
//!
//! To redo a job, the CPU must first fill its bands' rings. So the recent batches are kept, and are replayed. The CPU starts
//! with no stored taps, and learns them again from the bursts that fail without them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem::take;

use headwater_phy::stream::StreamJobs;
use headwater_phy::{Backend, BackendError, BackendInfo, BandId, BandSpec, Batch, BatchOutput, FeedSpec, Usage, Waker};

use crate::backend::CpuBackend;
use crate::options::CpuOptions;

/// The replay starts this long before a band's history does, for its filters to settle.
const SETTLING_SYMBOLS: f64 = 2e3;

pub struct Failover {
    active: Box<dyn Backend>,
    feed: FeedSpec,
    options: CpuOptions,
    /// Why the first backend was given up. `None` while it is still active.
    cause: Option<String>,
    /// The batches that are in flight or have deferred jobs, and those before them whose samples their jobs may read.
    kept: VecDeque<Batch>,
    /// How many of the kept batches, from the newest back, have not been collected.
    in_flight: usize,
    /// The bands that were open before the oldest kept batch.
    earlier_bands: BTreeMap<BandId, BandSpec>,
    /// The numbers of the jobs whose batches have been collected, but whose outcomes are still to come.
    deferred: BTreeSet<u64>,
    /// The CPU's outcomes for those jobs, which go out with the next output.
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
            earlier_bands: BTreeMap::new(),
            deferred: BTreeSet::new(),
            redone: BatchOutput::default(),
        }
    }

    fn has_deferred(&self, batch: &Batch) -> bool {
        self.deferred.range(batch.job_numbers()).next().is_some()
    }

    /// Keeps a batch, whose samples it shares, and forgets those that are no longer needed.
    fn keep(&mut self, new: &Batch) {
        let mut finished_batches = self.finished_batches();
        let oldest_unfinished = self.kept.get(finished_batches).unwrap_or(new);
        let needed_sample = oldest_unfinished.first_sample.saturating_sub(self.replay_samples(new));
        while finished_batches > 0 && self.kept.get(1).unwrap_or(new).first_sample <= needed_sample {
            let Some(old) = self.kept.pop_front() else { break };
            finished_batches -= 1;
            self.earlier_bands.retain(|id, _| !old.close.contains(id));
            self.earlier_bands.extend(old.open);
        }
        self.kept.push_back(new.clone());
        self.in_flight += 1;
    }

    /// How many of the kept batches come before the first that is in flight or has a deferred job.
    fn finished_batches(&self) -> usize {
        let oldest_deferred = self.deferred.first();
        let its_batch =
            oldest_deferred.and_then(|job| self.kept.iter().position(|batch| batch.job_numbers().contains(job)));
        its_batch.unwrap_or(self.kept.len() - self.in_flight)
    }

    /// How long before a batch its replay must start, for the band that needs the most.
    fn replay_samples(&self, new: &Batch) -> i64 {
        let opened = self.kept.iter().chain([new]).flat_map(|batch| &batch.open).map(|(_, spec)| spec);
        let bands = self.earlier_bands.values().chain(opened);
        let replay_s = bands.map(|spec| spec.history_s + SETTLING_SYMBOLS / spec.symbol_rate_hz).fold(0.0, f64::max);
        self.feed.samples_in(replay_s)
    }

    /// Notes which jobs the oldest batch in flight has brought back, and which it has not.
    fn note_collected(&mut self, output: &BatchOutput) {
        let oldest_in_flight = self.kept.len() - self.in_flight;
        let Some(batch) = self.kept.get_mut(oldest_in_flight) else { return };
        self.in_flight -= 1;
        // Stream jobs are never deferred, and the port writes to their samples once nothing else holds them.
        batch.streams = StreamJobs::default();
        // The outcomes are in order, so each job that they skip is deferred.
        let mut unseen = batch.job_numbers();
        for outcome in &output.bursts {
            if unseen.contains(&outcome.job) {
                self.deferred.extend(unseen.start..outcome.job);
                unseen.start = outcome.job + 1;
            } else {
                self.deferred.remove(&outcome.job);
            }
        }
        self.deferred.extend(unseen);
    }

    /// Moves to the CPU if `error` is the first device's, and fails with it otherwise.
    fn recover(&mut self, error: BackendError) -> Result<(), BackendError> {
        let cause = match error {
            BackendError::Device(cause) if self.cause.is_none() => cause,
            error => return Err(error),
        };
        tracing::warn!("{cause}; going on with the CPU");
        self.cause = Some(cause);
        self.active = Box::new(CpuBackend::new(self.feed, self.options));

        let mut collected = take(&mut self.kept);
        let Some(first_sample) = collected.front().map(|batch| batch.first_sample) else { return Ok(()) };
        let in_flight = collected.split_off(collected.len() - take(&mut self.in_flight));
        let open = take(&mut self.earlier_bands).into_iter().collect();
        self.replay(Batch { first_sample, open, ..Batch::default() })?;
        for batch in collected {
            self.replay(batch)?;
        }
        for batch in in_flight {
            self.active.submit(batch)?;
        }
        Ok(())
    }

    /// Reruns a batch that was already collected, to fill the rings and to redo any of its jobs that were deferred.
    fn replay(&mut self, mut batch: Batch) -> Result<(), BackendError> {
        if !self.has_deferred(&batch) {
            batch.bursts.clear();
            batch.frames.clear();
        }
        self.active.submit(batch)?;
        let output = self.active.collect()?.unwrap_or_default();
        self.redone.merge(&output, |outcome| self.deferred.contains(&outcome.job));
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
        let collected = match self.active.collect() {
            Ok(collected) => collected,
            Err(error) => {
                self.recover(error)?;
                self.active.collect()?
            }
        };
        let Some(mut output) = collected else { return Ok(None) };
        self.note_collected(&output);
        if !self.redone.bursts.is_empty() {
            output.merge(&take(&mut self.redone), |_| true);
        }
        Ok(Some(output))
    }

    fn usage(&self) -> Usage {
        self.active.usage()
    }
}
