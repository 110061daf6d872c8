//! The equalizer's normal equations R w = p, solved by Gaussian elimination with the rows in vectors.

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::ALL_TAPS;

use crate::lanes::{LANES, Lanes, Native, Parts, Vector};

/// One value for each tap.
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
    fn load<S: Simd, V: Vector<S>>(&self, simd: S, first: usize) -> Parts<V> {
        Parts::from_slices(simd, &self.re, &self.im, first)
    }

    #[inline(always)]
    pub fn store<S: Simd, V: Vector<S>>(&mut self, first: usize, values: Parts<V>) {
        values.store_slices(&mut self.re, &mut self.im, first);
    }

    #[inline(always)]
    pub fn conj(mut self) -> Self {
        self.im.iter_mut().for_each(|part| *part = -*part);
        self
    }

    /// Each value moves on to the next tap.
    #[inline(always)]
    pub fn delayed<S: Simd>(&self, simd: S) -> Self {
        let [low, high]: [Lanes<S>; 2] = [self.load(simd, 0), self.load(simd, LANES)];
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

/// Only the upper triangle of the matrix counts.
pub struct NormalEquations {
    pub matrix: [TapVector; ALL_TAPS],
    pub right: TapVector,
}

impl NormalEquations {
    pub fn diagonal(&self, tap: usize) -> f32 {
        self.matrix[tap].get(tap).re
    }

    /// Makes the first `size` rows triangular. Each diagonal entry is then the energy of its tap's input that those
    /// before it cannot explain.
    #[inline(always)]
    pub fn eliminate<S: Simd>(&mut self, simd: S, size: usize) {
        let width = S::f32s::LEN;
        let mut factors = TapVector::ZERO;
        for pivot in 0..size.min(ALL_TAPS) {
            let scale = S::f32s::splat(simd, -self.diagonal(pivot).recip());
            let pivot_right = Native::<S>::splat(simd, self.right.get(pivot));
            for first in ((pivot + 1) / width * width..size).step_by(width) {
                let top: Native<S> = self.matrix[pivot].load(simd, first);
                // The matrix is Hermitian, so the pivot's row gives its column. The rows up to the pivot stay as they are.
                let column = top.conj().scale(scale).without_first(simd, (pivot + 1).saturating_sub(first));
                factors.store(first, column);
                self.right.store(first, column.mul_add(pivot_right, self.right.load(simd, first)));
                for index in pivot + 1..size.min(first + width).min(ALL_TAPS) {
                    let row = &mut self.matrix[index];
                    row.store(first, top.mul_add(Parts::splat(simd, factors.get(index)), row.load(simd, first)));
                }
            }
        }
    }

    /// After elimination, the solution that uses only the first `size` taps.
    #[inline(always)]
    pub fn solution(&self, size: usize) -> [Complex32; ALL_TAPS] {
        let mut taps: [Complex32; ALL_TAPS] =
            std::array::from_fn(|tap| if tap < size { self.right.get(tap) } else { Complex32::ZERO });
        for column in (0..size).rev() {
            let tap = taps[column] / self.diagonal(column);
            taps[column] = tap;
            for (earlier, row) in taps[..column].iter_mut().zip(&self.matrix) {
                *earlier -= row.get(column) * tap;
            }
        }
        taps
    }
}
