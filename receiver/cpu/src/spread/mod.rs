//! Spread bursts: each frame is despread once, and the bursts in it then read their own rows.

mod burst;
mod deframe;
mod despread;
mod detect;
mod excise;
mod retry;
#[cfg(test)]
mod tests;
mod viterbi;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::BurstParams;
use headwater_phy::params::spread::{FrameParams, Part, parts};
use headwater_phy::params::tuning::*;
use headwater_phy::{BurstJob, CODES, MAX_INTERVALS, Spread};

use self::despread::{Correlator, Tables, despread};
use self::excise::excise;
use super::clean::IngressSurvey;
use super::filter::{BurstSource, Filter, read};
use super::lanes::{LANES, Planar, splat};
use super::ring::Ring;
use super::scratch::BurstScratch;
use super::stopwatch::{Stage, Stopwatch};
use crate::lock::Lock;
use crate::task::BurstTask;

/// One frame's symbols, interval after interval.
pub struct Frame {
    key: FrameParams,
    /// Tells how to read its chips.
    params: BurstParams,
    rows: Planar,
    /// The highest mean power of any row.
    loudest: f32,
    excised: bool,
}

/// A burst with its frames.
#[derive(Clone, Copy)]
struct Rows<'a> {
    job: &'a BurstJob,
    params: &'a BurstParams,
    spread: &'a Spread,
    /// From its first on.
    frames: &'a [Frame],
}

impl Rows<'_> {
    fn intervals(&self) -> usize {
        self.spread.framer.codes.intervals.into()
    }

    fn parts(&self) -> impl Iterator<Item = Part> + use<> {
        parts(self.spread, self.job.spec.symbols())
    }
}

/// Working memory for one frame or one burst at a time.
pub struct SpreadScratch {
    tables: Tables,
    basis: Planar,
    /// For each symbol of the preamble.
    ratios: Planar,
    times: [f32; MAX_PREAMBLE_SYMBOLS],
    known: Planar,
    /// The data in the order of its uncoded bits, each symbol with its interval's weight and its step in the trellis.
    symbols: Planar,
    weights: Vec<f32>,
    steps: Vec<i32>,
    paths: viterbi::Paths,
    path_errors: Vec<f32>,
    reliabilities: Vec<f32>,
}

impl Default for SpreadScratch {
    fn default() -> Self {
        let (tables, basis, symbols, weights, steps, paths, path_errors, reliabilities) = Default::default();
        let (ratios, known) = (Planar::zeroed(MAX_PREAMBLE_SYMBOLS), Planar::zeroed(MAX_INTERVALS * CODES));
        Self {
            tables,
            basis,
            ratios,
            times: [0.0; _],
            known,
            symbols,
            weights,
            steps,
            paths,
            path_errors,
            reliabilities,
        }
    }
}

impl SpreadScratch {
    fn grow_to(&mut self, symbols: usize) {
        self.symbols.grow_to(symbols);
        self.weights.resize(self.symbols.re.len(), 0.0);
        self.steps.resize(self.symbols.re.len(), 0);
    }
}

/// An impulse hit an interval if `count` symbols' squared errors add up to this many times the noise.
fn hit_limit(count: f32) -> f32 {
    INTERVAL_IMPULSE_RATIO * count + INTERVAL_IMPULSE_DEVIATIONS * (count.sqrt() + 1.0)
}

/// What the spread bursts need of their band.
pub struct BandContext<'a> {
    pub ring: &'a Ring,
    pub flat: &'a Filter,
    pub survey: &'a mut IngressSurvey,
    pub stopwatch: &'a mut Stopwatch,
}

/// The frames of one band's batch. The last stays, for a burst that starts in it and ends in a later batch.
#[derive(Default)]
pub struct DespreadFrames {
    frames: Vec<Frame>,
    spare: Vec<Planar>,
    correlator: Correlator,
    /// The spread tasks, each with its first frame.
    bursts: Vec<(usize, usize)>,
}

impl DespreadFrames {
    /// Takes every spread burst through its first pass. New frames lose their carriers if `excised`.
    pub fn receive<S: Simd>(
        &mut self,
        simd: S,
        mut setting: BandContext<'_>,
        tasks: &mut [BurstTask<'_>],
        excised: bool,
        scratch: &mut BurstScratch,
        work: &mut SpreadScratch,
    ) {
        self.bursts.clear();
        self.spare.extend(self.frames.drain(..self.frames.len().saturating_sub(1)).map(|frame| frame.rows));
        for (index, task) in tasks.iter_mut().enumerate() {
            let Some(spread) = task.job.spec.spread() else { continue };
            for key in task.frames {
                if !self.frames.last().is_some_and(|last| last.key.is_same_frame(key)) {
                    let params = BurstParams { start: key.start.into(), ..*task.params };
                    let rows = self.spare.pop().unwrap_or_default();
                    self.frames.push(Frame { key: key.clone(), params, rows, loudest: 0.0, excised });
                    self.load(simd, self.frames.len() - 1, &mut setting, scratch, work);
                }
            }
            let first = self.frames.len() - task.frames.len();
            self.bursts.push((index, first));
            let rows = Rows { job: task.job, params: task.params, spread, frames: &self.frames[first..] };
            burst::receive(simd, rows, task, scratch, work, setting.stopwatch);
        }
    }

    /// Reads a frame's chips and despreads them, without the carriers if it is marked as `excised`.
    fn load<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        setting: &mut BandContext<'_>,
        scratch: &mut BurstScratch,
        work: &mut SpreadScratch,
    ) {
        let Frame { key, params, rows, loudest, excised } = &mut self.frames[index];
        let (chips, margin) = (key.codes.frame_chips(), if *excised { EXCISION_MARGIN } else { 0 });
        rows.grow_to(chips + 2 * margin);
        let source = BurstSource { ring: setting.ring, params, filter: setting.flat, whitener: None };
        let lock = Lock { drift: key.drift, ..Lock::plain(0, 0.0) }.after(-(margin as i32));
        read(simd, source, lock, chips + 2 * margin, &mut scratch.reader.unfiltered, rows, 0);
        setting.stopwatch.lap(Stage::Equalize);
        if *excised {
            excise(simd, &setting.survey.tones, rows, chips + 2 * margin, &mut work.basis);
            [&mut rows.re, &mut rows.im].into_iter().for_each(|part| part.copy_within(margin..margin + chips, 0));
            setting.stopwatch.lap(Stage::Clean);
        }
        despread(simd, self.correlator.spreader(key), rows, &mut work.tables);
        *loudest = loudest_row(simd, rows, key.codes.intervals.into());
        setting.stopwatch.lap(Stage::Despread);
    }
}

#[simd]
fn loudest_row<S: Simd>(simd: S, rows: &Planar, intervals: usize) -> f32 {
    let mut energies = [splat(simd, 0.0); CODES / LANES];
    for first in (0..intervals * CODES).step_by(CODES) {
        for (energy, at) in energies.iter_mut().zip((first..).step_by(LANES)) {
            let values = rows.load(simd, at);
            *energy = values.dot_add(values, *energy);
        }
    }
    energies.into_iter().fold(splat(simd, 0.0), |most, energy| most.max(energy)).reduce_max() / intervals as f32
}
