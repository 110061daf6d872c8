//! Counts the VITA 49 packets that are discarded, and logs the first of each cause.

use std::sync::Arc;

use super::counters::FeedCounters;

pub(super) struct DiscardLog {
    logged_causes: Vec<&'static str>,
    counters: Arc<FeedCounters>,
}

impl DiscardLog {
    pub fn new(counters: Arc<FeedCounters>) -> Self {
        Self { logged_causes: Vec::new(), counters }
    }

    pub fn count(&mut self, cause: &'static str) {
        self.counters.count_discarded(1);
        if !self.logged_causes.contains(&cause) {
            self.logged_causes.push(cause);
            tracing::warn!("a VITA 49 packet was discarded, as {cause}; more of its kind are only counted");
        }
    }
}
