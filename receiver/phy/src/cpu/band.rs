//! One band's state, and the passes that it makes over its bursts in a batch.

use fearless_simd::prelude::*;
use rustfft::FftPlanner;

use super::burst::{Attempt, Delivery, Progress};
use super::channelize::Extractor;
use super::clean::{Survey, clean};
use super::fft::Fft;
use super::memory::Memory;
use super::ring::Ring;
use super::scratch::Scratch;
use super::spread::{Frames, Setting};
use super::stopwatch::{Stage, Stopwatch};
use crate::assess::Assessor;
use crate::plan::tuning::{AUDITION_COST, RETRY_RESERVE, RETRY_SHARE};
use crate::plan::{BandPlan, BurstPlan};
use crate::{BackendError, BurstJob, Codeword};

/// The passes of a batch, in order. Taps that one pass learns are remembered when it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Jobs that train.
    Ranging,
    /// The others, with their senders' taps.
    Plain,
    /// Train anew from those taps.
    Retrain,
    /// Train from the best of the gallery, or from flat taps; if those are no different, go without the notches.
    Restart,
    /// Do without the preamble.
    Rescue,
}

impl Effort {
    pub const ALL: [Self; 5] = [Self::Ranging, Self::Plain, Self::Retrain, Self::Restart, Self::Rescue];
}

/// One job, with its results so far and the room for its bytes.
pub struct Task<'a> {
    pub job: &'a BurstJob,
    pub plan: &'a BurstPlan,
    pub progress: &'a mut Progress,
    pub delivery: Delivery<'a>,
}

pub struct Band {
    pub plan: BandPlan,
    pub extractor: Extractor,
    pub ring: Ring,
    /// Ring samples that the survey has not been told of.
    pub fresh: usize,
    pub survey: Survey,
    pub assessor: Assessor,
    pub stopwatch: Stopwatch,
    pub retries: u32,
    pub retries_skipped: u32,
    memory: Memory,
    frames: Frames,
    /// Symbols that retries may still train on.
    budget: f32,
}

impl Band {
    pub fn new(
        plan: BandPlan,
        forward: &Fft,
        planner: &mut FftPlanner<f32>,
        timed: bool,
    ) -> Result<Self, BackendError> {
        Ok(Self {
            extractor: Extractor::new(&plan, forward),
            ring: Ring::new(plan.ring_samples)?,
            fresh: 0,
            survey: Survey::new(plan.samples_per_symbol, planner),
            assessor: Assessor::new(&plan.spec),
            stopwatch: Stopwatch::new(timed),
            retries: 0,
            retries_skipped: 0,
            memory: Memory::default(),
            frames: Frames::default(),
            budget: RETRY_RESERVE,
            plan,
        })
    }

    pub fn receive<S: Simd>(&mut self, simd: S, tasks: &mut [Task<'_>], scratch: &mut Scratch) {
        self.stopwatch.start();
        let fresh = std::mem::take(&mut self.fresh);
        self.budget =
            (self.budget + RETRY_SHARE * fresh as f32 / self.plan.samples_per_symbol as f32).min(RETRY_RESERVE);
        (self.retries, self.retries_skipped) = (0, 0);
        for effort in Effort::ALL {
            let troubled = |task: &Task<'_>| !task.progress.decoded && task.progress.measurement.found != 0;
            let urgent = effort == Effort::Retrain && tasks.iter().any(|task| troubled(task) && is_coded(task));
            if effort == Effort::Ranging || urgent {
                clean(simd, &mut self.survey, &self.ring, fresh, urgent);
                self.stopwatch.lap(Stage::Clean);
            }
            let Self { ring, memory, survey, stopwatch, .. } = self;
            let setting = Setting { ring, flat: &memory.flat.filter, survey, stopwatch };
            match effort {
                Effort::Plain => self.frames.receive(simd, setting, tasks, scratch),
                Effort::Retrain => self.retries += self.frames.retry(simd, setting, tasks, scratch),
                _ => {}
            }
            let mut learned = Vec::new();
            for (index, task) in tasks.iter_mut().enumerate().filter(|(_, task)| is_due(task, effort)) {
                if self.attempt(simd, task, effort, scratch) && task.progress.decoded {
                    learned.push(index);
                }
            }
            for Task { job, progress, .. } in learned.into_iter().map(|index| &tasks[index]) {
                progress.trained.iter().for_each(|trained| self.memory.remember(job, trained, &progress.measurement));
            }
        }
    }

    /// Returns whether the attempt trained, and became the task's result.
    fn attempt<S: Simd>(&mut self, simd: S, task: &mut Task<'_>, effort: Effort, scratch: &mut Scratch) -> bool {
        let retrains = matches!(effort, Effort::Retrain | Effort::Restart);
        let notch = self.survey.notch.as_ref().filter(|_| retrains || self.survey.is_engaged());
        let auditions = effort == Effort::Restart && self.memory.is_worth_an_audition(&task.progress.measurement);
        let (start, notch) = match (effort, self.memory.own(task.job), notch) {
            (Effort::Restart, own, notch) if auditions || own.is_some() => (&self.memory.flat, notch),
            (Effort::Restart, _, Some(_)) => (&self.memory.flat, None),
            (Effort::Restart, _, None) => return false,
            (Effort::Retrain, _, None) if task.progress.measurement.found == 0 || task.job.train => return false,
            (_, own, notch) => (own.unwrap_or(&self.memory.flat), notch),
        };
        let attempt = Attempt { job: task.job, plan: task.plan, ring: &self.ring, taps: &start.taps, notch };
        let notched = notch.map(|_| attempt.filter());
        let filter = notched.as_ref().unwrap_or(&start.filter);

        let (first, locks) =
            (matches!(effort, Effort::Ranging | Effort::Plain), effort != Effort::Rescue && !auditions);
        let lock = if locks { attempt.lock(simd, filter, first, task.progress, scratch) } else { None };
        self.stopwatch.lap(Stage::Acquire);
        if locks && lock.is_none() {
            return false;
        }
        if !first {
            let symbols = task.plan.head_symbols as f32 + if auditions { AUDITION_COST } else { 0.0 };
            let cost = task.plan.retry_charge * symbols;
            if self.budget < cost {
                self.retries_skipped += 1;
                return false;
            }
            (self.budget, self.retries) = (self.budget - cost, self.retries + 1);
        }
        let start = match lock {
            None if auditions => attempt.audition(simd, self.memory.candidates(), task.progress.guess, scratch),
            lock => lock.map(|lock| (attempt, lock)),
        };
        let candidate = match (effort, start) {
            (Effort::Rescue, _) => attempt.rescue(simd, filter, scratch),
            (Effort::Plain, start) => start.map(|(_, lock)| attempt.equalize(simd, filter, lock, scratch)),
            (_, start) => start
                .map(|(attempt, lock)| attempt.train_and_equalize(simd, lock, scratch, &mut self.stopwatch))
                .filter(|candidate| candidate.is_better_than(task.progress)),
        };
        self.stopwatch.lap(Stage::Equalize);
        let Some(candidate) = candidate else { return false };
        let Delivery { data, fates, symbols } = &mut task.delivery;
        attempt.accept(
            simd,
            candidate,
            (task.progress, Delivery { data, fates, symbols }),
            scratch,
            &mut self.stopwatch,
        );
        self.survey.proven |= retrains && notch.is_some() && task.progress.decoded;
        task.progress.trained.is_some()
    }
}

fn is_coded(task: &Task<'_>) -> bool {
    !task.delivery.fates.is_empty()
}

fn is_due(task: &Task<'_>, effort: Effort) -> bool {
    let Progress { decoded, strained, .. } = &*task.progress;
    match effort {
        _ if task.job.spread.is_some() => false,
        Effort::Ranging => task.job.train,
        Effort::Plain => !task.job.train,
        Effort::Retrain => !decoded || (*strained && task.job.memory_slot.is_some()),
        Effort::Restart => !decoded,
        // The last codeword votes, so nothing is gained unless that one failed.
        Effort::Rescue => task.delivery.fates.last() == Some(&Codeword::Failed) && task.job.memory_slot.is_some(),
    }
}
