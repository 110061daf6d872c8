//! How a port ties its feed to the master clock, and what it does while it does not know how.
//!
//! With no anchor, MAPs are checked and queued as ever, but none falls due. Once the anchor is set, those that have passed are
//! treated as late ones are.

use headwater_standards::docsis::Schedule;

use super::Port;
use crate::channel::Channel;
use crate::{Anchor, PortError};

/// With no anchor, a port gives up its oldest MAPs once they take this much memory.
const MAX_UNANCHORED_BYTES: usize = 8 << 20;

impl Port {
    /// Replaces the anchor that ties the feed to the master clock, for all opportunities that are not yet in flight.
    pub fn set_anchor(&mut self, anchor: Anchor) -> Result<(), PortError> {
        /// An anchor that only follows the drift of a recorder's clock moves it by less than this.
        const MIN_SLIP_COUNTS: u32 = 2;

        anchor.check()?;
        let clock = self.pipeline.clock.with_anchor(anchor, self.count_near(anchor.sample));
        if let Some(sample) = self.position {
            let moved_counts = clock.count_at(sample).wrapping_sub(self.pipeline.clock.count_at(sample)) as i32;
            if moved_counts.unsigned_abs() >= MIN_SLIP_COUNTS {
                for channel in self.pipeline.channels.values_mut() {
                    channel.timing_watch.restart(sample);
                }
            }
        }
        self.pipeline.clock = clock;
        self.config.anchor = anchor;
        Ok(())
    }

    /// Stops receiving DOCSIS bursts until the next [`Self::set_anchor`]. The rest of each MAP that has begun is reported as
    /// `no_samples`. Later MAPs are kept, and new ones may start at any time.
    pub fn forget_anchor(&mut self) -> Result<(), PortError> {
        self.collect_all()?;
        let sample = self.next_sample();
        let served_until =
            |(&id, channel): (&u8, &Channel)| Some((id, channel.docsis_schedule()?.served_until_count()));
        for (channel_id, count) in Vec::from_iter(self.pipeline.channels.iter().filter_map(served_until)) {
            self.pipeline.give_up_maps(channel_id, count, sample);
        }
        for channel in self.pipeline.channels.values_mut() {
            channel.timing_watch.restart(sample);
            if let Some(schedule) = channel.docsis_schedule_mut() {
                schedule.forget_time();
            }
        }
        self.pipeline.clock.is_anchored = false;
        Ok(())
    }

    pub fn is_anchored(&self) -> bool {
        self.pipeline.clock.is_anchored
    }

    /// The same tie to the master clock, at another sample.
    pub fn anchor_at(&self, sample: i64) -> Anchor {
        self.pipeline.clock.anchor_at(sample)
    }

    /// The DOCSIS channels' schedules, from which an anchor can be found.
    pub fn schedules(&self) -> impl Iterator<Item = &Schedule> {
        self.pipeline.channels.values().filter_map(Channel::docsis_schedule)
    }

    /// The count near which a timestamp for this sample is unwrapped. With no anchor, only the MAPs tell the time.
    pub(super) fn count_near(&self, sample: i64) -> i64 {
        let clock = &self.pipeline.clock;
        if !self.is_anchored()
            && let Some(now_count) = self.schedules().filter_map(Schedule::latest_map_end_count).max()
        {
            return now_count + (clock.count_at(sample) - clock.count_at(self.next_sample()));
        }
        clock.count_at(sample)
    }

    /// With no anchor: gives up a channel's oldest MAPs until the port's are within their limit.
    pub(super) fn limit_unanchored_maps(&mut self, channel_id: u8) {
        while self.schedules().map(Schedule::queued_bytes).sum::<usize>() > MAX_UNANCHORED_BYTES
            && let Some(schedule) = self.pipeline.channels.get(&channel_id).and_then(Channel::docsis_schedule)
            && let Some(end_count) = schedule.oldest_map_end_count()
        {
            self.pipeline.give_up_maps(channel_id, end_count, self.next_sample());
        }
    }
}
