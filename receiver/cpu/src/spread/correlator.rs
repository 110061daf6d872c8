//! The correlation of one interval's chips with all 128 codes, by additions alone.
//!
//! Code 0 is all +1. Every other starts with −1 and goes on with a rotation of one sequence of 127 bits b (6.2.14). So
//! with x the chips and X their sum:
//!
//! ```text
//! y[0] = X / √128
//! y[c] = (X − 2 x[0] − 2 Σ b[k] x[1 + (k + c − 1) mod 127]) / √128,   k = 0 … 126,   c = 1 … 127
//! ```
//!
//! The sum is one cyclic correlation. The sequence need not be an m-sequence, which rules out a fast Hadamard transform.
//! Instead, greedy elimination of common subexpressions finds pairs of terms that recur at the same distance, and each
//! such pair is added once, into a table.
//!
//! In: 128 chips. Out: a symbol for each code, in their place. The twin is `shared/codes.wgsl`, which multiplies by the
//! matrix of codes.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use headwater_phy::CODES;

use crate::lanes::{LANES, Planar, load, splat};

/// The length of the sequence.
const PERIOD: usize = CODES - 1;
/// A bit for each element of the sequence.
const PERIOD_MASK: u128 = (1 << PERIOD) - 1;
/// The vectors in an interval.
const VECTORS: usize = CODES / LANES;
/// A table holds its period twice, so that every rotation is one slice.
const TABLE_LENGTH: usize = 2 * CODES;
const MAX_TABLES: usize = 8;
/// Filling a table costs about as much as adding this many terms.
const TABLE_COST: u32 = 4;
/// 1 / √128, which makes the matrix of codes orthonormal, and so keeps the level of noise.
const SCALE: f32 = std::f32::consts::FRAC_1_SQRT_2 / 8.0;

/// Scratch for the tables of the real parts, and for those of the imaginary parts.
#[repr(align(64))]
pub struct Tables(pub [[f32; MAX_TABLES * TABLE_LENGTH]; 2]);

impl Default for Tables {
    fn default() -> Self {
        Self([[0.0; _]; 2])
    }
}

/// The additions that correlate with one sequence.
///
/// A *term* is a rotation of a table, and is named by where it starts: table × [`TABLE_LENGTH`] + rotation. Table 0
/// holds chips 1 to 127.
#[derive(Clone, Debug, Default)]
pub struct Correlator {
    pub sequence: u128,
    /// For each later table, the two terms that it is the sum of.
    pairs: Vec<[usize; 2]>,
    /// The terms whose sum is the cyclic correlation.
    terms: Vec<usize>,
}

/// A subexpression: a rotation of one table, plus that of another which is `distance` further on.
#[derive(Clone, Copy)]
struct Pair {
    first_table: usize,
    second_table: usize,
    distance: usize,
}

impl Correlator {
    pub fn new(sequence: u128) -> Self {
        // For each table, a bit for each of its rotations that is a term of the sum.
        let mut rotations = vec![sequence & PERIOD_MASK];
        let mut pairs = Vec::new();
        while rotations.len() < MAX_TABLES {
            let Some(pair) = most_frequent_pair(&rotations) else { break };
            let uses = pair.uses(&rotations);
            if uses.count_ones() <= TABLE_COST {
                break;
            }
            // One term of the new table replaces each use's two.
            rotations[pair.first_table] &= !uses;
            rotations[pair.second_table] &= !rotate(uses, pair.distance);
            rotations.push(uses);
            pairs.push([pair.first_table * TABLE_LENGTH, pair.second_table * TABLE_LENGTH + pair.distance]);
        }

        let mut terms = Vec::new();
        for (table, table_rotations) in rotations.into_iter().enumerate() {
            let used = (0..PERIOD).filter(|rotation| table_rotations >> rotation & 1 == 1);
            terms.extend(used.map(|rotation| table * TABLE_LENGTH + rotation));
        }
        Self { sequence, pairs, terms }
    }

    /// Replaces an interval's chips, from `at` on, by their correlation with each code.
    #[inline(always)]
    pub fn correlate<S: Simd>(&self, simd: S, values: &mut Planar, at: usize, Tables(tables): &mut Tables) {
        // Whole vectors from chip 1 on reach the next interval's first value, which is put back at the end.
        let mut axes = [&mut values.re[at..=at + CODES], &mut values.im[at..=at + CODES]];
        for (axis, tables) in axes.iter().zip(&mut *tables) {
            store_twice(load_run(simd, axis, 1), PERIOD, tables);
        }
        for (pair, table) in self.pairs.iter().zip(1..) {
            for tables in &mut *tables {
                store_twice(add_runs(simd, tables, pair), PERIOD, &mut tables[table * TABLE_LENGTH..]);
            }
        }
        for (axis, tables) in axes.iter_mut().zip(&*tables) {
            let mut chip_sums = splat(simd, 0.0);
            for chips in load_run(simd, axis, 0) {
                chip_sums += chips;
            }
            let chip_sum = chip_sums.reduce_sum();
            let common_term = SCALE * (chip_sum - 2.0 * axis[0]);
            let next_interval = axis[CODES];
            let correlations = add_runs(simd, tables, &self.terms);
            for (correlation, out) in correlations.into_iter().zip(axis[1..].chunks_exact_mut(LANES)) {
                correlation.mul_add(-2.0 * SCALE, common_term).store_slice(out);
            }
            axis[0] = SCALE * chip_sum;
            axis[CODES] = next_interval;
        }
    }
}

/// The pair with the most uses among the terms in `rotations`.
fn most_frequent_pair(rotations: &[u128]) -> Option<Pair> {
    let tables = (0..rotations.len()).flat_map(|second| (0..=second).map(move |first| (first, second)));
    let pairs = tables.flat_map(|(first_table, second_table)| {
        (0..PERIOD).map(move |distance| Pair { first_table, second_table, distance })
    });
    pairs.max_by_key(|pair| pair.uses(rotations).count_ones())
}

impl Pair {
    /// A bit for each rotation of the first table at which the pair occurs, such that no term serves twice.
    fn uses(self, rotations: &[u128]) -> u128 {
        let backwards = PERIOD - self.distance;
        let mut candidates = rotations[self.first_table] & rotate(rotations[self.second_table], backwards);
        if self.first_table != self.second_table {
            return candidates;
        }
        // Within one table, each use rules out the two that would share a term with it.
        let mut uses = 0;
        while candidates != 0 && self.distance > 0 {
            let lowest = 1 << candidates.trailing_zeros();
            uses |= lowest;
            candidates &= !(lowest | rotate(lowest, self.distance) | rotate(lowest, backwards));
        }
        uses
    }
}

/// Moves bit n to bit (n + `distance`) mod 127.
fn rotate(bits: u128, distance: usize) -> u128 {
    (bits << distance | bits >> (PERIOD - distance)) & PERIOD_MASK
}

/// The [`CODES`] values from `start` on.
#[inline(always)]
pub fn load_run<S: Simd>(simd: S, values: &[f32], start: usize) -> [f32x16<S>; VECTORS] {
    add_runs(simd, values, &[start])
}

/// The sum of the runs of [`CODES`] values that begin at `starts`.
#[inline(always)]
fn add_runs<S: Simd>(simd: S, values: &[f32], starts: &[usize]) -> [f32x16<S>; VECTORS] {
    // Unlike +0, adding −0 changes no float, so the compiler can drop the first addition.
    let mut sums = [splat(simd, -0.0); VECTORS];
    for &start in starts {
        let run = &values[start..start + CODES];
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum += load(simd, run, vector * LANES);
        }
    }
    sums
}

/// Fills a `table` with two periods of `values`.
#[inline(always)]
pub fn store_twice<S: Simd>(values: [f32x16<S>; VECTORS], period: usize, table: &mut [f32]) {
    for start in [0, period] {
        for (vector, out) in values.iter().zip(table[start..start + CODES].chunks_exact_mut(LANES)) {
            vector.store_slice(out);
        }
    }
}
