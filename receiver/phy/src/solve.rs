//! Small positive definite systems, for least-squares filters.

use num_complex::Complex;
use rustfft::num_traits::{Float, NumAssign};

/// Only the upper triangle of the matrix counts.
pub struct System<T, const N: usize> {
    pub matrix: [[Complex<T>; N]; N],
    pub right: [Complex<T>; N],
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
                self.right[index] -= factor * self.right[pivot];
            }
        }
    }

    /// After elimination, the solution that uses only the first `size` unknowns.
    #[inline(always)]
    pub fn solution(&self, size: usize) -> [Complex<T>; N] {
        let mut values = self.right;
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
