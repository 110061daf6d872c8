//! Places a DVB-RCC channel's slots in the feed. They are timed by the feed's sample clock, so a new anchor does not
//! move them.

use headwater_phy::Position;
use headwater_standards::{Opportunity, Slot, dvb_rcc};

use crate::clock::Clock;

/// The next opportunity, and where it starts in the feed.
pub(crate) fn peek(schedule: &dvb_rcc::Schedule, clock: &Clock) -> Option<(Opportunity, Position)> {
    let start = clock.position_at_time(schedule.next_time_s()?);
    Some((schedule.opportunity(clock.count_at(start.sample)), start))
}

/// As [`dvb_rcc::Schedule::split_off_until`]. An `until_count` of `i64::MAX` takes all that is left.
pub(crate) fn split_off_until(
    schedule: &mut dvb_rcc::Schedule,
    until_count: i64,
    clock: Clock,
) -> Option<(impl Iterator<Item = Slot> + use<>, u64)> {
    let until_s =
        if until_count == i64::MAX { f64::INFINITY } else { clock.feed_time_s(clock.position(until_count).sample) };
    let (mut past, dropped) = schedule.split_off_until(until_s)?;
    let slots = std::iter::from_fn(move || {
        let (opportunity, _) = peek(&past, &clock)?;
        past.advance();
        Some(opportunity.slot)
    });
    Some((slots, dropped))
}
