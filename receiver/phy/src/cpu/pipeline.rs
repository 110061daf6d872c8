//! Runs one batch on the CPU, spreading blocks and then bands over the threads.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;
use rustfft::FftPlanner;

use super::band::{Band, Task};
use super::burst::{Delivery, Progress};
use super::channelize::{Stretch, convert, extract, gather};
use super::fft::{Fft, Row, transform};
use super::lanes::LANES;
use super::scratch::Scratch;
use super::stopwatch::{STAGE_NAMES, Stage, Stopwatch};
use crate::plan::{BatchPlan, Blocking};
use crate::{BandId, BandState, Batch, BatchOutput, FeedSpec};

/// Spectra of about this many bins stay in a thread's cache until the bands have read them.
const ROUND_BINS: usize = 1 << 15;
/// Several threads gain more from meeting seldom.
const SHARED_ROUND_BINS: usize = 1 << 18;

thread_local! {
    static BURST_SCRATCH: RefCell<Box<Scratch>> = RefCell::default();
    static ROWS: RefCell<Vec<Row>> = RefCell::default();
    static SPARE_BYTES: RefCell<Vec<u8>> = RefCell::default();
}

pub struct Pipeline {
    feed: FeedSpec,
    level: Level,
    threads: usize,
    timed: bool,
    planner: FftPlanner<f32>,
    bands: BTreeMap<BandId, Box<Band>>,
    /// The feed's last samples, for the blocks that straddle two batches, and where they end.
    tail: Vec<u8>,
    tail_end: Option<i64>,
    transforms: BTreeMap<Blocking, (Fft, Vec<Vec<Row>>)>,
    stopwatch: Stopwatch,
}

/// Runs `work` on every item, in the current thread pool if `parallel`.
fn for_each<T: Send>(parallel: bool, items: Vec<T>, work: impl Fn(T) + Send + Sync) {
    if parallel { items.into_par_iter().with_max_len(1).for_each(work) } else { items.into_iter().for_each(work) }
}

impl Pipeline {
    pub fn new(feed: FeedSpec, level: Level, threads: usize, timed: bool) -> Self {
        let (planner, stopwatch) = (FftPlanner::new(), Stopwatch::new(timed));
        let (bands, tail, transforms) = Default::default();
        Self { feed, level, threads, timed, planner, bands, tail, tail_end: None, transforms, stopwatch }
    }

    pub fn run(&mut self, batch: Batch, plan: BatchPlan) -> BatchOutput {
        self.bands.retain(|id, _| !batch.close.contains(id));
        for (id, band) in &plan.opened {
            self.bands.insert(*id, Box::new(Band::new(band.clone(), &mut self.planner, self.timed)));
        }
        let mut blockings: Vec<Blocking> = self.bands.values().map(|band| band.plan.blocking).collect();
        blockings.sort_unstable();
        blockings.dedup();
        for &blocking in &blockings {
            for blocks in blocking.due(self.tail_end, &(batch.first_sample..plan.end_sample)) {
                self.channelize(&batch, blocking, blocks);
            }
        }
        self.keep_tail(&batch, plan.end_sample, blockings.last().map_or(0, |blocking| blocking.size));
        let output = self.receive(&batch, &plan);
        BatchOutput { spent_samples: batch.samples, ..output }
    }

    /// The time in each stage since the last call.
    pub fn take_stage_times(&mut self) -> [Duration; STAGE_NAMES.len()] {
        let mut totals = std::mem::take(&mut self.stopwatch.totals);
        for band in self.bands.values_mut() {
            totals.iter_mut().zip(std::mem::take(&mut band.stopwatch.totals)).for_each(|(sum, time)| *sum += time);
        }
        totals
    }

    fn channelize(&mut self, batch: &Batch, blocking: Blocking, blocks: Range<i64>) {
        let (format, level, parallel) = (self.feed.format, self.level, self.threads > 1);
        let tail_start = self.tail_end.unwrap_or(0) - (self.tail.len() / format.bytes_per_sample()) as i64;
        let stretches = [
            Stretch { first_sample: tail_start, bytes: &self.tail },
            Stretch { first_sample: batch.first_sample, bytes: &batch.samples },
        ];
        let round = (if parallel { SHARED_ROUND_BINS } else { ROUND_BINS } / blocking.size).max(self.threads);
        let (fft, spectra) = self
            .transforms
            .entry(blocking)
            .or_insert_with(|| (Fft::new(blocking.size, 0.0), vec![vec![Row::ZERO; blocking.size / LANES]; round]));
        for first in blocks.clone().step_by(round) {
            let blocks = first..blocks.end.min(first + round as i64);
            self.stopwatch.start();
            for_each(parallel, spectra.iter_mut().zip(blocks.clone()).collect(), |(spectrum, block)| {
                SPARE_BYTES.with_borrow_mut(|spare| {
                    let bytes = gather(format, &stretches, blocking.first_sample(block), blocking.size, spare);
                    dispatch!(level, simd => convert(simd, format, bytes, spectrum));
                    dispatch!(level, simd => transform(simd, fft, spectrum));
                });
            });
            self.stopwatch.lap(Stage::Transform);
            let bands = self.bands.values_mut().filter(|band| band.plan.blocking == blocking).collect();
            for_each(parallel, bands, |band: &mut Box<Band>| {
                band.stopwatch.start();
                ROWS.with_borrow_mut(|rows| {
                    rows.resize(rows.len().max(band.plan.inverse_size / LANES), Row::ZERO);
                    for (spectrum, block) in spectra.iter().zip(blocks.clone()) {
                        let Band { extractor, plan, ring, .. } = &mut **band;
                        dispatch!(level, simd => extract(simd, (extractor, plan), block, spectrum, rows, ring));
                        band.fresh += band.plan.ring_hop();
                    }
                });
                band.stopwatch.lap(Stage::Extract);
            });
        }
    }

    fn keep_tail(&mut self, batch: &Batch, end_sample: i64, samples: usize) {
        let format = self.feed.format;
        let width = format.bytes_per_sample();
        let gap = self.tail_end.map_or(0, |end| (batch.first_sample - end).min(samples as i64) as usize);
        self.tail.extend(std::iter::repeat_n(format.silent_byte(), gap * width));
        self.tail.extend_from_slice(&batch.samples[batch.samples.len().saturating_sub(samples * width)..]);
        self.tail.drain(..self.tail.len().saturating_sub(samples * width));
        self.tail_end = Some(end_sample);
    }

    fn receive(&mut self, batch: &Batch, plan: &BatchPlan) -> BatchOutput {
        let mut output = BatchOutput::with_room_for(&batch.bursts);
        let mut progress = vec![Progress::default(); batch.bursts.len()];
        let ids: Vec<BandId> = self.bands.keys().copied().collect();
        let mut tasks: Vec<Vec<Task<'_>>> = ids.iter().map(|_| Vec::new()).collect();
        let (mut data, mut fates, mut symbols) = (&mut *output.bytes, &mut *output.codewords, &mut *output.symbols);
        for (((job, plan), progress), room) in
            batch.bursts.iter().zip(&plan.bursts).zip(&mut progress).zip(&output.bursts)
        {
            let delivery = Delivery {
                data: data.split_off_mut(..room.bytes.len()).unwrap_or_default(),
                fates: fates.split_off_mut(..room.codewords.len()).unwrap_or_default(),
                symbols: symbols.split_off_mut(..room.symbols.len()).unwrap_or_default(),
            };
            tasks[ids.partition_point(|&id| id < job.band)].push(Task { job, plan, progress, delivery });
        }

        let level = self.level;
        let batch_s = ((plan.end_sample - batch.first_sample) as f64 / self.feed.sample_rate_hz) as f32;
        for_each(self.threads > 1, self.bands.values_mut().zip(tasks).collect(), |(band, mut tasks)| {
            BURST_SCRATCH.with_borrow_mut(|scratch| dispatch!(level, simd => band.receive(simd, &mut tasks, scratch)));
            band.assessor.observe(batch_s, tasks.iter().map(|task| (task.job, &task.progress.measurement)));
        });

        for (index, (job, progress)) in batch.bursts.iter().zip(&progress).enumerate() {
            let detection = self.bands[&job.band].assessor.detection(job, &progress.measurement);
            output.settle(
                index,
                detection,
                progress.trained.as_ref().filter(|_| job.train).map(|trained| &trained.spaced),
            );
        }
        for (&id, band) in &self.bands {
            let tones = band.survey.tones.iter().filter(|_| band.survey.is_engaged());
            let ingress = tones.map(|tone| tone.carrier(&band.plan.spec)).collect();
            output.bands.push(BandState { band: id, noise_floor_dbfs: band.assessor.noise_floor_dbfs(), ingress });
            output.retries += band.retries;
            output.retries_skipped += band.retries_skipped;
        }
        output
    }
}
