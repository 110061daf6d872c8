//! Checks each batch and derives its params, so that the stages can trust what they are given.

use std::collections::BTreeMap;

use super::band::BandParams;
use super::burst::{BurstParams, DetectionThresholds};
use super::spread::FrameParams;
use super::spread_checks::check_frames;
use crate::{BackendError, BandId, Batch, BurstJob, FeedSpec};

/// Bands that one backend can hold.
pub const MAX_BANDS: usize = 512;
/// A batch starts within this many samples of sample 0, so that no sum of positions overflows.
const MAX_POSITION: u64 = 1 << 62;
/// A [`BurstParams::retry_charge`] at which no budget can pay for a retry.
const UNAFFORDABLE: f32 = 1e9;

/// Follows a backend's open bands and its place in the feed.
#[derive(Clone, Debug)]
pub struct BatchValidator {
    feed: FeedSpec,
    bands: BTreeMap<BandId, BandParams>,
    /// One past the last batch's last sample.
    next_sample: i64,
    thresholds: DetectionThresholds,
}

/// The params of a batch that has passed its checks.
#[derive(Clone, Debug)]
pub struct BatchParams {
    /// One past the batch's last sample.
    pub end_sample: i64,
    /// One for each band that it opens.
    pub opened: Vec<(BandId, BandParams)>,
    /// One for each burst job.
    pub bursts: Vec<BurstParams>,
    /// One for each frame job.
    pub frames: Vec<FrameParams>,
}

fn illegal<T>(cause: String) -> Result<T, BackendError> {
    Err(BackendError::IllegalBatch(cause))
}

/// A job that takes a further peak of a search must follow the job of the rank before, in the same window.
#[inline]
fn check_peak_rank(job: &BurstJob, earlier_jobs: &[BurstJob]) -> Result<(), BackendError> {
    let Some(rank @ 1..) = job.spec.peak_rank() else { return Ok(()) };
    let shares_search = |previous: &BurstJob| {
        previous.spec.peak_rank() == Some(rank - 1)
            && previous.start == job.start
            && previous.spec.window() == job.spec.window()
            && previous.spec.is_ranging() == job.spec.is_ranging()
            && previous.spec.sender_id.is_none()
            && job.spec.sender_id.is_none()
    };
    if earlier_jobs.last().is_some_and(shares_search) {
        Ok(())
    } else {
        illegal(format!("a job of rank {rank} does not follow that of the rank before"))
    }
}

impl BatchValidator {
    pub fn new(feed: FeedSpec) -> Self {
        Self { feed, bands: BTreeMap::new(), next_sample: i64::MIN, thresholds: DetectionThresholds::default() }
    }

    /// Takes a backend's batches in order.
    pub fn validate(&mut self, batch: &Batch) -> Result<BatchParams, BackendError> {
        let end_sample = self.check_samples(batch)?;
        let opened = self.open_and_close(batch)?;
        let bursts = self.burst_params(batch)?;
        check_frames(batch).map_err(BackendError::IllegalBatch)?;
        // A frame's band is that of its bursts, which is open.
        let frames = batch.frames.iter().map(|frame| FrameParams::new(frame, &self.bands[&frame.band])).collect();
        batch.streams.check(&self.feed)?;
        self.next_sample = end_sample;
        Ok(BatchParams { end_sample, opened, bursts, frames })
    }

    /// Returns one past the batch's last sample.
    fn check_samples(&self, batch: &Batch) -> Result<i64, BackendError> {
        let bytes = batch.samples.len();
        let sample_bytes = self.feed.format.bytes_per_sample();
        let limit = self.feed.max_batch_samples;
        if !bytes.is_multiple_of(sample_bytes) || bytes / sample_bytes > limit {
            return illegal(format!("{bytes} bytes are not up to {limit} whole samples"));
        }
        if batch.first_sample < self.next_sample || batch.first_sample.unsigned_abs() > MAX_POSITION {
            return illegal(format!("sample {} cannot follow sample {}", batch.first_sample, self.next_sample));
        }
        Ok(batch.first_sample + (bytes / sample_bytes) as i64)
    }

    fn open_and_close(&mut self, batch: &Batch) -> Result<Vec<(BandId, BandParams)>, BackendError> {
        let mut opened = Vec::new();
        for (id, spec) in &batch.open {
            opened.push((*id, BandParams::new(&self.feed, spec)?));
        }
        self.bands.retain(|id, _| !batch.close.contains(id));
        self.bands.extend(opened.iter().cloned());
        if self.bands.len() > MAX_BANDS {
            return illegal(format!("{} bands are open; the limit is {MAX_BANDS}", self.bands.len()));
        }
        Ok(opened)
    }

    fn burst_params(&mut self, batch: &Batch) -> Result<Vec<BurstParams>, BackendError> {
        let mut all_params = Vec::with_capacity(batch.bursts.len());
        for jobs in batch.bursts.chunk_by(|a, b| a.band == b.band) {
            let id @ BandId(number) = jobs[0].band;
            let Some(band) = self.bands.get(&id) else { return illegal(format!("band {number} is not open")) };
            let retry_charge = if batch.without_retries.contains(&id) {
                UNAFFORDABLE
            } else if batch.unlimited_retries {
                0.0
            } else {
                1.0
            };
            for (index, job) in jobs.iter().enumerate() {
                check_peak_rank(job, &jobs[..index])?;
                let params = BurstParams::new(job, band, retry_charge, &mut self.thresholds);
                all_params.push(params.map_err(BackendError::IllegalBatch)?);
            }
        }
        Ok(all_params)
    }
}
