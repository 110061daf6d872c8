//! Runs one batch at a time on a backend, and waits for its output.

use headwater_phy::{Backend, BackendError, Batch, BatchOutput, BurstJob, FeedSpec};

pub(super) struct BatchRunner {
    backend: Box<dyn Backend>,
    pub feed: FeedSpec,
    /// The position after the last sample that the backend was given.
    pub end_sample: i64,
}

impl BatchRunner {
    pub fn new(backend: Box<dyn Backend>, feed: FeedSpec) -> Self {
        Self { backend, feed, end_sample: i64::MIN }
    }

    pub fn run(&mut self, batch: Batch) -> Result<BatchOutput, BackendError> {
        self.end_sample = batch.first_sample + (batch.samples.len() / self.feed.format.bytes_per_sample()) as i64;
        self.backend.submit(batch)?;
        self.backend.collect()?.ok_or_else(BackendError::lost_batch)
    }

    /// Runs jobs on the samples that the backend already holds.
    ///
    /// Their retries are unlimited: only retries undo an unknown sender's echoes, and the attempts at wrong lengths would
    /// use up the band's budget.
    pub fn run_jobs(&mut self, bursts: Vec<BurstJob>) -> Result<BatchOutput, BackendError> {
        self.run(Batch {
            first_sample: self.end_sample,
            bursts,
            unlimited_retries: true,
            defers_nothing: true,
            ..Batch::default()
        })
    }
}
