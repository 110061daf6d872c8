// Reed-Solomon decoding of one codeword by one workgroup. Roots are α^0 to α^(parity − 1).
#import bytes
#import together

var<workgroup> word: array<u32, 256>;
var<workgroup> powers: array<u32, 512>;
var<workgroup> logs: array<u32, 256>;
// Four to an entry.
var<workgroup> syndromes: array<atomic<u32>, 8>;
// The locator and, in the upper half, its product with the syndromes. Each thread owns one coefficient.
var<workgroup> pair: array<u32, THREADS>;
var<workgroup> previous: array<u32, THREADS>;
var<workgroup> keys: array<u32, 256>;
var<workgroup> weakest: array<u32, 32>;

// Where a codeword's bytes lie among those that arrive.
struct Row {
    base: u32,
    depth: u32,
    // Columns in which every row of the block has a byte.
    full_columns: u32,
    bytes: u32,
}

struct Mend {
    mended: bool,
    erasures: u32,
    errors: u32,
    flipped: bool,
}

fn row_of(job: Job, format: Format, codeword: u32) -> Row {
    let rows = codeword_count(job, format);
    let whole = format.data_bytes + format.parity_bytes;
    let last = job.coded_bytes - (rows - 1) * whole;
    var first = codeword / format.depth * format.depth;
    var depth = min(format.depth, rows - first);
    if format.even_blocks != 0 {
        let blocks = div_ceil(rows, format.depth);
        let shallow_rows = (blocks - rows % blocks) * (rows / blocks);
        let skipped = select(0u, shallow_rows, codeword >= shallow_rows);
        depth = rows / blocks + u32(codeword >= shallow_rows);
        first = skipped + (codeword - skipped) / depth * depth;
    }
    let full_columns = select(whole, last, first + depth == rows);
    return Row(first * whole + codeword - first, depth, full_columns, select(whole, last, codeword + 1 == rows));
}

fn place_of(row: Row, column: u32) -> u32 {
    return row.base + column * row.depth - (max(column, row.full_columns) - row.full_columns);
}

// value × α^power, for a power up to 255.
fn scaled(value: u32, power: u32) -> u32 {
    return select(powers[logs[value] + power], 0u, value == 0);
}

// Returns whether any is not 0. Each thread adds the terms of four bytes.
fn find_syndromes(lid: u32, bytes: u32, parity: u32) -> bool {
    for (var at = lid; at < 512; at += THREADS) {
        powers[at] = tables[EXP_AT + at];
    }
    for (var at = lid; at < 256; at += THREADS) {
        logs[at] = tables[LOG_AT + at];
    }
    workgroupBarrier();
    for (var four = 0u; 4 * four < parity; four++) {
        var sums = vec4u();
        let roots = 4 * four + vec4u(0, 1, 2, 3);
        for (var at = lid; at < bytes; at += THREADS) {
            let exponents = roots * (bytes - 1 - at) % 255;
            let byte = word[at];
            sums ^= vec4u(scaled(byte, exponents.x), scaled(byte, exponents.y), scaled(byte, exponents.z), scaled(byte, exponents.w));
        }
        atomicXor(&syndromes[four], dot(select(vec4u(), sums, roots < vec4u(parity)) << vec4u(0, 8, 16, 24), vec4u(1)));
    }
    workgroupBarrier();
    return ballot(lid, lid < 8 && atomicLoad(&syndromes[lid % 8]) != 0).x != 0;
}

// The base-2 logarithm of the chance that random bytes would decode with this many erasures and errors.
fn risk(bytes: u32, parity: u32, erasures: u32, errors: u32) -> f32 {
    var patterns = 0.0;
    for (var error = 0u; error < errors; error++) {
        patterns += log2(255.0 * f32(bytes - erasures - error) / f32(error + 1));
    }
    return patterns - 8.0 * f32(parity - erasures);
}

// Berlekamp-Massey, started from the erasures' locator. Returns the errors besides them.
fn locate(lid: u32, bytes: u32, parity: u32, erasures: u32) -> u32 {
    let degree = lid % 32;
    var own = select(u32(lid == 0), extractBits(atomicLoad(&syndromes[degree / 4]), 8 * (lid % 4), 8u), lid >= 32);
    for (var erasure = 0u; erasure < erasures; erasure++) {
        pair[lid] = own;
        workgroupBarrier();
        if degree > 0 {
            own ^= scaled(pair[lid - 1], bytes - 1 - weakest[erasure]);
        }
        workgroupBarrier();
    }
    pair[lid] = own;
    previous[lid] = own;
    var previous_discrepancy = 1u;
    var raised = 0u;
    var errors = 0u;
    for (var index = 0u; index < parity - erasures; index++) {
        let discrepancy = workgroupUniformLoad(&pair[32 + erasures + index]);
        raised++;
        if discrepancy == 0 {
            continue;
        }
        let before = own;
        if degree >= raised {
            own ^= scaled(previous[lid - raised], (255 + logs[discrepancy] - logs[previous_discrepancy]) % 255);
        }
        pair[lid] = own;
        if 2 * errors <= index {
            workgroupBarrier();
            previous[lid] = before;
            previous_discrepancy = discrepancy;
            errors = index + 1 - errors;
            raised = 0;
        }
    }
    workgroupBarrier();
    return errors;
}

// Chien's search and Forney's formula, four places for each thread. Changes nothing unless all roots are there.
fn mend_places(lid: u32, bytes: u32, degree: u32) -> bool {
    var mends = vec4u();
    var roots = 0.0;
    for (var at = lid; at < bytes; at += THREADS) {
        // The locator's even and odd terms, and the evaluator.
        var sums = vec3u();
        var exponent = 0u;
        for (var power = 0u; power <= degree; power++) {
            let term = scaled(pair[power], exponent);
            let evaluator = select(scaled(pair[32 + power], exponent), 0u, power == degree);
            sums ^= vec3u(select(vec2u(term, 0), vec2u(0, term), power % 2 == 1), evaluator);
            exponent = (exponent + 255 - (bytes - 1 - at)) % 255;
        }
        if sums.x == sums.y && sums.y != 0 {
            mends[at / THREADS] = scaled(sums.z, 255 - logs[sums.y]);
            roots += 1.0;
        }
    }
    let whole = u32(sum_four(lid, vec4f(roots)).x) == degree;
    for (var at = lid; at < bytes && whole; at += THREADS) {
        word[at] ^= mends[at / THREADS];
    }
    workgroupBarrier();
    return whole;
}

// Each thread ranks four bytes against all the others.
fn rank_bytes(lid: u32, job: Job, format: Format, symbols: Symbols, row: Row) {
    var own = vec4u(0xFFFFFFFF);
    for (var at = lid; at < row.bytes; at += THREADS) {
        keys[at] = (u32(max(reliability(job, format, symbols, place_of(row, at)) + 15.0, 0.0) * 65536.0) << 8) | at;
        own[at / THREADS] = keys[at];
    }
    workgroupBarrier();
    var ranks = vec4u();
    for (var other = 0u; other < row.bytes; other++) {
        ranks += vec4u(vec4u(keys[other]) < own);
    }
    for (var at = lid; at < row.bytes; at += THREADS) {
        if ranks[at / THREADS] < 32 {
            weakest[ranks[at / THREADS]] = at;
        }
    }
    workgroupBarrier();
}

// Gives the byte of this rank its other choice, in `word` and in the syndromes.
fn flip(lid: u32, format: Format, symbols: Symbols, row: Row, rank: u32) {
    let at = weakest[rank];
    let mask = second_choice(format, symbols, place_of(row, at)).mask;
    if lid == 0 {
        word[at] ^= mask;
    }
    if lid < format.parity_bytes {
        atomicXor(&syndromes[lid / 4], scaled(mask, lid * (row.bytes - 1 - at) % 255) << (8 * (lid % 4)));
    }
    workgroupBarrier();
}

// Corrects `word` if it can. After a plain try come ever more erasures while the risk is safe, then every choice of
// the weakest bytes at their second choice (Chase's method), then the erasures again at a risk that needs a CRC.
fn correct_word(lid: u32, job: Job, format: Format, symbols: Symbols, row: Row) -> Mend {
    let parity = format.parity_bytes;
    if !find_syndromes(lid, row.bytes, parity) {
        return Mend(true, 0, 0, false);
    }
    let may_flip = is_plain_square(job, format) && risk(row.bytes, parity, 0, parity / 2) + f32(FLIPPED_BYTES) <= WORST_RISK;
    let safe_end = parity / 2;
    let flips_end = safe_end + select(0u, 1u << FLIPPED_BYTES, may_flip);
    let tries = select(0u, flips_end + parity / 2, symbols.noise < HOPELESS_ERROR);
    for (var attempt = 0u; attempt <= tries; attempt++) {
        if attempt == 1 {
            rank_bytes(lid, job, format, symbols, row);
        }
        let again = attempt > flips_end;
        let flipped = attempt > safe_end && !again;
        if flipped {
            // One change at a time; the last restores the codeword.
            flip(lid, format, symbols, row, min(firstTrailingBit(attempt - safe_end), FLIPPED_BYTES - 1));
        }
        let erasures = select(min(2 * (attempt - select(0u, flips_end, again)), parity - 1), 0u, flipped);
        let errors = locate(lid, row.bytes, parity, erasures);
        let limit = select(SAFE_RISK, WORST_RISK, again);
        if erasures + 2 * errors > parity || (erasures > 0 && risk(row.bytes, parity, erasures, errors) > limit) {
            continue;
        }
        if mend_places(lid, row.bytes, erasures + errors) {
            return Mend(true, erasures, errors, flipped);
        }
    }
    return Mend(false, 0, 0, false);
}
