//! Decode: deinterleave a burst's bytes and correct each codeword, erasing the least reliable bytes if need be.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{CHASE_BYTES, MAX_RISK_LOG2, SAFE_RISK_LOG2};
use headwater_phy::{CodeLayout, CodewordStatus, Interleaver};

use crate::demap::{EqualizedSymbols, reliability, second_choice};
use crate::reed_solomon::{correct, risk, syndromes};

/// A burst that is ready to decode.
#[derive(Clone, Copy)]
pub struct CodedBurst<'a> {
    pub symbols: EqualizedSymbols<'a>,
    pub bytes: &'a [u8],
    pub layout: CodeLayout,
    pub try_soft_decoding: bool,
    /// Whether the bytes are the symbols' own labels, so that a byte has a second choice.
    pub try_chase: bool,
    /// How far each byte can be trusted. Empty if the symbols tell.
    pub reliabilities: &'a [f32],
}

/// How one codeword was mended.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CodewordCorrection {
    pub erasures: usize,
    pub errors: usize,
    /// Some bytes took their second choice first.
    pub flipped: bool,
}

/// What decoding a burst took.
#[derive(Clone, Copy, Debug, Default)]
pub struct DecodingEffort {
    /// Those that the corrections used up.
    pub parity_bytes: usize,
    /// Those that were tried with erasures and second choices.
    pub soft_codewords: u32,
}

/// Leaves codeword `index` in `word`, corrected if it can be.
#[inline(always)]
pub fn decode_one<S: Simd>(
    simd: S,
    coded: CodedBurst<'_>,
    index: usize,
    word: &mut [u8; 255],
) -> Option<CodewordCorrection> {
    let (length, parity) = (coded.layout.length(index), coded.layout.parity_bytes);
    let word = &mut word[..length];
    if coded.layout.interleaver == Interleaver::Off {
        word.copy_from_slice(&coded.bytes[index * coded.layout.whole_bytes..][..length]);
    } else {
        word.iter_mut().zip(coded.layout.places(index)).for_each(|(to, at)| *to = coded.bytes[at]);
    }
    let Some(syndromes) = syndromes(simd, word, parity) else { return Some(CodewordCorrection::default()) };
    if let Some(errors) = correct(simd, word, parity, &syndromes, &[], &|_| true) {
        return Some(CodewordCorrection { errors, ..CodewordCorrection::default() });
    }
    if !coded.try_soft_decoding {
        return None;
    }
    let weakest = weakest_first(simd, coded, index);
    let erase = |word: &mut [u8], limit: f32| {
        // Two more erasures cost one error. The last try keeps a single byte as its check.
        (2..=parity).step_by(2).map(|erasures| erasures.min(parity - 1)).find_map(|erasures| {
            let accept = |errors| risk(length, parity, erasures, errors) <= limit;
            let errors = correct(simd, word, parity, &syndromes, &weakest[..erasures], &accept)?;
            Some(CodewordCorrection { erasures, errors, flipped: false })
        })
    };
    // A safe solution is worth more than a risky one with fewer erasures.
    erase(word, SAFE_RISK_LOG2)
        .or_else(|| flip(simd, coded, index, &weakest, word))
        .or_else(|| erase(word, MAX_RISK_LOG2))
}

/// Chase's method: tries every choice of the weakest bytes at their second choice, one change at a time.
fn flip<S: Simd>(
    simd: S,
    coded: CodedBurst<'_>,
    index: usize,
    weakest: &[u8; 32],
    word: &mut [u8],
) -> Option<CodewordCorrection> {
    let (length, parity) = (word.len(), coded.layout.parity_bytes);
    if !coded.try_chase || risk(length, parity, 0, parity / 2) + CHASE_BYTES as f32 > MAX_RISK_LOG2 {
        return None;
    }
    let mut masks = [0; CHASE_BYTES];
    for (mask, &byte) in masks.iter_mut().zip(weakest) {
        *mask = second_choice(coded.symbols, coded.layout.places(index).nth(byte.into())?)?.0;
    }
    // The last change restores the codeword.
    (1..=1usize << CHASE_BYTES).find_map(|trial| {
        let rank = (trial.trailing_zeros() as usize).min(CHASE_BYTES - 1);
        word[usize::from(weakest[rank])] ^= masks[rank];
        let errors = correct(simd, word, parity, &syndromes(simd, word, parity)?, &[], &|_| true)?;
        Some(CodewordCorrection { erasures: 0, errors, flipped: true })
    })
}

/// The places in a codeword of its least reliable bytes, as many as it has parity.
fn weakest_first<S: Simd>(simd: S, coded: CodedBurst<'_>, index: usize) -> [u8; 32] {
    let mut keys = [u32::MAX; 256];
    for (byte, (key, place)) in keys.iter_mut().zip(coded.layout.places(index)).enumerate() {
        let reliabilities =
            coded.reliabilities.get(place).copied().unwrap_or_else(|| reliability(simd, coded.symbols, place));
        *key = (((reliabilities + 15.0).max(0.0) * 65536.0) as u32) << 8 | byte as u32;
    }
    keys.select_nth_unstable(32).0.sort_unstable();
    std::array::from_fn(|rank| keys[rank] as u8)
}

/// Fills `data` and `statuses`.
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
    let mut word = [0; 255];
    let chunks = data.chunks_mut((coded.layout.whole_bytes - parity).max(1));
    for (index, (status, out)) in statuses.iter_mut().zip(chunks).enumerate() {
        let mend = decode_one(simd, coded, index, &mut word);
        *status = match mend {
            None => CodewordStatus::Failed,
            Some(CodewordCorrection { flipped: true, .. }) => CodewordStatus::Guessed,
            Some(CodewordCorrection { erasures: 0, errors: 0, .. }) => CodewordStatus::Clean,
            Some(CodewordCorrection { erasures: 0, .. }) => CodewordStatus::Corrected,
            Some(CodewordCorrection { erasures, errors, .. })
                if risk(out.len() + parity, parity, erasures, errors) <= SAFE_RISK_LOG2 =>
            {
                CodewordStatus::Corrected
            }
            Some(_) => CodewordStatus::Guessed,
        };
        effort.parity_bytes += mend.map_or(parity, |mend| mend.erasures + 2 * mend.errors);
        let was_soft = mend.map_or(coded.try_soft_decoding, |mend| mend.flipped || mend.erasures > 0);
        effort.soft_codewords += u32::from(was_soft);
        out.copy_from_slice(&word[..out.len()]);
    }
    if coded.symbols.format.reflect_bytes {
        data.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
    }
    effort
}
