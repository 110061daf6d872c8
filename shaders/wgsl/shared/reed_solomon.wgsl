// Reed-Solomon decoding of one codeword by a whole workgroup, with errors and erasures: syndromes, Berlekamp-Massey,
// Chien's search and Forney's formula. Roots are α^0 to α^(parity − 1).
#import bindings
#import workgroup

// The caller fills `codeword`, and `weakest` if there are erasures: the places of the least reliable bytes.
var<workgroup> codeword: array<u32, 256>;
var<workgroup> weakest: array<u32, 32>;
// α^n up to LOG_OF_ZERO, and 0 from there on. Each thread reads its own entries, which a cache would serve in turn.
var<workgroup> powers: array<u32, 1024>;
// Four to an entry.
var<workgroup> syndromes: array<atomic<u32>, 8>;
// The locator and, in the upper half, its product with the syndromes. Each of 64 threads owns one coefficient.
var<workgroup> polynomials: array<u32, 64>;
var<workgroup> earlier_logs: array<u32, 64>;
var<workgroup> corrections: array<u32, 256>;
var<workgroup> root_count: atomic<u32>;

// Where a codeword's bytes lie among those that arrive.
struct Row {
    base: u32,
    depth: u32,
    // Columns in which every row of the interleaver's block has a byte.
    full_columns: u32,
    bytes: u32,
}

struct Correction {
    succeeded: bool,
    erasures: u32,
    errors: u32,
    // Some bytes took their second choice first.
    flipped: bool,
}

fn row_of(job: Job, index: u32) -> Row {
    let format = job.format;
    let rows = job.codewords;
    let whole = format.data_bytes + format.parity_bytes;
    let last = job.coded_bytes - (rows - 1) * whole;
    var first = index / format.depth * format.depth;
    var depth = min(format.depth, rows - first);
    if format.even_blocks != 0 {
        let blocks = div_ceil(rows, format.depth);
        let shallow_rows = (blocks - rows % blocks) * (rows / blocks);
        let skipped = select(0u, shallow_rows, index >= shallow_rows);
        depth = rows / blocks + u32(index >= shallow_rows);
        first = skipped + (index - skipped) / depth * depth;
    }
    let full_columns = select(whole, last, first + depth == rows);
    return Row(first * whole + index - first, depth, full_columns, select(whole, last, index + 1 == rows));
}

fn place_of(row: Row, column: u32) -> u32 {
    return row.base + column * row.depth - (max(column, row.full_columns) - row.full_columns);
}

// value × α^power, for a power up to 255.
fn scaled(value: u32, power: u32) -> u32 {
    return powers[tables.logs[value] + power];
}

fn four_powers(logs: vec4u) -> vec4u {
    return vec4u(powers[logs.x], powers[logs.y], powers[logs.z], powers[logs.w]);
}

fn pack_bytes(bytes: vec4u) -> u32 {
    return dot(bytes, vec4u(1, 1 << 8, 1 << 16, 1 << 24));
}

// The bytes of the syndromes' entry `four` that the code has.
fn syndrome_mask(four: u32, parity: u32) -> u32 {
    return extractBits(0xFFFFFFFFu, 0u, 8 * (max(parity, 4 * four) - 4 * four));
}

fn stage_powers() {
    for (var first = lid; first < 512; first += 2 * THREADS) {
#unroll I 2
        powers[first + $I * THREADS] = tables.powers[first + $I * THREADS];
        powers[first + $I * THREADS + 512] = 0;
#end
    }
}

// Every decoding starts with this. Returns whether any is not 0. Each of 64 threads adds the terms of four bytes.
fn find_syndromes(bytes: u32, parity: u32) -> bool {
    stage_powers();
    if lid < 8 {
        atomicStore(&syndromes[lid], 0u);
    }
    workgroupBarrier();
    if 4 * lid < bytes {
        let places = min(4 * lid + vec4u(0, 1, 2, 3), vec4u(bytes - 1));
        let own = vec4u(codeword[places.x], codeword[places.y], codeword[places.z], codeword[places.w]);
        let own_logs = vec4u(tables.logs[own.x], tables.logs[own.y], tables.logs[own.z], tables.logs[own.w]);
        let logs = select(vec4u(LOG_OF_ZERO), own_logs, 4 * lid + vec4u(0, 1, 2, 3) < vec4u(bytes));
        let degrees = bytes - 1 - places;
        for (var four = 0u; 4 * four < parity; four++) {
            var terms = vec4u();
#unroll ROOT 4
            let terms$ROOT = four_powers(logs + degrees * (4 * four + $ROOT) % 255);
            terms[$ROOT] = terms$ROOT.x ^ terms$ROOT.y ^ terms$ROOT.z ^ terms$ROOT.w;
#end
            atomicXor(&syndromes[four], pack_bytes(terms) & syndrome_mask(four, parity));
        }
    }
    workgroupBarrier();
    var any_set = 0u;
    if lid == 0 {
#unroll FOUR 8
        any_set |= atomicLoad(&syndromes[$FOUR]);
#end
    }
    return broadcast(any_set) != 0;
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
fn locate(bytes: u32, parity: u32, erasures: u32) -> u32 {
    let owns = lid < 64;
    let degree = lid % 32;
    var own = select(u32(lid == 0), extractBits(atomicLoad(&syndromes[degree / 4]), 8 * (lid % 4), 8u), lid >= 32);
    for (var erasure = 0u; erasure < erasures; erasure++) {
        if owns {
            polynomials[lid] = own;
        }
        workgroupBarrier();
        if owns && degree > 0 {
            own ^= scaled(polynomials[lid - 1], bytes - 1 - weakest[erasure]);
        }
        workgroupBarrier();
    }
    if owns {
        polynomials[lid] = own;
        earlier_logs[lid] = tables.logs[own];
    }
    var earlier_discrepancy_log = 0u;
    var raised = 0u;
    var errors = 0u;
    for (var index = 0u; index < parity - erasures; index++) {
        let discrepancy = workgroupUniformLoad(&polynomials[32 + erasures + index]);
        raised++;
        if discrepancy == 0 {
            continue;
        }
        let discrepancy_log = tables.logs[discrepancy];
        let own_log = tables.logs[own];
        if owns && degree >= raised {
            own ^= powers[earlier_logs[lid - raised] + (255 + discrepancy_log - earlier_discrepancy_log) % 255];
            polynomials[lid] = own;
        }
        if 2 * errors <= index {
            workgroupBarrier();
            if owns {
                earlier_logs[lid] = own_log;
            }
            earlier_discrepancy_log = discrepancy_log;
            errors = index + 1 - errors;
            raised = 0;
        }
    }
    if lid == 0 {
        atomicStore(&root_count, 0u);
    }
    workgroupBarrier();
    if owns {
        polynomials[lid] = tables.logs[own];
    }
    workgroupBarrier();
    return errors;
}

// Chien's search and Forney's formula. Changes nothing unless all of the locator's roots are there.
fn correct_places(bytes: u32, degree: u32) -> bool {
    for (var at = lid; at < bytes; at += THREADS) {
        let inverse_log = 255 - (bytes - 1 - at);
        // The locator's odd terms are x times its derivative.
        var even = 0u;
        var odd = 0u;
        var evaluator = 0u;
        for (var power = 0u; power <= degree; power += 2) {
            let exponents = vec2u(power, power + 1) * inverse_log % 255;
            let logs = vec4u(polynomials[power], polynomials[power + 1], polynomials[32 + power], polynomials[33 + power]);
            let is_there = vec4u(power, power + 1, power + 1, power + 2) <= vec4u(degree);
            let terms = select(vec4u(), four_powers(logs + exponents.xyxy), is_there);
            even ^= terms.x;
            odd ^= terms.y;
            evaluator ^= terms.z ^ terms.w;
        }
        corrections[at] = 0;
        if even == odd && odd != 0 {
            corrections[at] = scaled(evaluator, 255 - tables.logs[odd]);
            atomicAdd(&root_count, 1u);
        }
    }
    let is_whole = workgroupUniformLoad(&root_count) == degree;
    for (var at = lid; at < bytes && is_whole; at += THREADS) {
        codeword[at] ^= corrections[at];
    }
    workgroupBarrier();
    return is_whole;
}

// Corrects `codeword` if it can, given its syndromes.
fn correct(bytes: u32, parity: u32, erasures: u32) -> Correction {
    let errors = locate(bytes, parity, erasures);
    if erasures + 2 * errors > parity {
        return Correction();
    }
    return Correction(correct_places(bytes, erasures + errors), erasures, errors, false);
}
