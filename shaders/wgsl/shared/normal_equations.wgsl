// The equalizer's normal equations R w = p, solved by Gaussian elimination and back substitution.
//
// R is Hermitian and positive definite, so the elimination needs no pivoting and only R's upper triangle: it is an LDLᴴ
// factorization. Its first rows do not depend on the later ones, so one elimination serves both the symbol-spaced taps
// alone and all taps.
//
// In: R and p, at the start of `workgroup_memory`. Out: both solutions, from SOLUTIONS_AT on. The twin is
// `normal_equations.rs`.
//
// It needs 128 threads. Each column has four, which take every fourth row, and each pivot takes one barrier.
#import interpolate

// A row holds R's entries and then p's.
const COLUMNS: u32 = ALL_TAPS + 1;
const RIGHT_SIDE: u32 = ALL_TAPS;
// Where the solutions lie, after the rows: ALL_TAPS values with the symbol-spaced taps alone, and then as many with all.
const SOLUTIONS_AT: u32 = ALL_TAPS * COLUMNS;
const THREADS_PER_TAP: u32 = THREADS / ALL_TAPS;

// Makes the first `size` rows triangular. Each diagonal entry is then the energy of its tap's input that the inputs of the
// taps before it cannot predict. Returns whether all of those are above `min_pivot`, as dividing by them needs.
fn eliminate(size: u32, min_pivot: f32) -> bool {
    // Column 0 has nothing below its first row, so its threads take the right-hand side.
    let column = select(lid % ALL_TAPS, RIGHT_SIDE, lid % ALL_TAPS == 0);
    let end_row = min(column + 1, size);
    var is_positive_definite = true;
    for (var pivot = 0u; pivot < size; pivot++) {
        workgroupBarrier();
        let pivot_row_at = pivot * COLUMNS;
        let diagonal = workgroup_memory[pivot_row_at + pivot].x;
        is_positive_definite &= diagonal > min_pivot;
        let first_row = pivot + 1 + lid / ALL_TAPS;
        if first_row < end_row {
            let scaled_entry = workgroup_memory[pivot_row_at + column] / max(diagonal, min_pivot);
            let first_at = first_row * COLUMNS + column;
#unroll I 8
            if first_row + $I * THREADS_PER_TAP < end_row {
                let at = first_at + $I * THREADS_PER_TAP * COLUMNS;
                // R is Hermitian, so the pivot's row gives its column.
                let transposed_at = pivot_row_at + first_row + $I * THREADS_PER_TAP;
                workgroup_memory[at] =
                    add_product(workgroup_memory[at], -conj(workgroup_memory[transposed_at]), scaled_entry);
            }
#end
        }
    }
    return broadcast(u32(is_positive_definite)) != 0;
}

// After elimination, finds both solutions at once. The first ALL_TAPS threads solve for the symbol-spaced taps alone,
// and the next ALL_TAPS for `size` taps. A tap that a solution does not use is 0.
fn back_substitute(size: u32) {
    let tap = lid % ALL_TAPS;
    let own_size = select(size, EQUALIZER_TAPS, lid < ALL_TAPS);
    let solution_at = SOLUTIONS_AT + lid - tap;
    var remainder = ZERO;
    var inverse_diagonal = 0.0;
    if tap < own_size {
        remainder = workgroup_memory[tap * COLUMNS + RIGHT_SIDE];
        inverse_diagonal = 1.0 / workgroup_memory[tap * COLUMNS + tap].x;
    }
    for (var left = ALL_TAPS; left > 0; left--) {
        let column = left - 1;
        if tap == column && lid < 2 * ALL_TAPS {
            workgroup_memory[solution_at + column] = remainder * inverse_diagonal;
        }
        workgroupBarrier();
        if tap < column && lid < 2 * ALL_TAPS {
            remainder = add_product(remainder, -workgroup_memory[tap * COLUMNS + column], workgroup_memory[solution_at + column]);
        }
    }
}
