//! Numbers that both backends derive from the feed, the bands and the jobs before they compute.

mod band;
mod burst;
mod interpolator;
pub mod passes;
pub mod spread;
pub mod tuning;

use std::collections::BTreeMap;

pub use band::{BandParams, Blocking, raised_cosine};
pub(crate) use burst::training_symbols;
pub use burst::{BurstParams, RingTime, job_facts, ready_sample};
pub use interpolator::interpolator_taps;

use self::spread::FrameParams;
use crate::{BackendError, BandId, Batch, FeedSpec};

/// Bands that one backend can hold.
pub const MAX_BANDS: usize = 512;

const UNAFFORDABLE: f32 = 1e9;

/// The open bands and the feed's progress: checks each batch, so that the stages can trust it.
#[derive(Clone, Debug)]
pub struct BatchValidator {
    feed: FeedSpec,
    bands: BTreeMap<BandId, BandParams>,
    next_sample: i64,
    thresholds: burst::Thresholds,
}

/// A batch that has passed its checks.
#[derive(Clone, Debug)]
pub struct BatchParams {
    /// One past the batch's last sample.
    pub end_sample: i64,
    pub opened: Vec<(BandId, BandParams)>,
    /// One for each job of its kind.
    pub bursts: Vec<BurstParams>,
    pub frames: Vec<FrameParams>,
}

impl BatchValidator {
    pub fn new(feed: FeedSpec) -> Self {
        Self { feed, bands: BTreeMap::new(), next_sample: i64::MIN, thresholds: Default::default() }
    }

    pub fn validate(&mut self, batch: &Batch) -> Result<BatchParams, BackendError> {
        let illegal = |cause: String| Err(BackendError::IllegalBatch(cause));
        let width = self.feed.format.bytes_per_sample();
        let samples = batch.samples.len() / width;
        if !batch.samples.len().is_multiple_of(width) || samples > self.feed.max_batch_samples {
            let (bytes, limit) = (batch.samples.len(), self.feed.max_batch_samples);
            return illegal(format!("{bytes} bytes are not up to {limit} whole samples"));
        }
        if batch.first_sample < self.next_sample || batch.first_sample.unsigned_abs() > 1 << 62 {
            return illegal(format!("sample {} cannot follow sample {}", batch.first_sample, self.next_sample));
        }
        let opened = batch.open.iter().map(|(id, spec)| Ok((*id, BandParams::new(&self.feed, spec)?)));
        let opened = opened.collect::<Result<Vec<_>, BackendError>>()?;
        self.bands.retain(|id, _| !batch.close.contains(id));
        self.bands.extend(opened.iter().cloned());
        if self.bands.len() > MAX_BANDS {
            return illegal(format!("{} bands are open; the limit is {MAX_BANDS}", self.bands.len()));
        }
        let mut bursts = Vec::with_capacity(batch.bursts.len());
        for jobs in batch.bursts.chunk_by(|a, b| a.band == b.band) {
            let Some(band) = self.bands.get(&jobs[0].band) else {
                return illegal(format!("band {} is not open", jobs[0].band.0));
            };
            let retry_charge = match batch.without_retries.contains(&jobs[0].band) {
                true => UNAFFORDABLE,
                false if batch.unlimited_retries => 0.0,
                false => 1.0,
            };
            for job in jobs {
                let params = BurstParams::new(job, band, retry_charge, &mut self.thresholds);
                bursts.push(params.map_err(BackendError::IllegalBatch)?);
            }
        }
        spread::check_frames(batch).map_err(BackendError::IllegalBatch)?;
        // A frame's band is that of its bursts, which is open.
        let frames = batch.frames.iter().map(|frame| FrameParams::new(frame, &self.bands[&frame.band])).collect();
        batch.streams.check(&self.feed)?;
        self.next_sample = batch.first_sample + samples as i64;
        Ok(BatchParams { end_sample: self.next_sample, opened, bursts, frames })
    }
}
