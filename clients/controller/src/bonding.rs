//! The bonded flows of DOCSIS 3.0 modems: their SIDs, their requests and their grants (MULPI 3.0, 7.2).
//!
//! A modem ranges on every channel, and then gets one flow, whose SIDs are those with which it ranged. It asks for bytes, on
//! any channel, and each channel's next MAP grants as many of them as it has room for. The receiver reassembles the segments.

use headwater_client::v1;

use crate::channel::MINISLOT_SYMBOLS;
use crate::frames::MacAddress;
use crate::map_builder::MapBuilder;
use crate::profiles::{self, MAX_SHORT_GRANT_MINISLOTS, iuc};

/// The default multiplier of a request.
const BYTES_PER_UNIT: u32 = 4;
const SEGMENT_HEADER_BYTES: u32 = 8;
/// A bonded grant uses the long data profile, so it is longer than any short one.
const MIN_GRANT_MINISLOTS: u32 = MAX_SHORT_GRANT_MINISLOTS + 1;
const MAX_GRANT_MINISLOTS: u32 = 160;
/// The flows' IDs start above every SID, which the receiver uses as the ID of a flow that has not been named.
const FIRST_FLOW_ID: u32 = 0x1_0000;

struct Flow {
    modem: MacAddress,
    /// Its ID, and its SID on each channel on which the modem is ranged.
    description: v1::BondedFlow,
    /// Whether the receiver and the modem have been told of it.
    is_registered: bool,
    /// What has been requested and not yet granted.
    pending_bytes: u32,
}

impl Flow {
    fn sid_on(&self, channel_id: u32) -> Option<u32> {
        self.description.sids.iter().find(|place| place.channel_id == channel_id).map(|place| place.sid)
    }
}

pub struct BondedFlows {
    channel_count: usize,
    /// The flow that is next to get a grant comes first.
    flows: Vec<Flow>,
}

impl BondedFlows {
    pub fn new(channel_count: usize) -> Self {
        Self { channel_count, flows: Vec::new() }
    }

    /// Says that a modem which can bond has become ranged on one more channel.
    pub fn add_sid(&mut self, modem: MacAddress, place: v1::ChannelSid) {
        if let Some(flow) = self.flows.iter_mut().find(|flow| flow.modem == modem) {
            flow.description.sids.push(place);
        } else {
            let description = v1::BondedFlow { flow_id: FIRST_FLOW_ID + self.flows.len() as u32, sids: vec![place] };
            self.flows.push(Flow { modem, description, is_registered: false, pending_bytes: 0 });
        }
    }

    /// A flow that loses a SID gets no grants until its modem is ranged on every channel again.
    pub fn remove_sid(&mut self, place: v1::ChannelSid) {
        if let Some(flow) = self.flow_with(place) {
            flow.description.sids.retain(|other| *other != place);
            flow.is_registered = false;
            flow.pending_bytes = 0;
        }
    }

    fn flow_with(&mut self, place: v1::ChannelSid) -> Option<&mut Flow> {
        self.flows.iter_mut().find(|flow| flow.description.sids.contains(&place))
    }

    /// Registers the flows whose modems are now ranged on every channel, and returns each with its modem.
    pub fn register_complete(&mut self) -> Vec<(MacAddress, v1::BondedFlow)> {
        let mut registered = Vec::new();
        for flow in &mut self.flows {
            if !flow.is_registered && flow.description.sids.len() == self.channel_count {
                flow.is_registered = true;
                registered.push((flow.modem, flow.description.clone()));
            }
        }
        registered
    }

    pub fn registered(&self) -> impl Iterator<Item = v1::BondedFlow> {
        self.flows.iter().filter(|flow| flow.is_registered).map(|flow| flow.description.clone())
    }

    /// Takes a queue-depth request, or the request in a segment's header. Unlike those of DOCSIS 2.0, they add up.
    pub fn add_request(&mut self, place: v1::ChannelSid, units: u32) {
        if let Some(flow) = self.flow_with(place).filter(|flow| flow.is_registered) {
            flow.pending_bytes = flow.pending_bytes.saturating_add(units * BYTES_PER_UNIT);
        }
    }

    /// Gives the flows one grant each in turn, until none wants more or the MAP is `until_minislots` long.
    pub fn add_grants(&mut self, channel_id: u32, map: &mut MapBuilder, until_minislots: u32) {
        let payload_bytes = |minislots| profiles::long_data_bytes(minislots * MINISLOT_SYMBOLS) - SEGMENT_HEADER_BYTES;
        while let Some(index) = self.flows.iter().position(|flow| flow.pending_bytes > 0) {
            let max_minislots = until_minislots.saturating_sub(map.length_minislots()).min(MAX_GRANT_MINISLOTS);
            let flow = &mut self.flows[index];
            let has_room = max_minislots >= MIN_GRANT_MINISLOTS && map.can_take_grant();
            let Some(sid) = flow.sid_on(channel_id).filter(|_| has_room) else { return };
            let is_enough = |&minislots: &u32| payload_bytes(minislots) >= flow.pending_bytes;
            let minislots = (MIN_GRANT_MINISLOTS..max_minislots).find(is_enough).unwrap_or(max_minislots);
            map.add_interval(sid, iuc::LONG_DATA, minislots);
            flow.pending_bytes = flow.pending_bytes.saturating_sub(payload_bytes(minislots));
            self.flows.rotate_left(index + 1);
        }
    }

    /// The SIDs on one channel of the flows that wait for a grant.
    pub fn pending_sids(&self, channel_id: u32) -> impl Iterator<Item = u32> {
        self.flows.iter().filter(|flow| flow.pending_bytes > 0).filter_map(move |flow| flow.sid_on(channel_id))
    }
}
