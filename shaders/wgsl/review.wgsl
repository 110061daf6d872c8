// Review: ends a band's tick. It judges each pass that has decoded its codewords, charges that work to the budget,
// stores the taps with which bursts decoded, and finishes the bursts that no further pass is due for.
//
// In: each live burst's progress, and the totals over its codewords.
// Out: the bursts' facts, the band's state for the next tick, and its report, which names the groups of jobs that go
// back to the host.
// The twins are `BandReceiver::end_round` in `band.rs`, `judge.rs`, and `TapMemory::store` in `tap_memory.rs`.
//
// One workgroup takes a band, and a thread takes a burst. The budget and the stored taps change in the jobs' order, so
// that the outcome does not depend on the threads' timing.
#import budget
#import live
#import passes
#import thread_set

const THREADS: u32 = 64;

// A bit of `band_events`: a retry that cancelled the band's ingress has decoded, which confirms it.
const CANCELLING_HELPED: u32 = 1;
// A bit of `band_events`: a coded burst has failed its first pass.
const FIRST_PASS_FAILED: u32 = 2;
// In place of a power's bits: no single-carrier data burst has decoded.
const NO_POWER: u32 = 0xFFFFFFFF;

// What has happened to any of the band's bursts in this tick.
var<workgroup> band_events: atomic<u32>;
// The bits of the power of the weakest such burst that decoded. Positive floats order as their bits do.
var<workgroup> weakest_power_bits: atomic<u32>;
// For each thread, the index of its job if that has new taps to store, and otherwise NOWHERE.
var<workgroup> jobs_with_new_taps: array<u32, THREADS>;

// What a burst's pass costs the budget, and what it earns its sender.
struct PassCharge {
    // Its sender's entry of the band's `credits`.
    account: u32,
    soft_codewords: u32,
    // What the budget pays for those codewords.
    soft_cost_symbols: f32,
    // 1 if a retry or soft decoding saved the burst.
    is_saved: u32,
    // 1 if the pass decoded it as one burst, with or without such work.
    is_decoded: u32,
}

var<workgroup> pass_charges: array<PassCharge, THREADS>;

// The fields of `BandState` that describe its circular buffer of candidate equalizers.
struct CandidateCursor {
    count: u32,
    next: u32,
    newest_power: f32,
}

// The power of a burst that was found: the constellation's mean energy over the square of the gain.
fn burst_power(job: Job) -> f32 {
    let gain = bursts[job.burst].measurement.gain;
    return job.format.mean_energy / (gain * gain);
}

// Returns `facts`, with those that follow from the burst's codewords brought up to date.
fn judge(job: Job, facts: u32) -> u32 {
    let totals = &bursts[job.burst].corrections;
    var is_decoded = atomicLoad(&(*totals).failed_or_guessed) == 0;
    if job.codewords == 0 {
        is_decoded = bursts[job.burst].measurement.clipped_mse < MAX_UNCODED_MSE;
    }
    let all_parity_bytes = job.codewords * job.format.parity_bytes;
    let fec_near_limit = all_parity_bytes > 0 && 2 * atomicLoad(&(*totals).parity_spent) >= all_parity_bytes;
    var judged = with_flag(facts, FACT_DECODED, is_decoded);
    judged = with_flag(judged, FACT_MARGINAL, !is_decoded || (fec_near_limit && has_any(job.facts, FACT_UNICAST)));
    return with_flag(judged, FACT_LAST_CODEWORD_FAILED, atomicLoad(&(*totals).last_failed) != 0);
}

// Ends a burst's pass, if that has come as far as decoding. Returns whether it has new taps to store.
fn end_pass(live: LiveJob) -> bool {
    let progress = bursts[live.burst].progress;
    if progress.pass_state != DEMAPPED {
        return false;
    }
    let job = jobs[live.job];
    let facts = judge(job, progress.facts);
    let is_decoded = has_any(facts, FACT_DECODED);
    bursts[live.burst].progress.facts = facts;
    bursts[live.burst].progress.pass_state = WAITING;
    if is_decoded && progress.current.cancel == CANCEL_ALWAYS && progress.whitened != 0 {
        atomicOr(&band_events, CANCELLING_HELPED);
    }
    if is_decoded && !has_any(job.facts, FACT_RANGING | FACT_SPREAD) {
        atomicMin(&weakest_power_bits, bitcast<u32>(burst_power(job)));
    }
    if !is_decoded && job.codewords > 0 && progress.current.round < FIRST_RETRY_ROUND {
        atomicOr(&band_events, FIRST_PASS_FAILED);
    }
    return is_decoded && progress.trained != NOWHERE;
}

// Takes and resets the count of a burst's soft decodings, and says what they achieved. It must follow `end_pass`.
// The burst `was_accepted` if a pass has become its result in this tick.
fn charge_of_pass(live: LiveJob, was_accepted: bool) -> PassCharge {
    let totals = &bursts[live.burst].corrections;
    let tried_hypotheses = atomicExchange(&(*totals).soft_hypotheses, 0u);
    // The CPU soft-decodes a blind lock's hypotheses only if none decodes safely without, and the same is charged here.
    let soft_hypotheses = select(tried_hypotheses, 0u, atomicLoad(&(*totals).hard_hypotheses) > 0);
    let soft_codewords = atomicExchange(&(*totals).soft_codewords, 0u) + soft_hypotheses;
    if soft_codewords == 0 && !was_accepted {
        return PassCharge();
    }
    let job = jobs[live.job];
    let took_extra_work = soft_codewords > 0 || bursts[live.burst].progress.current.round >= FIRST_RETRY_ROUND;
    let is_decoded = has_any(bursts[live.burst].progress.facts, FACT_DECODED);
    // A codeword that was guessed counts too, as a CRC may yet confirm it.
    let is_saved = was_accepted
        && took_extra_work
        && (is_decoded || (job.codewords > 0 && atomicLoad(&(*totals).failed) == 0));
    let cost_symbols = job.params.retry_charge * SOFT_DECODING_COST * f32(soft_codewords);
    let steps = bursts[live.burst].progress.current.steps;
    let is_one_burst = was_accepted && is_decoded && !has_any(steps, STEP_SEPARATE);
    return PassCharge(pass_account(job, steps), soft_codewords, cost_symbols, u32(is_saved), u32(is_one_burst));
}

// The leader applies the `pass_charges` of some threads to the band's budget, in order.
fn charge_passes(band: u32, threads: vec2u) {
    var budget = band_states[band].budget;
    for (var left = threads; has_threads(left); left = without_first_thread(left)) {
        let pass_charge = pass_charges[first_thread(left)];
        if pass_charge.soft_codewords > 0 {
            budget = charge(budget, band, pass_charge.account, pass_charge.soft_cost_symbols);
        }
        if pass_charge.is_saved != 0 {
            budget = reward(budget, band, pass_charge.account);
        }
        if pass_charge.is_decoded != 0 {
            note_decoded(budget, band, pass_charge.account);
        }
    }
    band_states[band].budget = budget;
}

// Stores the taps with which a burst decoded: as its sender's, and as a candidate if it is a ranging burst with strong
// echoes. Each of the first ALL_TAPS threads copies one tap.
fn store_taps(job: Job, before: CandidateCursor) -> CandidateCursor {
    let training = &bursts[job.burst].trainings[bursts[job.burst].progress.trained];
    let is_flat = (*training).state.is_flat != 0;
    // Flat taps are stored as zeros.
    let tap = select((*training).taps[lid], vec2f(), is_flat);
    if has_any(job.facts, FACT_UNICAST) {
        work[job.sender_taps_at + lid] = tap;
    }
    if !has_any(job.facts, FACT_RANGING) || is_flat || (*training).state.unequalized_match >= CANDIDATE_MATCH {
        return before;
    }
    band_states[job.band].candidates[before.next][lid] = tap;
    let count = min(before.count + 1, CANDIDATE_EQUALIZERS);
    let next = (before.next + 1) % CANDIDATE_EQUALIZERS;
    return CandidateCursor(count, next, burst_power(job));
}

// Ends the passes of all the band's bursts, charges them to the budget, and stores their taps.
fn end_passes(band: BandStep) {
    let state = &band_states[band.band];
    var cursor = CandidateCursor((*state).candidate_count, (*state).next_candidate, (*state).newest_candidate_power);
    var has_stored_taps = false;
    for (var first = 0u; first < band.live_jobs; first += THREADS) {
        let count = min(THREADS, band.live_jobs - first);
        var job_with_new_taps = NOWHERE;
        var pass_charge = PassCharge();
        if lid < count {
            let live = live_job(band, first + lid);
            let was_accepted = bursts[live.burst].progress.pass_state == DEMAPPED;
            let has_new_taps = end_pass(live);
            job_with_new_taps = select(NOWHERE, live.job, has_new_taps);
            pass_charge = charge_of_pass(live, was_accepted);
        }
        jobs_with_new_taps[lid] = job_with_new_taps;
        pass_charges[lid] = pass_charge;
        let charging = threads_where(pass_charge.soft_codewords + pass_charge.is_saved + pass_charge.is_decoded != 0);
        if has_threads(charging) {
            if lid == 0 {
                charge_passes(band.band, charging);
            }
            workgroupBarrier();
        }
        let storing = threads_where(job_with_new_taps != NOWHERE);
        if has_threads(storing) {
            // Taps are stored in the jobs' order, so that the last of a sender's bursts wins.
            for (var left = storing; has_threads(left) && lid < ALL_TAPS; left = without_first_thread(left)) {
                cursor = store_taps(jobs[jobs_with_new_taps[first_thread(left)]], cursor);
            }
            has_stored_taps = true;
            workgroupBarrier();
        }
    }
    if has_stored_taps {
        storageBarrier();
        if lid == 0 {
            (*state).candidate_count = cursor.count;
            (*state).next_candidate = cursor.next;
            (*state).newest_candidate_power = cursor.newest_power;
        }
        storageBarrier();
    }
}

// Finishes a waiting burst if no further pass is due. Returns whether the burst is finished.
fn finish_if_done(live: LiveJob, is_survey_urgent: bool) -> bool {
    let progress = bursts[live.burst].progress;
    if progress.pass_state != WAITING {
        return progress.pass_state == FINISHED;
    }
    let job = jobs[live.job];
    var has_ingress = progress.has_ingress != 0;
    if refreshes_ingress(progress) {
        // The next tick's urgent survey may yet find carriers.
        has_ingress = is_survey_urgent || can_cancel(job, LATEST);
    }
    let is_done = due_pass(progress, facts_of(job, progress, has_ingress)) == NOWHERE;
    if is_done {
        bursts[live.burst].progress.pass_state = FINISHED;
    }
    return is_done;
}

// The leader writes the band's report, and its state for the next tick. The first `finished_groups` of the band's
// groups in this tick have no burst left in a pass.
fn report_band(report_index: u32, band: BandStep, events: u32, finished_groups: u32) {
    let state = &band_states[band.band];
    let ingress = &(*state).ingress[LATEST];
    let confirmation = select((*state).confirmation, CONFIRMATION_SURVEYS, has_any(events, CANCELLING_HELPED));
    let cancelled_carriers = select(0u, (*ingress).carriers, confirmation > 0);
    let first_number = (*state).next_group_number;
    // The host lists a group until it has seen it come back, so the first few may have gone already.
    var group_count = 0u;
    if finished_groups > 0 {
        group_count = job_groups[band.first_group].number + finished_groups - first_number;
    }
    let has_noise = confirmation > 0 && (*ingress).has_whitener != 0 && (*state).noise.predictable_power > 0.0;
    let report = &band_reports[report_index];
    (*report).first_group_number = first_number;
    (*report).group_count = group_count;
    (*report).retries = (*state).retries;
    (*report).retries_skipped = (*state).retries_skipped;
    (*report).carriers = cancelled_carriers;
    (*report).has_noise = u32(has_noise);
    (*report).tones = (*ingress).tones;
    if has_noise {
        (*report).noise = (*state).noise.estimate;
    }
    if atomicLoad(&weakest_power_bits) != NO_POWER {
        (*state).weakest_burst_power = bitcast<f32>(atomicLoad(&weakest_power_bits));
    }
    (*state).confirmation = confirmation;
    (*state).needs_urgent_survey = u32(has_any(events, FIRST_PASS_FAILED));
    (*state).next_group_number = first_number + group_count;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup_id.x];
    if lid == 0 {
        atomicStore(&band_events, 0u);
        atomicStore(&weakest_power_bits, NO_POWER);
    }
    workgroupBarrier();
    end_passes(band);
    let events = workgroupUniformLoad(&band_events);

    // Groups go back in order, so the first that has an unfinished burst holds back all later ones.
    var finished_groups = band.group_count;
    for (var index = lid; index < band.live_jobs; index += THREADS) {
        let live = live_job(band, index);
        if !finish_if_done(live, has_any(events, FIRST_PASS_FAILED)) {
            finished_groups = min(finished_groups, live.group);
        }
    }
    finished_groups = min_of(finished_groups);
    // All threads must have read the band's `weakest_burst_power` before the leader replaces it.
    storageBarrier();
    if lid == 0 {
        report_band(workgroup_id.x, band, events, finished_groups);
    }
}
