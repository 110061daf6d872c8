//! The transform's last step: 16 rows are twiddled, and each is transformed across its 16 columns.
//!
//! That is two passes of radix 4. The first combines a row's four blocks, with a row in each block of a vector. The
//! second combines the values within a block, after transposing. It leaves a row in each lane.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};
use headwater_phy::Complex32;

use super::blocks::{BLOCK, Blocks};
use super::{Row, Square, four, keep_apart, load_four, turn};
use crate::lanes::{LANES, Parts};

const HALF: usize = LANES / 2;

/// Where a transform's bins go.
pub trait Bins<S: Simd> {
    /// Takes lanes of one of the 16 parts, from lane `first` on.
    fn put<V: Blocks<S>>(&mut self, simd: S, part: usize, first: usize, values: Parts<V>);
}

/// The twiddles between the passes, for the first pass's bins 1 to 3.
static BETWEEN_PASSES: LazyLock<[Row; 3]> =
    LazyLock::new(|| [1, 2, 3].map(|bin| Row::from_fn(|lane| turn(-((bin * (lane % BLOCK)) as f64) / LANES as f64))));

/// Lays out `twiddle(row, column)` as [`begin`] reads it.
pub fn arrange(twiddle: impl Fn(usize, usize) -> Complex32) -> Square {
    std::array::from_fn(|index| {
        Row::from_fn(|lane| twiddle(lane / BLOCK * BLOCK + index / BLOCK, index % BLOCK * BLOCK + lane % BLOCK))
    })
}

/// The first pass over the rows at `places`. Only the first `lanes` of those are wanted.
#[inline(always)]
pub fn begin<S: Simd>(
    simd: S,
    rows: &[Row],
    places: &[usize; LANES],
    twiddles: &Square,
    lanes: usize,
    square: &mut Square,
) {
    if S::f32s::LEN == LANES {
        first_pass::<S, f32x16<S>>(simd, rows, places, twiddles, 0, square);
    } else {
        first_pass::<S, f32x8<S>>(simd, rows, places, twiddles, 0, square);
        if lanes > HALF {
            first_pass::<S, f32x8<S>>(simd, rows, places, twiddles, HALF, square);
        }
    }
}

/// The second pass. Lane n gets the transform of the row at `places[n]`.
#[inline(always)]
pub fn end<S: Simd>(simd: S, square: &Square, lanes: usize, out: &mut impl Bins<S>) {
    if S::f32s::LEN == LANES {
        second_pass::<S, f32x16<S>>(simd, square, 0, out);
    } else {
        second_pass::<S, f32x8<S>>(simd, square, 0, out);
        if lanes > HALF {
            second_pass::<S, f32x8<S>>(simd, square, HALF, out);
        }
    }
}

#[inline(always)]
fn first_pass<S: Simd, V: Blocks<S>>(
    simd: S,
    rows: &[Row],
    places: &[usize; LANES],
    twiddles: &Square,
    first: usize,
    square: &mut Square,
) {
    let between = &*BETWEEN_PASSES;
    for (row, twiddles) in twiddles.as_chunks::<BLOCK>().0.iter().enumerate() {
        let mut re = [&rows[places[first + row]].re; 4];
        let mut im = re;
        for block in 0..V::LEN / BLOCK {
            let source = &rows[places[first + BLOCK * block + row]];
            re[block] = &source.re;
            im[block] = &source.im;
        }
        let mut values = [Parts::<V>::zero(simd); 4];
        for (block, value) in values.iter_mut().enumerate() {
            let gathered = Parts { re: V::gather(simd, re, block), im: V::gather(simd, im, block) };
            *value = gathered * twiddles[block].load(simd, first);
        }
        let [a, b, c, d] = four(values);
        square[row].store(first, a);
        square[row + 4].store(first, b * between[0].load(simd, 0));
        square[row + 8].store(first, c * between[1].load(simd, 0));
        square[row + 12].store(first, d * between[2].load(simd, 0));
    }
}

#[inline(always)]
fn second_pass<S: Simd, V: Blocks<S>>(simd: S, square: &Square, first: usize, out: &mut impl Bins<S>) {
    // Spelt out, so that each part's number is a constant.
    four_parts::<S, V>(simd, square, 0, first, out);
    four_parts::<S, V>(simd, square, 1, first, out);
    four_parts::<S, V>(simd, square, 2, first, out);
    four_parts::<S, V>(simd, square, 3, first, out);
}

/// The parts that are `low` modulo 4.
#[inline(always)]
fn four_parts<S: Simd, V: Blocks<S>>(simd: S, square: &Square, low: usize, first: usize, out: &mut impl Bins<S>) {
    let [a, b, c, d] = load_four::<S, V>(simd, &square[4 * low..], first, 1);
    let re = V::transpose_blocks([a.re, b.re, c.re, d.re]);
    let im = V::transpose_blocks([a.im, b.im, c.im, d.im]);
    let column = |index: usize| Parts { re: re[index], im: im[index] };
    let [a, b, c, d] = four([column(0), column(1), column(2), column(3)]);
    out.put(simd, low, first, a);
    out.put(simd, low + 4, first, b);
    out.put(simd, low + 8, first, c);
    out.put(simd, low + 12, first, d);
    keep_apart();
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::fft::INTERLEAVING_ORDER;
    use crate::tests::{on_every_set, random_point};

    impl<S: Simd> Bins<S> for Square {
        fn put<V: Blocks<S>>(&mut self, _simd: S, part: usize, first: usize, values: Parts<V>) {
            self[part].store(first, values);
        }
    }

    /// A machine that runs only one of them thus tests both.
    #[test]
    fn both_widths_give_the_plain_sum_on_every_set() {
        on_every_set!(|simd, random| {
            let mut square = || [(); LANES].map(|()| [(); LANES].map(|()| random_point(random, 1.0)));
            let (values, factors, places) = (square(), square(), std::array::from_fn(|lane| lane * 7 % LANES));
            let rows = values.map(|row| Row::from_fn(|lane| row[lane]));
            let twiddles = arrange(|row, column| factors[row][column]);
            let mut outs = [twiddles; 2];
            let mut begun = twiddles;
            first_pass::<_, f32x16<_>>(simd, &rows, &places, &twiddles, 0, &mut begun);
            second_pass::<_, f32x16<_>>(simd, &begun, 0, &mut outs[0]);
            begun = twiddles;
            for first in [0, HALF] {
                first_pass::<_, f32x8<_>>(simd, &rows, &places, &twiddles, first, &mut begun);
                second_pass::<_, f32x8<_>>(simd, &begun, first, &mut outs[1]);
            }
            for (bin, lane) in (0..LANES * LANES).map(|cell| (cell / LANES, cell % LANES)) {
                let term = |at: usize| values[places[lane]][at] * factors[lane][at] * turn((at * bin) as f64 / -16.0);
                let sum: Complex32 = (0..LANES).map(term).sum();
                assert!(
                    outs.iter().all(|out| (Complex32::new(out[bin].re[lane], out[bin].im[lane]) - sum).norm() < 1e-5),
                    "{bin}, {lane}"
                );
            }
        });
    }

    #[test]
    fn both_widths_interleave_in_order_on_every_set() {
        on_every_set!(|simd, _| {
            let row = Row::from_fn(|lane| {
                Complex32::new(0.0, 1.0) + Complex32::new(2.0, 2.0) * INTERLEAVING_ORDER[lane] as f32
            });
            let [mut wide, mut narrow] = [[0.0; 2 * LANES]; 2];
            f32x16::store_interleaved(row.load(simd, 0), &mut wide);
            f32x8::store_interleaved(row.load(simd, 0), &mut narrow[..LANES]);
            f32x8::store_interleaved(row.load(simd, HALF), &mut narrow[LANES..]);
            assert_eq!([wide, narrow], [std::array::from_fn(|index| index as f32); 2]);
        });
    }
}
