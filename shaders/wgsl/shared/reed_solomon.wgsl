// Errors-and-erasures decoding of one Reed-Solomon codeword over GF(256), whose generator has the roots α^0 to
// α^(parity − 1).
//
// The received bytes are the coefficients of r(x), the first byte highest. The byte of degree p has the locator X = α^p.
//
//   Syndromes          S[i] = r(α^i)
//   Berlekamp-Massey   the shortest Λ(x), with a factor 1 + X x for each erasure, that solves the key equation
//                      Λ(x) S(x) = Ω(x) mod x^parity,   deg Ω < deg Λ
//   Chien search       a byte is wrong where Λ(X⁻¹) = 0
//   Forney's formula   its error is X Ω(X⁻¹) / Λ′(X⁻¹)
//
// In: `codeword`, and the erased bytes in `least_reliable`. Out: `codeword`, corrected in place. The twin is
// `reed_solomon.rs`.
//
// It needs at least 64 threads. Each takes four bytes for the syndromes, one coefficient in Berlekamp-Massey, and single
// bytes in the Chien search. Products are taken as sums of logarithms.
#import bindings
#import workgroup

const MAX_PARITY_BYTES: u32 = 32;
// The words that hold the syndromes, four to each.
const SYNDROME_WORDS: u32 = MAX_PARITY_BYTES / 4;
// The order of α: α^255 = 1.
const ALPHA_ORDER: u32 = 255;
// Where Ω starts in `polynomials`.
const EVALUATOR_AT: u32 = MAX_PARITY_BYTES;

// The codeword, a byte to an entry. The caller fills it.
var<workgroup> codeword: array<u32, 256>;
// The indices of the codeword's least reliable bytes, the worst first. The caller fills it if it asks for erasures.
var<workgroup> least_reliable: array<u32, MAX_PARITY_BYTES>;
// α^n for n below LOG_OF_ZERO, and 0 from there on. The table is copied here because each thread reads other entries, which
// a cache would serve one after another.
var<workgroup> powers: array<u32, 1024>;
var<workgroup> syndromes: array<atomic<u32>, SYNDROME_WORDS>;
// The locator Λ and then the evaluator Ω = Λ S, each with its constant term first. `berlekamp_massey` ends by replacing the
// coefficients with their logarithms.
var<workgroup> polynomials: array<u32, 2 * MAX_PARITY_BYTES>;
// The logarithms of those coefficients as they were before the locator's last change of length.
var<workgroup> previous_logs: array<u32, 2 * MAX_PARITY_BYTES>;
// Each byte's error, or 0.
var<workgroup> error_values: array<u32, 256>;
var<workgroup> root_count: atomic<u32>;

// How one codeword was corrected.
struct CodewordCorrection {
    succeeded: bool,
    erasures: u32,
    // The wrong bytes that were found besides the erasures and the second choices.
    errors: u32,
    used_chase: bool,
    // It is a hard decoding that `miscorrection.wgsl` could not vouch for.
    is_implausible: bool,
}

const CLEAN_CODEWORD = CodewordCorrection(true, 0, 0, false, false);
const FAILED_CODEWORD = CodewordCorrection(false, 0, 0, false, false);

// value × α^power, for a power up to 255.
fn times_power(value: u32, power: u32) -> u32 {
    return powers[tables.logs[value] + power];
}

// The four elements that have these logarithms.
fn four_powers(logs: vec4u) -> vec4u {
    return vec4u(powers[logs.x], powers[logs.y], powers[logs.z], powers[logs.w]);
}

// Joins four bytes into a word, the first lowest.
fn pack_bytes(bytes: vec4u) -> u32 {
    return dot(bytes, vec4u(1, 1 << 8, 1 << 16, 1 << 24));
}

// A mask of the bytes in one `word` of `syndromes` that are among the first `parity`. The count of bits saturates at 32.
fn syndrome_mask(word: u32, parity: u32) -> u32 {
    return extractBits(0xFFFFFFFFu, 0u, 8 * (max(parity, 4 * word) - 4 * word));
}

// Fills `powers`. Its upper half is zeros, so that a logarithm may be added to LOG_OF_ZERO.
fn load_powers() {
    for (var first = lid; first < 512; first += 2 * THREADS) {
#unroll I 2
        powers[first + $I * THREADS] = tables.powers[first + $I * THREADS];
        powers[first + $I * THREADS + 512] = 0;
#end
    }
}

// Fills `syndromes`, and returns whether any is not 0. It also fills `powers`, so every decoding must start with it.
fn find_syndromes(length: u32, parity: u32) -> bool {
    load_powers();
    if lid < SYNDROME_WORDS {
        atomicStore(&syndromes[lid], 0u);
    }
    workgroupBarrier();
    if 4 * lid < length {
        // This thread's four bytes. Those past the codeword's end count as 0.
        let indices = min(4 * lid + vec4u(0, 1, 2, 3), vec4u(length - 1));
        let bytes = vec4u(codeword[indices.x], codeword[indices.y], codeword[indices.z], codeword[indices.w]);
        let byte_logs = vec4u(tables.logs[bytes.x], tables.logs[bytes.y], tables.logs[bytes.z], tables.logs[bytes.w]);
        let logs = select(vec4u(LOG_OF_ZERO), byte_logs, 4 * lid + vec4u(0, 1, 2, 3) < vec4u(length));
        let degrees = length - 1 - indices;
        for (var word = 0u; 4 * word < parity; word++) {
            var sums = vec4u();
#unroll ROOT 4
            let terms$ROOT = four_powers(logs + degrees * (4 * word + $ROOT) % ALPHA_ORDER);
            sums[$ROOT] = terms$ROOT.x ^ terms$ROOT.y ^ terms$ROOT.z ^ terms$ROOT.w;
#end
            atomicXor(&syndromes[word], pack_bytes(sums) & syndrome_mask(word, parity));
        }
    }
    workgroupBarrier();
    var set_bits = 0u;
    if lid == 0 {
#unroll WORD 8
        set_bits |= atomicLoad(&syndromes[$WORD]);
#end
    }
    return broadcast(set_bits) != 0;
}

// The risk of a miscorrection: log₂ of the chance that `length` random bytes would decode with this many erasures and errors.
// That chance is the number of error patterns over the number of syndromes:
//
//   C(length − erasures, errors) × 255^errors / 256^(parity − erasures)
fn risk(length: u32, parity: u32, erasures: u32, errors: u32) -> f32 {
    var patterns_log2 = 0.0;
    for (var error = 0u; error < errors; error++) {
        patterns_log2 += log2(255.0 * f32(length - erasures - error) / f32(error + 1));
    }
    return patterns_log2 - 8.0 * f32(parity - erasures);
}

// The Berlekamp-Massey algorithm, started from the erasures' locator. Returns the degree of Λ, less the erasures.
//
// Every step is applied to Λ and to Λ S at once. So each discrepancy is simply the next coefficient of Λ S, and at the end
// that product is Ω.
fn berlekamp_massey(length: u32, parity: u32, erasures: u32) -> u32 {
    let has_coefficient = lid < 2 * MAX_PARITY_BYTES;
    let degree = lid % MAX_PARITY_BYTES;
    // Λ starts as 1, and so Λ S as S.
    let syndrome = extractBits(atomicLoad(&syndromes[degree / 4]), 8 * (lid % 4), 8u);
    var coefficient = select(u32(lid == 0), syndrome, lid >= EVALUATOR_AT);
    for (var erasure = 0u; erasure < erasures; erasure++) {
        if has_coefficient {
            polynomials[lid] = coefficient;
        }
        workgroupBarrier();
        if has_coefficient && degree > 0 {
            coefficient ^= times_power(polynomials[lid - 1], length - 1 - least_reliable[erasure]);
        }
        workgroupBarrier();
    }
    if has_coefficient {
        polynomials[lid] = coefficient;
        previous_logs[lid] = tables.logs[coefficient];
    }

    var previous_discrepancy_log = 0u;
    // The steps since the last change of length, which is the power of x that multiplies the previous polynomials.
    var shift = 0u;
    var errors = 0u;
    for (var step = 0u; step < parity - erasures; step++) {
        let discrepancy = workgroupUniformLoad(&polynomials[EVALUATOR_AT + erasures + step]);
        shift++;
        if discrepancy == 0 {
            continue;
        }
        let discrepancy_log = tables.logs[discrepancy];
        let log_before_step = tables.logs[coefficient];
        if has_coefficient && degree >= shift {
            let ratio_log = (ALPHA_ORDER + discrepancy_log - previous_discrepancy_log) % ALPHA_ORDER;
            coefficient ^= powers[previous_logs[lid - shift] + ratio_log];
            polynomials[lid] = coefficient;
        }
        if 2 * errors <= step {
            workgroupBarrier();
            if has_coefficient {
                previous_logs[lid] = log_before_step;
            }
            previous_discrepancy_log = discrepancy_log;
            errors = step + 1 - errors;
            shift = 0;
        }
    }

    // These barriers also serve `chien_forney`, which needs a count of 0 and the logarithms.
    if lid == 0 {
        atomicStore(&root_count, 0u);
    }
    workgroupBarrier();
    if has_coefficient {
        polynomials[lid] = tables.logs[coefficient];
    }
    workgroupBarrier();
    return errors;
}

// The Chien search and Forney's formula. Corrects the codeword and returns true only if Λ has `degree` distinct roots
// within it.
fn chien_forney(length: u32, degree: u32) -> bool {
    for (var index = lid; index < length; index += THREADS) {
        // The logarithm of X⁻¹.
        let inverse_log = ALPHA_ORDER - (length - 1 - index);
        // Λ(X⁻¹), with its even and its odd terms summed apart, and Ω(X⁻¹).
        var even = 0u;
        var odd = 0u;
        var numerator = 0u;
        for (var power = 0u; power <= degree; power += 2) {
            // Each vector has an even and an odd term of Λ, and then the same of Ω, whose degree is lower by one.
            let exponents = vec2u(power, power + 1) * inverse_log % ALPHA_ORDER;
            let logs = vec4u(
                polynomials[power], polynomials[power + 1],
                polynomials[EVALUATOR_AT + power], polynomials[EVALUATOR_AT + 1 + power],
            );
            let is_term = vec4u(power, power + 1, power + 1, power + 2) <= vec4u(degree);
            let terms = select(vec4u(), four_powers(logs + exponents.xyxy), is_term);
            even ^= terms[0];
            odd ^= terms[1];
            numerator ^= terms[2] ^ terms[3];
        }
        error_values[index] = 0;
        // In GF(2^m) the odd terms are x Λ′(x). So they are 0 at a repeated root, and are Forney's denominator.
        if even == odd && odd != 0 {
            error_values[index] = times_power(numerator, ALPHA_ORDER - tables.logs[odd]);
            atomicAdd(&root_count, 1u);
        }
    }
    let has_all_roots = workgroupUniformLoad(&root_count) == degree;
    for (var index = lid; index < length && has_all_roots; index += THREADS) {
        codeword[index] ^= error_values[index];
    }
    workgroupBarrier();
    return has_all_roots;
}

// Corrects `codeword` from its `syndromes`, with so many of its least reliable bytes erased. If there is no solution, it
// leaves the codeword untouched.
fn correct_codeword(length: u32, parity: u32, erasures: u32) -> CodewordCorrection {
    let errors = berlekamp_massey(length, parity, erasures);
    if erasures + 2 * errors > parity {
        return FAILED_CODEWORD;
    }
    return CodewordCorrection(chien_forney(length, erasures + errors), erasures, errors, false, false);
}
