// Equalize: filter a burst block by block, steering each block by the decisions of the one before.
#import room
#import run

const POOL_LENGTH: u32 = POOL_IN_USE;
// A longer burst takes more dispatches, which keeps each within what drivers allow one invocation.
const SLICE_BLOCKS: u32 = 64;

// The record of the start that trained best, or 0 in a pass that does not train.
fn best_record(job: Job) -> u32 {
    if dispatch.effort == PLAIN || dispatch.effort == RESCUE {
        return 0;
    }
    var best = record_at(job, 0);
    let thorough = job.train != 0 && work[best + TRAINED_SCORE].x >= SOUND_ERROR_SHARE;
    for (var start = 1u; start < TRAINING_STARTS && thorough; start++) {
        let other = record_at(job, start);
        best = select(best, other, work[other + TRAINED_SCORE].x < BETTER_SHARE * work[best + TRAINED_SCORE].x);
    }
    return best;
}

fn begin(job: Job, state: State, trained_at: u32) -> Run {
    let known = job.plan.preamble_symbols;
    if dispatch.effort == RESCUE {
        return start_run(job, state.lock, state.noise, max(known, BLIND_SHIFT) - BLIND_SHIFT, job.plan.symbols + BLIND_SHIFT, 0);
    }
    if trained_at != 0 {
        return start_run(job, trained_lock(trained_at, state.lock), 0.0, 0, job.plan.symbols, known);
    }
    return start_run(job, state.lock, 0.0, 0, job.plan.symbols, known);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) {
        return;
    }
    let job = jobs[index];
    if lid == 0 && dispatch.resume == 0 {
        states[index].trained_at = best_record(job);
        states[index].run = begin(job, states[index], states[index].trained_at);
    }
    let state = load_state(lid, index);
    if state.run.at >= state.run.end {
        return;
    }
    var tap = remembered_tap(state.taps_at, lid);
    if state.trained_at != 0 {
        tap = work[state.trained_at + lid % ALL_TAPS];
    }
    // The smear still to come waits on the bench between dispatches.
    if lid < PREDICTOR_TAPS {
        pool[TAIL + lid] = work[bench_at(job, 0) + lid];
    }
    let run = continue_run(lid, job, format_of(job), make_filter(lid, tap, state.notch_at), state.run, SLICE_BLOCKS, job.room_at);
    if lid < PREDICTOR_TAPS {
        work[bench_at(job, 0) + lid] = pool[TAIL + lid];
    }
    if lid == 0 {
        states[index].run = run;
    }
}
