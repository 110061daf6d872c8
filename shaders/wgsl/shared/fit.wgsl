// One regularized least-squares fit of the equalizer's taps.
//
// It minimizes |t − X w|² + λ |w − w_old|². A row of X holds the taps' inputs for one symbol, and the target t is what the
// equalizer should put out. So it solves
//
//   (R + λ I) w = p + λ w_old,   R = Xᴴ X,   p = Xᴴ t
//
// Where ingress is cancelled, both X and t pass through the whitening filter, so the fit minimizes the error that is left
// after decision feedback.
//
// In: the band's ring, a lock, the equalized symbols in `work`, and w_old in `trained_tap`. Out: w in `trained_tap` and
// `spaced_tap`, and the lock that goes with it. The twin is `fit` in `train.rs`.
//
// It needs 128 threads. Each tap has four, which take every fourth symbol of its correlations. Then each diagonal of R is
// filled by one thread.
#import normal_equations
#import run

// The symbols before an output that the equalizer's taps reach.
const HISTORY: u32 = EQUALIZER_TAPS - 1 - MAIN_TAP;
// A fit's residual is at least this fraction of the target's energy. It is a difference of large sums, and rounding could
// make it negative.
const MIN_RESIDUAL_FRACTION: f32 = 1e-5;
// Each tap takes a degree of freedom from a fit's symbols, but at least this fraction of them is taken to remain.
const MIN_FREEDOM_FRACTION: f32 = 0.5;

// A shader compiler may assume that there is no NaN, so a fit cannot test its result for one as the CPU does. It checks
// its divisors against these three limits instead.
//
// A fit fails if the input has at most this fraction of the target's energy.
const MIN_INPUT_ENERGY_FRACTION: f32 = 1e-6;
// A fit fails if a pivot is at most this fraction of λ. In exact arithmetic, none is below λ.
const MIN_PIVOT_FRACTION: f32 = 1e-3;
// A fit fails if its main tap has at most this energy.
const MIN_MAIN_TAP_ENERGY: f32 = 1e-12;

// The symbols that are correlated at once.
const FIT_CHUNK: u32 = 192;
const FIT_INPUT_LENGTH: u32 = FIT_CHUNK + EQUALIZER_TAPS;
// A chunk replaces the ring's samples in `workgroup_memory`. It has the two whitened inputs, then the symbols that were
// sent, and then those symbols whitened, which are the target.
const FIT_INPUTS_AT: u32 = 0;
const FIT_SENT_AT: u32 = FIT_INPUTS_AT + 2 * FIT_INPUT_LENGTH;
const FIT_TARGET_AT: u32 = FIT_SENT_AT + PREDICTOR_TAPS + FIT_CHUNK;
const_assert FIT_TARGET_AT + FIT_CHUNK <= WINDOW_LENGTH;
// After the last chunk, each thread's three correlations lie here, clear of the normal equations that they then fill.
const THREAD_SUMS_AT: u32 = SOLUTIONS_AT;
const_assert THREAD_SUMS_AT + 3 * THREADS <= WORKGROUP_MEMORY_LENGTH;

// For each input in turn: the EQUALIZER_TAPS values that the taps read for the fit's first symbol, and those for the symbol
// after its last.
var<workgroup> input_ends: array<vec2f, 4 * EQUALIZER_TAPS>;
// This thread's tap of the equalizer. Only the first ALL_TAPS threads have one.
var<private> trained_tap: vec2f;
// This thread's tap of the best fit with symbol-spaced taps alone, which is all that a modem's pre-equalizer has.
var<private> spaced_tap: vec2f;

// The symbols that a fit is over.
struct FitSpan {
    first: u32,
    count: u32,
    // Where the equalized burst lies in `work`.
    symbols_at: u32,
    is_whitened: bool,
}

// The correlations of one tap's input, and the target's energy.
struct TapSums {
    // The tap's entry of p.
    with_target: vec2f,
    // The tap's entry in R's column for tap 0.
    with_first: vec2f,
    // The tap's entry in R's column for the first half-symbol tap.
    with_first_half: vec2f,
    // |t|².
    target_energy: f32,
}

// The index in `workgroup_memory` that a tap reads for a chunk's first symbol.
fn input_index(tap: u32) -> u32 {
    return FIT_INPUTS_AT + select(0u, FIT_INPUT_LENGTH, tap >= EQUALIZER_TAPS) + EQUALIZER_TAPS - 1 - tap_delay(tap);
}

// The index in `input_ends` of what a tap reads for the fit's first symbol.
fn input_ends_index(tap: u32) -> u32 {
    return select(0u, 2 * EQUALIZER_TAPS, tap >= EQUALIZER_TAPS) + EQUALIZER_TAPS - 1 - tap_delay(tap);
}

// The value at `workgroup_memory[at]`, through the whitening filter if that is in use.
fn whitened_value(at: u32, is_whitened: bool) -> vec2f {
    var sum = workgroup_memory[at];
    for (var tap = 0u; is_whitened && tap < PREDICTOR_TAPS; tap += 8) {
        let earlier_at = at - 1 - tap;
#unroll I 8
        sum = add_product(sum, whitener[tap + $I], workgroup_memory[earlier_at - $I]);
#end
    }
    return sum;
}

// Writes the taps' inputs for `count` symbols from `first` on. They are scaled and whitened, but not derotated.
fn read_inputs(job: Job, span: FitSpan, lock: Lock, first: u32, count: u32) {
    let whitener_history = select(0u, PREDICTOR_TAPS, span.is_whitened);
    let length = count + EQUALIZER_TAPS;
    let earliest = lock_after(lock, i32(first) - i32(HISTORY + whitener_history));
    interpolate_inputs(job.ring, find_window(source_of(job), earliest, whitener_history + length), true);
    for (var item = lid; item < 2 * length; item += THREADS) {
        let input = u32(item >= length);
        let index = item - input * length;
        let value = whitened_value(ON_SYMBOLS_AT + input * INPUT_LENGTH + whitener_history + index, span.is_whitened);
        workgroup_memory[FIT_INPUTS_AT + input * FIT_INPUT_LENGTH + index] = value * lock.gain;
    }
}

// Writes t for `count` symbols from `first` on: the preamble and then the decisions, rotated by the carrier and whitened as
// the inputs are.
fn write_target(job: Job, span: FitSpan, lock: Lock, first: u32, count: u32) {
    let whitener_history = select(0u, PREDICTOR_TAPS, span.is_whitened);
    for (var index = lid; index < whitener_history + count; index += THREADS) {
        var sent = ZERO;
        if first + index >= whitener_history {
            let symbol = first + index - whitener_history;
            if symbol < job.params.preamble_symbols {
                sent = preamble_symbol(job.format, symbol, lock.mirrored);
            } else {
                sent = decide(job.format, work[span.symbols_at + symbol]);
            }
            sent = times(sent, cis(lock.phase + lock.omega * f32(symbol)));
        }
        workgroup_memory[FIT_SENT_AT + index] = sent;
    }
    workgroupBarrier();
    for (var index = lid; index < count; index += THREADS) {
        workgroup_memory[FIT_TARGET_AT + index] = whitened_value(FIT_SENT_AT + whitener_history + index, span.is_whitened);
    }
    workgroupBarrier();
}

// Returns the sums of tap `lid` modulo ALL_TAPS, and fills `input_ends`.
fn correlate_taps(job: Job, span: FitSpan, lock: Lock) -> TapSums {
    let own_at = input_index(lid % ALL_TAPS);
    let first_at = input_index(0);
    let first_half_at = input_index(EQUALIZER_TAPS);
    var sums = TapSums();
    for (var done = 0u; done < span.count; done += FIT_CHUNK) {
        let count = min(FIT_CHUNK, span.count - done);
        let first = span.first + done;
        read_inputs(job, span, lock, first, count);
        write_target(job, span, lock, first, count);
        if lid < 2 * EQUALIZER_TAPS {
            let input = lid / EQUALIZER_TAPS;
            let input_at = FIT_INPUTS_AT + input * FIT_INPUT_LENGTH + lid % EQUALIZER_TAPS;
            if done == 0 {
                input_ends[lid + input * EQUALIZER_TAPS] = workgroup_memory[input_at];
            }
            input_ends[lid + (input + 1) * EQUALIZER_TAPS] = workgroup_memory[input_at + count];
        }
        for (var at = lid / ALL_TAPS; at < count; at += THREADS_PER_TAP) {
            let own = workgroup_memory[own_at + at];
            let target_value = workgroup_memory[FIT_TARGET_AT + at];
            sums.with_target = add_product(sums.with_target, conj(own), target_value);
            sums.with_first = add_product(sums.with_first, conj(own), workgroup_memory[first_at + at]);
            sums.with_first_half = add_product(sums.with_first_half, conj(own), workgroup_memory[first_half_at + at]);
            sums.target_energy += norm_sqr(target_value);
        }
    }

    // Every tap's threads have summed the target's energy, so only those of tap 0 count.
    let target_energy = sum_four(vec4f(select(0.0, sums.target_energy, lid % ALL_TAPS == 0))).x;
    workgroup_memory[THREAD_SUMS_AT + 3 * lid] = sums.with_target;
    workgroup_memory[THREAD_SUMS_AT + 3 * lid + 1] = sums.with_first;
    workgroup_memory[THREAD_SUMS_AT + 3 * lid + 2] = sums.with_first_half;
    workgroupBarrier();
    var total = TapSums(ZERO, ZERO, ZERO, target_energy);
    for (var other = lid % ALL_TAPS; other < THREADS; other += ALL_TAPS) {
        total.with_target += workgroup_memory[THREAD_SUMS_AT + 3 * other];
        total.with_first += workgroup_memory[THREAD_SUMS_AT + 3 * other + 1];
        total.with_first_half += workgroup_memory[THREAD_SUMS_AT + 3 * other + 2];
    }
    return total;
}

// Fills R down a diagonal from its first entry, until the row or the column passes from one input to the other.
//
// Neighbouring taps on one input read the same values one symbol apart, which gives the covariance method's recursion.
// With x[i] and x′[i] as what tap i reads for the first symbol and for the one after the last:
//
//   R[i][k] = R[i − 1][k − 1] + x*[i] x[k] − x′*[i] x′[k]
fn fill_diagonal(first_row: u32, first_column: u32, first_entry: vec2f) {
    var row = first_row;
    var column = first_column;
    var entry = first_entry;
    loop {
        workgroup_memory[row * COLUMNS + column] = entry;
        row += 1;
        column += 1;
        if column == ALL_TAPS || any(vec2u(row, column) == vec2u(EQUALIZER_TAPS)) {
            break;
        }
        let row_at = input_ends_index(row);
        let column_at = input_ends_index(column);
        entry = add_product(entry, conj(input_ends[row_at]), input_ends[column_at]);
        entry = add_product(entry, -conj(input_ends[row_at + EQUALIZER_TAPS]), input_ends[column_at + EQUALIZER_TAPS]);
    }
}

// Fills the upper triangle of R, and p. The first ALL_TAPS threads take the diagonals that start in row 0. The next
// ALL_TAPS take those that start in the column or the row of the first half-symbol tap.
fn fill_equations(sums: TapSums) {
    let tap = lid % ALL_TAPS;
    var row = 0u;
    var column = tap;
    var entry = conj(sums.with_first);
    if lid >= ALL_TAPS {
        row = min(tap, EQUALIZER_TAPS);
        column = max(tap, EQUALIZER_TAPS);
        entry = select(conj(sums.with_first_half), sums.with_first_half, tap < EQUALIZER_TAPS);
    }
    // The diagonal from (0, EQUALIZER_TAPS) is in both sets, so the second leaves it out.
    if lid < 2 * ALL_TAPS && lid != ALL_TAPS {
        fill_diagonal(row, column, entry);
    }
    if lid < ALL_TAPS {
        workgroup_memory[lid * COLUMNS + RIGHT_SIDE] = sums.with_target;
    }
}

// Turns R w = p into (R + λ I) w = p + λ w_old.
fn regularize(size: u32, lambda: f32) {
    if lid < size {
        workgroup_memory[lid * COLUMNS + lid] += vec2f(lambda, 0.0);
        workgroup_memory[lid * COLUMNS + RIGHT_SIDE] += trained_tap * lambda;
    }
}

// This thread's term of the energy that a solution explains. At the solution, |t − X w|² = |t|² − Re wᴴ (p + λ (w − w_old)).
fn explained_by_tap(tap: vec2f, sums: TapSums, lambda: f32) -> f32 {
    return dot(tap, sums.with_target + (tap - trained_tap) * lambda);
}

// The residual of a solution with `size` taps over `count` symbols, divided by the degrees of freedom that are left.
fn solution_mse(target_energy: f32, explained: f32, count: u32, size: u32) -> f32 {
    let residual = max(target_energy - explained, MIN_RESIDUAL_FRACTION * target_energy);
    return residual / max(f32(count) - f32(size), MIN_FREEDOM_FRACTION * f32(count));
}

// Zeroes this thread's tap if it is not the main one, and noise could explain it. It would only add noise, and cost time.
fn drop_insignificant_tap(tap: vec2f, mse: f32) -> vec2f {
    // The last symbol-spaced tap has a variance of MSE / its pivot, and the others are taken to have the same.
    let threshold = TAP_SIGNIFICANCE * mse / workgroup_memory[(EQUALIZER_TAPS - 1) * (COLUMNS + 1)].x;
    return select(ZERO, tap, lid == MAIN_TAP || norm_sqr(tap) > threshold);
}

// One fit over the burst's first `symbols`. If it fails, the taps stay as they were and the training ends.
fn fit(job: Job, is_whitened: bool, old: TrainingState, symbols: u32, symbols_at: u32) -> TrainingState {
    var failed = old;
    failed.done = 1;
    let first = skipped_preamble_symbols(is_whitened, job.params.preamble_symbols);
    let count = symbols - first;
    let is_long = count >= LONG_TRAINING_SYMBOLS;
    let has_half_taps = any_of(lid == EQUALIZER_TAPS && any(trained_tap != ZERO));
    // So many free taps would fit the noise of a burst that is short as a whole, and its MER would be false.
    let is_dense = job.format.side > 2 && job.params.symbols >= LONG_TRAINING_SYMBOLS;
    let size = select(EQUALIZER_TAPS, ALL_TAPS, is_long || has_half_taps || is_dense);

    let sums = correlate_taps(job, FitSpan(first, count, symbols_at, is_whitened), old.lock);
    fill_equations(sums);
    let target_energy = bitcast<f32>(broadcast(bitcast<u32>(sums.target_energy)));
    let input_energy = workgroupUniformLoad(&workgroup_memory[MAIN_TAP * COLUMNS + MAIN_TAP]).x;
    let main_correlation = workgroupUniformLoad(&workgroup_memory[MAIN_TAP * COLUMNS + RIGHT_SIDE]);
    if input_energy <= MIN_INPUT_ENERGY_FRACTION * target_energy || target_energy == 0.0 {
        return failed;
    }
    let short_regularization = select(SHORT_REGULARIZATION, DENSE_REGULARIZATION, is_dense);
    let lambda = select(short_regularization, LONG_REGULARIZATION, is_long) * input_energy / f32(count);
    regularize(size, lambda);
    if !eliminate(size, MIN_PIVOT_FRACTION * lambda) {
        return failed;
    }
    back_substitute(size);

    // This thread's tap of each solution, and each solution's error.
    var spaced = ZERO;
    var full = ZERO;
    if lid < ALL_TAPS {
        spaced = workgroup_memory[SOLUTIONS_AT + lid];
        full = workgroup_memory[SOLUTIONS_AT + ALL_TAPS + lid];
    }
    let explained = sum_four(vec4f(explained_by_tap(spaced, sums, lambda), explained_by_tap(full, sums, lambda), ZERO));
    let spaced_mse = solution_mse(target_energy, explained[0], count, EQUALIZER_TAPS);
    let full_mse = solution_mse(target_energy, explained[1], count, size);

    spaced = drop_insignificant_tap(spaced, spaced_mse);
    let uses_half_taps = full_mse < IMPROVEMENT_RATIO * spaced_mse;
    let best = select(spaced, full, uses_half_taps);
    // One reduction gives every thread the main tap, and the number of taps that are not 0.
    let totals = sum_four(vec4f(select(ZERO, best, lid == MAIN_TAP), f32(any(best != ZERO)), 0.0));
    let main_tap = totals.xy;
    let nonzero_taps = totals.z;
    if norm_sqr(main_tap) <= MIN_MAIN_TAP_ENERGY {
        return failed;
    }

    // A complex factor moves from the taps to the lock, and leaves the main tap real and the burst's power unchanged.
    let is_flat = nonzero_taps == 1.0;
    let scale = select(normalize(main_tap) * sqrt(target_energy / input_energy), main_tap, is_flat);
    trained_tap = select(complex_quotient(best, scale), flat_tap(lid), is_flat);
    spaced_tap = complex_quotient(spaced, scale);
    var lock = old.lock;
    lock.gain *= length(scale);
    lock.phase -= arg(scale);
    let nmse = select(spaced_mse, full_mse, uses_half_taps) * f32(count) / target_energy;
    let unequalized_match = norm_sqr(main_correlation) / (input_energy * target_energy);
    return TrainingState(lock, old.iterations, 0, nmse, unequalized_match, u32(is_flat));
}
