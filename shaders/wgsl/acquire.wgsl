// Acquire: lock on the preamble near the search's guess, and take time, phase and level from it. This stage also
// opens each pass, by deciding which jobs it takes.
#import effort
#import lock

const POOL_LENGTH: u32 = POOL_IN_USE;

fn take_best_guess(lid: u32, job: Job, index: u32) {
    var best = vec4f();
    var peak = 0.0;
    for (var piece = lid; piece < job.searches; piece += THREADS) {
        let found = vec4f(work[search_at(job) + 2 * piece], work[search_at(job) + 2 * piece + 1]);
        best = select(best, found, found.x > best.x);
        peak = max(peak, found.w);
    }
    peak = largest(lid, peak).value;
    if largest(lid, best.x).lid == lid {
        states[index].guess_omega = best.y;
        states[index].guess_offset = i32(best.z);
        states[index].measurement.peak_power = peak;
    }
    storageBarrier();
}

fn mean_power(lid: u32, job: Job, taps: Filter) -> f32 {
    // The notches smear the burst before into the first symbols.
    let spare = max(job.plan.symbols, FEWEST_POWER_SYMBOLS) - FEWEST_POWER_SYMBOLS;
    let first = select(0u, min(PREDICTOR_TAPS, spare), taps.notch_at != 0);
    let count = clamp(job.plan.symbols - first, 1u, POWER_SYMBOLS);
    read_block(lid, job, taps, plain_lock(i32(first), 0.0), count);
    var energy = 0.0;
    for (var at = lid; at < count; at += THREADS) {
        energy += norm_sqr(pool[BLOCK + at]);
    }
    return sum_four(lid, vec4f(energy)).x / f32(count);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if index >= dispatch.count {
        return;
    }
    let job = jobs[index];
    let start = choose_start(lid, job, index);
    if !start.due {
        return;
    }
    let locks_later = dispatch.effort == RESCUE || start.auditions;
    if lid == 0 {
        states[index].taps_at = start.taps_at;
        states[index].notch_at = start.notch_at;
        states[index].stage = select(IDLE, LOCKED, locks_later);
        states[index].auditions = u32(start.auditions);
    }
    if locks_later {
        return;
    }
    if dispatch.effort <= PLAIN && job.searches > 0 {
        take_best_guess(lid, job, index);
    }
    let state = load_state(lid, index);
    let taps = make_filter(lid, remembered_tap(start.taps_at, lid), start.notch_at);
    let lock = find_lock(lid, job, taps, state);
    if lock.gain > 0.0 && lid == 0 {
        states[index].lock = lock;
        states[index].stage = LOCKED;
    }
    if lock.gain == 0.0 && state.measurement.found == 0 {
        let power = mean_power(lid, job, taps);
        if lid == 0 {
            states[index].measurement.mean_power = select(min(power, state.measurement.mean_power), power, dispatch.effort <= PLAIN);
        }
    }
}
