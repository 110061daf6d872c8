//! The tracking loop's error detectors: decision-directed ones for gain, phase and frequency, and the Mueller-Müller
//! detector for timing.
//!
//! With the decisions or known symbols d, the errors e = y − d, and sums over one block:
//!
//! ```text
//! gain      = Σ Re(e[n] d*[n])
//! phase     = Σ Im(e[n] d*[n])
//! frequency = Σ Im(e[n] d*[n]) (n − centre)
//! timing    = Σ Re(e[n] Δ*[n]),   Δ[n] = d[n + 1] − d[n − 1]
//! ```
//!
//! But for the block's ends, `timing` is the textbook's `Σ Re(y[n − 1] d*[n] − y[n] d*[n − 1])` with its terms regrouped.
//! Symbols before the block count as 0, and the block's last error has no timing term.
//!
//! Where the symbols are not known, Δ is taken from y and not from d, which saves shuffling the decisions between
//! lanes. The errors' products with each other then cancel in pairs, so `timing` hardly changes. Δ's energy is too high
//! by 1 / SNR of itself, where the shader's is exact.
//!
//! In: one block of equalized symbols. Out: its [`BlockSums`]. The twin is `shared/measure.wgsl`.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::lanes::{Native, Planar};
use crate::slicer::Slicer;
use crate::tracker::BlockSums;

/// The sums of [`BlockSums`], with a part of each in every lane.
struct LaneSums<S: Simd> {
    error_energy: S::f32s,
    decision_energy: S::f32s,
    gain: S::f32s,
    phase: S::f32s,
    /// The sum of `phase` as it stood after each vector. That weighs each term by the number of vectors from its own to
    /// the block's end, and so gives the frequency sum with no multiplication in the loop.
    phase_moment: S::f32s,
    timing: S::f32s,
    timing_energy: S::f32s,
}

impl<S: Simd> LaneSums<S> {
    /// Adds one vector of d, e and Δ.
    #[inline(always)]
    fn add(&mut self, decisions: Native<S>, errors: Native<S>, differences: Native<S>) {
        self.error_energy = errors.dot_add(errors, self.error_energy);
        self.decision_energy = decisions.dot_add(decisions, self.decision_energy);
        self.gain = errors.dot_add(decisions, self.gain);
        self.phase = errors.im.mul_add(decisions.re, (-errors.re).mul_add(decisions.im, self.phase));
        self.phase_moment += self.phase;
        self.timing = errors.dot_add(differences, self.timing);
        self.timing_energy = differences.dot_add(differences, self.timing_energy);
    }
}

/// Compares the `block` of `symbols` with the `preamble` if that is given, and else with their nearest points.
#[inline(always)]
pub fn measure<S: Simd>(
    simd: S,
    slicer: Slicer,
    preamble: Option<&Planar>,
    symbols: &Planar,
    block: Range<usize>,
) -> BlockSums {
    let count = block.len();
    let padded_count = count.max(1).next_multiple_of(S::f32s::LEN);
    // Δ reads one symbol further.
    let span = block.start..block.start + padded_count + 1;
    let values = [&symbols.re[span.clone()], &symbols.im[span.clone()]];
    // Each case gets a loop of its own, so that none has a branch in it.
    let sums = match preamble {
        Some(preamble) => sum_lanes(
            simd,
            values,
            [&preamble.re[span.clone()], &preamble.im[span]],
            count,
            #[inline(always)]
            |known| known,
        ),
        None if slicer.is_square() => sum_lanes(
            simd,
            values,
            values,
            count,
            #[inline(always)]
            |values| slicer.decide_square(values),
        ),
        None => sum_lanes(
            simd,
            values,
            values,
            count,
            #[inline(always)]
            |values| slicer.decide(simd, values),
        ),
    };
    // A term's n − centre is its lane's `end_distance`, less a vector's width for each time that `phase_moment` holds it.
    let centre = 0.5 * (count as f32 - 1.0);
    let end_distance = Native::<S>::ramp(simd) + (padded_count as f32 - centre);
    BlockSums {
        count: count as f32,
        error_energy: sums.error_energy.reduce_sum(),
        decision_energy: sums.decision_energy.reduce_sum(),
        gain: sums.gain.reduce_sum(),
        phase: sums.phase.reduce_sum(),
        frequency: sums.phase.mul_sub(end_distance, sums.phase_moment * S::f32s::LEN as f32).reduce_sum(),
        timing: sums.timing.reduce_sum(),
        timing_energy: sums.timing_energy.reduce_sum(),
    }
}

/// Sums over `count` symbols. y is `values`, d is `decide(reference)`, and Δ is taken from `reference` itself. Each
/// signal is given as its real and its imaginary parts.
#[inline(always)]
fn sum_lanes<S: Simd>(
    simd: S,
    values: [&[f32]; 2],
    reference: [&[f32]; 2],
    count: usize,
    decide: impl Fn(Native<S>) -> Native<S>,
) -> LaneSums<S> {
    let width = S::f32s::LEN;
    let zero = S::f32s::splat(simd, 0.0);
    // The reference at n − 1, with a 0 before the block.
    let mut previous = Native::<S>::zero(simd).delayed(load(simd, reference, 0));
    let mut sums = LaneSums::<S> {
        error_energy: zero,
        decision_energy: zero,
        gain: zero,
        phase: zero,
        phase_moment: zero,
        timing: zero,
        // The shader also counts the energy of Δ[−1] = d[0] − 0.
        timing_energy: previous.first(simd, 2).norm_sqr(),
    };
    let mut at = 0;
    while at + width < count {
        let decisions = decide(load(simd, reference, at));
        sums.add(decisions, load(simd, values, at) - decisions, load(simd, reference, at + 1) - previous);
        at += width;
        previous = load(simd, reference, at - 1);
    }

    // The last vector is masked to the block's end.
    let left = count - at;
    let decisions = decide(load(simd, reference, at));
    let errors = load(simd, values, at) - decisions;
    let differences = load(simd, reference, at + 1) - previous;
    sums.add(decisions.first(simd, left), errors.first(simd, left), differences.first(simd, left.saturating_sub(1)));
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
    use crate::instruction_set::InstructionSet;
    use crate::tests::{grids, on_every_set, random_point, random_symbols};

    /// The blocks' first symbol, which is not on a vector's boundary.
    const FIRST: usize = 5;

    /// The sums as the shader takes them, with Δ from the decisions.
    fn reference_sums(received: &[Complex32], sent: &[Complex32]) -> BlockSums {
        let mut sums = BlockSums::default();
        let centre = 0.5 * (received.len() - 1) as f32;
        for (at, (value, decision)) in received.iter().zip(sent).enumerate() {
            let error = value - decision;
            let product = error * decision.conj();
            // The timing term is that of the symbol before.
            let difference = if at >= 2 { decision - sent[at - 2] } else { *decision };
            let previous_error = if at >= 1 { received[at - 1] - sent[at - 1] } else { Complex32::ZERO };
            sums.error_energy += error.norm_sqr();
            sums.decision_energy += decision.norm_sqr();
            sums.gain += product.re;
            sums.phase += product.im;
            sums.frequency += product.im * (at as f32 - centre);
            sums.timing += (previous_error * difference.conj()).re;
            sums.timing_energy += difference.norm_sqr();
        }
        sums
    }

    #[test]
    fn the_sums_match_the_reference_at_every_length() {
        on_every_set!(|simd, random| for points in grids() {
            let slicer = Slicer::new(&Constellation::new(&points).unwrap());
            let sent = random_symbols(random, &points, 200);
            let received = Vec::from_iter(sent.iter().map(|symbol| symbol + random_point(random, 0.05)));
            let mut known = Planar::zeroed(200);
            known.fill(&sent, false);
            let mut symbols = Planar::zeroed(200);
            symbols.fill(&received, false);
            for block in (1..100).map(|count| FIRST..FIRST + count) {
                let expected = reference_sums(&received[block.clone()], &sent[block.clone()]);
                for preamble in [Some(&known), None] {
                    let found = measure(simd, slicer, preamble, &symbols, block.clone());
                    let assert_close = |sum: fn(&BlockSums) -> f32, allowance: f32| {
                        let tolerance = 1e-3 + 1e-4 * sum(&expected).abs() + allowance;
                        let difference = sum(&found) - sum(&expected);
                        assert!(difference.abs() < tolerance, "{block:?}: {found:?}, not {expected:?}");
                    };
                    assert_close(|sums| sums.error_energy, 0.0);
                    assert_close(|sums| sums.decision_energy, 0.0);
                    assert_close(|sums| sums.gain, 0.0);
                    assert_close(|sums| sums.phase, 0.0);
                    assert_close(|sums| sums.frequency, 0.0);
                    if preamble.is_some() {
                        assert_close(|sums| sums.timing, 0.0);
                        assert_close(|sums| sums.timing_energy, 0.0);
                    } else {
                        // With Δ taken from y, one product of two errors is left over, and each Δ holds two errors.
                        let energy_allowance = 0.3 * expected.timing_energy.sqrt() + 0.02 * block.len() as f32;
                        assert_close(|sums| sums.timing, 0.005);
                        assert_close(|sums| sums.timing_energy, energy_allowance);
                    }
                }
            }
        });
    }
}
