//! The channelizer's transform, sixteen columns at a time.
//!
//! The input is a matrix of 16 columns. Transforming the columns takes no shuffles, and one transposition then turns
//! the rows' transforms into the same kind of work. The matched filter and the derotation ride along on its loads
//! and stores.

mod across;
mod blocks;

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::TAU;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use num_complex::Complex64;

pub use self::across::Bins;
pub use self::blocks::{Blocks, INTERLEAVING_ORDER};
use super::lanes::{LANES, Native, Parts, Vector};

/// Rows that fit the first-level cache together.
const CACHED_ROWS: usize = 256;

/// Sixteen consecutive values.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Row {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

pub type Square = [Row; LANES];

impl Row {
    pub const ZERO: Self = Self { re: [0.0; LANES], im: [0.0; LANES] };

    pub fn from_fn(value: impl Fn(usize) -> Complex32) -> Self {
        let values: [Complex32; LANES] = std::array::from_fn(value);
        Self { re: values.map(|value| value.re), im: values.map(|value| value.im) }
    }

    /// A vector's worth, from lane `first` on.
    #[inline(always)]
    pub fn load<S: Simd, V: Vector<S>>(&self, simd: S, first: usize) -> Parts<V> {
        Parts::from_slices(simd, &self.re, &self.im, first)
    }

    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, first: usize, values: Parts<V>) {
        values.store_slices(&mut self.re, &mut self.im, first);
    }
}

/// Working memory for one transform at a time.
pub struct Workspace {
    rows: Vec<Row>,
    square: Square,
}

impl Workspace {
    pub const fn new() -> Self {
        Self { rows: Vec::new(), square: [Row::ZERO; _] }
    }

    /// So many rows, and a square.
    pub fn split(&mut self, rows: usize) -> (&mut [Row], &mut Square) {
        self.rows.resize(self.rows.len().max(rows), Row::ZERO);
        (&mut self.rows[..rows], &mut self.square)
    }
}

/// What a transform reads. Its first pass loads the values, so making them costs no pass of its own.
pub trait Input<S: Simd>: Copy {
    type Row: Copy;

    /// So many of its rows, from `first` on.
    fn rows(self, first: usize, count: usize) -> Self;

    fn row(self, index: usize) -> Self::Row;

    /// A register's worth, from lane `first` on.
    fn load(simd: S, row: Self::Row, first: usize) -> Native<S>;
}

impl<'a, S: Simd> Input<S> for &'a [Row] {
    type Row = &'a Row;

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

pub fn turn(turns: f64) -> Complex32 {
    let value = Complex64::cis(TAU * turns);
    Complex32::new(value.re as f32, value.im as f32)
}

/// One decimation in frequency, within every `span` rows.
struct Pass {
    /// 3 or 4 in the first pass, 4 or 8 in the last, and 4 in the others. Radix 3 needs no twiddles, as it shares no
    /// factor with the rest (Good's prime-factor algorithm).
    radix: usize,
    span: usize,
    twiddles: Vec<[Complex32; 3]>,
}

/// A forward transform of 16 × 2^n or 48 × 2^n points, and of at least 192.
pub struct Fft {
    passes: Vec<Pass>,
    /// For each group of 16 bins of the columns' transforms: the rows that hold them, and their twiddles.
    outputs: Vec<[usize; LANES]>,
    twiddles: Vec<Square>,
}

impl Fft {
    pub fn new(size: usize) -> Self {
        Self::with_output(size, 0.0, std::array::from_fn(|lane| lane))
    }

    /// Bin k comes out turned by `extra_turns` × (k modulo size / 16). Lane n of a group holds its bin `order[n]`.
    pub fn with_output(size: usize, extra_turns: f64, order: [usize; LANES]) -> Self {
        let rows = size / LANES;
        let (mut passes, mut span) = (Vec::new(), rows);
        while span > 1 {
            let radix = match span {
                8 => 8,
                _ if span % 3 == 0 => 3,
                _ => 4,
            };
            let twiddles = |at: usize| [1, 2, 3].map(|power| turn(-((at * power) as f64) / span as f64));
            passes.push(Pass { radix, span, twiddles: (0..span / radix).map(twiddles).collect() });
            span /= radix;
        }
        let row_of = |bin: usize| {
            let digit = |(rest, row): (usize, usize), pass: &Pass| {
                let later_digits = if pass.radix == 3 { rest % (pass.span / 3) } else { rest / pass.radix };
                (later_digits, row + rest % pass.radix * (pass.span / pass.radix))
            };
            passes.iter().fold((bin % rows, 0), digit).1
        };
        let twiddle = |bin: usize, column: usize| turn(bin as f64 * (extra_turns - column as f64 / size as f64));
        let groups = (0..rows).step_by(LANES).map(|first| order.map(|bin| first + bin));
        Self {
            outputs: groups.clone().map(|bins| bins.map(row_of)).collect(),
            twiddles: groups.map(|bins| across::arrange(|lane, column| twiddle(bins[lane], column))).collect(),
            passes,
        }
    }

    /// The row of the signal that belongs at this place of the input. A size with no factor of 3 takes them in order.
    pub fn input_row(&self, place: usize) -> usize {
        let Pass { radix, span: rows, .. } = self.passes[0];
        let third = rows / 3;
        if radix == 3 { (place / third * third + 3 * (place % third)) % rows } else { place }
    }

    /// Groups that [`Self::end_group`] yields.
    pub fn groups(&self) -> usize {
        self.outputs.len()
    }

    /// Where [`transform_rows`] leaves a bin.
    pub fn row_of(&self, bin: usize) -> usize {
        let rows = self.groups() * LANES;
        self.outputs[bin % rows / LANES][bin / rows]
    }

    /// After [`transform_columns`]: prepares the group of bins that are 16 × `group` and up to 15 more, modulo size / 16.
    #[inline(always)]
    pub fn begin_group<S: Simd>(&self, simd: S, rows: &[Row], group: usize, square: &mut Square) {
        across::begin(simd, rows, &self.outputs[group], &self.twiddles[group], rows.len() - group * LANES, square);
    }

    /// Then hands them to `out`. Its part n gets the bins from n × size / 16 + 16 × `group` on. Where size / 16 is no
    /// multiple of 16, the last group's last lanes run on into the next part, and hold its first bins or are left out.
    #[inline(always)]
    pub fn end_group<S: Simd>(&self, simd: S, group: usize, square: &Square, out: &mut impl Bins<S>) {
        across::end(simd, square, self.passes[0].span - group * LANES, out);
    }
}

/// The rows of one group, as the place for its bins.
struct InPlace<'a> {
    rows: &'a mut [Row],
    places: &'a [usize; LANES],
}

impl<S: Simd> Bins<S> for InPlace<'_> {
    #[inline(always)]
    fn put<V: Blocks<S>>(&mut self, _simd: S, part: usize, first: usize, values: Parts<V>) {
        self.rows[self.places[part]].store(first, values);
    }
}

/// After [`transform_columns`]: ends a transform of 256 × 2^n points, in place. Each row gets 16 consecutive bins.
#[inline(always)]
pub fn transform_rows<S: Simd>(simd: S, fft: &Fft, rows: &mut [Row], square: &mut Square) {
    for (group, places) in fft.outputs.iter().enumerate() {
        fft.begin_group(simd, rows, group, square);
        fft.end_group(simd, group, square, &mut InPlace { rows, places });
    }
}

/// Transforms all 16 columns, and leaves their bins in digit-reversed order.
#[inline(always)]
pub fn transform_columns<S: Simd>(simd: S, fft: &Fft, input: impl Input<S>, rows: &mut [Row]) {
    let [first, later @ ..] = &fft.passes[..] else { return };
    if first.radix == 3 {
        first_pass::<S, _, 3>(simd, first, input, rows);
    } else {
        first_pass::<S, _, 4>(simd, first, input, rows);
    }
    later_passes(simd, later, rows);
}

#[inline(always)]
fn first_pass<S: Simd, I: Input<S>, const RADIX: usize>(simd: S, pass: &Pass, input: I, rows: &mut [Row]) {
    let length = pass.twiddles.len();
    let (first, rest) = rows.split_at_mut(length);
    let (second, rest) = rest.split_at_mut(length);
    let (third, fourth) = rest.split_at_mut(length);
    let fourth = &mut fourth[..(RADIX - 3) * length];
    let mut inputs = [input; RADIX];
    for (part, input) in inputs.iter_mut().enumerate() {
        *input = input.rows(part * length, length);
    }
    for at in 0..length {
        let twiddles = splat_all(simd, &pass.twiddles[at]);
        let (a, b, c) = (inputs[0].row(at), inputs[1].row(at), inputs[2].row(at));
        let d = if RADIX == 4 { inputs[RADIX - 1].row(at) } else { c };
        for lane in lanes::<S>() {
            let (a, b, c) = (I::load(simd, a, lane), I::load(simd, b, lane), I::load(simd, c, lane));
            if RADIX == 3 {
                let bins = three([a, b, c]);
                first[at].store(lane, bins[0]);
                second[at].store(lane, bins[1]);
                third[at].store(lane, bins[2]);
            } else {
                let bins = four([a, b, c, I::load(simd, d, lane)]);
                first[at].store(lane, bins[0]);
                second[at].store(lane, bins[1] * twiddles[0]);
                third[at].store(lane, bins[2] * twiddles[1]);
                fourth[at].store(lane, bins[3] * twiddles[2]);
            }
            keep_apart();
        }
    }
}

#[simd]
fn later_passes<S: Simd>(simd: S, passes: &[Pass], rows: &mut [Row]) {
    let (wide, narrow) = passes.split_at(passes.partition_point(|pass| pass.span > CACHED_ROWS));
    for pass in wide {
        decimate(simd, pass, rows);
    }
    let cached_rows = if rows.len() > CACHED_ROWS { narrow[0].span } else { rows.len() };
    for part in rows.chunks_exact_mut(cached_rows) {
        for pass in narrow {
            decimate(simd, pass, part);
        }
    }
}

/// Keeps the compiler from mixing the butterflies on either side, whose values would not fit the registers together.
#[inline(always)]
fn keep_apart() {
    std::hint::black_box(());
}

/// The first lane of each register's share of a row.
#[inline(always)]
fn lanes<S: Simd>() -> impl Iterator<Item = usize> {
    (0..LANES / S::f32s::LEN).map(|share| share * S::f32s::LEN)
}

#[inline(always)]
fn splat_all<S: Simd>(simd: S, [a, b, c]: &[Complex32; 3]) -> [Native<S>; 3] {
    [Parts::splat(simd, *a), Parts::splat(simd, *b), Parts::splat(simd, *c)]
}

#[inline(always)]
fn decimate<S: Simd>(simd: S, pass: &Pass, rows: &mut [Row]) {
    if pass.span == 4 {
        for rows in rows.as_chunks_mut::<4>().0 {
            for lane in lanes::<S>() {
                for (bin, value) in four(load_four::<S, S::f32s>(simd, rows, lane, 1)).into_iter().enumerate() {
                    rows[bin].store(lane, value);
                }
            }
        }
    } else if pass.span == 8 {
        for rows in rows.as_chunks_mut().0 {
            for lane in lanes::<S>() {
                eight(simd, rows, lane);
            }
        }
    } else {
        let length = pass.twiddles.len();
        for span in rows.chunks_exact_mut(pass.span) {
            let (first, rest) = span.split_at_mut(length);
            let (second, rest) = rest.split_at_mut(length);
            let (third, fourth) = rest.split_at_mut(length);
            let quarters = first.iter_mut().zip(second).zip(third.iter_mut().zip(fourth));
            for (twiddles, ((a, b), (c, d))) in pass.twiddles.iter().zip(quarters) {
                let twiddles = splat_all(simd, twiddles);
                for lane in lanes::<S>() {
                    let values = [a.load(simd, lane), b.load(simd, lane), c.load(simd, lane), d.load(simd, lane)];
                    let [w, x, y, z] = four(values);
                    a.store(lane, w);
                    b.store(lane, x * twiddles[0]);
                    c.store(lane, y * twiddles[1]);
                    d.store(lane, z * twiddles[2]);
                }
            }
        }
    }
}

/// The first of the rows, and three more that lie `step` apart.
#[inline(always)]
fn load_four<S: Simd, V: Vector<S>>(simd: S, rows: &[Row], lane: usize, step: usize) -> [Parts<V>; 4] {
    [
        rows[0].load(simd, lane),
        rows[step].load(simd, lane),
        rows[2 * step].load(simd, lane),
        rows[3 * step].load(simd, lane),
    ]
}

#[inline(always)]
fn three<S: Simd, V: Vector<S>>([a, b, c]: [Parts<V>; 3]) -> [Parts<V>; 3] {
    const SINE: f32 = 0.866_025_4;
    let (sum, gap) = (b + c, b - c);
    let (re, im) = (sum.re.mul_add(-0.5, a.re), sum.im.mul_add(-0.5, a.im));
    let first = Parts { re: gap.im.mul_add(SINE, re), im: gap.re.mul_add(-SINE, im) };
    let second = Parts { re: gap.im.mul_add(-SINE, re), im: gap.re.mul_add(SINE, im) };
    [a + sum, first, second]
}

#[inline(always)]
fn four<S: Simd, V: Vector<S>>([a, b, c, d]: [Parts<V>; 4]) -> [Parts<V>; 4] {
    let (even_sum, even_gap, odd_sum, odd_gap) = (a + c, a - c, b + d, b - d);
    let first = Parts { re: even_gap.re + odd_gap.im, im: even_gap.im - odd_gap.re };
    let third = Parts { re: even_gap.re - odd_gap.im, im: even_gap.im + odd_gap.re };
    [even_sum + odd_sum, first, even_sum - odd_sum, third]
}

/// The transform of eight rows, in place: X[k] and X[k + 4] are even[k] ± odd[k] × e^(−jπk/4).
#[inline(always)]
fn eight<S: Simd>(simd: S, rows: &mut [Row; 8], lane: usize) {
    let even: [Native<S>; 4] = four(load_four(simd, rows, lane, 2));
    let odd: [Native<S>; 4] = four(load_four(simd, &rows[1..], lane, 2));
    let turned = [
        (1.0, odd[0]),
        (FRAC_1_SQRT_2, Parts { re: odd[1].re + odd[1].im, im: odd[1].im - odd[1].re }),
        (1.0, Parts { re: odd[2].im, im: -odd[2].re }),
        (FRAC_1_SQRT_2, Parts { re: odd[3].im - odd[3].re, im: -(odd[3].re + odd[3].im) }),
    ];
    for (bin, (even, (scale, odd))) in even.into_iter().zip(turned).enumerate() {
        for (at, scale) in [(bin, scale), (bin + 4, -scale)] {
            rows[at].store(lane, Parts { re: odd.re.mul_add(scale, even.re), im: odd.im.mul_add(scale, even.im) });
        }
    }
}
