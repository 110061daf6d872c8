//! The equalizer's normal equations R w = p, solved by Gaussian elimination with a row in two vectors.

use fearless_simd::prelude::*;

use super::fft::Row;
use super::lanes::{LANES, Lanes};
use crate::Complex32;
use crate::plan::tuning::ALL_TAPS;

/// One value for each tap.
#[derive(Clone, Copy)]
pub struct TapVector([Row; ALL_TAPS / LANES]);

impl TapVector {
    pub const ZERO: Self = Self([Row::ZERO; _]);

    #[inline(always)]
    pub fn get(&self, tap: usize) -> Complex32 {
        let half = &self.0[tap / LANES];
        Complex32::new(half.re[tap % LANES], half.im[tap % LANES])
    }

    #[inline(always)]
    pub fn set(&mut self, tap: usize, value: Complex32) {
        let half = &mut self.0[tap / LANES];
        (half.re[tap % LANES], half.im[tap % LANES]) = (value.re, value.im);
    }

    #[inline(always)]
    fn halves<S: Simd>(&self, simd: S) -> [Lanes<S>; 2] {
        [self.0[0].load(simd, 0), self.0[1].load(simd, 0)]
    }

    /// Each value moves on to the next tap.
    #[inline(always)]
    pub fn delayed<S: Simd>(&self, simd: S) -> Self {
        let [low, high] = self.halves(simd);
        let mut delayed = Self::ZERO;
        delayed.0[0].store(0, Lanes::zero(simd).delayed::<1>(low));
        delayed.0[1].store(0, low.delayed::<1>(high));
        delayed
    }

    /// Adds `factor` × `other`, from the vector that holds the tap `first` on.
    #[inline(always)]
    pub fn add_multiple<S: Simd>(&mut self, simd: S, factor: Complex32, other: &Self, first: usize) {
        let factor = Lanes::splat(simd, factor);
        for (own, other) in self.0.iter_mut().zip(&other.0).skip(first / LANES) {
            own.store(0, other.load(simd, 0).mul_add(factor, own.load(simd, 0)));
        }
    }
}

/// Only the upper triangle of the matrix counts.
pub struct NormalEquations {
    pub matrix: [TapVector; ALL_TAPS],
    pub right: [Complex32; ALL_TAPS],
}

impl NormalEquations {
    pub fn diagonal(&self, tap: usize) -> f32 {
        self.matrix[tap].get(tap).re
    }

    /// Makes the first `size` rows triangular. Each diagonal entry is then the energy of its tap's input that those
    /// before it cannot explain.
    #[inline(always)]
    pub fn eliminate<S: Simd>(&mut self, simd: S, size: usize) {
        for pivot in 0..size {
            let inverse = self.diagonal(pivot).recip();
            let (above, below) = self.matrix[..size].split_at_mut(pivot + 1);
            let (top, top_right) = (&above[pivot], self.right[pivot]);
            for (row, index) in below.iter_mut().zip(pivot + 1..) {
                let factor = top.get(index).conj() * -inverse;
                row.add_multiple(simd, factor, top, index);
                self.right[index] += factor * top_right;
            }
        }
    }

    /// After elimination, the solution that uses only the first `size` taps.
    #[inline(always)]
    pub fn solution(&self, size: usize) -> [Complex32; ALL_TAPS] {
        let mut taps = self.right;
        taps[size..].fill(Complex32::ZERO);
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
