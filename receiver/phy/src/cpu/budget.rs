//! The budget that keeps a band's retries from falling behind real time.

use crate::plan::BurstPlan;
use crate::plan::passes::Pass;
use crate::plan::tuning::{RETRY_RESERVE, RETRY_SHARE};

pub struct RetryBudget {
    /// What retries may still train on.
    symbols_left: f32,
    /// In this batch.
    pub retries: u32,
    pub retries_skipped: u32,
}

impl Default for RetryBudget {
    fn default() -> Self {
        Self { symbols_left: RETRY_RESERVE, retries: 0, retries_skipped: 0 }
    }
}

impl RetryBudget {
    pub fn begin_batch(&mut self, batch_symbols: f32) {
        let symbols_left = (self.symbols_left + RETRY_SHARE * batch_symbols).min(RETRY_RESERVE);
        *self = Self { symbols_left, ..Self::default() };
    }

    /// Charges a pass. Returns whether it may run, as a first pass always may.
    pub fn admit(&mut self, pass: &Pass, plan: &BurstPlan) -> bool {
        if !pass.is_retry() {
            return true;
        }
        let cost = plan.retry_charge * (pass.cost.heads * plan.head_symbols as f32 + pass.cost.symbols);
        if self.symbols_left < cost {
            self.retries_skipped += 1;
            return false;
        }
        self.symbols_left -= cost;
        self.retries += 1;
        true
    }
}
