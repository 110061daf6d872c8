// Audition: lock on a burst with flat taps and with each of the gallery's, and keep those that make its start cleanest.
#import band_state
#import lock
#import run

const POOL_LENGTH: u32 = POOL_IN_USE;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) {
        return;
    }
    let state = load_state(lid, index);
    if state.auditions == 0 {
        return;
    }
    let job = jobs[index];
    let state_at = bands[job.band].state_at;
    let hung = broadcast(lid, vec2u(u32(rings[state_at + HUNG].x))).x;
    let known = job.plan.preamble_symbols;
    let end = min(job.plan.head_symbols, known + AUDITION_SYMBOLS);
    if lid == 0 {
        states[index].stage = IDLE;
    }
    var least = 1e30;
    for (var candidate = 0u; candidate <= min(hung, GALLERY_SIZE); candidate++) {
        let taps_at = select(state_at + GALLERY + (candidate - 1) * ALL_TAPS, 0u, candidate == 0);
        let taps = make_filter(lid, remembered_tap(taps_at, lid), state.notch_at);
        let lock = find_lock(lid, job, taps, state);
        if lock.gain == 0.0 {
            continue;
        }
        let run = continue_run(lid, job, format_of(job), taps, start_run(job, lock, 0.0, 0, end, known), 16, 0);
        let error = run.preamble_error / f32(known) + run.strain / f32(max(end - known, 1u));
        if error < least && lid == 0 {
            states[index].taps_at = taps_at;
            states[index].lock = lock;
            states[index].stage = LOCKED;
        }
        least = min(least, error);
    }
}
