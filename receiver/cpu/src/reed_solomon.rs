//! Errors-and-erasures decoding of one Reed-Solomon codeword over GF(256), whose generator has the roots α^0 to
//! α^(parity − 1).
//!
//! The received bytes are the coefficients of r(x), the first byte highest. The byte of degree p has the locator X = α^p.
//!
//! ```text
//! Syndromes          S[i] = r(α^i)
//! Berlekamp-Massey   the shortest Λ(x), with a factor 1 + X x for each erasure, that solves the key equation
//!                    Λ(x) S(x) = Ω(x) mod x^parity,   deg Ω < deg Λ
//! Chien search       a byte is wrong where Λ(X⁻¹) = 0
//! Forney's formula   its error is X Ω(X⁻¹) / Λ′(X⁻¹)
//! ```
//!
//! In: a codeword, and the indices of its erased bytes. Out: the codeword, corrected in place. The twin is
//! `shared/reed_solomon.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x64};
use fearless_simd_macros::simd;

use crate::galois::{EXP, GALOIS_TABLES, GaloisTables, Multiplier, divide, multiply};

pub const MAX_CODEWORD_BYTES: usize = 255;
pub const MAX_PARITY_BYTES: usize = 32;

/// The coefficients of S(x). Those from the code's parity on are 0.
pub type Syndromes = [u8; MAX_PARITY_BYTES];

/// The syndromes of a codeword, or `None` if it is clean.
///
/// A word whose first eight syndromes are 0 passes for clean. That finds up to eight errors for certain, and misses more
/// with a chance of 2^−64, which is far below that of a wrong correction.
///
/// A vector has a block of 16 lanes for each of four roots. Horner's rule runs in every lane over every 16th byte, in
/// steps of root^16. Four steps with root^8, root^4, root^2 and the root itself then fold a block's 16 sums into one.
#[simd]
pub fn syndromes<S: Simd>(simd: S, codeword: &[u8], parity: usize) -> Option<Syndromes> {
    // Leading zeros, which do not change the polynomial, make the first chunk whole.
    let (leading_bytes, chunks) = codeword.as_rchunks::<16>();
    let mut first_chunk = [0; 16];
    first_chunk[16 - leading_bytes.len()..].copy_from_slice(leading_bytes);
    let first_chunk = u8x64::block_splat(u8x16::from_slice(simd, &first_chunk));
    let mut result = [0; MAX_PARITY_BYTES];
    // A group is eight syndromes in two vectors, which hide the latency of each other's lookups.
    let (group_results, _) = result.as_chunks_mut::<8>();
    let groups = GALOIS_TABLES.root_powers.chunks_exact(2).zip(group_results).take(parity.div_ceil(8));
    for (group, (powers, out)) in groups.enumerate() {
        let steps =
            [Multiplier::by_block(simd, &powers[0].sixteenth), Multiplier::by_block(simd, &powers[1].sixteenth)];
        let mut sums = [first_chunk; 2];
        for chunk in chunks {
            let bytes = u8x64::block_splat(u8x16::from_slice(simd, chunk));
            sums = [steps[0].apply(sums[0]) ^ bytes, steps[1].apply(sums[1]) ^ bytes];
        }
        for ((mut sum, powers), out) in sums.into_iter().zip(powers).zip(out.chunks_exact_mut(4)) {
            sum = Multiplier::by_block(simd, &powers.eighth).apply(sum) ^ sum.slide_within_blocks::<8>(sum);
            sum = Multiplier::by_block(simd, &powers.fourth).apply(sum) ^ sum.slide_within_blocks::<4>(sum);
            sum = Multiplier::by_block(simd, &powers.second).apply(sum) ^ sum.slide_within_blocks::<2>(sum);
            sum = Multiplier::by_block(simd, &powers.first).apply(sum) ^ sum.slide_within_blocks::<1>(sum);
            out.copy_from_slice(&[sum[0], sum[16], sum[32], sum[48]]);
        }
        if group == 0 && *out == [0; 8] {
            return None;
        }
    }
    for (index, syndrome) in result.iter_mut().enumerate() {
        *syndrome = if index < parity { *syndrome } else { 0 };
    }
    (result != [0; MAX_PARITY_BYTES]).then_some(result)
}

/// The risk of a miscorrection: log₂ of the chance that `length` random bytes would decode with this many erasures and
/// errors. That chance is the number of error patterns over the number of syndromes:
///
/// ```text
/// C(length − erasures, errors) × 255^errors / 256^(parity − erasures)
/// ```
pub fn risk(length: usize, parity: usize, erasures: usize, errors: usize) -> f32 {
    let patterns_log2: f32 =
        (0..errors).map(|error| (255.0 * (length - erasures - error) as f32 / (error + 1) as f32).log2()).sum();
    patterns_log2 - 8.0 * (parity - erasures) as f32
}

/// Corrects a codeword in which the bytes at the indices `erased` are unknown. They must be fewer than its parity.
/// Returns the number of errors that it found besides them.
///
/// It leaves the codeword untouched and returns `None` if there is no solution, or if `accept` refuses that many errors.
#[simd]
pub fn correct<S: Simd>(
    simd: S,
    codeword: &mut [u8],
    parity: usize,
    syndromes: &Syndromes,
    erased: &[u8],
    accept: &dyn Fn(usize) -> bool,
) -> Option<usize> {
    let tables = &*GALOIS_TABLES;
    let KeySolution { polynomials, errors } = berlekamp_massey(simd, tables, codeword.len(), parity, syndromes, erased);
    if erased.len() + 2 * errors > parity || !accept(errors) {
        return None;
    }
    chien_forney(simd, tables, polynomials, erased.len() + errors, codeword).then_some(errors)
}

/// A solution of the key equation.
struct KeySolution<S: Simd> {
    /// The locator Λ in the lower 32 lanes and the evaluator Ω = Λ S in the upper, each with its constant term first.
    polynomials: u8x64<S>,
    /// The degree of Λ, less the erasures.
    errors: usize,
}

/// The Berlekamp-Massey algorithm, started from the erasures' locator.
///
/// Every step is applied to Λ and to Λ S at once. So each discrepancy is simply the next coefficient of Λ S, and at the
/// end that product is Ω.
#[inline(always)]
fn berlekamp_massey<S: Simd>(
    simd: S,
    tables: &GaloisTables,
    length: usize,
    parity: usize,
    syndromes: &Syndromes,
    erased: &[u8],
) -> KeySolution<S> {
    // Λ starts as 1.
    let mut polynomials = u8x64::from_fn(simd, |lane| {
        if lane < MAX_PARITY_BYTES { u8::from(lane == 0) } else { syndromes[lane - MAX_PARITY_BYTES] }
    });
    for &index in erased {
        let byte_locator = EXP[length - 1 - usize::from(index)];
        polynomials ^= Multiplier::uniform(simd, tables, byte_locator).apply(times_x(simd, polynomials));
    }
    // The polynomials as they were before the last change of length, times x for each step since.
    let mut previous = polynomials;
    let mut previous_discrepancy = 1;
    let mut errors = 0;
    for step in 0..parity - erased.len() {
        previous = times_x(simd, previous);
        let discrepancy = polynomials[MAX_PARITY_BYTES + erased.len() + step];
        let before_step = polynomials;
        if discrepancy != 0 {
            polynomials ^= Multiplier::uniform(simd, tables, divide(discrepancy, previous_discrepancy)).apply(previous);
            if 2 * errors <= step {
                previous = before_step;
                previous_discrepancy = discrepancy;
                errors = step + 1 - errors;
            }
        }
    }
    KeySolution { polynomials, errors }
}

/// Multiplies both polynomials in a vector by x. The mask keeps the lower one's last coefficient out of the upper.
#[inline(always)]
fn times_x<S: Simd>(simd: S, polynomials: u8x64<S>) -> u8x64<S> {
    let mask = u8x64::from_fn(simd, |lane| if lane == MAX_PARITY_BYTES { 0 } else { 0xFF });
    polynomials.shift_elements_right::<1>(0) & mask
}

/// An error's value, and the index of its byte.
#[derive(Clone, Copy)]
struct ByteError {
    index: usize,
    value: u8,
}

/// The Chien search and Forney's formula. Corrects the codeword and returns true only if Λ has `degree` distinct roots
/// within it.
#[inline(always)]
fn chien_forney<S: Simd>(
    simd: S,
    tables: &GaloisTables,
    polynomials: u8x64<S>,
    degree: usize,
    codeword: &mut [u8],
) -> bool {
    let last = codeword.len() - 1;
    let (locator, evaluator) = polynomials.as_slice().split_at(MAX_PARITY_BYTES);
    // Λ(X⁻¹) for every byte at once, with the even and the odd terms summed apart. A root is where the two are equal.
    let mut sums = [[u8x64::splat(simd, 0); 4]; 2];
    for (power, &coefficient) in locator[..=degree].iter().enumerate() {
        let multiplier = Multiplier::uniform(simd, tables, coefficient);
        for (sum, powers) in sums[power % 2].iter_mut().zip(tables.inverse_powers[power].chunks_exact(64)) {
            *sum ^= multiplier.apply(u8x64::from_slice(simd, powers));
        }
    }
    let [even_sums, odd_sums] = &sums;

    let mut byte_errors = [ByteError { index: 0, value: 0 }; MAX_PARITY_BYTES];
    let mut root_count = 0;
    for (vector, (even, odd)) in even_sums.iter().zip(odd_sums).enumerate() {
        let mut roots = even.simd_eq(*odd).to_bitmask();
        while roots != 0 {
            let lane = roots.trailing_zeros() as usize;
            // Clears the lowest set bit.
            roots &= roots - 1;
            let byte_degree = 64 * vector + lane;
            if byte_degree > last {
                break;
            }
            // In GF(2^m) the odd terms are x Λ′(x). So they are 0 at a repeated root, and are Forney's denominator.
            if root_count == degree || odd[lane] == 0 {
                return false;
            }
            let terms = evaluator[..degree].iter().zip(&tables.inverse_powers);
            let numerator =
                terms.fold(0, |sum, (&coefficient, powers)| sum ^ multiply(coefficient, powers[byte_degree]));
            byte_errors[root_count] = ByteError { index: last - byte_degree, value: divide(numerator, odd[lane]) };
            root_count += 1;
        }
    }
    if root_count != degree {
        return false;
    }
    for error in &byte_errors[..root_count] {
        codeword[error.index] ^= error.value;
    }
    true
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::seq::index::sample;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::on_every_set;

    /// The syndromes by Horner's rule.
    fn plain_syndromes(word: &[u8], parity: usize) -> [u8; 32] {
        let evaluate = |root: usize| word.iter().fold(0, |sum, byte| multiply(sum, EXP[root]) ^ byte);
        std::array::from_fn(|root| if root < parity { evaluate(root) } else { 0 })
    }

    /// A random multiple of the generator polynomial.
    fn random_codeword(random: &mut impl Rng, length: usize, parity: usize) -> Vec<u8> {
        let mut word: Vec<u8> = (0..length - parity).map(|_| random.random()).collect();
        for &root in &EXP[..parity] {
            word.push(0);
            for at in (1..word.len()).rev() {
                word[at] ^= multiply(word[at - 1], root);
            }
        }
        word
    }

    #[test]
    fn a_known_codeword_is_clean() {
        let mut slot = vec![0, 0, 2, 0x12, 1, 0x11, 4, 0, 0x11, 0x22, 0x33, 0x44, 0x55, 0, 0, 0, 0, 0, 0, 1];
        slot.resize(48, 0);
        slot.extend([0x0F, 0x8B, 0x2A, 0x76, 0xC1, 0xA5, 0xF0, 0x86, 0x5B, 0xBC, 0x39]);
        assert_eq!(plain_syndromes(&slot, 6), [0; 32]);
        on_every_set!(|simd, _| assert_eq!(syndromes(simd, &slot, 6), None));
    }

    #[test]
    fn syndromes_match_horner_at_every_length() {
        on_every_set!(|simd, random| for length in 3..=255 {
            let word: Vec<u8> = (0..length).map(|_| random.random()).collect();
            let parity = 2 + 2 * (length % 16);
            assert_eq!(syndromes(simd, &word, parity), Some(plain_syndromes(&word, parity)));
        });
    }

    #[test]
    fn a_word_that_only_seven_roots_divide_is_not_clean() {
        on_every_set!(|simd, random| {
            let word = random_codeword(random, 240, 7);
            assert_eq!(syndromes(simd, &word, 20), Some(plain_syndromes(&word, 20)));
        });
    }

    #[test]
    fn errors_and_erasures_at_the_bound_are_corrected() {
        on_every_set!(|simd, random| for parity in (2..=32).step_by(2) {
            for erasures in 0..parity {
                let length = [parity + 1, random.random_range(parity + 1..255), 255][erasures % 3];
                let sent = random_codeword(random, length, parity);
                let errors = (parity - erasures) / 2;
                let places: Vec<u8> = sample(random, length, erasures + errors).iter().map(|at| at as u8).collect();
                let mut word = sent.clone();
                for &at in &places {
                    word[usize::from(at)] ^= random.random_range(1..=255);
                }
                let found = syndromes(simd, &word, parity).unwrap();
                assert_eq!(correct(simd, &mut word, parity, &found, &places[..erasures], &|_| true), Some(errors));
                assert_eq!(word, sent);
            }
        });
    }

    #[test]
    fn one_error_too_many_never_passes_as_clean_or_yields_a_non_codeword() {
        on_every_set!(|simd, random| for trial in 0..600 {
            let parity = 2 + 2 * (trial % 16);
            let length = random.random_range(parity + 1..=255);
            let mut word = random_codeword(random, length, parity);
            for at in sample(random, length, parity / 2 + 1) {
                word[at] ^= random.random_range(1..=255);
            }
            let arrived = word.clone();
            let found = syndromes(simd, &word, parity).unwrap();
            match correct(simd, &mut word, parity, &found, &[], &|_| true) {
                Some(_) => assert_eq!(plain_syndromes(&word, parity), [0; 32]),
                None => assert_eq!(word, arrived),
            }
        });
    }

    #[test]
    fn a_root_outside_a_shortened_codeword_is_refused() {
        on_every_set!(|simd, random| {
            let whole = random_codeword(random, 41, 6);
            assert_ne!(whole[0], 0);
            let mut cut = whole[1..].to_vec();
            let found = syndromes(simd, &cut, 6).unwrap();
            assert_eq!(correct(simd, &mut cut, 6, &found, &[], &|_| true), None);
        });
    }
}
