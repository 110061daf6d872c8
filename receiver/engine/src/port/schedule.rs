//! How a port takes UCDs and MAPs.

use std::collections::btree_map::Entry;
use std::ops::Range;

use headwater_standards::docsis::{LoggedMap, Map, Message, Profile, Schedule, Ucd};
use headwater_standards::{MASTER_CLOCK_HZ, Tuning};

use super::Port;
use crate::channel::{Channel, ChannelKind};
use crate::{Accepted, PortError, Refusal};

/// The UCDs that a port remembers. Past this, the channel that has the most forgets its oldest.
const MAX_KNOWN_UCDS: usize = 1024;
/// The memory that the logs of MAPs may take. A MAP that comes while they are full is not logged.
const MAX_LOGGED_BYTES: usize = 16 << 20;

impl Port {
    /// Takes a whole downstream MAC frame.
    pub fn handle_frame(&mut self, frame: &[u8]) -> Result<Accepted, Refusal> {
        match Message::parse(frame)? {
            Message::Ucd(ucd) => self.handle_ucd(ucd),
            Message::Map(map) => self.handle_map(&map),
            Message::SidAssignments(assignments) => self.assign_sids(&assignments).map(|()| Accepted::Other),
            Message::LaterUcd { message_type, channel_id } => Err(Refusal::LaterDocsis { channel_id, message_type }),
            Message::Other => Ok(Accepted::Other),
        }
    }

    /// Adds a channel, or adds a description of it for the MAPs that name this change count.
    pub fn handle_ucd(&mut self, ucd: Ucd) -> Result<Accepted, Refusal> {
        let channel_id = ucd.channel_id;
        let repeated = self
            .pipeline
            .channels
            .get(&channel_id)
            .and_then(Channel::docsis_schedule)
            .is_some_and(|known| known.knows(&ucd));
        if !repeated {
            let profile = self.checked_profile(ucd)?;
            self.check_capacity(&[profile.tuning()], |_| true)
                .map_err(|error| Refusal::OverCapacity { channel_id, error })?;
            match self.pipeline.channels.entry(channel_id) {
                Entry::Occupied(channel) => {
                    channel
                        .into_mut()
                        .docsis_schedule_mut()
                        .ok_or(Refusal::OtherStandard { channel_id })?
                        .add_profile(profile);
                }
                Entry::Vacant(entry) => {
                    entry.insert(Channel::new(ChannelKind::Docsis(Schedule::new(profile))));
                }
            }
            self.forget_excess_ucd();
        }
        Ok(Accepted::Ucd { channel_id, repeated })
    }

    fn forget_excess_ucd(&mut self) {
        let channels = &mut self.pipeline.channels;
        let known_ucds: usize = channels.values().filter_map(Channel::docsis_schedule).map(Schedule::known_ucds).sum();
        if known_ucds > MAX_KNOWN_UCDS {
            let schedules = channels.values_mut().filter_map(Channel::docsis_schedule_mut);
            if let Some(fullest) = schedules.max_by_key(|schedule| schedule.known_ucds()) {
                fullest.forget_oldest_ucd();
            }
        }
    }

    /// Whether [`Self::handle_ucd`] would take this UCD, if the port had the memory for its band.
    pub fn check_ucd(&self, ucd: Ucd) -> Result<Tuning, Refusal> {
        self.checked_profile(ucd).map(|profile| profile.tuning())
    }

    fn checked_profile(&self, ucd: Ucd) -> Result<Profile, Refusal> {
        let channel_id = ucd.channel_id;
        let profile =
            Profile::new(ucd, self.config.standard).map_err(|error| Refusal::IllegalUcd { channel_id, error })?;
        self.pipeline.check_band(profile.tuning()).map_err(|cause| Refusal::OutsideFeed { channel_id, cause })?;
        Ok(profile)
    }

    /// Queues a MAP. Its opportunities become jobs as their samples arrive.
    pub fn handle_map(&mut self, map: &Map) -> Result<Accepted, Refusal> {
        let Map { channel_id, start_minislot, .. } = *map;
        let now_count = self.count_near(self.next_sample());
        let is_anchored = self.is_anchored();
        let is_running = self.position.is_some() && !self.is_finished && is_anchored;
        let limit_bytes = self.config.max_schedule_bytes;
        let queued_bytes: usize = self.schedules().map(Schedule::queued_bytes).sum();
        let Some(Channel { kind: ChannelKind::Docsis(schedule), counters, .. }) =
            self.pipeline.channels.get_mut(&channel_id)
        else {
            return Err(Refusal::UnknownChannel { channel_id });
        };
        if queued_bytes >= limit_bytes {
            return Err(Refusal::ScheduleFull { channel_id, limit_bytes });
        }
        let queued =
            schedule.add_map(map, now_count).map_err(|cause| Refusal::BadMap { channel_id, start_minislot, cause })?;
        let late_counts = now_count - queued.counts.start;
        let late_s = (is_running && late_counts > 0).then(|| late_counts as f64 / f64::from(MASTER_CLOCK_HZ));
        counters.maps += 1;
        counters.late_maps += u64::from(late_s.is_some());
        let end_sample = if is_anchored { self.sample_at(queued.counts.end) } else { i64::MAX };
        if self.config.map_history_s > 0.0 {
            self.log_map(map, queued.counts, now_count);
        }
        if !is_anchored {
            self.limit_unanchored_maps(channel_id);
        }
        Ok(Accepted::Map { channel_id, start_minislot, end_sample, late_s, skipped: queued.skipped })
    }

    /// Adds a MAP that was just accepted to its channel's log, unless the logs are full.
    fn log_map(&mut self, map: &Map, counts: Range<i64>, now_count: i64) {
        let history_counts = (self.config.map_history_s * f64::from(MASTER_CLOCK_HZ)) as i64;
        let logged_bytes: usize = self.pipeline.channels.values().map(|channel| channel.map_log.size_bytes()).sum();
        let Some(channel) = self.pipeline.channels.get_mut(&map.channel_id) else { return };
        // With no anchor, any MAP that is queued may still be to come.
        let oldest_queued_count = channel.docsis_schedule().and_then(Schedule::oldest_map_end_count);
        channel.map_log.forget_before(now_count.min(oldest_queued_count.unwrap_or(now_count)) - history_counts);
        if channel.map_log.iter().next_back().is_some_and(|last| last.counts.start > counts.start + history_counts) {
            // The controller's time has moved back.
            channel.map_log.forget_before(i64::MAX);
        }
        if logged_bytes < MAX_LOGGED_BYTES
            && let Some(entry) = channel.docsis_schedule().and_then(|schedule| schedule.log_entry(map, counts))
        {
            channel.map_log.push(entry);
        }
    }

    /// A channel's MAPs in the order in which they came, from [`PortConfig::map_history_s`](crate::PortConfig) ago.
    pub fn logged_maps(&self, channel_id: u8) -> impl DoubleEndedIterator<Item = &LoggedMap> {
        self.pipeline.channels.get(&channel_id).into_iter().flat_map(|channel| channel.map_log.iter())
    }

    /// The feed's sample in which a count starts.
    pub fn sample_at(&self, count: i64) -> i64 {
        self.pipeline.clock.position(count).sample
    }

    /// The sample up to which every channel has MAPs. `None` if there is no channel, or one has had no MAP. With no
    /// anchor, no MAP is needed yet.
    ///
    /// To keep little of a long plan in memory, read more of it only while this lies before the end of the next
    /// samples.
    pub fn scheduled_until(&self) -> Option<i64> {
        if !self.is_anchored() {
            return Some(i64::MAX);
        }
        // A schedule that has had no MAP gives `None`, which is the least.
        let earliest_end_count = self.schedules().map(Schedule::latest_map_end_count).min().flatten()?;
        Some(self.sample_at(earliest_end_count))
    }

    /// Removes a channel once its bursts in flight are reported; its later opportunities are counted as dropped.
    /// Returns whether it existed.
    pub fn remove_channel(&mut self, channel_id: u8) -> Result<bool, PortError> {
        self.collect_all()?;
        let Some(channel) = self.pipeline.channels.remove(&channel_id) else { return Ok(false) };
        self.pipeline.mac.remove_channel(channel_id);
        self.pipeline.counters.dropped_opportunities += channel.opportunities_left();
        Ok(true)
    }
}
