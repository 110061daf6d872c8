//! The channelizer's transform, sixteen columns at a time.
//!
//! The input is a matrix of 16 columns. Transforming the columns takes no shuffles, and one transposition then turns
//! the rows' transforms into the same kind of work. The matched filter and the derotation ride along on its loads
//! and stores.

mod across;

use std::f64::consts::TAU;
use std::ops::{Add, Sub};

use bytemuck::{Pod, Zeroable};
use fearless_simd::{f32x8, f32x16, prelude::*};
use fearless_simd_macros::simd;
use num_complex::Complex64;

use super::lanes::{HalfLanes, LANES, Lanes, Parts};
use crate::Complex32;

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

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Lanes<S> {
        Lanes { re: f32x16::load_array_ref(simd, &self.re), im: f32x16::load_array_ref(simd, &self.im) }
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, values: Lanes<S>) {
        values.re.store_array(&mut self.re);
        values.im.store_array(&mut self.im);
    }

    #[inline(always)]
    fn load_half<S: Simd>(&self, simd: S, half: usize) -> HalfLanes<S> {
        let (re, im) = (&self.re.as_chunks().0[half], &self.im.as_chunks().0[half]);
        HalfLanes { re: f32x8::load_array_ref(simd, re), im: f32x8::load_array_ref(simd, im) }
    }

    #[inline(always)]
    fn store_half<S: Simd>(&mut self, half: usize, values: HalfLanes<S>) {
        values.re.store_array(&mut self.re.as_chunks_mut().0[half]);
        values.im.store_array(&mut self.im.as_chunks_mut().0[half]);
    }
}

pub fn turn(turns: f64) -> Complex32 {
    let value = Complex64::cis(TAU * turns);
    Complex32::new(value.re as f32, value.im as f32)
}

/// One decimation in frequency, within every `span` rows.
struct Pass {
    radix: usize,
    span: usize,
    twiddles: Vec<[Complex32; 3]>,
}

/// A forward transform of 16 × 2^n or 48 × 2^n points.
pub struct Fft {
    passes: Vec<Pass>,
    /// For each bin of the columns' transforms, the row that holds it. Padded to whole groups of 16.
    outputs: Vec<usize>,
    /// For each group, a row for each column, with a lane for each bin.
    twiddles: Vec<Row>,
}

impl Fft {
    /// Bin k comes out turned by `extra_turns` × (k modulo size / 16).
    pub fn new(size: usize, extra_turns: f64) -> Self {
        let rows = size / LANES;
        let (mut passes, mut span) = (Vec::new(), rows);
        while span > 1 {
            let radix = if span % 3 == 0 { 3 } else { 4 >> (span.ilog2() % 2) };
            let twiddles = |at: usize| [1, 2, 3].map(|power| turn(-((at * power) as f64) / span as f64));
            passes.push(Pass { radix, span, twiddles: (0..span / radix).map(twiddles).collect() });
            span /= radix;
        }
        let row_of = |bin: usize| {
            let digit = |(rest, row): (usize, usize), pass: &Pass| {
                (rest / pass.radix, row + rest % pass.radix * (pass.span / pass.radix))
            };
            passes.iter().fold((bin % rows, 0), digit).1
        };
        let twiddle = |bin: usize, column: usize| turn(bin as f64 * (extra_turns - column as f64 / size as f64));
        let twiddles = |at: usize| Row::from_fn(|lane| twiddle(at / LANES * LANES + lane, at % LANES));
        let bins = 0..rows.next_multiple_of(LANES);
        Self { outputs: bins.clone().map(row_of).collect(), twiddles: bins.map(twiddles).collect(), passes }
    }

    /// Groups that [`Self::finish`] yields.
    pub fn groups(&self) -> usize {
        self.outputs.len() / LANES
    }

    /// Where [`transform`] leaves a bin.
    pub fn row_of(&self, bin: usize) -> usize {
        let rows = self.outputs.len();
        self.outputs[bin % rows / LANES * LANES + bin / rows]
    }

    /// After [`transform_columns`]: row n of `out` gets the bins from n × size / 16 + 16 × `group` on. Where size / 16 is no
    /// multiple of 16, the last group's last lanes are junk.
    #[inline(always)]
    pub fn finish<S: Simd>(&self, simd: S, rows: &[Row], group: usize, out: &mut Square) {
        let (outputs, twiddles) = (&self.outputs.as_chunks().0[group], &self.twiddles.as_chunks().0[group]);
        if S::f32s::LEN == LANES {
            across::whole(simd, rows, outputs, twiddles, out);
        } else {
            across::by_halves(simd, rows, outputs, twiddles, out);
        }
    }
}

/// The whole transform of 256 × 2^n points, in place. Each row ends up with 16 consecutive bins.
#[simd]
pub fn transform<S: Simd>(simd: S, fft: &Fft, rows: &mut [Row]) {
    transform_columns(simd, fft, rows);
    let mut bins = [Row::ZERO; LANES];
    for (group, places) in fft.outputs.chunks_exact(LANES).enumerate() {
        fft.finish(simd, rows, group, &mut bins);
        for index in 0..LANES {
            rows[places[index]].store(bins[index].load(simd));
        }
    }
}

/// Transforms all 16 columns in place, and leaves their bins in digit-reversed order.
#[simd]
pub fn transform_columns<S: Simd>(simd: S, fft: &Fft, rows: &mut [Row]) {
    let (wide, narrow) = fft.passes.split_at(fft.passes.partition_point(|pass| pass.span > CACHED_ROWS));
    for pass in wide {
        decimate(simd, pass, rows);
    }
    for part in rows.chunks_exact_mut(narrow[0].span) {
        for pass in narrow {
            decimate(simd, pass, part);
        }
    }
}

#[inline(always)]
fn decimate<S: Simd>(simd: S, pass: &Pass, rows: &mut [Row]) {
    if pass.span == 4 {
        for [a, b, c, d] in rows.as_chunks_mut().0 {
            let [w, x, y, z] = four([a.load(simd), b.load(simd), c.load(simd), d.load(simd)]);
            a.store(w);
            b.store(x);
            c.store(y);
            d.store(z);
        }
        return;
    }
    let length = pass.twiddles.len();
    for span in rows.chunks_exact_mut(pass.span) {
        let (first, rest) = span.split_at_mut(length);
        let (second, rest) = rest.split_at_mut(length);
        let pairs = pass.twiddles.iter().zip(first.iter_mut().zip(second));
        match pass.radix {
            2 => {
                for (twiddles, (a, b)) in pairs {
                    let (x, y) = (a.load(simd), b.load(simd));
                    a.store(x + y);
                    b.store((x - y) * Lanes::splat(simd, twiddles[0]));
                }
            }
            3 => {
                for ((twiddles, (a, b)), c) in pairs.zip(rest) {
                    let [x, y, z] = three([a.load(simd), b.load(simd), c.load(simd)]);
                    a.store(x);
                    b.store(y * Lanes::splat(simd, twiddles[0]));
                    c.store(z * Lanes::splat(simd, twiddles[1]));
                }
            }
            _ => {
                let (third, fourth) = rest.split_at_mut(length);
                for ((twiddles, (a, b)), (c, d)) in pairs.zip(third.iter_mut().zip(fourth)) {
                    let [w, x, y, z] = four([a.load(simd), b.load(simd), c.load(simd), d.load(simd)]);
                    a.store(w);
                    b.store(x * Lanes::splat(simd, twiddles[0]));
                    c.store(y * Lanes::splat(simd, twiddles[1]));
                    d.store(z * Lanes::splat(simd, twiddles[2]));
                }
            }
        }
    }
}

#[inline(always)]
fn three<S: Simd>([a, b, c]: [Lanes<S>; 3]) -> [Lanes<S>; 3] {
    const SINE: f32 = 0.866_025_4;
    let (sum, gap) = (b + c, b - c);
    let (re, im) = (sum.re.mul_add(-0.5, a.re), sum.im.mul_add(-0.5, a.im));
    let first = Lanes { re: gap.im.mul_add(SINE, re), im: gap.re.mul_add(-SINE, im) };
    [a + sum, first, Lanes { re: gap.im.mul_add(-SINE, re), im: gap.re.mul_add(SINE, im) }]
}

#[inline(always)]
fn four<V: Copy + Add<Output = V> + Sub<Output = V>>([a, b, c, d]: [Parts<V>; 4]) -> [Parts<V>; 4] {
    let (even_sum, even_gap, odd_sum, odd_gap) = (a + c, a - c, b + d, b - d);
    let first = Parts { re: even_gap.re + odd_gap.im, im: even_gap.im - odd_gap.re };
    let third = Parts { re: even_gap.re - odd_gap.im, im: even_gap.im + odd_gap.re };
    [even_sum + odd_sum, first, even_sum - odd_sum, third]
}
