// Detect: finds a spread burst's preamble by phase-only correlation, and fits its carrier and level by iteratively
// reweighted least squares.
//
// With r[n] the despread symbol divided by the preamble's symbol n, and t[n] its time in intervals:
//
//   match = max over 16 carrier errors ω of |mean of (r[n] / |r[n]|) e^(−jω t[n])|²
//
//   e[n] = r[n] × correction(t[n]) − 1,   w[n] = min(1, OUTLIER_RATIO × noise / |e[n]|²)²
//
// There is a preamble if the match passes the job's threshold. Each iteration then moves the lock's level, phase and
// frequency so as to minimize Σ w[n] |e[n]|². An impulse can dominate neither the phases nor the weighted fit.
//
// In: the burst's rows. Out: a `PreambleFit`. The twin is `spread/detect.rs`.
#import parts
#import row_lock
#import slicer
#import workgroup

// The carrier errors that are tried, and how many of them are below and above 0.
const OMEGAS: u32 = 16;
const NEGATIVE_OMEGAS: f32 = 7.0;
const POSITIVE_OMEGAS: f32 = 8.0;
// Two neighbouring carrier errors drift apart by at most this much over the preamble's span.
const OMEGA_STEP_RADIANS: f32 = 1.2;

const FIT_ITERATIONS: u32 = 3;
// The noise that the first iteration assumes, relative to the preamble's energy.
const INITIAL_NMSE: f32 = 0.1;
// The noise that fitting three real numbers takes out of the preamble, in complex symbols' worth.
const FITTED_DEGREES_OF_FREEDOM: f32 = 1.5;
// One iteration changes the amplitude by at most this factor, up or down.
const MAX_AMPLITUDE_STEP_RATIO: f32 = 2.0;
// Added to a magnitude or its square, so that dividing by it is safe.
const MAGNITUDE_GUARD: f32 = 1e-20;
// Likewise for the sum of the weights.
const WEIGHT_GUARD: f32 = 1e-9;
// Added to a number whose logarithm is taken.
const LOGARITHM_GUARD: f32 = 1e-15;

// How often `mean_power` takes its mean, each time without the intervals that are far above the previous mean.
const POWER_ITERATIONS: u32 = 3;
// Stands for infinity, which WGSL does not promise.
const UNLIMITED_POWER: f32 = 1e30;

struct PreambleFit {
    // False if there is no preamble. The other members are then 0.
    found: bool,
    lock: RowLock,
    // The covariance of the lock's phase.
    covariance: Covariance,
    // The MSE without the symbols that impulses hit.
    noise: f32,
    // The MSE of all symbols.
    mse: f32,
}

// r and t for one symbol of the preamble.
struct PreambleSample {
    ratio: vec2f,
    time_intervals: f32,
}

struct CarrierSearch {
    lock: RowLock,
    // From 0 to 1.
    preamble_match: f32,
}

// Each thread's share of the correlation at the carrier error that it tries.
var<workgroup> partial_correlations: array<vec2f, THREADS>;

fn preamble_sample(job: Job, index: u32) -> PreambleSample {
    let row = index / job.framer.intervals;
    let frame = (job.first_row + row) / job.framer.active_rows;
    let part = part_of(job, frame);
    let interval = table_byte(job.framer.fill_order_at, index % job.framer.intervals);
    let sent = preamble_symbol(job.format, index, 0);
    let ratio = times(work[part.rows_at + index_in_frame(part, interval, row)], conj(sent)) / norm_sqr(sent);
    return PreambleSample(ratio, f32(frame * job.framer.intervals + interval));
}

// The highest mean power of any row in the burst's first frame.
fn strongest_row_power(job: Job) -> f32 {
    let row_at = frames[job.first_frame].rows_at + lid;
    var energy = 0.0;
    for (var first = 0u; first < job.framer.intervals && lid < CODES; first += 8) {
#unroll I 8
        if first + $I < job.framer.intervals {
            energy += norm_sqr(work[row_at + (first + $I) * CODES]);
        }
#end
    }
    return largest(energy).value / f32(job.framer.intervals);
}

// The phase-only correlation.
fn search_carrier(job: Job) -> CarrierSearch {
    let count = job.params.preamble_symbols;
    var root_sum = 0.0;
    var time_sum = 0.0;
    var latest_time = 0.0;
    for (var index = lid; index < count; index += THREADS) {
        let sample = preamble_sample(job, index);
        root_sum += sqrt(length(sample.ratio));
        time_sum += sample.time_intervals;
        latest_time = max(latest_time, sample.time_intervals);
    }
    let means = sum_four(vec4f(root_sum, time_sum, ZERO)).xy / f32(count);
    let mean_root = means.x;
    let mean_time = means.y;
    // A single interval shows no carrier error.
    let span_intervals = largest(latest_time + 1.0).value;
    let widest_step = min(OMEGA_STEP_RADIANS / span_intervals, MAX_INTERVAL_OMEGA / POSITIVE_OMEGAS);
    let omega_step = select(0.0, widest_step, span_intervals > 1.0);

    // Thread j tries carrier error j mod 16, on a share of the symbols.
    var correlation = ZERO;
    for (var index = lid / OMEGAS; index < count; index += THREADS / OMEGAS) {
        let sample = preamble_sample(job, index);
        let phasor = sample.ratio / (length(sample.ratio) + MAGNITUDE_GUARD);
        let angle = (NEGATIVE_OMEGAS - f32(lid % OMEGAS)) * omega_step * (sample.time_intervals - mean_time);
        correlation += times(phasor, cis(angle));
    }
    partial_correlations[lid] = correlation;
    workgroupBarrier();
    correlation = ZERO;
    for (var other = lid; lid < OMEGAS && other < THREADS; other += OMEGAS) {
        correlation += partial_correlations[other];
    }
    let best = largest(norm_sqr(correlation));
    let peak = sum_four(vec4f(select(ZERO, correlation, lid == best.lid), ZERO)).xy;

    let phase = vec2f(arg(peak), (f32(best.lid) - NEGATIVE_OMEGAS) * omega_step);
    // The amplitude is taken as (mean of √|r|)², which an impulse moves less than it would the mean of |r|.
    let level = vec2f(2.0 * log(mean_root + LOGARITHM_GUARD), 0.0);
    return CarrierSearch(RowLock(mean_time, phase, level), best.value / f32(count * count));
}

// One iteration of the reweighted fit. Its errors, like the earlier fit's, are relative to the preamble's energy.
fn refine(job: Job, earlier: PreambleFit) -> PreambleFit {
    var lock = earlier.lock;
    // With τ the time since the lock's, these are (Σ w, Σ w τ², Σ w Re e, Σ w Im e) and (Σ w τ Im e, Σ w |e|², Σ |e|²).
    var own = mat2x4f();
    for (var index = lid; index < job.params.preamble_symbols; index += THREADS) {
        let sample = preamble_sample(job, index);
        let error = times(sample.ratio, correction_at(lock, sample.time_intervals)) - ONE;
        let elapsed = sample.time_intervals - lock.time_intervals;
        let root_weight = min(OUTLIER_RATIO * earlier.noise / (norm_sqr(error) + MAGNITUDE_GUARD), 1.0);
        own[0] += root_weight * root_weight * vec4f(1.0, elapsed * elapsed, error);
        own[1] += vec4f(root_weight * root_weight * vec2f(elapsed * error.y, norm_sqr(error)), norm_sqr(error), 0.0);
    }
    let sums = sum_eight(own);
    let weight = sums[0].x + WEIGHT_GUARD;
    let gain = sums[0].z;
    let phase = sums[0].w;
    let frequency = sums[1].x;
    let error_energy = sums[1].y;
    let unweighted_error_energy = sums[1].z;

    let count = f32(job.params.preamble_symbols);
    let bias_correction = count / max(count - FITTED_DEGREES_OF_FREEDOM, 1.0);
    let noise = max(bias_correction * error_energy / weight, MIN_ROW_NOISE);
    // The prior keeps a preamble of few intervals from giving a wild frequency. One axis has half of the noise.
    let frequency_weight = sums[0].y + 0.5 * noise / INTERVAL_OMEGA_PRIOR;
    lock.level.x += log(1.0 + clamp(gain / weight, 1.0 / MAX_AMPLITUDE_STEP_RATIO - 1.0, MAX_AMPLITUDE_STEP_RATIO - 1.0));
    lock.phase += vec2f(phase / weight, frequency / frequency_weight);
    // The variances are noise / (2 × weight). They are given as four times that, as the tracker uses the preamble again.
    let covariance = Covariance(2.0 * noise / weight, 0.0, 2.0 * noise / frequency_weight);
    return PreambleFit(true, lock, covariance, noise, bias_correction * unweighted_error_energy / count);
}

// The fit's errors are in grid units.
fn detect(job: Job, strongest_power: f32) -> PreambleFit {
    if job.params.preamble_symbols == 0 {
        return PreambleFit();
    }
    // The preamble is QPSK, so all its symbols have the same energy.
    let symbol_energy = norm_sqr(preamble_symbol(job.format, 0, 0));
    let search = search_carrier(job);
    // A sender whose timing is off leaks its preamble into the rows beside it.
    let is_leakage = symbol_energy * exp(2.0 * search.lock.level.x) < ROW_LEAKAGE_RATIO * strongest_power;
    if is_leakage || search.preamble_match <= job.params.threshold {
        return PreambleFit();
    }
    var fit = PreambleFit(true, search.lock, Covariance(), INITIAL_NMSE, 0.0);
    for (var iteration = 0u; iteration < FIT_ITERATIONS; iteration++) {
        fit = refine(job, fit);
    }
    return PreambleFit(true, fit.lock, fit.covariance, symbol_energy * fit.noise, symbol_energy * fit.mse);
}

// An impulse hit an interval if the squared errors of its `count` symbols add up to this many times the noise.
fn impulse_threshold(count: f32) -> f32 {
    return INTERVAL_IMPULSE_RATIO * count + INTERVAL_IMPULSE_DEVIATIONS * (sqrt(count) + 1.0);
}

// The mean power on a burst's rows in its first frame, without the intervals that impulses hit. A thread takes an interval.
fn mean_power(job: Job) -> f32 {
    let part = part_of(job, 0);
    let count = f32(part.end);
    var energy = 0.0;
    for (var row = 0u; row < part.end && lid < job.framer.intervals; row++) {
        energy += norm_sqr(work[part.rows_at + index_in_frame(part, lid, row)]);
    }
    var power = UNLIMITED_POWER;
    for (var iteration = 0u; iteration < POWER_ITERATIONS; iteration++) {
        let is_quiet = lid < job.framer.intervals && energy <= power * impulse_threshold(count);
        let sums = sum_four(select(vec4f(), vec4f(energy, 1.0, ZERO), is_quiet));
        let quiet_energy = sums.x;
        let quiet_intervals = max(sums.y, 1.0);
        power = quiet_energy / (count * quiet_intervals);
    }
    return power;
}
