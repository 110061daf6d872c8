//! The budget for a band's work beyond its bursts' first passes: retries, soft decoding and searches that find nothing.
//!
//! Work is counted in symbols, and leaky buckets bound it:
//!
//! - Every retry and soft decoding goes into the first.
//! - That work is *speculative* if its sender has no credit, and then goes into the second too, which leaks far more
//!   slowly. A sender loses credit with each piece of work, and gains some whenever the work saves a burst.
//!   Separating collisions has a second bucket and a credit of its own, so that neither it nor the other retries can starve
//!   the other.
//! - Searches go into the third, so that retries never keep a modem from joining.
//!
//! The twin is `shared/budget.wgsl`, which has no third bucket.

use headwater_phy::BurstJob;
use headwater_phy::params::BurstParams;
use headwater_phy::params::passes::{Pass, step};
use headwater_phy::params::tuning::*;

/// The index of separation's credit.
const SEPARATION_ACCOUNT: usize = CREDIT_ACCOUNTS + 1;

pub struct RetryBudget {
    /// The first bucket's level, in symbols.
    spent: f32,
    /// The second buckets' levels, in symbols, by [`bucket`].
    spent_speculatively: [f32; 2],
    /// The third bucket's level, in symbols.
    spent_on_searches: f32,
    /// The senders' credits, by [`account`].
    credits: [f32; SEPARATION_ACCOUNT + 1],
    /// Retries that were admitted in the present batch.
    pub retries: u32,
    /// Retries and searches that were refused in the present batch.
    pub retries_skipped: u32,
}

impl Default for RetryBudget {
    fn default() -> Self {
        Self {
            spent: 0.0,
            spent_speculatively: [0.0; _],
            spent_on_searches: 0.0,
            credits: [0.0; _],
            retries: 0,
            retries_skipped: 0,
        }
    }
}

/// The index of the credit of a job's sender. All unknown senders share one.
fn account(job: &BurstJob) -> usize {
    job.spec.sender_id.map_or(CREDIT_ACCOUNTS, |sender_id| usize::from(sender_id) % CREDIT_ACCOUNTS)
}

/// The index of the credit that pays for a pass of a job.
fn pass_account(pass: &Pass, job: &BurstJob) -> usize {
    if pass.has(step::SEPARATE) { SEPARATION_ACCOUNT } else { account(job) }
}

/// The index of the second bucket that an account's speculative work goes into.
fn bucket(account: usize) -> usize {
    usize::from(account == SEPARATION_ACCOUNT)
}

impl RetryBudget {
    /// Lets the buckets leak for the length of a batch.
    pub fn begin_batch(&mut self, batch_symbols: f32) {
        self.spent = (self.spent - RETRY_RATE * batch_symbols).max(0.0);
        self.spent_speculatively =
            self.spent_speculatively.map(|level| (level - SPECULATIVE_RATE * batch_symbols).max(0.0));
        self.spent_on_searches = (self.spent_on_searches - SEARCH_RATE * batch_symbols).max(0.0);
        self.retries = 0;
        self.retries_skipped = 0;
    }

    /// Whether the buckets have space for work of this cost on a job.
    pub fn affords(&self, job: &BurstJob, params: &BurstParams, cost_symbols: f32) -> bool {
        self.fits(account(job), self.credits[account(job)], params.retry_charge * cost_symbols)
    }

    fn fits(&self, account: usize, credit: f32, cost_symbols: f32) -> bool {
        // The deeper a sender is in debt, the more of the speculative bucket it must leave to the others: up to half.
        let speculative_limit = SPECULATIVE_RESERVE * (1.0 + 0.5 * (credit / FULL_PENALTY_DEBT).max(-1.0));
        self.spent + cost_symbols <= RETRY_RESERVE
            && (credit > 0.0 || self.spent_speculatively[bucket(account)] + cost_symbols <= speculative_limit)
    }

    fn charge(&mut self, account: usize, params: &BurstParams, cost_symbols: f32) {
        let charged_symbols = params.retry_charge * cost_symbols;
        let credit = &mut self.credits[account];
        self.spent += charged_symbols;
        if *credit <= 0.0 {
            self.spent_speculatively[bucket(account)] += charged_symbols;
        }
        *credit = (*credit - 1.0).max(-MAX_CREDIT);
    }

    /// Returns whether a pass may run, and charges it if so. A burst's first pass is free, and always may.
    pub fn admit(&mut self, pass: &Pass, job: &BurstJob, params: &BurstParams, is_decoded: bool) -> bool {
        if !pass.is_retry() {
            return true;
        }
        let cost_symbols = pass.cost.fixed
            + pass.cost.per_training_symbol * params.training_symbols as f32
            + pass.cost.per_symbol * params.symbols as f32;
        let account = pass_account(pass, job);
        let mut credit = self.credits[account];
        if is_decoded && credit <= 0.0 {
            // Improving on a burst that has decoded is the least urgent of all speculative work.
            credit = -FULL_PENALTY_DEBT;
        }
        if !self.fits(account, credit, params.retry_charge * cost_symbols) {
            self.retries_skipped += 1;
            return false;
        }
        self.charge(account, params, cost_symbols);
        self.retries += 1;
        true
    }

    /// After a pass: charges the codewords that it soft-decoded, and credits the sender if the pass saved the burst.
    pub fn charge_pass(&mut self, job: &BurstJob, params: &BurstParams, soft_codewords: u32, is_saved: bool) {
        if soft_codewords > 0 {
            self.charge(account(job), params, SOFT_DECODING_COST * soft_codewords as f32);
        }
        if is_saved {
            self.reward(account(job));
        }
    }

    /// Credits a separation that succeeded.
    pub fn reward_separation(&mut self) {
        self.reward(SEPARATION_ACCOUNT);
    }

    fn reward(&mut self, account: usize) {
        let max_credit = if account == SEPARATION_ACCOUNT { MAX_SEPARATION_CREDIT } else { MAX_CREDIT };
        let credit = &mut self.credits[account];
        *credit = (credit.max(0.0) + CREDIT_REWARD).min(max_credit);
        let level = &mut self.spent_speculatively[bucket(account)];
        *level = (*level - SPECULATIVE_REFUND).max(0.0);
    }

    /// A burst that decodes pays off some of its sender's debt, so that this sender comes before one that always fails.
    pub fn note_decoded(&mut self, job: &BurstJob) {
        let account = account(job);
        let credit = &mut self.credits[account];
        if *credit < 0.0 && self.spent_speculatively[bucket(account)] > 0.0 {
            *credit += 1.0;
        }
    }

    pub fn affords_search(&self) -> bool {
        self.spent_on_searches <= SEARCH_RESERVE
    }

    /// Charges a search that found nothing. `trials` is the number of its lags times that of its carrier errors.
    pub fn charge_search(&mut self, params: &BurstParams, trials: usize) {
        self.spent_on_searches += params.retry_charge.min(1.0) * SEARCH_COST * trials as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use headwater_phy::params::passes::PASSES;
    use headwater_phy::{
        BandId, BurstFormat, BurstSpec, Code, Constellation, Position, SearchWindow, SingleCarrier, Waveform,
    };

    use super::*;

    const BURST_SYMBOLS: u32 = 1000;
    /// The cost of a retraining: 500 + 3 × 500 + 0.6 × 1000.
    const COST: f32 = 2600.0;

    fn job(sender_id: u16) -> BurstJob {
        let format = BurstFormat {
            preamble: Vec::new(),
            constellation: Constellation::new(&[(-1, -1), (-1, 1), (1, -1), (1, 1)]).unwrap(),
            differential: false,
            scrambler: Vec::new(),
            code: Code::Uncoded,
            reflect_bytes: false,
        };
        let single = SingleCarrier {
            window: SearchWindow::default(),
            may_be_mirrored: false,
            is_ranging: false,
            peak_rank: None,
            may_collide: false,
        };
        let spec = BurstSpec {
            waveform: Waveform::SingleCarrier(single),
            format: Arc::new(format),
            data_symbols: BURST_SYMBOLS,
            coded_bytes: 0,
            max_frequency_error_hz: 0.0,
            sender_id: Some(sender_id),
        };
        BurstJob { band: BandId(0), start: Position::default(), spec, keep_symbols: false }
    }

    /// The retries that each of two senders gets in 100,000 opportunities, 50 symbols apart. For a burst that fails,
    /// `failure` gives its sender, and whether a retry would save it.
    fn retries(failure: impl Fn(u32) -> Option<(u16, bool)>) -> [u32; 2] {
        let zeroed = bytemuck::Zeroable::zeroed();
        let params = BurstParams { symbols: BURST_SYMBOLS, training_symbols: 500, retry_charge: 1.0, ..zeroed };
        let pass = PASSES.iter().find(|pass| pass.name == "retrain").unwrap();
        let mut budget = RetryBudget::default();
        let mut retries = [0; 2];
        for burst in 0..100_000 {
            budget.begin_batch(50.0);
            if let Some((sender, saves)) = failure(burst)
                && budget.admit(pass, &job(sender), &params, false)
            {
                budget.charge_pass(&job(sender), &params, 0, saves);
                retries[usize::from(sender)] += 1;
            }
        }
        retries
    }

    #[test]
    fn retries_that_never_pay_get_the_speculative_rate_and_those_that_always_do_get_the_full_rate() {
        // Each rate includes the reserve: half of 500,000 symbols, and 4 million.
        let rate = |saves| retries(|_| Some((0, saves)))[0] as f32 * COST / 5e6;
        assert!((rate(false) - 0.09).abs() < 2e-3, "{}", rate(false));
        assert!((rate(true) - 32.8).abs() < 2e-2, "{}", rate(true));
    }

    #[test]
    fn separations_that_never_pay_take_nothing_from_other_retries() {
        let params = BurstParams { retry_charge: 1.0, ..bytemuck::Zeroable::zeroed() };
        let admitted = |budget: &mut RetryBudget, name: &str| {
            let pass = PASSES.iter().find(|pass| pass.name == name).unwrap();
            (0..10_000).filter(|_| budget.admit(pass, &job(0), &params, false)).count()
        };
        // Work that never pays gets half of 500,000 symbols. A separation costs 2000, and this retraining 500.
        let mut budget = RetryBudget::default();
        assert_eq!(admitted(&mut budget, "separation"), 125);
        assert_eq!(admitted(&mut budget, "retrain"), 500);
    }

    #[test]
    fn a_sender_that_always_fails_takes_no_retry_from_one_that_seldom_does() {
        // One in four of the second sender's retries pays, and not the first.
        let failure = |burst: u32| Some(if burst % 100 == 99 { (1, burst % 400 == 399) } else { (0, false) });
        assert_eq!(retries(failure)[1], 1000);
    }
}
