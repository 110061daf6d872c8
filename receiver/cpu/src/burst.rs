//! One attempt at one burst: the stages in order, as a pass asks for them.

use fearless_simd::prelude::*;

use crate::acquire::{acquire, mean_power};
use crate::blind::acquire_blind;
use crate::decode::{Coded, decode, decode_one};
use crate::demap::{Symbols, demap};
use crate::equalize::{Pass, Run, equalize};
use crate::filter::{Equalizer, Filter, Lock, Source};
use crate::lanes::Planar;
use crate::notch::Notch;
use crate::reed_solomon::risk;
use crate::ring::Ring;
use crate::scratch::Scratch;
use crate::search::{Guess, Search, search};
use crate::slicer::Slicer;
use crate::stopwatch::{Stage, Stopwatch};
use crate::train::{Trained, train};
use headwater_phy::assess::Measurement;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;
use headwater_phy::{BurstJob, CodewordStatus, Complex32};

/// What an attempt reads a burst through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Filters {
    pub own_taps: bool,
    /// Which of the survey's designs.
    pub notch: Option<u64>,
}

/// The best result so far for one job.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub measurement: Measurement,
    pub guess: Guess,
    /// Those through which the preamble was last missed. To look through them again is useless.
    pub missed_with: Option<Filters>,
    /// If the accepted attempt trained.
    pub trained: Option<Box<Trained>>,
    /// No codeword failed or was guessed, or, without a code, the symbols were sound.
    pub decoded: bool,
    /// The code used half its strength or more, so the taps may be stale.
    pub fec_near_limit: bool,
    /// For a spread burst: its rows plainly hold nothing, though other rows do.
    pub empty_rows: bool,
    /// For a spread burst: its last retry found it, or cut its error.
    pub improving: bool,
    /// In the present round: whether the budget allows soft decoding, the codewords that have had it, and whether a
    /// pass became the burst's result.
    pub may_decode_softly: bool,
    pub soft_codewords: u32,
    pub was_accepted: bool,
}

/// Where an accepted attempt leaves its results.
pub struct Delivery<'a> {
    pub data: &'a mut [u8],
    pub statuses: &'a mut [CodewordStatus],
    /// Empty unless the job keeps them.
    pub symbols: &'a mut [Complex32],
}

/// An attempt's setting.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub job: &'a BurstJob,
    pub params: &'a BurstParams,
    pub ring: &'a Ring,
    pub taps: &'a Equalizer,
    pub notch: Option<&'a Notch>,
}

/// A burst that was equalized into the scratch, and is yet to be accepted.
pub struct Candidate {
    run: Run,
    trained: Option<Box<Trained>>,
    /// How many symbols later the data lies than the lock has it.
    shift: i32,
}

impl<'t> Attempt<'t> {
    pub fn filter(&self) -> Filter {
        Filter::new(self.taps)
    }

    fn pass<'a>(&'a self, filter: &'a Filter) -> Pass<'a> {
        let (format, source) =
            (&self.job.spec.format, Source { ring: self.ring, params: self.params, filter, notch: self.notch });
        Pass { source, preamble: &format.preamble, slicer: Slicer::new(&format.constellation) }
    }

    /// Sets the guess that all of the burst's attempts start from. Returns the lags times the carrier errors that it tried.
    pub fn search<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        how: Search,
        progress: &mut Progress,
        scratch: &mut Scratch,
    ) -> usize {
        let Pass { source, preamble, .. } = self.pass(filter);
        let (guess, trials) = search(simd, source, preamble, how, scratch);
        progress.guess = guess;
        progress.measurement.peak_power = guess.peak_power;
        trials
    }

    /// Finds the preamble near the guess.
    pub fn lock<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        first: bool,
        progress: &mut Progress,
        scratch: &mut Scratch,
    ) -> Option<Lock> {
        let Pass { source, preamble, .. } = self.pass(filter);
        let lock = acquire(simd, source, preamble, progress.guess, scratch);
        if lock.is_none() && progress.measurement.found == 0 {
            let power = mean_power(simd, source, scratch);
            let earlier = if first { f32::MAX } else { progress.measurement.mean_power };
            progress.measurement.mean_power = power.min(earlier);
        }
        lock
    }

    pub fn equalize<S: Simd>(&self, simd: S, filter: &Filter, lock: Lock, scratch: &mut Scratch) -> Candidate {
        let symbols = self.params.symbols as usize;
        let run = equalize(simd, self.pass(filter), lock, 0.0, 0..symbols, scratch);
        if lock.mirrored {
            scratch.symbols.im[..symbols].iter_mut().for_each(|part| *part = -*part);
        }
        Candidate { run, trained: None, shift: 0 }
    }

    /// The attempt with those of the `candidates` that make the burst's start cleanest, and its lock.
    pub fn audition<S: Simd>(
        &self,
        simd: S,
        candidates: impl Iterator<Item = &'t Equalizer>,
        guess: Guess,
        scratch: &mut Scratch,
    ) -> Option<(Self, Lock)> {
        let span = 0..(self.params.head_symbols as usize).min(self.job.spec.format.preamble.len() + COMPARE_SYMBOLS);
        let heard = candidates.filter_map(|taps| {
            let attempt = Self { taps, ..*self };
            let filter = attempt.filter();
            let pass = attempt.pass(&filter);
            let lock = acquire(simd, pass.source, pass.preamble, guess, scratch)?;
            let run = equalize(simd, pass, lock, 0.0, span.clone(), scratch);
            Some((run.preamble_error + run.clipped_mse, attempt, lock))
        });
        heard.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, attempt, lock)| (attempt, lock))
    }

    pub fn train_and_equalize<S: Simd>(
        &self,
        simd: S,
        lock: Lock,
        scratch: &mut Scratch,
        stopwatch: &mut Stopwatch,
    ) -> Candidate {
        let trained = train(simd, self.pass(&self.filter()), lock, self.taps, self.job.spec.is_ranging(), scratch);
        stopwatch.lap(Stage::Train);
        let candidate = self.equalize(simd, &Filter::new(&trained.taps), trained.lock, scratch);
        Candidate { trained: Some(Box::new(trained)), ..candidate }
    }

    /// Locks on the data, and lets the last codeword choose among four rotations and five symbol offsets.
    pub fn rescue<S: Simd>(
        &self,
        simd: S,
        filter: &Filter,
        progress: &mut Progress,
        scratch: &mut Scratch,
    ) -> Option<Candidate> {
        let pass = Pass { preamble: &[], ..self.pass(filter) };
        let (lock, noise) = acquire_blind(simd, pass, self.job.spec.format.constellation.mean_energy(), scratch)?;
        let (known, end) = (self.params.preamble_symbols as usize, self.params.symbols as usize + BLIND_SHIFT);
        let run = equalize(simd, pass, lock, noise, known.saturating_sub(BLIND_SHIFT)..end, scratch);
        let mut candidate = Candidate { run, trained: None, shift: 0 };
        // Erasures on twenty readings cost many bursts' work, and are needless if one decodes safely without them.
        let (turns, shift) = match self.vote(simd, &mut candidate, false, scratch) {
            Some((risk, reading)) if risk <= SAFE_RISK => reading,
            _ => {
                if run.noise < HOPELESS_ERROR {
                    progress.soft_codewords += 4 * (known.min(BLIND_SHIFT) + BLIND_SHIFT + 1) as u32;
                }
                self.vote(simd, &mut candidate, true, scratch)?.1
            }
        };
        (0..turns).for_each(|_| quarter_turn(&mut scratch.symbols, end));
        Some(Candidate { shift, ..candidate })
    }

    /// The least risk with which the last codeword decodes, and the quarter turns and the shift that give it.
    fn vote<S: Simd>(
        &self,
        simd: S,
        candidate: &mut Candidate,
        softly: bool,
        scratch: &mut Scratch,
    ) -> Option<(f32, (u32, i32))> {
        let (known, end) = (self.params.preamble_symbols as usize, self.params.symbols as usize + BLIND_SHIFT);
        let mut best = None;
        for turns in 0..4 {
            for shift in -(known.min(BLIND_SHIFT) as i32)..=BLIND_SHIFT as i32 {
                candidate.shift = shift;
                let mut coded = self.demap(simd, candidate, scratch);
                coded.try_erasures &= softly;
                let (last, parity) = (coded.layout.codewords - 1, coded.layout.parity_bytes);
                let Some(mend) = decode_one(simd, coded, last, &mut [0; 255]) else { continue };
                let risk = risk(coded.layout.last_bytes, parity, mend.erasures, mend.errors);
                if risk < best.map_or(VOTING_RISK, |(least, _)| least) {
                    best = Some((risk, (turns, shift)));
                }
            }
            quarter_turn(&mut scratch.symbols, end);
        }
        best
    }

    fn demap<'a, S: Simd>(&'a self, simd: S, candidate: &Candidate, scratch: &'a mut Scratch) -> Coded<'a> {
        let format = &*self.job.spec.format;
        let first = format.preamble.len().saturating_add_signed(candidate.shift as isize);
        let end = first + self.job.spec.data_symbols as usize;
        let symbols = Symbols { format, values: &scratch.symbols, first, end, noise: candidate.run.noise };
        demap(simd, symbols, self.job.spec.coded_bytes as usize, &mut scratch.labels, &mut scratch.coded);
        let layout = self.job.spec.code_layout();
        Coded {
            symbols,
            bytes: &scratch.coded,
            layout,
            try_flips: true,
            try_erasures: candidate.run.noise < HOPELESS_ERROR,
            trust: &[],
        }
    }

    /// Makes the candidate the job's result, and decodes it.
    pub fn accept<S: Simd>(
        &self,
        simd: S,
        candidate: Candidate,
        (progress, delivery): (&mut Progress, Delivery<'_>),
        scratch: &mut Scratch,
        stopwatch: &mut Stopwatch,
    ) {
        let mut coded = self.demap(simd, &candidate, scratch);
        coded.try_erasures &= progress.may_decode_softly;
        let scale = self.job.spec.format.constellation.mean_energy().sqrt().recip();
        for (out, at) in delivery.symbols.iter_mut().zip(coded.symbols.first..) {
            *out = coded.symbols.values.get(at) * scale;
        }
        stopwatch.lap(Stage::Demap);
        let effort = decode(simd, coded, delivery.data, delivery.statuses);
        progress.soft_codewords += effort.soft_codewords;
        progress.was_accepted = true;
        let strength = delivery.statuses.len() * coded.layout.parity_bytes;
        let sure =
            delivery.statuses.iter().all(|status| matches!(status, CodewordStatus::Clean | CodewordStatus::Corrected));
        let run = candidate.run;
        progress.decoded = if strength == 0 { run.clipped_mse < UNCODED_ERROR } else { sure };
        progress.fec_near_limit = strength > 0 && 2 * effort.parity_bytes >= strength;
        progress.trained = candidate.trained;
        progress.measurement = Measurement {
            found: 1,
            mirrored: run.head.mirrored.into(),
            offset: run.head.offset + candidate.shift,
            time: run.head.time,
            omega: run.omega,
            gain: run.mean_gain,
            preamble_error: run.preamble_error,
            data_error: run.data_error,
            clipped_mse: run.clipped_mse,
            unequalized_match: progress.trained.as_ref().map_or(0.0, |trained| trained.unequalized_match),
            ..progress.measurement
        };
        stopwatch.lap(Stage::Decode);
    }
}

impl Candidate {
    pub fn is_better_than(&self, progress: &Progress) -> bool {
        progress.measurement.found == 0 || self.run.clipped_mse < BETTER_SHARE * progress.measurement.clipped_mse
    }
}

/// Multiplies the first `count` symbols by j.
fn quarter_turn(symbols: &mut Planar, count: usize) {
    std::mem::swap(&mut symbols.re, &mut symbols.im);
    symbols.re[..count].iter_mut().for_each(|part| *part = -*part);
}
