//! Decode: deinterleave a burst's bytes, and correct each Reed-Solomon codeword, with soft decoding if need be.
//!
//! Hard decoding succeeds while erasures + 2 × errors ≤ parity bytes. It is tried first with no erasures. If that fails,
//! the bytes are ranked by their reliability, and these follow until one succeeds:
//!
//! 1. Generalized minimum distance (GMD) decoding, which erases the 2, 4, 6 … least reliable bytes. It accepts only a
//!    solution whose [`risk`] of being wrong is negligible.
//! 2. Chase decoding, which tries every subset of the [`CHASE_BYTES`] least reliable bytes at their second choices.
//! 3. GMD decoding again, which now accepts a risk that a CRC must remove.
//!
//! A weak code often miscorrects a word that has more than T errors: RS(228,220) does so to one in 40. A miscorrection
//! changes random bytes by random values, whereas a true error is of few bits, or lies in an unreliable byte. So the risk
//! of a weak code's hard decoding at its bound is estimated from the corrections that are as plausible as the one found:
//!
//! ```text
//! risk = such choices of T bytes × Π (such values for each byte) / 256^(2T)
//! ```
//!
//! The first estimate counts every choice of bytes, and the values with no more set bits. If that is too risky, the second
//! takes the product of the bytes' ranks for their choices, and counts a byte's second choice as a single value. If that is
//! too risky as well, the correction stands but needs a CRC.
//!
//! In: the coded bytes, and the symbols that they came from. Out: the data bytes, and each codeword's status. The twins
//! are `decode.wgsl`, `soft_decode.wgsl`, `shared/gmd_chase.wgsl` and `shared/miscorrection.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{CHASE_BYTES, MAX_RISK_LOG2, SAFE_RISK_LOG2};
use headwater_phy::{CodeLayout, CodewordStatus, Interleaver};

use crate::demap::{EqualizedSymbols, reliability, second_choice};
use crate::reed_solomon::{MAX_CODEWORD_BYTES, MAX_PARITY_BYTES, Syndromes, correct, risk, syndromes};

/// Bytes are ranked by their reliability in fixed point, which is clamped below at this.
const MIN_RANKED_RELIABILITY: f32 = -15.0;
/// That fixed point's steps for each unit of reliability.
const RELIABILITY_STEPS: f32 = 65536.0;
/// Hard decoding with more parity than this has a risk below [`PLAUSIBLE_RISK_LOG2`], whatever it corrects.
const MAX_WEAK_PARITY_BYTES: usize = 16;
/// A hard decoding needs no CRC if its estimated risk is at most 2 to this power.
const PLAUSIBLE_RISK_LOG2: f32 = -16.0;
/// The same for T = 1 and T = 2, which have too few syndromes for many true corrections to reach that.
const PLAUSIBLE_RISK_LOG2_T1: f32 = -10.0;
const PLAUSIBLE_RISK_LOG2_T2: f32 = -14.0;
/// For each n, the nonzero bytes with at most n set bits.
const VALUES_WITHIN_BITS: [u8; 9] = [0, 8, 36, 92, 162, 218, 246, 254, 255];
const NONZERO_VALUES: f32 = 255.0;
/// Ranks count this many times over, as many other choices of bytes have no greater a product of ranks.
const RANK_FACTOR: f32 = 2.0;

/// A burst that is ready to decode.
#[derive(Clone, Copy)]
pub struct CodedBurst<'a> {
    pub symbols: EqualizedSymbols<'a>,
    /// The descrambled bytes, in the order of their arrival.
    pub bytes: &'a [u8],
    pub layout: CodeLayout,
    pub try_soft_decoding: bool,
    /// Whether soft decoding includes Chase's. That needs the bytes to be the symbols' own labels, with no trellis code.
    pub try_chase: bool,
    /// Each byte's reliability. If this is empty, they are worked out from the symbols.
    pub reliabilities: &'a [f32],
}

/// How one codeword was corrected.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CodewordCorrection {
    pub erasures: usize,
    /// The wrong bytes that were found besides the erasures and the second choices.
    pub errors: usize,
    pub used_chase: bool,
}

/// What decoding a burst took.
#[derive(Clone, Copy, Debug, Default)]
pub struct DecodingEffort {
    /// The parity that the corrections used up: 1 byte for an erasure, 2 for an error, and all of a failed codeword's.
    pub parity_bytes: usize,
    /// The codewords whose bytes were ranked, for soft decoding or to check a correction.
    pub soft_codewords: u32,
}

/// Decodes every codeword, and fills `data` and `statuses`.
#[simd]
pub fn decode<S: Simd>(
    simd: S,
    coded: CodedBurst<'_>,
    data: &mut [u8],
    statuses: &mut [CodewordStatus],
) -> DecodingEffort {
    let parity = coded.layout.parity_bytes;
    let mut effort = DecodingEffort::default();
    if parity == 0 {
        data.copy_from_slice(&coded.bytes[..data.len()]);
    }
    let mut codeword = [0; MAX_CODEWORD_BYTES];
    let messages = data.chunks_mut((coded.layout.whole_bytes - parity).max(1));
    for (index, (status, message)) in statuses.iter_mut().zip(messages).enumerate() {
        if let Some(correction) = decode_one(simd, coded, index, &mut codeword) {
            let length = message.len() + parity;
            *status = status_of(correction, length, parity);
            if is_weak_hard_decoding(correction, parity) {
                let check = check_correction(simd, coded, index, &codeword[..length]);
                *status = if check.is_plausible { *status } else { CodewordStatus::Guessed };
                effort.soft_codewords += u32::from(check.used_reliabilities);
            }
            effort.parity_bytes += correction.erasures + 2 * correction.errors;
            effort.soft_codewords += u32::from(correction.used_chase || correction.erasures > 0);
        } else {
            *status = CodewordStatus::Failed;
            effort.parity_bytes += parity;
            effort.soft_codewords += u32::from(coded.try_soft_decoding);
        }
        message.copy_from_slice(&codeword[..message.len()]);
    }
    if coded.symbols.format.reflect_bytes {
        for byte in data {
            *byte = byte.reverse_bits();
        }
    }
    effort
}

/// The status of a codeword of `length` bytes that did not fail.
#[inline(always)]
fn status_of(correction: CodewordCorrection, length: usize, parity: usize) -> CodewordStatus {
    let CodewordCorrection { erasures, errors, used_chase } = correction;
    let is_risky = erasures > 0 && risk(length, parity, erasures, errors) > SAFE_RISK_LOG2;
    if is_risky || used_chase {
        CodewordStatus::Guessed
    } else if erasures + errors == 0 {
        CodewordStatus::Clean
    } else {
        CodewordStatus::Corrected
    }
}

/// Whether it is a hard decoding that used all the parity of a weak code. Any other has a low risk, or a known one.
#[inline(always)]
fn is_weak_hard_decoding(correction: CodewordCorrection, parity: usize) -> bool {
    parity <= MAX_WEAK_PARITY_BYTES && 2 * correction.errors == parity && !correction.used_chase
}

/// The verdict on a weak code's hard decoding.
struct CorrectionCheck {
    is_plausible: bool,
    used_reliabilities: bool,
}

/// Judges the hard decoding that turned codeword `index` into `corrected`: by its errors' bits, and if they leave a doubt
/// and soft decoding is allowed, by its bytes' ranks.
#[inline(never)]
fn check_correction<S: Simd>(simd: S, coded: CodedBurst<'_>, index: usize, corrected: &[u8]) -> CorrectionCheck {
    let parity = coded.layout.parity_bytes;
    let max_risk_log2 = match parity / 2 {
        1 => PLAUSIBLE_RISK_LOG2_T1,
        2 => PLAUSIBLE_RISK_LOG2_T2,
        _ => PLAUSIBLE_RISK_LOG2,
    };
    let errors = || {
        let places = coded.layout.places(index).enumerate();
        let differences =
            places.map(|(byte, place)| ByteError { byte, place, value: coded.bytes[place] ^ corrected[byte] });
        differences.filter(|error| error.value != 0)
    };
    let fraction_of_values_log2: f32 =
        errors().map(|error| (error.values_within_its_bits() / NONZERO_VALUES).log2()).sum();
    let has_few_bits = risk(corrected.len(), parity, 0, parity / 2) + fraction_of_values_log2 <= max_risk_log2;
    if has_few_bits || !coded.try_soft_decoding {
        return CorrectionCheck { is_plausible: has_few_bits, used_reliabilities: false };
    }

    let keys = rank_keys(simd, coded, index);
    let alternatives_log2 = |error: ByteError| {
        let rank = keys.iter().filter(|&&key| key <= keys[error.byte]).count() as f32;
        let is_second_choice = coded.try_chase
            && second_choice(coded.symbols, error.place).is_some_and(|choice| choice.mask == error.value);
        let values = if is_second_choice { 1.0 } else { error.values_within_its_bits() };
        (RANK_FACTOR * rank * values).log2()
    };
    let risk_log2 = errors().map(alternatives_log2).sum::<f32>() - 8.0 * parity as f32;
    CorrectionCheck { is_plausible: risk_log2 <= max_risk_log2, used_reliabilities: true }
}

/// A byte that a correction changed.
struct ByteError {
    /// Its index in the codeword.
    byte: usize,
    /// Its index in the order of arrival.
    place: usize,
    /// The bits that changed.
    value: u8,
}

impl ByteError {
    /// The number of error values that have no more set bits than this one.
    fn values_within_its_bits(&self) -> f32 {
        VALUES_WITHIN_BITS[self.value.count_ones() as usize].into()
    }
}

/// Deinterleaves codeword `index` into the start of `codeword`, and corrects it. If it cannot, it returns `None` and
/// leaves the bytes as they arrived.
#[inline(always)]
pub fn decode_one<S: Simd>(
    simd: S,
    coded: CodedBurst<'_>,
    index: usize,
    codeword: &mut [u8; MAX_CODEWORD_BYTES],
) -> Option<CodewordCorrection> {
    let length = coded.layout.length(index);
    let parity = coded.layout.parity_bytes;
    let codeword = &mut codeword[..length];
    if coded.layout.interleaver == Interleaver::Off {
        codeword.copy_from_slice(&coded.bytes[index * coded.layout.whole_bytes..][..length]);
    } else {
        for (byte, place) in codeword.iter_mut().zip(coded.layout.places(index)) {
            *byte = coded.bytes[place];
        }
    }
    let Some(syndromes) = syndromes(simd, codeword, parity) else { return Some(CodewordCorrection::default()) };
    if let Some(errors) = correct(simd, codeword, parity, &syndromes, &[], &|_| true) {
        return Some(CodewordCorrection { errors, ..CodewordCorrection::default() });
    }
    if !coded.try_soft_decoding {
        return None;
    }
    let least_reliable = rank_bytes(simd, coded, index);
    // A safe solution is worth more than a risky one with fewer erasures.
    decode_gmd(simd, codeword, parity, &syndromes, &least_reliable, SAFE_RISK_LOG2)
        .or_else(|| decode_chase(simd, coded, index, &least_reliable, codeword))
        .or_else(|| decode_gmd(simd, codeword, parity, &syndromes, &least_reliable, MAX_RISK_LOG2))
}

/// A key for each byte of codeword `index`, which has the byte's index in its low 8 bits and its reliability above them. So
/// sorting the keys ranks the indices. Those past the codeword's end are the highest.
fn rank_keys<S: Simd>(simd: S, coded: CodedBurst<'_>, index: usize) -> [u32; MAX_CODEWORD_BYTES + 1] {
    let mut keys = [u32::MAX; MAX_CODEWORD_BYTES + 1];
    for (byte, (key, place)) in keys.iter_mut().zip(coded.layout.places(index)).enumerate() {
        let byte_reliability = match coded.reliabilities.get(place) {
            Some(&given) => given,
            None => reliability(simd, coded.symbols, place),
        };
        let fixed_point = ((byte_reliability - MIN_RANKED_RELIABILITY).max(0.0) * RELIABILITY_STEPS) as u32;
        *key = (fixed_point << 8) | byte as u32;
    }
    keys
}

/// The indices in codeword `index` of its least reliable bytes, the worst first.
fn rank_bytes<S: Simd>(simd: S, coded: CodedBurst<'_>, index: usize) -> [u8; MAX_PARITY_BYTES] {
    let mut keys = rank_keys(simd, coded, index);
    let (lowest_keys, ..) = keys.select_nth_unstable(MAX_PARITY_BYTES);
    lowest_keys.sort_unstable();
    std::array::from_fn(|rank| keys[rank] as u8)
}

/// GMD decoding: takes the solution with the fewest erasures whose risk is at most `max_risk_log2`.
fn decode_gmd<S: Simd>(
    simd: S,
    codeword: &mut [u8],
    parity: usize,
    syndromes: &Syndromes,
    least_reliable: &[u8; MAX_PARITY_BYTES],
    max_risk_log2: f32,
) -> Option<CodewordCorrection> {
    let length = codeword.len();
    // Two more erasures cost as much parity as one error.
    for erasures in (2..=parity).step_by(2) {
        // The last trial keeps a single parity byte as its check.
        let erasures = erasures.min(parity - 1);
        let is_safe_enough = |errors| risk(length, parity, erasures, errors) <= max_risk_log2;
        if let Some(errors) = correct(simd, codeword, parity, syndromes, &least_reliable[..erasures], &is_safe_enough) {
            return Some(CodewordCorrection { erasures, errors, used_chase: false });
        }
    }
    None
}

/// Chase decoding: takes the first test pattern of second choices under which hard decoding succeeds.
fn decode_chase<S: Simd>(
    simd: S,
    coded: CodedBurst<'_>,
    index: usize,
    least_reliable: &[u8; MAX_PARITY_BYTES],
    codeword: &mut [u8],
) -> Option<CodewordCorrection> {
    let parity = coded.layout.parity_bytes;
    // The risk is that of a hard decoding at the code's bound, times the 2^CHASE_BYTES patterns.
    if !coded.try_chase || risk(codeword.len(), parity, 0, parity / 2) + CHASE_BYTES as f32 > MAX_RISK_LOG2 {
        return None;
    }
    let mut masks = [0; CHASE_BYTES];
    for (mask, &byte) in masks.iter_mut().zip(least_reliable) {
        let place = coded.layout.places(index).nth(byte.into())?;
        *mask = second_choice(coded.symbols, place)?.mask;
    }
    // The patterns go in Gray-code order, in which trial n changes only the byte that n's lowest set bit names. The last
    // trial closes the cycle, and so restores the codeword.
    for trial in 1..=1usize << CHASE_BYTES {
        let rank = (trial.trailing_zeros() as usize).min(CHASE_BYTES - 1);
        codeword[usize::from(least_reliable[rank])] ^= masks[rank];
        // No pattern is itself a codeword, or the one before it would have decoded with one error.
        if let Some(syndromes) = syndromes(simd, codeword, parity)
            && let Some(errors) = correct(simd, codeword, parity, &syndromes, &[], &|_| true)
        {
            return Some(CodewordCorrection { erasures: 0, errors, used_chase: true });
        }
    }
    None
}
