// Equalize: a linear equalizer, noise-predictive decision feedback and Kalman tracking, over a whole burst.
//
//   y[n] = gain × e^(−j (phase + omega n)) × Σ w[i] x(n − the delay of tap i)    `shared/filter.wgsl`
//   v[n] = y[n] + Σ a[k] (y[n − k] − d[n − k]),   if ingress is cancelled        `shared/feedback.wgsl`
//
// x is the band's signal, w the taps, a the prediction-error filter and d the decisions. `shared/run.wgsl` has the loop
// that tracks the gain, the carrier and the timing.
//
// A burst with a blind lock takes two runs. The first, over the data that the lock came from, settles the loop.
//
// In: the band's ring, and the burst's taps and lock. Out: its equalized symbols in `work`, and its `EqualizerRun`. The
// twins are `equalize.rs`, and `Attempt::equalize_blind` in `attempt.rs`.
//
// A workgroup takes one burst. If that needs more than the tick's allowance, it goes on in the next tick.
#import blind_window
#import dequeue
#import progress
#import run

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = MAX_BLOCK;
// Enough for a packet of 1518 bytes in 64QAM with every symbol fed back and no half-symbol taps, and for 17,000
// symbols without feedback.
const TICK_ALLOWANCE: i32 = 3300;

// The entry of the burst's `trainings` whose starting phase ended best, or NOWHERE while some have not ended.
fn best_start(burst: u32) -> u32 {
    var best = 0u;
    for (var start = 1u; start < TRAINING_STARTS; start++) {
        let other = bursts[burst].trainings[start].state;
        if other.done == 0 {
            return NOWHERE;
        }
        best = select(best, start, other.nmse < IMPROVEMENT_RATIO * bursts[burst].trainings[best].state.nmse);
    }
    return best;
}

// The leader begins the burst's run, or resumes it. Returns the burst's new stage.
fn open_run(job: Job, progress: Progress, blind_trial: u32) -> u32 {
    let params = job.params;
    var lock = progress.lock;
    switch progress.pass_state {
        case SETTLING, EQUALIZING: {
            run = bursts[job.burst].run;
            return progress.pass_state;
        }
        case LOCKING_BLIND: {
            if blind_trial == NOWHERE {
                return WAITING;
            }
            // The blind phase is right at the window's centre, whatever the carrier's error. So the first block lies there.
            let window = blind_window(params);
            let first = window.first + (max(window.count, MIN_BLOCK) - MIN_BLOCK) / 2;
            let end = min(window.burst_end, first + params.training_symbols);
            run = new_run(job, trials[blind_trial].lock, UNKNOWN_NOISE, first, end, 0);
            return SETTLING;
        }
        case TRAINING_FURTHER: {
            let start = best_start(job.burst);
            if start == NOWHERE {
                return TRAINING_FURTHER;
            }
            bursts[job.burst].progress.trained = start;
            lock = bursts[job.burst].trainings[start].state.lock;
        }
        case LOCKED: {}
        default: {
            return progress.pass_state;
        }
    }
    run = new_run(job, lock, UNKNOWN_NOISE, 0, params.symbols, params.preamble_symbols);
    return EQUALIZING;
}

// The leader's work once a run has ended, or has spent the allowance. Returns the burst's new stage.
fn close_run(job: Job, pass_state: u32) -> u32 {
    if run.at < run.end {
        return pass_state;
    }
    if pass_state == EQUALIZING {
        return EQUALIZED;
    }
    // The loop has settled. A blind lock may be whole symbols off, so the main run starts early and ends late.
    let first = max(job.params.preamble_symbols, BLIND_SHIFT) - BLIND_SHIFT;
    run = new_run(job, run.initial_lock, run.tracker.noise, first, job.params.symbols + BLIND_SHIFT, 0);
    return EQUALIZING;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    // One dispatch serves two queues. The runs with decision feedback take longest, so they get the first workgroups.
    let feedback_runs = queues.headers[FEEDBACK_RUN_QUEUE].length;
    let is_plain = workgroup_index(workgroup_id) >= feedback_runs;
    let queue = select(FEEDBACK_RUN_QUEUE, PLAIN_RUN_QUEUE, is_plain);
    let assigned = nth_entry(queue, workgroup_index(workgroup_id) - select(0u, feedback_runs, is_plain));
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    var progress = load_progress(job);
    var blind_trial = NOWHERE;
    if progress.pass_state == LOCKING_BLIND {
        blind_trial = best_trial(progress.first_trial, BLIND_STEPS);
    }
    if lid == 0 {
        allowance = TICK_ALLOWANCE;
        shared_progress.pass_state = open_run(job, progress, blind_trial);
        shared_progress.trained = bursts[job.burst].progress.trained;
        bursts[job.burst].progress.pass_state = shared_progress.pass_state;
    }
    let is_resumed = progress.pass_state == SETTLING || progress.pass_state == EQUALIZING;
    progress = workgroupUniformLoad(&shared_progress);
    if progress.pass_state != SETTLING && progress.pass_state != EQUALIZING {
        return;
    }

    let is_whitened = progress.whitened != 0;
    var tap = bursts[job.burst].taps[lid % ALL_TAPS];
    if progress.trained != NOWHERE {
        tap = bursts[job.burst].trainings[progress.trained].taps[lid % ALL_TAPS];
    }
    load_whitener(job.burst, is_whitened);
    if is_whitened && is_resumed && lid < PREDICTOR_TAPS {
        last_decisions[lid] = bursts[job.burst].last_decisions[lid];
    }
    if has_any(progress.current.steps, STEP_SUBTRACT) {
        load_tones(job.burst);
    }
    let taps = make_filter(tap, is_whitened);

    // This repeats only when a settling run ends and the main run follows it.
    var pass_state = progress.pass_state;
    loop {
        continue_run(job, taps, select(NOWHERE, job.symbols_at, pass_state == EQUALIZING));
        var next_state = pass_state;
        if lid == 0 {
            next_state = close_run(job, pass_state);
        }
        next_state = broadcast(next_state);
        let has_just_settled = pass_state == SETTLING && next_state == EQUALIZING;
        pass_state = next_state;
        if !has_just_settled {
            break;
        }
    }

    if is_whitened && pass_state != EQUALIZED && lid < PREDICTOR_TAPS {
        bursts[job.burst].last_decisions[lid] = last_decisions[lid];
    }
    if lid == 0 {
        bursts[job.burst].run = run;
        bursts[job.burst].progress.pass_state = pass_state;
    }
}
