// Data-aided (maximum-likelihood) estimation of a burst's timing, phase and gain from its preamble.
//
//   c(τ) = Σ p*[k] e^(−jωk) y(τ + k)
//   found if |c|² > threshold × Σ |p[k]|² × Σ |y(τ + k)|²
//   time = argmax |c(τ)|,   phase = arg c,   gain = Σ |p[k]|² / |c|
//
// p is the preamble, y the equalized and whitened band, and ω the guess's carrier error. The test is on the normalized
// correlation, so it does not depend on the feed's level. c is taken at every half symbol near the guess. Its peak is then
// interpolated to a sixteenth of a symbol, and last by a parabola.
//
// Where the preamble is too short to give ω, a fourth-power estimator takes it from the burst's first QPSK symbols.
//
// In: the band's ring, the preamble and a guess. Out: a lock. The twin is `acquire.rs`.
#import filter
#import slicer

// The number of lags, half a symbol apart, at which c is taken.
const HALF_LAGS: u32 = 2 * ACQUIRE_LAGS;
// The threads that share the sum at each of them.
const THREADS_PER_HALF_LAG: u32 = THREADS / HALF_LAGS;
// The symbols of the preamble that one read covers at all lags.
const PREAMBLE_SEGMENT: u32 = READ_SYMBOLS - ACQUIRE_LAGS;
// The half symbols on either side of a peak that its interpolation reads.
const PEAK_MARGIN: u32 = INTERPOLATOR_TAPS / 2;
// The points of the fine grids on which the timing and the carrier error are looked for.
const FINE_STEPS: u32 = 16;
// The middle of such a grid, where the carrier error is 0.
const FINE_CENTRE: f32 = f32(FINE_STEPS - 1) / 2.0;
// Added to a symbol's power, so that dividing by it is safe.
const SYMBOL_POWER_GUARD: f32 = 1e-12;
// A peak's curvature is taken to be at least this fraction of its height, plus CURVATURE_GUARD.
const MIN_RELATIVE_CURVATURE: f32 = 1e-6;
const CURVATURE_GUARD: f32 = 1e-36;
// |c|² is taken to be at least this, which keeps the gain finite.
const MIN_PEAK_POWER: f32 = 1e-36;

// The sums at one lag. c is `with_real` − j `with_imaginary`, or the same with + for an inverted spectrum.
struct PreambleSums {
    // Σ Re(p) y.
    with_real: vec2f,
    // Σ Im(p) y.
    with_imaginary: vec2f,
    // Σ |y|².
    energy: f32,
}

// The values on a fine grid.
var<workgroup> fine_grid: array<vec2f, FINE_STEPS>;
var<workgroup> found_lock: Lock;

fn add_preamble_term(sums: PreambleSums, received: vec2f, sent: vec2f) -> PreambleSums {
    let with_real = sums.with_real + received * sent.x;
    let with_imaginary = sums.with_imaginary + received * sent.y;
    return PreambleSums(with_real, with_imaginary, sums.energy + norm_sqr(received));
}

// Gives each of the first HALF_LAGS threads the total over the threads that share its lag.
fn total_preamble_sums(own: PreambleSums) -> PreambleSums {
    workgroupBarrier();
    workgroup_memory[3 * lid] = own.with_real;
    workgroup_memory[3 * lid + 1] = own.with_imaginary;
    workgroup_memory[3 * lid + 2] = vec2f(own.energy);
    workgroupBarrier();
    var sums = own;
    for (var other = lid + HALF_LAGS; lid < HALF_LAGS && other < THREADS; other += HALF_LAGS) {
        sums.with_real += workgroup_memory[3 * other];
        sums.with_imaginary += workgroup_memory[3 * other + 1];
        sums.energy += workgroup_memory[3 * other + 2].x;
    }
    return sums;
}

// Each of the first HALF_LAGS threads gets the sums at `lid` half symbols after `first_offset`.
fn correlate_preamble(job: Job, taps: Filter, first_offset: i32, omega: f32) -> PreambleSums {
    let half_lag = lid % HALF_LAGS;
    let received_at = BLOCK_AT + half_lag % 2 * READ_SYMBOLS + half_lag / 2;
    var sums = PreambleSums();
    for (var done = 0u; done < job.params.preamble_symbols; done += PREAMBLE_SEGMENT) {
        let count = min(PREAMBLE_SEGMENT, job.params.preamble_symbols - done);
        let lock = lock_after(Lock(first_offset, 0.0, 0.0, 0.0, omega, 1.0, 0), i32(done));
        interpolate_inputs(job.ring, input_window(job, taps, lock, count + ACQUIRE_LAGS), true);
        for (var half = 0u; half < 2; half++) {
            filter_inputs(taps, lock, count + ACQUIRE_LAGS, half, BLOCK_AT + half * READ_SYMBOLS);
        }
        workgroupBarrier();
        let sent_at = job.format.preamble_at + done;
        // Four terms at a time hide the latency of the preamble's loads.
        var at = lid / HALF_LAGS;
        for (; at + 3 * THREADS_PER_HALF_LAG < count; at += 4 * THREADS_PER_HALF_LAG) {
#unroll I 4
            let received$I = workgroup_memory[received_at + at + $I * THREADS_PER_HALF_LAG];
            sums = add_preamble_term(sums, received$I, table_complex(sent_at + at + $I * THREADS_PER_HALF_LAG));
#end
        }
        for (; at < count; at += THREADS_PER_HALF_LAG) {
            sums = add_preamble_term(sums, workgroup_memory[received_at + at], table_complex(sent_at + at));
        }
    }
    sums = total_preamble_sums(sums);
    // y was derotated from `first_offset` on, but each lag's phase must count from its own first symbol.
    let rotation = cis(omega * f32(half_lag / 2));
    return PreambleSums(times(sums.with_real, rotation), times(sums.with_imaginary, rotation), sums.energy);
}

// The highest point of a fine grid, or its neighbour if it is at an end. Each point's thread passes its height.
fn find_grid_peak(height: f32) -> u32 {
    return clamp(largest(height).lid, 1u, FINE_STEPS - 2);
}

// Where the parabola through three neighbouring points peaks, in steps from the middle one.
fn parabola_peak(before: f32, middle: f32, after: f32) -> f32 {
    let curvature = max(2.0 * middle - before - after, MIN_RELATIVE_CURVATURE * middle + CURVATURE_GUARD);
    return clamp(0.5 * (after - before) / curvature, -1.0, 1.0);
}

// The fourth-power (Viterbi and Viterbi) estimator. The fourth power of QPSK is a tone at four times the carrier error, so
// the error is the Δω that maximizes |Σ (y[n] / |y[n]|)⁴ e^(−j4Δωn)|. `lock` must be `found_lock`, which it corrects.
fn refine_carrier(job: Job, taps: Filter, lock: Lock) -> Lock {
    read_block(job, taps, lock, CARRIER_SYMBOLS);
    if lid < CARRIER_SYMBOLS {
        let symbol = workgroup_memory[BLOCK_AT + lid];
        let square = times(symbol, symbol) / (norm_sqr(symbol) + SYMBOL_POWER_GUARD);
        workgroup_memory[BLOCK_AT + lid] = times(square, square);
    }
    workgroupBarrier();
    var magnitude = 0.0;
    if lid < FINE_STEPS {
        // The sum is taken by Horner's rule, with a Δω for each thread.
        let symbol_rotation = cis((f32(lid) - FINE_CENTRE) * 4.0 * CARRIER_STEP);
        var sum = ZERO;
        for (var at = 0u; at < CARRIER_SYMBOLS; at += 4) {
#unroll I 4
            sum = add_product(workgroup_memory[BLOCK_AT + at + $I], sum, symbol_rotation);
#end
        }
        fine_grid[lid] = sum;
        magnitude = length(sum);
    }
    let peak = find_grid_peak(magnitude);
    if lid == 0 {
        let fraction = parabola_peak(length(fine_grid[peak - 1]), length(fine_grid[peak]), length(fine_grid[peak + 1]));
        let omega_error = (f32(peak) + fraction - FINE_CENTRE) * CARRIER_STEP;
        found_lock.omega += omega_error;
        // The preamble gave the phase at its centre, so the phase there must not change.
        found_lock.phase -= omega_error * 0.5 * f32(job.params.preamble_symbols - 1);
    }
    return workgroupUniformLoad(&found_lock);
}

// Sets `found_lock` from the peak near `half_lag` of the correlation, which is at the start of `workgroup_memory`.
//
// The correlation is as band-limited as the signal, so the signal's interpolator finds its peak.
fn refine_peak(job: Job, half_lag: u32, first_offset: i32, omega: f32, mirrored: u32) {
    var power = 0.0;
    if lid < FINE_STEPS {
        // The fine grid spans one symbol, which is two samples. As the interpolator's time counts from the fourth sample,
        // the grid starts half a symbol before the coarse peak.
        let start = (half_lag - PEAK_MARGIN) * INTERPOLATOR_PHASES;
        fine_grid[lid] = interpolate(start + lid * (2 * INTERPOLATOR_PHASES / FINE_STEPS));
        power = norm_sqr(fine_grid[lid]);
    }
    let peak = find_grid_peak(power);
    if lid == 0 {
        let peak_power = norm_sqr(fine_grid[peak]);
        let fraction = parabola_peak(norm_sqr(fine_grid[peak - 1]), peak_power, norm_sqr(fine_grid[peak + 1]));
        let time = 0.5 * f32(half_lag % 2) - 0.5 + (f32(peak) + fraction) / f32(FINE_STEPS);
        let gain = job.format.preamble_energy * inverseSqrt(max(peak_power, MIN_PEAK_POWER));
        found_lock = Lock(first_offset + i32(half_lag / 2), time, 0.0, arg(fine_grid[peak]), omega, gain, mirrored);
    }
}

// Locks on the preamble, if it is within ACQUIRE_REACH symbols of the guess and within the burst's window. Otherwise the
// lock's gain is 0.
fn acquire(job: Job, taps: Filter, guess_offset: i32, guess_omega: f32) -> Lock {
    let params = job.params;
    if params.preamble_symbols < 2 {
        return Lock();
    }
    let first_offset = guess_offset - i32(ACQUIRE_LAGS / 2);
    let sums = correlate_preamble(job, taps, first_offset, guess_omega);
    // The threads from HALF_LAGS on are never within reach.
    let offset = first_offset + i32(lid / 2);
    let is_within_reach = abs(offset - guess_offset) <= i32(ACQUIRE_REACH);
    let is_allowed = is_within_reach && offset >= -i32(params.early_symbols) && offset <= i32(params.late_symbols);
    if lid == 0 {
        found_lock = Lock();
    }
    var best_power = 0.0;
    for (var mirrored = 0u; mirrored < params.mirrors; mirrored++) {
        let correlation = sums.with_real + quarter_turn(sums.with_imaginary) * select(-1.0, 1.0, mirrored != 0);
        let coarse = largest(select(0.0, norm_sqr(correlation), is_allowed));
        if lid < HALF_LAGS {
            workgroup_memory[lid] = correlation;
        }
        // Only the peak's own thread has the energy at the peak, so its test is the one that counts.
        let is_preamble = coarse.value > max(best_power, params.threshold * job.format.preamble_energy * sums.energy);
        if any_of(lid == coarse.lid && is_preamble) {
            best_power = coarse.value;
            refine_peak(job, coarse.lid, first_offset, guess_omega, mirrored);
        }
    }
    let found = workgroupUniformLoad(&found_lock);
    if params.carrier_from_data != 0 && found.gain > 0.0 {
        return refine_carrier(job, taps, found);
    }
    return found;
}
