// Soft-decision Viterbi decoding of a precoded line's eight-state trellis code, with a thread for each state.
//
//   metric[n + 1][state] = min over the four branches into it of (metric[n][origin] + Σ |wrap((y − point) / spacing)|²)
//   wrap(z) = z − round(z), on each axis
//
// Behind a Tomlinson precoder, a branch's points are a whole lattice: its `point` plus any complex integer times the code's
// `spacing`. The sum is over the repeats of a step's symbol. Each block is traced back twice: at once, for the tentative
// decisions that the equalizer adapts by, and a block later, for its labels.
//
// In: a block of equalized symbols y. Out: the best path through it, and the labels of the block before. The twin is
// `line_viterbi.rs`.
#import bindings
#import complex
#import workgroup

// A choice names one of the four branches into a state. A metric's lowest bits hold its choice, so the minimum of
// several metrics also names the branch that gave it.
const CHOICES: u32 = 4;
const CHOICE_BITS: u32 = 2;
const CHOICE_MASK: u32 = CHOICES - 1;

// A job's `StreamCode` without its tables, which stay in `stream_jobs`.
struct LineCode {
    // The job's entry of `stream_jobs`.
    job: u32,
    side: u32,
    repeats: u32,
    spacing: vec2f,
}

// Each of these three holds the block before, and from STREAM_BLOCK on the present block.
var<workgroup> symbols: array<vec2f, 2 * STREAM_BLOCK>;
// For each step, CHOICE_BITS for each state: the branch that survived.
var<workgroup> choices: array<u32, 2 * STREAM_BLOCK>;
// For each step, the best path's branch.
var<workgroup> path: array<u32, 2 * STREAM_BLOCK>;
// Each state's metric before the present block, and then after each of its steps.
var<workgroup> metrics: array<u32, (STREAM_BLOCK + 1) * STREAM_STATES>;

// wrap((y − point) / spacing), for an entry of `symbols` and a branch.
fn wrapped_error(code: LineCode, symbol: u32, branch: u32) -> vec2f {
    let difference = symbols[symbol] - stream_jobs[code.job].code.points[branch];
    let offset = times(difference, conj(code.spacing) / norm_sqr(code.spacing));
    return offset - round(offset);
}

// A state's metric after so many steps of the present block, without its choice.
fn metric_of(steps: u32, state: u32) -> u32 {
    return metrics[steps * STREAM_STATES + state] & ~CHOICE_MASK;
}

fn add_compare_select(code: LineCode, step: u32, state: u32) {
    var best = 0xFFFFFFFFu;
    for (var choice = 0u; choice < CHOICES; choice++) {
        let branch = choice * STREAM_STATES + state;
        var squared_distance = 0.0;
        for (var at = step * code.repeats; at < (step + 1) * code.repeats; at++) {
            squared_distance += norm_sqr(wrapped_error(code, STREAM_BLOCK + at, branch));
        }
        let origin_metric = metric_of(step, stream_jobs[code.job].code.origins[branch]);
        let branch_metric = (u32(squared_distance * STREAM_METRIC_SCALE) << CHOICE_BITS) | choice;
        best = min(best, origin_metric + branch_metric);
    }
    metrics[(step + 1) * STREAM_STATES + state] = best;
}

// The leader's work: follows the best path back through both blocks, and leaves the metrics for the next.
fn trace_back(code: LineCode, steps: u32) {
    var path_state = 0u;
    for (var state = 1u; state < STREAM_STATES; state++) {
        path_state = select(path_state, state, metric_of(steps, state) < metric_of(steps, path_state));
    }
    // Only their differences matter, and this keeps the metrics from overflowing.
    for (var state = 0u; state < STREAM_STATES; state++) {
        metrics[state] = metric_of(steps, state) - metric_of(steps, path_state);
    }
    for (var left = 2 * steps; left > 0; left--) {
        let is_present_block = left > steps;
        let at = select(left - 1, STREAM_BLOCK + left - 1 - steps, is_present_block);
        path[at] = extractBits(choices[at], CHOICE_BITS * path_state, CHOICE_BITS) * STREAM_STATES + path_state;
        path_state = stream_jobs[code.job].code.origins[path[at]];
    }
}

// Extends the paths by the present block, and fills `path`. It is then final for the block before.
fn decode_block(code: LineCode) {
    let steps = STREAM_BLOCK / code.repeats;
    for (var step = 0u; step < steps; step++) {
        workgroupBarrier();
        if lid < STREAM_STATES {
            add_compare_select(code, step, lid);
        }
    }
    workgroupBarrier();
    for (var step = lid; step < steps; step += THREADS) {
        var packed = 0u;
        for (var state = 0u; state < STREAM_STATES; state++) {
            packed = insertBits(packed, metrics[(step + 1) * STREAM_STATES + state], CHOICE_BITS * state, CHOICE_BITS);
        }
        choices[STREAM_BLOCK + step] = packed;
    }
    workgroupBarrier();
    if lid == 0 {
        trace_back(code, steps);
    }
    workgroupBarrier();
}

// The error of an entry of `symbols` from the best path, in grid units.
fn path_error(code: LineCode, symbol: u32) -> vec2f {
    let block_start = symbol / STREAM_BLOCK * STREAM_BLOCK;
    let branch = path[block_start + (symbol - block_start) / code.repeats];
    return times(wrapped_error(code, symbol, branch), code.spacing);
}

// The labels of four steps of the block before, as the bytes of a word.
fn four_labels(code: LineCode, first_step: u32) -> u32 {
    var word = 0u;
    for (var index = 0u; index < 4; index++) {
        let symbol = (first_step + index) * code.repeats;
        let decision = symbols[symbol] - path_error(code, symbol);
        // The side is a power of two, so the mask undoes the precoder's modulo.
        let unwrapped = vec2i(round(0.5 * (decision + f32(code.side - 1))));
        let column_and_row = bitcast<vec2u>(unwrapped) & vec2u(code.side - 1);
        let cell = column_and_row.x * code.side + column_and_row.y;
        let label = stream_jobs[code.job].code.labels[cell / 4] >> (8 * (cell % 4));
        word = insertBits(word, label, 8 * index, 8u);
    }
    return word;
}
