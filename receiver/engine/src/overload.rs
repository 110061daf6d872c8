//! What a live port gives up when it cannot keep up with its feed, and in which order.
//!
//! 1. The retries of its troubled channels: those that take much work and give little for it.
//! 2. All retries.
//! 3. The troubled channels themselves, the worst first.
//! 4. Whole batches, which is the only step that costs a healthy channel bursts that need no retry.

use headwater_standards::Status;

use crate::channel::{Channel, Channels};

/// How many of those steps are taken. Each level from 3 on sheds one more channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Relief(pub usize);

/// The part of the queue that is full when the first step is taken, and by how much it must grow for each further one.
const FIRST_STEP_SHARE: f64 = 0.25;
const STEP_SHARE: f64 = 0.03;
const SHEDDING_SHARE: f64 = 0.75;
/// The level is halved when the queue is empty, and has called for no relief for this long.
const RECOVERY_S: f64 = 1.0;

/// The level at which every channel that a port can have is shed, if it is troubled.
const MAX_LEVEL: usize = 2 + 255;

/// Tells a port that cannot keep up from a sender that is faster than real time, and may as well wait.
#[derive(Clone, Debug)]
pub struct Overload {
    /// The batches that its queue holds, and the length of each.
    capacity: usize,
    batch_s: f64,
    /// When the backlog began, and the batches run since.
    busy: Option<(f64, u32)>,
    relief: Relief,
    /// The part of the queue that was full when it last rose.
    share_at_rise: f64,
    /// When the backlog last called for any relief, or when the relief last fell.
    strained_s: f64,
}

/// What to do before a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// For [`Port::set_relief`](crate::Port::set_relief).
    pub relief: Relief,
    /// Drop the batches that wait.
    pub sheds_batches: bool,
}

impl Overload {
    pub fn new(capacity: usize, batch_s: f64) -> Self {
        Self { capacity, batch_s, busy: None, relief: Relief::default(), share_at_rise: 0.0, strained_s: 0.0 }
    }

    /// Called before each batch, with the time on any steady clock, and the number of batches that wait behind it.
    pub fn judge(&mut self, now_s: f64, backlog: usize) -> Verdict {
        let (since_s, batches) = self.busy.unwrap_or((now_s, 0));
        let behind = (now_s - since_s) / self.batch_s - f64::from(batches);
        // A backlog counts only as far as the port's own slowness explains most of it.
        let share = (backlog as f64).min(1.5 * behind) / self.capacity as f64;
        let sheds_batches = share >= SHEDDING_SHARE;
        self.busy = match behind {
            _ if sheds_batches || backlog == 0 => None,
            ..0.0 => Some((now_s, 1)),
            _ => Some((since_s, batches.saturating_add(1))),
        };
        if share >= FIRST_STEP_SHARE {
            let steps = ((share - self.share_at_rise) / STEP_SHARE) as usize;
            if steps > 0 {
                // Retries can make the backlog leap, so the two steps that end them each get their chance.
                self.relief.0 = MAX_LEVEL.min(self.relief.0 + if self.relief < Relief(2) { 1 } else { steps });
                self.share_at_rise = share;
            }
            self.strained_s = now_s;
        } else {
            self.share_at_rise = if self.relief == Relief(0) { 0.0 } else { FIRST_STEP_SHARE };
            if backlog == 0 && now_s - self.strained_s >= RECOVERY_S {
                self.relief.0 /= 2;
                self.strained_s = now_s;
            }
        }
        Verdict { relief: self.relief, sheds_batches }
    }
}

/// A channel is troubled if it wastes more than this share of its time.
const TROUBLED_SHARE: f32 = 0.08;
/// Its waste is a running mean over about this long.
const WASTE_MEMORY_S: f32 = 0.02;
/// What searching takes, beside receiving a burst of the same length.
const SEARCH_WEIGHT: f32 = 0.3;
/// A burst that is received under ingress counts for this share of its length. So a full channel with ingress is
/// troubled, as it takes nearly twice the work, but is shed after those that fail.
const INGRESS_WEIGHT: f32 = 0.1;

/// The share of a channel's time that takes work and gives no frames.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Waste(f32);

impl Waste {
    /// Adds an opportunity, by the time that its burst takes and the time over which it was searched for.
    pub fn add(&mut self, status: Status, has_ingress: bool, burst_s: f32, searched_s: f32) {
        let wasted_share = match status {
            Status::Ok if has_ingress => INGRESS_WEIGHT,
            Status::Ok | Status::NoEnergy => 0.0,
            _ => 1.0,
        };
        self.0 += (wasted_share * burst_s + SEARCH_WEIGHT * searched_s) / WASTE_MEMORY_S;
    }

    fn forget(&mut self, elapsed_s: f32) {
        self.0 /= 1.0 + elapsed_s / WASTE_MEMORY_S;
    }
}

/// What one channel gives up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Sacrifice {
    #[default]
    Nothing,
    Retries,
    Bursts,
}

/// Says what each channel gives up in a batch that lasts `batch_s`.
pub(crate) fn share_out(relief: Relief, channels: &mut Channels, batch_s: f32) {
    // A channel that is shed shows nothing new, so it keeps its record.
    for channel in channels.values_mut().filter(|channel| channel.sacrifice != Sacrifice::Bursts) {
        channel.waste.forget(batch_s);
    }
    let least = if relief >= Relief(2) { Sacrifice::Retries } else { Sacrifice::Nothing };
    channels.values_mut().for_each(|channel| channel.sacrifice = least);
    if relief == Relief(0) {
        return;
    }
    let mut troubled = Vec::from_iter(channels.values_mut().filter(|channel| channel.waste.0 > TROUBLED_SHARE));
    let wasted_symbols = |channel: &Channel| channel.waste.0 * channel.tuning().symbol_rate_hz as f32;
    troubled.sort_by(|a, b| wasted_symbols(b).total_cmp(&wasted_symbols(a)));
    for (rank, channel) in troubled.into_iter().enumerate() {
        channel.sacrifice = if relief >= Relief(3 + rank) { Sacrifice::Bursts } else { Sacrifice::Retries };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdicts on 1000 batches of 1 ms, if each takes `cost_ms` and `backlog` of 100 wait.
    fn verdicts(cost_ms: f64, backlog: usize) -> Vec<Verdict> {
        let mut overload = Overload::new(100, 1e-3);
        (0..1000).map(|batch| overload.judge(f64::from(batch) * cost_ms * 1e-3, backlog)).collect()
    }

    #[test]
    fn only_a_port_that_is_slower_than_real_time_and_far_behind_sheds() {
        let first_shed = |cost_ms, backlog| verdicts(cost_ms, backlog).iter().position(|verdict| verdict.sheds_batches);
        assert_eq!(first_shed(4.0, 99), Some(17));
        assert_eq!(first_shed(0.9, 99), None);
        assert_eq!(first_shed(4.0, 10), None);
    }

    #[test]
    fn relief_grows_with_the_backlog_and_a_fast_sender_causes_none() {
        let last = |cost_ms, backlog| verdicts(cost_ms, backlog)[999].relief.0;
        assert_eq!([24, 26, 30, 35].map(|backlog| last(1.1, backlog).min(3)), [0, 1, 2, 3]);
        assert_eq!(last(0.9, 99), 0);
    }

    #[test]
    fn a_leap_of_the_backlog_is_one_step_and_relief_halves_for_each_second_without_one() {
        let mut overload = Overload::new(100, 1e-3);
        let rising = [(0.0, 1), (0.1, 48), (0.2, 48), (0.3, 52), (0.4, 71)];
        assert_eq!(rising.map(|(now_s, backlog)| overload.judge(now_s, backlog).relief.0), [0, 1, 1, 2, 8]);
        assert_eq!([1.3, 1.5, 2.4, 2.6, 3.7, 4.8].map(|now_s| overload.judge(now_s, 0).relief.0), [8, 4, 4, 2, 1, 0]);
    }
}
