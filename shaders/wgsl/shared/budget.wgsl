// The budget for a band's work beyond its healthy bursts: retries and soft decoding. The twin of `budget.rs`.
//
// Work is counted in symbols, and leaky buckets bound it:
//
// - Every retry and soft decoding goes into the first.
// - That work is speculative if its sender has no credit, and then goes into the second too, which leaks far more
//   slowly. A sender loses credit with each piece of work, and gains some whenever the work saves a burst.
//   Separating collisions has a second bucket and a credit of its own, so that neither it nor the other retries can starve
//   the other.
//
// The CPU has a third bucket, for searches. They are not charged here, as a GPU tries all of their lags side by side.
//
// Only one thread at a time may call the functions that change a band's `credits`.
#import bindings

// The entry of a band's `credits` that pays for separating collisions.
const SEPARATION_ACCOUNT: u32 = CREDIT_ACCOUNTS + 1;

// The entry of a band's `credits` for a job's sender. All unknown senders share one.
fn credit_account(job: Job) -> u32 {
    return select(CREDIT_ACCOUNTS, job.sender_id % CREDIT_ACCOUNTS, has_any(job.facts, FACT_UNICAST));
}

// The entry that pays for a pass of a job. Separation has its own.
fn pass_account(job: Job, steps: u32) -> u32 {
    return select(credit_account(job), SEPARATION_ACCOUNT, has_any(steps, STEP_SEPARATE));
}

// The level of the second bucket that an account's speculative work goes into.
fn speculative_level(budget: RetryBudget, account: u32) -> f32 {
    return select(budget.spent_speculatively, budget.spent_on_separation, account == SEPARATION_ACCOUNT);
}

// The budget with so much added to that bucket, which never falls below 0.
fn add_speculative(budget: RetryBudget, account: u32, symbols: f32) -> RetryBudget {
    let level = max(speculative_level(budget, account) + symbols, 0.0);
    if account == SEPARATION_ACCOUNT {
        return RetryBudget(budget.spent, budget.spent_speculatively, level);
    }
    return RetryBudget(budget.spent, level, budget.spent_on_separation);
}

// A band's budget once its buckets have leaked for the length of this tick's samples.
fn leaked_budget(band: BandStep) -> RetryBudget {
    let batch_symbols = f32(band.new_samples) / band.ring.samples_per_symbol;
    let before = band_states[band.band].budget;
    let spent = max(before.spent - RETRY_RATE * batch_symbols, 0.0);
    let spent_speculatively = max(before.spent_speculatively - SPECULATIVE_RATE * batch_symbols, 0.0);
    let spent_on_separation = max(before.spent_on_separation - SPECULATIVE_RATE * batch_symbols, 0.0);
    return RetryBudget(spent, spent_speculatively, spent_on_separation);
}

// Whether work that costs so much would fit, for an account with this credit.
fn fits(budget: RetryBudget, account: u32, credit: f32, cost_symbols: f32) -> bool {
    // The deeper a sender is in debt, the more of the speculative bucket it must leave to the others: up to half.
    let speculative_limit = SPECULATIVE_RESERVE * (1.0 + 0.5 * max(credit / FULL_PENALTY_DEBT, -1.0));
    return budget.spent + cost_symbols <= RETRY_RESERVE
        && (credit > 0.0 || speculative_level(budget, account) + cost_symbols <= speculative_limit);
}

// Takes 1 from the account's credit, and returns the budget with the work added.
fn charge(budget: RetryBudget, band: u32, account: u32, cost_symbols: f32) -> RetryBudget {
    let credit = band_states[band].credits[account];
    band_states[band].credits[account] = max(credit - 1.0, -MAX_CREDIT);
    var charged = add_speculative(budget, account, select(cost_symbols, 0.0, credit > 0.0));
    charged.spent += cost_symbols;
    return charged;
}

// After work that saved a burst: credits the account, and returns the budget with some speculative work forgiven.
fn reward(budget: RetryBudget, band: u32, account: u32) -> RetryBudget {
    let credit = band_states[band].credits[account];
    let max_credit = select(MAX_CREDIT, MAX_SEPARATION_CREDIT, account == SEPARATION_ACCOUNT);
    band_states[band].credits[account] = min(max(credit, 0.0) + CREDIT_REWARD, max_credit);
    return add_speculative(budget, account, -SPECULATIVE_REFUND);
}

// A burst that decodes pays off some of its sender's debt, so that this sender comes before one that always fails.
fn note_decoded(budget: RetryBudget, band: u32, account: u32) {
    if budget.spent_speculatively > 0.0 && band_states[band].credits[account] < 0.0 {
        band_states[band].credits[account] += 1.0;
    }
}
