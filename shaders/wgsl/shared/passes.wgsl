// Works out a burst's facts, and finds the pass that they call for in the table of passes. The twin of
// `BandReceiver::facts` and `Pass::due` on the CPU.
#import bindings

// Whether a job may start from its sender's stored taps. A ranging job may not, as its sender's pre-equalizer may have
// changed.
fn may_use_own_taps(job: Job) -> bool {
    return (job.facts & (FACT_UNICAST | FACT_RANGING)) == FACT_UNICAST;
}

fn has_own_taps(job: Job) -> bool {
    // Flat taps are stored as zeros.
    return may_use_own_taps(job) && any(work[job.sender_taps_at + MAIN_TAP] != vec2f());
}

// The power in an opportunity in which no burst was found.
fn opportunity_power(job: Job) -> f32 {
    return max(bursts[job.burst].measurement.mean_power, bursts[job.burst].measurement.peak_power);
}

// Whether the band has candidate equalizers, and the opportunity holds something to try them on.
fn has_candidates_for(job: Job, progress: Progress) -> bool {
    let has_power = opportunity_power(job) > CANDIDATE_POWER_RATIO * band_states[job.band].newest_candidate_power;
    return band_states[job.band].candidate_count > 0 && (has_any(progress.facts, FACT_FOUND) || has_power);
}

// Whether the burst is found or ranging, or has too much power to be an unused opportunity.
fn is_occupied(job: Job, progress: Progress) -> bool {
    let has_power = opportunity_power(job) > UNUSED_POWER_RATIO * band_states[job.band].weakest_burst_power;
    return has_any(job.facts | progress.facts, FACT_FOUND | FACT_RANGING) | has_power;
}

// All of a burst's `FACT_` bits.
fn facts_of(job: Job, progress: Progress, has_ingress: bool) -> u32 {
    var facts = job.facts | progress.facts;
    facts = with_flag(facts, FACT_OWN_TAPS, has_own_taps(job));
    facts = with_flag(facts, FACT_CANDIDATES, has_candidates_for(job, progress));
    facts = with_flag(facts, FACT_OCCUPIED, is_occupied(job, progress));
    let is_cancelling = has_ingress && band_states[job.band].confirmation > 0;
    facts = with_flag(facts, FACT_CANCELLING, is_cancelling);
    // Only retries depend on this fact.
    facts = with_flag(facts, FACT_CARRIERS, is_cancelling && band_states[job.band].ingress[FOR_RETRIES].carriers > 0);
    return with_flag(facts, FACT_INGRESS, has_ingress);
}

// Whether an entry of the band's `ingress` has anything that a job can cancel. Only carriers can be excised from spread
// bursts.
fn can_cancel(job: Job, entry: u32) -> bool {
    let ingress = &band_states[job.band].ingress[entry];
    return select((*ingress).has_whitener, (*ingress).carriers, has_any(job.facts, FACT_SPREAD)) != 0;
}

// Whether a burst's next pass copies the band's ingress anew. Its first pass does, and so does its first retry.
fn refreshes_ingress(progress: Progress) -> bool {
    return progress.next_round <= FIRST_RETRY_ROUND;
}

// The index in PASSES of the first pass that is due from the burst's next round on, or NOWHERE.
fn due_pass(progress: Progress, facts: u32) -> u32 {
    for (var index = 0u; index < PASS_COUNT; index++) {
        let row = PASSES[index];
        // One comparison tests both that the needed facts are set and that the barred ones are clear.
        if row.round >= progress.next_round && (facts & (row.needed_facts | row.barred_facts)) == row.needed_facts {
            return index;
        }
    }
    return NOWHERE;
}
