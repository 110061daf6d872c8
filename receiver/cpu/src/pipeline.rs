//! Runs batches on the CPU. The caller's thread takes the feed's forward FFTs, and all threads then share out the bands.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::sync::Arc;

use fearless_simd::Level;
use headwater_phy::params::{BandParams, BatchParams, Blocking};
use headwater_phy::{BackendError, BandId, BandSpec, Batch, BatchOutput, BurstJob, FeedSpec, SampleBlock};
use parking_lot::Mutex;

use crate::band::BandReceiver;
use crate::band_batch::{BandBatch, BatchJobs, channelize};
use crate::channelize::{Extractor, Spectra, Transformer};
use crate::options::CpuOptions;
use crate::ring::Ring;
use crate::stopwatch::{Stage, Stopwatch};
use crate::workers::{GroupId, Work, Workers};

/// The bands are handed the spectra in chunks of about this many bins, while those are still in the cache.
const CHUNK_BINS: usize = 1 << 17;

/// The bands' parts of a batch that are done, in any order.
type FinishedBands = Arc<Mutex<Vec<(BandId, BandBatch)>>>;

struct BatchInFlight {
    work: GroupId,
    /// Held to the end, so that the thread that made the jobs also frees them.
    jobs: Arc<BatchJobs>,
    finished: FinishedBands,
}

pub struct Pipeline {
    feed: FeedSpec,
    level: Level,
    time_stages: bool,
    transformer: Transformer,
    /// The open bands. Their receivers are with the workers.
    bands: BTreeMap<BandId, Blocking>,
    in_flight: VecDeque<BatchInFlight>,
    /// The memory of collected batches, for use again.
    spare_band_batches: Vec<BandBatch>,
    /// Rings for the bands that the next batch is expected to open.
    prepared_rings: Vec<Ring>,
    workers: Workers<Box<BandReceiver>>,
    /// The time in each stage, with the bands' times up to the last batch collected.
    pub stopwatch: Stopwatch,
}

impl Pipeline {
    pub fn new(feed: FeedSpec, options: CpuOptions) -> Self {
        Self {
            feed,
            level: options.instructions.level,
            time_stages: options.time_stages,
            transformer: Transformer::new(feed.format, options.instructions.level),
            bands: BTreeMap::new(),
            in_flight: VecDeque::new(),
            spare_band_batches: Vec::new(),
            prepared_rings: Vec::new(),
            workers: Workers::new(options.threads),
            stopwatch: Stopwatch::new(options.time_stages),
        }
    }

    pub fn threads(&self) -> usize {
        self.workers.threads()
    }

    /// Makes these bands' FFT tables and rings ahead of time. A failure is left for the batch that opens the band to report.
    pub fn prepare_rings(&mut self, bands: &[BandSpec]) {
        let mut earlier_rings = take(&mut self.prepared_rings);
        for spec in bands {
            let Ok(params) = BandParams::new(&self.feed, spec) else { continue };
            self.transformer.fft(params.blocking);
            if let Some(ring) = take_ring(&mut earlier_rings, params.ring_samples) {
                self.prepared_rings.push(ring);
            } else if let Ok(mut ring) = Ring::new(params.ring_samples) {
                ring.prefault();
                self.prepared_rings.push(ring);
            }
        }
    }

    pub fn submit(&mut self, batch: Batch, params: BatchParams) -> Result<(), BackendError> {
        self.open_and_close(&batch, &params)?;
        let last_spectra = Arc::new(self.transform(&batch, params.end_sample)?);
        let band_batches = self.split_by_band(&batch.bursts);
        let duration_s = ((params.end_sample - batch.first_sample) as f64 / self.feed.sample_rate_hz) as f32;
        let jobs =
            Arc::new(BatchJobs { batch: Batch { samples: SampleBlock::default(), ..batch }, params, duration_s });
        let finished = FinishedBands::new(Mutex::new(Vec::with_capacity(band_batches.len())));
        let level = self.level;
        let work = band_batches.into_iter().map(|(id, mut band_batch)| {
            let last_spectra = last_spectra.clone();
            let jobs = jobs.clone();
            let finished = finished.clone();
            work_on_band(id, move |band| {
                channelize(level, band, &last_spectra);
                band_batch.receive(level, id, band, &jobs);
                finished.lock().push((id, band_batch));
            })
        });
        let work = self.workers.post(work.collect());
        self.in_flight.push_back(BatchInFlight { work, jobs, finished });
        if self.threads() == 1 { self.workers.finish(work) } else { Ok(()) }
    }

    /// A part for each open band, in the order of their IDs, with the indices of its jobs.
    fn split_by_band(&mut self, jobs: &[BurstJob]) -> Vec<(BandId, BandBatch)> {
        let mut parts = Vec::with_capacity(self.bands.len());
        for &id in self.bands.keys() {
            let mut part = self.spare_band_batches.pop().unwrap_or_default();
            part.indices.clear();
            parts.push((id, part));
        }
        let mut first = 0;
        for same_band in jobs.chunk_by(|a, b| a.band == b.band) {
            if let Ok(place) = parts.binary_search_by_key(&same_band[0].band, |(id, _)| *id) {
                let (_, part) = &mut parts[place];
                part.indices.extend(first..first + same_band.len());
            }
            first += same_band.len();
        }
        parts
    }

    pub fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some(BatchInFlight { work, jobs, finished }) = self.in_flight.pop_front() else { return Ok(None) };
        self.workers.finish(work)?;
        let mut parts = take(&mut *finished.lock());
        parts.sort_unstable_by_key(|(id, _)| *id);
        for (_, part) in &parts {
            self.stopwatch.add(&part.stage_times);
        }
        let outputs = Vec::from_iter(parts.iter().map(|(_, part)| (&part.output, &part.indices[..])));
        let output = BatchOutput::join(jobs.batch.first_job, jobs.batch.bursts.len(), &outputs);
        // Backwards, so that each band gets its own memory again while the same bands are open.
        self.spare_band_batches.extend(parts.into_iter().rev().map(|(_, part)| part));
        Ok(Some(output))
    }

    fn open_and_close(&mut self, batch: &Batch, params: &BatchParams) -> Result<(), BackendError> {
        let mut changes: Vec<(BandId, Work<Box<BandReceiver>>)> = Vec::new();
        for &id in &batch.close {
            self.bands.remove(&id);
            self.spare_band_batches.clear();
            changes.push((id, Box::new(|receiver| *receiver = None)));
        }
        let mut prepared_rings = take(&mut self.prepared_rings);
        for (id, band) in &params.opened {
            self.bands.insert(*id, band.blocking);
            let ring = match take_ring(&mut prepared_rings, band.ring_samples) {
                Some(ring) => ring,
                None => Ring::new(band.ring_samples)?,
            };
            let extractor = Extractor::new(band, self.transformer.fft(band.blocking), self.feed.format);
            let opened = Box::new(BandReceiver::new(band.clone(), extractor, ring, self.time_stages));
            changes.push((*id, Box::new(|receiver| *receiver = Some(opened))));
        }
        self.workers.post(changes);
        Ok(())
    }

    /// Takes the forward FFT of each block that the batch completes, and hands the spectra to the bands chunk by chunk.
    /// Returns the last chunk, which the bands have not been given.
    fn transform(&mut self, batch: &Batch, end_sample: i64) -> Result<Vec<Spectra>, BackendError> {
        let mut blockings = Vec::from_iter(self.bands.values().copied());
        blockings.sort_unstable();
        blockings.dedup();
        let mut chunk = Vec::new();
        let mut chunk_bins = 0;
        for &blocking in &blockings {
            let blocks_at_once = (CHUNK_BINS / blocking.size).max(1);
            for due in blocking.due(self.transformer.tail_end, &(batch.first_sample..end_sample)) {
                for first_block in due.clone().step_by(blocks_at_once) {
                    if chunk_bins >= CHUNK_BINS {
                        self.hand_out(take(&mut chunk))?;
                        chunk_bins = 0;
                    }
                    let blocks = first_block..due.end.min(first_block + blocks_at_once as i64);
                    chunk_bins += blocks.clone().count() * blocking.size;
                    self.stopwatch.start();
                    chunk.push(self.transformer.transform(batch, blocking, blocks));
                    self.stopwatch.lap(Stage::Transform);
                }
            }
        }
        let longest_block = blockings.last().map_or(0, |blocking| blocking.size);
        self.transformer.keep_tail(batch, end_sample, longest_block);
        Ok(chunk)
    }

    /// Has every band filter a chunk of spectra. With other threads, the caller waits only for the chunk before.
    fn hand_out(&mut self, chunk: Vec<Spectra>) -> Result<(), BackendError> {
        let chunk = Arc::new(chunk);
        let level = self.level;
        let work = self.bands.keys().map(|&id| {
            let chunk = chunk.clone();
            work_on_band(id, move |band| channelize(level, band, &chunk))
        });
        let group = self.workers.post(work.collect());
        self.workers.finish(if self.threads() == 1 { group } else { group - 1 })
    }
}

fn take_ring(rings: &mut Vec<Ring>, capacity: usize) -> Option<Ring> {
    let index = rings.iter().position(|ring| ring.capacity() == capacity)?;
    Some(rings.swap_remove(index))
}

/// Work that does nothing unless its band is open.
fn work_on_band(
    id: BandId,
    work: impl FnOnce(&mut BandReceiver) + Send + 'static,
) -> (BandId, Work<Box<BandReceiver>>) {
    let on_open_band = |receiver: &mut Option<Box<BandReceiver>>| {
        if let Some(receiver) = receiver {
            work(receiver);
        }
    };
    (id, Box::new(on_open_band))
}

#[cfg(test)]
mod tests {
    use headwater_phy::params::BatchValidator;
    use headwater_phy::{Encoding, SampleFormat};

    use super::*;

    #[test]
    fn prepared_rings_follow_the_latest_list_and_none_outlasts_the_first_batch() {
        let format = SampleFormat { encoding: Encoding::I16, complex: true };
        let feed = FeedSpec { sample_rate_hz: 25.6e6, format, max_batch_samples: 1 << 12 };
        let band = |offset_hz, history_s| BandSpec { offset_hz, symbol_rate_hz: 2.56e6, roll_off: 0.25, history_s };
        let capacities = |pipeline: &Pipeline| Vec::from_iter(pipeline.prepared_rings.iter().map(Ring::capacity));
        let mut pipeline = Pipeline::new(feed, CpuOptions::default());
        // The last lies outside the feed.
        pipeline.prepare_rings(&[band(0.0, 0.0), band(4e6, 0.01), band(40e6, 0.0)]);
        assert_eq!(capacities(&pipeline), [1 << 14, 1 << 16]);
        pipeline.prepare_rings(&[band(4e6, 0.01), band(-4e6, 0.01)]);
        assert_eq!(capacities(&pipeline), [1 << 16, 1 << 16]);

        let open = vec![(BandId(0), band(0.0, 0.0)), (BandId(1), band(4e6, 0.01))];
        let batch = Batch { open, ..Batch::default() };
        let params = BatchValidator::new(feed).validate(&batch).unwrap();
        pipeline.submit(batch, params).unwrap();
        assert_eq!(pipeline.collect().unwrap().unwrap().bands.len(), 2);
        assert!(pipeline.prepared_rings.is_empty());
    }
}
