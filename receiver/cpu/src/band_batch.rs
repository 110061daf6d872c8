//! One band's part of a batch, as one thread runs it: first the channelizer's second half, then the bursts.

use std::cell::RefCell;
use std::time::Duration;

use fearless_simd::{Level, dispatch};
use headwater_phy::estimate::separated_outcomes;
use headwater_phy::params::BatchParams;
use headwater_phy::{BandId, BandState, Batch, BatchOutput, refill};

use crate::band::BandReceiver;
use crate::channelize::{Spectra, extract};
use crate::fft::Workspace;
use crate::lanes::LANES;
use crate::stopwatch::{STAGE_NAMES, Stage};
use crate::task::{BurstOutput, BurstProgress, BurstTask};
use crate::thread_scratch::ThreadScratch;

thread_local! {
    static RECEIVER_SCRATCH: RefCell<Box<ThreadScratch>> = RefCell::default();
    static CHANNELIZER_SCRATCH: RefCell<Workspace> = const { RefCell::new(Workspace::new()) };
}

/// The jobs of a batch, which all bands read.
pub struct BatchJobs {
    /// The batch, without its samples.
    pub batch: Batch,
    pub params: BatchParams,
    pub duration_s: f32,
}

/// One band's jobs in a batch, and their results. Its memory is used again for later batches.
#[derive(Default)]
pub struct BandBatch {
    /// The indices of the band's jobs among the batch's bursts.
    pub indices: Vec<usize>,
    /// The output, as if the batch had only this band and these jobs.
    pub output: BatchOutput,
    pub stage_times: [Duration; STAGE_NAMES.len()],
    /// One for each job.
    progress: Vec<BurstProgress>,
}

/// Filters the band out of the feed's spectra, and appends it to its ring.
pub fn channelize(level: Level, band: &mut BandReceiver, all_spectra: &[Spectra]) {
    let BandReceiver { extractor, params, ring, new_samples, stopwatch, .. } = band;
    stopwatch.start();
    CHANNELIZER_SCRATCH.with_borrow_mut(|workspace| {
        for spectra in all_spectra.iter().filter(|spectra| spectra.blocking == params.blocking) {
            let rows_per_block = params.blocking.size / LANES;
            for (block, first_row) in spectra.blocks.clone().zip((0..).step_by(rows_per_block)) {
                let spectrum = &spectra.rows()[first_row..];
                dispatch!(level, simd => extract(simd, extractor, params, block, spectrum, workspace, ring));
                *new_samples += params.ring_hop();
            }
        }
    });
    stopwatch.lap(Stage::Extract);
}

impl BandBatch {
    /// Receives the jobs at `indices`, and fills in the output and the times.
    pub fn receive(&mut self, level: Level, id: BandId, band: &mut BandReceiver, batch_jobs: &BatchJobs) {
        for &(_, sender_id) in batch_jobs.batch.stale_senders.iter().filter(|(band_id, _)| *band_id == id) {
            band.taps.forget(sender_id);
        }
        let mut tasks = self.tasks(batch_jobs);
        RECEIVER_SCRATCH.with_borrow_mut(|scratch| dispatch!(level, simd => band.receive(simd, &mut tasks, scratch)));
        band.estimator.observe(batch_jobs.duration_s, tasks.iter().map(|task| (task.job, &task.progress.measurement)));

        for (index_in_band, (&index, progress)) in self.indices.iter().zip(&self.progress).enumerate() {
            let job = &batch_jobs.batch.bursts[index];
            if let Some(pair) = &progress.separation {
                let number = batch_jobs.batch.first_job + index as u64;
                let [first, second] =
                    separated_outcomes(job, number, &pair.bursts, &pair.symbols, &band.estimator, &mut self.output);
                self.output.bursts[index_in_band] = first;
                self.output.bursts.push(second);
                continue;
            }
            let ranging_taps =
                progress.trained.as_ref().filter(|_| job.spec.is_ranging()).map(|trained| &trained.spaced);
            self.output.set_detection(
                index_in_band,
                band.estimator.detection(job, &progress.measurement),
                ranging_taps,
            );
        }
        let survey = &band.survey;
        let tones = if survey.is_cancelling() { &survey.tones[..] } else { &[] };
        let noise = (survey.is_cancelling() && survey.noise.is_coloured()).then_some(&survey.noise.estimate);
        let ingress = band.ingress_lister.list(&band.params.spec, tones, noise);
        self.output.bands.push(BandState { band: id, noise_floor_dbfs: band.estimator.noise_floor_dbfs(), ingress });
        self.output.retries = band.budget.retries;
        self.output.retries_skipped = band.budget.retries_skipped;
        self.stage_times = std::mem::take(&mut band.stopwatch.totals);
    }

    /// Clears the results, and makes a task of each job, with its own part of the output.
    fn tasks<'a>(&'a mut self, batch_jobs: &'a BatchJobs) -> Vec<BurstTask<'a>> {
        let Self { indices, output, progress, .. } = self;
        output.reset_for(indices.iter().map(|&index| &batch_jobs.batch.bursts[index]));
        refill(progress, indices.len(), BurstProgress::default());
        // Each task takes its part from the front of what is left.
        let mut data = &mut *output.bytes;
        let mut statuses = &mut *output.codewords;
        let mut symbols = &mut *output.symbols;
        let tasks = indices.iter().zip(progress).zip(&output.bursts).map(|((&index, progress), outcome)| BurstTask {
            job: &batch_jobs.batch.bursts[index],
            params: &batch_jobs.params.bursts[index],
            frames: &batch_jobs.params.frames[batch_jobs.batch.frames_of(index)],
            progress,
            output: BurstOutput {
                data: data.split_off_mut(..outcome.bytes.len()).unwrap_or_default(),
                statuses: statuses.split_off_mut(..outcome.codewords.len()).unwrap_or_default(),
                symbols: symbols.split_off_mut(..outcome.symbols.len()).unwrap_or_default(),
            },
        });
        tasks.collect()
    }
}
