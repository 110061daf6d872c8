//! One band's share of a batch, as one thread runs it.

use std::cell::RefCell;
use std::time::Duration;

use fearless_simd::{Level, dispatch};

use crate::band::{Band, Task};
use crate::burst::{Delivery, Progress};
use crate::channelize::extract;
use crate::fft::Workspace;
use crate::lanes::LANES;
use crate::scratch::Scratch;
use crate::spectra::Spectra;
use crate::stopwatch::{STAGE_NAMES, Stage};
use headwater_phy::params::BatchParams;
use headwater_phy::refill;
use headwater_phy::{BandId, BandState, Batch, BatchOutput};

thread_local! {
    static BURST_SCRATCH: RefCell<Box<Scratch>> = RefCell::default();
    static TRANSFORM_SCRATCH: RefCell<Workspace> = const { RefCell::new(Workspace::new()) };
}

/// A batch's bursts, on all bands.
pub struct Bursts {
    /// Without its samples.
    pub batch: Batch,
    pub params: BatchParams,
    pub batch_s: f32,
}

/// One band's part of a batch. Its memory is used again for later batches.
#[derive(Default)]
pub struct Share {
    /// Of its jobs, among the batch's.
    pub indices: Vec<usize>,
    /// That of a batch that had only this band and these jobs.
    pub output: BatchOutput,
    pub times: [Duration; STAGE_NAMES.len()],
    progress: Vec<Progress>,
}

/// Appends the band's part of the spectra to its ring.
pub fn channelize(level: Level, band: &mut Band, spectra: &[Spectra]) {
    let Band { extractor, params, ring, fresh, stopwatch, .. } = band;
    stopwatch.start();
    TRANSFORM_SCRATCH.with_borrow_mut(|workspace| {
        for spectra in spectra.iter().filter(|spectra| spectra.blocking == params.blocking) {
            for (block, first) in spectra.blocks.clone().zip((0..).step_by(params.blocking.size / LANES)) {
                let spectrum = &spectra.rows()[first..];
                dispatch!(level, simd => extract(simd, (extractor, params), block, spectrum, workspace, ring));
                *fresh += params.ring_hop();
            }
        }
    });
    stopwatch.lap(Stage::Extract);
}

/// Receives the jobs at the share's indices, and fills in the rest of the share.
pub fn receive(level: Level, (id, band): (BandId, &mut Band), bursts: &Bursts, share: &mut Share) {
    let Share { indices, output, times, progress } = share;
    let jobs = indices.iter().map(|&index| &bursts.batch.bursts[index]);
    output.make_room_for(jobs.clone());
    refill(progress, indices.len(), Progress::default());
    let (mut data, mut statuses, mut symbols) = (&mut *output.bytes, &mut *output.codewords, &mut *output.symbols);
    let tasks = indices.iter().zip(&mut *progress).zip(&output.bursts).map(|((&index, progress), room)| {
        let delivery = Delivery {
            data: data.split_off_mut(..room.bytes.len()).unwrap_or_default(),
            statuses: statuses.split_off_mut(..room.codewords.len()).unwrap_or_default(),
            symbols: symbols.split_off_mut(..room.symbols.len()).unwrap_or_default(),
        };
        let frames = &bursts.params.frames[bursts.batch.frames_of(index)];
        Task { job: &bursts.batch.bursts[index], params: &bursts.params.bursts[index], frames, progress, delivery }
    });
    let mut tasks = Vec::from_iter(tasks);
    BURST_SCRATCH.with_borrow_mut(|scratch| dispatch!(level, simd => band.receive(simd, &mut tasks, scratch)));
    band.assessor.observe(bursts.batch_s, tasks.iter().map(|task| (task.job, &task.progress.measurement)));

    for (index, (job, progress)) in jobs.zip(&*progress).enumerate() {
        let taps = progress.trained.as_ref().filter(|_| job.spec.is_ranging()).map(|trained| &trained.spaced);
        output.settle(index, band.assessor.detection(job, &progress.measurement), taps);
    }
    let tones = band.survey.tones.iter().filter(|_| band.survey.is_engaged());
    let ingress = tones.map(|tone| tone.carrier(&band.params.spec)).collect();
    output.bands.push(BandState { band: id, noise_floor_dbfs: band.assessor.noise_floor_dbfs(), ingress });
    output.retries = band.budget.retries;
    output.retries_skipped = band.budget.retries_skipped;
    *times = std::mem::take(&mut band.stopwatch.totals);
}
