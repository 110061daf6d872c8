// Decoding beyond the code's bound. GMD decoding erases more and more of the least reliable bytes; Chase's tries every
// choice of the weakest five at their second choice. Each attempt has a thread of its own, and the workgroup then
// corrects by the best that has a solution: a safe erasure attempt, else a choice, else erasures that need a CRC.
// It needs 256 threads.
#import reed_solomon
#import reliability

const ERASURE_ATTEMPTS: u32 = 16;
const ATTEMPTS: u32 = ERASURE_ATTEMPTS + (1 << CHASE_BYTES);
// Threads that share an attempt's search for roots.
const SEARCHERS: u32 = 4;

var<workgroup> keys: array<u32, 256>;
// For each byte that may be flipped: the bits that change, and what that adds to the syndromes.
var<workgroup> flip_masks: array<u32, CHASE_BYTES>;
var<workgroup> flip_syndromes: array<u32, 8 * CHASE_BYTES>;
// For each attempt: its error locator's degree, or NOWHERE if it has failed; the logarithms of the coefficients after
// the leading 1; and the roots that are found.
var<workgroup> locator_degrees: array<u32, ATTEMPTS>;
var<workgroup> locator_logs: array<u32, 16 * ATTEMPTS>;
var<workgroup> attempt_roots: array<atomic<u32>, ATTEMPTS>;

struct Attempt {
    erasures: u32,
    // A bit for each of the weakest bytes that takes its second choice. An attempt with neither is the plain one.
    flips: u32,
}

// Sixteen bytes, the lowest coefficient in the lowest byte of x.
alias Polynomial = vec4u;

// The locator and the discrepancies that it has yet to meet.
struct Recursion {
    locator: Polynomial,
    low: Polynomial,
    high: Polynomial,
}

fn nth_attempt(index: u32, parity: u32) -> Attempt {
    if index < ERASURE_ATTEMPTS {
        // Two more erasures cost one error. The last attempt keeps a single byte as its check.
        return Attempt(min(2 * index + 2, parity - 1), 0);
    }
    // In the order of Gray's code, as the CPU backend takes them.
    let choice = index - ERASURE_ATTEMPTS;
    return Attempt(0, choice ^ (choice >> 1));
}

// Leaves the places of the 32 least reliable bytes in `weakest`.
fn rank_bytes(job: Job, symbols: Symbols, row: Row) {
    var key = NOWHERE;
    if lid < row.bytes {
        key = (u32(max(reliability(job, symbols, place_of(row, lid)) + 15.0, 0.0) * 65536.0) << 8) | lid;
    }
    keys[lid] = key;
    if lid < 32 {
        weakest[lid] = 0;
    }
    workgroupBarrier();
    var rank = 0u;
    for (var first = 0u; first < row.bytes && lid < row.bytes; first += 16) {
#unroll I 16
        rank += u32(keys[first + $I] < key);
#end
    }
    if rank < 32 && lid < row.bytes {
        weakest[rank] = lid;
    }
    workgroupBarrier();
}

fn prepare_flips(format: Format, symbols: Symbols, row: Row, may_flip: bool) {
    if lid < 8 * CHASE_BYTES {
        let at = weakest[lid / 8];
        var mask = 0u;
        if may_flip {
            mask = second_choice(format, symbols, place_of(row, at)).mask;
        }
        let roots = 4 * (lid % 8) + vec4u(0, 1, 2, 3);
        let terms = four_powers(tables.logs[mask] + roots * (row.bytes - 1 - at) % 255);
        flip_syndromes[lid] = pack_bytes(terms) & syndrome_mask(lid % 8, format.parity_bytes);
        if lid % 8 == 0 {
            flip_masks[lid / 8] = mask;
        }
    }
    workgroupBarrier();
}

// Entry `four` of the syndromes, with some bytes at their second choice.
fn flipped_syndromes(four: u32, flips: u32) -> u32 {
    var sum = atomicLoad(&syndromes[four]);
#unroll RANK 5
    sum ^= flip_syndromes[8 * $RANK + four] * extractBits(flips, $RANKu, 1u);
#end
    return sum;
}
const_assert CHASE_BYTES == 5;

// Drops the lowest coefficient. `above` brings in the highest.
fn lowered(polynomial: Polynomial, above: u32) -> Polynomial {
    return (polynomial >> vec4u(8)) | (vec4u(polynomial.yzw, above) << vec4u(24));
}

// Multiplies by x, and adds `below`.
fn raised(polynomial: Polynomial, below: u32) -> Polynomial {
    return (polynomial << vec4u(8)) | vec4u(below, polynomial.xyz >> vec3u(24));
}

// sum + α^power × term, on four bytes in each word: each bit of a byte adds its own multiple of α^power.
fn add_scaled(sum: Recursion, term: Recursion, power: u32) -> Recursion {
    var total = sum;
#unroll BIT 8
    let multiple$BIT = powers[power + $BIT];
    total.locator ^= ((term.locator >> vec4u($BIT)) & vec4u(0x01010101)) * multiple$BIT;
    total.low ^= ((term.low >> vec4u($BIT)) & vec4u(0x01010101)) * multiple$BIT;
    total.high ^= ((term.high >> vec4u($BIT)) & vec4u(0x01010101)) * multiple$BIT;
#end
    return total;
}

// Berlekamp-Massey by one thread, in registers. Each erasure is first taken out of the syndromes, as Forney did, so the
// locator is that of the errors alone. Its leading 1 is left out.
fn locate_alone(attempt: Attempt, bytes: u32, parity: u32) -> u32 {
    var now = Recursion();
#unroll FOUR 4
    now.low[$FOUR] = flipped_syndromes($FOUR, attempt.flips);
    now.high[$FOUR] = flipped_syndromes(4 + $FOUR, attempt.flips);
#end
    var earlier = Recursion(Polynomial(1, 0, 0, 0), now.low, now.high);
    var earlier_discrepancy_log = 0u;
    var errors = 0u;
    for (var step = 0u; step < parity; step++) {
        let is_erasure = step < attempt.erasures;
        let discrepancy = now.low.x & 0xFF;
        let discrepancy_log = tables.logs[discrepancy];
        let rest = Recursion(now.locator, lowered(now.low, now.high.x), lowered(now.high, 0));
        var term = earlier;
        var power = select((255 + discrepancy_log - earlier_discrepancy_log) % 255, LOG_OF_ZERO, discrepancy == 0);
        if is_erasure {
            term = now;
            power = bytes - 1 - weakest[step];
        }
        now = add_scaled(rest, term, power);
        if is_erasure {
            earlier = Recursion(earlier.locator, now.low, now.high);
        } else if discrepancy != 0 && 2 * errors <= step - attempt.erasures {
            earlier = Recursion(raised(rest.locator, 1), rest.low, rest.high);
            earlier_discrepancy_log = discrepancy_log;
            errors = step - attempt.erasures + 1 - errors;
        } else {
            earlier.locator = raised(earlier.locator, 0);
        }
    }
#unroll I 16
    locator_logs[16 * lid + $I] = tables.logs[extractBits(now.locator[$I / 4], 8u * ($I % 4), 8u)];
#end
    return select(NOWHERE, errors, attempt.erasures + 2 * errors <= parity);
}

// Chien's search over a share of the places, for one attempt.
fn count_roots(attempt: u32, share: u32, bytes: u32) {
    let degree = locator_degrees[attempt];
    var roots = 0u;
    for (var first = 16 * share; first < bytes && degree != NOWHERE; first += 16 * SEARCHERS) {
#unroll FOUR 4
        let degrees$FOUR = first + 4 * $FOUR + vec4u(0, 1, 2, 3);
        var sums$FOUR = vec4u(1);
#end
        for (var power = 1u; power <= degree; power++) {
            let coefficient_log = locator_logs[16 * attempt + power - 1];
#unroll FOUR 4
            sums$FOUR ^= four_powers(coefficient_log + degrees$FOUR * (255 - power) % 255);
#end
        }
#unroll FOUR 4
        roots += dot(vec4u((sums$FOUR == vec4u()) & (degrees$FOUR < vec4u(bytes))), vec4u(1));
#end
    }
    atomicAdd(&attempt_roots[attempt], roots);
}

// Where this thread's attempt stands among those with a solution, with its index in the lowest byte. NOWHERE if it has none.
fn standing(bytes: u32, parity: u32) -> u32 {
    let errors = locator_degrees[lid];
    if errors != atomicLoad(&attempt_roots[lid]) {
        return NOWHERE;
    }
    let attempt = nth_attempt(lid, parity);
    if attempt.erasures == 0 {
        return select(0x200u, 0u, attempt.flips == 0) | lid;
    }
    let chance = risk(bytes, parity, attempt.erasures, errors);
    return select(select(NOWHERE, 0x300 | lid, chance <= MAX_RISK_LOG2), 0x100 | lid, chance <= SAFE_RISK_LOG2);
}

// Corrects `codeword` if any attempt can.
fn correct_softly(job: Job, symbols: Symbols, row: Row) -> Correction {
    let parity = job.format.parity_bytes;
    if !find_syndromes(row.bytes, parity) {
        return Correction(true, 0, 0, false);
    }
    let has_hope = symbols.noise < MAX_SOFT_DECODING_MSE;
    let flips_are_safe = risk(row.bytes, parity, 0, parity / 2) + f32(CHASE_BYTES) <= MAX_RISK_LOG2;
    let may_flip = has_hope && is_plain_square(job) && flips_are_safe;
    rank_bytes(job, symbols, row);
    prepare_flips(job.format, symbols, row, may_flip);
    if lid < ATTEMPTS {
        let attempt = nth_attempt(lid, parity);
        var errors = NOWHERE;
        if select(may_flip || attempt.flips == 0, has_hope && 2 * lid < parity, lid < ERASURE_ATTEMPTS) {
            errors = locate_alone(attempt, row.bytes, parity);
        }
        locator_degrees[lid] = errors;
        atomicStore(&attempt_roots[lid], 0u);
    }
    workgroupBarrier();
    if lid < SEARCHERS * ATTEMPTS {
        count_roots(lid / SEARCHERS, lid % SEARCHERS, row.bytes);
    }
    workgroupBarrier();
    var own = NOWHERE;
    if lid < ATTEMPTS {
        own = standing(row.bytes, parity);
    }
    // An attempt can still fail here only if it puts an error on one of its erasures. Flips are never taken back.
    for (var best = min_of(own); best != NOWHERE; best = min_of(own)) {
        own = select(own, NOWHERE, own == best);
        let attempt = nth_attempt(best & 0xFF, parity);
        if lid < 8 {
            atomicStore(&syndromes[lid], flipped_syndromes(lid, attempt.flips));
        }
        if lid < CHASE_BYTES && extractBits(attempt.flips, lid, 1u) != 0 {
            codeword[weakest[lid]] ^= flip_masks[lid];
        }
        workgroupBarrier();
        var correction = correct(row.bytes, parity, attempt.erasures);
        if correction.succeeded {
            correction.flipped = attempt.flips != 0;
            return correction;
        }
    }
    return Correction();
}
