//! Laying intervals end to end into a MAP (9.1).

use headwater_client::v1;

use crate::channel::{Channel, UCD_COUNT, iuc};

pub const NOBODY: u32 = 0;
pub const EVERYBODY: u32 = 0x3FFF;
/// 9.1.5.
const MAX_ELEMENTS: usize = 240;

pub struct Layout {
    channel: Channel,
    elements: Vec<v1::MapElement>,
    minislots: u32,
}

impl Layout {
    pub fn new(channel: Channel) -> Self {
        Self { channel, elements: Vec::new(), minislots: 0 }
    }

    /// The length so far.
    pub fn minislots(&self) -> u32 {
        self.minislots
    }

    /// Whether the rest of the elements should be kept for closing the MAP, and for pending grants.
    pub fn is_crowded(&self) -> bool {
        self.elements.len() >= MAX_ELEMENTS / 2
    }

    pub fn add(&mut self, sid: u32, iuc: u32, minislots: u32) {
        self.elements.push(v1::MapElement { sid, iuc, offset_minislots: self.minislots });
        self.minislots += minislots;
    }

    pub fn idle(&mut self, minislots: u32) {
        if minislots > 0 {
            self.add(NOBODY, iuc::LONG_DATA, minislots);
        }
    }

    /// Idles to the end of an S-CDMA frame, which spread and unspread bursts cannot share (6.2.11.5).
    pub fn end_frame(&mut self) {
        self.idle(self.minislots.next_multiple_of(self.channel.frame_minislots()) - self.minislots);
    }

    /// Grants of no length follow the null element: they tell the `pending` SIDs that their requests were heard.
    pub fn finish(mut self, start_minislot: u32, pending: impl Iterator<Item = u32>) -> v1::Map {
        self.add(NOBODY, iuc::NULL, 0);
        pending.take(MAX_ELEMENTS - self.elements.len()).for_each(|sid| self.add(sid, iuc::LONG_DATA, 0));
        v1::Map { channel_id: self.channel.id.into(), ucd_count: UCD_COUNT, start_minislot, elements: self.elements }
    }
}
