//! The transform's last step: sixteen rows are transposed, twiddled and transformed across their columns.
//!
//! AVX-512 holds the whole square in its registers. Narrower sets would spill it again and again, so they take eight
//! lanes at a time, in place.

use fearless_simd::{f32x4, f32x8, f32x16, prelude::*};

use super::{Row, Square, four};
use crate::Complex32;
use crate::cpu::lanes::{HalfLanes, LANES, Lanes};

const HALF: usize = LANES / 2;

/// The twiddle between the two passes of a transform of 16 points.
#[inline(always)]
fn sixteenth(power: usize) -> Complex32 {
    const COSINES: [f32; 14] = {
        let (a, b, c) = (0.923_879_5, std::f32::consts::FRAC_1_SQRT_2, 0.382_683_43);
        [1.0, a, b, c, 0.0, -c, -b, -a, -1.0, -a, -b, -c, 0.0, c]
    };
    Complex32::new(COSINES[power], COSINES[power + 4])
}

/// Lane n of `out` is the transform of the row at `places[n]`. `twiddles` is transposed likewise.
#[inline(always)]
pub fn whole<S: Simd>(simd: S, rows: &[Row], places: &[usize; LANES], twiddles: &Square, out: &mut Square) {
    let (mut re, mut im) = ([f32x16::splat(simd, 0.0); LANES], [f32x16::splat(simd, 0.0); LANES]);
    for index in 0..LANES {
        Lanes { re: re[index], im: im[index] } = rows[places[index]].load(simd);
    }
    let (re, im) = (transpose(re), transpose(im));
    let mut halfway = [Lanes::zero(simd); LANES];
    for column in 0..4 {
        let mut values = [Lanes::zero(simd); 4];
        for (row, value) in values.iter_mut().enumerate() {
            let at = 4 * row + column;
            *value = Lanes { re: re[at], im: im[at] } * twiddles[at].load(simd);
        }
        for (bin, value) in four(values).into_iter().enumerate() {
            let twiddle = Lanes::splat(simd, sixteenth(bin * column));
            halfway[4 * bin + column] = if bin * column == 0 { value } else { value * twiddle };
        }
    }
    for (low, &values) in halfway.as_chunks().0.iter().enumerate() {
        let [first, second, third, fourth] = four(values);
        out[low].store(first);
        out[low + 4].store(second);
        out[low + 8].store(third);
        out[low + 12].store(fourth);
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

/// The same as [`whole`].
#[inline(always)]
pub fn by_halves<S: Simd>(simd: S, rows: &[Row], places: &[usize; LANES], twiddles: &Square, out: &mut Square) {
    for (half, places) in places.as_chunks::<HALF>().0.iter().enumerate() {
        let rows = places.map(|place| &rows[place]);
        let (re, im) = (rows.map(|row| &row.re), rows.map(|row| &row.im));
        // The columns go in digit-reversed order, so the bins come out in their own.
        for quad in 0..4 {
            let (re, im) = (columns(simd, re, quad), columns(simd, im, quad));
            for column in 0..4 {
                let twiddle = twiddles[4 * quad + column].load_half(simd, half);
                out[quad + 4 * column].store_half(half, HalfLanes { re: re[column], im: im[column] } * twiddle);
            }
        }
        for column in 0..4 {
            for (bin, value) in butterfly(simd, out, half, 4 * column, 1).into_iter().enumerate() {
                let Complex32 { re, im } = sixteenth(bin * column);
                let twiddle = HalfLanes { re: f32x8::splat(simd, re), im: f32x8::splat(simd, im) };
                out[4 * column + bin].store_half(half, if bin == 0 { value } else { value * twiddle });
            }
        }
        for low in 0..4 {
            for (high, bin) in butterfly(simd, out, half, low, 4).into_iter().enumerate() {
                out[low + 4 * high].store_half(half, bin);
            }
        }
    }
}

/// The transform of four rows that lie `step` apart.
#[inline(always)]
fn butterfly<S: Simd>(simd: S, rows: &Square, half: usize, first: usize, step: usize) -> [HalfLanes<S>; 4] {
    four([
        rows[first].load_half(simd, half),
        rows[first + step].load_half(simd, half),
        rows[first + 2 * step].load_half(simd, half),
        rows[first + 3 * step].load_half(simd, half),
    ])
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

    /// A machine that runs only one of them thus tests both.
    #[test]
    fn both_forms_are_the_plain_sum_on_every_set() {
        on_every_set!(|simd, random| {
            let mut square = || [(); LANES].map(|()| [(); LANES].map(|()| random_point(random, 1.0)));
            let (values, factors, places) = (square(), square(), std::array::from_fn(|lane| lane * 7 % LANES));
            let [rows, twiddles] = [values, factors].map(|square| square.map(|row| Row::from_fn(|lane| row[lane])));
            let mut outs = [twiddles; 2];
            whole(simd, &rows, &places, &twiddles, &mut outs[0]);
            by_halves(simd, &rows, &places, &twiddles, &mut outs[1]);
            for (bin, lane) in (0..LANES * LANES).map(|cell| (cell / LANES, cell % LANES)) {
                let term = |at: usize| values[places[lane]][at] * factors[at][lane] * turn((at * bin) as f64 / -16.0);
                let sum: Complex32 = (0..LANES).map(term).sum();
                assert!(outs.iter().all(|out| (out[bin].load(simd).lane(lane) - sum).norm() < 1e-5), "{bin}, {lane}");
            }
        });
    }
}
