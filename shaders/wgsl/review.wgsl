// Review: close a band's tick. Judge each burst that was decoded, settle its work with the budget, remember the taps
// that decoded one, finish those that no pass is due for, and choose the groups that go back to the host. One workgroup
// takes a band.
#import budget
#import live
#import passes

const THREADS: u32 = 64;

// What some burst of the band has shown in this tick.
const PROVEN: u32 = 1;
const TROUBLED: u32 = 2;

var<workgroup> findings: atomic<u32>;
// The jobs whose taps are to be remembered, and NOWHERE for the others.
var<workgroup> learners: array<u32, THREADS>;
// The bits of the least power among the ranged bursts that were decoded. Positive floats order as their bits do.
var<workgroup> weakest_power: atomic<u32>;

// What a burst's pass leaves to settle with the budget.
struct Settlement {
    sender: u32,
    soft_codewords: u32,
    soft_cost: f32,
    saved: u32,
    decoded: u32,
}

var<workgroup> settlements: array<Settlement, THREADS>;

// Returns the burst's facts.
fn judge(job: Job, facts: u32) -> u32 {
    let corrections = &bursts[job.burst].corrections;
    var is_decoded = atomicLoad(&(*corrections).unsure) == 0;
    if job.codewords == 0 {
        is_decoded = bursts[job.burst].measurement.clipped_mse < MAX_UNCODED_MSE;
    }
    let strength = job.codewords * job.format.parity_bytes;
    let is_near_limit = strength > 0 && 2 * atomicLoad(&(*corrections).parity_spent) >= strength;
    var judged = with_flag(facts, FACT_DECODED, is_decoded);
    judged = with_flag(judged, FACT_MARGINAL, !is_decoded || (is_near_limit && has_any(job.facts, FACT_UNICAST)));
    return with_flag(judged, FACT_LAST_CODEWORD_FAILED, atomicLoad(&(*corrections).last_failed) != 0);
}

// Returns whether the burst's taps are to be remembered.
fn close_pass(live: LiveJob) -> bool {
    let progress = bursts[live.burst].progress;
    if progress.stage != DEMAPPED {
        return false;
    }
    let job = jobs[live.job];
    let facts = judge(job, progress.facts);
    let is_decoded = has_any(facts, FACT_DECODED);
    bursts[live.burst].progress.facts = facts;
    bursts[live.burst].progress.stage = WAITING;
    if is_decoded && progress.current.cancel == CANCEL_ALWAYS && progress.whitened != 0 {
        atomicOr(&findings, PROVEN);
    }
    if is_decoded && !has_any(job.facts, FACT_RANGING | FACT_SPREAD) {
        let gain = bursts[live.burst].measurement.gain;
        atomicMin(&weakest_power, bitcast<u32>(job.format.mean_energy / (gain * gain)));
    }
    if !is_decoded && job.codewords > 0 && progress.current.round < FIRST_RETRY_ROUND {
        atomicOr(&findings, TROUBLED);
    }
    return is_decoded && progress.trained != NOWHERE;
}

// After `close_pass`. The burst `was_accepted` if a pass has just become its result.
fn settlement_of(live: LiveJob, was_accepted: bool) -> Settlement {
    let corrections = &bursts[live.burst].corrections;
    let soft_readings = select(atomicExchange(&(*corrections).soft_readings, 0u), 0u, atomicLoad(&(*corrections).hard_readings) > 0);
    let soft_codewords = atomicExchange(&(*corrections).soft_codewords, 0u) + soft_readings;
    if soft_codewords == 0 && !was_accepted {
        return Settlement();
    }
    let job = jobs[live.job];
    let took_work = soft_codewords > 0 || bursts[live.burst].progress.current.round >= FIRST_RETRY_ROUND;
    // A codeword that was guessed counts too, as a CRC may yet vouch for it.
    let is_decoded = has_any(bursts[live.burst].progress.facts, FACT_DECODED);
    let saved = was_accepted && took_work && (is_decoded || (job.codewords > 0 && atomicLoad(&(*corrections).failed) == 0));
    let soft_cost = job.params.retry_charge * SOFT_DECODING_COST * f32(soft_codewords);
    return Settlement(sender_of(job), soft_codewords, soft_cost, u32(saved), u32(was_accepted && is_decoded));
}

// The leader takes the first `count` in turn.
fn settle(band: u32, count: u32) {
    var budget = band_states[band].budget;
    for (var index = 0u; index < count; index++) {
        let settlement = settlements[index];
        if settlement.soft_codewords > 0 {
            budget = charge(budget, band, settlement.sender, settlement.soft_cost);
        }
        if settlement.saved != 0 {
            budget = reward(budget, band, settlement.sender);
        }
        if settlement.decoded != 0 {
            note_decoded(budget, band, settlement.sender);
        }
    }
    band_states[band].budget = budget;
}

struct Candidates {
    count: u32,
    next: u32,
    power: f32,
}

// Each of the first ALL_TAPS threads copies one tap.
fn remember(job: Job, before: Candidates) -> Candidates {
    let training = &bursts[job.burst].trainings[bursts[job.burst].progress.trained];
    let is_flat = (*training).state.is_flat != 0;
    let tap = select((*training).taps[lid], vec2f(), is_flat);
    if has_any(job.facts, FACT_UNICAST) {
        work[job.sender_taps_at + lid] = tap;
    }
    if !has_any(job.facts, FACT_RANGING) || is_flat || (*training).state.unequalized_match >= CANDIDATE_MATCH {
        return before;
    }
    band_states[job.band].candidates[before.next][lid] = tap;
    let gain = bursts[job.burst].measurement.gain;
    return Candidates(min(before.count + 1, CANDIDATE_EQUALIZERS), (before.next + 1) % CANDIDATE_EQUALIZERS, job.format.mean_energy / (gain * gain));
}

fn close_passes(band: BandStep) {
    let state = &band_states[band.band];
    var candidates = Candidates((*state).candidate_count, (*state).next_candidate, (*state).candidate_power);
    var has_learned = false;
    for (var first = 0u; first < band.live_jobs; first += THREADS) {
        let count = min(THREADS, band.live_jobs - first);
        var learner = NOWHERE;
        var settlement = Settlement();
        if lid < count {
            let live = live_job(band, first + lid);
            let was_accepted = bursts[live.burst].progress.stage == DEMAPPED;
            learner = select(NOWHERE, live.job, close_pass(live));
            settlement = settlement_of(live, was_accepted);
        }
        learners[lid] = learner;
        settlements[lid] = settlement;
        if any_of(settlement.soft_codewords + settlement.saved + settlement.decoded != 0) {
            if lid == 0 {
                settle(band.band, count);
            }
            workgroupBarrier();
        }
        if any_of(learner != NOWHERE) {
            // In the jobs' order, so that the last of a sender's bursts wins.
            for (var index = 0u; index < count && lid < ALL_TAPS; index++) {
                if learners[index] != NOWHERE {
                    candidates = remember(jobs[learners[index]], candidates);
                }
            }
            has_learned = true;
            workgroupBarrier();
        }
    }
    if has_learned {
        storageBarrier();
        if lid == 0 {
            (*state).candidate_count = candidates.count;
            (*state).next_candidate = candidates.next;
            (*state).candidate_power = candidates.power;
        }
        storageBarrier();
    }
}

// Returns whether the burst is finished.
fn finish_if_done(live: LiveJob, is_troubled: bool) -> bool {
    let progress = bursts[live.burst].progress;
    if progress.stage != WAITING {
        return progress.stage == FINISHED;
    }
    let job = jobs[live.job];
    var has_ingress = progress.has_ingress != 0;
    if takes_ingress(progress) {
        // The next tick surveys a troubled band again, and may find carriers.
        has_ingress = is_troubled || band_states[job.band].ingress[LATEST].carriers > 0;
    }
    let is_done = next_pass(progress, facts_of(job, progress, has_ingress)) == NOWHERE;
    if is_done {
        bursts[live.burst].progress.stage = FINISHED;
    }
    return is_done;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[group.x];
    let state = &band_states[band.band];
    if lid == 0 {
        atomicStore(&findings, 0u);
        atomicStore(&weakest_power, NOWHERE);
    }
    workgroupBarrier();
    close_passes(band);
    let found = workgroupUniformLoad(&findings);
    var first_at_work = band.groups;
    for (var index = lid; index < band.live_jobs; index += THREADS) {
        let live = live_job(band, index);
        if !finish_if_done(live, has_any(found, TROUBLED)) {
            first_at_work = min(first_at_work, live.group);
        }
    }
    first_at_work = min_of(first_at_work);
    // All have read the last tick's burst power by now.
    storageBarrier();
    if lid != 0 {
        return;
    }
    let ingress = &(*state).ingress[LATEST];
    let confirmation = select((*state).confirmation, CONFIRMATION_SURVEYS, has_any(found, PROVEN));
    let cancelled = select(0u, (*ingress).carriers, confirmation > 0);
    let first_number = (*state).next_group;
    // The host lists a group until it has seen it come back, so the first few may have gone already.
    var count = 0u;
    if first_at_work > 0 {
        count = groups[band.first_group].number + first_at_work - first_number;
    }
    band_reports[group.x] = BandReport(first_number, count, (*state).retries, (*state).retries_skipped, cancelled, (*ingress).tones);
    if atomicLoad(&weakest_power) != NOWHERE {
        (*state).burst_power = bitcast<f32>(atomicLoad(&weakest_power));
    }
    (*state).confirmation = confirmation;
    (*state).troubled = u32(has_any(found, TROUBLED));
    (*state).next_group = first_number + count;
}
