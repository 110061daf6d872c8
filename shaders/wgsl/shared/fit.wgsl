// One regularized least-squares fit of the equalizer: (R + λI) w = p + λ w_old, where R and p are the correlations of
// the notched inputs with each other and with what the equalizer should put out. It needs 128 threads.
#import run

// Symbols that are correlated at once.
const FIT_PART: u32 = 192;
const LINE_LENGTH: u32 = FIT_PART + EQUALIZER_TAPS;
// In the window's place: the two notched inputs, the symbols that were sent, and those through the notches.
const LINES: u32 = 0;
const SENT: u32 = LINES + 2 * LINE_LENGTH;
const TARGET: u32 = SENT + PREDICTOR_TAPS + FIT_PART;
const_assert TARGET + FIT_PART <= WINDOW_LENGTH;
// Then the normal equations take the pool over. Their last column is the right-hand side.
const COLUMNS: u32 = ALL_TAPS + 1;
const SHARES: u32 = ALL_TAPS * COLUMNS;
const_assert SHARES + 3 * THREADS <= WORKGROUP_MEMORY_LENGTH;
// Threads that share the work of each tap.
const QUARTERS: u32 = THREADS / ALL_TAPS;
// Inputs before a symbol that its taps reach.
const HISTORY: u32 = EQUALIZER_TAPS - 1 - MAIN_TAP;

// For each input, its first and its last EQUALIZER_TAPS values.
var<workgroup> line_ends: array<vec2f, 4 * EQUALIZER_TAPS>;
// Each of the first ALL_TAPS threads holds its own tap of each kind.
var<private> trained_tap: vec2f;
var<private> spaced_tap: vec2f;

// What a fit is over: `count` symbols from `first` on, whose decisions come from `work`.
struct Stretch {
    first: u32,
    count: u32,
    symbols_at: u32,
    whitened: bool,
}

// One tap's correlations with the target, with tap 0, and with the first tap between symbols.
struct TapSums {
    with_target: vec2f,
    with_first: vec2f,
    with_first_half: vec2f,
    target_energy: f32,
}

// Where in a line's ends a tap reads, and where in the lines.
fn end_seen_by(tap: u32) -> u32 {
    return select(0u, 2 * EQUALIZER_TAPS, tap >= EQUALIZER_TAPS) + EQUALIZER_TAPS - 1 - tap_delay(tap);
}

fn seen_by(tap: u32) -> u32 {
    return LINES + select(0u, LINE_LENGTH, tap >= EQUALIZER_TAPS) + EQUALIZER_TAPS - 1 - tap_delay(tap);
}

// The pool's value at `at`, through the notches.
fn through_notches(at: u32, whitened: bool) -> vec2f {
    var sum = workgroup_memory[at];
    for (var tap = 0u; whitened && tap < PREDICTOR_TAPS; tap += 8) {
        let from_at = at - 1 - tap;
#unroll I 8
        sum = add_product(sum, whitener[tap + $I], workgroup_memory[from_at - $I]);
#end
    }
    return sum;
}

// Fills the lines and the target for `count` symbols from `first` on.
fn read_part(job: Job, stretch: Stretch, lock: Lock, first: u32, count: u32) {
    let lead = select(0u, PREDICTOR_TAPS, stretch.whitened);
    let length = count + EQUALIZER_TAPS;
    let earliest = lock_after(lock, i32(first) - i32(HISTORY + lead));
    interpolate_inputs(job.ring, find_window(source_of(job), earliest, lead + length), true);
    for (var item = lid; item < 2 * length; item += THREADS) {
        let input = u32(item >= length);
        let index = item - input * length;
        let value = through_notches(ON_SYMBOLS + input * INPUT_LENGTH + lead + index, stretch.whitened);
        workgroup_memory[LINES + input * LINE_LENGTH + index] = value * lock.gain;
    }
    // The equalizer's output has the carrier still on it.
    for (var index = lid; index < lead + count; index += THREADS) {
        var sent = ZERO;
        if first + index >= lead {
            let symbol = first + index - lead;
            if symbol < job.params.preamble_symbols {
                sent = preamble_symbol(job.format, symbol, lock.mirrored);
            } else {
                sent = decide(job.format, work[stretch.symbols_at + symbol]);
            }
            sent = times(sent, cis(lock.phase + lock.omega * f32(symbol)));
        }
        workgroup_memory[SENT + index] = sent;
    }
    workgroupBarrier();
    for (var index = lid; index < count; index += THREADS) {
        workgroup_memory[TARGET + index] = through_notches(SENT + lead + index, stretch.whitened);
    }
    workgroupBarrier();
}

// Each of the first ALL_TAPS threads gets its tap's sums.
fn sum_products(job: Job, stretch: Stretch, lock: Lock) -> TapSums {
    let own_at = seen_by(lid % ALL_TAPS);
    let first_at = seen_by(0);
    let first_half_at = seen_by(EQUALIZER_TAPS);
    var sums = TapSums();
    for (var done = 0u; done < stretch.count; done += FIT_PART) {
        let count = min(FIT_PART, stretch.count - done);
        read_part(job, stretch, lock, stretch.first + done, count);
        if lid < 2 * EQUALIZER_TAPS {
            let input = lid / EQUALIZER_TAPS;
            let line_at = LINES + input * LINE_LENGTH + lid % EQUALIZER_TAPS;
            if done == 0 {
                line_ends[lid + input * EQUALIZER_TAPS] = workgroup_memory[line_at];
            }
            line_ends[lid + (input + 1) * EQUALIZER_TAPS] = workgroup_memory[line_at + count];
        }
        for (var at = lid / ALL_TAPS; at < count; at += QUARTERS) {
            let own = workgroup_memory[own_at + at];
            let wanted = workgroup_memory[TARGET + at];
            sums.with_target = add_product(sums.with_target, conj(own), wanted);
            sums.with_first = add_product(sums.with_first, conj(own), workgroup_memory[first_at + at]);
            sums.with_first_half = add_product(sums.with_first_half, conj(own), workgroup_memory[first_half_at + at]);
            sums.target_energy += norm_sqr(wanted);
        }
    }
    let target_energy = sum_four(vec4f(select(0.0, sums.target_energy, lid % ALL_TAPS == 0))).x;
    workgroup_memory[SHARES + 3 * lid] = sums.with_target;
    workgroup_memory[SHARES + 3 * lid + 1] = sums.with_first;
    workgroup_memory[SHARES + 3 * lid + 2] = sums.with_first_half;
    workgroupBarrier();
    var all = TapSums(ZERO, ZERO, ZERO, target_energy);
    for (var other = lid % ALL_TAPS; other < THREADS; other += ALL_TAPS) {
        all.with_target += workgroup_memory[SHARES + 3 * other];
        all.with_first += workgroup_memory[SHARES + 3 * other + 1];
        all.with_first_half += workgroup_memory[SHARES + 3 * other + 2];
    }
    return all;
}

// Fills R down a diagonal. Each entry is the sum before it, one symbol earlier.
fn fill_diagonal(first_row: u32, first_column: u32, first_sum: vec2f) {
    var place = vec2u(first_row, first_column);
    var sum = first_sum;
    loop {
        workgroup_memory[place.x * COLUMNS + place.y] = sum;
        place += 1;
        if place.y == ALL_TAPS || any(place == vec2u(EQUALIZER_TAPS)) {
            break;
        }
        let row_at = end_seen_by(place.x);
        let column_at = end_seen_by(place.y);
        sum = add_product(sum, conj(line_ends[row_at]), line_ends[column_at]);
        sum = add_product(sum, -conj(line_ends[row_at + EQUALIZER_TAPS]), line_ends[column_at + EQUALIZER_TAPS]);
    }
}

// Fills the upper triangle of R, and p.
fn fill_equations(sums: TapSums) {
    let tap = lid % ALL_TAPS;
    var start = vec2u(0, tap);
    var sum = conj(sums.with_first);
    if lid >= ALL_TAPS {
        start = vec2u(min(tap, EQUALIZER_TAPS), max(tap, EQUALIZER_TAPS));
        sum = select(conj(sums.with_first_half), sums.with_first_half, tap < EQUALIZER_TAPS);
    }
    // The diagonal from (0, EQUALIZER_TAPS) is among both sets.
    if lid < 2 * ALL_TAPS && lid != ALL_TAPS {
        fill_diagonal(start.x, start.y, sum);
    }
    if lid < ALL_TAPS {
        workgroup_memory[lid * COLUMNS + ALL_TAPS] = sums.with_target;
    }
}

// Gaussian elimination. Each diagonal entry is then the energy of its input that those before it cannot explain.
// Returns whether those are all positive, as the division by them needs.
fn eliminate(size: u32, least_pivot: f32) -> bool {
    // Column 0 has nothing below its first row, so its threads take the right-hand side.
    let column = select(lid % ALL_TAPS, ALL_TAPS, lid % ALL_TAPS == 0);
    let end_row = min(column + 1, size);
    var is_sound = true;
    for (var pivot = 0u; pivot < size; pivot++) {
        workgroupBarrier();
        let pivot_at = pivot * COLUMNS;
        let diagonal = workgroup_memory[pivot_at + pivot].x;
        is_sound &= diagonal > least_pivot;
        let first_row = pivot + 1 + lid / ALL_TAPS;
        if first_row < end_row {
            let upper = workgroup_memory[pivot_at + column] / max(diagonal, least_pivot);
            let first_at = first_row * COLUMNS + column;
#unroll I 8
            if first_row + $I * QUARTERS < end_row {
                let at = first_at + $I * QUARTERS * COLUMNS;
                workgroup_memory[at] = add_product(workgroup_memory[at], -conj(workgroup_memory[pivot_at + first_row + $I * QUARTERS]), upper);
            }
#end
        }
    }
    return broadcast(u32(is_sound)) != 0;
}

// Back substitution, twice at once. Leaves in the pool from SHARES on the solution with symbol-spaced taps alone, and
// then that with all `size`.
fn substitute(size: u32) {
    let tap = lid % ALL_TAPS;
    let own_size = select(size, EQUALIZER_TAPS, lid < ALL_TAPS);
    let solution_at = SHARES + lid - tap;
    var own = ZERO;
    var inverse = 0.0;
    if tap < own_size {
        own = workgroup_memory[tap * COLUMNS + ALL_TAPS];
        inverse = 1.0 / workgroup_memory[tap * COLUMNS + tap].x;
    }
    for (var left = ALL_TAPS; left > 0; left--) {
        let row = left - 1;
        if tap == row && lid < 2 * ALL_TAPS {
            workgroup_memory[solution_at + row] = own * inverse;
        }
        workgroupBarrier();
        if tap < row && lid < 2 * ALL_TAPS {
            own = add_product(own, -workgroup_memory[tap * COLUMNS + row], workgroup_memory[solution_at + row]);
        }
    }
}

fn divide(a: vec2f, b: vec2f) -> vec2f {
    return times(a, conj(b)) / norm_sqr(b);
}

// Fits the first `symbols`. If that fails, the taps stay as they were and the training is done.
fn fit(job: Job, whitened: bool, old: TrainingState, symbols: u32, symbols_at: u32) -> TrainingState {
    var failed = old;
    failed.done = 1;
    let first = unsettled(whitened, job.params.preamble_symbols);
    let count = symbols - first;
    let has_halves = any_of(lid == EQUALIZER_TAPS && any(trained_tap != ZERO));
    let size = select(EQUALIZER_TAPS, ALL_TAPS, count >= LONG_TRAINING_SYMBOLS || has_halves);
    let sums = sum_products(job, Stretch(first, count, symbols_at, whitened), old.lock);
    fill_equations(sums);
    let wanted = bitcast<f32>(broadcast(bitcast<u32>(sums.target_energy)));
    let heard = workgroupUniformLoad(&workgroup_memory[MAIN_TAP * COLUMNS + MAIN_TAP]).x;
    let main_cross = workgroupUniformLoad(&workgroup_memory[MAIN_TAP * COLUMNS + ALL_TAPS]);
    if heard <= 1e-6 * wanted || wanted == 0.0 {
        return failed;
    }
    let prior = select(SHORT_REGULARIZATION, LONG_REGULARIZATION, count >= LONG_TRAINING_SYMBOLS) * heard / f32(count);
    if lid < size {
        workgroup_memory[lid * COLUMNS + lid] += vec2f(prior, 0.0);
        workgroup_memory[lid * COLUMNS + ALL_TAPS] += trained_tap * prior;
    }
    // With the prior no pivot is below it, but for rounding. Checking that keeps NaN out, which no test could find
    // afterwards where a compiler assumes that there is none.
    if !eliminate(size, 1e-3 * prior) {
        return failed;
    }
    substitute(size);
    var spaced = ZERO;
    var every = ZERO;
    if lid < ALL_TAPS {
        spaced = workgroup_memory[SHARES + lid];
        every = workgroup_memory[SHARES + ALL_TAPS + lid];
    }
    let spaced_share = dot(spaced, sums.with_target + (spaced - trained_tap) * prior);
    let every_share = dot(every, sums.with_target + (every - trained_tap) * prior);
    let left = max(wanted - sum_four(vec4f(spaced_share, every_share, ZERO)).xy, vec2f(1e-5 * wanted));
    let noises = left / max(f32(count) - vec2f(f32(EQUALIZER_TAPS), f32(size)), vec2f(0.5 * f32(count)));

    // Taps that noise explains only add noise, and cost time.
    let least = TAP_SIGNIFICANCE * noises.x / workgroup_memory[(EQUALIZER_TAPS - 1) * (COLUMNS + 1)].x;
    spaced = select(ZERO, spaced, lid == MAIN_TAP || norm_sqr(spaced) > least);
    let is_wide = noises.y < IMPROVEMENT_RATIO * noises.x;
    let tap = select(spaced, every, is_wide);
    let totals = sum_four(vec4f(select(ZERO, tap, lid == MAIN_TAP), f32(any(tap != ZERO)), 0.0));
    let main_tap = totals.xy;
    if norm_sqr(main_tap) <= 1e-12 {
        return failed;
    }
    // The taps are scaled to keep the burst's power, so that the lock's gain still tells its level.
    let is_flat = totals.z == 1.0;
    let scale = select(normalize(main_tap) * sqrt(wanted / heard), main_tap, is_flat);
    trained_tap = select(divide(tap, scale), flat_tap(lid), is_flat);
    spaced_tap = divide(spaced, scale);
    var lock = old.lock;
    lock.gain *= length(scale);
    lock.phase -= arg(scale);
    let nmse = select(noises.x, noises.y, is_wide) * f32(count) / wanted;
    return TrainingState(lock, old.rounds, 0, nmse, norm_sqr(main_cross) / (heard * wanted), u32(is_flat));
}
