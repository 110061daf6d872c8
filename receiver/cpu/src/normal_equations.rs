//! The equalizer's normal equations R w = p, solved by Gaussian elimination and back substitution.
//!
//! R is Hermitian and positive definite, so the elimination needs no pivoting and only R's upper triangle: it is an
//! LDLᴴ factorization. Its first rows do not depend on the later ones, so one elimination serves both the symbol-spaced
//! taps alone and all taps.
//!
//! In: R and p from `train`. Out: the taps w. The twin is `shared/normal_equations.wgsl`.

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::ALL_TAPS;

use crate::lanes::{LANES, Lanes, Native, SplitComplex, Vector};

/// One complex value for each tap, with the real and the imaginary parts apart for SIMD.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct TapVector {
    re: [f32; ALL_TAPS],
    im: [f32; ALL_TAPS],
}

impl TapVector {
    pub const ZERO: Self = Self { re: [0.0; _], im: [0.0; _] };

    #[inline(always)]
    pub fn get(&self, tap: usize) -> Complex32 {
        Complex32::new(self.re[tap], self.im[tap])
    }

    #[inline(always)]
    pub fn set(&mut self, tap: usize, value: Complex32) {
        self.re[tap] = value.re;
        self.im[tap] = value.im;
    }

    #[inline(always)]
    fn load<S: Simd, V: Vector<S>>(&self, simd: S, first: usize) -> SplitComplex<V> {
        SplitComplex::from_slices(simd, &self.re, &self.im, first)
    }

    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, first: usize, values: SplitComplex<V>) {
        values.store_slices(&mut self.re, &mut self.im, first);
    }

    #[inline(always)]
    pub fn conj(mut self) -> Self {
        for part in &mut self.im {
            *part = -*part;
        }
        self
    }

    /// The vector shifted by one tap: tap i takes the value of tap i − 1, and tap 0 takes 0.
    #[inline(always)]
    pub fn delayed<S: Simd>(&self, simd: S) -> Self {
        let low: Lanes<S> = self.load(simd, 0);
        let high: Lanes<S> = self.load(simd, LANES);
        let mut delayed = Self::ZERO;
        delayed.store(0, Lanes::zero(simd).delayed(low));
        delayed.store(LANES, low.delayed(high));
        delayed
    }

    /// Adds `factor` × `other`.
    #[inline(always)]
    pub fn add_multiple<S: Simd>(&mut self, simd: S, factor: Complex32, other: &Self) {
        let factor = Lanes::splat(simd, factor);
        for first in [0, LANES] {
            self.store(first, factor.mul_add(other.load(simd, first), self.load(simd, first)));
        }
    }
}

pub struct NormalEquations {
    /// The rows of R. Entries below the diagonal may hold anything.
    pub matrix: [TapVector; ALL_TAPS],
    /// The vector p.
    pub right_side: TapVector,
}

impl NormalEquations {
    pub fn diagonal(&self, tap: usize) -> f32 {
        self.matrix[tap].get(tap).re
    }

    /// Makes the first `tap_count` rows triangular. Each diagonal entry is then the energy of its tap's input that the
    /// inputs of the taps before it cannot predict.
    #[inline(always)]
    pub fn eliminate<S: Simd>(&mut self, simd: S, tap_count: usize) {
        let width = S::f32s::LEN;
        // The multiple of the pivot's row that each later row gets.
        let mut row_factors = TapVector::ZERO;
        // `tap_count` never passes ALL_TAPS. Saying so spares the bounds checks.
        for pivot in 0..tap_count.min(ALL_TAPS) {
            let scale = S::f32s::splat(simd, -self.diagonal(pivot).recip());
            let pivot_right_side = Native::<S>::splat(simd, self.right_side.get(pivot));
            // One register of columns at a time, from that which holds the column after the pivot.
            for first in ((pivot + 1) / width * width..tap_count).step_by(width) {
                let pivot_row: Native<S> = self.matrix[pivot].load(simd, first);
                // R is Hermitian, so the pivot's row gives its column. The rows up to the pivot get a factor of 0.
                let factors = pivot_row.conj().scale(scale).without_first(simd, (pivot + 1).saturating_sub(first));
                row_factors.store(first, factors);
                self.right_side.store(first, factors.mul_add(pivot_right_side, self.right_side.load(simd, first)));
                for index in pivot + 1..tap_count.min(first + width).min(ALL_TAPS) {
                    let row = &mut self.matrix[index];
                    let factor = SplitComplex::splat(simd, row_factors.get(index));
                    row.store(first, pivot_row.mul_add(factor, row.load(simd, first)));
                }
            }
        }
    }

    /// After elimination, the solution that uses only the first `tap_count` taps. The others are 0.
    #[inline(always)]
    pub fn back_substitute(&self, tap_count: usize) -> [Complex32; ALL_TAPS] {
        let mut taps: [Complex32; ALL_TAPS] =
            std::array::from_fn(|tap| if tap < tap_count { self.right_side.get(tap) } else { Complex32::ZERO });
        for column in (0..tap_count).rev() {
            let tap = taps[column] / self.diagonal(column);
            taps[column] = tap;
            for (earlier, row) in taps[..column].iter_mut().zip(&self.matrix) {
                *earlier -= row.get(column) * tap;
            }
        }
        taps
    }
}
