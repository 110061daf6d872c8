//! Solves the normal equations R w = p of a small least-squares filter, by Gaussian elimination.
//!
//! R is Hermitian and positive definite, so no pivoting is needed.

use num_complex::Complex;
use rustfft::num_traits::{Float, NumAssign};

pub(crate) struct System<T, const N: usize> {
    /// R. Only its upper triangle is used.
    pub matrix: [[Complex<T>; N]; N],
    /// p.
    pub right_side: [Complex<T>; N],
}

impl<T: Float + NumAssign, const N: usize> System<T, N> {
    /// Makes the first `size` rows triangular. Each diagonal entry is then the energy of its regressor that those
    /// before it cannot explain.
    #[inline(always)]
    pub fn eliminate(&mut self, size: usize) {
        for pivot in 0..size {
            let (above, below) = self.matrix[..size].split_at_mut(pivot + 1);
            let top = &above[pivot];
            let inverse = top[pivot].re.recip();
            for (row, index) in below.iter_mut().zip(pivot + 1..) {
                let factor = top[index].conj() * inverse;
                // Whole rows vectorize better than triangles.
                for (entry, &upper) in row.iter_mut().zip(top) {
                    *entry -= factor * upper;
                }
                self.right_side[index] -= factor * self.right_side[pivot];
            }
        }
    }

    /// After elimination, back-substitutes for the solution that uses only the first `size` unknowns.
    #[inline(always)]
    pub fn solution(&self, size: usize) -> [Complex<T>; N] {
        let mut values = self.right_side;
        values[size..].fill(Complex::new(T::zero(), T::zero()));
        for row in (0..size).rev() {
            values[row] /= self.matrix[row][row].re;
            for above in 0..row {
                values[above] -= self.matrix[above][row] * values[row];
            }
        }
        values
    }
}
