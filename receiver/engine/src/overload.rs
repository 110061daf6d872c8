//! Decides how much work a live port sheds when it cannot keep up with its feed.
//!
//! The port gives things up in this order:
//!
//! 1. The retries of its *troubled* channels: those that take much work and give little for it.
//! 2. All retries.
//! 3. The troubled channels themselves, the worst first.
//! 4. Whole batches, which is the only step that costs a healthy channel bursts that need no retry.
//!
//! The measure of overload is the *fill*: the fraction of the port's queue of batches that is full.

/// How much a port sheds. Level 1 is step 1, level 2 adds step 2, and each further level sheds one more troubled
/// channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SheddingLevel(pub usize);

impl SheddingLevel {
    pub const NONE: Self = Self(0);
    pub const ALL_RETRIES: Self = Self(2);
    /// Every channel that a port can have is shed, if it is troubled.
    const MAX: Self = Self::for_channels(255);

    /// The level that sheds so many troubled channels.
    pub const fn for_channels(channels: usize) -> Self {
        Self(Self::ALL_RETRIES.0 + channels)
    }

    fn raised_by(self, levels: usize) -> Self {
        Self(self.0 + levels).min(Self::MAX)
    }

    fn halved(self) -> Self {
        Self(self.0 / 2)
    }
}

/// The fill at which shedding starts.
const MIN_SHEDDING_FILL: f64 = 0.25;
/// How much the fill must grow for each further level.
const FILL_PER_LEVEL: f64 = 0.03;
/// The fill at which whole batches are dropped.
const BATCH_SHEDDING_FILL: f64 = 0.75;
/// The level is halved when the queue is empty, and the fill has been below [`MIN_SHEDDING_FILL`] for this long.
const RECOVERY_S: f64 = 1.0;
/// The backlog that counts towards the fill is at most this many times the port's lag behind real time.
const MAX_BACKLOG_PER_LAG: f64 = 1.5;

/// Sets the shedding level from the length of a port's queue. A backlog that comes only from a feed that is faster than
/// real time sheds nothing, as such a feed can wait.
#[derive(Clone, Debug)]
pub struct OverloadPolicy {
    capacity_batches: usize,
    batch_s: f64,
    /// `None` while the queue is empty.
    busy: Option<BusyPeriod>,
    level: SheddingLevel,
    /// The fill when the level last rose.
    fill_at_rise: f64,
    /// When the fill was last at or above [`MIN_SHEDDING_FILL`], or the level last fell.
    recovering_since_s: f64,
}

/// A time during which there has always been a backlog.
#[derive(Clone, Copy, Debug)]
struct BusyPeriod {
    start_s: f64,
    batches_run: u32,
}

/// What to do before a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OverloadAction {
    /// For [`Port::set_shedding_level`](crate::Port::set_shedding_level).
    pub level: SheddingLevel,
    /// Whether to drop the queued batches.
    pub sheds_batches: bool,
}

impl OverloadPolicy {
    /// For a queue that holds so many batches, of this length.
    pub fn new(capacity_batches: usize, batch_s: f64) -> Self {
        Self {
            capacity_batches,
            batch_s,
            busy: None,
            level: SheddingLevel::NONE,
            fill_at_rise: 0.0,
            recovering_since_s: 0.0,
        }
    }

    /// Called before each batch, with the time on any steady clock, and the number of batches that wait behind it.
    pub fn update(&mut self, now_s: f64, backlog_batches: usize) -> OverloadAction {
        let busy = self.busy.unwrap_or(BusyPeriod { start_s: now_s, batches_run: 0 });
        // The batches that a real-time feed would have brought in this busy period, less those that were run.
        let lag_batches = (now_s - busy.start_s) / self.batch_s - f64::from(busy.batches_run);
        let fill = (backlog_batches as f64).min(MAX_BACKLOG_PER_LAG * lag_batches) / self.capacity_batches as f64;
        let sheds_batches = fill >= BATCH_SHEDDING_FILL;
        self.busy = if sheds_batches || backlog_batches == 0 {
            None
        } else if lag_batches < 0.0 {
            // The port is ahead of real time. The period restarts, so that this lead cannot hide a later lag.
            Some(BusyPeriod { start_s: now_s, batches_run: 1 })
        } else {
            Some(BusyPeriod { batches_run: busy.batches_run.saturating_add(1), ..busy })
        };
        if fill >= MIN_SHEDDING_FILL {
            self.raise_level(fill);
            self.recovering_since_s = now_s;
        } else {
            self.fill_at_rise = if self.level == SheddingLevel::NONE { 0.0 } else { MIN_SHEDDING_FILL };
            if backlog_batches == 0 && now_s - self.recovering_since_s >= RECOVERY_S {
                self.level = self.level.halved();
                self.recovering_since_s = now_s;
            }
        }
        OverloadAction { level: self.level, sheds_batches }
    }

    fn raise_level(&mut self, fill: f64) {
        let levels = ((fill - self.fill_at_rise) / FILL_PER_LEVEL) as usize;
        if levels > 0 {
            // Retries can make the backlog jump, so the two levels that shed them are tried one at a time.
            self.level = self.level.raised_by(if self.level < SheddingLevel::ALL_RETRIES { 1 } else { levels });
            self.fill_at_rise = fill;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The actions on 1000 batches of 1 ms, if each takes `cost_ms` and `backlog` of 100 wait.
    fn actions(cost_ms: f64, backlog: usize) -> Vec<OverloadAction> {
        let mut overload = OverloadPolicy::new(100, 1e-3);
        (0..1000).map(|batch| overload.update(f64::from(batch) * cost_ms * 1e-3, backlog)).collect()
    }

    #[test]
    fn only_a_port_that_is_slower_than_real_time_and_far_behind_sheds() {
        let first_shed = |cost_ms, backlog| actions(cost_ms, backlog).iter().position(|action| action.sheds_batches);
        assert_eq!(first_shed(4.0, 99), Some(17));
        assert_eq!(first_shed(0.9, 99), None);
        assert_eq!(first_shed(4.0, 10), None);
    }

    #[test]
    fn shedding_grows_with_the_backlog_and_a_fast_sender_causes_none() {
        let last = |cost_ms, backlog| actions(cost_ms, backlog)[999].level.0;
        assert_eq!([24, 26, 30, 35].map(|backlog| last(1.1, backlog).min(3)), [0, 1, 2, 3]);
        assert_eq!(last(0.9, 99), 0);
    }

    #[test]
    fn a_leap_of_the_backlog_is_one_step_and_the_level_halves_for_each_second_without_one() {
        let mut overload = OverloadPolicy::new(100, 1e-3);
        let rising = [(0.0, 1), (0.1, 48), (0.2, 48), (0.3, 52), (0.4, 71)];
        assert_eq!(rising.map(|(now_s, backlog)| overload.update(now_s, backlog).level.0), [0, 1, 1, 2, 8]);
        assert_eq!([1.3, 1.5, 2.4, 2.6, 3.7, 4.8].map(|now_s| overload.update(now_s, 0).level.0), [8, 4, 4, 2, 1, 0]);
    }
}
