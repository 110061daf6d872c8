//! Noise-predictive decision feedback (a noise-predictive DFE), which cancels ingress and leaves no postcursor.
//!
//! ```text
//! v[n] = y[n] + Σ a[k] (y[n − k] − d[n − k]),   k = 1 … PREDICTOR_TAPS
//! d[n] = the preamble's symbol, or else the soft decision on v[n]
//! ```
//!
//! y is the equalizer's output, and a are the derotated taps of the prediction-error filter. Subtracting the decisions
//! d from y leaves only the ingress and the noise, and the ingress is predicted from its own past.
//!
//! Each decision waits for the one before. To use whole vectors all the same, a sparse predictor first makes tentative
//! decisions, eight at a time. With those the sum is a plain convolution. Wherever v does not confirm a tentative
//! decision, it is replaced and the symbols after it are corrected, in order. So the result is the recursion's, and
//! wrong tentative decisions only cost time.
//!
//! In: the band's ring, one block's lock and both filters. Out: the block's v. The twin is `shared/feedback.wgsl`.

use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{PREDICTOR_TAPS, SOFT_FEEDBACK_ERROR};

use crate::filter::{BurstSource, UNROLL, read};
use crate::lanes::{LANES, Native, Planar, SplitComplex};
use crate::lock::Lock;
use crate::slicer::Slicer;
use crate::whiten::{DerotatedWhitener, ReadScratch};
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// The state of the feedback loop, from one block of a burst to the next.
pub struct DecisionFeedback<'a> {
    source: BurstSource<'a>,
    whitener: &'a PredictionErrorFilter,
    slicer: Slicer,
    /// The real and the imaginary parts of the last decisions, oldest first.
    last_decisions: [[f32; PREDICTOR_TAPS]; 2],
}

impl<'a> DecisionFeedback<'a> {
    /// Returns `None` if the source has no whitening filter, and so no ingress to cancel.
    #[inline(always)]
    pub fn new(source: BurstSource<'a>, slicer: Slicer) -> Option<Self> {
        Some(Self { source, whitener: source.whitener?, slicer, last_decisions: [[0.0; _]; _] })
    }
}

/// Writes v to the `block` of `out`. `lock` counts from the block's first symbol. The block is part of the `preamble`
/// if that is given, and is decided otherwise.
///
/// The symbols before the block are read again with this lock, and not kept from the last block. The lock has moved
/// since then, and the predictor would turn that step in a strong carrier into a large error.
#[simd]
pub fn read_with_feedback<S: Simd>(
    simd: S,
    feedback: &mut DecisionFeedback<'_>,
    lock: Lock,
    block: Range<usize>,
    preamble: Option<&Planar>,
    scratch: &mut ReadScratch,
    out: &mut Planar,
) {
    let ReadScratch { unfiltered, received, errors, .. } = scratch;
    let count = block.len();
    let whitener = DerotatedWhitener::new(simd, feedback.whitener, lock.omega);
    let earliest = lock.after(-(PREDICTOR_TAPS as i32));
    read(simd, feedback.source, earliest, PREDICTOR_TAPS + count, unfiltered, received, 0);
    let [last_re, last_im] = &mut feedback.last_decisions;
    for at in (0..PREDICTOR_TAPS).step_by(LANES) {
        errors.store(at, received.load(simd, at) - SplitComplex::from_slices(simd, last_re, last_im, at));
    }

    if let Some(preamble) = preamble {
        for symbol in (0..count).step_by(LANES) {
            let at = PREDICTOR_TAPS + symbol;
            errors.store(at, received.load(simd, at) - preamble.load(simd, block.start + symbol));
        }
        whitener.add_prediction(simd, received, errors, count, out, block.start);
    } else {
        decide_block(simd, feedback.slicer, &whitener, received, errors, block, out);
    }

    // The next block needs the last decisions: d = y − (y − d).
    for at in (0..PREDICTOR_TAPS).step_by(LANES) {
        (received.load(simd, count + at) - errors.load(simd, count + at)).store_slices(last_re, last_im, at);
    }
}

/// Writes v to the `block` of `out`, and y − d to `errors`.
///
/// It goes [`UNROLL`] registers at a time, so it may run past the block's end. The filter is causal, so whatever lies
/// there does not reach the block.
#[inline(always)]
fn decide_block<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    received: &Planar,
    errors: &mut Planar,
    block: Range<usize>,
    out: &mut Planar,
) {
    let width = S::f32s::LEN;
    for first in (0..block.len()).step_by(UNROLL * width) {
        decide_tentatively(simd, slicer, whitener, received, errors, first);
        let mut unconfirmed = 0;
        for (register, prediction) in whitener.predict(simd, errors, first).into_iter().enumerate() {
            let symbol = first + register * width;
            let inputs = received.load_native(simd, PREDICTOR_TAPS + symbol);
            let values = inputs + prediction;
            out.store(block.start + symbol, values);
            let tentative = inputs - errors.load_native(simd, PREDICTOR_TAPS + symbol);
            unconfirmed |= unconfirmed_lanes::<S>(values, tentative);
        }
        if unconfirmed != 0 {
            let symbols = first..block.len().min(first + UNROLL * width);
            correct_decisions(simd, slicer, whitener, received, errors, symbols, out, block.start);
        }
    }
}

/// A bit for each lane whose tentative decision may differ from the soft decision on its value.
///
/// A point within [`SOFT_FEEDBACK_ERROR`] of the value is the nearest one, and is fed back in full.
#[inline(always)]
fn unconfirmed_lanes<S: Simd>(values: Native<S>, tentative: Native<S>) -> u64 {
    (values - tentative).norm_sqr().simd_gt(SOFT_FEEDBACK_ERROR).to_bitmask()
}

/// Decides [`UNROLL`] registers of symbols from `first` on with the sparse predictor, and writes y − d to `errors`.
#[inline(always)]
fn decide_tentatively<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    received: &Planar,
    errors: &mut Planar,
    first: usize,
) {
    // Slices of a constant length leave no bounds checks in the loop.
    let span = first..first + PREDICTOR_TAPS + UNROLL * S::f32s::LEN;
    let received_re = &received.re[span.clone()];
    let received_im = &received.im[span.clone()];
    let errors_re = &mut errors.re[span.clone()];
    let errors_im = &mut errors.im[span];
    for step in 0..UNROLL * S::f32s::LEN / SPARSE_SPACING {
        let at = PREDICTOR_TAPS + step * SPARSE_SPACING;
        let inputs = SplitComplex::<f32x8<S>>::from_slices(simd, received_re, received_im, at);
        let mut values = inputs;
        for tap in (0..SPARSE_TAPS).rev() {
            let earlier_errors = SplitComplex::from_slices(simd, errors_re, errors_im, at - (tap + 1) * SPARSE_SPACING);
            values = earlier_errors.mul_add(SplitComplex::splat(simd, whitener.sparse_taps[tap]), values);
        }
        (inputs - slicer.decide(simd, values)).store_slices(errors_re, errors_im, at);
    }
}

/// Goes through a block's `symbols` in order, and replaces each tentative decision that is not confirmed. A change c in
/// the error of symbol n adds `a[k] c` to `v[n + k]`. The block starts at index `block_start` of `out`.
#[simd]
#[expect(clippy::too_many_arguments, reason = "separate references tell the compiler that the buffers do not alias")]
fn correct_decisions<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    received: &Planar,
    errors: &mut Planar,
    symbols: Range<usize>,
    out: &mut Planar,
    block_start: usize,
) {
    let width = S::f32s::LEN;
    for first in symbols.clone().step_by(width) {
        let inputs = received.load_native(simd, PREDICTOR_TAPS + first);
        let tentative = inputs - errors.load_native(simd, PREDICTOR_TAPS + first);
        let mut values = out.load_native(simd, block_start + first);
        // A bit for each lane that holds one of the symbols, and whose decision is not yet final.
        let mut unchecked = (1u64 << width.min(symbols.end - first)) - 1;
        loop {
            let unconfirmed = unconfirmed_lanes::<S>(values, tentative) & unchecked;
            if unconfirmed == 0 {
                break;
            }
            // The remainder changes nothing, but spares a bounds check on the lane.
            let lane = unconfirmed.trailing_zeros() as usize % width;
            // Clears the bits of this lane and of those before it.
            unchecked &= !1 << lane;
            let change = (tentative - soft_decision(simd, slicer, values)).lane(lane);
            let at = PREDICTOR_TAPS + first + lane;
            errors.set(at, errors.get(at) + change);

            // The change reaches the later lanes of this register, and then the later registers.
            let change = Native::<S>::splat(simd, change);
            values = whitener.taps_from(simd, -(lane as isize)).mul_add(change, values);
            for later in (first + width..symbols.end.min(first + lane + PREDICTOR_TAPS + 1)).step_by(width) {
                let taps = whitener.taps_from(simd, (later - first - lane) as isize);
                out.store(block_start + later, taps.mul_add(change, out.load_native(simd, block_start + later)));
            }
        }
        out.store(block_start + first, values);
    }
}

/// The nearest point, moved towards the value itself as the error e grows:
/// d = nearest + clamp(|e|² − [`SOFT_FEEDBACK_ERROR`], 0, 1) × e.
///
/// During an impulse the loop thus feeds back its own prediction, and neither the impulse nor wrong decisions.
#[inline(always)]
fn soft_decision<S: Simd>(simd: S, slicer: Slicer, values: Native<S>) -> Native<S> {
    let nearest = slicer.decide(simd, values);
    let errors = values - nearest;
    let softness = (errors.norm_sqr() - SOFT_FEEDBACK_ERROR).max(0.0).min(1.0);
    SplitComplex { re: errors.re.mul_add(softness, nearest.re), im: errors.im.mul_add(softness, nearest.im) }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::params::tuning::MAX_BLOCK;
    use headwater_phy::{Complex32, Constellation};
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::filter::{FLAT, Filter};
    use crate::instruction_set::InstructionSet;
    use crate::tests::{grids, on_every_set, random_point, random_symbols, ring_of};
    use crate::whiten::read_whitened;

    /// The burst's first symbol in the ring.
    const FIRST: usize = 40;
    const PREAMBLE_SYMBOLS: usize = 21;

    #[test]
    fn whitening_and_feedback_match_their_equations_over_blocks_of_any_length() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            let sent = random_symbols(random, &points, 700);
            // One symbol in ten has so much noise that its decision is soft, or that it lies beyond the grid.
            let noise_limit = |at: usize| if at % 10 == 3 { 1.6 } else { 0.3 };
            let received = Vec::from_iter((0..sent.len()).map(|at| sent[at] + random_point(random, noise_limit(at))));
            let lock = Lock { omega: 0.01, ..Lock::plain(FIRST as i32, 0.0) };
            let phasor = |symbols: f32| Complex32::cis(lock.omega * symbols);
            let rotated = received.iter().enumerate().map(|(at, value)| value * phasor(at as f32 - FIRST as f32));
            let (ring, params) = ring_of(&Vec::from_iter(rotated));
            // The sparse taps are unrelated to the others, so many tentative decisions are wrong.
            let whitener = PredictionErrorFilter::new(
                std::array::from_fn(|_| random_point(random, 0.04)),
                std::array::from_fn(|_| random_point(random, 0.4)),
            );
            let filter = Filter::new(&FLAT);
            let source = BurstSource { ring: &ring, params: &params, filter: &filter, whitener: Some(&whitener) };
            let derotated_tap = |lag: usize| whitener.taps[lag - 1] * phasor(-(lag as f32));
            let predict = |values: &[Complex32], at: usize| -> Complex32 {
                (1..=PREDICTOR_TAPS).map(|lag| derotated_tap(lag) * values[at - lag]).sum()
            };
            let mut scratch = ReadScratch::default();
            let mut out = Planar::zeroed(700);

            read_whitened(simd, source, lock, 600, &mut scratch, &mut out);
            for at in FIRST..FIRST + 600 {
                assert!((out.get(at - FIRST) - received[at] - predict(&received, at)).norm() < 2e-3, "{at}");
            }

            let mut preamble = Planar::zeroed(PREAMBLE_SYMBOLS);
            preamble.fill(&sent[FIRST..FIRST + PREAMBLE_SYMBOLS], false);
            let mut feedback = DecisionFeedback::new(source, slicer).unwrap();
            let mut done = 0;
            for length in [PREAMBLE_SYMBOLS, 32, 1, 7, 33, MAX_BLOCK, 130] {
                let block_lock = lock.after(done as i32);
                let known = (done == 0).then_some(&preamble);
                read_with_feedback(simd, &mut feedback, block_lock, done..done + length, known, &mut scratch, &mut out);
                done += length;
            }
            let mut errors = received.clone();
            for at in FIRST..FIRST + done {
                let expected = received[at] + predict(&errors, at);
                let value = out.get(at - FIRST);
                assert!((value - expected).norm() < 1e-2, "{at} with {} points", points.len());
                // The reference decides on the kernel's own value, so that rounding cannot tip a decision the other way.
                let nearest = slicer.decide_one(simd, value);
                let softness = ((value - nearest).norm_sqr() - SOFT_FEEDBACK_ERROR).clamp(0.0, 1.0);
                let is_preamble = at < FIRST + PREAMBLE_SYMBOLS;
                errors[at] -= if is_preamble { sent[at] } else { nearest + (value - nearest) * softness };
            }
        });
    }
}
