// Reads the table of passes. The twin of `Band::facts` and `Pass::due` on the CPU.
#import bindings

// Flat taps are remembered as zeros.
fn has_own_taps(job: Job) -> bool {
    return (job.facts & (FACT_UNICAST | FACT_RANGING)) == FACT_UNICAST && any(work[job.sender_taps_at + MAIN_TAP] != vec2f());
}

// Whether the band has taps to try on an opportunity, and the opportunity something to try them on.
fn has_candidates(job: Job, progress: Progress) -> bool {
    let measurement = bursts[job.burst].measurement;
    let has_power = max(measurement.mean_power, measurement.peak_power) > CANDIDATE_POWER_RATIO * band_states[job.band].candidate_power;
    return band_states[job.band].candidate_count > 0 && (has_any(progress.facts, FACT_FOUND) || has_power);
}

fn is_loud(job: Job, progress: Progress) -> bool {
    let power = max(bursts[job.burst].measurement.mean_power, bursts[job.burst].measurement.peak_power);
    return has_any(job.facts | progress.facts, FACT_FOUND | FACT_RANGING) | (power > UNUSED_POWER_RATIO * band_states[job.band].burst_power);
}

fn facts_of(job: Job, progress: Progress, has_ingress: bool) -> u32 {
    var facts = job.facts | progress.facts;
    facts = with_flag(facts, FACT_OWN_TAPS, has_own_taps(job));
    facts = with_flag(facts, FACT_CANDIDATES, has_candidates(job, progress));
    facts = with_flag(facts, FACT_OCCUPIED, is_loud(job, progress));
    return with_flag(facts, FACT_INGRESS, has_ingress);
}

// Whether a burst's next pass takes the band's ingress anew: it does for its first pass, and for its first retry.
fn takes_ingress(progress: Progress) -> bool {
    return progress.next_round <= FIRST_RETRY_ROUND;
}

// The first pass that is due from the burst's next round on, as an index into PASSES, or NOWHERE.
fn next_pass(progress: Progress, facts: u32) -> u32 {
    for (var index = 0u; index < PASS_COUNT; index++) {
        let row = PASSES[index];
        if row.round >= progress.next_round && (facts & (row.needed_facts | row.barred_facts)) == row.needed_facts {
            return index;
        }
    }
    return NOWHERE;
}
