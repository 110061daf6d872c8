// Acquire: locks on a burst's preamble p by correlating near the search's guess, as `shared/acquisition.wgsl` explains.
//
//   c(τ) = Σ p*[k] e^(−jωk) y(τ + k),   time = argmax |c(τ)|,   phase = arg c,   gain = Σ |p[k]|² / |c|
//
// In: the band's ring, and the search's trials if it ran. Out: the lock in the burst's progress. If there is no preamble,
// the pass ends, and the opportunity's mean power is measured instead. The twins are `acquire.rs`, and `Attempt::acquire`
// in `attempt.rs`.
//
// A workgroup takes one burst.
#import acquisition
#import dequeue
#import opportunity_power
#import peaks
#import progress

const THREADS: u32 = 64;
const READ_SYMBOLS: u32 = 128;

// Takes the best of the search's trials as the guess that all of the burst's passes start from.
fn take_guess(job: Job, first_trial: u32) {
    let count = job.search_workgroups;
    var own_peak_power = 0.0;
    for (var index = lid; index < count; index += THREADS) {
        own_peak_power = max(own_peak_power, trials[first_trial + index].peak_power);
    }
    let peak_power = largest(own_peak_power).value;
    let best = best_trial(first_trial, count);
    if lid == 0 {
        bursts[job.burst].measurement.peak_power = peak_power;
        if best != NOWHERE {
            bursts[job.burst].progress.guess_offset = trials[best].lock.offset;
            bursts[job.burst].progress.guess_omega = trials[best].lock.omega;
        }
    }
}

// For a job that shares the search of an earlier one: takes the peak of its rank as its guess. Returns false if there is
// no such peak, and the job is then finished.
fn take_further_peak(job_index: u32, job: Job) -> bool {
    let searcher = job_index - job.params.peak_rank;
    let first_trial = bursts[jobs[searcher].burst].progress.first_trial;
    let peak = pick_peak(job, first_trial, jobs[searcher].search_workgroups);
    if lid == 0 {
        if peak == NOWHERE {
            bursts[job.burst].progress.pass_state = FINISHED;
        } else {
            bursts[job.burst].progress.guess_offset = trials[peak].lock.offset;
            bursts[job.burst].progress.guess_omega = trials[peak].lock.omega;
        }
    }
    return peak != NOWHERE;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(ACQUIRE_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let tap = bursts[job.burst].taps[lid % ALL_TAPS];
    var progress = load_progress(job);
    let is_first_pass = has_any(progress.current.steps, STEP_SEARCH);
    if is_first_pass && job.search_workgroups > 0 {
        take_guess(job, progress.first_trial);
        progress = load_progress(job);
    } else if is_first_pass && job.params.peak_rank > 0 {
        if !take_further_peak(assigned.item, job) {
            return;
        }
        progress = load_progress(job);
    }
    load_whitener(job.burst, progress.whitened != 0);
    let taps = make_filter(tap, progress.whitened != 0);
    let lock = acquire(job, taps, progress.guess_offset, progress.guess_omega);
    if lid == 0 {
        bursts[job.burst].progress.lock = lock;
        bursts[job.burst].progress.pass_state = select(WAITING, ADMITTING, lock.gain > 0.0);
    }
    // Of the jobs that share a window, only the first measures its power.
    if lock.gain == 0.0 && !has_any(progress.facts, FACT_FOUND) && job.params.peak_rank == 0 {
        let power = opportunity_power(job, taps);
        // The lowest power that any pass has seen is kept, as a pass that cancels ingress sees less.
        if lid == 0 && (is_first_pass || power.mean_power < bursts[job.burst].measurement.mean_power) {
            bursts[job.burst].measurement.mean_power = power.mean_power;
            bursts[job.burst].measurement.fourth_moment = power.fourth_moment;
            bursts[job.burst].measurement.lagged_moment = power.lagged_moment;
        }
    }
}
