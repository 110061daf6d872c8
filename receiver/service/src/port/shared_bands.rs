//! Finds channels that cannot be of one cable, because they are granted the same spectrum at the same time.
//!
//! Logical channels share a band too, but their MAPs take turns.

use std::collections::BTreeSet;
use std::ops::Range;

use headwater_engine::Port;
use headwater_engine::docsis::{Interval, Schedule};

/// At most so many of a channel's intervals are compared.
const MAX_INTERVALS: usize = 256;

/// Where a channel is in frequency, and when its next intervals are.
struct ChannelUse {
    channel_id: u8,
    /// The band that is as wide as the symbol rate. Neighbours may share some of their roll-off.
    band_hz: Range<i64>,
    /// The counts of the master clock that its intervals span. The last of each MAP is left out.
    busy_counts: Vec<Range<i64>>,
}

impl ChannelUse {
    fn of(schedule: &Schedule) -> Self {
        let tuning = schedule.current().tuning();
        let (centre_hz, half_width_hz) = (i64::from(tuning.frequency_hz), i64::from(tuning.symbol_rate_hz / 2));
        let intervals = Vec::from_iter(schedule.intervals_before(i64::MAX).take(MAX_INTERVALS));
        let is_next = |pair: &&[(Interval, i64)]| matches!(pair, [(this, _), (next, _)] if follows(this, next));
        let busy_counts = intervals.windows(2).filter(is_next).map(|pair| pair[0].1..pair[1].1).collect();
        Self {
            channel_id: schedule.current().ucd().channel_id,
            band_hz: centre_hz - half_width_hz..centre_hz + half_width_hz,
            busy_counts,
        }
    }

    fn clashes_with(&self, other: &Self) -> bool {
        let is_busy_too = |counts| other.busy_counts.iter().any(|other_counts| overlap(counts, other_counts));
        overlap(&self.band_hz, &other.band_hz) && self.busy_counts.iter().any(is_busy_too)
    }
}

/// Whether `this` is granted to someone, and lasts until `next` starts.
fn follows(this: &Interval, next: &Interval) -> bool {
    this.sid.get() != 0 && u32::from(this.offset) + u32::from(this.minislots) == u32::from(next.offset)
}

fn overlap(a: &Range<i64>, b: &Range<i64>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The IDs of the channels that clash with another, by the MAPs that the port holds now.
pub(super) fn clashing_channels(port: &Port) -> BTreeSet<u8> {
    let uses = Vec::from_iter(port.schedules().map(ChannelUse::of));
    let clashes =
        |this: &&ChannelUse| uses.iter().any(|other| other.channel_id != this.channel_id && this.clashes_with(other));
    uses.iter().filter(clashes).map(|channel| channel.channel_id).collect()
}
