//! One band's state, and the passes that it makes over its bursts in a batch.

use fearless_simd::prelude::*;

use crate::budget::RetryBudget;
use crate::burst::{Attempt, Delivery, Filters, Progress};
use crate::channelize::Extractor;
use crate::clean::{Survey, clean};
use crate::memory::Memory;
use crate::ring::Ring;
use crate::scratch::Scratch;
use crate::search::Search;
use crate::spread::{Frames, Setting};
use crate::stopwatch::{Stage, Stopwatch};
use headwater_phy::assess::Assessor;
use headwater_phy::params::passes::{Cancel, FIRST_RETRY_ROUND, Pass, RANGING_ROUND, ROUNDS, StartingTaps, fact, step};
use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::tuning::{SOFT_DECODING_COST, UNUSED_SHARE};
use headwater_phy::params::{BandParams, BurstParams, job_facts};
use headwater_phy::{BurstJob, CodewordStatus};

/// One job, with its results so far and the room for its bytes.
pub struct Task<'a> {
    pub job: &'a BurstJob,
    pub params: &'a BurstParams,
    /// For a spread burst.
    pub frames: &'a [FrameParams],
    pub progress: &'a mut Progress,
    pub delivery: Delivery<'a>,
}

pub struct Band {
    pub params: BandParams,
    pub extractor: Extractor,
    pub ring: Ring,
    /// Ring samples that the survey has not been told of.
    pub fresh: usize,
    pub survey: Survey,
    pub assessor: Assessor,
    pub stopwatch: Stopwatch,
    pub budget: RetryBudget,
    memory: Memory,
    frames: Frames,
    /// Of the weakest ranged burst in the latest round that decoded any.
    burst_power: f32,
}

impl Band {
    pub fn new(params: BandParams, extractor: Extractor, ring: Ring, timed: bool) -> Self {
        Self {
            extractor,
            ring,
            fresh: 0,
            survey: Survey::new(params.samples_per_symbol),
            assessor: Assessor::new(&params.spec),
            stopwatch: Stopwatch::new(timed),
            memory: Memory::default(),
            frames: Frames::default(),
            budget: RetryBudget::default(),
            burst_power: 0.0,
            params,
        }
    }

    pub fn receive<S: Simd>(&mut self, simd: S, tasks: &mut [Task<'_>], scratch: &mut Scratch) {
        self.stopwatch.start();
        let fresh = std::mem::take(&mut self.fresh);
        self.budget.begin_batch(fresh as f32 / self.params.samples_per_symbol as f32);
        for round in 0..ROUNDS {
            // A sound burst is due for no retry.
            if round >= FIRST_RETRY_ROUND && !tasks.iter().any(is_weak) {
                break;
            }
            let affords_soft_decoding =
                |task: &Task<'_>| self.budget.affords(task.job, task.params, SOFT_DECODING_COST);
            let urgent = round == FIRST_RETRY_ROUND
                && tasks.iter().filter(|task| is_coded_and_failed(task)).any(affords_soft_decoding);
            for task in tasks.iter_mut() {
                task.progress.may_decode_softly = round >= FIRST_RETRY_ROUND || affords_soft_decoding(task);
            }
            if round == RANGING_ROUND || urgent {
                clean(simd, &mut self.survey, &self.ring, fresh, urgent, &mut scratch.transform);
                self.stopwatch.lap(Stage::Clean);
            }
            self.run_spread(simd, round, tasks, scratch);
            let mut learned = Vec::new();
            for (index, task) in tasks.iter_mut().enumerate().filter(|(_, task)| !task.job.spec.is_spread()) {
                if round >= FIRST_RETRY_ROUND && !is_weak(task) {
                    continue;
                }
                let Some(pass) = Pass::due(round, self.facts(task)) else { continue };
                if self.attempt(simd, task, pass, scratch) && task.progress.decoded {
                    learned.push(index);
                }
            }
            // Taps are remembered only when the round ends, so its bursts do not depend on each other.
            for Task { job, progress, .. } in learned.into_iter().map(|index| &tasks[index]) {
                progress.trained.iter().for_each(|trained| self.memory.remember(job, trained, &progress.measurement));
            }
            self.end_round(round, tasks);
        }
    }

    /// Settles the round's work with the budget, and notes the level of its bursts.
    fn end_round(&mut self, round: u32, tasks: &mut [Task<'_>]) {
        let mut weakest = f32::INFINITY;
        for Task { job, params, progress, delivery, .. } in tasks {
            let soft_codewords = std::mem::take(&mut progress.soft_codewords);
            let was_accepted = std::mem::take(&mut progress.was_accepted);
            if round >= FIRST_RETRY_ROUND || soft_codewords > 0 {
                // A codeword that was guessed counts too, as a CRC may yet vouch for it.
                let is_whole = progress.decoded
                    || !(delivery.statuses.is_empty() || delivery.statuses.contains(&CodewordStatus::Failed));
                self.budget.settle(job, params, soft_codewords, was_accepted && is_whole);
            }
            if was_accepted && progress.decoded {
                self.budget.note_decoded(job);
            }
            if was_accepted && progress.decoded && !job.spec.is_ranging() && !job.spec.is_spread() {
                weakest = weakest.min(job.spec.format.constellation.mean_energy() / progress.measurement.gain.powi(2));
            }
        }
        if weakest.is_finite() {
            self.burst_power = weakest;
        }
    }

    /// What the table of passes asks about.
    fn facts(&self, task: &Task<'_>) -> u32 {
        let Task { job, progress, delivery, .. } = task;
        let power = progress.measurement.mean_power.max(progress.measurement.peak_power);
        let facts = [
            (fact::OWN_TAPS, self.memory.own(job).is_some()),
            (fact::FOUND, progress.measurement.found != 0),
            (fact::DECODED, progress.decoded),
            (fact::WEAK, is_weak(task)),
            (fact::LAST_CODEWORD_FAILED, delivery.statuses.last() == Some(&CodewordStatus::Failed)),
            (fact::INGRESS, self.survey.notch.is_some()),
            (fact::CANDIDATES, self.memory.is_worth_an_audition(&progress.measurement)),
            (
                fact::LOUD,
                progress.measurement.found != 0 || job.spec.is_ranging() || power > UNUSED_SHARE * self.burst_power,
            ),
            (fact::EMPTY_ROWS, progress.empty_rows),
            (fact::IMPROVING, progress.improving),
        ];
        facts.into_iter().filter(|&(_, holds)| holds).fold(job_facts(&job.spec), |all, (fact, _)| all | fact)
    }

    fn cancels(&self, pass: &Pass) -> bool {
        match pass.cancel {
            Cancel::Never => false,
            Cancel::IfEngaged => self.survey.is_engaged(),
            Cancel::Always => self.survey.notch.is_some(),
        }
    }

    /// Spread bursts share their frames, so all that are due in a round take their pass together.
    fn run_spread<S: Simd>(&mut self, simd: S, round: u32, tasks: &mut [Task<'_>], scratch: &mut Scratch) {
        let mut due = Vec::new();
        let mut shared_pass = None;
        for (index, task) in tasks.iter().enumerate().filter(|(_, task)| task.job.spec.is_spread()) {
            if let Some(pass) = Pass::due(round, self.facts(task))
                .filter(|pass| self.budget.admit(pass, task.job, task.params, task.progress.decoded))
            {
                due.push(index);
                shared_pass = Some(pass);
            }
        }
        let Some(pass) = shared_pass else { return };
        let excises = self.cancels(pass);
        let Self { ring, memory, survey, stopwatch, .. } = self;
        let setting = Setting { ring, flat: &memory.flat.filter, survey, stopwatch };
        if pass.is_retry() {
            self.frames.retry(simd, setting, tasks, &due, scratch);
        } else {
            self.frames.receive(simd, setting, tasks, excises, scratch);
        }
    }

    /// Returns whether the pass trained, and became the task's result.
    fn attempt<S: Simd>(&mut self, simd: S, task: &mut Task<'_>, pass: &Pass, scratch: &mut Scratch) -> bool {
        let notch = self.survey.notch.as_ref().filter(|_| self.cancels(pass));
        let own = self.memory.own(task.job).filter(|_| pass.taps == StartingTaps::Own);
        let start = own.unwrap_or(&self.memory.flat);
        let attempt = Attempt { job: task.job, params: task.params, ring: &self.ring, taps: &start.taps, notch };
        let filter = &start.filter;

        let mut locked = None;
        if pass.has(step::ACQUIRE) {
            let first = pass.has(step::SEARCH);
            let filters = Filters { own_taps: own.is_some(), notch: notch.map(|_| self.survey.designs) };
            if task.progress.missed_with == Some(filters) {
                return false;
            }
            let mut search_trials = 0;
            if first && task.params.needs_search() {
                // An unlimited_retries search may be for bursts that leave no gap between them.
                let noise_floor = self.assessor.noise_floor().filter(|_| task.params.retry_charge > 0.0);
                let how = Search { noise_floor, correlates: self.budget.affords_search() };
                self.budget.retries_skipped += u32::from(!how.correlates);
                search_trials = attempt.search(simd, filter, how, task.progress, scratch);
            }
            let lock = attempt.lock(simd, filter, first, task.progress, scratch);
            self.stopwatch.lap(Stage::Acquire);
            let Some(lock) = lock else {
                task.progress.missed_with = Some(filters);
                self.budget.charge_search(task.params, search_trials);
                return false;
            };
            locked = Some((attempt, lock));
        }
        if !self.budget.admit(pass, task.job, task.params, task.progress.decoded) {
            return false;
        }
        if pass.has(step::COMPARE) {
            locked = attempt.audition(simd, self.memory.candidates(), task.progress.guess, scratch);
        }
        let candidate = if pass.has(step::BLIND) {
            attempt.rescue(simd, filter, task.progress, scratch)
        } else if pass.has(step::TRAIN) {
            locked
                .map(|(attempt, lock)| attempt.train_and_equalize(simd, lock, scratch, &mut self.stopwatch))
                .filter(|candidate| candidate.is_better_than(task.progress))
        } else {
            locked.map(|(attempt, lock)| attempt.equalize(simd, filter, lock, scratch))
        };
        self.stopwatch.lap(Stage::Equalize);
        let Some(candidate) = candidate else { return false };
        let Delivery { data, statuses, symbols } = &mut task.delivery;
        attempt.accept(
            simd,
            candidate,
            (task.progress, Delivery { data, statuses, symbols }),
            scratch,
            &mut self.stopwatch,
        );
        if pass.cancel == Cancel::Always && notch.is_some() && task.progress.decoded {
            self.survey.prove();
        }
        task.progress.trained.is_some()
    }
}

fn is_weak(task: &Task<'_>) -> bool {
    !task.progress.decoded || (task.progress.fec_near_limit && task.job.spec.sender_id.is_some())
}

fn is_coded_and_failed(task: &Task<'_>) -> bool {
    !task.delivery.statuses.is_empty() && !task.progress.decoded && task.progress.measurement.found != 0
}
