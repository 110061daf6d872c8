//! The transform's last step: sixteen rows are transposed, twiddled and transformed across their columns.
//!
//! AVX-512 holds the whole square in its registers. Narrower sets would spill it again and again, so they take eight
//! lanes at a time, in place.

use fearless_simd::{f32x4, f32x8, f32x16, prelude::*};

use super::{Row, Square, four, keep_apart, load_four};
use crate::Complex32;
use crate::cpu::lanes::{HalfLanes, LANES, Lanes, Parts, Vector};

const HALF: usize = LANES / 2;

/// Where a transform's bins go.
pub trait Bins<S: Simd> {
    /// Takes lanes of one of the 16 parts, from lane `first` on.
    fn put<V: Vector<S>>(&mut self, simd: S, part: usize, first: usize, values: Parts<V>);
}

/// Lane n of `square` begins the transform of the row at `places[n]`. `twiddles` is transposed likewise. Only the first
/// `lanes` are wanted.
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
        begin_whole(simd, rows, places, twiddles, square);
    } else {
        begin_by_halves(simd, rows, places, twiddles, lanes, square);
    }
}

/// The second of the two passes of a transform of 16 points.
#[inline(always)]
pub fn end<S: Simd>(simd: S, square: &Square, lanes: usize, out: &mut impl Bins<S>) {
    if S::f32s::LEN == LANES {
        end_from::<S, f32x16<S>>(simd, square, 0, out);
    } else {
        end_from::<S, f32x8<S>>(simd, square, 0, out);
        if lanes > HALF {
            end_from::<S, f32x8<S>>(simd, square, HALF, out);
        }
    }
}

#[inline(always)]
fn end_from<S: Simd, V: Vector<S>>(simd: S, square: &Square, first: usize, out: &mut impl Bins<S>) {
    // Spelt out, so that each part's number is a constant.
    second_pass::<S, V>(simd, square, 0, first, out);
    second_pass::<S, V>(simd, square, 1, first, out);
    second_pass::<S, V>(simd, square, 2, first, out);
    second_pass::<S, V>(simd, square, 3, first, out);
}

#[inline(always)]
fn second_pass<S: Simd, V: Vector<S>>(simd: S, square: &Square, low: usize, first: usize, out: &mut impl Bins<S>) {
    let [a, b, c, d] = four(load_four::<S, V>(simd, &square[low..], first, 4));
    out.put(simd, low, first, a);
    out.put(simd, low + 4, first, b);
    out.put(simd, low + 8, first, c);
    out.put(simd, low + 12, first, d);
    keep_apart();
}

/// The twiddle between the two passes of a transform of 16 points.
#[inline(always)]
fn sixteenth(power: usize) -> Complex32 {
    const COSINES: [f32; 14] = {
        let (a, b, c) = (0.923_879_5, std::f32::consts::FRAC_1_SQRT_2, 0.382_683_43);
        [1.0, a, b, c, 0.0, -c, -b, -a, -1.0, -a, -b, -c, 0.0, c]
    };
    Complex32::new(COSINES[power], COSINES[power + 4])
}

#[inline(always)]
fn begin_whole<S: Simd>(simd: S, rows: &[Row], places: &[usize; LANES], twiddles: &Square, out: &mut Square) {
    let (mut re, mut im) = ([f32x16::splat(simd, 0.0); LANES], [f32x16::splat(simd, 0.0); LANES]);
    for index in 0..LANES {
        Lanes { re: re[index], im: im[index] } = rows[places[index]].load(simd, 0);
    }
    let (re, im) = (transpose(re), transpose(im));
    for column in 0..4 {
        let mut values = [Lanes::zero(simd); 4];
        for (row, value) in values.iter_mut().enumerate() {
            let at = 4 * row + column;
            *value = Lanes { re: re[at], im: im[at] } * twiddles[at].load(simd, 0);
        }
        first_pass(simd, values, column, 0, out);
    }
}

/// Transforms the four values that are `column` modulo 4.
#[inline(always)]
fn first_pass<S: Simd, V: Vector<S>>(simd: S, values: [Parts<V>; 4], column: usize, first: usize, out: &mut Square) {
    for (bin, value) in four(values).into_iter().enumerate() {
        let twiddle = Parts::splat(simd, sixteenth(bin * column));
        out[4 * column + bin].store(first, if bin * column == 0 { value } else { value * twiddle });
    }
}

/// Four perfect shuffles transpose a square of 16.
#[inline(always)]
fn transpose<S: Simd>(rows: [f32x16<S>; LANES]) -> [f32x16<S>; LANES] {
    shuffle(shuffle(shuffle(shuffle(rows))))
}

#[inline(always)]
fn shuffle<S: Simd>(rows: [f32x16<S>; LANES]) -> [f32x16<S>; LANES] {
    let mut out = rows;
    for row in 0..HALF {
        (out[2 * row], out[2 * row + 1]) = rows[row].interleave(rows[row + HALF]);
    }
    out
}

#[inline(always)]
fn begin_by_halves<S: Simd>(
    simd: S,
    rows: &[Row],
    places: &[usize; LANES],
    twiddles: &Square,
    lanes: usize,
    out: &mut Square,
) {
    for (half, places) in places.as_chunks::<HALF>().0.iter().enumerate().take(lanes.div_ceil(HALF)) {
        let first = half * HALF;
        let mut re = [&rows[0].re; HALF];
        let mut im = re;
        for lane in 0..HALF {
            let row = &rows[places[lane]];
            (re[lane], im[lane]) = (&row.re, &row.im);
        }
        // The columns go in digit-reversed order, so the bins come out in their own.
        for quad in 0..4 {
            let (re, im) = (columns(simd, re, quad), columns(simd, im, quad));
            for column in 0..4 {
                let twiddle = twiddles[4 * quad + column].load(simd, first);
                out[quad + 4 * column].store(first, HalfLanes { re: re[column], im: im[column] } * twiddle);
            }
        }
        first_pass(simd, load_four::<S, f32x8<S>>(simd, out, first, 1), 0, first, out);
        first_pass(simd, load_four::<S, f32x8<S>>(simd, &out[4..], first, 1), 1, first, out);
        first_pass(simd, load_four::<S, f32x8<S>>(simd, &out[8..], first, 1), 2, first, out);
        first_pass(simd, load_four::<S, f32x8<S>>(simd, &out[12..], first, 1), 3, first, out);
    }
}

/// Four columns of eight rows. The loads do the part of the transposition that crosses 128 bits.
#[inline(always)]
fn columns<S: Simd>(simd: S, rows: [&[f32; LANES]; HALF], quad: usize) -> [f32x8<S>; 4] {
    let mut pairs = [f32x8::splat(simd, 0.0); 4];
    for (row, pair) in pairs.iter_mut().enumerate() {
        let (upper, lower) = (&rows[row].as_chunks().0[quad], &rows[row + 4].as_chunks().0[quad]);
        *pair = f32x4::load_array_ref(simd, upper).combine(f32x4::load_array_ref(simd, lower));
    }
    let ([a, b], [c, d]) = (zip(simd, pairs[0], pairs[2]), zip(simd, pairs[1], pairs[3]));
    let ([w, x], [y, z]) = (zip(simd, a, c), zip(simd, b, d));
    [w, x, y, z]
}

/// Interleaves within each 128 bits.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
fn zip<S: Simd>(simd: S, a: f32x8<S>, b: f32x8<S>) -> [f32x8<S>; 2] {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        let [low, high] = zip_avx2(avx2, a.to_array(), b.to_array());
        return [f32x8::load_array(simd, low), f32x8::load_array(simd, high)];
    }
    let ((a_first, a_second), (b_first, b_second)) = (a.split(), b.split());
    let (first, second) = (a_first.interleave(b_first), a_second.interleave(b_second));
    [first.0.combine(second.0), first.1.combine(second.1)]
}

// The portable form does not compile to these two instructions.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn zip_avx2(_avx2: Avx2, a: [f32; HALF], b: [f32; HALF]) -> [[f32; HALF]; 2] {
        use std::arch::x86_64::{_mm256_unpackhi_ps, _mm256_unpacklo_ps};
        let (a, b) = (bytemuck::must_cast(a), bytemuck::must_cast(b));
        bytemuck::must_cast([_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)])
    }
);

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::cpu::fft::turn;
    use crate::cpu::tests::{on_every_set, random_point};

    impl<S: Simd> Bins<S> for Square {
        fn put<V: Vector<S>>(&mut self, _simd: S, part: usize, first: usize, values: Parts<V>) {
            self[part].store(first, values);
        }
    }

    /// A machine that runs only one of them thus tests both.
    #[test]
    fn both_forms_are_the_plain_sum_on_every_set() {
        on_every_set!(|simd, random| {
            let mut square = || [(); LANES].map(|()| [(); LANES].map(|()| random_point(random, 1.0)));
            let (values, factors, places) = (square(), square(), std::array::from_fn(|lane| lane * 7 % LANES));
            let [rows, twiddles] = [values, factors].map(|square| square.map(|row| Row::from_fn(|lane| row[lane])));
            let mut outs = [twiddles; 2];
            let mut begun = twiddles;
            begin_whole(simd, &rows, &places, &twiddles, &mut begun);
            end_from::<_, f32x16<_>>(simd, &begun, 0, &mut outs[0]);
            begin_by_halves(simd, &rows, &places, &twiddles, LANES, &mut begun);
            end_from::<_, f32x8<_>>(simd, &begun, 0, &mut outs[1]);
            end_from::<_, f32x8<_>>(simd, &begun, HALF, &mut outs[1]);
            for (bin, lane) in (0..LANES * LANES).map(|cell| (cell / LANES, cell % LANES)) {
                let term = |at: usize| values[places[lane]][at] * factors[at][lane] * turn((at * bin) as f64 / -16.0);
                let sum: Complex32 = (0..LANES).map(term).sum();
                assert!(
                    outs.iter().all(|out| (Complex32::new(out[bin].re[lane], out[bin].im[lane]) - sum).norm() < 1e-5),
                    "{bin}, {lane}"
                );
            }
        });
    }
}
