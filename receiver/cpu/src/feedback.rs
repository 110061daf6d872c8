//! Cancel ingress by noise-predictive decision feedback.
//!
//! With the equalizer's output y, the decisions d and the notch's taps a, a symbol is decided from
//! v[n] = y[n] + Σ a[k] (y − d)[n − k]. Unlike the notch alone, that leaves no postcursor.
//!
//! Each symbol thus waits for the one before. To use whole vectors all the same, a sparse predictor first guesses the
//! decisions, eight at a time. The sum is then a plain convolution. Wherever v does not bear a guess out, the
//! symbols after it are corrected, in order. So the result is the recursion's, and bad guesses only cost time.

use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{PREDICTOR_TAPS, SOFT_FEEDBACK_ERROR};

use crate::filter::{BurstSource, read};
use crate::lanes::{LANES, Native, Parts, Planar};
use crate::lock::Lock;
use crate::slicer::Slicer;
use crate::whiten::{DerotatedWhitener, ReadScratch};
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// Decision feedback over one burst.
pub struct Feedback<'a> {
    source: BurstSource<'a>,
    whitener: &'a PredictionErrorFilter,
    slicer: Slicer,
    /// The real and imaginary parts of the last decisions, oldest first.
    decisions: [[f32; PREDICTOR_TAPS]; 2],
}

impl<'a> Feedback<'a> {
    /// `None` if the source has no notch.
    #[inline(always)]
    pub fn new(source: BurstSource<'a>, slicer: Slicer) -> Option<Self> {
        Some(Self { source, whitener: source.whitener?, slicer, decisions: [[0.0; _]; _] })
    }
}

/// Writes the `block` of `out`, whose first symbol `lock` passes through. Its symbols are decided unless `known`.
///
/// The symbols before it are read again along this lock: a strong carrier would turn the lock's last step into an error.
#[simd]
pub fn read_with_feedback<S: Simd>(
    simd: S,
    feedback: &mut Feedback<'_>,
    (lock, block): (Lock, Range<usize>),
    known: Option<&Planar>,
    reader: &mut ReadScratch,
    out: &mut Planar,
) {
    let ReadScratch { unfiltered, heard, errors } = reader;
    let count = block.len();
    let whitener = DerotatedWhitener::new(simd, feedback.whitener, lock.omega);
    read(simd, feedback.source, lock.after(-(PREDICTOR_TAPS as i32)), PREDICTOR_TAPS + count, unfiltered, heard, 0);
    let [decided_re, decided_im] = &mut feedback.decisions;
    for at in (0..PREDICTOR_TAPS).step_by(LANES) {
        errors.store(at, heard.load(simd, at) - Parts::from_slices(simd, decided_re, decided_im, at));
    }
    if let Some(preamble) = known {
        for at in (0..count).step_by(LANES) {
            let place = PREDICTOR_TAPS + at;
            errors.store(place, heard.load(simd, place) - preamble.load(simd, block.start + at));
        }
        whitener.add_prediction(simd, [heard, errors], count, out, block.start);
    } else {
        decide_block(simd, feedback.slicer, &whitener, heard, errors, block, out);
    }
    for at in (0..PREDICTOR_TAPS).step_by(LANES) {
        (heard.load(simd, count + at) - errors.load(simd, count + at)).store_slices(decided_re, decided_im, at);
    }
}

/// Writes v to the `block` of `out`, and y − d to `errors`. It goes four registers at a time, so it may run past the
/// block's end. Whatever it finds there reaches only later symbols.
#[inline(always)]
fn decide_block<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    heard: &Planar,
    errors: &mut Planar,
    block: Range<usize>,
    out: &mut Planar,
) {
    let width = S::f32s::LEN;
    for first in (0..block.len()).step_by(4 * width) {
        guess(simd, slicer, whitener, heard, errors, first);
        let mut refuted = 0;
        for (vector, sum) in whitener.predict(simd, errors, first).into_iter().enumerate() {
            let at = first + vector * width;
            let inputs = heard.load_native(simd, PREDICTOR_TAPS + at);
            let values = inputs + sum;
            out.store(block.start + at, values);
            refuted |= refuted_lanes::<S>(values, inputs - errors.load_native(simd, PREDICTOR_TAPS + at));
        }
        if refuted != 0 {
            let symbols = first..block.len().min(first + 4 * width);
            correct_guesses(simd, slicer, whitener, heard, errors, symbols, (out, block.start));
        }
    }
}

/// A bit for each guess that is wrong or doubtful. One that is beyond doubt is also the nearest point.
#[inline(always)]
fn refuted_lanes<S: Simd>(values: Native<S>, guesses: Native<S>) -> u64 {
    (values - guesses).norm_sqr().simd_gt(SOFT_FEEDBACK_ERROR).to_bitmask()
}

/// Writes y − d for four registers of symbols from `first` on, with the sparse predictor's decisions.
#[inline(always)]
fn guess<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    heard: &Planar,
    errors: &mut Planar,
    first: usize,
) {
    let reach = first..first + PREDICTOR_TAPS + 4 * S::f32s::LEN;
    let (heard_re, heard_im) = (&heard.re[reach.clone()], &heard.im[reach.clone()]);
    let (errors_re, errors_im) = (&mut errors.re[reach.clone()], &mut errors.im[reach]);
    for step in 0..4 * S::f32s::LEN / SPARSE_SPACING {
        let at = PREDICTOR_TAPS + step * SPARSE_SPACING;
        let values = Parts::<f32x8<S>>::from_slices(simd, heard_re, heard_im, at);
        let mut cleaned = values;
        for tap in (0..SPARSE_TAPS).rev() {
            let earlier = Parts::from_slices(simd, errors_re, errors_im, at - (tap + 1) * SPARSE_SPACING);
            cleaned = earlier.mul_add(Parts::splat(simd, whitener.sparse_taps[tap]), cleaned);
        }
        (values - slicer.decide(simd, cleaned)).store_slices(errors_re, errors_im, at);
    }
}

/// Goes through the `symbols`, and replaces each guess that is wrong or doubtful. Symbol 0 is at `start` in `out`.
#[simd]
fn correct_guesses<S: Simd>(
    simd: S,
    slicer: Slicer,
    whitener: &DerotatedWhitener,
    heard: &Planar,
    errors: &mut Planar,
    symbols: Range<usize>,
    (out, start): (&mut Planar, usize),
) {
    let width = S::f32s::LEN;
    for first in symbols.clone().step_by(width) {
        let inputs = heard.load_native(simd, PREDICTOR_TAPS + first);
        let guesses = inputs - errors.load_native(simd, PREDICTOR_TAPS + first);
        let mut values = out.load_native(simd, start + first);
        let mut unchecked = (1u64 << width.min(symbols.end - first)) - 1;
        loop {
            let refuted = refuted_lanes::<S>(values, guesses) & unchecked;
            if refuted == 0 {
                break;
            }
            let lane = refuted.trailing_zeros() as usize % width;
            unchecked &= !1 << lane;
            let change = (guesses - soft_decisions(simd, slicer, values)).lane(lane);
            let place = PREDICTOR_TAPS + first + lane;
            errors.set(place, errors.get(place) + change);
            let change = Native::<S>::splat(simd, change);
            values = whitener.taps_from(simd, -(lane as isize)).mul_add(change, values);
            for later in (first + width..symbols.end.min(first + lane + PREDICTOR_TAPS + 1)).step_by(width) {
                let taps = whitener.taps_from(simd, (later - first - lane) as isize);
                out.store(start + later, taps.mul_add(change, out.load_native(simd, start + later)));
            }
        }
        out.store(start + first, values);
    }
}

/// A doubtful decision gives way to the value itself, so that the loop coasts through an impulse.
#[inline(always)]
fn soft_decisions<S: Simd>(simd: S, slicer: Slicer, values: Native<S>) -> Native<S> {
    let nearest = slicer.decide(simd, values);
    let errors = values - nearest;
    let doubt = (errors.norm_sqr() - SOFT_FEEDBACK_ERROR).max(0.0).min(1.0);
    Parts { re: errors.re.mul_add(doubt, nearest.re), im: errors.im.mul_add(doubt, nearest.im) }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::params::tuning::MAX_BLOCK;
    use headwater_phy::{Complex32, Constellation};
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::filter::{FLAT, Filter};
    use crate::tests::{grids, on_every_set, random_point, random_symbols, ring_of};
    use crate::whiten::read_whitened;

    const FIRST: usize = 40;
    const KNOWN: usize = 21;

    #[test]
    fn both_forms_are_the_plain_recursion_over_blocks_of_any_length() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            let sent = random_symbols(random, &points, 700);
            // One in ten is doubtful, or beyond the grid.
            let heard = Vec::from_iter(
                sent.iter()
                    .enumerate()
                    .map(|(at, symbol)| symbol + random_point(random, if at % 10 == 3 { 1.6 } else { 0.3 })),
            );
            let lock = Lock { omega: 0.01, ..Lock::plain(FIRST as i32, 0.0) };
            let turn = |symbols: f32| Complex32::cis(lock.omega * symbols);
            let arriving = heard.iter().enumerate().map(|(at, value)| value * turn(at as f32 - FIRST as f32));
            let (ring, params) = ring_of(&Vec::from_iter(arriving));
            // The sparse taps are unrelated, so many guesses are wrong.
            let whitener = PredictionErrorFilter {
                taps: std::array::from_fn(|_| random_point(random, 0.04)),
                sparse_taps: std::array::from_fn(|_| random_point(random, 0.4)),
            };
            let source =
                BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener: Some(&whitener) };
            let predict = |values: &[Complex32], at: usize| -> Complex32 {
                (1..=PREDICTOR_TAPS).map(|lag| whitener.taps[lag - 1] * turn(-(lag as f32)) * values[at - lag]).sum()
            };
            let (mut reader, mut out) = (ReadScratch::default(), Planar::zeroed(700));

            read_whitened(simd, source, lock, 600, &mut reader, &mut out);
            for at in FIRST..FIRST + 600 {
                assert!((out.get(at - FIRST) - heard[at] - predict(&heard, at)).norm() < 2e-3, "{at}");
            }

            let mut preamble = Planar::zeroed(KNOWN);
            preamble.fill(&sent[FIRST..FIRST + KNOWN], false);
            let mut feedback = Feedback::new(source, slicer).unwrap();
            let mut start = 0;
            for length in [KNOWN, 32, 1, 7, 33, MAX_BLOCK, 130] {
                let block = (lock.after(start as i32), start..start + length);
                read_with_feedback(
                    simd,
                    &mut feedback,
                    block,
                    (start == 0).then_some(&preamble),
                    &mut reader,
                    &mut out,
                );
                start += length;
            }
            let mut errors = heard.clone();
            for at in FIRST..FIRST + start {
                let value = heard[at] + predict(&errors, at);
                assert!((out.get(at - FIRST) - value).norm() < 1e-2, "{at} with {} points", points.len());
                // The value that it gave, so that rounding cannot tip a decision the other way.
                let value = out.get(at - FIRST);
                let nearest = slicer.decide_one(simd, value);
                let doubt = ((value - nearest).norm_sqr() - SOFT_FEEDBACK_ERROR).clamp(0.0, 1.0);
                errors[at] -= if at < FIRST + KNOWN { sent[at] } else { nearest + (value - nearest) * doubt };
            }
        });
    }
}
