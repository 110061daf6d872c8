//! The sums over one block of symbols that steer the tracking loop.
//!
//! The timing error is Mueller and Müller's: Σ e[n] · (d[n + 1] − d[n − 1]). Where the symbols are not known, the values
//! stand in for the neighbouring decisions, which saves shuffling those: the errors' products with each other cancel in
//! pairs. The differences' energy is then too high by 1 / SNR of itself, where the shader's is exact. Symbols before
//! the block count as 0, and its last error is left out.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::lanes::{Native, Planar};
use crate::slicer::Slicer;
use crate::tracker::BlockSums;

/// [`BlockSums`] in the making, in lanes.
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
) -> BlockSums {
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
    BlockSums {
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
    let mut before = Native::<S>::zero(simd).delayed(load(simd, reference, 0));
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

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::{Complex32, Constellation};
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::tests::{grids, on_every_set, random_point, random_symbols};

    const FIRST: usize = 5;

    /// The sums as the shader takes them, from decisions alone.
    fn plain_sums(values: &[Complex32], sent: &[Complex32]) -> [f32; 7] {
        let mut sums = [0.0; 7];
        for (at, (value, decided)) in values.iter().zip(sent).enumerate() {
            let error = value - decided;
            let product = error * decided.conj();
            let difference = decided - at.checked_sub(2).map_or(Complex32::ZERO, |before| sent[before]);
            let last_error = at.checked_sub(1).map_or(Complex32::ZERO, |before| values[before] - sent[before]);
            let distance = at as f32 - 0.5 * (values.len() - 1) as f32;
            let timing = (last_error * difference.conj()).re;
            let terms = [
                error.norm_sqr(),
                decided.norm_sqr(),
                product.re,
                product.im,
                product.im * distance,
                timing,
                difference.norm_sqr(),
            ];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        sums
    }

    #[test]
    fn the_sums_are_the_plain_ones_at_every_length() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            let sent = random_symbols(random, &points, 200);
            let heard = Vec::from_iter(sent.iter().map(|symbol| symbol + random_point(random, 0.05)));
            let [mut known, mut symbols] = [(); 2].map(|()| Planar::zeroed(200));
            known.fill(&sent, false);
            symbols.fill(&heard, false);
            for block in (1..100).map(|count| FIRST..FIRST + count) {
                let wanted = plain_sums(&heard[block.clone()], &sent[block.clone()]);
                for known in [Some(&known), None] {
                    let sums = measure(simd, slicer, known, &symbols, block.clone());
                    let found =
                        [sums.error, sums.energy, sums.gain, sums.phase, sums.slope, sums.timing, sums.timing_energy];
                    let mut tolerances = wanted.map(|sum| 1e-3 + 1e-4 * sum.abs());
                    if known.is_none() {
                        // One product of two errors is left over, and the differences hold two errors each.
                        tolerances[5] += 0.005;
                        tolerances[6] += 0.3 * wanted[6].sqrt() + 0.02 * block.len() as f32;
                    }
                    for index in 0..found.len() {
                        assert!(
                            (found[index] - wanted[index]).abs() < tolerances[index],
                            "{block:?}: {found:?}, not {wanted:?}"
                        );
                    }
                }
            }
        });
    }
}
