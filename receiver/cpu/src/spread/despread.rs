//! Despread: the chips of a frame to its rows, and back.
//!
//! All codes but one are rotations of one sequence, so an interval takes a single cyclic correlation. The sequence need
//! be no m-sequence, which rules out a Hadamard transform. Instead, pairs of chips that recur in it are added once.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::spread::FrameParams;
use headwater_phy::{CODES, Codes};

use crate::lanes::{LANES, Planar, load, splat};

const PERIOD: usize = CODES - 1;
const VECTORS: usize = CODES / LANES;
/// A table holds its period twice, so that every rotation is one slice.
const TABLE: usize = 2 * CODES;
const MAX_TABLES: usize = 8;
/// A table of pairs costs about as much as adding this many terms.
const TABLE_COST: u32 = 4;
/// Keeps the level of noise, and makes the transform its own inverse's transpose.
const SCALE: f32 = std::f32::consts::FRAC_1_SQRT_2 / 8.0;

/// For the real and the imaginary parts.
#[repr(align(64))]
pub struct Tables([[f32; MAX_TABLES * TABLE]; 2]);

impl Default for Tables {
    fn default() -> Self {
        Self([[0.0; _]; 2])
    }
}

/// How to sum the chips that lie under a sequence's set bits. Each term is a table × [`TABLE`] + a rotation.
#[derive(Clone, Debug, Default)]
pub struct Correlator {
    sequence: u128,
    /// Table 0 holds the chips, and each later one the sum of two terms.
    pairs: Vec<[usize; 2]>,
    terms: Vec<usize>,
}

impl Correlator {
    pub fn new(sequence: u128) -> Self {
        // For each table, the rotations of it that are still to be added.
        let (mut wanted, mut pairs) = (vec![sequence & u128::MAX >> 1], Vec::new());
        while wanted.len() < MAX_TABLES {
            let tables = (0..wanted.len()).flat_map(|second| (0..=second).map(move |first| (first, second)));
            let all = tables.flat_map(|(first, second)| (0..PERIOD).map(move |distance| (first, second, distance)));
            let all = all.map(|pair| (pair, places(&wanted, pair)));
            let best = all.max_by_key(|(_, places)| places.count_ones());
            let Some(((first, second, distance), places)) = best.filter(|best| best.1.count_ones() > TABLE_COST) else {
                break;
            };
            wanted[first] &= !places;
            wanted[second] &= !rotated(places, distance);
            wanted.push(places);
            pairs.push([first * TABLE, second * TABLE + distance]);
        }
        let terms = (0..wanted.len() * TABLE)
            .filter(|term| term % TABLE < PERIOD && wanted[term / TABLE] >> (term % TABLE) & 1 == 1);
        Self { sequence, pairs, terms: terms.collect() }
    }

    /// For a frame, once this is made for its sequence.
    pub fn spreader<'a>(&'a mut self, key: &'a FrameParams) -> Spreader<'a> {
        if self.sequence != key.codes.sequence {
            *self = Self::new(key.codes.sequence);
        }
        Spreader { correlator: self, codes: &key.codes, frame: key.number }
    }

    /// Replaces an interval's chips, from `at` on, by their correlation with each code.
    #[inline(always)]
    fn correlate<S: Simd>(&self, simd: S, values: &mut Planar, at: usize, Tables(tables): &mut Tables) {
        let mut parts = [&mut values.re[at..=at + CODES], &mut values.im[at..=at + CODES]];
        for (part, tables) in parts.iter().zip(&mut *tables) {
            store_twice(add(simd, part, &[1]), PERIOD, tables);
        }
        for (pair, table) in self.pairs.iter().zip(1..) {
            for tables in &mut *tables {
                store_twice(add(simd, tables, pair), PERIOD, &mut tables[table * TABLE..]);
            }
        }
        for (part, tables) in parts.iter_mut().zip(&*tables) {
            let total = add(simd, part, &[0]).into_iter().fold(splat(simd, 0.0), |sum, chips| sum + chips).reduce_sum();
            let (unsigned, next_interval) = (SCALE * (total - 2.0 * part[0]), part[CODES]);
            for (sum, out) in add(simd, tables, &self.terms).into_iter().zip(part[1..].chunks_exact_mut(LANES)) {
                sum.mul_add(-2.0 * SCALE, unsigned).store_slice(out);
            }
            (part[0], part[CODES]) = (SCALE * total, next_interval);
        }
    }
}

fn rotated(bits: u128, by: usize) -> u128 {
    (bits << by | bits >> (PERIOD - by)) & u128::MAX >> 1
}

/// Where one table is wanted with another `distance` later, such that no term serves twice.
fn places(wanted: &[u128], (first, second, distance): (usize, usize, usize)) -> u128 {
    let mut left = wanted[first] & rotated(wanted[second], PERIOD - distance);
    if first != second {
        return left;
    }
    let mut taken = 0;
    while left != 0 && distance > 0 {
        let place = 1 << left.trailing_zeros();
        taken |= place;
        left &= !(place | rotated(place, distance) | rotated(place, PERIOD - distance));
    }
    taken
}

/// The sum of the runs of [`CODES`] values that start at `terms`.
#[inline(always)]
fn add<S: Simd>(simd: S, values: &[f32], terms: &[usize]) -> [f32x16<S>; VECTORS] {
    let mut sums = [splat(simd, -0.0); VECTORS];
    for &term in terms {
        let run = &values[term..term + CODES];
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum += load(simd, run, vector * LANES);
        }
    }
    sums
}

#[inline(always)]
fn store_twice<S: Simd>(values: [f32x16<S>; VECTORS], period: usize, table: &mut [f32]) {
    for start in [0, period] {
        for (vector, out) in values.iter().zip(table[start..start + CODES].chunks_exact_mut(LANES)) {
            vector.store_slice(out);
        }
    }
}

/// The codes of one frame.
#[derive(Clone, Copy)]
pub struct Spreader<'a> {
    pub correlator: &'a Correlator,
    pub codes: &'a Codes,
    pub frame: u32,
}

impl Spreader<'_> {
    /// Moves an interval's values from their codes to their rows, or `back`.
    #[inline(always)]
    fn hop<S: Simd>(
        self,
        simd: S,
        hop: Option<&u8>,
        back: bool,
        values: &mut Planar,
        at: usize,
        Tables(tables): &mut Tables,
    ) {
        let Some(&hop) = hop else { return };
        let fixed = usize::from(!self.codes.all_hop);
        let (count, run) = (CODES - fixed, at + fixed..=at + CODES);
        let hop = usize::from(hop) % count;
        let mut parts = [&mut values.re[run.clone()], &mut values.im[run]];
        for (part, table) in parts.iter().zip(&mut *tables) {
            store_twice(add(simd, part, &[0]), count, table);
        }
        for (part, table) in parts.iter_mut().zip(&*tables) {
            let (next_interval, from) = (part[count], if back { hop } else { count - hop });
            part[..CODES].copy_from_slice(&table[from..from + CODES]);
            part[count] = next_interval;
        }
    }
}

/// Replaces a frame's chips by its rows, interval after interval.
#[simd]
pub fn despread<S: Simd>(simd: S, spreader: Spreader<'_>, values: &mut Planar, tables: &mut Tables) {
    let hops = spreader.codes.frame_hops(spreader.frame);
    for interval in 0..spreader.codes.intervals.into() {
        spreader.correlator.correlate(simd, values, interval * CODES, tables);
        spreader.hop(simd, hops.get(interval), false, values, interval * CODES, tables);
    }
}

/// The inverse. Read backwards, the codes' chips are the codes again, but for the signs of the first row and column.
#[simd]
pub fn respread<S: Simd>(simd: S, spreader: Spreader<'_>, values: &mut Planar, tables: &mut Tables) {
    let mirror = |values: &mut Planar, at: usize| {
        for part in [&mut values.re, &mut values.im] {
            part[at] = -part[at];
            part[at + 2..at + CODES].reverse();
        }
    };
    let hops = spreader.codes.frame_hops(spreader.frame);
    for interval in 0..spreader.codes.intervals.into() {
        spreader.hop(simd, hops.get(interval), true, values, interval * CODES, tables);
        mirror(values, interval * CODES);
        spreader.correlator.correlate(simd, values, interval * CODES, tables);
        mirror(values, interval * CODES);
    }
}
