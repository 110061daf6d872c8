//! What a controller can tell a port about its SIDs.

use headwater_standards::bonding::Bonding;
use headwater_standards::docsis::{ChannelSid, SidAssignment};

use super::Port;
use crate::Refusal;

impl Port {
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

    pub fn has_docsis_channel(&self, channel_id: u8) -> bool {
        self.pipeline.channels.get(&channel_id).is_some_and(|channel| channel.docsis_schedule().is_some())
    }

    /// Forgets a SID's equalizer taps, its unfinished frame and its place in a bonded flow.
    pub fn release_sid(&mut self, place: ChannelSid) {
        if let Some(channel) = self.pipeline.channels.get_mut(&place.channel_id) {
            channel.stale_taps.add(place.sid.get(), i64::MIN);
        }
        self.pipeline.mac.release_sid(place);
    }

    /// Forgets a SID's equalizer taps at its first opportunity from a minislot on. With no minislot, that is its first after
    /// the MAPs that the port has now.
    pub fn forget_taps(&mut self, place: ChannelSid, from_minislot: Option<u32>) {
        let now_count = self.count_near(self.next_sample());
        let Some(channel) = self.pipeline.channels.get_mut(&place.channel_id) else { return };
        let Some(schedule) = channel.docsis_schedule() else { return };
        let from_count = match from_minislot {
            Some(minislot) => schedule.frame_start_count(minislot, now_count),
            None => schedule.latest_map_end_count().unwrap_or(i64::MIN),
        };
        channel.stale_taps.add(place.sid.get(), from_count);
    }
}
