//! Reed-Solomon decoding of one codeword, with errors and erasures. Roots are α^0 to α^(parity − 1).

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x64};
use fearless_simd_macros::simd;

use crate::galois::{EXP, Multiplier, TABLES, divide, multiply};

/// Zero from the code's parity on.
pub type Syndromes = [u8; 32];

/// The syndromes of a codeword, or `None` if it is clean.
///
/// A word whose first eight syndromes are 0 passes for clean. That finds up to eight errors for certain, and misses more
/// with a chance of 2^−64, which is far below that of a wrong correction.
///
/// Horner's rule runs over 16 bytes at a time for four roots in each vector, and the 16 sums are then folded.
#[simd]
pub fn syndromes<S: Simd>(simd: S, codeword: &[u8], parity: usize) -> Option<Syndromes> {
    let (ragged, chunks) = codeword.as_rchunks::<16>();
    let mut first = [0; 16];
    first[16 - ragged.len()..].copy_from_slice(ragged);
    let first = u8x64::block_splat(u8x16::from_slice(simd, &first));
    let mut result = [0; 32];
    // Two vectors at a time hide the latency of the lookups.
    let groups = TABLES.root_powers.chunks_exact(2).zip(result.as_chunks_mut::<8>().0).take(parity.div_ceil(8));
    for (group, (powers, out)) in groups.enumerate() {
        let steps = [Multiplier::by_block(simd, &powers[0][0]), Multiplier::by_block(simd, &powers[1][0])];
        let mut sums = [first; 2];
        for chunk in chunks {
            let bytes = u8x64::block_splat(u8x16::from_slice(simd, chunk));
            sums = [steps[0].apply(sums[0]) ^ bytes, steps[1].apply(sums[1]) ^ bytes];
        }
        for ((mut sum, powers), out) in sums.into_iter().zip(powers).zip(out.chunks_exact_mut(4)) {
            sum = Multiplier::by_block(simd, &powers[1]).apply(sum) ^ sum.slide_within_blocks::<8>(sum);
            sum = Multiplier::by_block(simd, &powers[2]).apply(sum) ^ sum.slide_within_blocks::<4>(sum);
            sum = Multiplier::by_block(simd, &powers[3]).apply(sum) ^ sum.slide_within_blocks::<2>(sum);
            sum = Multiplier::by_block(simd, &powers[4]).apply(sum) ^ sum.slide_within_blocks::<1>(sum);
            out.copy_from_slice(&[sum[0], sum[16], sum[32], sum[48]]);
        }
        if group == 0 && *out == [0; 8] {
            return None;
        }
    }
    for (index, syndrome) in result.iter_mut().enumerate() {
        *syndrome = if index < parity { *syndrome } else { 0 };
    }
    (result != [0; 32]).then_some(result)
}

/// The base-2 logarithm of the chance that random bytes would decode with this many erasures and errors.
pub fn risk(length: usize, parity: usize, erasures: usize, errors: usize) -> f32 {
    let patterns: f32 =
        (0..errors).map(|error| (255.0 * (length - erasures - error) as f32 / (error + 1) as f32).log2()).sum();
    patterns - 8.0 * (parity - erasures) as f32
}

/// Multiplies both polynomials in a vector by x.
#[inline(always)]
fn raise<S: Simd>(simd: S, pair: u8x64<S>) -> u8x64<S> {
    pair.shift_elements_right::<1>(0) & u8x64::from_fn(simd, |at| if at == 32 { 0 } else { 0xFF })
}

/// Corrects a codeword, given fewer erased places than it has parity. Returns the errors found besides them.
///
/// Leaves it untouched and returns `None` if there is no solution, or if `accept` refuses that many errors.
#[simd]
pub fn correct<S: Simd>(
    simd: S,
    codeword: &mut [u8],
    parity: usize,
    syndromes: &Syndromes,
    erased: &[u8],
    accept: &dyn Fn(usize) -> bool,
) -> Option<usize> {
    let (tables, last) = (&*TABLES, codeword.len() - 1);
    // Berlekamp-Massey on the locator and, in the upper half, its product with the syndromes.
    let mut pair = u8x64::from_fn(simd, |at| if at < 32 { u8::from(at == 0) } else { syndromes[at - 32] });
    for &place in erased {
        pair ^= Multiplier::uniform(simd, tables, EXP[last - usize::from(place)]).apply(raise(simd, pair));
    }
    let (mut previous, mut previous_discrepancy, mut errors) = (pair, 1, 0);
    for step in 0..parity - erased.len() {
        previous = raise(simd, previous);
        let (discrepancy, before) = (pair[32 + erased.len() + step], pair);
        if discrepancy != 0 {
            pair ^= Multiplier::uniform(simd, tables, divide(discrepancy, previous_discrepancy)).apply(previous);
            if 2 * errors <= step {
                (previous, previous_discrepancy, errors) = (before, discrepancy, step + 1 - errors);
            }
        }
    }
    let degree = errors + erased.len();
    if errors + degree > parity || !accept(errors) {
        return None;
    }
    let (locator, evaluator) = pair.as_slice().split_at(32);

    // Chien's search, with the even and odd terms apart: the odd ones are x times the derivative.
    let mut values = [[u8x64::splat(simd, 0); 4]; 2];
    for (power, &coefficient) in locator[..=degree].iter().enumerate() {
        let multiplier = Multiplier::uniform(simd, tables, coefficient);
        for (sum, powers) in values[power % 2].iter_mut().zip(tables.inverse_powers[power].chunks_exact(64)) {
            *sum ^= multiplier.apply(u8x64::from_slice(simd, powers));
        }
    }
    let (mut mends, mut count) = ([(0, 0); 32], 0);
    for (quarter, (even, odd)) in values[0].iter().zip(&values[1]).enumerate() {
        let mut roots = even.simd_eq(*odd).to_bitmask();
        while roots != 0 {
            let lane = roots.trailing_zeros() as usize;
            roots &= roots - 1;
            let position = 64 * quarter + lane;
            if position > last {
                break;
            }
            if count == degree || odd[lane] == 0 {
                return None;
            }
            // Forney's formula, for a first root of α^0.
            let terms = evaluator[..degree].iter().zip(&tables.inverse_powers);
            let value = terms.fold(0, |sum, (&coefficient, powers)| sum ^ multiply(coefficient, powers[position]));
            mends[count] = (last - position, divide(value, odd[lane]));
            count += 1;
        }
    }
    (count == degree).then(|| {
        mends[..count].iter().for_each(|&(place, error)| codeword[place] ^= error);
        errors
    })
}
