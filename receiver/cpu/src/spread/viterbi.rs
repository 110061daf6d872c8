//! Viterbi: the likeliest subset of each symbol of a trellis code, and from those the bytes.
//!
//! A burst is cut into a segment for each lane. Each is decoded with some of its neighbours on both sides, so it
//! needs nothing from them.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};
use fearless_simd_macros::simd;
use headwater_phy::params::spread::{NO_CLASS, subset_classes};
use headwater_phy::params::tuning::{FORBIDDEN_COST, TRELLIS_COST_SCALE, TRELLIS_OVERLAP};
use headwater_phy::{BurstFormat, Constellation, STATES, Trellis};

use super::SpreadScratch;
use crate::demap::pack;
use crate::lanes::{LANES, splat};

/// Symbols that one round of the packer takes.
const GROUP: usize = 4 * LANES;

/// What is needed of a constellation and its trellis.
#[derive(Clone, Copy)]
pub struct Decoder<'a> {
    pub trellis: &'a Trellis,
    constellation: &'a Constellation,
    classes: [[u8; 2]; STATES],
}

/// Room for one burst.
#[derive(Default)]
pub struct Paths {
    /// In the trellis's order, after [`TRELLIS_OVERLAP`] others: I and Q, and a weight that is negative outside the code.
    inputs: Vec<[f32; 3]>,
    /// For each step, three bits for each state: the state before it.
    survivors: Vec<[i32; LANES]>,
    /// In the trellis's order.
    pub subsets: Vec<u8>,
    /// For each symbol of the workspace, its squared distance from the point that was chosen.
    pub errors: Vec<f32>,
    labels: Vec<u8>,
    /// The coded bytes, and the others.
    packed: [Vec<u8>; 2],
}

impl<'a> Decoder<'a> {
    pub fn new(trellis: &'a Trellis, constellation: &'a Constellation) -> Self {
        Self { trellis, constellation, classes: subset_classes(constellation).unwrap_or([[NO_CLASS; 2]; STATES]) }
    }

    /// The nearest column or row that is `class` modulo 4, and the squared distance to it in cells.
    #[inline(always)]
    fn nearest<S: Simd>(&self, level: f32x16<S>, class: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
        let side = self.constellation.side() as f32;
        let past = level.mul_add(0.5, 0.5 * (side - 1.0)) - class;
        let whole = (past * 0.25).round_ties_even().min(0.25 * side - 1.0).max(0.0) * 4.0;
        (class + whole, (past - whole) * (past - whole))
    }

    /// The cost of each subset, with its three lowest bits clear.
    #[inline(always)]
    fn costs<S: Simd>(&self, simd: S, [re, im, weights]: [f32x16<S>; 3]) -> [i32x16<S>; STATES] {
        let forbidden = i32x16::splat(simd, FORBIDDEN_COST as i32);
        let (mut axes, scale) = ([[forbidden; 5]; 2], weights * TRELLIS_COST_SCALE);
        for (axis, levels) in axes.iter_mut().zip([re, im]) {
            for (class, cost) in axis[..4].iter_mut().enumerate() {
                *cost =
                    (self.nearest(levels, splat(simd, class as f32)).1.min(16.0) * scale).to_int::<i32x16<S>>() << 3;
            }
        }
        let (mut costs, outside) = ([forbidden; STATES], weights.simd_lt(0.0));
        for (subset, (cost, classes)) in costs.iter_mut().zip(self.classes).enumerate() {
            let [first, second] = [usize::from(classes[0]), usize::from(classes[1])];
            let least = (axes[0][first / 4] + axes[1][first % 4]).min(axes[0][second / 4] + axes[1][second % 4]);
            *cost = outside.select(if subset == 0 { i32x16::splat(simd, 0) } else { forbidden }, least);
        }
        costs
    }

    /// Fills the survivors for segments of `length`, and returns the best state at the end of each.
    #[inline(always)]
    fn forward<S: Simd>(&self, simd: S, length: usize, paths: &mut Paths) -> i32x16<S> {
        // A metric's three lowest bits name its state, so the least of several sums tells where it came from.
        let mut metrics = [i32x16::splat(simd, 0); STATES];
        for (state, metric) in (0..).zip(&mut metrics) {
            *metric += state;
        }
        for (step, survivors) in paths.survivors.iter_mut().enumerate() {
            let (mut inputs, column) = ([splat(simd, 0.0); 3], &paths.inputs[step..=step + (LANES - 1) * length]);
            for (part, input) in inputs.iter_mut().enumerate() {
                *input = f32x16::from_fn(simd, |lane| column[lane * length][part]);
            }
            let (costs, before, mut packed) = (self.costs(simd, inputs), metrics, i32x16::splat(simd, 0));
            for ((state, metric), branches) in (0..).zip(&mut metrics).zip(&self.trellis.branches) {
                let mut best = i32x16::splat(simd, i32::MAX);
                for &(from, subset) in branches {
                    best = best.min(before[usize::from(from) % STATES] + costs[usize::from(subset) % STATES]);
                }
                packed |= (best & 7) << (3 * state as u32);
                *metric = best & !7 | state;
            }
            packed.store_slice(survivors);
        }
        metrics.into_iter().fold(i32x16::splat(simd, i32::MAX), |best, metric| best.min(metric)) & 7
    }
}

/// Finds the subsets of the workspace's `count` symbols, of which the code covers the first `coded` in its order.
#[simd]
pub fn viterbi<S: Simd>(simd: S, decoder: Decoder<'_>, count: usize, coded: usize, work: &mut SpreadScratch) {
    let (length, paths) = (count.div_ceil(LANES), &mut work.paths);
    let outside = [0.0, 0.0, -1.0];
    paths.inputs.resize(paths.inputs.len().max(LANES * length + 2 * TRELLIS_OVERLAP), outside);
    let inputs = &mut paths.inputs[TRELLIS_OVERLAP..LANES * length + 2 * TRELLIS_OVERLAP];
    let symbols = work.symbols.re.iter().zip(&*work.symbols.im).zip(&work.weights);
    for (&step, ((&re, &im), &weight)) in work.steps[..count].iter().zip(symbols) {
        inputs[step as usize] = [re, im, weight * weight];
    }
    inputs[coded..].fill(outside);
    paths.survivors.resize(length + 2 * TRELLIS_OVERLAP, [0; LANES]);
    let mut states = decoder.forward(simd, length, paths);

    let mut sent = [0; STATES * STATES];
    for (state, branches) in decoder.trellis.branches.iter().enumerate() {
        branches.iter().for_each(|&(from, subset)| sent[state * STATES + usize::from(from)] = subset);
    }
    paths.subsets.resize(paths.subsets.len().max(LANES * length + GROUP), 0);
    for (step, survivors) in paths.survivors[TRELLIS_OVERLAP..].iter().enumerate().rev() {
        let before = i32x16::from_slice(simd, survivors) >> (states + states + states) & 7;
        if step < length {
            let column = &mut paths.subsets[step..=step + (LANES - 1) * length];
            for (lane, branch) in (states << 3 | before).to_array().into_iter().enumerate() {
                column[lane * length] = sent[branch as usize % sent.len()];
            }
        }
        states = before;
    }
}

/// Picks each symbol's point within its subset, and leaves the labels' uncoded bits in the paths.
#[inline(always)]
fn choose_points<S: Simd>(simd: S, decoder: Decoder<'_>, count: usize, work: &mut SpreadScratch) {
    let (paths, side) = (&mut work.paths, decoder.constellation.side() as f32);
    // Four bits for each subset. One that has a single class names it twice.
    let table = |pick: fn(&[u8; 2]) -> u8| {
        decoder.classes.iter().rev().fold(0, |bits, pair| bits << 4 | i32::from(pick(pair) % 16))
    };
    let tables = [table(|pair| pair[0]), table(|pair| if pair[1] == NO_CLASS { pair[0] } else { pair[1] })];
    for at in (0..count).step_by(LANES) {
        let (values, steps) = (work.symbols.load(simd, at), &work.steps[at..at + LANES]);
        let subsets =
            i32x16::from_fn(simd, |lane| paths.subsets.get(steps[lane] as usize).copied().unwrap_or(0).into());
        let (mut cells, mut errors) = (splat(simd, 0.0), splat(simd, f32::MAX));
        for table in tables {
            let classes = i32x16::splat(simd, table) >> (subsets << 2);
            let (column, across) = decoder.nearest(values.re, (classes >> 2 & 3).to_float());
            let (row, up) = decoder.nearest(values.im, (classes & 3).to_float());
            cells = (across + up).simd_lt(errors).select(column.mul_add(side, row), cells);
            errors = errors.min(across + up);
        }
        (errors * 4.0).store_slice(&mut paths.errors[at..at + LANES]);
        for (label, cell) in paths.labels[at..at + LANES].iter_mut().zip(cells.to_int::<i32x16<S>>().to_array()) {
            *label = decoder.constellation.labels()[usize::from(cell as u8)] >> 3;
        }
    }
}

/// After [`viterbi`], leaves `bytes` descrambled bytes in `out`.
#[simd]
pub fn assemble<S: Simd>(
    simd: S,
    decoder: Decoder<'_>,
    format: &BurstFormat,
    (count, bytes): (usize, usize),
    work: &mut SpreadScratch,
    out: &mut Vec<u8>,
) {
    let (bits, whole) = (format.constellation.bits(), count.next_multiple_of(GROUP));
    work.paths.errors.resize(work.paths.errors.len().max(whole), 0.0);
    work.paths.labels.resize(work.paths.labels.len().max(whole), 0);
    work.paths.packed.iter_mut().for_each(|packed| packed.resize(packed.len().max(whole + GROUP), 0));
    choose_points(simd, decoder, count, work);
    let Paths { subsets, labels, packed: [coded, uncoded], .. } = &mut work.paths;
    if bits > 3 {
        labels[count..whole].fill(0);
        pack(simd, &labels[..whole], bits - 3, uncoded);
    }
    let coded_bits = Trellis::coded_bits(bits);
    labels[..whole]
        .iter_mut()
        .zip(subsets.iter())
        .for_each(|(label, subset)| *label = subset >> 1 & ((1 << coded_bits) - 1));
    pack(simd, &labels[..whole], coded_bits, coded);

    let (period, trellis) = (usize::from(decoder.trellis.period), decoder.trellis);
    let (per_period, mut taken) = ([trellis.coded_among(period), period - trellis.coded_among(period)], [0; 2]);
    out.resize(out.len().max(bytes), 0);
    for first in 0..period.min(bytes) {
        let (kind, from) = if trellis.is_coded(first) { (0, &*coded) } else { (1, &*uncoded) };
        let from = from[taken[kind]..].iter().step_by(per_period[kind]);
        out[first..bytes].iter_mut().step_by(period).zip(from).for_each(|(to, byte)| *to = *byte);
        taken[kind] += 1;
    }
    crate::demap::descramble(format, &mut out[..bytes]);
}
