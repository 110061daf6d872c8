//! Train: least-squares equalizer taps, from the preamble and then from decisions.

use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::*;
use headwater_phy::{Complex32, Taps};

use crate::equalize::{EqualizerInput, equalize};
use crate::filter::{BurstSource, Equalizer, FLAT, Filter, tap_place};
use crate::lanes::{LANES, Lanes, Parts, Planar, ramp};
use crate::lock::Lock;
use crate::normal_equations::{NormalEquations, TapVector};
use crate::scratch::BurstScratch;
use crate::whiten::read_whitened;

/// Inputs before a symbol that its taps reach.
const HISTORY: usize = EQUALIZER_TAPS - 1 - MAIN_TAP;

#[derive(Clone, Copy, Debug)]
pub struct TrainingResult {
    /// Scaled to keep the burst's power, so that the lock's gain still tells its level.
    pub taps: Equalizer,
    /// The best that symbol-spaced taps can do alone, as a modem's pre-equalizer must.
    pub spaced: Taps,
    pub lock: Lock,
    /// The share of the symbols' energy that the taps leave as error.
    pub nmse: f32,
    pub unequalized_match: f32,
}

/// Improves on `taps`. Only a `thorough` training tries other starts.
pub fn train<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    lock: Lock,
    taps: &Equalizer,
    thorough: bool,
    scratch: &mut BurstScratch,
) -> TrainingResult {
    let mut from = |turn: f32| {
        let (lock, spaced) = (Lock { phase: lock.phase + turn, ..lock }, std::array::from_fn(|tap| taps[tap]));
        let start = TrainingResult { taps: *taps, spaced, lock, nmse: f32::MAX, unequalized_match: 0.0 };
        converge(simd, burst, start, turn != 0.0, thorough, scratch)
    };
    let first = from(0.0);
    if !thorough || first.nmse < CONVERGED_NMSE {
        return first;
    }
    let better = |best: TrainingResult, next: TrainingResult| {
        if next.nmse < IMPROVEMENT_RATIO * best.nmse { next } else { best }
    };
    [START_PHASE_OFFSET, -START_PHASE_OFFSET].into_iter().map(from).fold(first, better)
}

/// Fits and decides in turn until the error stops falling. If `turned`, the preamble's phase is not to be trusted.
fn converge<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    start: TrainingResult,
    turned: bool,
    thorough: bool,
    scratch: &mut BurstScratch,
) -> TrainingResult {
    let initial_lock = burst.source.params.training_symbols as usize;
    let mut trained = start;
    let mut last_error = f32::MAX;
    for round in 0..TRAINING_ITERATIONS {
        let filter = Filter::new(&trained.taps);
        let burst = EqualizerInput { source: BurstSource { filter: &filter, ..burst.source }, ..burst };
        let mut count = burst.preamble.len();
        // Notches shift the preamble's peak and spoil half of its symbols. Taps fitted to it alone would take the shift
        // for an echo, so a ranging burst starts from its decisions if they are sound.
        if round > 0 || (thorough && !turned && burst.source.whitener.is_some()) {
            let run = equalize(simd, burst, trained.lock, 0.0, 0..initial_lock, scratch);
            if round > 0 || run.clipped_mse < MAX_UNCODED_MSE {
                // Echoes also make data look like an impulse after an alternating preamble.
                count = if run.clean_until > count + MIN_BLOCK { run.clean_until } else { initial_lock };
                trained.lock = run.initial_lock;
            }
        } else if turned {
            scratch.symbols.grow_to(initial_lock);
            read_whitened(simd, burst.source, trained.lock, initial_lock, &mut scratch.reader, &mut scratch.symbols);
            count = initial_lock;
        }
        let Some(next) = fit(simd, burst, &trained, count, scratch) else { break };
        trained = next;
        if round > 0 {
            let needed = if thorough && trained.nmse > UNRELIABLE_NMSE { 1.0 } else { IMPROVEMENT_RATIO };
            if trained.nmse > needed * last_error || trained.taps == FLAT {
                break;
            }
            last_error = trained.nmse;
        }
    }
    trained
}

/// For each tap, Σ conj(its input) × `signal`, over `count` symbols from `first` in the signal.
///
/// Where the taps between symbols are not fitted, their input is stale. Their sums then reach only each other.
#[inline(always)]
fn correlate_taps<S: Simd>(simd: S, inputs: &[Planar; 2], signal: &Planar, first: usize, count: usize) -> TapVector {
    const { assert!(EQUALIZER_TAPS == LANES + 8 && ALL_TAPS == EQUALIZER_TAPS + 8) };
    // Later taps see earlier inputs, so the lanes hold the taps backwards.
    let mut late_taps = Lanes::zero(simd);
    let [mut early_taps, mut half_taps] = [Parts::<f32x8<S>>::zero(simd); 2];
    let (on_re, on_im) = (&inputs[0].re[..count + EQUALIZER_TAPS], &inputs[0].im[..count + EQUALIZER_TAPS]);
    let halves = input_place(ALL_TAPS - 1)..input_place(EQUALIZER_TAPS) + count;
    let (off_re, off_im) = (&inputs[1].re[halves.clone()], &inputs[1].im[halves]);
    for (at, (&re, &im)) in signal.re[first..][..count].iter().zip(&signal.im[first..][..count]).enumerate() {
        let value = Complex32::new(re, im);
        late_taps = Lanes::from_slices(simd, on_re, on_im, at).conj().mul_add(Parts::splat(simd, value), late_taps);
        let value = Parts::<f32x8<S>>::splat(simd, value);
        early_taps = Parts::<f32x8<S>>::from_slices(simd, on_re, on_im, at + LANES).conj().mul_add(value, early_taps);
        half_taps = Parts::<f32x8<S>>::from_slices(simd, off_re, off_im, at).conj().mul_add(value, half_taps);
    }
    let mut sums = TapVector::ZERO;
    let (re, im) = (late_taps.re.split(), late_taps.im.split());
    let eights = [early_taps, Parts { re: re.1, im: im.1 }, Parts { re: re.0, im: im.0 }, half_taps];
    for (index, eight) in eights.into_iter().enumerate() {
        sums.store(8 * index, Parts { re: eight.re.reverse(), im: eight.im.reverse() });
    }
    sums
}

/// Where in its input a tap finds the first symbol.
fn input_place(tap: usize) -> usize {
    EQUALIZER_TAPS - 1 - tap_place(tap).1
}

/// Writes what the equalizer should put out before any derotation: the first `count` symbols, through the notches.
#[inline(always)]
fn write_target<S: Simd>(simd: S, burst: EqualizerInput<'_>, lock: Lock, count: usize, scratch: &mut BurstScratch) {
    let target = &mut scratch.target;
    target.fill(burst.preamble, lock.mirrored);
    for at in (burst.preamble.len()..count).step_by(LANES) {
        target.store(at, burst.slicer.decide(simd, scratch.symbols.load(simd, at)));
    }
    for at in (0..count).step_by(LANES) {
        let turn = Lanes::phasors(simd, (ramp(simd) + at as f32).mul_add(lock.omega, lock.phase));
        target.store(at, target.load(simd, at) * turn);
    }
    if let Some(whitener) = burst.source.whitener {
        // Backwards, so that what is read has not been smeared yet.
        for at in (PREDICTOR_TAPS..count).step_by(LANES).rev() {
            let mut sum = target.load(simd, at);
            for (&tap, from) in whitener.taps.iter().zip((0..at).rev()) {
                sum = target.load(simd, from).mul_add(Lanes::splat(simd, tap), sum);
            }
            target.store(at, sum);
        }
        for at in (0..count.min(PREDICTOR_TAPS)).rev() {
            let smear: Complex32 =
                whitener.taps.iter().zip((0..at).rev()).map(|(tap, from)| tap * target.get(from)).sum();
            target.set(at, target.get(at) + smear);
        }
    }
}

/// The normal equations for the first `size` taps over `symbols`, and the target's energy.
#[inline(always)]
fn correlate<S: Simd>(simd: S, symbols: Range<usize>, size: usize, scratch: &BurstScratch) -> (NormalEquations, f32) {
    let BurstScratch { halves: inputs, target, .. } = scratch;
    let count = symbols.len();
    // What each tap sees for the first symbol, and for the one after the last.
    let [mut first, mut beyond] = [TapVector::ZERO; 2];
    for tap in 0..size {
        let input = &inputs[tap_place(tap).0];
        first.set(tap, input.get(input_place(tap)));
        beyond.set(tap, input.get(input_place(tap) + count));
    }
    let right = correlate_taps(simd, inputs, target, symbols.start, count);
    let mut system = NormalEquations { matrix: [TapVector::ZERO; ALL_TAPS], right };
    // Only the first tap on each input needs whole sums.
    system.matrix[0] = correlate_taps(simd, inputs, &inputs[0], input_place(0), count).conj();
    let mut half_column = TapVector::ZERO;
    if size > EQUALIZER_TAPS {
        half_column = correlate_taps(simd, inputs, &inputs[1], input_place(EQUALIZER_TAPS), count);
        system.matrix[EQUALIZER_TAPS] = half_column.conj();
    }
    for tap in (1..size).filter(|&tap| tap != EQUALIZER_TAPS) {
        // Within one input, the entry before on the diagonal is the same sum, one symbol later.
        let mut row = system.matrix[tap - 1].delayed(simd);
        row.add_multiple(simd, first.get(tap).conj(), &first);
        row.add_multiple(simd, -beyond.get(tap).conj(), &beyond);
        if tap < EQUALIZER_TAPS {
            row.set(EQUALIZER_TAPS, half_column.get(tap));
        }
        system.matrix[tap] = row;
    }
    (system, target.energy(simd, symbols.start, count))
}

/// One least-squares fit over the first `count` symbols, drawn gently toward the old taps.
#[simd]
fn fit<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    old: &TrainingResult,
    count: usize,
    scratch: &mut BurstScratch,
) -> Option<TrainingResult> {
    write_target(simd, burst, old.lock, count, scratch);
    let (first, count) = (burst.unsettled(), count - burst.unsettled());
    let (ample, halves) = (count >= LONG_TRAINING_SYMBOLS, old.taps[EQUALIZER_TAPS] != Complex32::ZERO);
    let (size, prior) = (
        if ample || halves { ALL_TAPS } else { EQUALIZER_TAPS },
        if ample { LONG_REGULARIZATION } else { SHORT_REGULARIZATION },
    );
    let source = BurstSource { filter: &Filter::new(&FLAT), ..burst.source };
    let along = Lock { phase: 0.0, omega: 0.0, ..old.lock.after(first as i32 - HISTORY as i32) };
    for (input, later) in scratch.halves.iter_mut().zip([0.0, 0.5]).take(tap_place(size - 1).0 + 1) {
        let along = Lock { time: along.time + later, ..along };
        read_whitened(simd, source, along, count + EQUALIZER_TAPS, &mut scratch.reader, input);
    }
    let (mut system, wanted) = correlate(simd, first..first + count, size, scratch);
    let (cross, heard) = (system.right, system.diagonal(MAIN_TAP));
    let prior = prior * heard / count as f32;
    for tap in 0..size {
        let energy = system.diagonal(tap);
        system.matrix[tap].set(tap, (energy + prior).into());
        system.right.set(tap, cross.get(tap) + old.taps[tap] * prior);
    }
    system.eliminate(simd, size);
    let solve = |size: usize| {
        let taps = system.solution(size);
        let explained = |tap: usize| (taps[tap].conj() * (cross.get(tap) + (taps[tap] - old.taps[tap]) * prior)).re;
        let left = wanted - (0..size).map(explained).sum::<f32>();
        (taps, left.max(1e-5 * wanted) / (count as f32 - size as f32).max(0.5 * count as f32))
    };
    let (mut spaced, spaced_noise) = solve(EQUALIZER_TAPS);
    let (all, all_noise) = if size > EQUALIZER_TAPS { solve(size) } else { (spaced, spaced_noise) };

    // Taps that noise explains only add noise, and cost time.
    let least = TAP_SIGNIFICANCE * spaced_noise / system.diagonal(EQUALIZER_TAPS - 1);
    (0..ALL_TAPS).filter(|&tap| tap != MAIN_TAP).for_each(|tap| {
        spaced[tap] = if spaced[tap].norm_sqr() > least { spaced[tap] } else { Complex32::ZERO };
    });
    let (taps, noise) =
        if all_noise < IMPROVEMENT_RATIO * spaced_noise { (all, all_noise) } else { (spaced, spaced_noise) };
    let (main, flat) = (taps[MAIN_TAP], taps.iter().filter(|&&tap| tap != Complex32::ZERO).count() == 1);
    let scale = if flat { main } else { main * ((wanted / heard).sqrt() / main.norm()) };
    let trained = TrainingResult {
        taps: if flat { FLAT } else { taps.map(|tap| tap / scale) },
        spaced: std::array::from_fn(|tap| spaced[tap] / scale),
        lock: Lock { gain: old.lock.gain * scale.norm(), phase: old.lock.phase - scale.arg(), ..old.lock },
        nmse: noise * count as f32 / wanted,
        unequalized_match: cross.get(MAIN_TAP).norm_sqr() / (heard * wanted),
    };
    (trained.nmse.is_finite() && trained.lock.gain.is_normal()).then_some(trained)
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Constellation;
    use headwater_phy::params::BurstParams;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::slicer::Slicer;
    use crate::tests::{grids, on_every_set, random_point, random_symbols, ring_of};
    use crate::whitener::PredictionErrorFilter;

    const FIRST: usize = 80;
    const ECHO: Complex32 = Complex32::new(0.1, -0.15);

    fn scratch_filled_with(junk: f32) -> Box<BurstScratch> {
        let mut scratch = Box::<BurstScratch>::default();
        scratch.symbols.grow_to(MAX_TRAINING_SYMBOLS);
        let BurstScratch { halves: [on, off], target, reference, symbols, reader, .. } = &mut *scratch;
        for planar in [on, off, target, reference, symbols, &mut reader.heard, &mut reader.errors] {
            planar.re.fill(junk);
            planar.im.fill(junk);
        }
        scratch
    }

    #[test]
    fn an_echo_is_cancelled_whatever_the_scratch_held() {
        on_every_set!(|simd, random| {
            let sent = random_symbols(random, &grids()[0], 600);
            let echoed = |at: usize| sent[at] + ECHO * sent[at.saturating_sub(2)];
            let heard = Vec::from_iter((0..600).map(|at| echoed(at) + random_point(random, 0.02)));
            let (ring, params) = ring_of(&heard);
            let slicer = Slicer::new(&Constellation::new(&grids()[0]).unwrap());
            let whitener = PredictionErrorFilter {
                taps: [Complex32::new(0.005, 0.0); _],
                sparse_taps: [Complex32::new(0.5, 0.0); _],
            };
            // The shorter head fits no taps between symbols.
            for (training_symbols, whitener) in
                [(107, None), (107, Some(&whitener)), (301, None), (301, Some(&whitener))]
            {
                let params = BurstParams { training_symbols, block_symbols: 64, omega_variance: 1e-9, ..params };
                let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener };
                let burst = EqualizerInput { source, preamble: &sent[FIRST..FIRST + 45], slicer };
                let lock = Lock::plain(FIRST as i32, 0.0);
                let [clean, stale] =
                    [0.0, f32::NAN].map(|junk| train(simd, burst, lock, &FLAT, false, &mut scratch_filled_with(junk)));
                assert_eq!((clean.taps, clean.lock), (stale.taps, stale.lock));
                let second_tap = clean.spaced[MAIN_TAP + 2] / clean.spaced[MAIN_TAP];
                assert!((second_tap + ECHO).norm() < 0.03, "{second_tap} over {training_symbols} symbols");
            }
        });
    }
}
