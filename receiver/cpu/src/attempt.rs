//! One attempt at one single-carrier burst: each step that a pass can ask for, made of the stages.
//!
//! A data burst's first pass is [`Attempt::acquire`], [`Attempt::equalize`] and [`Attempt::accept`], in that order.

use fearless_simd::prelude::*;
use headwater_phy::BurstJob;
use headwater_phy::estimate::{Measurement, NoiseEstimate};
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::acquire::acquire;
use crate::blind::acquire_blind;
use crate::decode::{CodedBurst, decode_one};
use crate::demap::{EqualizedSymbols, demap};
use crate::equalize::{EqualizerInput, EqualizerRun, equalize};
use crate::filter::{BurstSource, Equalizer, FLAT, Filter};
use crate::judge::decode_and_judge;
use crate::lanes::Planar;
use crate::lock::{CoarseEstimate, Lock};
use crate::opportunity_power::opportunity_power;
use crate::reed_solomon::{MAX_CODEWORD_BYTES, risk};
use crate::ring::Ring;
use crate::scratch::BurstScratch;
use crate::search::{SearchOptions, SearchScratch, search};
use crate::separate::separate;
use crate::slicer::Slicer;
use crate::snapshot::{snapshot_of_burst, snapshot_of_silence};
use crate::stopwatch::{Stage, Stopwatch};
use crate::task::{BurstProgress, BurstTask};
use crate::thread_scratch::ThreadScratch;
use crate::tracker::UNKNOWN_NOISE;
use crate::train::{TrainingResult, train};
use crate::whitener::PredictionErrorFilter;

/// The rotations by 90° that map a constellation onto itself.
const QUARTER_TURNS: u32 = 4;

/// A burst, and the filters through which this attempt reads it.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub job: &'a BurstJob,
    pub params: &'a BurstParams,
    pub ring: &'a Ring,
    /// The equalizer that it starts from.
    pub taps: &'a Equalizer,
    /// `None` if ingress is not cancelled.
    pub whitener: Option<&'a PredictionErrorFilter>,
}

/// A burst whose equalized symbols are in the scratch, and which is yet to be accepted.
pub struct EqualizedBurst {
    run: EqualizerRun,
    trained: Option<Box<TrainingResult>>,
    /// The whole symbols by which the data lies later than the lock says. It is 0 unless the lock is blind.
    shift_symbols: i32,
}

/// A hypothesis for the rotation and the whole-symbol offset that a blind lock leaves ambiguous.
#[derive(Clone, Copy)]
struct Hypothesis {
    /// Rotations by 90°.
    quarter_turns: u32,
    shift_symbols: i32,
    /// The base-2 logarithm of the chance that the last codeword, read this way, decoded wrongly.
    risk_log2: f32,
}

impl<'t> Attempt<'t> {
    fn input<'a>(&'a self, filter: &'a Filter) -> EqualizerInput<'a> {
        let format = &self.job.spec.format;
        EqualizerInput {
            source: BurstSource { ring: self.ring, params: self.params, filter, whitener: self.whitener },
            preamble: &format.preamble,
            slicer: Slicer::new(&format.constellation),
        }
    }

    /// Searches a wide window, and sets the guess that all of the burst's passes start from.
    ///
    /// Returns the number of lags that it tried, times the carrier errors.
    pub fn search<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        options: SearchOptions,
        progress: &mut BurstProgress,
        scratch: &mut BurstScratch,
        search_scratch: &mut SearchScratch,
    ) -> usize {
        let EqualizerInput { source, preamble, .. } = self.input(filter);
        let (guess, trials) = search(simd, source, preamble, options, scratch, search_scratch);
        progress.guess = guess;
        progress.measurement.peak_power = guess.peak_power;
        trials
    }

    /// Locks on the preamble near the guess. If there is none, it measures the opportunity's power instead, and keeps the
    /// lowest that any pass has seen: a pass that cancels ingress sees less.
    pub fn acquire<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        is_first_pass: bool,
        progress: &mut BurstProgress,
        scratch: &mut BurstScratch,
    ) -> Option<Lock> {
        let EqualizerInput { source, preamble, .. } = self.input(filter);
        let lock = acquire(simd, source, preamble, progress.guess, scratch);
        // Of the jobs that share a window, only the first measures its power.
        if lock.is_none() && progress.measurement.found == 0 && self.params.peak_rank == 0 {
            let power = opportunity_power(simd, source, scratch);
            if is_first_pass || power.mean_power < progress.measurement.mean_power {
                power.write_to(&mut progress.measurement);
            }
        }
        lock
    }

    /// Equalizes the whole burst into the scratch.
    pub fn equalize<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        lock: Lock,
        scratch: &mut BurstScratch,
    ) -> EqualizedBurst {
        let symbols = self.params.symbols as usize;
        let run = equalize(simd, self.input(filter), lock, UNKNOWN_NOISE, 0..symbols, scratch);
        if lock.mirrored {
            // An inverted spectrum conjugates the symbols.
            negate(&mut scratch.symbols.im[..symbols + self.params.trailing_symbols as usize]);
        }
        EqualizedBurst { run, trained: None, shift_symbols: 0 }
    }

    /// Tries each of the `candidates` on the burst's first symbols. Returns an attempt with the one that leaves the least
    /// error, and its lock.
    pub fn choose_equalizer<S: Simd>(
        &self,
        simd: S,
        candidates: impl Iterator<Item = &'t Equalizer>,
        guess: CoarseEstimate,
        scratch: &mut BurstScratch,
    ) -> Option<(Self, Lock)> {
        let preamble_symbols = self.job.spec.format.preamble.len();
        let span = 0..(self.params.training_symbols as usize).min(preamble_symbols + COMPARE_SYMBOLS);
        let scored = candidates.filter_map(|taps| {
            let attempt = Self { taps, ..*self };
            let filter = Filter::new(taps);
            let input = attempt.input(&filter);
            let lock = acquire(simd, input.source, input.preamble, guess, scratch)?;
            let run = equalize(simd, input, lock, UNKNOWN_NOISE, span.clone(), scratch);
            Some((run.preamble_error + run.clipped_mse, (attempt, lock)))
        });
        let (_, best) = scored.min_by(|(error, _), (other_error, _)| error.total_cmp(other_error))?;
        Some(best)
    }

    /// Fits new taps, and equalizes the whole burst with them.
    pub fn train_and_equalize<S: Simd>(
        &self,
        simd: S,
        lock: Lock,
        scratch: &mut BurstScratch,
        stopwatch: &mut Stopwatch,
    ) -> EqualizedBurst {
        let filter = Filter::new(self.taps);
        let trained = train(simd, self.input(&filter), lock, self.taps, self.job.spec.is_ranging(), scratch);
        stopwatch.lap(Stage::Train);
        let equalized = self.equalize(simd, &Filter::new(&trained.taps), trained.lock, scratch);
        EqualizedBurst { trained: Some(Box::new(trained)), ..equalized }
    }

    /// Receives a burst whose preamble is lost. A lock on the data alone is ambiguous by quarter turns and by whole
    /// symbols, so the last codeword is decoded under each [`Hypothesis`], and the least risky is taken.
    pub fn equalize_blind<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        progress: &mut BurstProgress,
        scratch: &mut BurstScratch,
    ) -> Option<EqualizedBurst> {
        let input = EqualizerInput { preamble: &[], ..self.input(filter) };
        let (lock, noise) = acquire_blind(simd, input, self.job.spec.format.constellation.mean_energy(), scratch)?;
        let first = (self.params.preamble_symbols as usize).saturating_sub(BLIND_SHIFT);
        let run = equalize(simd, input, lock, noise, first..self.blind_end(), scratch);

        // Soft decoding of every hypothesis costs many bursts' work, and is needless if one decodes safely without it.
        let hard_hypothesis = self.safest_hypothesis(simd, &run, false, scratch);
        let hypothesis = match hard_hypothesis.filter(|hypothesis| hypothesis.risk_log2 <= SAFE_RISK_LOG2) {
            Some(hypothesis) => hypothesis,
            None => {
                if run.noise < MAX_SOFT_DECODING_MSE {
                    progress.soft_codewords += QUARTER_TURNS * self.blind_shifts().count() as u32;
                }
                self.safest_hypothesis(simd, &run, true, scratch)?
            }
        };
        for _ in 0..hypothesis.quarter_turns {
            quarter_turn(&mut scratch.symbols, self.blind_end());
        }
        Some(EqualizedBurst { run, trained: None, shift_symbols: hypothesis.shift_symbols })
    }

    /// Makes two colliding bursts the task's result, if they can be separated.
    pub fn separate<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        progress: &mut BurstProgress,
        scratch: &mut ThreadScratch,
    ) {
        let EqualizerInput { source, preamble, .. } = self.input(filter);
        let ThreadScratch { burst, oversampled, .. } = scratch;
        if let Some(pair) = separate(simd, source, preamble, self.job.keep_symbols, burst, oversampled) {
            progress.measurement = pair.bursts[0].measurement();
            progress.separation = Some(Box::new(pair));
            progress.was_accepted = true;
            progress.decoded = true;
        }
    }

    /// The whole symbols by which a blind lock may be off.
    fn blind_shifts(&self) -> impl Iterator<Item = i32> + use<> {
        let earliest = (self.params.preamble_symbols as usize).min(BLIND_SHIFT);
        -(earliest as i32)..=BLIND_SHIFT as i32
    }

    /// One past the last symbol that any of those shifts reads.
    fn blind_end(&self) -> usize {
        self.params.symbols as usize + BLIND_SHIFT
    }

    /// The hypothesis under which the last codeword decodes with the least risk, if that is low enough.
    ///
    /// It rotates the scratch's symbols four times, and so leaves them as they were.
    fn safest_hypothesis<S: Simd>(
        &self,
        simd: S,
        run: &EqualizerRun,
        may_decode_softly: bool,
        scratch: &mut BurstScratch,
    ) -> Option<Hypothesis> {
        let mut best: Option<Hypothesis> = None;
        for quarter_turns in 0..QUARTER_TURNS {
            for shift_symbols in self.blind_shifts() {
                let coded = self.demap(simd, run, shift_symbols, may_decode_softly, scratch);
                let layout = coded.layout;
                let mut codeword = [0; MAX_CODEWORD_BYTES];
                let Some(correction) = decode_one(simd, coded, layout.codewords - 1, &mut codeword) else { continue };
                let risk_log2 = risk(layout.last_bytes, layout.parity_bytes, correction.erasures, correction.errors);
                if risk_log2 < best.map_or(DISAMBIGUATION_RISK_LOG2, |best| best.risk_log2) {
                    best = Some(Hypothesis { quarter_turns, shift_symbols, risk_log2 });
                }
            }
            quarter_turn(&mut scratch.symbols, self.blind_end());
        }
        best
    }

    /// Demaps the scratch's data symbols, taken to start `shift_symbols` after the preamble's end.
    fn demap<'a, S: Simd>(
        &'a self,
        simd: S,
        run: &EqualizerRun,
        shift_symbols: i32,
        may_decode_softly: bool,
        scratch: &'a mut BurstScratch,
    ) -> CodedBurst<'a> {
        let spec = &self.job.spec;
        let first = spec.format.preamble.len().saturating_add_signed(shift_symbols as isize);
        let end = first + spec.data_symbols as usize;
        let symbols = EqualizedSymbols { format: &spec.format, values: &scratch.symbols, first, end, noise: run.noise };
        demap(simd, symbols, spec.coded_bytes as usize, &mut scratch.labels, &mut scratch.coded);
        CodedBurst {
            symbols,
            bytes: &scratch.coded,
            layout: spec.code_layout(),
            try_soft_decoding: may_decode_softly && run.noise < MAX_SOFT_DECODING_MSE,
            try_chase: true,
            reliabilities: &[],
        }
    }

    /// A snapshot of the noise under an equalized burst.
    pub fn snapshot<S: Simd>(
        &self,
        simd: S,
        burst: &EqualizedBurst,
        scratch: &mut BurstScratch,
    ) -> Option<NoiseEstimate> {
        let filter = Filter::new(burst.trained.as_ref().map_or(self.taps, |trained| &trained.taps));
        let mean_energy = self.job.spec.format.constellation.mean_energy();
        snapshot_of_burst(simd, self.input(&filter), &burst.run, mean_energy, scratch)
    }

    /// A snapshot of the noise in an opportunity with no burst. `burst_power` is that of the band's other bursts.
    pub fn snapshot_of_silence<S: Simd>(
        &self,
        simd: S,
        burst_power: f32,
        scratch: &mut BurstScratch,
    ) -> Option<NoiseEstimate> {
        snapshot_of_silence(simd, self.input(&Filter::new(&FLAT)).source, burst_power, scratch)
    }

    /// Decodes the equalized burst, and makes it the task's result.
    pub fn accept<S: Simd>(
        &self,
        simd: S,
        burst: EqualizedBurst,
        task: &mut BurstTask<'_>,
        scratch: &mut BurstScratch,
        stopwatch: &mut Stopwatch,
    ) {
        let EqualizedBurst { run, trained, shift_symbols } = burst;
        let coded = self.demap(simd, &run, shift_symbols, task.progress.may_decode_softly, scratch);
        stopwatch.lap(Stage::Demap);
        let effort = decode_and_judge(simd, task, coded, run.clipped_mse);
        let all_parity_bytes = coded.layout.codewords * coded.layout.parity_bytes;

        let progress = &mut *task.progress;
        progress.fec_near_limit = all_parity_bytes > 0 && 2 * effort.parity_bytes >= all_parity_bytes;
        progress.measurement = Measurement {
            found: 1,
            mirrored: run.initial_lock.mirrored.into(),
            offset: run.initial_lock.offset + shift_symbols,
            time: run.initial_lock.time,
            omega: run.omega,
            gain: run.mean_gain,
            preamble_error: run.preamble_error,
            data_error: run.data_error,
            clipped_mse: run.clipped_mse,
            unequalized_match: trained.as_ref().map_or(0.0, |trained| trained.unequalized_match),
            ..progress.measurement
        };
        progress.trained = trained;
        stopwatch.lap(Stage::Decode);
    }
}

impl EqualizedBurst {
    /// Its error, unless its spectrum is inverted. Its symbols have then been conjugated, and give no snapshot.
    pub fn mse_for_snapshot(&self) -> Option<f32> {
        (!self.run.initial_lock.mirrored).then_some(self.run.clipped_mse)
    }

    /// Whether it has clearly less error than the burst's result so far, or there is no such result.
    pub fn improves_on(&self, so_far: &Measurement) -> bool {
        so_far.found == 0 || self.run.clipped_mse < IMPROVEMENT_RATIO * so_far.clipped_mse
    }
}

/// Multiplies the first `count` symbols by j: (a + jb) j = −b + ja.
fn quarter_turn(symbols: &mut Planar, count: usize) {
    std::mem::swap(&mut symbols.re, &mut symbols.im);
    negate(&mut symbols.re[..count]);
}

#[inline(always)]
fn negate(values: &mut [f32]) {
    for value in values {
        *value = -*value;
    }
}
