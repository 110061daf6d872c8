//! The FFT's butterflies, which are DFTs of 3, 4 and 8 points with one DFT in each lane, and its twiddle factors.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::TAU;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use num_complex::Complex64;

use super::matrix::Row;
use crate::lanes::{Native, SplitComplex, Vector};

/// e^(j 2π `turns`), worked out in double precision.
pub fn cis_turns(turns: f64) -> Complex32 {
    let value = Complex64::cis(TAU * turns);
    Complex32::new(value.re as f32, value.im as f32)
}

/// Keeps the compiler from interleaving the butterflies on either side, whose values would not fit the registers together.
#[inline(always)]
pub fn compiler_barrier() {
    std::hint::black_box(());
}

/// Loads a vector from the first row, and from three more that lie `row_step` apart.
#[inline(always)]
pub fn load_four<S: Simd, V: Vector<S>>(simd: S, rows: &[Row], lane: usize, row_step: usize) -> [SplitComplex<V>; 4] {
    [
        rows[0].load(simd, lane),
        rows[row_step].load(simd, lane),
        rows[2 * row_step].load(simd, lane),
        rows[3 * row_step].load(simd, lane),
    ]
}

/// Bins 1 and 2 are x0 − (x1 + x2) / 2 ∓ j sin(60°) (x1 − x2).
#[inline(always)]
pub fn dft3<S: Simd, V: Vector<S>>([x0, x1, x2]: [SplitComplex<V>; 3]) -> [SplitComplex<V>; 3] {
    const SIN_60: f32 = 0.866_025_4;
    let sum = x1 + x2;
    let difference = x1 - x2;
    let re = sum.re.mul_add(-0.5, x0.re);
    let im = sum.im.mul_add(-0.5, x0.im);
    let bin1 = SplitComplex { re: difference.im.mul_add(SIN_60, re), im: difference.re.mul_add(-SIN_60, im) };
    let bin2 = SplitComplex { re: difference.im.mul_add(-SIN_60, re), im: difference.re.mul_add(SIN_60, im) };
    [x0 + sum, bin1, bin2]
}

/// Bins 0 and 2 are (x0 + x2) ± (x1 + x3). Bins 1 and 3 are (x0 − x2) ∓ j (x1 − x3).
#[inline(always)]
pub fn dft4<S: Simd, V: Vector<S>>([x0, x1, x2, x3]: [SplitComplex<V>; 4]) -> [SplitComplex<V>; 4] {
    let even_sum = x0 + x2;
    let even_difference = x0 - x2;
    let odd_sum = x1 + x3;
    let odd_difference = x1 - x3;
    let bin1 = SplitComplex { re: even_difference.re + odd_difference.im, im: even_difference.im - odd_difference.re };
    let bin3 = SplitComplex { re: even_difference.re - odd_difference.im, im: even_difference.im + odd_difference.re };
    [even_sum + odd_sum, bin1, even_sum - odd_sum, bin3]
}

/// The DFT down eight rows, in place, for one register from `lane` on. Bins k and k + 4 are
/// `even[k] ± odd[k] e^(−jπk/4)`, where those are the DFTs of the even and of the odd rows.
#[inline(always)]
pub fn dft8<S: Simd>(simd: S, rows: &mut [Row; 8], lane: usize) {
    let even: [Native<S>; 4] = dft4(load_four(simd, rows, lane, 2));
    let odd: [Native<S>; 4] = dft4(load_four(simd, &rows[1..], lane, 2));
    // Each twiddle factor is a real scale times 1, 1 − j, −j or −1 − j. The scale is left to the multiply-add.
    let twiddled = [
        (1.0, odd[0]),
        (FRAC_1_SQRT_2, SplitComplex { re: odd[1].re + odd[1].im, im: odd[1].im - odd[1].re }),
        (1.0, SplitComplex { re: odd[2].im, im: -odd[2].re }),
        (FRAC_1_SQRT_2, SplitComplex { re: odd[3].im - odd[3].re, im: -(odd[3].re + odd[3].im) }),
    ];
    for (k, (even, (scale, odd))) in even.into_iter().zip(twiddled).enumerate() {
        for (bin, scale) in [(k, scale), (k + 4, -scale)] {
            rows[bin]
                .store(lane, SplitComplex { re: odd.re.mul_add(scale, even.re), im: odd.im.mul_add(scale, even.im) });
        }
    }
}
