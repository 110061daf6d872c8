//! The ranges of recent samples that are missing from the feed.

use std::collections::VecDeque;
use std::ops::Range;

#[derive(Debug, Default)]
pub(crate) struct Gaps {
    /// In order of time.
    ranges: VecDeque<Range<i64>>,
}

impl Gaps {
    /// Adds a gap that comes after all the others.
    pub fn add(&mut self, gap: Range<i64>) {
        self.ranges.push_back(gap);
    }

    /// As [`Self::add`], but a gap that starts within `slack_samples` of the last one's end is merged with it.
    pub fn add_or_extend(&mut self, gap: Range<i64>, slack_samples: i64) {
        match self.ranges.back_mut() {
            Some(last) if last.end + slack_samples >= gap.start => last.end = gap.end,
            _ => self.add(gap),
        }
    }

    pub fn forget_before(&mut self, sample: i64) {
        while self.ranges.pop_front_if(|gap| gap.end <= sample).is_some() {}
    }

    /// How many of these samples are missing.
    pub fn missing_samples(&self, samples: &Range<i64>) -> i64 {
        let first = self.ranges.partition_point(|gap| gap.end <= samples.start);
        let overlapping = self.ranges.range(first..).take_while(|gap| gap.start < samples.end);
        overlapping.map(|gap| gap.end.min(samples.end) - gap.start.max(samples.start)).sum()
    }
}
