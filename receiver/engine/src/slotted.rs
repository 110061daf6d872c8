//! A DVB-RCC channel in a port. Its slots are timed by the feed, so a new anchor does not move them.

use headwater_standards::{Opportunity, dvb_rcc};

use crate::channel::Backlog;
use crate::clock::Clock;

#[derive(Debug)]
pub(crate) struct Slotted {
    pub schedule: dvb_rcc::Schedule,
    pub receiver: dvb_rcc::Receiver,
}

impl Slotted {
    pub fn peek(&self, clock: &Clock) -> Option<Opportunity> {
        placed(&self.schedule, clock)
    }

    /// `until` is a count, or `i64::MAX` for all that is left.
    pub fn split_off_until(&mut self, until: i64, clock: Clock) -> Option<(Backlog, u64)> {
        let until_s = if until == i64::MAX { f64::INFINITY } else { clock.feed_time_s(clock.position(until).sample) };
        let (mut past, dropped) = self.schedule.split_off_until(until_s)?;
        let slots = std::iter::from_fn(move || placed(&past, &clock).map(|next| next.slot).inspect(|_| past.advance()));
        Some((Box::new(slots), dropped))
    }
}

fn placed(schedule: &dvb_rcc::Schedule, clock: &Clock) -> Option<Opportunity> {
    let start = clock.feed_position(schedule.next_time_s()?);
    let mut opportunity = schedule.opportunity();
    (opportunity.job.start, opportunity.slot.start_count) = (start, clock.count(start.sample));
    Some(opportunity)
}
