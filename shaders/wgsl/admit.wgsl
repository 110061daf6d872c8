// Admit: charges a band's retries to its budget, and queues its bursts for the stages that they may reach in this tick.
//
// In: the passes that `schedule.wgsl` began and `acquire.wgsl` has not ended, and those that go on from earlier ticks.
// Out: the band's budget, and the entries of every queue from `compare` to `decode`. A retry that does not fit the
// budget is refused, and its burst waits for its next pass.
// The twins are `RetryBudget::admit` in `budget.rs`, and the choice of steps in `band.rs`.
//
// One workgroup takes a band, and a thread takes a burst. The leader alone charges the retries, in the jobs' order, so
// that the outcome does not depend on the threads' timing.
#import budget
#import enqueue
#import labels
#import live
#import parts
#import thread_set

const THREADS: u32 = 64;
// In place of a cost: the burst asks for no retry.
const NO_RETRY: f32 = -1.0;
// In place of a cost: the budget has refused the burst's retry.
const REFUSED: f32 = -2.0;

// What each thread tells the leader of its burst: its retry's cost in symbols, its sender's account, and its facts.
var<workgroup> retry_costs: array<f32, THREADS>;
var<workgroup> retry_accounts: array<u32, THREADS>;
var<workgroup> retry_facts: array<u32, THREADS>;

// The leader's running totals for the band in this tick.
struct AdmissionTotals {
    budget: RetryBudget,
    retries: u32,
    retries_skipped: u32,
}

// What the budget must pay for the burst's pass, in symbols, or NO_RETRY.
fn retry_cost(job: Job, progress: Progress) -> f32 {
    if progress.pass_state != ADMITTING || progress.current.round < FIRST_RETRY_ROUND {
        return NO_RETRY;
    }
    let retry = progress.current;
    let cost_symbols = retry.cost_fixed
        + retry.cost_per_training_symbol * f32(job.params.training_symbols)
        + retry.cost_per_symbol * f32(job.params.symbols);
    return job.params.retry_charge * cost_symbols;
}

// The leader charges the `retry_costs` of some threads in order, and marks those that do not fit as REFUSED.
fn admit_retries(before: AdmissionTotals, band: u32, threads: vec2u) -> AdmissionTotals {
    var totals = before;
    for (var left = threads; has_threads(left); left = without_first_thread(left)) {
        let index = first_thread(left);
        let cost_symbols = retry_costs[index];
        var credit = band_states[band].credits[retry_accounts[index]];
        if has_any(retry_facts[index], FACT_DECODED) && credit <= 0.0 {
            // Improving on a burst that has decoded is the least urgent of all speculative work.
            credit = -FULL_PENALTY_DEBT;
        }
        if fits(totals.budget, retry_accounts[index], credit, cost_symbols) {
            totals.budget = charge(totals.budget, band, retry_accounts[index], cost_symbols);
            totals.retries++;
        } else {
            totals.retries_skipped++;
            retry_costs[index] = REFUSED;
        }
    }
    return totals;
}

// Sets up the steps of a pass that has just been admitted. Returns the burst's new stage.
fn prepare_steps(job_index: u32, job: Job, steps: u32) -> u32 {
    if has_any(steps, STEP_DESPREAD) {
        return DESPREADING;
    }
    if has_any(steps, STEP_SEPARATE) {
        return SEPARATING;
    }
    if has_any(steps, STEP_BLIND) {
        bursts[job.burst].progress.first_trial = enqueue(BLIND_QUEUE, job_index, BLIND_STEPS);
        return LOCKING_BLIND;
    }
    if has_any(steps, STEP_COMPARE) {
        // Flat taps are tried too.
        let equalizers = band_states[job.band].candidate_count + 1;
        bursts[job.burst].progress.first_trial = enqueue(COMPARE_QUEUE, job_index, equalizers);
    }
    if !has_any(steps, STEP_TRAIN) {
        return LOCKED;
    }
    for (var start = 0u; start < TRAINING_STARTS; start++) {
        bursts[job.burst].trainings[start].state = TrainingState();
    }
    return TRAINING;
}

// Queues a burst for every stage that it could reach in this tick. Each of them skips a burst that has not come as far.
fn queue_stages(job_index: u32, job: Job, progress: Progress, pass_state: u32) {
    if pass_state == SEPARATING {
        enqueue(SEPARATE_QUEUE, job_index, 1);
        return;
    }
    if pass_state == TRAINING || pass_state == TRAINING_FURTHER {
        enqueue(TRAIN_QUEUE, job_index, select(1u, TRAINING_STARTS - 1, pass_state == TRAINING_FURTHER));
    }
    if pass_state != DESPREADING {
        add_workgroups(EQUALIZE_QUEUE, 1);
        enqueue(select(PLAIN_RUN_QUEUE, FEEDBACK_RUN_QUEUE, progress.whitened != 0), job_index, 1);
    } else if has_trellis(job) {
        enqueue(VITERBI_QUEUE, job_index, 1);
    }
    if has_any(progress.current.steps, STEP_BLIND) {
        bursts[job.burst].progress.first_hypothesis_trial = enqueue(DISAMBIGUATE_QUEUE, job_index, BLIND_HYPOTHESES);
    }
    enqueue(DEMAP_QUEUE, job_index, 1);
    enqueue(DECODE_QUEUE, job_index, job.codewords);
}

// Queues the work that an S-CDMA frame's bursts have requested.
//
// A retry reads and excises a frame that has not been excised yet. Once it has been, a retry excises the residual of its
// decisions, and subtracts what it finds there.
fn queue_frame(frame: u32, request: u32) {
    let intervals = frames[frame].intervals;
    let is_residual = request == FRAME_RETRY && frame_states[frame].excised != 0;
    frame_states[frame].is_residual = u32(is_residual);
    frame_states[frame].excised = u32(request != FRAME_READ);
    frame_states[frame].ingress = select(LATEST, FOR_RETRIES, request == FRAME_RETRY);
    if is_residual {
        enqueue(RESPREAD_QUEUE, frame, intervals);
    } else {
        enqueue(READ_CHIPS_QUEUE, frame, intervals + select(MARGIN_INTERVALS, 0u, request == FRAME_READ));
    }
    if request != FRAME_READ {
        enqueue(EXCISE_QUEUE, frame, 1);
    }
    enqueue(DESPREAD_QUEUE, frame, intervals);
}

// Queues each requested frame that this job is the first to use, so that no frame is queued twice.
//
// Every burst in a frame that changes is demodulated, as a later retry needs the errors of all their decisions.
fn queue_frames(job_index: u32, job: Job) {
    var has_changing_frame = false;
    for (var frame = job.first_frame; frame < job.first_frame + part_count(job); frame++) {
        let request = atomicLoad(&frame_states[frame].request);
        has_changing_frame |= request != FRAME_IDLE;
        if request != FRAME_IDLE && frames[frame].first_job == job_index {
            queue_frame(frame, request);
        }
    }
    if has_changing_frame {
        enqueue(DEMODULATE_ROWS_QUEUE, job_index, 1);
    }
}

// Starts or ends a pass that waits for admission, and queues the burst if it is then in a pass.
fn queue_burst(job_index: u32, job: Job, progress: Progress, is_admitted: bool) {
    var pass_state = progress.pass_state;
    if pass_state == ADMITTING {
        pass_state = WAITING;
        if is_admitted {
            pass_state = prepare_steps(job_index, job, progress.current.steps);
        }
        bursts[job.burst].progress.pass_state = pass_state;
    }
    if pass_state != WAITING && pass_state != FINISHED {
        queue_stages(job_index, job, progress, pass_state);
    }
    if has_any(job.facts, FACT_SPREAD) {
        queue_frames(job_index, job);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup_id.x];
    var totals = AdmissionTotals();
    if lid == 0 {
        totals.budget = leaked_budget(band);
    }
    for (var first = 0u; first < band.live_jobs; first += THREADS) {
        let count = min(THREADS, band.live_jobs - first);
        var job_index = 0u;
        var progress = Progress();
        var cost_symbols = NO_RETRY;
        if lid < count {
            let live = live_job(band, first + lid);
            job_index = live.job;
            progress = bursts[live.burst].progress;
            cost_symbols = retry_cost(jobs[job_index], progress);
            retry_accounts[lid] = pass_account(jobs[job_index], progress.current.steps);
            retry_facts[lid] = progress.facts;
        }
        retry_costs[lid] = cost_symbols;
        let retrying = threads_where(cost_symbols != NO_RETRY);
        if has_threads(retrying) {
            if lid == 0 {
                totals = admit_retries(totals, band.band, retrying);
            }
            workgroupBarrier();
        }
        if lid < count {
            queue_burst(job_index, jobs[job_index], progress, retry_costs[lid] != REFUSED);
        }
    }
    if lid == 0 {
        band_states[band.band].budget = totals.budget;
        band_states[band.band].retries = totals.retries;
        band_states[band.band].retries_skipped = totals.retries_skipped;
    }
}
