// Tells a weak code's true corrections from its miscorrections.
//
// A weak code often miscorrects a word that has more than T errors. A miscorrection changes random bytes by random values,
// whereas a true error is of few bits, or lies in an unreliable byte. So the risk of a hard decoding at the code's bound is
// estimated from the corrections that are as plausible as the one found:
//
//   risk = such choices of T bytes × Π (such values for each byte) / 256^(2T)
//
// The first estimate, which is here, counts every choice of bytes, and the values with no more set bits. If that is too
// risky, `soft_decode.wgsl` makes a second from the bytes' ranks.
//
// In: a correction, and its `error_values`. Out: whether it is plausible. The twin is `check_correction` in `decode.rs`.
#import reed_solomon

// Hard decoding with more parity than this has a risk below PLAUSIBLE_RISK_LOG2, whatever it corrects.
const MAX_WEAK_PARITY_BYTES: u32 = 16;
// A hard decoding needs no CRC if its estimated risk is at most 2 to this power.
const PLAUSIBLE_RISK_LOG2: f32 = -16.0;
// The same for T = 1 and T = 2, which have too few syndromes for many true corrections to reach that.
const PLAUSIBLE_RISK_LOG2_T1: f32 = -10.0;
const PLAUSIBLE_RISK_LOG2_T2: f32 = -14.0;
// For n from 1 to 4 and from 5 to 8, the nonzero bytes with at most n set bits.
const VALUES_WITHIN_FEW_BITS = vec4u(8, 36, 92, 162);
const VALUES_WITHIN_MANY_BITS = vec4u(218, 246, 254, 255);
const NONZERO_VALUES: f32 = 255.0;
// Logarithms are summed in fixed point, with this many steps to the unit.
const LOG2_STEPS: f32 = 65536.0;

var<workgroup> log2_total: atomic<u32>;

// Gives every thread the sum of their logarithms, which must not be negative.
fn sum_of_logs(log2_value: f32) -> f32 {
    if lid == 0 {
        atomicStore(&log2_total, 0u);
    }
    workgroupBarrier();
    if log2_value > 0.0 {
        atomicAdd(&log2_total, u32(round(log2_value * LOG2_STEPS)));
    }
    return f32(workgroupUniformLoad(&log2_total)) / LOG2_STEPS;
}

// Whether it is a hard decoding that used all the parity of a weak code. Any other has a low risk, or a known one.
fn is_weak_hard_decoding(correction: CodewordCorrection, parity: u32) -> bool {
    return parity <= MAX_WEAK_PARITY_BYTES && correction.succeeded && 2 * correction.errors == parity && !correction.used_chase;
}

fn plausible_risk_log2(parity: u32) -> f32 {
    return select(select(PLAUSIBLE_RISK_LOG2, PLAUSIBLE_RISK_LOG2_T2, parity / 2 == 2), PLAUSIBLE_RISK_LOG2_T1, parity / 2 == 1);
}

// The number of error values that have no more set bits than this one, which must not be 0.
fn values_within_its_bits(error_value: u32) -> f32 {
    let index = countOneBits(error_value) - 1;
    let counts = select(pack_bytes(VALUES_WITHIN_FEW_BITS), pack_bytes(VALUES_WITHIN_MANY_BITS), index >= 4);
    return f32(extractBits(counts, 8 * (index % 4), 8u));
}

// Whether the bits of a weak hard decoding's errors are few enough to make it plausible.
fn has_few_bits(length: u32, parity: u32) -> bool {
    var rarity_log2 = 0.0;
    for (var index = lid; index < length; index += THREADS) {
        if error_values[index] != 0 {
            rarity_log2 += log2(NONZERO_VALUES / values_within_its_bits(error_values[index]));
        }
    }
    return risk(length, parity, 0, parity / 2) - sum_of_logs(rarity_log2) <= plausible_risk_log2(parity);
}
