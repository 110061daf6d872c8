// Train: the equalizer's taps by regularized least squares, first on the preamble and then decision-directed.
//
// An iteration decides the training symbols with the taps so far, and then solves (R + λ I) w = p + λ w_old, as
// `shared/fit.wgsl` explains. Iterations go on until the error stops falling.
//
// A *start* is a training from one starting phase. Start 0 takes the preamble's. An alternating preamble shows only the
// phase at the band's edges, so a ranging burst that does not converge takes two further starts, either side of that.
//
// In: the band's ring, and the burst's lock and the taps to start from. Out: an entry of the burst's `trainings`. The twin
// is `train.rs`.
//
// A workgroup takes one start, for as many iterations as the tick's allowance holds. The two further starts run side by
// side in a later tick.
#import dequeue
#import fit
#import progress

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = MAX_BLOCK;
// The allowance, in the unit of `shared/run.wgsl`. It holds the three iterations that a ranging burst takes on a clean band.
const TICK_ALLOWANCE: u32 = 2150;
// The cost of solving the normal equations, in the same unit.
const SOLVING_COST: u32 = 330;
// What the whitening filter adds to an iteration of any length, as the first blocks are short and the weights are many.
const WHITENING_COST: u32 = 350;
// The NMSE before the first fit, which any fit improves on.
const UNTRAINED_NMSE: f32 = 1e30;

var<workgroup> shared_training: TrainingState;

// The burst's first symbols that it trains on.
fn training_length(params: BurstParams, is_whitened: bool) -> u32 {
    let whitened_limit = max(MAX_WHITENED_TRAINING_SYMBOLS, params.preamble_symbols + MIN_TRAINING_DATA_SYMBOLS);
    return select(params.training_symbols, min(params.training_symbols, whitened_limit), is_whitened);
}

// The rough cost of an iteration that decides and fits all the training symbols. Each costs ¾ of a unit, or 2 units
// with decision feedback.
fn iteration_cost(params: BurstParams, is_whitened: bool) -> u32 {
    let symbols = training_length(params, is_whitened);
    return SOLVING_COST + select(symbols * 3 / 4, WHITENING_COST + 2 * symbols, is_whitened);
}

// Has the training start from the taps and the lock that scored best in `compare.wgsl`. Returns false if no
// candidate found a preamble.
fn take_candidate(job: Job, progress: Progress) -> bool {
    // The first trial is that of the flat taps, which the burst has already.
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

// Begins a start, or resumes it where the last tick left it. Starts 1 and 2 offset the phase up and down.
fn load_training(job: Job, start: u32) -> TrainingState {
    if lid == 0 {
        var state = bursts[job.burst].trainings[start].state;
        if state.iterations == 0 {
            state.lock = bursts[job.burst].progress.lock;
            state.lock.phase += select(0.0, select(-START_PHASE_OFFSET, START_PHASE_OFFSET, start == 1), start > 0);
            state.nmse = UNTRAINED_NMSE;
        }
        shared_training = state;
    }
    let state = workgroupUniformLoad(&shared_training);
    if lid < ALL_TAPS && state.iterations == 0 {
        trained_tap = bursts[job.burst].taps[lid];
        spaced_tap = trained_tap;
    } else if lid < ALL_TAPS {
        trained_tap = bursts[job.burst].trainings[start].taps[lid];
        spaced_tap = bursts[job.burst].trainings[start].spaced[min(lid, EQUALIZER_TAPS - 1)];
    }
    return state;
}

// Runs the tracking loop over the training symbols, and leaves its lock in `shared_training`. Returns the number of symbols
// to fit. If a first iteration's decisions are unreliable, only the preamble is fitted, and the lock stays as it was.
fn equalize_training_symbols(job: Job, taps: Filter, state: TrainingState, symbols_at: u32) -> u32 {
    let preamble_symbols = job.params.preamble_symbols;
    let training_symbols = training_length(job.params, taps.whitened);
    if lid == 0 {
        run = new_run(job, state.lock, UNKNOWN_NOISE, 0, training_symbols, preamble_symbols);
        allowance = UNLIMITED_ALLOWANCE;
    }
    continue_run(job, taps, symbols_at);
    var fitted_symbols = preamble_symbols;
    if lid == 0 {
        let decided_symbols = max(training_symbols - preamble_symbols, 1u);
        let max_starting_mse = select(MAX_RETRAINING_MSE, MAX_UNCODED_MSE, has_any(job.facts, FACT_RANGING));
        let are_decisions_usable = state.iterations > 0 || run.clipped_error < max_starting_mse * f32(decided_symbols);
        if are_decisions_usable {
            // The fit stops at an impulse. But one in the data's first blocks may be no impulse: after an alternating
            // preamble, echoes look the same.
            let is_impulse_credible = run.clean_until > preamble_symbols + MIN_BLOCK;
            fitted_symbols = select(training_symbols, run.clean_until, is_impulse_credible);
            shared_training.lock = run.initial_lock;
        }
    }
    return broadcast(fitted_symbols);
}

// Reads the training symbols with no tracking loop, which would pull an offset phase back to the preamble's.
fn read_training_symbols(job: Job, taps: Filter, lock: Lock, symbols_at: u32) {
    let training_symbols = training_length(job.params, taps.whitened);
    for (var done = 0u; done < training_symbols; done += READ_SYMBOLS) {
        let count = min(READ_SYMBOLS, training_symbols - done);
        read_block(job, taps, lock_after(lock, i32(done)), count);
        for (var index = lid; index < count; index += THREADS) {
            work[symbols_at + done + index] = workgroup_memory[BLOCK_AT + index];
        }
    }
}

// One iteration: decides the training symbols, and fits the taps to them.
fn iterate(job: Job, is_whitened: bool, start: u32, before: TrainingState) -> TrainingState {
    let is_ranging = has_any(job.facts, FACT_RANGING);
    // The further starts run at the same time, so each has its own space in `work`, after the burst's.
    var symbols_at = job.symbols_at;
    if start > 0 {
        let trailing = job.params.trailing_symbols;
        symbols_at += job.params.symbols + trailing + BLIND_SHIFT + (start - 1) * (job.params.training_symbols + trailing);
    }
    let taps = make_filter(trained_tap, is_whitened);
    var fitted_symbols = job.params.preamble_symbols;
    // The whitening filter shifts the preamble's correlation peak, and spoils half of its symbols. Taps that were fitted to
    // the preamble alone would take the shift for an echo, so a training tries to start from its decisions.
    if before.iterations > 0 || (start == 0 && is_whitened) {
        fitted_symbols = equalize_training_symbols(job, taps, before, symbols_at);
    } else if start > 0 {
        read_training_symbols(job, taps, before.lock, symbols_at);
        fitted_symbols = training_length(job.params, is_whitened);
    }
    storageBarrier();
    var state = fit(job, is_whitened, workgroupUniformLoad(&shared_training), fitted_symbols, symbols_at);
    storageBarrier();

    // The first iteration's error, which may be over the preamble alone, is not comparable with the second's.
    let needed_ratio = select(IMPROVEMENT_RATIO, 1.0, is_ranging && state.nmse > UNRELIABLE_NMSE);
    let has_stalled = before.iterations > 1 && state.nmse > needed_ratio * before.nmse;
    state.iterations += 1;
    if has_stalled || (before.iterations > 0 && state.is_flat != 0) || state.iterations == TRAINING_ITERATIONS {
        state.done = 1;
    }
    if lid == 0 {
        shared_training = state;
    }
    return workgroupUniformLoad(&shared_training);
}

// Once the first start has ended, the leader sends the burst on to the further starts, or to be equalized.
fn finish_first_start(job: Job, state: TrainingState) {
    if has_any(job.facts, FACT_RANGING) && state.nmse >= CONVERGED_NMSE {
        bursts[job.burst].progress.pass_state = TRAINING_FURTHER;
    } else {
        bursts[job.burst].progress.pass_state = LOCKED;
        bursts[job.burst].progress.trained = 0;
        bursts[job.burst].progress.lock = state.lock;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(TRAIN_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let progress = load_progress(job);
    let start = assigned.piece + u32(progress.pass_state == TRAINING_FURTHER);
    let is_new = broadcast(bursts[job.burst].trainings[start].state.iterations) == 0;
    // Every thread must have read the burst before the leader writes to it.
    storageBarrier();
    if start == 0 && is_new && has_any(progress.current.steps, STEP_COMPARE) {
        if !take_candidate(job, progress) {
            if lid == 0 {
                bursts[job.burst].progress.pass_state = WAITING;
            }
            return;
        }
    }

    let is_whitened = progress.whitened != 0;
    load_whitener(job.burst, is_whitened);
    var state = load_training(job, start);
    storageBarrier();
    let allowed_iterations = max(TICK_ALLOWANCE / iteration_cost(job.params, is_whitened), 1u);
    for (var iteration = 0u; iteration < allowed_iterations && state.done == 0; iteration++) {
        state = iterate(job, is_whitened, start, state);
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
