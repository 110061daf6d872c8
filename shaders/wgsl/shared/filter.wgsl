// Reads a burst's symbols through its equalizer and the band's ingress notches, joined into one filter:
// y[k] = gain · e^(−j(phase + omega·k)) · Σ w[i] x[k + MAIN_TAP − i], summed over both inputs.
#import interpolate

// A block's symbols take the window's place.
const BLOCK: u32 = 0;
// So do the equalizer's taps, while the weights are made from them.
const EQUALIZER: u32 = 0;

// The caller fills it.
var<workgroup> whitener: array<vec2f, PREDICTOR_TAPS>;
// For each input in turn.
var<workgroup> weights: array<vec2f, 2 * SPAN>;
var<workgroup> taps_in_use: atomic<u32>;

// The weights in use. They go in fours, so `first` is a multiple of 4, and so are the ends.
struct Filter {
    first: u32,
    end: u32,
    // The weights between symbols run from FIRST_HALF_TAP to this. It is 0 if there are none.
    half_end: u32,
    whitened: bool,
}

// The symbol-spaced tap that a tap lines up with.
fn tap_delay(tap: u32) -> u32 {
    return select(tap - EQUALIZER_TAPS + FIRST_HALF_TAP, tap, tap < EQUALIZER_TAPS);
}

fn flat_tap(tap: u32) -> vec2f {
    return select(ZERO, ONE, tap == MAIN_TAP);
}

fn load_whitener(burst: u32, whitened: bool) {
    if whitened && lid < PREDICTOR_TAPS {
        whitener[lid] = bursts[burst].whitener[lid];
    }
}

// The convolution of the notches with some of the equalizer's taps, at this thread's delay.
fn weight_from(first_tap: u32, end_tap: u32, whitened: bool) -> vec2f {
    let own_tap = lid + first_tap - tap_delay(first_tap);
    var sum = ZERO;
    if own_tap >= first_tap && own_tap < end_tap {
        sum = workgroup_memory[EQUALIZER + own_tap];
    }
    for (var tap = first_tap; whitened && tap < end_tap; tap++) {
        // It wraps for the taps that are not before this thread's.
        let lag = lid - tap_delay(tap) - 1;
        if lag < PREDICTOR_TAPS {
            sum = add_product(sum, workgroup_memory[EQUALIZER + tap], whitener[lag]);
        }
    }
    return sum;
}

// Each of the first ALL_TAPS threads brings one tap. The pool must be free.
fn make_filter(tap: vec2f, whitened: bool) -> Filter {
    if lid == 0 {
        atomicStore(&taps_in_use, 1u << MAIN_TAP);
    }
    if lid < ALL_TAPS {
        workgroup_memory[EQUALIZER + lid] = tap;
    }
    workgroupBarrier();
    if lid < SPAN {
        if lid < ALL_TAPS && any(tap != ZERO) {
            atomicOr(&taps_in_use, 1u << lid);
        }
        weights[lid] = weight_from(0, EQUALIZER_TAPS, whitened);
        weights[SPAN + lid] = weight_from(EQUALIZER_TAPS, ALL_TAPS, whitened);
    }
    let used = workgroupUniformLoad(&taps_in_use);
    let has_halves = (used >> EQUALIZER_TAPS) != 0;
    let half_taps = (1u << (ALL_TAPS - EQUALIZER_TAPS)) - 1;
    let delays = extractBits(used, 0u, EQUALIZER_TAPS) | select(0u, half_taps << FIRST_HALF_TAP, has_halves);
    let postcursor = select(0u, PREDICTOR_TAPS, whitened);
    let half_end = select(0u, FIRST_HALF_TAP + ALL_TAPS - EQUALIZER_TAPS + postcursor, has_halves);
    return Filter(firstTrailingBit(delays) & ~3u, (firstLeadingBit(delays) | 3) + 1 + postcursor, half_end, whitened);
}

// What the filter reads for `count` symbols.
fn input_window(job: Job, taps: Filter, lock: Lock, count: u32) -> Window {
    let first = lock_after(lock, i32(MAIN_TAP + 1) - i32(taps.end));
    return find_window(source_of(job), first, count + taps.end - taps.first + 1);
}

// Adds weights `first` to `end` to two consecutive outputs. The last weight reads the input at `at`.
fn add_taps(before: mat2x2f, first: u32, end: u32, at: u32) -> mat2x2f {
    var early = before[0];
    var late = before[1];
    var input_at = at;
    for (var tap = end; tap > first; tap -= 4) {
#unroll I 5
        let input$I = workgroup_memory[input_at + $I];
#end
        let inputs = array(input0, input1, input2, input3, input4);
#unroll I 4
        let weight$I = weights[tap - ($I + 1)];
        early = add_product(early, weight$I, inputs[$I]);
        late = add_product(late, weight$I, inputs[$I + 1]);
#end
        input_at += 4;
    }
    return mat2x2f(early, late);
}

// The filter's outputs `index` and `index + 1`, on the symbols (half 0) or halfway after them (half 1).
fn filter_pair(taps: Filter, index: u32, half: u32) -> mat2x2f {
    let sums = add_taps(mat2x2f(), taps.first, taps.end, select(ON_SYMBOLS, BETWEEN_SYMBOLS, half != 0) + index);
    let between_at = select(BETWEEN_SYMBOLS, ON_SYMBOLS + 1, half != 0) + index + taps.end - taps.half_end;
    return add_taps(sums, SPAN + FIRST_HALF_TAP, SPAN + taps.half_end, between_at);
}

// Leaves `count` symbols, filtered, scaled and turned back, in the pool from `at` on.
fn filter_inputs(taps: Filter, lock: Lock, count: u32, half: u32, at: u32) {
    for (var index = 2 * lid; index < count; index += 2 * THREADS) {
        let pair = filter_pair(taps, index, half);
        let angle = lock.phase + lock.omega * f32(index);
        workgroup_memory[at + index] = times(pair[0], cis(-angle) * lock.gain);
        workgroup_memory[at + index + 1] = times(pair[1], cis(-angle - lock.omega) * lock.gain);
    }
}

// Leaves up to READ_SYMBOLS along `lock` in the pool from BLOCK on.
fn read_block(job: Job, taps: Filter, lock: Lock, count: u32) {
    read_window(job, taps, lock, count, input_window(job, taps, lock, count));
}

// The same, where the `input_window` is already known.
fn read_window(job: Job, taps: Filter, lock: Lock, count: u32, window: Window) {
    interpolate_inputs(job.ring, window, taps.half_end != 0);
    filter_inputs(taps, lock, count, 0, BLOCK);
    workgroupBarrier();
}
