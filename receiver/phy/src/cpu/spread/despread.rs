//! Despread: the chips of a frame to its rows, and back.
//!
//! All codes but one are rotations of one sequence, so an interval takes a single cyclic correlation. The sequence need
//! be no m-sequence, which rules out a Hadamard transform. Instead, pairs of chips that recur in it are added once.

use std::collections::BTreeMap;

use fearless_simd::{f32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::cpu::lanes::{LANES, Planar, load, splat};
use crate::plan::spread::FrameKey;
use crate::{CODES, Codes};

const PERIOD: usize = CODES - 1;
const VECTORS: usize = CODES / LANES;
/// A table holds its period twice, so that every rotation is one slice.
const TABLE: usize = 2 * CODES;
const MAX_TABLES: usize = 8;
/// A table of pairs costs about as much as adding this many terms.
const TABLE_COST: usize = 4;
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
        let terms = (0..PERIOD).filter(|bit| sequence >> bit & 1 == 1).collect();
        let mut correlator = Self { sequence, pairs: Vec::new(), terms };
        while correlator.pairs.len() + 1 < MAX_TABLES {
            let Some((pair, places)) = correlator.commonest_pair().filter(|found| found.1.len() > TABLE_COST) else {
                break;
            };
            correlator.pairs.push(pair);
            correlator.terms.retain(|term| !places.as_flattened().contains(term));
            correlator.terms.extend(places.iter().map(|[first, _]| correlator.pairs.len() * TABLE + first % TABLE));
        }
        correlator
    }

    /// For a frame, once this is made for its sequence.
    pub fn spreader<'a>(&'a mut self, key: &'a FrameKey) -> Spreader<'a> {
        if self.sequence != key.codes.sequence {
            *self = Self::new(key.codes.sequence);
        }
        Spreader { correlator: self, codes: &key.codes, frame: key.frame }
    }

    /// The pair of terms that recurs most often under rotation, and its places, which share no term.
    fn commonest_pair(&self) -> Option<([usize; 2], Vec<[usize; 2]>)> {
        let mut found = BTreeMap::<[usize; 2], Vec<[usize; 2]>>::new();
        for (&first, &second) in
            self.terms.iter().flat_map(|first| self.terms.iter().map(move |second| (first, second)))
        {
            let distance = (second % TABLE + PERIOD - first % TABLE) % PERIOD;
            let places = found.entry([first / TABLE * TABLE, second / TABLE * TABLE + distance]).or_default();
            if first != second && !places.as_flattened().iter().any(|term| [first, second].contains(term)) {
                places.push([first, second]);
            }
        }
        found.into_iter().max_by_key(|(_, places)| places.len())
    }

    /// Replaces an interval's chips, from `at` on, by their correlation with each code.
    #[inline(always)]
    fn correlate<S: Simd>(&self, simd: S, values: &mut Planar, at: usize, Tables(tables): &mut Tables) {
        let mut parts = [&mut values.re[at..=at + CODES], &mut values.im[at..=at + CODES]];
        for (part, tables) in parts.iter().zip(&mut *tables) {
            store_twice(add(simd, part, &[1]), tables);
        }
        for (pair, table) in self.pairs.iter().zip(1..) {
            for tables in &mut *tables {
                store_twice(add(simd, tables, pair), &mut tables[table * TABLE..]);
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
fn store_twice<S: Simd>(values: [f32x16<S>; VECTORS], table: &mut [f32]) {
    for start in [0, PERIOD] {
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
    fn hop(self, values: &mut Planar, interval: usize, back: bool) {
        let Some(&hop) = self.codes.frame_hops(self.frame).get(interval) else { return };
        let hopping = interval * CODES + usize::from(!self.codes.all_hop)..(interval + 1) * CODES;
        let (count, hop) = (hopping.len(), usize::from(hop) % hopping.len());
        for part in [&mut values.re[hopping.clone()], &mut values.im[hopping]] {
            let mut twice = [0.0; 2 * CODES];
            twice[..count].copy_from_slice(part);
            twice[count..2 * count].copy_from_slice(part);
            part.copy_from_slice(&twice[if back { hop } else { count - hop }..][..count]);
        }
    }
}

/// Replaces a frame's chips by its rows, interval after interval.
#[simd]
pub fn despread<S: Simd>(simd: S, spreader: Spreader<'_>, values: &mut Planar, tables: &mut Tables) {
    for interval in 0..spreader.codes.intervals.into() {
        spreader.correlator.correlate(simd, values, interval * CODES, tables);
        spreader.hop(values, interval, false);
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
    for interval in 0..spreader.codes.intervals.into() {
        spreader.hop(values, interval, true);
        mirror(values, interval * CODES);
        spreader.correlator.correlate(simd, values, interval * CODES, tables);
        mirror(values, interval * CODES);
    }
}
