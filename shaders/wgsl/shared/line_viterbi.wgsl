// Viterbi: the likeliest path of a line's trellis code, with a thread for each state.
#import bindings
#import complex
#import workgroup

// A job's code, less the tables, which stay in its entry of `stream_jobs`.
struct Code {
    job: u32,
    side: u32,
    repeats: u32,
    spacing: vec2f,
}

// Each of these has the block before, and then the present one.
var<workgroup> symbols: array<vec2f, 2 * STREAM_BLOCK>;
var<workgroup> choices: array<u32, 2 * STREAM_BLOCK>;
// The best path's branch at each step.
var<workgroup> path: array<u32, 2 * STREAM_BLOCK>;
// For each step and state, the surviving metric, whose two lowest bits name its branch. Those of the block before
// come first.
var<workgroup> metrics: array<u32, (STREAM_BLOCK + 1) * STREAM_STATES>;

// From the nearest point of a branch to a symbol, in units of the code's spacing.
fn residue(code: Code, symbol: u32, branch: u32) -> vec2f {
    let offset = times(symbols[symbol] - stream_jobs[code.job].code.points[branch], conj(code.spacing) / norm_sqr(code.spacing));
    return offset - round(offset);
}

// Adds, compares and selects for one state.
fn extend(code: Code, step: u32, state: u32) {
    var least = 0xFFFFFFFFu;
    for (var tag = 0u; tag < 4; tag++) {
        let branch = tag * STREAM_STATES + state;
        var distance = 0.0;
        for (var at = step * code.repeats; at < (step + 1) * code.repeats; at++) {
            distance += norm_sqr(residue(code, STREAM_BLOCK + at, branch));
        }
        let before = metrics[step * STREAM_STATES + stream_jobs[code.job].code.origins[branch]] & ~3u;
        least = min(least, before + ((u32(distance * STREAM_METRIC_SCALE) << 2) | tag));
    }
    metrics[(step + 1) * STREAM_STATES + state] = least;
}

// Follows the best path back through both blocks, and leaves its metrics for the next.
fn trace_back(code: Code, steps: u32) {
    var best = 0u;
    for (var state = 1u; state < STREAM_STATES; state++) {
        let better = (metrics[steps * STREAM_STATES + state] & ~3u) < (metrics[steps * STREAM_STATES + best] & ~3u);
        best = select(best, state, better);
    }
    for (var state = 0u; state < STREAM_STATES; state++) {
        metrics[state] = (metrics[steps * STREAM_STATES + state] & ~3u) - (metrics[steps * STREAM_STATES + best] & ~3u);
    }
    for (var left = 2 * steps; left > 0; left--) {
        let at = select(left - 1, STREAM_BLOCK + left - 1 - steps, left > steps);
        path[at] = extractBits(choices[at], 2 * best, 2u) * STREAM_STATES + best;
        best = stream_jobs[code.job].code.origins[path[at]];
    }
}

// Extends the paths by the present block. The one before is then settled.
fn decide(code: Code) {
    let steps = STREAM_BLOCK / code.repeats;
    for (var step = 0u; step < steps; step++) {
        workgroupBarrier();
        if lid < STREAM_STATES {
            extend(code, step, lid);
        }
    }
    workgroupBarrier();
    for (var step = lid; step < steps; step += THREADS) {
        var packed = 0u;
        for (var state = 0u; state < STREAM_STATES; state++) {
            packed = insertBits(packed, metrics[(step + 1) * STREAM_STATES + state], 2 * state, 2u);
        }
        choices[STREAM_BLOCK + step] = packed;
    }
    workgroupBarrier();
    if lid == 0 {
        trace_back(code, steps);
    }
    workgroupBarrier();
}

// A symbol's error from the best path, in grid units.
fn path_error(code: Code, symbol: u32) -> vec2f {
    let block = symbol / STREAM_BLOCK * STREAM_BLOCK;
    return times(residue(code, symbol, path[block + (symbol - block) / code.repeats]), code.spacing);
}

// Of the block before, from this step on, as the bytes of a word.
fn four_labels(code: Code, first: u32) -> u32 {
    var word = 0u;
    for (var index = 0u; index < 4; index++) {
        let symbol = (first + index) * code.repeats;
        let decided = symbols[symbol] - path_error(code, symbol);
        let place = bitcast<vec2u>(vec2i(round(0.5 * (decided + f32(code.side - 1))))) & vec2u(code.side - 1);
        let cell = place.x * code.side + place.y;
        word = insertBits(word, stream_jobs[code.job].code.labels[cell / 4] >> (8 * (cell % 4)), 8 * index, 8u);
    }
    return word;
}
