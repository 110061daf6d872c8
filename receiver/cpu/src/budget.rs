//! The budget for a band's work beyond its healthy bursts: retries, soft decoding and fruitless searches.
//!
//! Leaky buckets bound it. All work on bursts goes into the first. That for a sender with no standing, for whom it has
//! not been saving bursts, also goes into the second, which leaks far more slowly. Searches have a third, so that
//! retries never keep a modem from joining.

use headwater_phy::BurstJob;
use headwater_phy::params::BurstParams;
use headwater_phy::params::passes::Pass;
use headwater_phy::params::tuning::*;

pub struct RetryBudget {
    /// The buckets' levels, in symbols.
    spent: f32,
    spent_on_trial: f32,
    spent_on_searches: f32,
    standings: [f32; STANDINGS + 1],
    /// In this batch.
    pub retries: u32,
    pub retries_skipped: u32,
}

impl Default for RetryBudget {
    fn default() -> Self {
        Self {
            spent: 0.0,
            spent_on_trial: 0.0,
            spent_on_searches: 0.0,
            standings: [0.0; _],
            retries: 0,
            retries_skipped: 0,
        }
    }
}

/// The index of its standing.
fn sender(job: &BurstJob) -> usize {
    job.spec.sender_id.map_or(STANDINGS, |slot| usize::from(slot) % STANDINGS)
}

impl RetryBudget {
    pub fn begin_batch(&mut self, batch_symbols: f32) {
        self.spent = (self.spent - RETRY_SHARE * batch_symbols).max(0.0);
        self.spent_on_trial = (self.spent_on_trial - TRIAL_SHARE * batch_symbols).max(0.0);
        self.spent_on_searches = (self.spent_on_searches - SEARCH_SHARE * batch_symbols).max(0.0);
        self.retries = 0;
        self.retries_skipped = 0;
    }

    /// Whether there is room for work that costs so much.
    pub fn affords(&self, job: &BurstJob, params: &BurstParams, cost: f32) -> bool {
        self.has_room(self.standings[sender(job)], params.retry_charge * cost)
    }

    fn has_room(&self, standing: f32, cost: f32) -> bool {
        // The longer a sender has failed, the more it must leave to the others: up to half.
        let trial_limit = TRIAL_RESERVE * (1.0 + 0.5 * (standing / POOR_STANDING).max(-1.0));
        self.spent + cost <= RETRY_RESERVE && (standing > 0.0 || self.spent_on_trial + cost <= trial_limit)
    }

    fn charge(&mut self, job: &BurstJob, params: &BurstParams, cost: f32) {
        let cost = params.retry_charge * cost;
        let standing = &mut self.standings[sender(job)];
        self.spent += cost;
        if *standing <= 0.0 {
            self.spent_on_trial += cost;
        }
        *standing = (*standing - 1.0).max(-MAX_STANDING);
    }

    /// Charges a pass. Returns whether it may run, as a first pass always may.
    pub fn admit(&mut self, pass: &Pass, job: &BurstJob, params: &BurstParams, is_decoded: bool) -> bool {
        if !pass.is_retry() {
            return true;
        }
        let cost =
            pass.cost.fixed + pass.cost.heads * params.head_symbols as f32 + pass.cost.bursts * params.symbols as f32;
        let standing = self.standings[sender(job)];
        // To improve on a burst that has decoded is the least urgent of trials.
        let standing = if is_decoded && standing <= 0.0 { -POOR_STANDING } else { standing };
        if !self.has_room(standing, params.retry_charge * cost) {
            self.retries_skipped += 1;
            return false;
        }
        self.charge(job, params, cost);
        self.retries += 1;
        true
    }

    /// After a pass: charges the codewords that it decoded softly, and rewards the sender if it `saved` the burst.
    pub fn settle(&mut self, job: &BurstJob, params: &BurstParams, soft_codewords: u32, saved: bool) {
        if soft_codewords > 0 {
            self.charge(job, params, SOFT_DECODING_COST * soft_codewords as f32);
        }
        if saved {
            let standing = &mut self.standings[sender(job)];
            *standing = (standing.max(0.0) + STANDING_REWARD).min(MAX_STANDING);
            self.spent_on_trial = (self.spent_on_trial - TRIAL_REFUND).max(0.0);
        }
    }

    /// A burst that decodes takes its sender's standing back toward 0, so that it comes before one that always fails.
    pub fn note_decoded(&mut self, job: &BurstJob) {
        let standing = &mut self.standings[sender(job)];
        if *standing < 0.0 && self.spent_on_trial > 0.0 {
            *standing += 1.0;
        }
    }

    pub fn affords_search(&self) -> bool {
        self.spent_on_searches <= SEARCH_RESERVE
    }

    /// Charges a search that found nothing, for its lags times its carrier errors.
    pub fn charge_search(&mut self, params: &BurstParams, trials: usize) {
        self.spent_on_searches += params.retry_charge.min(1.0) * SEARCH_COST * trials as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use headwater_phy::params::passes::PASSES;
    use headwater_phy::{
        BandId, BurstFormat, BurstSpec, Code, Constellation, Position, SearchWindow, SingleCarrier, Waveform,
    };

    const BURST_SYMBOLS: u32 = 1000;
    /// Of a retraining: 500, 3 × 500 and 0.6 × 1000.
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
        let single = SingleCarrier { window: SearchWindow::default(), may_be_mirrored: false, is_ranging: false };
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

    /// The retries that each of two senders gets in 100,000 opportunities, 50 symbols apart. `asks` names the sender of
    /// those that fail, and says whether a retry would save them.
    fn retries(asks: impl Fn(u32) -> Option<(u16, bool)>) -> [u32; 2] {
        let zeroed = bytemuck::Zeroable::zeroed();
        let params = BurstParams { symbols: BURST_SYMBOLS, head_symbols: 500, retry_charge: 1.0, ..zeroed };
        let pass = PASSES.iter().find(|pass| pass.name == "retrain").unwrap();
        let (mut budget, mut retries) = (RetryBudget::default(), [0; 2]);
        for burst in 0..100_000 {
            budget.begin_batch(50.0);
            if let Some((sender, saves)) = asks(burst)
                && budget.admit(pass, &job(sender), &params, false)
            {
                budget.settle(&job(sender), &params, 0, saves);
                retries[usize::from(sender)] += 1;
            }
        }
        retries
    }

    #[test]
    fn retries_that_never_pay_get_the_trial_share_and_those_that_always_do_get_the_whole() {
        // Each share includes the reserve: half of 500,000 symbols, and 4 million.
        let share = |saves| retries(|_| Some((0, saves)))[0] as f32 * COST / 5e6;
        assert!((share(false) - 0.09).abs() < 2e-3, "{}", share(false));
        assert!((share(true) - 32.8).abs() < 2e-2, "{}", share(true));
    }

    #[test]
    fn a_sender_that_always_fails_takes_no_retry_from_one_that_seldom_does() {
        // One in four of the second sender's retries pays, and not the first.
        let asks = |burst: u32| Some(if burst % 100 == 99 { (1, burst % 400 == 399) } else { (0, false) });
        assert_eq!(retries(asks)[1], 1000);
    }
}
