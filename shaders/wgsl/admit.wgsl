// Admit: charge a band's retries to its budget in the jobs' order, turn away those that it cannot pay for, and queue
// every burst that is at work for the stages that it may reach in this tick. One workgroup takes a band.
#import budget
#import enqueue
#import labels
#import live
#import parts

const THREADS: u32 = 64;
// In place of a cost: the burst asks for no retry, or its retry was turned away.
const NO_RETRY: f32 = -1.0;
const TURNED_AWAY: f32 = -2.0;

var<workgroup> costs: array<f32, THREADS>;
var<workgroup> senders: array<u32, THREADS>;
var<workgroup> facts: array<u32, THREADS>;

struct Account {
    budget: Budget,
    retries: u32,
    retries_skipped: u32,
}

fn retry_cost(job: Job, progress: Progress) -> f32 {
    if progress.stage != ADMITTING || progress.current.round < FIRST_RETRY_ROUND {
        return NO_RETRY;
    }
    let row = progress.current;
    let cost = row.cost_fixed + row.cost_per_training_symbol * f32(job.params.training_symbols) + row.cost_per_symbol * f32(job.params.symbols);
    return job.params.retry_charge * cost;
}

// The leader pays the first `count` costs in turn.
fn pay(before: Account, band: u32, count: u32) -> Account {
    var account = before;
    for (var index = 0u; index < count; index++) {
        let cost = costs[index];
        if cost == NO_RETRY {
            continue;
        }
        var standing = band_states[band].credits[senders[index]];
        // To improve on a burst that has decoded is the least urgent of trials.
        if has_any(facts[index], FACT_DECODED) && standing <= 0.0 {
            standing = -FULL_PENALTY_DEBT;
        }
        if affords(account.budget, standing, cost) {
            account.budget = charge(account.budget, band, senders[index], cost);
            account.retries++;
        } else {
            account.retries_skipped++;
            costs[index] = TURNED_AWAY;
        }
    }
    return account;
}

// Returns the stage at which an admitted pass goes on.
fn open_pass(index: u32, job: Job, steps: u32) -> u32 {
    if has_any(steps, STEP_DESPREAD) {
        return DESPREADING;
    }
    if has_any(steps, STEP_BLIND) {
        bursts[job.burst].progress.first_trial = enqueue(BLIND_QUEUE, index, BLIND_STEPS);
        return LOCKING_BLIND;
    }
    if has_any(steps, STEP_COMPARE) {
        bursts[job.burst].progress.first_trial = enqueue(COMPARE_QUEUE, index, band_states[job.band].candidate_count + 1);
    }
    if !has_any(steps, STEP_TRAIN) {
        return LOCKED;
    }
    for (var start = 0u; start < TRAINING_STARTS; start++) {
        bursts[job.burst].trainings[start].state = TrainingState();
    }
    return TRAINING;
}

// Each of these stages passes over a burst that has not come as far.
fn queue_stages(index: u32, job: Job, progress: Progress, stage: u32) {
    if stage == TRAINING || stage == TRAINING_TURNED {
        enqueue(TRAIN_QUEUE, index, select(1u, TRAINING_STARTS - 1, stage == TRAINING_TURNED));
    }
    if stage != DESPREADING {
        add_workgroups(EQUALIZE_QUEUE, 1);
        enqueue(select(PLAIN_RUN_QUEUE, FEEDBACK_RUN_QUEUE, progress.whitened != 0), index, 1);
    } else if has_trellis(job) {
        enqueue(VITERBI_QUEUE, index, 1);
    }
    if has_any(progress.current.steps, STEP_BLIND) {
        bursts[job.burst].progress.first_reading_trial = enqueue(DISAMBIGUATE_QUEUE, index, READINGS);
    }
    enqueue(DEMAP_QUEUE, index, 1);
    enqueue(DECODE_QUEUE, index, job.codewords);
}

// A retry first excises a frame that has not been, and from then on subtracts what it finds in the frame's residual.
fn queue_frame(frame: u32, request: u32) {
    let intervals = frames[frame].intervals;
    let is_residual = request == FRAME_RETRY && frame_states[frame].excised != 0;
    frame_states[frame].is_residual = u32(is_residual);
    frame_states[frame].excised = u32(request != FRAME_READ);
    frame_states[frame].ingress = select(LATEST, FOR_RETRIES, request == FRAME_RETRY);
    if is_residual {
        enqueue(RESPREAD_QUEUE, frame, intervals);
    } else {
        // An excised frame is read with an interval's margin on either side.
        enqueue(READ_CHIPS_QUEUE, frame, intervals + select(2u, 0u, request == FRAME_READ));
    }
    if request != FRAME_READ {
        enqueue(EXCISE_QUEUE, frame, 1);
    }
    enqueue(DESPREAD_QUEUE, frame, intervals);
}

// Every burst in a frame that changes is deframed, as a later retry needs the errors of all their decisions.
fn queue_frames(index: u32, job: Job) {
    var is_touched = false;
    for (var frame = job.first_frame; frame < job.first_frame + part_count(job); frame++) {
        let request = atomicLoad(&frame_states[frame].request);
        is_touched |= request != FRAME_IDLE;
        if request != FRAME_IDLE && frames[frame].first_job == index {
            queue_frame(frame, request);
        }
    }
    if is_touched {
        enqueue(DEFRAME_QUEUE, index, 1);
    }
}

fn start_work(index: u32, job: Job, progress: Progress, is_paid: bool) {
    var stage = progress.stage;
    if stage == ADMITTING {
        stage = WAITING;
        if is_paid {
            stage = open_pass(index, job, progress.current.steps);
        }
        bursts[job.burst].progress.stage = stage;
    }
    if stage != WAITING && stage != FINISHED {
        queue_stages(index, job, progress, stage);
    }
    if has_any(job.facts, FACT_SPREAD) {
        queue_frames(index, job);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[group.x];
    var account = Account();
    if lid == 0 {
        account.budget = credited_budget(band);
    }
    for (var first = 0u; first < band.live_jobs; first += THREADS) {
        let count = min(THREADS, band.live_jobs - first);
        var index = 0u;
        var progress = Progress();
        var cost = NO_RETRY;
        if lid < count {
            let live = live_job(band, first + lid);
            index = live.job;
            progress = bursts[live.burst].progress;
            cost = retry_cost(jobs[index], progress);
            senders[lid] = sender_of(jobs[index]);
            facts[lid] = progress.facts;
        }
        costs[lid] = cost;
        if any_of(cost != NO_RETRY) {
            if lid == 0 {
                account = pay(account, band.band, count);
            }
            workgroupBarrier();
        }
        if lid < count {
            start_work(index, jobs[index], progress, costs[lid] != TURNED_AWAY);
        }
    }
    if lid == 0 {
        band_states[band.band].budget = account.budget;
        band_states[band.band].retries = account.retries;
        band_states[band.band].retries_skipped = account.retries_skipped;
    }
}
