//! The FFT's first step: all 16 columns at once, by decimation in frequency.
//!
//! The first pass reads the caller's input, and the others work in place. The bins are left in digit-reversed order.
//!
//! If the number of rows has a factor of 3, the first pass is of radix 3. As 3 shares no factor with the rest, that pass
//! needs no twiddle factors (the Good-Thomas prime-factor algorithm), but it takes its input rows in a permuted order.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;

use super::butterflies::{cis_turns, compiler_barrier, dft3, dft4, dft8, load_four};
use super::matrix::Row;
use crate::lanes::{LANES, Native, SplitComplex};

/// The rows that fit the first-level cache together.
const CACHED_ROWS: usize = 256;

/// The input of an FFT. The first pass loads its values through this, so they can be computed on the way.
pub trait FftInput<S: Simd>: Copy {
    /// References to whatever one row's values are computed from.
    type RowRef: Copy;

    /// The `count` rows from `first` on, as an input of their own.
    fn rows(self, first: usize, count: usize) -> Self;

    fn row(self, index: usize) -> Self::RowRef;

    /// One register of a row's values, from lane `first` on.
    fn load(simd: S, row: Self::RowRef, first: usize) -> Native<S>;
}

impl<'a, S: Simd> FftInput<S> for &'a [Row] {
    type RowRef = &'a Row;

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        &self[first..][..count]
    }

    #[inline(always)]
    fn row(self, index: usize) -> &'a Row {
        &self[index]
    }

    #[inline(always)]
    fn load(simd: S, row: &Row, first: usize) -> Native<S> {
        row.load(simd, first)
    }
}

/// One pass of butterflies. It splits each FFT of `span` rows into `radix` shorter ones.
pub struct RadixPass {
    /// 3 or 4 in the first pass, 4 or 8 in the last, and 4 in the others.
    pub radix: usize,
    pub span: usize,
    /// For each butterfly n of a span: w^n, w^2n and w^3n, where w = e^(−j2π / `span`).
    twiddles: Vec<[Complex32; 3]>,
}

/// The passes for columns of `row_count` points.
pub fn plan_passes(row_count: usize) -> Vec<RadixPass> {
    let mut passes = Vec::new();
    let mut span = row_count;
    while span > 1 {
        let radix = match span {
            8 => 8,
            _ if span.is_multiple_of(3) => 3,
            _ => 4,
        };
        let twiddles = |butterfly: usize| [1, 2, 3].map(|power| cis_turns(-((butterfly * power) as f64) / span as f64));
        passes.push(RadixPass { radix, span, twiddles: (0..span / radix).map(twiddles).collect() });
        span /= radix;
    }
    passes
}

/// The row in which the `passes` leave a bin of the columns' FFTs: the bin's digits in reverse order.
pub fn digit_reversed(passes: &[RadixPass], bin: usize) -> usize {
    let mut row = 0;
    let mut remaining = bin;
    for pass in passes {
        let next_span = pass.span / pass.radix;
        row += remaining % pass.radix * next_span;
        // The prime-factor algorithm indexes bins by their remainders, and Cooley-Tukey by remainder and quotient.
        remaining = if pass.radix == 3 { remaining % next_span } else { remaining / pass.radix };
    }
    row
}

/// Writes the FFTs of the input's columns to `rows`.
#[inline(always)]
pub fn transform<S: Simd>(simd: S, passes: &[RadixPass], input: impl FftInput<S>, rows: &mut [Row]) {
    let [first, later @ ..] = passes else { return };
    if first.radix == 3 {
        first_pass::<S, _, 3>(simd, first, input, rows);
    } else {
        first_pass::<S, _, 4>(simd, first, input, rows);
    }
    later_passes(simd, later, rows);
}

#[inline(always)]
fn first_pass<S: Simd, I: FftInput<S>, const RADIX: usize>(simd: S, pass: &RadixPass, input: I, rows: &mut [Row]) {
    // A slice of the same length for each input and output of a butterfly leaves no bounds checks in the loop.
    let butterflies = pass.twiddles.len();
    let (out0, rest) = rows.split_at_mut(butterflies);
    let (out1, rest) = rest.split_at_mut(butterflies);
    let (out2, rest) = rest.split_at_mut(butterflies);
    let out3 = &mut rest[..(RADIX - 3) * butterflies];
    let mut inputs = [input; RADIX];
    for (index, input) in inputs.iter_mut().enumerate() {
        *input = input.rows(index * butterflies, butterflies);
    }
    for at in 0..butterflies {
        let twiddles = splat_twiddles(simd, &pass.twiddles[at]);
        let row0 = inputs[0].row(at);
        let row1 = inputs[1].row(at);
        let row2 = inputs[2].row(at);
        // Radix 3 never loads this row.
        let row3 = if RADIX == 4 { inputs[RADIX - 1].row(at) } else { row2 };
        for lane in register_starts::<S>() {
            let x0 = I::load(simd, row0, lane);
            let x1 = I::load(simd, row1, lane);
            let x2 = I::load(simd, row2, lane);
            if RADIX == 3 {
                let bins = dft3([x0, x1, x2]);
                out0[at].store(lane, bins[0]);
                out1[at].store(lane, bins[1]);
                out2[at].store(lane, bins[2]);
            } else {
                let bins = dft4([x0, x1, x2, I::load(simd, row3, lane)]);
                out0[at].store(lane, bins[0]);
                out1[at].store(lane, bins[1] * twiddles[0]);
                out2[at].store(lane, bins[2] * twiddles[1]);
                out3[at].store(lane, bins[3] * twiddles[2]);
            }
            compiler_barrier();
        }
    }
}

/// Runs the passes in place. Once a span fits the cache, it goes through all its remaining passes before the next span.
#[simd]
fn later_passes<S: Simd>(simd: S, passes: &[RadixPass], rows: &mut [Row]) {
    let (uncached, cached) = passes.split_at(passes.partition_point(|pass| pass.span > CACHED_ROWS));
    for pass in uncached {
        pass_in_place(simd, pass, rows);
    }
    let chunk_rows = if rows.len() > CACHED_ROWS { cached[0].span } else { rows.len() };
    for chunk in rows.chunks_exact_mut(chunk_rows) {
        for pass in cached {
            pass_in_place(simd, pass, chunk);
        }
    }
}

#[inline(always)]
fn pass_in_place<S: Simd>(simd: S, pass: &RadixPass, rows: &mut [Row]) {
    // The last pass has a span of 4 or 8, which is a single butterfly with no twiddle factors.
    if pass.span == 4 {
        for span in rows.as_chunks_mut::<4>().0 {
            for lane in register_starts::<S>() {
                for (bin, value) in dft4(load_four::<S, S::f32s>(simd, span, lane, 1)).into_iter().enumerate() {
                    span[bin].store(lane, value);
                }
            }
        }
    } else if pass.span == 8 {
        for span in rows.as_chunks_mut().0 {
            for lane in register_starts::<S>() {
                dft8(simd, span, lane);
            }
        }
    } else {
        for span in rows.chunks_exact_mut(pass.span) {
            radix4_span(simd, &pass.twiddles, span);
        }
    }
}

/// The radix-4 butterflies of one span. Each takes one row from each quarter.
#[inline(always)]
fn radix4_span<S: Simd>(simd: S, twiddles: &[[Complex32; 3]], span: &mut [Row]) {
    let (quarter0, rest) = span.split_at_mut(twiddles.len());
    let (quarter1, rest) = rest.split_at_mut(twiddles.len());
    let (quarter2, quarter3) = rest.split_at_mut(twiddles.len());
    let quarters = quarter0.iter_mut().zip(quarter1).zip(quarter2.iter_mut().zip(quarter3));
    for (twiddles, ((row0, row1), (row2, row3))) in twiddles.iter().zip(quarters) {
        let twiddles = splat_twiddles(simd, twiddles);
        for lane in register_starts::<S>() {
            let bins =
                dft4([row0.load(simd, lane), row1.load(simd, lane), row2.load(simd, lane), row3.load(simd, lane)]);
            row0.store(lane, bins[0]);
            row1.store(lane, bins[1] * twiddles[0]);
            row2.store(lane, bins[2] * twiddles[1]);
            row3.store(lane, bins[3] * twiddles[2]);
        }
    }
}

/// The first lane of each of the registers that a row takes.
#[inline(always)]
fn register_starts<S: Simd>() -> impl Iterator<Item = usize> {
    (0..LANES / S::f32s::LEN).map(|register| register * S::f32s::LEN)
}

#[inline(always)]
fn splat_twiddles<S: Simd>(simd: S, twiddles: &[Complex32; 3]) -> [Native<S>; 3] {
    [
        SplitComplex::splat(simd, twiddles[0]),
        SplitComplex::splat(simd, twiddles[1]),
        SplitComplex::splat(simd, twiddles[2]),
    ]
}
