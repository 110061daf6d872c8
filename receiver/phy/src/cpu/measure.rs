//! The sums over one block of symbols that steer the tracking loop.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::lanes::{LANES, Native, Parts, Planar};
use super::slicer::Slicer;
use super::tracker::Sums;
use crate::plan::tuning::MAX_BLOCK;

/// Room for a block's decisions, after a vector of zeros.
#[repr(align(64))]
pub struct Decisions {
    re: [f32; MAX_BLOCK + 2 * LANES],
    im: [f32; MAX_BLOCK + 2 * LANES],
}

impl Default for Decisions {
    fn default() -> Self {
        Self { re: [0.0; _], im: [0.0; _] }
    }
}

/// [`Sums`] in the making, in lanes.
struct Partial<S: Simd> {
    error: S::f32s,
    energy: S::f32s,
    gain: S::f32s,
    phase: S::f32s,
    /// The sum of `phase` as it stood after each vector, which weighs each term by the vectors from it to the end.
    phase_moment: S::f32s,
}

impl<S: Simd> Partial<S> {
    #[inline(always)]
    fn add(&mut self, decided: Native<S>, errors: Native<S>) {
        self.error = errors.dot_add(errors, self.error);
        self.energy = decided.dot_add(decided, self.energy);
        self.gain = errors.dot_add(decided, self.gain);
        self.phase = errors.im.mul_add(decided.re, (-errors.re).mul_add(decided.im, self.phase));
        self.phase_moment += self.phase;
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
    decisions: &mut Decisions,
) -> Sums {
    let width = S::f32s::LEN;
    let count = block.len().min(MAX_BLOCK);
    let vectors = count.div_ceil(width);
    let span = block.start..block.start + vectors * width;
    let values = [&symbols.re[span.clone()], &symbols.im[span.clone()]];
    // A loop for each case, so that none has a branch in it.
    let sums = match known {
        Some(preamble) => {
            let (re, im) = (&preamble.re[span.clone()], &preamble.im[span]);
            compare(
                simd,
                values,
                count,
                decisions,
                #[inline(always)]
                |at, _| Parts::from_slices(simd, re, im, at),
            )
        }
        None if slicer.is_square() => compare(
            simd,
            values,
            count,
            decisions,
            #[inline(always)]
            |_, values| slicer.decide_square(values),
        ),
        None => compare(
            simd,
            values,
            count,
            decisions,
            #[inline(always)]
            |_, values| slicer.decide(simd, values),
        ),
    };
    let (timing, timing_energy) = detect_timing(simd, values, count, decisions);
    // Where each lane would be after the last vector, from the block's centre.
    let end_distance = Native::<S>::ramp(simd) + ((vectors * width) as f32 - 0.5 * (count as f32 - 1.0));
    Sums {
        count: count as f32,
        error: sums.error.reduce_sum(),
        energy: sums.energy.reduce_sum(),
        gain: sums.gain.reduce_sum(),
        phase: sums.phase.reduce_sum(),
        slope: sums.phase.mul_sub(end_distance, sums.phase_moment * width as f32).reduce_sum(),
        timing,
        timing_energy,
    }
}

/// `decide` takes a vector's place and its values. Its results are kept in `decisions`.
#[inline(always)]
fn compare<S: Simd>(
    simd: S,
    [re, im]: [&[f32]; 2],
    count: usize,
    decisions: &mut Decisions,
    decide: impl Fn(usize, Native<S>) -> Native<S>,
) -> Partial<S> {
    let width = S::f32s::LEN;
    let zero = S::f32s::splat(simd, 0.0);
    let mut sums = Partial::<S> { error: zero, energy: zero, gain: zero, phase: zero, phase_moment: zero };
    let whole = count / width * width;
    for at in (0..whole).step_by(width) {
        let values = Native::<S>::from_slices(simd, re, im, at);
        let decided = decide(at, values);
        decided.store_slices(&mut decisions.re, &mut decisions.im, LANES + at);
        sums.add(decided, values - decided);
    }
    if whole < count {
        let values = Native::<S>::from_slices(simd, re, im, whole);
        let decided = decide(whole, values);
        decided.store_slices(&mut decisions.re, &mut decisions.im, LANES + whole);
        sums.add(decided.first(simd, count - whole), (values - decided).first(simd, count - whole));
    }
    sums
}

/// Mueller and Müller's detector: Σ e[n] · (d[n + 1] − d[n − 1]), and the energy of those differences. The decisions
/// before the block count as 0, and its last error is left out.
#[inline(always)]
fn detect_timing<S: Simd>(simd: S, [re, im]: [&[f32]; 2], count: usize, decisions: &Decisions) -> (f32, f32) {
    let width = S::f32s::LEN;
    let [mut timing, mut energy] = [S::f32s::splat(simd, 0.0); 2];
    let terms = count.saturating_sub(1);
    for at in (0..terms).step_by(width) {
        let [before, own, after] = [
            Native::<S>::from_slices(simd, &decisions.re, &decisions.im, LANES + at - 1),
            Native::<S>::from_slices(simd, &decisions.re, &decisions.im, LANES + at),
            Native::<S>::from_slices(simd, &decisions.re, &decisions.im, LANES + at + 1),
        ];
        let mut errors = Native::<S>::from_slices(simd, re, im, at) - own;
        let mut difference = after - before;
        if terms - at < width {
            errors = errors.first(simd, terms - at);
            difference = difference.first(simd, terms - at);
        }
        timing += errors.im.mul_add(difference.im, errors.re * difference.re);
        energy += difference.norm_sqr();
    }
    let first_energy = decisions.re[LANES].powi(2) + decisions.im[LANES].powi(2);
    (timing.reduce_sum(), energy.reduce_sum() + first_energy)
}
