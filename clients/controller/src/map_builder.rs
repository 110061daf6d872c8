//! Builds a MAP by laying intervals end to end (9.1).

use headwater_client::v1;

use crate::channel::{UCD_CHANGE_COUNT, UpstreamChannel};
use crate::profiles::iuc;

/// No modem transmits in an interval that is given to this SID.
const NULL_SID: u32 = 0;
/// All modems may contend for an interval that is given to this SID.
pub const BROADCAST_SID: u32 = 0x3FFF;
/// The most information elements that a MAP may hold (9.1.5).
const MAX_ELEMENTS: usize = 240;

pub struct MapBuilder {
    channel: UpstreamChannel,
    elements: Vec<v1::MapElement>,
    length_minislots: u32,
}

impl MapBuilder {
    pub fn new(channel: UpstreamChannel) -> Self {
        Self { channel, elements: Vec::new(), length_minislots: 0 }
    }

    pub fn length_minislots(&self) -> u32 {
        self.length_minislots
    }

    /// Grants stop at half of the elements. The rest are kept for closing the MAP and for pending grants.
    pub fn can_take_grant(&self) -> bool {
        self.elements.len() < MAX_ELEMENTS / 2
    }

    pub fn add_interval(&mut self, sid: u32, iuc: u32, minislots: u32) {
        self.elements.push(v1::MapElement { sid, iuc, offset_minislots: self.length_minislots });
        self.length_minislots += minislots;
    }

    pub fn add_idle(&mut self, minislots: u32) {
        if minislots > 0 {
            self.add_interval(NULL_SID, iuc::LONG_DATA, minislots);
        }
    }

    /// Leaves the rest of an S-CDMA frame idle. Spread and unspread bursts cannot share a frame (6.2.11.5).
    pub fn pad_to_frame_end(&mut self) {
        let frame_end = self.length_minislots.next_multiple_of(self.channel.minislots_per_frame());
        self.add_idle(frame_end - self.length_minislots);
    }

    /// Closes the MAP with the null element. A grant of no length follows it for each of `pending_sids`, to tell that
    /// modem that its request was received and is waiting.
    pub fn finish(mut self, start_minislot: u32, pending_sids: impl Iterator<Item = u32>) -> v1::Map {
        self.add_interval(NULL_SID, iuc::NULL, 0);
        for sid in pending_sids.take(MAX_ELEMENTS - self.elements.len()) {
            self.add_interval(sid, iuc::LONG_DATA, 0);
        }
        v1::Map {
            channel_id: self.channel.id.into(),
            ucd_count: UCD_CHANGE_COUNT,
            start_minislot,
            elements: self.elements,
        }
    }
}
