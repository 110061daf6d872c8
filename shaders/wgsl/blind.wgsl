// Blind acquisition: time and phase from the data alone, for a burst whose preamble was wiped out.
#import run

const POOL_LENGTH: u32 = POOL_IN_USE;
// Threads that share each phase.
const SHARERS: u32 = THREADS / BLIND_STEPS;

var<workgroup> errors: array<f32, THREADS>;

fn trial_phase(turn: u32) -> f32 {
    return f32(turn) / f32(BLIND_STEPS) * TAU / 4.0;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) {
        return;
    }
    let job = jobs[index];
    let format = format_of(job);
    let state = load_state(lid, index);
    let end = max(job.plan.symbols, job.plan.preamble_symbols + BLIND_SHIFT) - BLIND_SHIFT;
    let count = min(BLIND_SYMBOLS, end - job.plan.preamble_symbols) / 16 * 16;
    let first = min(job.plan.preamble_symbols + BLIND_DISTANCE, end - count);
    let taps = make_filter(lid, remembered_tap(state.taps_at, lid), state.notch_at);

    var best = BLIND_LOCK_ERROR;
    var lock = plain_lock(0, 0.0);
    for (var timing = 0u; timing < BLIND_STEPS && count > 0; timing++) {
        let time = f32(timing) / f32(BLIND_STEPS) - 0.5;
        read_block(lid, job, taps, plain_lock(i32(first), time), count);
        var power = 0.0;
        for (var at = lid; at < count; at += THREADS) {
            power += norm_sqr(pool[BLOCK + at]);
        }
        let gain = sqrt(format.mean_energy * f32(count) / (sum_four(lid, vec4f(power)).x + 1e-30));
        let factor = gain * cis(-trial_phase(lid / SHARERS));
        var error = 0.0;
        for (var at = lid % SHARERS; at < count; at += SHARERS) {
            let turned = times(pool[BLOCK + at], factor);
            error += norm_sqr(turned - decide(format, turned));
        }
        errors[lid] = error;
        workgroupBarrier();
        error = 0.0;
        for (var sharer = 0u; sharer < SHARERS; sharer++) {
            error += errors[lid / SHARERS * SHARERS + sharer] / f32(count);
        }
        let least = largest(lid, 1.0 / (error + 1e-9));
        if 1.0 / least.value < best {
            best = 1.0 / least.value;
            lock = Lock(0, time, 0.0, trial_phase(least.lid / SHARERS), 0.0, gain, 0);
        }
    }
    if best == BLIND_LOCK_ERROR {
        if lid == 0 {
            states[index].stage = IDLE;
        }
        return;
    }
    // The phase is right for the window's centre, whatever the carrier's error.
    let centre = first + (max(count, MIN_BLOCK) - MIN_BLOCK) / 2;
    let start = start_run(job, lock, 0.0, centre, min(end, centre + job.plan.head_symbols), 0);
    let run = continue_run(lid, job, format, taps, start, 64, 0);
    if lid == 0 {
        states[index].lock = run.head;
        states[index].noise = run.tracker.noise;
    }
}
