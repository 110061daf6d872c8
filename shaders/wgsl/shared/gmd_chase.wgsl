// Soft decoding of one Reed-Solomon codeword, beyond the bound of hard decoding.
//
// Hard decoding succeeds while erasures + 2 × errors ≤ parity bytes. Here the bytes are ranked by their reliability, and
// several test patterns are tried. Of those that have a solution, the first in this order is taken:
//
// 0. Hard decoding of the bytes as they are.
// 1. Generalized minimum distance (GMD) decoding, which erases the 2, 4, 6 … least reliable bytes, if the solution's `risk`
//    of being wrong is negligible.
// 2. Chase decoding, which tries every subset of the CHASE_BYTES least reliable bytes at their second choices.
// 3. GMD decoding with a risk that a CRC must remove.
//
// In: `codeword`, and the symbols that it came from. Out: `codeword`, corrected in place. The twin is `decode.rs`, which
// tries the patterns one after another.
//
// It needs 256 threads. Each ranks one byte. Then each pattern has one thread for Berlekamp-Massey and four for the Chien
// search, which only tell whether it has a solution. Last, the whole workgroup corrects the codeword by the best pattern.
#import deinterleave
#import reed_solomon
#import reliability

const GMD_PATTERNS: u32 = MAX_PARITY_BYTES / 2;
// The GMD patterns, followed by the Chase patterns.
const PATTERNS: u32 = GMD_PATTERNS + (1 << CHASE_BYTES);
const CHIEN_THREADS_PER_PATTERN: u32 = 4;
// The most errors, and so the most coefficients after a locator's constant term.
const MAX_ERRORS: u32 = MAX_PARITY_BYTES / 2;

// Bytes are ranked by their reliability in fixed point. All that are below this rank alike.
const MIN_RANKED_RELIABILITY: f32 = -15.0;
// That fixed point's steps for each unit of reliability.
const RELIABILITY_STEPS: f32 = 65536.0;

// A solution's priority is its place in the list above, with its pattern's index in the low byte. The lowest is taken.
const PRIORITY_HARD: u32 = 0x000;
const PRIORITY_SAFE_GMD: u32 = 0x100;
const PRIORITY_CHASE: u32 = 0x200;
const PRIORITY_RISKY_GMD: u32 = 0x300;

// Each byte's reliability in the upper 24 bits, and its index in the lowest 8, so that no two keys are equal.
var<workgroup> rank_keys: array<u32, 256>;
// For each of the CHASE_BYTES least reliable bytes, the bits that its second choice changes.
var<workgroup> chase_masks: array<u32, CHASE_BYTES>;
// For each of those bytes, what its second choice adds to the syndromes.
var<workgroup> chase_syndromes: array<u32, SYNDROME_WORDS * CHASE_BYTES>;
// For each pattern, the degree of its errors' locator, or NOWHERE if it has no solution.
var<workgroup> locator_degrees: array<u32, PATTERNS>;
// For each pattern, the logarithms of that locator's coefficients after its constant term.
var<workgroup> locator_logs: array<u32, MAX_ERRORS * PATTERNS>;
// For each pattern, the number of that locator's roots within the codeword.
var<workgroup> locator_roots: array<atomic<u32>, PATTERNS>;

// One way to change the codeword before hard decoding. The first Chase pattern changes nothing.
struct TestPattern {
    erasures: u32,
    // A bit for each of the least reliable bytes that takes its second choice.
    second_choices: u32,
}

// Sixteen coefficients, four to a word, with the lowest in the first word's lowest byte.
alias PackedPolynomial = vec4u;

// The polynomials of Berlekamp-Massey, in one thread's registers.
struct MasseyPolynomials {
    // Λ without its constant term, which is 1.
    locator: PackedPolynomial,
    // Sixteen coefficients of Λ S. The first is the next discrepancy.
    product_low: PackedPolynomial,
    // The sixteen coefficients of Λ S after those.
    product_high: PackedPolynomial,
}

fn nth_pattern(index: u32, parity: u32) -> TestPattern {
    if index < GMD_PATTERNS {
        // Two more erasures cost as much parity as one error. The last pattern keeps a single parity byte as its check.
        return TestPattern(min(2 * index + 2, parity - 1), 0);
    }
    // The Chase patterns go in Gray-code order, as on the CPU.
    let chase_index = index - GMD_PATTERNS;
    return TestPattern(0, chase_index ^ (chase_index >> 1));
}

// How many of the `rank_keys` of a codeword of `length` bytes are lower than `key`.
fn keys_below(key: u32, length: u32) -> u32 {
    var count = 0u;
    for (var first = 0u; first < length; first += 16) {
#unroll I 16
        count += u32(rank_keys[first + $I] < key);
#end
    }
    return count;
}

// Fills `least_reliable`. A byte's rank is the number of keys that are lower than its own.
fn rank_bytes(job: Job, symbols: EqualizedSymbols, row: InterleaverRow) {
    var key = NOWHERE;
    if lid < row.bytes {
        let byte_reliability = reliability(job, symbols, place_of(row, lid));
        let fixed_point = u32(max(byte_reliability - MIN_RANKED_RELIABILITY, 0.0) * RELIABILITY_STEPS);
        key = (fixed_point << 8) | lid;
    }
    rank_keys[lid] = key;
    if lid < MAX_PARITY_BYTES {
        least_reliable[lid] = 0;
    }
    workgroupBarrier();
    if lid < row.bytes {
        let rank = keys_below(key, row.bytes);
        if rank < MAX_PARITY_BYTES {
            least_reliable[rank] = lid;
        }
    }
    workgroupBarrier();
}

// Fills `chase_masks` and `chase_syndromes`, with a thread for each word of the latter. Syndromes are linear, so a mask m on
// the byte with the locator X adds m X^i to S[i].
fn prepare_chase(format: Format, symbols: EqualizedSymbols, row: InterleaverRow, try_chase: bool) {
    if lid < SYNDROME_WORDS * CHASE_BYTES {
        let rank = lid / SYNDROME_WORDS;
        let word = lid % SYNDROME_WORDS;
        let index = least_reliable[rank];
        var mask = 0u;
        if try_chase {
            mask = second_choice(format, symbols, place_of(row, index)).mask;
        }
        let root_logs = 4 * word + vec4u(0, 1, 2, 3);
        let terms = four_powers(tables.logs[mask] + root_logs * (row.bytes - 1 - index) % ALPHA_ORDER);
        chase_syndromes[lid] = pack_bytes(terms) & syndrome_mask(word, format.parity_bytes);
        if word == 0 {
            chase_masks[rank] = mask;
        }
    }
    workgroupBarrier();
}

// One word of the syndromes that the codeword has with these `second_choices`.
fn pattern_syndromes(word: u32, second_choices: u32) -> u32 {
    var sum = atomicLoad(&syndromes[word]);
#unroll RANK 5
    sum ^= chase_syndromes[SYNDROME_WORDS * $RANK + word] * extractBits(second_choices, $RANKu, 1u);
#end
    return sum;
}
const_assert CHASE_BYTES == 5;

// Divides by x and drops the remainder. The lowest byte of `above` becomes the highest coefficient.
fn divided_by_x(polynomial: PackedPolynomial, above: u32) -> PackedPolynomial {
    return (polynomial >> vec4u(8)) | (vec4u(polynomial.yzw, above) << vec4u(24));
}

// Multiplies by x. `below` becomes the lowest coefficient.
fn times_x(polynomial: PackedPolynomial, below: u32) -> PackedPolynomial {
    return (polynomial << vec4u(8)) | vec4u(below, polynomial.xyz >> vec3u(24));
}

// sum + α^power × term. Bit b of a coefficient stands for α^b, and so adds α^(power + b). One integer product does that for
// the four coefficients in a word.
fn add_scaled(sum: MasseyPolynomials, term: MasseyPolynomials, power: u32) -> MasseyPolynomials {
    const LOWEST_BITS = vec4u(0x01010101);
    var total = sum;
#unroll BIT 8
    let multiple$BIT = powers[power + $BIT];
    total.locator ^= ((term.locator >> vec4u($BIT)) & LOWEST_BITS) * multiple$BIT;
    total.product_low ^= ((term.product_low >> vec4u($BIT)) & LOWEST_BITS) * multiple$BIT;
    total.product_high ^= ((term.product_high >> vec4u($BIT)) & LOWEST_BITS) * multiple$BIT;
#end
    return total;
}

// The Berlekamp-Massey algorithm for one pattern, by one thread. Fills that thread's `locator_logs`, and returns the number
// of errors, or NOWHERE if they pass the code's bound.
//
// The first steps each take one erasure out of the syndromes, which gives Forney's modified syndromes. So the locator is that
// of the errors alone. Both kinds of step share one `add_scaled`, so that threads at different kinds do not diverge.
fn locate_pattern_errors(pattern: TestPattern, length: u32, parity: u32) -> u32 {
    var current = MasseyPolynomials();
#unroll WORD 4
    current.product_low[$WORD] = pattern_syndromes($WORD, pattern.second_choices);
    current.product_high[$WORD] = pattern_syndromes(4 + $WORD, pattern.second_choices);
#end
    // The polynomials as they were before the last change of length, times x for each step since.
    var previous = MasseyPolynomials(PackedPolynomial(1, 0, 0, 0), current.product_low, current.product_high);
    var previous_discrepancy_log = 0u;
    var errors = 0u;
    for (var step = 0u; step < parity; step++) {
        let is_erasure = step < pattern.erasures;
        let discrepancy = current.product_low[0] & 0xFF;
        let discrepancy_log = tables.logs[discrepancy];
        // The product moves on by one coefficient, which for the previous product is the same as multiplying it by x.
        let before_step = MasseyPolynomials(
            current.locator,
            divided_by_x(current.product_low, current.product_high[0]),
            divided_by_x(current.product_high, 0),
        );
        var term = previous;
        let ratio_log = (ALPHA_ORDER + discrepancy_log - previous_discrepancy_log) % ALPHA_ORDER;
        var power = select(ratio_log, LOG_OF_ZERO, discrepancy == 0);
        if is_erasure {
            // S[i] ← S[i + 1] + X S[i], where X is the erased byte's locator.
            term = current;
            power = length - 1 - least_reliable[step];
        }
        current = add_scaled(before_step, term, power);
        if is_erasure {
            previous = MasseyPolynomials(previous.locator, current.product_low, current.product_high);
        } else if discrepancy != 0 && 2 * errors <= step - pattern.erasures {
            previous = MasseyPolynomials(times_x(before_step.locator, 1), before_step.product_low, before_step.product_high);
            previous_discrepancy_log = discrepancy_log;
            errors = step - pattern.erasures + 1 - errors;
        } else {
            previous.locator = times_x(previous.locator, 0);
        }
    }
#unroll I 16
    locator_logs[MAX_ERRORS * lid + $I] = tables.logs[extractBits(current.locator[$I / 4], 8u * ($I % 4), 8u)];
#end
    return select(NOWHERE, errors, pattern.erasures + 2 * errors <= parity);
}

// One thread's `part` of the Chien search for a pattern, which adds to `locator_roots`. It takes 16 bytes at a time.
fn count_roots(pattern_index: u32, part: u32, length: u32) {
    let degree = locator_degrees[pattern_index];
    var roots = 0u;
    for (var first = 16 * part; first < length && degree != NOWHERE; first += 16 * CHIEN_THREADS_PER_PATTERN) {
#unroll I 4
        let byte_degrees$I = first + 4 * $I + vec4u(0, 1, 2, 3);
        var sums$I = vec4u(1);
#end
        for (var power = 1u; power <= degree; power++) {
            let coefficient_log = locator_logs[MAX_ERRORS * pattern_index + power - 1];
#unroll I 4
            sums$I ^= four_powers(coefficient_log + byte_degrees$I * (ALPHA_ORDER - power) % ALPHA_ORDER);
#end
        }
#unroll I 4
        let is_root$I = (sums$I == vec4u()) & (byte_degrees$I < vec4u(length));
        roots += dot(vec4u(is_root$I), vec4u(1));
#end
    }
    atomicAdd(&locator_roots[pattern_index], roots);
}

// The priority of this thread's pattern, or NOWHERE if it has no solution or too risky a one.
fn pattern_priority(length: u32, parity: u32) -> u32 {
    let errors = locator_degrees[lid];
    if errors != atomicLoad(&locator_roots[lid]) {
        return NOWHERE;
    }
    let pattern = nth_pattern(lid, parity);
    if pattern.erasures == 0 {
        return select(PRIORITY_CHASE, PRIORITY_HARD, pattern.second_choices == 0) | lid;
    }
    let risk_log2 = risk(length, parity, pattern.erasures, errors);
    let if_not_safe = select(NOWHERE, PRIORITY_RISKY_GMD | lid, risk_log2 <= MAX_RISK_LOG2);
    return select(if_not_safe, PRIORITY_SAFE_GMD | lid, risk_log2 <= SAFE_RISK_LOG2);
}

// Tries all patterns at once. Returns the priority of this thread's, or NOWHERE.
fn try_patterns(length: u32, parity: u32, try_gmd: bool, try_chase: bool) -> u32 {
    if lid < PATTERNS {
        let pattern = nth_pattern(lid, parity);
        var errors = NOWHERE;
        let is_gmd = lid < GMD_PATTERNS;
        let is_tried = select(try_chase || pattern.second_choices == 0, try_gmd && 2 * lid < parity, is_gmd);
        if is_tried {
            errors = locate_pattern_errors(pattern, length, parity);
        }
        locator_degrees[lid] = errors;
        atomicStore(&locator_roots[lid], 0u);
    }
    workgroupBarrier();
    if lid < CHIEN_THREADS_PER_PATTERN * PATTERNS {
        count_roots(lid / CHIEN_THREADS_PER_PATTERN, lid % CHIEN_THREADS_PER_PATTERN, length);
    }
    workgroupBarrier();
    var priority = NOWHERE;
    if lid < PATTERNS {
        priority = pattern_priority(length, parity);
    }
    return priority;
}

// Corrects `codeword` by the best pattern that has a solution. On too noisy a burst it tries only hard decoding.
fn decode_softly(job: Job, symbols: EqualizedSymbols, row: InterleaverRow) -> CodewordCorrection {
    let parity = job.format.parity_bytes;
    if !find_syndromes(row.bytes, parity) {
        return CLEAN_CODEWORD;
    }
    let try_gmd = symbols.noise < MAX_SOFT_DECODING_MSE;
    // Each of the 2^CHASE_BYTES Chase patterns has the risk of a hard decoding at the code's bound.
    let is_chase_safe_enough = risk(row.bytes, parity, 0, parity / 2) + f32(CHASE_BYTES) <= MAX_RISK_LOG2;
    let try_chase = try_gmd && has_second_choices(job) && is_chase_safe_enough;
    rank_bytes(job, symbols, row);
    prepare_chase(job.format, symbols, row, try_chase);
    var priority = try_patterns(row.bytes, parity, try_gmd, try_chase);

    // A pattern can still fail here, but only by putting an error on one of its erasures. Chase patterns have none, so
    // their second choices need never be undone.
    for (var best = min_of(priority); best != NOWHERE; best = min_of(priority)) {
        priority = select(priority, NOWHERE, priority == best);
        let pattern = nth_pattern(best & 0xFF, parity);
        if lid < SYNDROME_WORDS {
            atomicStore(&syndromes[lid], pattern_syndromes(lid, pattern.second_choices));
        }
        if lid < CHASE_BYTES && extractBits(pattern.second_choices, lid, 1u) != 0 {
            codeword[least_reliable[lid]] ^= chase_masks[lid];
        }
        workgroupBarrier();
        var correction = correct_codeword(row.bytes, parity, pattern.erasures);
        if correction.succeeded {
            correction.used_chase = pattern.second_choices != 0;
            return correction;
        }
    }
    return FAILED_CODEWORD;
}
