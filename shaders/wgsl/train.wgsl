// Train: least-squares equalizer taps, from the preamble and then from decisions, until the error stops falling.
// A tick takes as many rounds of that as its allowance holds.
//
// A ranging burst whose taps are not sound starts twice more, with its phase turned: an alternating preamble shows only
// the phase at the band's edges. Those two starts are the pieces of a later tick.
#import dequeue
#import fit
#import progress

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = MAX_BLOCK;
// In the units of `run.wgsl`. It holds the three rounds that a ranging burst takes on a clean band.
const TICK_ALLOWANCE: u32 = 1900;
const SOLVING_COST: u32 = 250;

var<workgroup> shared_training: TrainingState;

// About what a round that decides and fits the whole head costs.
fn round_cost(params: BurstParams, whitened: bool) -> u32 {
    return SOLVING_COST + select(params.training_symbols * 3 / 4, 2 * params.training_symbols, whitened);
}

// Takes the best candidate's taps and lock as those that the pass starts from. Returns whether any has a lock.
fn take_candidate(job: Job, progress: Progress) -> bool {
    let count = broadcast(band_states[job.band].candidate_count) + 1;
    let best = best_trial(progress.first_trial, count);
    if best == NOWHERE {
        return false;
    }
    if best > progress.first_trial && lid < ALL_TAPS {
        bursts[job.burst].taps[lid] = band_states[job.band].candidates[best - progress.first_trial - 1][lid];
    }
    if lid == 0 {
        bursts[job.burst].progress.lock = trials[best].lock;
    }
    return true;
}

// Takes up a start where the last tick left it, or begins it.
fn load_training(job: Job, start: u32) -> TrainingState {
    if lid == 0 {
        var state = bursts[job.burst].trainings[start].state;
        if state.rounds == 0 {
            state.lock = bursts[job.burst].progress.lock;
            state.lock.phase += select(0.0, select(-START_PHASE_OFFSET, START_PHASE_OFFSET, start == 1), start > 0);
            state.nmse = 1e30;
        }
        shared_training = state;
    }
    let state = workgroupUniformLoad(&shared_training);
    if lid < ALL_TAPS && state.rounds == 0 {
        trained_tap = bursts[job.burst].taps[lid];
        spaced_tap = trained_tap;
    } else if lid < ALL_TAPS {
        trained_tap = bursts[job.burst].trainings[start].taps[lid];
        spaced_tap = bursts[job.burst].trainings[start].spaced[min(lid, EQUALIZER_TAPS - 1)];
    }
    return state;
}

// Decides the head with the taps so far. Leaves its lock in `shared_training` and returns the symbols to fit, unless it
// is the first round and the decisions are not sound.
fn decide_head(job: Job, taps: Filter, state: TrainingState, symbols_at: u32) -> u32 {
    let known = job.params.preamble_symbols;
    let initial_lock = job.params.training_symbols;
    if lid == 0 {
        run = new_run(job, state.lock, 0.0, 0, initial_lock, known);
        allowance = UNLIMITED;
    }
    continue_run(job, taps, symbols_at);
    var count = known;
    if lid == 0 && (state.rounds > 0 || run.clipped_error < MAX_UNCODED_MSE * f32(max(initial_lock - known, 1u))) {
        // Echoes also make data look like an impulse after an alternating preamble.
        count = select(initial_lock, run.clean_until, run.clean_until > known + MIN_BLOCK);
        shared_training.lock = run.initial_lock;
    }
    return broadcast(count);
}

// Reads the head along the lock as it is, for a start whose phase the preamble would only pull back.
fn read_head(job: Job, taps: Filter, lock: Lock, symbols_at: u32) {
    for (var done = 0u; done < job.params.training_symbols; done += READ_SYMBOLS) {
        let part = min(READ_SYMBOLS, job.params.training_symbols - done);
        read_block(job, taps, lock_after(lock, i32(done)), part);
        for (var index = lid; index < part; index += THREADS) {
            work[symbols_at + done + index] = workgroup_memory[BLOCK + index];
        }
    }
}

fn train_round(job: Job, whitened: bool, start: u32, before: TrainingState) -> TrainingState {
    let is_ranging = has_any(job.facts, FACT_RANGING);
    var symbols_at = job.symbols_at;
    if start > 0 {
        symbols_at += job.params.symbols + BLIND_SHIFT + (start - 1) * job.params.training_symbols;
    }
    let taps = make_filter(trained_tap, whitened);
    var count = job.params.preamble_symbols;
    // Notches shift the preamble's peak, so a ranging burst starts from its decisions if they are sound.
    if before.rounds > 0 || (start == 0 && is_ranging && whitened) {
        count = decide_head(job, taps, before, symbols_at);
    } else if start > 0 {
        read_head(job, taps, before.lock, symbols_at);
        count = job.params.training_symbols;
    }
    storageBarrier();
    var state = fit(job, whitened, workgroupUniformLoad(&shared_training), count, symbols_at);
    storageBarrier();

    // The first round's error, over the preamble alone, is no yardstick for the second's.
    let needed = select(IMPROVEMENT_RATIO, 1.0, is_ranging && state.nmse > UNRELIABLE_NMSE);
    let has_stalled = before.rounds > 1 && state.nmse > needed * before.nmse;
    state.rounds += 1;
    if has_stalled || (before.rounds > 0 && state.is_flat != 0) || state.rounds == TRAINING_ITERATIONS {
        state.done = 1;
    }
    if lid == 0 {
        shared_training = state;
    }
    return workgroupUniformLoad(&shared_training);
}

// The leader's work once the first start is done.
fn finish_first_start(job: Job, state: TrainingState) {
    if has_any(job.facts, FACT_RANGING) && state.nmse >= CONVERGED_NMSE {
        bursts[job.burst].progress.stage = TRAINING_TURNED;
    } else {
        bursts[job.burst].progress.stage = LOCKED;
        bursts[job.burst].progress.trained = 0;
        bursts[job.burst].progress.lock = state.lock;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(TRAIN_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let progress = load_progress(job);
    let start = assigned.piece + u32(progress.stage == TRAINING_TURNED);
    let is_new = broadcast(bursts[job.burst].trainings[start].state.rounds) == 0;
    // The other threads have read what the leader may now write.
    storageBarrier();
    if start == 0 && is_new && has_any(progress.current.steps, STEP_COMPARE) {
        if !take_candidate(job, progress) {
            if lid == 0 {
                bursts[job.burst].progress.stage = WAITING;
            }
            return;
        }
    }
    let whitened = progress.whitened != 0;
    load_whitener(job.burst, whitened);
    var state = load_training(job, start);
    storageBarrier();
    let rounds = max(TICK_ALLOWANCE / round_cost(job.params, whitened), 1u);
    for (var round = 0u; round < rounds && state.done == 0; round++) {
        state = train_round(job, whitened, start, state);
    }

    if lid < ALL_TAPS {
        bursts[job.burst].trainings[start].taps[lid] = trained_tap;
    }
    if lid < EQUALIZER_TAPS {
        bursts[job.burst].trainings[start].spaced[lid] = spaced_tap;
    }
    if lid == 0 {
        bursts[job.burst].trainings[start].state = state;
        if start == 0 && state.done != 0 {
            finish_first_start(job, state);
        }
    }
}
