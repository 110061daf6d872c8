//! Spread bursts: each frame is despread once, and the bursts in it then read their own rows.

mod burst;
mod deframe;
mod despread;
mod detect;
mod excise;
#[cfg(test)]
mod tests;
mod viterbi;

use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use self::deframe::deframe;
use self::despread::{Correlator, Spreader, Tables, despread, respread};
use self::detect::detect;
use self::excise::excise;
use super::band::Task;
use super::clean::Survey;
use super::filter::{Filter, Lock, Source, read};
use super::lanes::{LANES, Planar, splat};
use super::ring::Ring;
use super::scratch::Scratch;
use super::stopwatch::{Stage, Stopwatch};
use crate::assess::Tone;
use crate::plan::BurstPlan;
use crate::plan::spread::{FrameKey, Part, parts};
use crate::plan::tuning::*;
use crate::{BurstJob, CODES, Codes, MAX_INTERVALS, Spread};

/// One frame's symbols, interval after interval.
pub struct Frame {
    key: FrameKey,
    rows: Planar,
    /// The highest mean power of any row.
    loudest: f32,
    excised: bool,
}

/// A burst with its frames.
#[derive(Clone, Copy)]
struct Rows<'a> {
    job: &'a BurstJob,
    plan: &'a BurstPlan,
    spread: &'a Spread,
    /// From its first on.
    frames: &'a [Frame],
}

impl Rows<'_> {
    fn intervals(&self) -> usize {
        self.spread.framer.codes.intervals.into()
    }

    fn parts(&self) -> impl Iterator<Item = Part> + use<> {
        parts(self.spread, self.job.symbols())
    }
}

/// Working memory for one frame or one burst at a time.
pub struct Workspace {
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
    trust: Vec<f32>,
}

impl Default for Workspace {
    fn default() -> Self {
        let (tables, basis, symbols, weights, steps, paths, path_errors, trust) = Default::default();
        let (ratios, known) = (Planar::with_room(MAX_PREAMBLE_SYMBOLS), Planar::with_room(MAX_INTERVALS * CODES));
        Self { tables, basis, ratios, times: [0.0; _], known, symbols, weights, steps, paths, path_errors, trust }
    }
}

impl Workspace {
    fn make_room(&mut self, symbols: usize) {
        self.symbols.make_room(symbols);
        self.weights.resize(self.symbols.re.len(), 0.0);
        self.steps.resize(self.symbols.re.len(), 0);
    }
}

/// An impulse hit an interval if `count` symbols' squared errors add up to this many times the noise.
fn hit_limit(count: f32) -> f32 {
    HIT_RATIO * count + HIT_DEVIATIONS * (count.sqrt() + 1.0)
}

/// What the spread bursts need of their band.
pub struct Setting<'a> {
    pub ring: &'a Ring,
    pub flat: &'a Filter,
    pub survey: &'a mut Survey,
    pub stopwatch: &'a mut Stopwatch,
}

/// The frames of one band's batch. The last stays, for a burst that starts in it and ends in a later batch.
#[derive(Default)]
pub struct Frames {
    frames: Vec<Frame>,
    spare: Vec<Planar>,
    correlator: Correlator,
    /// The spread tasks, each with its first frame.
    bursts: Vec<(usize, usize)>,
}

impl Frames {
    pub fn receive<S: Simd>(
        &mut self,
        simd: S,
        mut setting: Setting<'_>,
        tasks: &mut [Task<'_>],
        scratch: &mut Scratch,
    ) {
        self.bursts.clear();
        self.spare.extend(self.frames.drain(..self.frames.len().saturating_sub(1)).map(|frame| frame.rows));
        for (index, task) in tasks.iter_mut().enumerate() {
            let Some(spread) = &task.job.spread else { continue };
            let count = spread.frames(task.job.symbols());
            for frame in 0..count {
                let key = FrameKey::new(spread, task.plan, frame);
                if !self.frames.last().is_some_and(|last| last.key.is_same_frame(&key)) {
                    self.add(simd, &mut setting, key, task.plan, scratch);
                }
            }
            let first = self.frames.len() - count;
            self.bursts.push((index, first));
            let rows = Rows { job: task.job, plan: task.plan, spread, frames: &self.frames[first..] };
            burst::receive(simd, rows, task, scratch, setting.stopwatch);
        }
    }

    fn spreader<'a>(&'a mut self, codes: &'a Arc<Codes>, frame: u32) -> Spreader<'a> {
        if self.correlator.sequence != codes.sequence {
            self.correlator = Correlator::new(codes.sequence);
        }
        Spreader { correlator: &self.correlator, codes, frame }
    }

    fn add<S: Simd>(
        &mut self,
        simd: S,
        setting: &mut Setting<'_>,
        key: FrameKey,
        plan: &BurstPlan,
        scratch: &mut Scratch,
    ) {
        let (mut rows, chips) = (self.spare.pop().unwrap_or_default(), key.codes.frame_chips());
        rows.make_room(chips);
        let plan = BurstPlan { start: [key.start as u32, (key.start >> 32) as u32], ..*plan };
        let source = Source { ring: setting.ring, plan: &plan, filter: setting.flat };
        read(
            simd,
            source,
            Lock { drift: key.drift, ..Lock::plain(0, 0.0) },
            chips,
            &mut scratch.unfiltered,
            &mut rows,
            0,
        );
        setting.stopwatch.lap(Stage::Equalize);
        let excised = setting.survey.is_engaged();
        if excised {
            excise(simd, &setting.survey.tones, &mut rows, chips, &mut scratch.spread.basis);
            setting.stopwatch.lap(Stage::Clean);
        }
        despread(simd, self.spreader(&key.codes, key.frame), &mut rows, &mut scratch.spread.tables);
        let loudest = loudest(simd, &rows, key.codes.intervals.into());
        self.frames.push(Frame { key, rows, loudest, excised });
        setting.stopwatch.lap(Stage::Despread);
    }

    /// While there are carriers and bursts fail, excises what is left of them and tries again. Returns the retries.
    pub fn retry<S: Simd>(
        &mut self,
        simd: S,
        setting: Setting<'_>,
        tasks: &mut [Task<'_>],
        scratch: &mut Scratch,
    ) -> u32 {
        let (mut retries, mut failed) = (0, self.bursts.clone());
        for _ in 0..if setting.survey.tones.is_empty() { 0 } else { EXCISION_ROUNDS } {
            failed.retain(|&(index, first)| !tasks[index].progress.decoded && !self.is_empty(&tasks[index], first));
            if failed.is_empty() {
                break;
            }
            let mut troubled = vec![false; self.frames.len()];
            for &(index, first) in &failed {
                self.rows(&tasks[index], first)
                    .iter()
                    .flat_map(Rows::parts)
                    .for_each(|part| troubled[first + part.frame] = true);
            }
            self.excise_again(simd, &setting.survey.tones, tasks, &troubled, &mut scratch.spread);
            setting.stopwatch.lap(Stage::Clean);
            retries += failed.len() as u32;
            failed.retain(|&(index, first)| {
                let (task, before) = (&mut tasks[index], |task: &Task<'_>| task.progress.measurement);
                let (before, Some(rows)) = (before(task), self.rows(task, first)) else { return false };
                burst::receive(simd, rows, task, scratch, setting.stopwatch);
                let after = task.progress.measurement;
                setting.survey.proven |= task.progress.decoded;
                after.found > before.found || after.preamble_error < PROGRESS_SHARE * before.preamble_error
            });
        }
        retries
    }

    fn rows<'a, 'job: 'a>(&'a self, task: &Task<'job>, first: usize) -> Option<Rows<'a>> {
        Some(Rows { job: task.job, plan: task.plan, spread: task.job.spread.as_ref()?, frames: &self.frames[first..] })
    }

    /// Whether a burst's rows plainly hold nothing, though other rows do.
    fn is_empty(&self, task: &Task<'_>, first: usize) -> bool {
        let (measurement, frame) = (&task.progress.measurement, &self.frames[first]);
        measurement.found == 0 && measurement.mean_power < EMPTY_SHARE * frame.loudest
    }

    /// What the frames hold besides signal, on the rows where that can be told, and the number of those rows.
    ///
    /// A collision's rows stay zero, or they would spoil the estimate for all the others.
    fn residuals<S: Simd>(
        &self,
        simd: S,
        tasks: &[Task<'_>],
        troubled: &[bool],
        work: &mut Workspace,
    ) -> (Vec<Planar>, Vec<usize>) {
        let mut residuals: Vec<_> =
            self.frames.iter().map(|frame| Planar::with_room(frame.key.codes.frame_chips())).collect();
        let mut counts = vec![0; self.frames.len()];
        for &(index, first) in &self.bursts {
            let task = &tasks[index];
            let wanted = |rows: &Rows<'_>| rows.parts().any(|part| troubled[first + part.frame]);
            let Some(rows) = self.rows(task, first).filter(wanted) else { continue };
            let alone = task.progress.decoded || task.job.memory_slot.is_some();
            if let Some(found) = detect(simd, rows, work).filter(|_| alone) {
                deframe(simd, rows, found, work, &mut residuals[first..]);
            } else if self.is_empty(task, first) {
                for part in rows.parts() {
                    let cells = (0..rows.intervals())
                        .flat_map(|interval| part.rows.clone().map(move |row| interval * CODES + row));
                    cells.for_each(|at| residuals[first + part.frame].set(at, rows.frames[part.frame].rows.get(at)));
                }
            } else {
                continue;
            }
            rows.parts().for_each(|part| counts[first + part.frame] += part.rows.len());
        }
        (residuals, counts)
    }

    fn excise_again<S: Simd>(
        &mut self,
        simd: S,
        tones: &[Tone],
        tasks: &[Task<'_>],
        troubled: &[bool],
        work: &mut Workspace,
    ) {
        let (residuals, counts) = self.residuals(simd, tasks, troubled, work);
        for (index, (mut before, count)) in
            residuals.into_iter().zip(counts).enumerate().filter(|(index, _)| troubled[*index])
        {
            // With few rows known, a step of more than two could diverge.
            let mut step = CODES as f32 / count.max(CODES / 2) as f32;
            if !self.frames[index].excised {
                (before, step) = (self.frames[index].rows.clone(), 1.0);
            }
            let (key, mut after) = (self.frames[index].key.clone(), before.clone());
            let (spreader, chips) = (self.spreader(&key.codes, key.frame), key.codes.frame_chips());
            respread(simd, spreader, &mut after, &mut work.tables);
            excise(simd, tones, &mut after, chips, &mut work.basis);
            despread(simd, spreader, &mut after, &mut work.tables);
            let frame = &mut self.frames[index];
            (0..chips).for_each(|at| frame.rows.set(at, frame.rows.get(at) + (after.get(at) - before.get(at)) * step));
            (frame.loudest, frame.excised) = (loudest(simd, &frame.rows, key.codes.intervals.into()), true);
        }
    }
}

#[simd]
fn loudest<S: Simd>(simd: S, rows: &Planar, intervals: usize) -> f32 {
    let mut energies = [splat(simd, 0.0); CODES / LANES];
    for first in (0..intervals * CODES).step_by(CODES) {
        for (energy, at) in energies.iter_mut().zip((first..).step_by(LANES)) {
            let values = rows.load(simd, at);
            *energy = values.dot_add(values, *energy);
        }
    }
    energies.into_iter().fold(splat(simd, 0.0), |most, energy| most.max(energy)).reduce_max() / intervals as f32
}
