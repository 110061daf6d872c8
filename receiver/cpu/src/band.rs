//! One band's receiver: what it remembers between batches, and how it takes a batch's bursts through their passes.
//!
//! The policy is the table in [`headwater_phy::params::passes`]. This file works out each burst's facts, runs the pass
//! that they call for, and charges retries to the budget. The twins are `schedule.wgsl`, `admit.wgsl` and
//! `review.wgsl`.

use fearless_simd::prelude::*;
use headwater_phy::CodewordStatus;
use headwater_phy::estimate::{BandEstimator, IngressLister};
use headwater_phy::params::passes::{Cancel, FIRST_RETRY_ROUND, Pass, RANGING_ROUND, ROUNDS, StartingTaps, fact, step};
use headwater_phy::params::tuning::{SOFT_DECODING_COST, UNUSED_POWER_RATIO};
use headwater_phy::params::{BandParams, job_facts};

use crate::attempt::Attempt;
use crate::budget::RetryBudget;
use crate::channelize::Extractor;
use crate::clean::{IngressSurvey, clean};
use crate::filter::Filter;
use crate::lock::Lock;
use crate::ring::Ring;
use crate::search::SearchOptions;
use crate::spread::{BandContext, DespreadFrames};
use crate::stopwatch::{Stage, Stopwatch};
use crate::subtract::{SUBTRACTED_RING_SAMPLES, subtract_tones};
use crate::tap_memory::TapMemory;
use crate::task::{BurstTask, FilterChoice};
use crate::thread_scratch::ThreadScratch;

pub struct BandReceiver {
    pub params: BandParams,
    pub extractor: Extractor,
    pub ring: Ring,
    /// Ring samples that have been added since the ingress survey last ran.
    pub new_samples: usize,
    pub survey: IngressSurvey,
    pub estimator: BandEstimator,
    pub ingress_lister: IngressLister,
    pub stopwatch: Stopwatch,
    pub budget: RetryBudget,
    pub taps: TapMemory,
    frames: DespreadFrames,
    /// The power of the weakest single-carrier data burst, in the latest round that decoded any.
    weakest_burst_power: f32,
}

impl BandReceiver {
    pub fn new(params: BandParams, extractor: Extractor, ring: Ring, time_stages: bool) -> Self {
        Self {
            extractor,
            ring,
            new_samples: 0,
            survey: IngressSurvey::new(params.samples_per_symbol),
            estimator: BandEstimator::new(&params.spec),
            ingress_lister: IngressLister::default(),
            stopwatch: Stopwatch::new(time_stages),
            taps: TapMemory::default(),
            frames: DespreadFrames::default(),
            budget: RetryBudget::default(),
            weakest_burst_power: 0.0,
            params,
        }
    }

    /// Takes a batch's bursts through all their rounds. The ring already holds their samples.
    pub fn receive<S: Simd>(&mut self, simd: S, tasks: &mut [BurstTask<'_>], scratch: &mut ThreadScratch) {
        self.stopwatch.start();
        let new_samples = std::mem::take(&mut self.new_samples);
        self.budget.begin_batch(new_samples as f32 / self.params.samples_per_symbol as f32);
        for round in 0..ROUNDS {
            if round >= FIRST_RETRY_ROUND && !tasks.iter().any(BurstTask::is_marginal) {
                break;
            }
            self.begin_round(simd, round, new_samples, tasks, scratch);
            self.run_spread_passes(simd, round, tasks, scratch);
            self.run_single_carrier_passes(simd, round, tasks, scratch);
            self.end_round(round, tasks);
        }
    }

    /// Tells each burst whether it may be soft-decoded, and surveys the ingress if that is due.
    fn begin_round<S: Simd>(
        &mut self,
        simd: S,
        round: u32,
        new_samples: usize,
        tasks: &mut [BurstTask<'_>],
        scratch: &mut ThreadScratch,
    ) {
        let affords_soft_decoding =
            |task: &BurstTask<'_>| self.budget.affords(task.job, task.params, SOFT_DECODING_COST);
        for task in tasks.iter_mut() {
            // A retry has been admitted by the budget already.
            task.progress.may_decode_softly = round >= FIRST_RETRY_ROUND || affords_soft_decoding(task);
        }
        // A burst may have failed because of a carrier that has only just appeared.
        let is_urgent =
            round == FIRST_RETRY_ROUND && tasks.iter().any(|task| task.has_failed_fec() && affords_soft_decoding(task));
        if round == RANGING_ROUND || is_urgent {
            clean(simd, &mut self.survey, &self.ring, new_samples, is_urgent, &mut scratch.survey_fft);
            self.stopwatch.lap(Stage::Clean);
        }
        self.survey.noise.begin_round();
    }

    /// Spread bursts share their frames, so all that are due in a round take their pass together.
    fn run_spread_passes<S: Simd>(
        &mut self,
        simd: S,
        round: u32,
        tasks: &mut [BurstTask<'_>],
        scratch: &mut ThreadScratch,
    ) {
        let mut due = Vec::new();
        let mut shared_pass = None;
        for (index, task) in tasks.iter().enumerate() {
            if task.job.spec.is_spread()
                && let Some(pass) = Pass::due(round, self.facts(task))
                && self.budget.admit(pass, task.job, task.params, task.progress.decoded)
            {
                due.push(index);
                shared_pass = Some(pass);
            }
        }
        let Some(pass) = shared_pass else { return };
        let excises = self.cancels_ingress(pass) && !self.survey.tones.is_empty();
        let Self { ring, taps, survey, stopwatch, .. } = self;
        let band = BandContext { ring, flat: &taps.flat.filter, survey, stopwatch };
        if pass.is_retry() {
            self.frames.retry(simd, band, tasks, &due, &mut scratch.burst, &mut scratch.spread);
        } else {
            self.frames.receive(simd, band, tasks, excises, &mut scratch.burst, &mut scratch.spread);
        }
    }

    fn run_single_carrier_passes<S: Simd>(
        &mut self,
        simd: S,
        round: u32,
        tasks: &mut [BurstTask<'_>],
        scratch: &mut ThreadScratch,
    ) {
        let mut with_new_taps = Vec::new();
        for (index, task) in tasks.iter_mut().enumerate() {
            if task.job.spec.is_spread() || (round >= FIRST_RETRY_ROUND && !task.is_marginal()) {
                continue;
            }
            let Some(pass) = Pass::due(round, self.facts(task)) else { continue };
            self.run_pass(simd, task, pass, scratch);
            if task.progress.was_accepted && task.progress.decoded && task.progress.trained.is_some() {
                with_new_taps.push(index);
            }
        }
        // Taps are stored only once all have had their pass, so that no burst starts from taps of the same round.
        for index in with_new_taps {
            let BurstTask { job, progress, .. } = &tasks[index];
            if let Some(trained) = &progress.trained {
                self.taps.store(job, trained, &progress.measurement);
            }
        }
    }

    /// Runs a pass's steps on a single-carrier burst. It stops early if the preamble is missed, the budget refuses it, or
    /// new taps do no better than the old.
    fn run_pass<S: Simd>(&mut self, simd: S, task: &mut BurstTask<'_>, pass: &Pass, scratch: &mut ThreadScratch) {
        let whitener = self.survey.whitener.as_ref().filter(|_| self.cancels_ingress(pass));
        let own_taps = self.taps.of_sender(task.job).filter(|_| pass.taps == StartingTaps::Own);
        let equalizer = own_taps.unwrap_or(&self.taps.flat);
        let filter = &equalizer.filter;
        let mut attempt =
            Attempt { job: task.job, params: task.params, ring: &self.ring, taps: &equalizer.taps, whitener };

        let mut locked = None;
        if pass.has(step::ACQUIRE) {
            let choice = FilterChoice {
                has_own_taps: own_taps.is_some(),
                whitener_design: whitener.map(|_| self.survey.designs),
            };
            if task.progress.missed_with == Some(choice) {
                return;
            }
            let noise_floor = self.estimator.noise_floor();
            let lock = find_preamble(simd, &attempt, filter, pass, noise_floor, &mut self.budget, task, scratch);
            self.stopwatch.lap(Stage::Acquire);
            let Some(lock) = lock else {
                task.progress.missed_with = Some(choice);
                if !pass.is_retry()
                    && task.params.peak_rank == 0
                    && self.survey.noise.is_due(&task.job.spec, None, whitener.is_some())
                {
                    let snapshot = attempt.snapshot_of_silence(simd, self.weakest_burst_power, &mut scratch.burst);
                    self.survey.noise.add(snapshot, None);
                    self.stopwatch.lap(Stage::Clean);
                }
                return;
            };
            locked = Some((attempt, lock));
        }
        if !self.budget.admit(pass, task.job, task.params, task.progress.decoded) {
            return;
        }
        if pass.has(step::SEPARATE) {
            attempt.separate(simd, filter, task.progress, scratch);
            self.stopwatch.lap(Stage::Separate);
            return;
        }
        let ThreadScratch { burst: scratch, tone_residual, without_tones, .. } = scratch;
        if pass.has(step::SUBTRACT) {
            *without_tones = without_tones.take().or_else(|| Ring::new(SUBTRACTED_RING_SAMPLES).ok());
            let Some(ring) = without_tones else { return };
            subtract_tones(simd, &self.ring, task.params, &self.survey.tones, tone_residual, ring);
            attempt.ring = ring;
        }
        if pass.has(step::COMPARE) {
            locked = attempt.choose_equalizer(simd, self.taps.candidates(), task.progress.guess, scratch);
        }
        let equalized = match locked {
            _ if pass.has(step::BLIND) => attempt.equalize_blind(simd, filter, task.progress, scratch),
            None => None,
            Some((attempt, lock)) if pass.has(step::TRAIN) => {
                let retrained = attempt.train_and_equalize(simd, lock, scratch, &mut self.stopwatch);
                retrained.improves_on(&task.progress.measurement).then_some(retrained)
            }
            Some((attempt, lock)) => Some(attempt.equalize(simd, filter, lock, scratch)),
        };
        self.stopwatch.lap(Stage::Equalize);
        let Some(equalized) = equalized else { return };

        if let Some(mse) = equalized.mse_for_snapshot()
            && !pass.is_retry()
            && self.survey.noise.is_due(&task.job.spec, Some(mse), whitener.is_some())
        {
            self.survey.noise.add(attempt.snapshot(simd, &equalized, scratch), Some(mse));
            self.stopwatch.lap(Stage::Clean);
        }
        attempt.accept(simd, equalized, task, scratch, &mut self.stopwatch);
        if pass.cancel == Cancel::Always && whitener.is_some() && task.progress.decoded {
            self.survey.confirm();
        }
    }

    /// Charges the round's soft decoding, credits the senders whom it helped, and notes the level of its bursts.
    fn end_round(&mut self, round: u32, tasks: &mut [BurstTask<'_>]) {
        let mut weakest_power = f32::INFINITY;
        for task in tasks {
            let soft_codewords = std::mem::take(&mut task.progress.soft_codewords);
            let was_accepted = std::mem::take(&mut task.progress.was_accepted);
            if was_accepted && task.progress.separation.is_some() {
                self.budget.reward_separation();
            } else if round >= FIRST_RETRY_ROUND || soft_codewords > 0 {
                // A codeword that was guessed counts too, as a CRC may yet confirm it.
                let has_all_codewords =
                    task.progress.decoded || (!task.output.statuses.is_empty() && !task.has_uncorrectable_codeword());
                self.budget.charge_pass(task.job, task.params, soft_codewords, was_accepted && has_all_codewords);
            }
            if was_accepted && task.progress.decoded {
                if task.progress.separation.is_none() {
                    self.budget.note_decoded(task.job);
                }
                let spec = &task.job.spec;
                if !spec.is_ranging() && !spec.is_spread() {
                    weakest_power = weakest_power.min(task.progress.measurement.burst_power(spec));
                }
            }
        }
        if weakest_power.is_finite() {
            self.weakest_burst_power = weakest_power;
        }
    }

    /// The burst's [facts](fact), as bits.
    fn facts(&self, task: &BurstTask<'_>) -> u32 {
        let BurstTask { job, progress, output, .. } = task;
        let has_power = progress.measurement.opportunity_power() > UNUSED_POWER_RATIO * self.weakest_burst_power;
        // Only carriers can be excised from spread bursts.
        let has_ingress =
            if job.spec.is_spread() { !self.survey.tones.is_empty() } else { self.survey.whitener.is_some() };
        let flag = |holds: bool, fact: u32| if holds { fact } else { 0 };
        job_facts(&job.spec)
            | flag(self.taps.of_sender(job).is_some(), fact::OWN_TAPS)
            | flag(task.is_found(), fact::FOUND)
            | flag(progress.decoded, fact::DECODED)
            | flag(task.is_marginal(), fact::MARGINAL)
            | flag(output.statuses.last() == Some(&CodewordStatus::Failed), fact::LAST_CODEWORD_FAILED)
            | flag(has_ingress, fact::INGRESS)
            | flag(self.survey.is_cancelling(), fact::CANCELLING)
            | flag(self.survey.is_cancelling() && !self.survey.tones.is_empty(), fact::CARRIERS)
            | flag(self.taps.has_candidates_for(&progress.measurement), fact::CANDIDATES)
            | flag(task.is_found() || job.spec.is_ranging() || has_power, fact::OCCUPIED)
            | flag(progress.empty_rows, fact::EMPTY_ROWS)
            | flag(progress.improving, fact::IMPROVING)
    }

    fn cancels_ingress(&self, pass: &Pass) -> bool {
        match pass.cancel {
            Cancel::Never => false,
            Cancel::IfConfirmed => self.survey.is_cancelling(),
            Cancel::Always => self.survey.whitener.is_some(),
        }
    }
}

/// Searches for the preamble if the pass and the window call for that, then locks on it. A search that finds nothing is
/// charged to the budget.
#[expect(clippy::too_many_arguments, reason = "the attempt borrows the band, so the band cannot be passed whole")]
#[inline(always)]
fn find_preamble<S: Simd>(
    simd: S,
    attempt: &Attempt<'_>,
    filter: &Filter,
    pass: &Pass,
    noise_floor: Option<f32>,
    budget: &mut RetryBudget,
    task: &mut BurstTask<'_>,
    scratch: &mut ThreadScratch,
) -> Option<Lock> {
    let is_first_pass = pass.has(step::SEARCH);
    let mut search_trials = 0;
    if is_first_pass && task.params.needs_search() {
        // With unlimited retries the energy detector is off, as the bursts looked for may leave no gap of noise.
        let noise_floor = noise_floor.filter(|_| task.params.retry_charge > 0.0);
        let correlates = budget.affords_search();
        if !correlates && task.params.peak_rank == 0 {
            budget.retries_skipped += 1;
        }
        let options = SearchOptions { noise_floor, correlates };
        search_trials = attempt.search(simd, filter, options, task.progress, &mut scratch.burst, &mut scratch.search);
    }
    let lock = attempt.acquire(simd, filter, is_first_pass, task.progress, &mut scratch.burst);
    if lock.is_none() {
        budget.charge_search(task.params, search_trials);
    }
    lock
}
