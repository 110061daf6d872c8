//! Runs batches on the CPU: the caller transforms the feed, and all threads share the bands.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::sync::Arc;

use fearless_simd::Level;
use parking_lot::Mutex;

use crate::CpuOptions;
use crate::band::Band;
use crate::channelize::Extractor;
use crate::crew::{Crew, Task, Ticket};
use crate::ring::Ring;
use crate::share::{Bursts, Share, channelize, receive};
use crate::spectra::{Spectra, Transformer};
use crate::stopwatch::{Stage, Stopwatch};
use headwater_phy::params::{BandParams, BatchParams, Blocking};
use headwater_phy::{BackendError, BandId, BandSpec, Batch, BatchOutput, BurstJob, FeedSpec, SampleBlock};

/// The bands read the spectra after about this many bins, while those are still in the cache.
const ROUND_BINS: usize = 1 << 17;

/// The shares of a batch that are done, in any order.
type Finished = Arc<Mutex<Vec<(BandId, Share)>>>;

struct InFlight {
    ticket: Ticket,
    first_job: u64,
    /// Held to the end, so that the thread that made the jobs also frees them.
    bursts: Arc<Bursts>,
    finished: Finished,
}

pub struct Pipeline {
    feed: FeedSpec,
    level: Level,
    timed: bool,
    transformer: Transformer,
    bands: BTreeMap<BandId, Blocking>,
    in_flight: VecDeque<InFlight>,
    spare_shares: Vec<Share>,
    /// For the bands that the next batch is expected to open.
    prepared_rings: Vec<Ring>,
    pub crew: Crew<Box<Band>>,
    /// With the bands' times, up to the last batch collected.
    pub stopwatch: Stopwatch,
}

impl Pipeline {
    pub fn new(feed: FeedSpec, options: CpuOptions) -> Self {
        Self {
            feed,
            level: options.instructions.level,
            timed: options.time_stages,
            transformer: Transformer::new(feed.format, options.instructions.level),
            bands: BTreeMap::new(),
            in_flight: VecDeque::new(),
            spare_shares: Vec::new(),
            prepared_rings: Vec::new(),
            crew: Crew::new(options.threads),
            stopwatch: Stopwatch::new(options.time_stages),
        }
    }

    /// A band that cannot be had is left for the batch that opens it to report.
    pub fn prepare_rings(&mut self, bands: &[BandSpec]) {
        let mut earlier = take(&mut self.prepared_rings);
        for params in bands.iter().filter_map(|spec| BandParams::new(&self.feed, spec).ok()) {
            self.transformer.fft(params.blocking);
            let ring = take_ring(&mut earlier, params.ring_samples).or_else(|| {
                let mut ring = Ring::new(params.ring_samples).ok()?;
                ring.touch();
                Some(ring)
            });
            self.prepared_rings.extend(ring);
        }
    }

    pub fn submit(&mut self, batch: Batch, params: BatchParams) -> Result<(), BackendError> {
        self.open_and_close(&batch, &params)?;
        let spectra = Arc::new(self.transform(&batch, params.end_sample)?);
        let shares = self.share_out(&batch.bursts);
        let batch_s = ((params.end_sample - batch.first_sample) as f64 / self.feed.sample_rate_hz) as f32;
        let first_job = batch.first_job;
        let bursts = Arc::new(Bursts { batch: Batch { samples: SampleBlock::default(), ..batch }, params, batch_s });
        let finished = Finished::new(Mutex::new(Vec::with_capacity(shares.len())));
        let level = self.level;
        let tasks = shares.into_iter().map(|(id, mut share)| {
            let (spectra, bursts, finished) = (spectra.clone(), bursts.clone(), finished.clone());
            on_band(id, move |band| {
                channelize(level, band, &spectra);
                receive(level, (id, band), &bursts, &mut share);
                finished.lock().push((id, share));
            })
        });
        let ticket = self.crew.post(tasks.collect());
        self.in_flight.push_back(InFlight { ticket, first_job, bursts, finished });
        if self.crew.threads() == 1 { self.crew.finish(ticket) } else { Ok(()) }
    }

    /// A share for each open band, in order, with the indices of its jobs.
    fn share_out(&mut self, jobs: &[BurstJob]) -> Vec<(BandId, Share)> {
        let mut shares = Vec::from_iter(self.bands.keys().map(|&id| (id, self.spare_shares.pop().unwrap_or_default())));
        shares.iter_mut().for_each(|(_, share)| share.indices.clear());
        let mut first = 0;
        for run in jobs.chunk_by(|a, b| a.band == b.band) {
            if let Ok(place) = shares.binary_search_by_key(&run[0].band, |(id, _)| *id) {
                shares[place].1.indices.extend(first..first + run.len());
            }
            first += run.len();
        }
        shares
    }

    pub fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some(InFlight { ticket, first_job, bursts, finished }) = self.in_flight.pop_front() else {
            return Ok(None);
        };
        self.crew.finish(ticket)?;
        let mut shares = take(&mut *finished.lock());
        shares.sort_unstable_by_key(|(id, _)| *id);
        for (_, share) in &shares {
            self.stopwatch.totals.iter_mut().zip(share.times).for_each(|(sum, time)| *sum += time);
        }
        let parts = Vec::from_iter(shares.iter().map(|(_, share)| (&share.output, &share.indices[..])));
        let output = BatchOutput::join(first_job, bursts.batch.bursts.len(), &parts);
        // Backwards, so that each band gets its own again while the same ones are open.
        self.spare_shares.extend(shares.into_iter().rev().map(|(_, share)| share));
        Ok(Some(output))
    }

    fn open_and_close(&mut self, batch: &Batch, params: &BatchParams) -> Result<(), BackendError> {
        self.bands.retain(|id, _| !batch.close.contains(id));
        if !batch.close.is_empty() {
            self.spare_shares.clear();
        }
        self.bands.extend(params.opened.iter().map(|(id, band)| (*id, band.blocking)));
        let mut prepared = take(&mut self.prepared_rings);
        let opened = params.opened.iter().map(|(id, band)| {
            let ring = take_ring(&mut prepared, band.ring_samples).map_or_else(|| Ring::new(band.ring_samples), Ok)?;
            let extractor = Extractor::new(band, self.transformer.fft(band.blocking), self.feed.format);
            Ok((*id, Some(Band::new(band.clone(), extractor, ring, self.timed))))
        });
        let opened = opened.collect::<Result<Vec<_>, BackendError>>()?;
        let changes = batch.close.iter().map(|&id| (id, None)).chain(opened);
        let replace = |band: Option<Band>| Box::new(|state: &mut _| *state = band.map(Box::new)) as Task<_>;
        self.crew.post(changes.map(|(id, band)| (id, replace(band))).collect());
        Ok(())
    }

    /// Transforms the blocks that the batch completes. Returns the last round, which the bands are yet to be given.
    fn transform(&mut self, batch: &Batch, end_sample: i64) -> Result<Vec<Spectra>, BackendError> {
        let mut blockings = Vec::from_iter(self.bands.values().copied());
        blockings.sort_unstable();
        blockings.dedup();
        let (mut round, mut bins) = (Vec::new(), 0);
        for &blocking in &blockings {
            let most = (ROUND_BINS / blocking.size).max(1);
            for due in blocking.due(self.transformer.tail_end, &(batch.first_sample..end_sample)) {
                for blocks in due.clone().step_by(most).map(|first| first..due.end.min(first + most as i64)) {
                    if bins >= ROUND_BINS {
                        self.hand_out(take(&mut round))?;
                        bins = 0;
                    }
                    bins += blocks.clone().count() * blocking.size;
                    self.stopwatch.start();
                    round.push(self.transformer.transform(batch, blocking, blocks));
                    self.stopwatch.lap(Stage::Transform);
                }
            }
        }
        self.transformer.keep_tail(batch, end_sample, blockings.last().map_or(0, |blocking| blocking.size));
        Ok(round)
    }

    /// With helpers, the caller goes on while they read this round, but not while they read the one before.
    fn hand_out(&mut self, round: Vec<Spectra>) -> Result<(), BackendError> {
        let (round, level) = (Arc::new(round), self.level);
        let task = |&id| {
            let round = round.clone();
            on_band(id, move |band| channelize(level, band, &round))
        };
        let ticket = self.crew.post(self.bands.keys().map(task).collect());
        self.crew.finish(if self.crew.threads() == 1 { ticket } else { ticket - 1 })
    }
}

fn take_ring(rings: &mut Vec<Ring>, capacity: usize) -> Option<Ring> {
    let index = rings.iter().position(|ring| ring.capacity() == capacity)?;
    Some(rings.swap_remove(index))
}

fn on_band(id: BandId, work: impl FnOnce(&mut Band) + Send + 'static) -> (BandId, Task<Box<Band>>) {
    (id, Box::new(|state| _ = state.as_deref_mut().map(work)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use headwater_phy::params::BatchValidator;
    use headwater_phy::{Encoding, SampleFormat};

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
