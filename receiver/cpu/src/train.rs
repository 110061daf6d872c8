//! Train: the equalizer's taps by regularized least squares, first on the preamble and then decision-directed.
//!
//! One fit minimizes |t − X w|² + λ |w − w_old|². A row of X holds the taps' inputs for one symbol, and the target t is
//! what the equalizer should put out. So it solves
//!
//! ```text
//! (R + λ I) w = p + λ w_old,   R = Xᴴ X,   p = Xᴴ t
//! ```
//!
//! Where ingress is cancelled, both X and t pass through the whitening filter, so the fit minimizes the error that is
//! left after decision feedback. Fitting and deciding alternate until the error stops falling.
//!
//! In: the band's ring, a lock and the taps to start from. Out: a [`TrainingResult`]. The twins are `train.wgsl` and
//! `shared/fit.wgsl`.

use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::*;
use headwater_phy::{Complex32, Taps};

use crate::equalize::{EqualizerInput, equalize};
use crate::filter::{BurstSource, Equalizer, FLAT, Filter, tap_delay, tap_input};
use crate::lanes::{LANES, Lanes, Planar, SplitComplex, ramp};
use crate::lock::Lock;
use crate::normal_equations::{NormalEquations, TapVector};
use crate::scratch::BurstScratch;
use crate::tracker::UNKNOWN_NOISE;
use crate::whiten::read_whitened;

/// The symbols before an output that the equalizer's taps reach.
const HISTORY: usize = EQUALIZER_TAPS - 1 - MAIN_TAP;
/// A fit's residual is at least this fraction of the target's energy. It is a difference of large sums, and rounding
/// could make it negative.
const MIN_RESIDUAL_FRACTION: f32 = 1e-5;
/// A fit's degrees of freedom are its symbols less its taps, but at least this fraction of its symbols.
const MIN_FREEDOM_FRACTION: f32 = 0.5;

#[derive(Clone, Copy, Debug)]
pub struct TrainingResult {
    /// The taps, scaled to keep the burst's power so that the lock's gain still tells its level.
    pub taps: Equalizer,
    /// The best fit with symbol-spaced taps alone, which is all that a modem's pre-equalizer has.
    pub spaced: Taps,
    /// The lock that goes with the taps.
    pub lock: Lock,
    /// The fraction of the symbols' energy that the taps leave as error.
    pub nmse: f32,
    /// The squared, normalized correlation of the unequalized symbols with the target: 1 with no echoes and no noise.
    pub unequalized_match: f32,
}

/// Trains, starting from `taps`. If a ranging burst does not converge, it is also trained from a phase on either side
/// of the lock's.
pub fn train<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    lock: Lock,
    taps: &Equalizer,
    is_ranging: bool,
    scratch: &mut BurstScratch,
) -> TrainingResult {
    let mut train_from = |phase_offset: f32| {
        let start = TrainingResult {
            taps: *taps,
            spaced: std::array::from_fn(|tap| taps[tap]),
            lock: Lock { phase: lock.phase + phase_offset, ..lock },
            nmse: f32::MAX,
            unequalized_match: 0.0,
        };
        converge(simd, burst, start, phase_offset != 0.0, is_ranging, scratch)
    };
    let mut best = train_from(0.0);
    if !is_ranging || best.nmse < CONVERGED_NMSE {
        return best;
    }
    for phase_offset in [START_PHASE_OFFSET, -START_PHASE_OFFSET] {
        let other = train_from(phase_offset);
        if other.nmse < IMPROVEMENT_RATIO * best.nmse {
            best = other;
        }
    }
    best
}

/// Decides the training symbols and fits the taps to them, in turn, until the error stops falling.
fn converge<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    start: TrainingResult,
    has_phase_offset: bool,
    is_ranging: bool,
    scratch: &mut BurstScratch,
) -> TrainingResult {
    let preamble_symbols = burst.preamble.len();
    let mut training_symbols = burst.source.params.training_symbols as usize;
    if burst.source.whitener.is_some() {
        training_symbols =
            training_symbols.min(MAX_WHITENED_TRAINING_SYMBOLS.max(preamble_symbols + MIN_TRAINING_DATA_SYMBOLS));
    }
    // The whitening filter shifts the preamble's correlation peak, and spoils half of its symbols. Taps that were fitted
    // to the preamble alone would take the shift for an echo, so a training tries to start from its decisions.
    let starts_from_decisions = !has_phase_offset && burst.source.whitener.is_some();
    let max_starting_mse = if is_ranging { MAX_UNCODED_MSE } else { MAX_RETRAINING_MSE };
    let mut trained = start;
    let mut last_nmse = f32::MAX;
    for iteration in 0..TRAINING_ITERATIONS {
        let filter = Filter::new(&trained.taps);
        let burst = EqualizerInput { source: BurstSource { filter: &filter, ..burst.source }, ..burst };
        let mut fitted_symbols = preamble_symbols;
        if iteration > 0 || starts_from_decisions {
            let run = equalize(simd, burst, trained.lock, UNKNOWN_NOISE, 0..training_symbols, scratch);
            let are_decisions_usable = iteration > 0 || run.clipped_mse < max_starting_mse;
            if are_decisions_usable {
                // The fit stops at an impulse. One in the data's first blocks is ignored: after an alternating
                // preamble, unequalized echoes look like one.
                let is_impulse_credible = run.clean_until > preamble_symbols + MIN_BLOCK;
                fitted_symbols = if is_impulse_credible { run.clean_until } else { training_symbols };
                trained.lock = run.initial_lock;
            }
        } else if has_phase_offset {
            // The tracking loop would pull the phase back to the preamble's, so the symbols are read without it.
            let symbols = &mut scratch.symbols;
            symbols.grow_to(training_symbols);
            read_whitened(simd, burst.source, trained.lock, training_symbols, &mut scratch.reader, symbols);
            fitted_symbols = training_symbols;
        }
        let Some(next) = fit(simd, burst, &trained, fitted_symbols, scratch) else { break };
        trained = next;

        // The first iteration's error, which may be over the preamble alone, is not comparable with the second's.
        if iteration > 0 {
            let needed_ratio = if is_ranging && trained.nmse > UNRELIABLE_NMSE { 1.0 } else { IMPROVEMENT_RATIO };
            let has_stalled = trained.nmse > needed_ratio * last_nmse;
            if has_stalled || trained.taps == FLAT {
                break;
            }
            last_nmse = trained.nmse;
        }
    }
    trained
}

/// One least-squares fit over the burst's first `symbols`. Those after the preamble are decided from `scratch.symbols`.
///
/// Returns `None` if the result is not finite, as with a silent input.
#[simd]
fn fit<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    old: &TrainingResult,
    symbols: usize,
    scratch: &mut BurstScratch,
) -> Option<TrainingResult> {
    write_target(simd, burst, old.lock, symbols, scratch);
    let first = burst.skipped_preamble_symbols();
    let count = symbols - first;
    let is_long = count >= LONG_TRAINING_SYMBOLS;
    let has_half_taps = old.taps[EQUALIZER_TAPS] != Complex32::ZERO;
    // So many free taps would fit the noise of a burst that is short as a whole, and its MER would be false.
    let is_dense = burst.slicer.edge > 1.0 && burst.source.params.symbols as usize >= LONG_TRAINING_SYMBOLS;
    let tap_count = if is_long || has_half_taps || is_dense { ALL_TAPS } else { EQUALIZER_TAPS };
    read_inputs(simd, burst.source, old.lock, first..first + count, tap_count, scratch);

    let mut equations = fill_equations(simd, first..first + count, tap_count, scratch);
    let target_energy = scratch.target.energy(simd, first, count);
    let input_energy = equations.diagonal(MAIN_TAP);
    let short_regularization = if is_dense { DENSE_REGULARIZATION } else { SHORT_REGULARIZATION };
    let regularization_symbols = if is_long { LONG_REGULARIZATION } else { short_regularization };
    let problem = FitProblem {
        count,
        target_energy,
        cross_correlation: equations.right_side,
        lambda: regularization_symbols * input_energy / count as f32,
        old_taps: &old.taps,
    };
    problem.regularize(&mut equations, tap_count);
    equations.eliminate(simd, tap_count);
    let mut spaced = problem.solve(&equations, EQUALIZER_TAPS);
    let full = if tap_count > EQUALIZER_TAPS { problem.solve(&equations, tap_count) } else { spaced };

    spaced.drop_insignificant_taps(&equations);
    let uses_half_taps = full.mse < IMPROVEMENT_RATIO * spaced.mse;
    let best = if uses_half_taps { full } else { spaced };

    // The taps are normalized to a real main tap and a power gain of 1. The lock takes over the factor.
    let main_tap = best.taps[MAIN_TAP];
    let is_flat = best.taps.iter().filter(|&&tap| tap != Complex32::ZERO).count() == 1;
    let scale = if is_flat { main_tap } else { main_tap * ((target_energy / input_energy).sqrt() / main_tap.norm()) };
    let trained = TrainingResult {
        taps: if is_flat { FLAT } else { best.taps.map(|tap| tap / scale) },
        spaced: std::array::from_fn(|tap| spaced.taps[tap] / scale),
        lock: Lock { gain: old.lock.gain * scale.norm(), phase: old.lock.phase - scale.arg(), ..old.lock },
        nmse: best.mse * count as f32 / target_energy,
        unequalized_match: problem.cross_correlation.get(MAIN_TAP).norm_sqr() / (input_energy * target_energy),
    };
    (trained.nmse.is_finite() && trained.lock.gain.is_normal()).then_some(trained)
}

/// The terms of a fit besides R, which the elimination overwrites.
struct FitProblem<'a> {
    /// The number of symbols.
    count: usize,
    /// |t|².
    target_energy: f32,
    /// The vector p.
    cross_correlation: TapVector,
    lambda: f32,
    old_taps: &'a Equalizer,
}

#[derive(Clone, Copy)]
struct FitSolution {
    taps: Equalizer,
    /// The residual for each degree of freedom that the taps leave.
    mse: f32,
}

impl FitProblem<'_> {
    /// Turns R w = p into (R + λ I) w = p + λ w_old.
    #[inline(always)]
    fn regularize(&self, equations: &mut NormalEquations, tap_count: usize) {
        for tap in 0..tap_count {
            let energy = equations.diagonal(tap);
            equations.matrix[tap].set(tap, (energy + self.lambda).into());
            equations.right_side.set(tap, self.cross_correlation.get(tap) + self.old_taps[tap] * self.lambda);
        }
    }

    /// Solves the eliminated `equations` for the first `tap_count` taps.
    #[inline(always)]
    fn solve(&self, equations: &NormalEquations, tap_count: usize) -> FitSolution {
        let taps = equations.back_substitute(tap_count);
        // At the solution, |t − X w|² = |t|² − Re wᴴ (p + λ (w − w_old)).
        let explained_by = |tap: usize| {
            let correlation = self.cross_correlation.get(tap) + (taps[tap] - self.old_taps[tap]) * self.lambda;
            (taps[tap].conj() * correlation).re
        };
        let residual = self.target_energy - (0..tap_count).map(explained_by).sum::<f32>();
        let count = self.count as f32;
        let degrees_of_freedom = (count - tap_count as f32).max(MIN_FREEDOM_FRACTION * count);
        FitSolution { taps, mse: residual.max(MIN_RESIDUAL_FRACTION * self.target_energy) / degrees_of_freedom }
    }
}

impl FitSolution {
    /// Zeroes each tap, other than the main one, that noise could explain. It would only add noise, and cost time.
    #[inline(always)]
    fn drop_insignificant_taps(&mut self, equations: &NormalEquations) {
        // The last symbol-spaced tap has a variance of MSE / its pivot, and the others are taken to have the same.
        let threshold = TAP_SIGNIFICANCE * self.mse / equations.diagonal(EQUALIZER_TAPS - 1);
        for (index, tap) in self.taps.iter_mut().enumerate() {
            let is_kept = index == MAIN_TAP || tap.norm_sqr() > threshold;
            *tap = if is_kept { *tap } else { Complex32::ZERO };
        }
    }
}

/// Writes t to `scratch.target`, for the burst's first `count` symbols: the preamble and then the decisions, rotated by
/// the carrier and whitened as the inputs are.
#[inline(always)]
fn write_target<S: Simd>(simd: S, burst: EqualizerInput<'_>, lock: Lock, count: usize, scratch: &mut BurstScratch) {
    let target = &mut scratch.target;
    target.fill(burst.preamble, lock.mirrored);
    for at in (burst.preamble.len()..count).step_by(LANES) {
        target.store(at, burst.slicer.decide(simd, scratch.symbols.load(simd, at)));
    }
    for at in (0..count).step_by(LANES) {
        let carrier = Lanes::phasors(simd, (ramp(simd) + at as f32).mul_add(lock.omega, lock.phase));
        target.store(at, target.load(simd, at) * carrier);
    }
    if let Some(whitener) = burst.source.whitener {
        // The filter runs in place, so it goes backwards: what it reads has not been filtered yet.
        for at in (PREDICTOR_TAPS..count).step_by(LANES).rev() {
            let mut sum = target.load(simd, at);
            for (&tap, earlier) in whitener.taps.iter().zip((0..at).rev()) {
                sum = target.load(simd, earlier).mul_add(Lanes::splat(simd, tap), sum);
            }
            target.store(at, sum);
        }
        // The first symbols have less history than the filter has taps.
        for at in (0..count.min(PREDICTOR_TAPS)).rev() {
            let postcursor: Complex32 =
                whitener.taps.iter().zip((0..at).rev()).map(|(tap, earlier)| tap * target.get(earlier)).sum();
            target.set(at, target.get(at) + postcursor);
        }
    }
}

/// Writes to `scratch.halves` the inputs that the first `tap_count` taps read for `symbols`. They are scaled and
/// whitened, but not derotated.
#[inline(always)]
fn read_inputs<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lock: Lock,
    symbols: Range<usize>,
    tap_count: usize,
    scratch: &mut BurstScratch,
) {
    let unequalized = BurstSource { filter: &Filter::new(&FLAT), ..source };
    let earliest = Lock { phase: 0.0, omega: 0.0, ..lock.after(symbols.start as i32 - HISTORY as i32) };
    let inputs_in_use = tap_input(tap_count - 1) + 1;
    for (input, time_offset) in scratch.halves.iter_mut().zip([0.0, 0.5]).take(inputs_in_use) {
        let input_lock = Lock { time: earliest.time + time_offset, ..earliest };
        read_whitened(simd, unequalized, input_lock, symbols.len() + EQUALIZER_TAPS, &mut scratch.reader, input);
    }
}

/// The index in its input that a tap reads for the fit's first symbol.
fn input_index(tap: usize) -> usize {
    EQUALIZER_TAPS - 1 - tap_delay(tap)
}

/// R and p for the first `tap_count` taps, over `symbols`.
///
/// Neighbouring taps on one input read the same values one symbol apart. So only each input's first tap needs whole
/// sums, and the other rows follow from the covariance method's recursion. With `x[i]` and `x′[i]` as what tap i reads for
/// the first symbol and for the one after the last:
///
/// ```text
/// R[i][k] = R[i − 1][k − 1] + x*[i] x[k] − x′*[i] x′[k]
/// ```
#[inline(always)]
fn fill_equations<S: Simd>(
    simd: S,
    symbols: Range<usize>,
    tap_count: usize,
    scratch: &BurstScratch,
) -> NormalEquations {
    let BurstScratch { halves: inputs, target, .. } = scratch;
    let count = symbols.len();
    let mut at_start = TapVector::ZERO;
    let mut past_end = TapVector::ZERO;
    for tap in 0..tap_count {
        let input = &inputs[tap_input(tap)];
        at_start.set(tap, input.get(input_index(tap)));
        past_end.set(tap, input.get(input_index(tap) + count));
    }

    let right_side = correlate_taps(simd, inputs, target, symbols.start, count);
    let mut equations = NormalEquations { matrix: [TapVector::ZERO; ALL_TAPS], right_side };
    equations.matrix[0] = correlate_taps(simd, inputs, &inputs[0], input_index(0), count).conj();
    // The column of the first half-symbol tap, whose index is EQUALIZER_TAPS.
    let mut first_half_column = TapVector::ZERO;
    if tap_count > EQUALIZER_TAPS {
        first_half_column = correlate_taps(simd, inputs, &inputs[1], input_index(EQUALIZER_TAPS), count);
        equations.matrix[EQUALIZER_TAPS] = first_half_column.conj();
    }

    for tap in (1..tap_count).filter(|&tap| tap != EQUALIZER_TAPS) {
        let mut row = equations.matrix[tap - 1].delayed(simd);
        row.add_multiple(simd, at_start.get(tap).conj(), &at_start);
        row.add_multiple(simd, -past_end.get(tap).conj(), &past_end);
        // The recursion does not hold from one input to the other.
        if tap < EQUALIZER_TAPS {
            row.set(EQUALIZER_TAPS, first_half_column.get(tap));
        }
        equations.matrix[tap] = row;
    }
    equations
}

/// Xᴴ s, where s is the `count` values of `signal` from `first` on.
///
/// If the half-symbol taps are not fitted, their input is stale. Their sums then reach no other tap's solution.
#[inline(always)]
fn correlate_taps<S: Simd>(simd: S, inputs: &[Planar; 2], signal: &Planar, first: usize, count: usize) -> TapVector {
    const { assert!(EQUALIZER_TAPS == LANES + 8 && ALL_TAPS == EQUALIZER_TAPS + 8) };
    // Later taps read earlier inputs, so the lanes hold the taps backwards: 23 to 8, 7 to 0, and 31 to 24.
    let mut late_sums = Lanes::zero(simd);
    let mut early_sums = SplitComplex::<f32x8<S>>::zero(simd);
    let mut half_sums = SplitComplex::<f32x8<S>>::zero(simd);
    let spaced_re = &inputs[0].re[..count + EQUALIZER_TAPS];
    let spaced_im = &inputs[0].im[..count + EQUALIZER_TAPS];
    let half_span = input_index(ALL_TAPS - 1)..input_index(EQUALIZER_TAPS) + count;
    let half_re = &inputs[1].re[half_span.clone()];
    let half_im = &inputs[1].im[half_span];
    for (at, (&re, &im)) in signal.re[first..][..count].iter().zip(&signal.im[first..][..count]).enumerate() {
        let value = Complex32::new(re, im);
        let late_inputs = Lanes::from_slices(simd, spaced_re, spaced_im, at);
        late_sums = late_inputs.conj().mul_add(SplitComplex::splat(simd, value), late_sums);
        let value = SplitComplex::<f32x8<S>>::splat(simd, value);
        let early_inputs = SplitComplex::<f32x8<S>>::from_slices(simd, spaced_re, spaced_im, at + LANES);
        early_sums = early_inputs.conj().mul_add(value, early_sums);
        let half_inputs = SplitComplex::<f32x8<S>>::from_slices(simd, half_re, half_im, at);
        half_sums = half_inputs.conj().mul_add(value, half_sums);
    }

    let (last_re, middle_re) = late_sums.re.split();
    let (last_im, middle_im) = late_sums.im.split();
    let eights = [
        early_sums,
        SplitComplex { re: middle_re, im: middle_im },
        SplitComplex { re: last_re, im: last_im },
        half_sums,
    ];
    let mut sums = TapVector::ZERO;
    for (index, eight) in eights.into_iter().enumerate() {
        sums.store(8 * index, SplitComplex { re: eight.re.reverse(), im: eight.im.reverse() });
    }
    sums
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Constellation;
    use headwater_phy::params::BurstParams;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::slicer::Slicer;
    use crate::tests::{grids, on_every_set, random_point, random_symbols, ring_of};
    use crate::whitener::PredictionErrorFilter;

    /// The burst's first symbol in the ring.
    const FIRST: usize = 80;
    const PREAMBLE_SYMBOLS: usize = 45;
    const ECHO: Complex32 = Complex32::new(0.1, -0.15);
    const ECHO_DELAY_SYMBOLS: usize = 2;

    fn scratch_filled_with(junk: f32) -> Box<BurstScratch> {
        let mut scratch = Box::<BurstScratch>::default();
        scratch.symbols.grow_to(MAX_TRAINING_SYMBOLS);
        let BurstScratch { halves: [spaced, halfway], target, reference, symbols, reader, .. } = &mut *scratch;
        for planar in [spaced, halfway, target, reference, symbols, &mut reader.received, &mut reader.errors] {
            planar.re.fill(junk);
            planar.im.fill(junk);
        }
        scratch
    }

    #[test]
    fn an_echo_is_cancelled_whatever_the_scratch_held() {
        on_every_set!(|simd, random| {
            let qpsk = &grids()[0];
            let sent = random_symbols(random, qpsk, 600);
            let echoed = |at: usize| sent[at] + ECHO * sent[at.saturating_sub(ECHO_DELAY_SYMBOLS)];
            let received = Vec::from_iter((0..600).map(|at| echoed(at) + random_point(random, 0.02)));
            let (ring, params) = ring_of(&received);
            let slicer = Slicer::new(&Constellation::new(qpsk).unwrap());
            let whitener = PredictionErrorFilter::new([Complex32::new(0.005, 0.0); _], [Complex32::new(0.5, 0.0); _]);
            // The shorter training fits no half-symbol taps.
            for training_symbols in [107, 301] {
                for whitener in [None, Some(&whitener)] {
                    let params = BurstParams { training_symbols, block_symbols: 64, omega_variance: 1e-9, ..params };
                    let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener };
                    let burst = EqualizerInput { source, preamble: &sent[FIRST..FIRST + PREAMBLE_SYMBOLS], slicer };
                    let lock = Lock::plain(FIRST as i32, 0.0);
                    let clean = train(simd, burst, lock, &FLAT, false, &mut scratch_filled_with(0.0));
                    let stale = train(simd, burst, lock, &FLAT, false, &mut scratch_filled_with(f32::NAN));
                    assert_eq!(clean.taps, stale.taps);
                    assert_eq!(clean.lock, stale.lock);
                    let echo_tap = clean.spaced[MAIN_TAP + ECHO_DELAY_SYMBOLS] / clean.spaced[MAIN_TAP];
                    assert!((echo_tap + ECHO).norm() < 0.03, "{echo_tap} over {training_symbols} symbols");
                }
            }
        });
    }
}
