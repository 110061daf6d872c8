// Snapshot: a sample of a band's noise with the signal taken out, and its autocorrelation by Burg's method.
//
//   u[n] = (y[n] − d[n]) e^(j omega n) / gain
//
// y is the equalizer's output, with no whitening, and d the preamble or the decisions. In an opportunity with no burst,
// u is the band itself. So u shows noise far below the signal, which the ingress survey's periodograms cannot see.
//
// Burg's method needs no window, so a strong carrier does not leak. From f = b = u and E = r[0], each order m takes
//
//   κ = −2 Σ f[n] b*[n − 1] / Σ (|f[n]|² + |b[n − 1]|²),   f[n] ← f[n] + κ b[n − 1],   b[n] ← b[n − 1] + κ* f[n]
//   r[m] = −κ E − Σ a[i] r[m − i],   a[i] += κ a*[m − i],   a[m] = κ,   E ×= 1 − |κ|²,   i = 1 … m − 1
//
// The second line is Levinson's recursion solved for r. Beyond the order that a short snapshot allows, κ is 0.
//
// In: the band's ring, and the first passes that have ended in this tick. Out: the band's latest snapshots. The twins are
// `snapshot.rs` and `measured_noise.rs`.
//
// Each band has MAX_SNAPSHOTS workgroups, one for each snapshot. A healthy band takes them only from empty
// ranging opportunities.
#import filter
#import live
#import noise
#import slicer
#import thread_set

const THREADS: u32 = 64;
const READ_SYMBOLS: u32 = SNAPSHOT_SYMBOLS;

// Each thread has this many consecutive symbols of f and of b.
const OWN_SYMBOLS: u32 = SNAPSHOT_SYMBOLS / THREADS;
const_assert OWN_SYMBOLS == 4;

// Where each thread's last b, the taps a and the autocorrelation r lie in `workgroup_memory`. The taps and r start at a
// lag of 1.
const LAST_BACKWARD_AT: u32 = ON_SYMBOLS_AT;
const PREDICTOR_AT: u32 = BETWEEN_SYMBOLS_AT;
const LAGS_AT: u32 = PREDICTOR_AT + PREDICTOR_TAPS;

// The symbols that a snapshot is taken of.
struct Stretch {
    lock: Lock,
    count: u32,
    // 1 if a burst was found, whose symbols are taken out.
    has_burst: u32,
    is_preamble_only: u32,
    // 1 if that burst's error is high.
    has_high_error: u32,
    burst_power: f32,
}

var<workgroup> shared_stretch: Stretch;

fn clipped_mse_of(burst: u32) -> f32 {
    let run = &bursts[burst].run;
    return (*run).clipped_error / f32(max((*run).end - (*run).known_symbols, 1u));
}

// Whether a job's first pass has just ended, and gives a snapshot.
fn is_due(band: BandStep, index: u32) -> bool {
    let live = live_job(band, index);
    let job = &jobs[live.job];
    let progress = &bursts[live.burst].progress;
    let noise = &band_states[band.band].noise;
    let is_first_pass = (*progress).next_round > 0 && (*progress).current.round < FIRST_RETRY_ROUND;
    // A job with no data only looks for a preamble, and has no error that could vouch for it.
    let has_data = (*job).params.symbols > (*job).params.preamble_symbols;
    if has_any((*job).facts, FACT_SPREAD) || !is_first_pass || !has_data {
        return false;
    }
    let is_ranging = has_any((*job).facts, FACT_RANGING);
    let is_routine = (*noise).is_in_use != 0 && (*job).params.symbols >= ROUTINE_SNAPSHOT_SYMBOLS;
    if (*progress).pass_state != EQUALIZED {
        let was_missed = (*progress).pass_state == WAITING && index >= band.first_new_job && (*job).params.peak_rank == 0;
        return was_missed && (is_ranging || is_routine || (*noise).snapshots_wanted > 0);
    }
    let mse = clipped_mse_of(live.burst);
    // The error of a contention burst may be another burst.
    let is_wanted = select(is_routine, has_any((*job).facts, FACT_UNICAST), mse > MAX_UNCODED_MSE);
    let is_harmless = (*progress).whitened == 0 && mse < HARMLESS_NMSE * (*job).format.mean_energy;
    return (is_wanted || (is_ranging && !is_harmless)) && bursts[live.burst].run.initial_lock.mirrored == 0;
}

fn stretch_of(job: Job) -> Stretch {
    if bursts[job.burst].progress.pass_state != EQUALIZED {
        let count = min(job.params.symbols, SNAPSHOT_SYMBOLS);
        return Stretch(plain_lock(0, 0.0), count, 0, 0, 0, band_states[job.band].weakest_burst_power);
    }
    let lock = bursts[job.burst].run.initial_lock;
    let mse = clipped_mse_of(job.burst);
    let is_preamble_only = mse > MAX_SNAPSHOT_MSE;
    let count = min(select(bursts[job.burst].run.clean_until, job.params.preamble_symbols, is_preamble_only), SNAPSHOT_SYMBOLS);
    let burst_power = job.format.mean_energy / (lock.gain * lock.gain);
    return Stretch(lock, count, 1, u32(is_preamble_only), u32(mse > MAX_UNCODED_MSE), burst_power);
}

// Writes u from BLOCK_AT on. Returns its power.
fn read_noise(job: Job, stretch: Stretch) -> f32 {
    var tap = flat_tap(lid);
    if stretch.has_burst != 0 {
        let trained = bursts[job.burst].progress.trained;
        tap = bursts[job.burst].taps[lid % ALL_TAPS];
        if trained != NOWHERE {
            tap = bursts[job.burst].trainings[trained].taps[lid % ALL_TAPS];
        }
    }
    read_block(job, make_filter(tap, false), stretch.lock, stretch.count);
    var energy = 0.0;
    for (var at = lid; at < stretch.count; at += THREADS) {
        var sent = ZERO;
        if stretch.has_burst != 0 && at < job.params.preamble_symbols {
            sent = preamble_symbol(job.format, at, 0);
        } else if stretch.has_burst != 0 {
            sent = decide(job.format, work[job.symbols_at + at]);
        }
        let noise = times(workgroup_memory[BLOCK_AT + at] - sent, cis(stretch.lock.omega * f32(at)) / stretch.lock.gain);
        workgroup_memory[BLOCK_AT + at] = noise;
        energy += norm_sqr(noise);
    }
    return sum_four(vec4f(energy)).x / f32(stretch.count);
}

// Burg's method on `count` values of u, which have this power. Writes r from LAGS_AT on, and returns E.
fn fit_model(count: u32, power: f32) -> f32 {
    let first = OWN_SYMBOLS * lid;
#unroll I 4
    var forward$I = workgroup_memory[BLOCK_AT + min(first + $I, count - 1)];
    var backward$I = forward$I;
#end
    // The b of the symbol before this thread's first.
    var previous_backward = workgroup_memory[BLOCK_AT + min(max(first, 1u), count) - 1];
    var error_power = power;
    for (var order = 1u; order <= PREDICTOR_TAPS; order++) {
        let pairs = select(0u, count - order, order * SYMBOLS_PER_ORDER <= count);
        let delayed = array(previous_backward, backward0, backward1, backward2);
        var cross = ZERO;
        var energy = 0.0;
#unroll I 4
        // For a symbol before `order` the unsigned difference wraps, so one comparison tests both ends.
        let is_paired$I = first + $I - order < pairs;
        let later$I = select(ZERO, forward$I, is_paired$I);
        let earlier$I = select(ZERO, delayed[$I], is_paired$I);
        cross = add_product(cross, later$I, conj(earlier$I));
        energy += norm_sqr(later$I) + norm_sqr(earlier$I);
#end
        // A thread has the tap for a lag of `lid` + 1.
        var tap = ZERO;
        var mirrored = ONE;
        var term = ZERO;
        if lid + 1 < order {
            tap = workgroup_memory[PREDICTOR_AT + lid];
            mirrored = workgroup_memory[PREDICTOR_AT + order - 2 - lid];
            term = times(tap, workgroup_memory[LAGS_AT + order - 2 - lid]);
        }
        let sums = sum_eight(mat2x4f(vec4f(cross, term), vec4f(energy)));
        let reflection = -2.0 * sums[0].xy / max(sums[1].x, MIN_SNAPSHOT_POWER);
        let predicted = sums[0].zw;

#unroll I 4
        forward$I = add_product(later$I, reflection, earlier$I);
        backward$I = add_product(earlier$I, conj(reflection), later$I);
#end
        workgroup_memory[LAST_BACKWARD_AT + lid] = backward3;
        if lid < order {
            workgroup_memory[PREDICTOR_AT + lid] = add_product(tap, reflection, conj(mirrored));
        }
        if lid == 0 {
            workgroup_memory[LAGS_AT + order - 1] = -reflection * error_power - predicted;
        }
        error_power *= 1.0 - norm_sqr(reflection);
        workgroupBarrier();
        previous_backward = workgroup_memory[LAST_BACKWARD_AT + max(lid, 1u) - 1];
    }
    return error_power;
}

// Writes the snapshot of a job that is due to an entry of its band's `latest`, with the weight that `noise.rs` explains.
fn take_snapshot(job: Job, entry: u32) {
    let snapshot = &band_states[job.band].noise.latest[entry];
    if lid == 0 {
        shared_stretch = stretch_of(job);
        (*snapshot).is_new = 1;
        (*snapshot).has_high_error = shared_stretch.has_high_error;
        (*snapshot).estimate.weight = 0.0;
    }
    let stretch = workgroupUniformLoad(&shared_stretch);
    if stretch.count < MIN_SNAPSHOT_SYMBOLS {
        return;
    }
    let power = read_noise(job, stretch);
    // A shader may assume that floats are finite, so the range is tested on the bits, which order as positive floats do.
    let is_in_range = bitcast<u32>(power) >= bitcast<u32>(MIN_SNAPSHOT_POWER)
        && max(bitcast<u32>(power), bitcast<u32>(stretch.burst_power)) <= bitcast<u32>(LARGEST_SAMPLE);
    if !is_in_range {
        return;
    }
    let error_power = fit_model(stretch.count, power);
    if lid < PREDICTOR_TAPS {
        (*snapshot).estimate.lags[lid] = workgroup_memory[LAGS_AT + lid];
    }
    if lid == 0 {
        let from_preambles = f32(stretch.is_preamble_only);
        let least_error_power = from_preambles * power / MAX_PREAMBLE_GAIN;
        let loaded_error_power = max(error_power, least_error_power) + loading(power, stretch.burst_power);
        (*snapshot).estimate.weight = f32(stretch.count) / loaded_error_power;
        (*snapshot).estimate.from_preambles = from_preambles;
        (*snapshot).estimate.burst_power = stretch.burst_power;
        (*snapshot).estimate.power = power;
    }
}

// The most snapshots that the band takes in this tick.
fn allowed_snapshots(band: u32) -> u32 {
    let noise = &band_states[band].noise;
    let once_settled = select(1u, MAX_SNAPSHOTS / 2, (*noise).snapshots_wanted > 0);
    return select(once_settled, MAX_SNAPSHOTS, (*noise).snapshots < NOISE_DEPTH);
}

// The index of the live job that has so many others due before it, or NOWHERE.
fn nth_due_job(band: BandStep, others: u32) -> u32 {
    var seen = 0u;
    for (var first = 0u; first < band.live_jobs; first += THREADS) {
        let due = threads_where(first + lid < band.live_jobs && is_due(band, first + lid));
        for (var left = due; has_threads(left); left = without_first_thread(left)) {
            if seen == others {
                return first + first_thread(left);
            }
            seen++;
        }
    }
    return NOWHERE;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup_id.x / MAX_SNAPSHOTS];
    let entry = workgroup_id.x % MAX_SNAPSHOTS;
    if entry >= broadcast(allowed_snapshots(band.band)) {
        return;
    }
    let index = nth_due_job(band, entry);
    if index != NOWHERE {
        take_snapshot(jobs[live_job(band, index).job], entry);
    }
}
