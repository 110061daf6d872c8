//! Which recent samples the feed never brought.

use std::collections::VecDeque;
use std::ops::Range;

#[derive(Debug, Default)]
pub(crate) struct Gaps(VecDeque<Range<i64>>);

impl Gaps {
    /// Gaps come in order.
    pub fn add(&mut self, gap: Range<i64>) {
        self.0.push_back(gap);
    }

    /// The same, but one that starts within `slack` samples of the last becomes part of it.
    pub fn join(&mut self, gap: Range<i64>, slack: i64) {
        let start = self.0.pop_back_if(|last| last.end + slack >= gap.start).map_or(gap.start, |last| last.start);
        self.add(start..gap.end);
    }

    pub fn forget_before(&mut self, sample: i64) {
        while self.0.pop_front_if(|gap| gap.end <= sample).is_some() {}
    }

    /// How many of these samples are missing.
    pub fn missing(&self, samples: &Range<i64>) -> i64 {
        let from = self.0.partition_point(|gap| gap.end <= samples.start);
        let touching = self.0.range(from..).take_while(|gap| gap.start < samples.end);
        touching.map(|gap| gap.end.min(samples.end) - gap.start.max(samples.start)).sum()
    }
}
