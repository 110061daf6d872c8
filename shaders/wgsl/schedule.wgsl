// Schedule: give each of a band's waiting bursts its next pass from the table, with the taps and the notches that the
// pass starts from. One workgroup takes a band, and a thread a burst.
//
// Ranging may take several ticks. A sender's other bursts wait for it, and so do all of the band's retries.
#import budget
#import complex
#import enqueue
#import live
#import parts
#import passes

const THREADS: u32 = 64;
// Senders share these by their memory slot, so a burst may wait needlessly but never starts too soon.
const SENDER_BINS: u32 = THREADS;

// The oldest group that has a ranging burst at work: for each bin of senders, and for the whole band.
var<workgroup> sender_ranges_in: array<atomic<u32>, SENDER_BINS>;
var<workgroup> band_ranges_in: atomic<u32>;

fn new_progress(job: Job) -> Progress {
    var progress = Progress();
    progress.facts = FACT_MARGINAL | select(0u, FACT_LAST_CODEWORD_FAILED, job.codewords > 0);
    return progress;
}

fn note_ranging(live: LiveJob, is_new: bool) {
    if !has_any(jobs[live.job].facts, FACT_RANGING) {
        return;
    }
    if !is_new {
        let stage = bursts[live.burst].progress.stage;
        if stage == WAITING || stage == FINISHED || bursts[live.burst].progress.current.round != RANGING_ROUND {
            return;
        }
    }
    atomicMin(&band_ranges_in, live.group);
    if has_any(jobs[live.job].facts, FACT_UNICAST) {
        atomicMin(&sender_ranges_in[jobs[live.job].sender % SENDER_BINS], live.group);
    }
}

fn must_wait(job: Job, progress: Progress, group: u32) -> bool {
    // The spread bursts of a group share frames, so they keep in step.
    if has_any(job.facts, FACT_SPREAD) {
        return false;
    }
    if progress.next_round > 0 {
        return atomicLoad(&band_ranges_in) <= group;
    }
    let starts_from_own_taps = (job.facts & (FACT_UNICAST | FACT_RANGING)) == FACT_UNICAST;
    return starts_from_own_taps && atomicLoad(&sender_ranges_in[job.sender % SENDER_BINS]) <= group;
}

fn set_taps(job: Job, uses_own: bool) {
    if uses_own {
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

fn request_frames(job: Job, progress: Progress) {
    var request = select(FRAME_READ, FRAME_READ_AND_EXCISE, progress.whitened != 0);
    if progress.current.round >= FIRST_RETRY_ROUND {
        request = FRAME_RETRY;
    }
    for (var frame = 0u; frame < part_count(job); frame++) {
        atomicMax(&frame_states[job.first_frame + frame].request, request);
    }
}

fn begin_pass(index: u32, job: Job, before: Progress, budget: Budget) -> Progress {
    var progress = before;
    let ingress = &band_states[job.band].ingress[select(FOR_RETRIES, LATEST, before.next_round == 0)];
    if takes_ingress(before) {
        progress.has_ingress = u32((*ingress).carriers > 0);
        if progress.has_ingress != 0 {
            bursts[job.burst].whitener = (*ingress).whitener;
        }
    }
    let is_engaged = band_states[job.band].confirmation > 0;
    let facts = facts_of(job, progress, progress.has_ingress != 0);
    let chosen = next_pass(progress, facts);
    if chosen == NOWHERE {
        progress.stage = FINISHED;
        return progress;
    }
    let row = PASSES[chosen];
    let cancels = row.cancel == CANCEL_ALWAYS || (row.cancel == CANCEL_IF_CONFIRMED && is_engaged);
    progress.current = row;
    progress.next_round = row.round + 1;
    progress.whitened = u32(cancels && progress.has_ingress != 0);
    let standing = band_states[job.band].credits[sender_of(job)];
    let is_affordable = affords(budget, standing, job.params.retry_charge * SOFT_DECODING_COST);
    progress.may_decode_softly = u32(row.round >= FIRST_RETRY_ROUND || is_affordable);
    progress.trained = NOWHERE;
    progress.stage = select(ADMITTING, ACQUIRING, has_any(row.steps, STEP_ACQUIRE));
    if has_any(row.steps, STEP_DESPREAD) {
        request_frames(job, progress);
        return progress;
    }
    set_taps(job, row.taps == OWN_TAPS && has_any(facts, FACT_OWN_TAPS));
    if has_any(row.steps, STEP_SEARCH) && job.search_pieces > 0 {
        progress.first_trial = enqueue(SEARCH_QUEUE, index, min(job.search_pieces, MAX_SEARCH_WORKGROUPS));
    }
    if progress.stage == ACQUIRING {
        enqueue(ACQUIRE_QUEUE, index, 1);
    }
    return progress;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[group.x];
    let budget = credited_budget(band);
    atomicStore(&sender_ranges_in[lid], NOWHERE);
    if lid == 0 {
        atomicStore(&band_ranges_in, NOWHERE);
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
            bursts[job.burst].measurement = Measurement();
            atomicStore(&bursts[job.burst].corrections.soft_codewords, 0u);
            atomicStore(&bursts[job.burst].corrections.soft_readings, 0u);
            atomicStore(&bursts[job.burst].corrections.hard_readings, 0u);
        } else {
            progress = bursts[job.burst].progress;
        }
        if progress.stage == WAITING {
            if !must_wait(job, progress, live.group) {
                progress = begin_pass(live.job, job, progress, budget);
            }
            bursts[job.burst].progress = progress;
        }
    }
}
