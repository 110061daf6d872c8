// Schedule: gives each of a band's waiting bursts its next pass from the table of passes.
//
// In: each live burst's facts, and its band's stored taps, ingress and retry budget.
// Out: the burst's pass, the taps and the whitening filter that it starts from, and its entries on the queues of
// `search` and `acquire`. A spread burst asks for its frames instead.
// With `admit.wgsl` and `review.wgsl`, it is the twin of `band.rs`.
//
// Ranging may take several ticks, and gives new taps. So a sender's other bursts wait for it, and so do all of the
// band's retries. A burst waits only for ranging in its own group of jobs or an older one.
//
// One workgroup takes a band, and a thread takes a burst.
#import budget
#import complex
#import enqueue
#import live
#import parts
#import passes

const THREADS: u32 = 64;
// A sender's bin is its ID modulo this. Senders share bins, so a burst may wait needlessly, but never starts too soon.
const SENDER_BINS: u32 = THREADS;

// The oldest of the band's groups that has a ranging burst in its first pass, or NOWHERE.
var<workgroup> oldest_ranging_group: atomic<u32>;
// The same, for the bursts of each bin of senders.
var<workgroup> oldest_ranging_group_by_sender: array<atomic<u32>, SENDER_BINS>;

// A burst counts as failed until a pass decodes it.
fn new_progress(job: Job) -> Progress {
    var progress = Progress();
    progress.facts = FACT_MARGINAL | select(0u, FACT_LAST_CODEWORD_FAILED, job.codewords > 0);
    return progress;
}

// Clears the parts of a new burst's entry that the stages read before they write them.
fn clear_results(job: Job) {
    bursts[job.burst].measurement = Measurement();
    atomicStore(&bursts[job.burst].corrections.soft_codewords, 0u);
    atomicStore(&bursts[job.burst].corrections.soft_hypotheses, 0u);
    atomicStore(&bursts[job.burst].corrections.hard_hypotheses, 0u);
}

// Notes the burst's group if it is a ranging burst that has not finished its first pass.
fn note_ranging(live: LiveJob, is_new: bool) {
    if !has_any(jobs[live.job].facts, FACT_RANGING) {
        return;
    }
    if !is_new {
        let pass_state = bursts[live.burst].progress.pass_state;
        if pass_state == WAITING || pass_state == FINISHED || bursts[live.burst].progress.current.round != RANGING_ROUND {
            return;
        }
    }
    atomicMin(&oldest_ranging_group, live.group);
    if has_any(jobs[live.job].facts, FACT_UNICAST) {
        atomicMin(&oldest_ranging_group_by_sender[jobs[live.job].sender_id % SENDER_BINS], live.group);
    }
}

fn must_wait_for_ranging(job: Job, progress: Progress, group: u32) -> bool {
    // The spread bursts of a group share frames, so they must take their passes in the same ticks.
    if has_any(job.facts, FACT_SPREAD) {
        return false;
    }
    let has_had_first_pass = progress.next_round > 0;
    if has_had_first_pass {
        return atomicLoad(&oldest_ranging_group) <= group;
    }
    return may_use_own_taps(job) && atomicLoad(&oldest_ranging_group_by_sender[job.sender_id % SENDER_BINS]) <= group;
}

fn set_starting_taps(job: Job, uses_own_taps: bool) {
    if uses_own_taps {
#unroll TAP 32
        bursts[job.burst].taps[$TAP] = work[job.sender_taps_at + $TAP];
#end
    } else {
        var flat = array<vec2f, ALL_TAPS>();
        flat[MAIN_TAP] = ONE;
        bursts[job.burst].taps = flat;
    }
}
const_assert ALL_TAPS == 32;

// Tells a spread burst's frames what its pass needs of them. `admit.wgsl` queues that work.
fn request_frames(job: Job, progress: Progress) {
    var request = select(FRAME_READ, FRAME_READ_AND_EXCISE, progress.whitened != 0);
    if progress.current.round >= FIRST_RETRY_ROUND {
        request = FRAME_RETRY;
    }
    for (var frame = 0u; frame < part_count(job); frame++) {
        atomicMax(&frame_states[job.first_frame + frame].request, request);
    }
}

// Returns the burst's progress at the start of its next pass. Its stage is FINISHED if no pass is due.
fn begin_pass(job_index: u32, job: Job, before: Progress, budget: RetryBudget) -> Progress {
    var progress = before;
    let entry = select(FOR_RETRIES, LATEST, before.next_round == 0);
    if refreshes_ingress(before) {
        progress.has_ingress = u32(can_cancel(job, entry));
        if progress.has_ingress != 0 {
            bursts[job.burst].whitener = band_states[job.band].ingress[entry].whitener;
        }
    }
    let is_confirmed = band_states[job.band].confirmation > 0;
    let facts = facts_of(job, progress, progress.has_ingress != 0);
    let pass_index = due_pass(progress, facts);
    if pass_index == NOWHERE {
        progress.pass_state = FINISHED;
        return progress;
    }

    let due = PASSES[pass_index];
    let cancels_ingress = due.cancel == CANCEL_ALWAYS || (due.cancel == CANCEL_IF_CONFIRMED && is_confirmed);
    progress.current = due;
    progress.next_round = due.round + 1;
    progress.whitened = u32(cancels_ingress && progress.has_ingress != 0);
    let credit = band_states[job.band].credits[credit_account(job)];
    let affords_soft_decoding = fits(budget, credit_account(job), credit, job.params.retry_charge * SOFT_DECODING_COST);
    // A retry runs only if the budget admits it, and may then be soft-decoded too.
    progress.may_decode_softly = u32(due.round >= FIRST_RETRY_ROUND || affords_soft_decoding);
    progress.trained = NOWHERE;
    progress.pass_state = select(ADMITTING, ACQUIRING, has_any(due.steps, STEP_ACQUIRE));

    if has_any(due.steps, STEP_DESPREAD) {
        request_frames(job, progress);
        return progress;
    }
    set_starting_taps(job, due.taps == OWN_TAPS && has_any(facts, FACT_OWN_TAPS));
    if has_any(due.steps, STEP_SEARCH) && job.search_workgroups > 0 {
        progress.first_trial = enqueue(SEARCH_QUEUE, job_index, job.search_workgroups);
    }
    if progress.pass_state == ACQUIRING {
        enqueue(ACQUIRE_QUEUE, job_index, 1);
    }
    return progress;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup_id.x];
    let budget = leaked_budget(band);
    atomicStore(&oldest_ranging_group_by_sender[lid], NOWHERE);
    if lid == 0 {
        atomicStore(&oldest_ranging_group, NOWHERE);
    }
    workgroupBarrier();
    for (var index = lid; index < band.live_jobs; index += THREADS) {
        note_ranging(live_job(band, index), index >= band.first_new_job);
    }
    workgroupBarrier();

    for (var index = lid; index < band.live_jobs; index += THREADS) {
        let live = live_job(band, index);
        let job = jobs[live.job];
        var progress = new_progress(job);
        if index >= band.first_new_job {
            clear_results(job);
        } else {
            progress = bursts[job.burst].progress;
        }
        if progress.pass_state == WAITING {
            if !must_wait_for_ranging(job, progress, live.group) {
                progress = begin_pass(live.job, job, progress, budget);
            }
            bursts[job.burst].progress = progress;
        }
    }
}
