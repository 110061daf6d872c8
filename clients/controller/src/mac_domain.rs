//! What the MAC layers of all the channels share, and what they have for the event loop to send.

use headwater_client::v1;

use crate::bonding::BondedFlows;

pub struct MacDomain {
    pub flows: BondedFlows,
    /// The receiver must have these before the next MAP.
    pub sid_updates: v1::UpdateSidsRequest,
    /// MAC frames for the modems, back to back.
    pub downstream: Vec<u8>,
}

impl MacDomain {
    pub fn new(channel_count: usize) -> Self {
        Self { flows: BondedFlows::new(channel_count), sid_updates: Default::default(), downstream: Vec::new() }
    }

    pub fn release_sid(&mut self, place: v1::ChannelSid) {
        self.flows.remove_sid(place);
        self.sid_updates.released.push(place);
    }
}
