//! Undoes the S-CDMA framer's interleaving (6.2.12), and so puts a burst's data symbols back in order.
//!
//! The data fills one subframe of rows after the other, interval by interval, around the preamble (6.2.12.2.2). A trellis
//! code's steps instead follow the preamble along the rows (6.2.12.2.1). So each symbol has two indices: its place among
//! the data, and its step.
//!
//! In: one part of a burst. Out: its [`DataSymbols`]. The twin is `write_part` in `demodulate_rows.wgsl`.

use fearless_simd::i32x16;
use fearless_simd::prelude::*;

use super::row_decisions::PartReader;
use crate::lanes::{LANES, Planar, splat};

/// A spread burst's data symbols, in the order of their uncoded bits.
#[derive(Default)]
pub struct DataSymbols {
    /// In grid units.
    pub values: Planar,
    /// The weight of each one's interval: 1, or less if an impulse hit it.
    pub weights: Vec<f32>,
    /// Each one's step in the trellis. They are set only for a burst with a trellis code.
    pub steps: Vec<i32>,
}

impl DataSymbols {
    /// Makes space for `count` symbols, and for whole vectors past them.
    pub fn grow_to(&mut self, count: usize) {
        self.values.grow_to(count);
        self.weights.resize(self.values.re.len(), 0.0);
        self.steps.resize(self.values.re.len(), 0);
    }
}

/// Writes a part's data to `out` from index `at` on, without its `leakage` between rows. Returns where the data ends.
#[inline(always)]
pub fn deinterleave<S: Simd>(
    simd: S,
    reader: &PartReader<'_>,
    leakage: f32,
    out: &mut DataSymbols,
    mut at: usize,
) -> usize {
    let PartReader { rows, part, .. } = reader;
    let framer = &rows.spread.framer;
    let intervals = rows.intervals();
    let subframe_rows = usize::from(framer.subframe_rows);
    // Each lane is one row higher than the last, and so a whole row of steps later.
    let lane_steps = i32x16::from_fn(simd, |lane| (lane * intervals) as i32);
    for subframe_start in part.rows.clone().step_by(subframe_rows) {
        let subframe_end = part.rows.end.min(subframe_start + subframe_rows);
        for interval in 0..intervals {
            let mut row = subframe_start.max(reader.first_data_rows[interval]);
            while row < subframe_end {
                // Whole vectors are stored. The next store overwrites the lanes that lie past the subframe.
                out.values.store(at, reader.without_leakage(simd, interval, row, leakage));
                splat(simd, reader.weights[interval]).store_slice(&mut out.weights[at..at + LANES]);
                if framer.trellis.is_some() {
                    let burst_row = part.rows_before + row - part.rows.start;
                    let index_along_rows = burst_row * intervals + usize::from(framer.fill_positions[interval]);
                    let step = (index_along_rows - rows.job.spec.format.preamble.len()) as i32;
                    (lane_steps + step).store_slice(&mut out.steps[at..at + LANES]);
                }
                at += LANES.min(subframe_end - row);
                row += LANES;
            }
        }
    }
    at
}
