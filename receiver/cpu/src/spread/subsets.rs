//! Subset slicing for trellis-coded modulation (6.2.8): the nearest point of each of a constellation's eight subsets.
//!
//! A *class* is the points whose column and row are given modulo 4, and each subset is one class or two. A class is a
//! square lattice, so its nearest point is found on each axis alone:
//!
//! ```text
//! index = residue + 4 × clamp(round((position − residue) / 4)),   position = (level + side − 1) / 2
//! ```
//!
//! Positions and distances are in cells, and a cell is 2 grid units wide.
//!
//! In: symbols in grid units. Out: the Viterbi decoder's branch metrics, or the points of chosen subsets. The twin is in
//! `viterbi.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};
use headwater_phy::params::subsets::{NO_CLASS, subset_classes};
use headwater_phy::params::tuning::{FORBIDDEN_COST, TRELLIS_COST_SCALE};
use headwater_phy::{Constellation, STATES, SUBSET_BITS};

use crate::lanes::{Lanes, splat};

/// A branch metric counts at most this squared distance on each axis, in cells, so that one impulse cannot sway a path.
const MAX_SQUARED_DISTANCE: f32 = 16.0;
/// Grid units² in a cell².
const CELL_AREA: f32 = 4.0;

#[derive(Clone, Copy)]
pub struct Subsets<'a> {
    pub constellation: &'a Constellation,
    /// For each subset, its classes, each 4 × (column mod 4) + (row mod 4), or [`NO_CLASS`].
    classes: [[u8; 2]; STATES],
}

/// The nearest column or row of a class.
struct Nearest<S: Simd> {
    index: f32x16<S>,
    squared_distance: f32x16<S>,
}

/// The first and the second class of all subsets, each packed into a word with four bits for each subset.
///
/// A shift then looks up a different subset in each lane. A subset of one class has it in both words.
#[derive(Clone, Copy)]
pub struct PackedClasses([i32; 2]);

/// For each lane, the nearest point of its subset.
pub struct NearestPoints<S: Simd> {
    /// column × side + row.
    pub cells: i32x16<S>,
    /// In grid units.
    pub squared_errors: f32x16<S>,
}

impl<'a> Subsets<'a> {
    pub fn new(constellation: &'a Constellation) -> Self {
        Self { constellation, classes: subset_classes(constellation).unwrap_or([[NO_CLASS; 2]; STATES]) }
    }

    /// The nearest column or row to the `levels`, among those that are `residues` modulo 4.
    #[inline(always)]
    fn nearest<S: Simd>(&self, levels: f32x16<S>, residues: f32x16<S>) -> Nearest<S> {
        let side = self.constellation.side() as f32;
        let past_first = levels.mul_add(0.5, 0.5 * (side - 1.0)) - residues;
        let nearest_past_first = (past_first * 0.25).round_ties_even().min(0.25 * side - 1.0).max(0.0) * 4.0;
        let distance = past_first - nearest_past_first;
        Nearest { index: residues + nearest_past_first, squared_distance: distance * distance }
    }

    /// Each subset's weighted squared distance from the `values`, with its [`SUBSET_BITS`] lowest bits clear.
    ///
    /// A negative weight marks a step outside the code, where only subset 0 is sent.
    #[inline(always)]
    pub fn branch_metrics<S: Simd>(&self, simd: S, values: Lanes<S>, weights: f32x16<S>) -> [i32x16<S>; STATES] {
        let forbidden = i32x16::splat(simd, FORBIDDEN_COST as i32);
        let scale = weights * TRELLIS_COST_SCALE;
        // An entry for each residue. `NO_CLASS` reads a fifth column, which stays forbidden.
        let mut axis_metrics = [[forbidden; 5]; 2];
        for (metrics, levels) in axis_metrics.iter_mut().zip([values.re, values.im]) {
            for (residue, metric) in metrics[..4].iter_mut().enumerate() {
                let squared_distance = self.nearest(levels, splat(simd, residue as f32)).squared_distance;
                let weighted = squared_distance.min(MAX_SQUARED_DISTANCE) * scale;
                *metric = weighted.to_int::<i32x16<S>>() << SUBSET_BITS as u32;
            }
        }

        let [column_metrics, row_metrics] = &axis_metrics;
        let is_outside = weights.simd_lt(0.0);
        let mut metrics = [forbidden; STATES];
        for (subset, (metric, [first, second])) in metrics.iter_mut().zip(self.classes).enumerate() {
            let first_metric = column_metrics[usize::from(first) / 4] + row_metrics[usize::from(first) % 4];
            let second_metric = column_metrics[usize::from(second) / 4] + row_metrics[usize::from(second) % 4];
            let outside_metric = if subset == 0 { i32x16::splat(simd, 0) } else { forbidden };
            *metric = is_outside.select(outside_metric, first_metric.min(second_metric));
        }
        metrics
    }

    #[inline(always)]
    pub fn packed_classes(&self) -> PackedClasses {
        let mut words = [0; 2];
        for (subset, [first, second]) in self.classes.into_iter().enumerate() {
            let second = if second == NO_CLASS { first } else { second };
            // The remainders keep a `NO_CLASS` from spilling into the next subset's four bits.
            words[0] |= i32::from(first % 16) << (4 * subset);
            words[1] |= i32::from(second % 16) << (4 * subset);
        }
        PackedClasses(words)
    }

    #[inline(always)]
    pub fn nearest_points<S: Simd>(
        &self,
        simd: S,
        PackedClasses(words): PackedClasses,
        values: Lanes<S>,
        subsets: i32x16<S>,
    ) -> NearestPoints<S> {
        let side = self.constellation.side() as f32;
        let mut cells = splat(simd, 0.0);
        let mut least = splat(simd, f32::MAX);
        for word in words {
            // The shift, by 4 × subset, leaves the row's residue in bits 0 and 1, and the column's in bits 2 and 3.
            let classes = i32x16::splat(simd, word) >> (subsets << 2);
            let column = self.nearest(values.re, (classes >> 2 & 3).to_float());
            let row = self.nearest(values.im, (classes & 3).to_float());
            let squared_distance = column.squared_distance + row.squared_distance;
            cells = squared_distance.simd_lt(least).select(column.index.mul_add(side, row.index), cells);
            least = least.min(squared_distance);
        }
        NearestPoints { cells: cells.to_int(), squared_errors: least * CELL_AREA }
    }
}
