// The linear equalizer: an FIR filter with symbol-spaced taps, and a few more halfway between symbols.
//
//   y[n] = gain × e^(−j (phase + omega n)) × (Σ w[i] x(n + MAIN_TAP − i) + Σ h[i] x(n + MAIN_TAP − FIRST_HALF_TAP − i + ½))
//
// x(n) is the band's signal, interpolated at the time that the lock gives symbol n. The lock also gives the gain, phase
// and omega. w are the symbol-spaced taps, and h the half-symbol taps. Where ingress is cancelled, both are first
// convolved with the prediction-error (whitening) filter, so that one FIR filter does the work of the two.
//
// In: the band's ring, a lock and the taps. Out: symbols in grid units, in workgroup memory. The twins are `filter.rs` and
// `whiten.rs`.
//
// That combined filter's coefficients are called *weights*. A thread makes those of one delay, and then computes pairs
// of consecutive outputs, which share their loads.
#import interpolate

// Where a block's output lies in `workgroup_memory`. It replaces the ring's samples, once those have been interpolated.
const BLOCK_AT: u32 = 0;
// Where the equalizer's taps lie in `workgroup_memory`, while the weights are made from them.
const EQUALIZER_AT: u32 = 0;

// The prediction-error filter's taps after its leading 1. `load_whitener` fills it.
var<workgroup> whitener: array<vec2f, PREDICTOR_TAPS>;
// The combined filter, by delay: SPAN weights for the input on the symbols, and then SPAN for the one between them.
var<workgroup> weights: array<vec2f, 2 * SPAN>;
// A bit for each of the equalizer's taps that is not 0.
var<workgroup> taps_in_use: atomic<u32>;

// The range of `weights` that is in use. They are applied in fours, so each bound is a multiple of 4.
struct Filter {
    // The first delay on the symbols.
    first: u32,
    // One past the last delay on the symbols.
    end: u32,
    // One past the last delay between the symbols, where the first is FIRST_HALF_TAP. It is 0 with no half-symbol taps.
    half_end: u32,
    // The weights include the whitening filter.
    whitened: bool,
}

// A tap's delay within its input, in symbols. For a symbol-spaced tap that is its index.
fn tap_delay(tap: u32) -> u32 {
    return select(tap - EQUALIZER_TAPS + FIRST_HALF_TAP, tap, tap < EQUALIZER_TAPS);
}

// One tap of the flat equalizer, which is a unit impulse at MAIN_TAP.
fn flat_tap(tap: u32) -> vec2f {
    return select(ZERO, ONE, tap == MAIN_TAP);
}

fn load_whitener(burst: u32, is_whitened: bool) {
    if is_whitened && lid < PREDICTOR_TAPS {
        whitener[lid] = bursts[burst].whitener[lid];
    }
}

// The weight for a delay of `lid` symbols: the convolution of one input's taps with the whitening filter.
fn combined_weight(first_tap: u32, end_tap: u32, is_whitened: bool) -> vec2f {
    // The tap with this very delay meets the whitening filter's leading 1.
    let own_tap = lid + first_tap - tap_delay(first_tap);
    var sum = ZERO;
    if own_tap >= first_tap && own_tap < end_tap {
        sum = workgroup_memory[EQUALIZER_AT + own_tap];
    }
    for (var tap = first_tap; is_whitened && tap < end_tap; tap++) {
        // A negative index wraps to a large one, so one comparison tests both ends.
        let whitener_index = lid - tap_delay(tap) - 1;
        if whitener_index < PREDICTOR_TAPS {
            sum = add_product(sum, workgroup_memory[EQUALIZER_AT + tap], whitener[whitener_index]);
        }
    }
    return sum;
}

// Fills `weights`. Each of the first ALL_TAPS threads passes its own tap of the equalizer. This overwrites the start of
// `workgroup_memory`.
fn make_filter(tap: vec2f, is_whitened: bool) -> Filter {
    if lid == 0 {
        atomicStore(&taps_in_use, 1u << MAIN_TAP);
    }
    if lid < ALL_TAPS {
        workgroup_memory[EQUALIZER_AT + lid] = tap;
    }
    workgroupBarrier();
    if lid < SPAN {
        if lid < ALL_TAPS && any(tap != ZERO) {
            atomicOr(&taps_in_use, 1u << lid);
        }
        weights[lid] = combined_weight(0, EQUALIZER_TAPS, is_whitened);
        weights[SPAN + lid] = combined_weight(EQUALIZER_TAPS, ALL_TAPS, is_whitened);
    }
    let tap_mask = workgroupUniformLoad(&taps_in_use);
    let has_half_taps = (tap_mask >> EQUALIZER_TAPS) != 0;
    // A bit for each delay that a tap in use has. If any half-symbol tap is in use, all of them count.
    let half_tap_delays = ((1u << (ALL_TAPS - EQUALIZER_TAPS)) - 1) << FIRST_HALF_TAP;
    let delays = extractBits(tap_mask, 0u, EQUALIZER_TAPS) | select(0u, half_tap_delays, has_half_taps);
    let postcursor = select(0u, PREDICTOR_TAPS, is_whitened);
    // The range is rounded outwards to multiples of 4.
    let first = firstTrailingBit(delays) & ~3u;
    let end = (firstLeadingBit(delays) | 3) + 1 + postcursor;
    let half_end = select(0u, FIRST_HALF_TAP + ALL_TAPS - EQUALIZER_TAPS + postcursor, has_half_taps);
    return Filter(first, end, half_end, is_whitened);
}

// The ring's samples that the filter reads for `count` symbols.
fn input_window(job: Job, taps: Filter, lock: Lock, count: u32) -> Window {
    let earliest = lock_after(lock, i32(MAIN_TAP + 1) - i32(taps.end));
    return find_window(source_of(job), earliest, count + taps.end - taps.first + 1);
}

// Adds the terms of the weights from `first` to `end` to two consecutive outputs, which are the columns of `sums`. For the
// earlier output, the last weight reads `workgroup_memory[at]`.
fn convolve_pair(sums: mat2x2f, first: u32, end: u32, at: u32) -> mat2x2f {
    var early = sums[0];
    var late = sums[1];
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

// The filter's outputs `index` and `index + 1`: on the symbols if `half` is 0, and halfway after them if it is 1.
fn filter_pair(taps: Filter, index: u32, half: u32) -> mat2x2f {
    // Half a symbol later, the two inputs change places.
    let spaced_at = select(ON_SYMBOLS_AT, BETWEEN_SYMBOLS_AT, half != 0) + index;
    let sums = convolve_pair(mat2x2f(), taps.first, taps.end, spaced_at);
    let half_at = select(BETWEEN_SYMBOLS_AT, ON_SYMBOLS_AT + 1, half != 0) + index + taps.end - taps.half_end;
    return convolve_pair(sums, SPAN + FIRST_HALF_TAP, SPAN + taps.half_end, half_at);
}

// Filters the interpolated inputs, and writes `count` symbols of y to `workgroup_memory` from `at` on. `half` is as for
// `filter_pair`.
fn filter_inputs(taps: Filter, lock: Lock, count: u32, half: u32, at: u32) {
    for (var index = 2 * lid; index < count; index += 2 * THREADS) {
        let pair = filter_pair(taps, index, half);
        let angle = lock.phase + lock.omega * f32(index);
        workgroup_memory[at + index] = times(pair[0], cis(-angle) * lock.gain);
        workgroup_memory[at + index + 1] = times(pair[1], cis(-angle - lock.omega) * lock.gain);
    }
}

// Writes `count` symbols of y to `workgroup_memory` from BLOCK_AT on. `count` is at most READ_SYMBOLS.
fn read_block(job: Job, taps: Filter, lock: Lock, count: u32) {
    read_window(job, taps, lock, count, input_window(job, taps, lock, count));
}

// As `read_block`, for a caller that already has the `input_window`.
fn read_window(job: Job, taps: Filter, lock: Lock, count: u32, window: Window) {
    interpolate_inputs(job.ring, window, taps.half_end != 0);
    filter_inputs(taps, lock, count, 0, BLOCK_AT);
    workgroupBarrier();
}
