//! Soft-decision Viterbi decoding of S-CDMA's eight-state trellis code (6.2.8), in overlapping segments.
//!
//! ```text
//! metric[n + 1][state] = min over the four branches into it of (metric[n][origin] + w[n]² |y[n] − nearest point|²)
//! ```
//!
//! The nearest point is that of the branch's subset, and w is the weight of the symbol's interval. A burst is cut into
//! a segment for each lane. Each is decoded with [`TRELLIS_OVERLAP`] of its neighbours' steps on either side, within
//! which the survivors merge, so it needs nothing from the other lanes.
//!
//! In: a burst's data symbols y. Out: the subset at each step of the likeliest path. The twin is `viterbi.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::TRELLIS_OVERLAP;
use headwater_phy::{STATES, SUBSET_BITS, Trellis};

use super::deinterleave::DataSymbols;
use super::subsets::Subsets;
use crate::lanes::{LANES, Lanes};

/// A path metric's lowest bits name its state, so the least of several sums tells which state it came from.
const STATE_BITS: u32 = SUBSET_BITS as u32;
const STATE_MASK: i32 = STATES as i32 - 1;

/// One step's symbol, in grid units.
#[derive(Clone, Copy)]
struct StepInput {
    re: f32,
    im: f32,
    /// w².
    weight: f32,
}

/// A step before the code's start or after its tail, where the encoder rests in state 0.
const OUTSIDE_CODE: StepInput = StepInput { re: 0.0, im: 0.0, weight: -1.0 };

#[derive(Default)]
pub struct ViterbiScratch {
    /// For each step, after [`TRELLIS_OVERLAP`] entries that lie outside the code.
    inputs: Vec<StepInput>,
    /// For each step of a segment and each lane, [`STATE_BITS`] for each state: the origin of its survivor.
    survivors: Vec<[i32; LANES]>,
    /// The result: the subset at each step. It may be longer than the burst.
    pub path: Vec<u8>,
}

/// Finds the path through `count` symbols, of which the code covers the first `coded_steps`.
#[simd]
pub fn viterbi<S: Simd>(
    simd: S,
    trellis: &Trellis,
    subsets: Subsets<'_>,
    symbols: &DataSymbols,
    count: usize,
    coded_steps: usize,
    scratch: &mut ViterbiScratch,
) {
    let segment_steps = count.div_ceil(LANES);
    let padded_steps = LANES * segment_steps + 2 * TRELLIS_OVERLAP;
    scratch.inputs.resize(scratch.inputs.len().max(padded_steps), OUTSIDE_CODE);
    let inputs = &mut scratch.inputs[TRELLIS_OVERLAP..padded_steps];
    let weighted_values = symbols.values.re.iter().zip(&*symbols.values.im).zip(&symbols.weights);
    for (&step, ((&re, &im), &weight)) in symbols.steps[..count].iter().zip(weighted_values) {
        inputs[step as usize] = StepInput { re, im, weight: weight * weight };
    }
    inputs[coded_steps..].fill(OUTSIDE_CODE);

    scratch.survivors.resize(segment_steps + 2 * TRELLIS_OVERLAP, [0; LANES]);
    let best_states = add_compare_select(simd, trellis, subsets, segment_steps, scratch);
    trace_back(simd, trellis, best_states, segment_steps, scratch);
}

/// Fills the survivors, and returns each lane's best state at its end.
#[inline(always)]
fn add_compare_select<S: Simd>(
    simd: S,
    trellis: &Trellis,
    subsets: Subsets<'_>,
    segment_steps: usize,
    scratch: &mut ViterbiScratch,
) -> i32x16<S> {
    // Every state starts with a metric of 0, and its own number in the lowest bits.
    let mut metrics = [i32x16::splat(simd, 0); STATES];
    for (state, metric) in (0..).zip(&mut metrics) {
        *metric += state;
    }
    for (step, survivors) in scratch.survivors.iter_mut().enumerate() {
        let inputs = &scratch.inputs[step..=step + (LANES - 1) * segment_steps];
        let values = Lanes {
            re: f32x16::from_fn(simd, |lane| inputs[lane * segment_steps].re),
            im: f32x16::from_fn(simd, |lane| inputs[lane * segment_steps].im),
        };
        let weights = f32x16::from_fn(simd, |lane| inputs[lane * segment_steps].weight);
        let branch_metrics = subsets.branch_metrics(simd, values, weights);

        let earlier_metrics = metrics;
        let mut origins = i32x16::splat(simd, 0);
        for ((state, metric), branches) in (0..).zip(&mut metrics).zip(&trellis.branches) {
            let mut best = i32x16::splat(simd, i32::MAX);
            for &(origin, subset) in branches {
                // The remainders change nothing, but spare the bounds checks.
                let earlier_metric = earlier_metrics[usize::from(origin) % STATES];
                best = best.min(earlier_metric + branch_metrics[usize::from(subset) % STATES]);
            }
            origins |= (best & STATE_MASK) << (STATE_BITS * state as u32);
            *metric = best & !STATE_MASK | state;
        }
        origins.store_slice(survivors);
    }

    let mut best = i32x16::splat(simd, i32::MAX);
    for metric in metrics {
        best = best.min(metric);
    }
    best & STATE_MASK
}

/// Follows each lane's survivors back from `states`, and writes its own segment of the path.
#[inline(always)]
fn trace_back<S: Simd>(
    simd: S,
    trellis: &Trellis,
    mut states: i32x16<S>,
    segment_steps: usize,
    scratch: &mut ViterbiScratch,
) {
    // The subset of the branch from an origin into a state is at state × STATES + origin.
    let mut branch_subsets = [0; STATES * STATES];
    for (state, branches) in trellis.branches.iter().enumerate() {
        for &(origin, subset) in branches {
            branch_subsets[state * STATES + usize::from(origin)] = subset;
        }
    }
    scratch.path.resize(scratch.path.len().max(LANES * segment_steps), 0);
    for (step, survivors) in scratch.survivors[TRELLIS_OVERLAP..].iter().enumerate().rev() {
        // The shift is STATE_BITS × state. Additions are quicker than a vector multiplication.
        let origins = i32x16::from_slice(simd, survivors) >> (states + states + states) & STATE_MASK;
        if step < segment_steps {
            let path = &mut scratch.path[step..=step + (LANES - 1) * segment_steps];
            for (lane, branch) in (states << STATE_BITS | origins).to_array().into_iter().enumerate() {
                path[lane * segment_steps] = branch_subsets[branch as usize % branch_subsets.len()];
            }
        }
        states = origins;
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::{Complex32, Constellation};
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::lanes::Planar;
    use crate::spread::trellis_bytes::LabelScratch;
    use crate::tests::{on_every_set, random_point};

    /// A systematic feedback code, whose parity bit is bit 0 of the origin and becomes bit 2 of the state.
    fn trellis() -> Trellis {
        let branches = std::array::from_fn(|state| {
            let parity = state as u8 >> 2;
            [0, 1, 2, 3].map(|input| {
                let origin = (state as u8 & 3 ^ input) << 1 | parity;
                (origin, input << 1 | parity)
            })
        });
        Trellis { branches, coded_pattern: 1, period: 1 }
    }

    /// A point of 16QAM, labelled by set partitioning.
    fn partitioned_point(label: u8) -> (i8, i8) {
        let bit = |index: u8| (label >> index & 1) as i8;
        let column = 2 * (bit(2) ^ bit(3)) + (bit(0) ^ bit(1));
        let row = 2 * bit(3) + bit(1);
        (2 * column - 3, 2 * row - 3)
    }

    fn point(label: u8) -> Complex32 {
        let (i, q) = partitioned_point(label);
        Complex32::new(i.into(), q.into())
    }

    #[derive(Clone)]
    struct Survivor {
        metric: f32,
        path: Vec<u8>,
    }

    /// The path of least metric from state 0 to state 0, found by keeping every survivor whole.
    fn plain_viterbi(trellis: &Trellis, branch_metric: impl Fn(usize, u8) -> f32, count: usize) -> Vec<u8> {
        let mut survivors: [_; STATES] =
            std::array::from_fn(|state| Survivor { metric: if state == 0 { 0.0 } else { f32::MAX }, path: Vec::new() });
        for step in 0..count {
            survivors = trellis.branches.map(|branches| {
                let candidates = branches.into_iter().map(|(origin, subset)| {
                    let Survivor { metric, path } = &survivors[usize::from(origin)];
                    Survivor { metric: metric + branch_metric(step, subset), path: [&path[..], &[subset]].concat() }
                });
                candidates.min_by(|a, b| a.metric.total_cmp(&b.metric)).unwrap()
            });
        }
        survivors[0].path.clone()
    }

    #[test]
    fn viterbi_in_segments_finds_the_path_and_the_points_of_a_plain_one() {
        let trellis = trellis();
        let constellation = Constellation::new(&Vec::from_iter((0..16).map(partitioned_point))).unwrap();
        let subsets = Subsets::new(&constellation);
        on_every_set!(|simd, random| for count in (3..70).chain([700]) {
            // A random path, in noise that often defeats a slicer.
            let random_metrics: Vec<[f32; STATES]> = (0..count).map(|_| random.random()).collect();
            let sent = plain_viterbi(&trellis, |step, subset| random_metrics[step][usize::from(subset)], count);
            let mut symbols = DataSymbols {
                values: Planar::zeroed(count),
                weights: vec![1.0; count],
                steps: (0..count as i32).collect(),
            };
            symbols.grow_to(count);
            for (at, subset) in sent.into_iter().enumerate() {
                symbols.values.set(at, point(subset + 8 * random.random_range(0..2)) + random_point(random, 1.2));
            }
            let squared_error = |step, subset| {
                let error_from = |label| (symbols.values.get(step) - point(label)).norm_sqr();
                error_from(subset).min(error_from(subset + 8))
            };
            let expected = plain_viterbi(&trellis, squared_error, count);

            let mut scratch = ViterbiScratch::default();
            viterbi(simd, &trellis, subsets, &symbols, count, count, &mut scratch);
            assert_eq!(scratch.path[..count], expected, "{count} symbols");

            let mut labels = LabelScratch::default();
            labels.choose_points(simd, subsets, &symbols, count, &scratch.path);
            for (step, subset) in expected.into_iter().enumerate() {
                assert!((labels.squared_errors[step] - squared_error(step, subset)).abs() < 1e-4, "{step} of {count}");
            }
        });
    }
}
