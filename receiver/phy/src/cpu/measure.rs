//! The sums over one block of symbols that steer the tracking loop.
//!
//! The timing error is Mueller and Müller's: Σ e[n] · (d[n + 1] − d[n − 1]). Where the symbols are not known, the values
//! stand in for the neighbouring decisions, which saves shuffling those: the errors' products with each other cancel in
//! pairs. Symbols before the block count as 0, and its last error is left out.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::lanes::{Native, Planar};
use super::slicer::Slicer;
use super::tracker::Sums;

/// [`Sums`] in the making, in lanes.
struct Partial<S: Simd> {
    error: S::f32s,
    energy: S::f32s,
    gain: S::f32s,
    phase: S::f32s,
    /// The sum of `phase` as it stood after each vector, which weighs each term by the vectors from it to the end.
    phase_moment: S::f32s,
    timing: S::f32s,
    timing_energy: S::f32s,
}

impl<S: Simd> Partial<S> {
    #[inline(always)]
    fn add(&mut self, decided: Native<S>, errors: Native<S>, difference: Native<S>) {
        self.error = errors.dot_add(errors, self.error);
        self.energy = decided.dot_add(decided, self.energy);
        self.gain = errors.dot_add(decided, self.gain);
        self.phase = errors.im.mul_add(decided.re, (-errors.re).mul_add(decided.im, self.phase));
        self.phase_moment += self.phase;
        self.timing = errors.dot_add(difference, self.timing);
        self.timing_energy = difference.dot_add(difference, self.timing_energy);
    }
}

/// Compares the `block` of `symbols` with those that are `known`, or else with the nearest points.
#[inline(always)]
pub fn measure<S: Simd>(
    simd: S,
    slicer: Slicer,
    known: Option<&Planar>,
    symbols: &Planar,
    block: Range<usize>,
) -> Sums {
    let count = block.len();
    let whole_lanes = count.max(1).next_multiple_of(S::f32s::LEN);
    let span = block.start..block.start + whole_lanes + 1;
    let values = [&symbols.re[span.clone()], &symbols.im[span.clone()]];
    // A loop for each case, so that none has a branch in it.
    let sums = match known {
        Some(known) => add_up(
            simd,
            values,
            [&known.re[span.clone()], &known.im[span]],
            count,
            #[inline(always)]
            |own| own,
        ),
        None if slicer.is_square() => add_up(
            simd,
            values,
            values,
            count,
            #[inline(always)]
            |own| slicer.decide_square(own),
        ),
        None => add_up(
            simd,
            values,
            values,
            count,
            #[inline(always)]
            |own| slicer.decide(simd, own),
        ),
    };
    // Where each lane would be after the last vector, from the block's centre.
    let end_distance = Native::<S>::ramp(simd) + (whole_lanes as f32 - 0.5 * (count as f32 - 1.0));
    Sums {
        count: count as f32,
        error: sums.error.reduce_sum(),
        energy: sums.energy.reduce_sum(),
        gain: sums.gain.reduce_sum(),
        phase: sums.phase.reduce_sum(),
        slope: sums.phase.mul_sub(end_distance, sums.phase_moment * S::f32s::LEN as f32).reduce_sum(),
        timing: sums.timing.reduce_sum(),
        timing_energy: sums.timing_energy.reduce_sum(),
    }
}

/// `decide` makes decisions of the `reference`. Both it and the `values` are a real and an imaginary part.
#[inline(always)]
fn add_up<S: Simd>(
    simd: S,
    values: [&[f32]; 2],
    reference: [&[f32]; 2],
    count: usize,
    decide: impl Fn(Native<S>) -> Native<S>,
) -> Partial<S> {
    let width = S::f32s::LEN;
    let zero = S::f32s::splat(simd, 0.0);
    let mut before = Native::<S>::zero(simd).delayed::<1>(load(simd, reference, 0));
    let mut sums = Partial::<S> {
        error: zero,
        energy: zero,
        gain: zero,
        phase: zero,
        phase_moment: zero,
        timing: zero,
        // The first symbol's difference from the 0 two places before it.
        timing_energy: before.first(simd, 2).norm_sqr(),
    };
    let mut at = 0;
    while at + width < count {
        let decided = decide(load(simd, reference, at));
        sums.add(decided, load(simd, values, at) - decided, load(simd, reference, at + 1) - before);
        at += width;
        before = load(simd, reference, at - 1);
    }
    let left = count - at;
    let decided = decide(load(simd, reference, at));
    let errors = load(simd, values, at) - decided;
    let difference = load(simd, reference, at + 1) - before;
    sums.add(decided.first(simd, left), errors.first(simd, left), difference.first(simd, left.saturating_sub(1)));
    sums
}

#[inline(always)]
fn load<S: Simd>(simd: S, [re, im]: [&[f32]; 2], at: usize) -> Native<S> {
    Native::<S>::from_slices(simd, re, im, at)
}
