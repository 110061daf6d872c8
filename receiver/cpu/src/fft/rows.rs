//! The FFT's last step, for one group: 16 rows are multiplied by their twiddle factors, and each gets a 16-point FFT.
//!
//! That FFT is two passes of radix 4. The first combines a row's four quads, with a different row in each quad of a
//! vector. The second transposes the quads, and combines the values that were within each. That leaves a row in each lane.
//!
//! With AVX-512 a vector holds all 16 rows. Other instruction sets take eight rows at a time.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};
use headwater_phy::Complex32;

use super::butterflies::{cis_turns, compiler_barrier, dft4, load_four};
use super::matrix::{Row, Tile};
use super::quads::{QUAD, Quads};
use crate::lanes::{LANES, SplitComplex};

const HALF_LANES: usize = LANES / 2;

/// The output of an FFT. The last pass stores its bins through this, so they can be processed on the way.
pub trait FftOutput<S: Simd> {
    /// Takes a group's bins in one `sixteenth` of the spectrum, from lane `first` on.
    fn store<V: Quads<S>>(&mut self, simd: S, sixteenth: usize, first: usize, values: SplitComplex<V>);
}

/// The twiddle factors between the two passes: e^(−j2π k n / 16) for the first pass's bins k = 1 … 3, at lane n of
/// each quad.
static INNER_TWIDDLES: LazyLock<[Row; 3]> = LazyLock::new(|| {
    [1, 2, 3].map(|bin| Row::from_fn(|lane| cis_turns(-((bin * (lane % QUAD)) as f64) / LANES as f64)))
});

/// Lays out `twiddle(row, column)` in the order in which the first pass gathers the values that they multiply.
pub fn arrange_twiddles(twiddle: impl Fn(usize, usize) -> Complex32) -> Tile {
    std::array::from_fn(|index| {
        Row::from_fn(|lane| {
            let row = lane / QUAD * QUAD + index / QUAD;
            let column = index % QUAD * QUAD + lane % QUAD;
            twiddle(row, column)
        })
    })
}

/// The first pass, over the rows whose indices are `group_rows`. Those after the first `wanted_lanes` may be left out.
#[inline(always)]
pub fn begin<S: Simd>(
    simd: S,
    rows: &[Row],
    group_rows: &[usize; LANES],
    twiddles: &Tile,
    wanted_lanes: usize,
    tile: &mut Tile,
) {
    if S::f32s::LEN == LANES {
        first_pass::<S, f32x16<S>>(simd, rows, group_rows, twiddles, 0, tile);
    } else {
        first_pass::<S, f32x8<S>>(simd, rows, group_rows, twiddles, 0, tile);
        if wanted_lanes > HALF_LANES {
            first_pass::<S, f32x8<S>>(simd, rows, group_rows, twiddles, HALF_LANES, tile);
        }
    }
}

/// The second pass. Lane n of the output gets the FFT of row `group_rows[n]`.
#[inline(always)]
pub fn end<S: Simd>(simd: S, tile: &Tile, wanted_lanes: usize, out: &mut impl FftOutput<S>) {
    if S::f32s::LEN == LANES {
        second_pass::<S, f32x16<S>>(simd, tile, 0, out);
    } else {
        second_pass::<S, f32x8<S>>(simd, tile, 0, out);
        if wanted_lanes > HALF_LANES {
            second_pass::<S, f32x8<S>>(simd, tile, HALF_LANES, out);
        }
    }
}

/// Takes as many of the group's rows as a vector has lanes, from its row `first` on.
#[inline(always)]
fn first_pass<S: Simd, V: Quads<S>>(
    simd: S,
    rows: &[Row],
    group_rows: &[usize; LANES],
    twiddles: &Tile,
    first: usize,
    tile: &mut Tile,
) {
    let inner_twiddles = &*INNER_TWIDDLES;
    for (row, twiddles) in twiddles.as_chunks::<QUAD>().0.iter().enumerate() {
        // Every fourth row from this one on fills one quad of the vectors.
        let mut re = [&rows[group_rows[first + row]].re; 4];
        let mut im = re;
        for quad in 0..V::LEN / QUAD {
            let source = &rows[group_rows[first + QUAD * quad + row]];
            re[quad] = &source.re;
            im[quad] = &source.im;
        }
        let mut values = [SplitComplex::<V>::zero(simd); 4];
        for (quad, value) in values.iter_mut().enumerate() {
            let gathered = SplitComplex { re: V::gather(simd, re, quad), im: V::gather(simd, im, quad) };
            *value = gathered * twiddles[quad].load(simd, first);
        }
        let bins = dft4(values);
        tile[row].store(first, bins[0]);
        tile[row + 4].store(first, bins[1] * inner_twiddles[0].load(simd, 0));
        tile[row + 8].store(first, bins[2] * inner_twiddles[1].load(simd, 0));
        tile[row + 12].store(first, bins[3] * inner_twiddles[2].load(simd, 0));
    }
}

#[inline(always)]
fn second_pass<S: Simd, V: Quads<S>>(simd: S, tile: &Tile, first: usize, out: &mut impl FftOutput<S>) {
    // The calls are written out, so that each sixteenth's number is a constant in the output's code.
    second_pass_butterfly::<S, V>(simd, tile, 0, first, out);
    second_pass_butterfly::<S, V>(simd, tile, 1, first, out);
    second_pass_butterfly::<S, V>(simd, tile, 2, first, out);
    second_pass_butterfly::<S, V>(simd, tile, 3, first, out);
}

/// Turns the first pass's bin k into the sixteenths k, k + 4, k + 8 and k + 12.
#[inline(always)]
fn second_pass_butterfly<S: Simd, V: Quads<S>>(
    simd: S,
    tile: &Tile,
    k: usize,
    first: usize,
    out: &mut impl FftOutput<S>,
) {
    let rows = load_four::<S, V>(simd, &tile[4 * k..], first, 1);
    let re = V::transpose_quads([rows[0].re, rows[1].re, rows[2].re, rows[3].re]);
    let im = V::transpose_quads([rows[0].im, rows[1].im, rows[2].im, rows[3].im]);
    let column = |index: usize| SplitComplex { re: re[index], im: im[index] };
    let bins = dft4([column(0), column(1), column(2), column(3)]);
    out.store(simd, k, first, bins[0]);
    out.store(simd, k + 4, first, bins[1]);
    out.store(simd, k + 8, first, bins[2]);
    out.store(simd, k + 12, first, bins[3]);
    compiler_barrier();
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    impl<S: Simd> FftOutput<S> for Tile {
        fn store<V: Quads<S>>(&mut self, _simd: S, sixteenth: usize, first: usize, values: SplitComplex<V>) {
            self[sixteenth].store(first, values);
        }
    }

    /// Each instruction set runs both widths here, so a machine with no AVX-512 also tests the wide one.
    #[test]
    fn both_widths_match_the_plain_dft() {
        on_every_set!(|simd, random| {
            let mut random_matrix = || [(); LANES].map(|()| [(); LANES].map(|()| random_point(random, 1.0)));
            let values = random_matrix();
            let factors = random_matrix();
            let group_rows = std::array::from_fn(|lane| lane * 7 % LANES);
            let rows = values.map(|row| Row::from_fn(|lane| row[lane]));
            let twiddles = arrange_twiddles(|row, column| factors[row][column]);
            // What the buffers held before must not matter.
            let junk = twiddles;

            let mut wide = junk;
            let mut tile = junk;
            first_pass::<_, f32x16<_>>(simd, &rows, &group_rows, &twiddles, 0, &mut tile);
            second_pass::<_, f32x16<_>>(simd, &tile, 0, &mut wide);
            let mut narrow = junk;
            let mut tile = junk;
            for first in [0, HALF_LANES] {
                first_pass::<_, f32x8<_>>(simd, &rows, &group_rows, &twiddles, first, &mut tile);
                second_pass::<_, f32x8<_>>(simd, &tile, first, &mut narrow);
            }

            for bin in 0..LANES {
                for lane in 0..LANES {
                    let twiddled = |column: usize| values[group_rows[lane]][column] * factors[lane][column];
                    let term = |column: usize| twiddled(column) * cis_turns((column * bin) as f64 / -16.0);
                    let expected: Complex32 = (0..LANES).map(term).sum();
                    assert!((wide[bin].get(lane) - expected).norm() < 1e-5, "{bin}, {lane}");
                    assert!((narrow[bin].get(lane) - expected).norm() < 1e-5, "{bin}, {lane}");
                }
            }
        });
    }
}
