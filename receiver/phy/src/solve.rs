//! Small Hermitian systems, for least-squares filters.

use num_complex::Complex;
use rustfft::num_traits::{Float, NumAssign};

/// Solves a positive definite system in place, leaving the solution in `right`. Reads only the upper triangle.
///
/// Returns the last pivot: the energy of the last regressor that the others cannot explain.
#[inline(always)]
pub(crate) fn solve<T: Float + NumAssign, const N: usize>(
    matrix: &mut [[Complex<T>; N]; N],
    right: &mut [Complex<T>; N],
) -> T {
    for pivot in 0..N {
        let (above, below) = matrix.split_at_mut(pivot + 1);
        let top = &above[pivot];
        let inverse = top[pivot].re.recip();
        for (row, index) in below.iter_mut().zip(pivot + 1..) {
            let factor = top[index].conj() * inverse;
            // Whole rows vectorize better than triangles, and the lower half is never read.
            for (entry, &upper) in row.iter_mut().zip(top) {
                *entry -= factor * upper;
            }
            right[index] -= factor * right[pivot];
        }
    }
    for row in (0..N).rev() {
        right[row] /= matrix[row][row].re;
        for above in 0..row {
            right[above] -= matrix[above][row] * right[row];
        }
    }
    matrix[N - 1][N - 1].re
}
