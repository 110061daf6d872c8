//! How a port takes UCDs and MAPs.

use std::collections::btree_map::Entry;

use headwater_standards::bonding::Bonding;
use headwater_standards::docsis::{Map, Message, Profile, Schedule, SidAssignment, Ucd};
use headwater_standards::{MASTER_CLOCK_HZ, Tuning};

use super::Port;
use crate::channel::{Channel, ChannelKind};
use crate::{Accepted, PortError, Refusal};

/// The UCDs that a port remembers. Past this, the channel that has the most forgets its oldest.
const MAX_KNOWN_UCDS: usize = 1024;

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

    /// Changes the SIDs of bonded flows, from the next report that is polled. If it is refused, nothing has changed.
    pub fn assign_sids(&mut self, assignments: &[SidAssignment]) -> Result<(), Refusal> {
        self.pipeline.mac.bonding.assign(assignments).map_err(Refusal::TooManySids)
    }

    /// Turns the reassembly of bonded flows on, as it is at first, or off.
    pub fn set_reassembly(&mut self, is_on: bool) {
        self.pipeline.mac.bonding.set_reassembly(is_on);
    }

    pub fn bonding(&self) -> &Bonding {
        &self.pipeline.mac.bonding
    }

    /// Queues a MAP. Its opportunities become jobs as their samples arrive.
    pub fn handle_map(&mut self, map: &Map) -> Result<Accepted, Refusal> {
        let Map { channel_id, start_minislot, .. } = *map;
        let now_count = self.pipeline.clock.count_at(self.next_sample());
        let is_running = self.position.is_some() && !self.is_finished;
        let limit_bytes = self.config.max_schedule_bytes;
        let pipeline = &mut self.pipeline;
        let queued_bytes: usize =
            pipeline.channels.values().filter_map(Channel::docsis_schedule).map(Schedule::queued_bytes).sum();
        let Some(Channel { kind: ChannelKind::Docsis(schedule), counters, .. }) =
            pipeline.channels.get_mut(&channel_id)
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
        let end_sample = pipeline.clock.position(queued.counts.end).sample;
        Ok(Accepted::Map { channel_id, start_minislot, end_sample, late_s, skipped: queued.skipped })
    }

    /// The sample up to which every channel has MAPs. `None` if there is no channel, or one has had no MAP.
    ///
    /// To keep little of a long plan in memory, read more of it only while this lies before the end of the next
    /// samples.
    pub fn scheduled_until(&self) -> Option<i64> {
        let schedules = self.pipeline.channels.values().filter_map(Channel::docsis_schedule);
        // A schedule that has had no MAP gives `None`, which is the least.
        let earliest_end_count = schedules.map(Schedule::latest_map_end_count).min().flatten()?;
        Some(self.pipeline.clock.position(earliest_end_count).sample)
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
