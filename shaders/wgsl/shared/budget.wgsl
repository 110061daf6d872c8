// The budget for a band's retries and soft decoding: two leaky buckets, and each sender's standing. The twin of
// `budget.rs` on the CPU. A search is not charged here, as a GPU does all of its lags side by side.
#import bindings

// The index of its standing.
fn sender_of(job: Job) -> u32 {
    return select(CREDIT_ACCOUNTS, job.sender % CREDIT_ACCOUNTS, has_any(job.facts, FACT_UNICAST));
}

// The band's budget once this tick's samples have been credited.
fn credited_budget(band: BandStep) -> Budget {
    let symbols = f32(band.fresh) / band.ring.samples_per_symbol;
    let before = band_states[band.band].budget;
    return Budget(max(before.spent - RETRY_RATE * symbols, 0.0), max(before.spent_speculatively - SPECULATIVE_RATE * symbols, 0.0));
}

fn affords(budget: Budget, standing: f32, cost: f32) -> bool {
    // The longer a sender has failed, the more it must leave to the others: up to half.
    let trial_limit = SPECULATIVE_RESERVE * (1.0 + 0.5 * max(standing / FULL_PENALTY_DEBT, -1.0));
    return budget.spent + cost <= RETRY_RESERVE && (standing > 0.0 || budget.spent_speculatively + cost <= trial_limit);
}

// One thread at a time may call these three.
fn charge(budget: Budget, band: u32, sender: u32, cost: f32) -> Budget {
    let standing = band_states[band].credits[sender];
    band_states[band].credits[sender] = max(standing - 1.0, -MAX_CREDIT);
    return Budget(budget.spent + cost, budget.spent_speculatively + select(cost, 0.0, standing > 0.0));
}

fn note_decoded(budget: Budget, band: u32, sender: u32) {
    if budget.spent_speculatively > 0.0 && band_states[band].credits[sender] < 0.0 {
        band_states[band].credits[sender] += 1.0;
    }
}

fn reward(budget: Budget, band: u32, sender: u32) -> Budget {
    let standing = band_states[band].credits[sender];
    band_states[band].credits[sender] = min(max(standing, 0.0) + CREDIT_REWARD, MAX_CREDIT);
    return Budget(budget.spent, max(budget.spent_speculatively - SPECULATIVE_REFUND, 0.0));
}
