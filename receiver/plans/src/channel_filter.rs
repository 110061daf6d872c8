//! Keeps the frames of some upstream channels. One downstream may describe several nodes' upstreams.

use std::collections::BTreeMap;

use headwater_standards::docsis::frame::Header;
use headwater_standards::docsis::{Message, ParseError, SidAssignment, bonding_change_request};

/// The types of the management messages whose payload starts with an upstream channel ID: the MAP and the UCDs.
const CHANNEL_MESSAGE_TYPES: [u8; 5] = [2, 3, 29, 35, 51];
/// The frame control byte of a management message (8.2.5.2).
const MANAGEMENT_CONTROL: u8 = 0xC2;
// Where a management message has its type and its payload, after the MAC header (8.3.1).
const TYPE_OFFSET: usize = 18;
const PAYLOAD_OFFSET: usize = 20;
/// As many changes as [`bonding_change_request`] has room for.
const MAX_CHANGES_PER_FRAME: usize = 2000;

pub(crate) enum Verdict {
    Keep,
    /// These frames take its place. There are none if all of it was about other channels.
    Replace(Vec<Vec<u8>>),
}

pub(crate) struct ChannelFilter {
    /// For each channel that is kept, whether the plan has named it.
    is_seen: BTreeMap<u8, bool>,
}

impl ChannelFilter {
    pub fn new(ids: &[u8]) -> Self {
        Self { is_seen: ids.iter().map(|&id| (id, false)).collect() }
    }

    pub fn keeps(&self, channel_id: u8) -> bool {
        self.is_seen.contains_key(&channel_id)
    }

    /// Notes that the plan has a channel, and returns whether it is kept.
    pub fn admit(&mut self, channel_id: u8) -> bool {
        self.is_seen.entry(channel_id).and_modify(|is_seen| *is_seen = true);
        self.keeps(channel_id)
    }

    pub fn unseen(&self) -> Vec<u8> {
        self.is_seen.iter().filter(|(_, is_seen)| !**is_seen).map(|(&id, _)| id).collect()
    }

    pub fn judge(&mut self, frame: &[u8]) -> Verdict {
        match (Message::parse(frame), channel_of(frame)) {
            (Ok(Message::SidAssignments(changes)), _) => self.judge_changes(frame, changes),
            // A damaged frame may be any channel's, and is kept so that it is reported.
            (Err(ParseError::BadCrc), _) | (_, None) => Verdict::Keep,
            (_, Some(channel_id)) if self.admit(channel_id) => Verdict::Keep,
            _ => Verdict::Replace(Vec::new()),
        }
    }

    fn judge_changes(&self, frame: &[u8], mut changes: Vec<SidAssignment>) -> Verdict {
        let count = changes.len();
        changes.retain(|change| self.keeps(change.place.channel_id));
        if changes.len() == count {
            return Verdict::Keep;
        }
        // The message starts with the address of its modem.
        let modem = management_message(frame).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        Verdict::Replace(
            changes.chunks(MAX_CHANGES_PER_FRAME).map(|some| bonding_change_request(modem, some)).collect(),
        )
    }
}

fn management_message(frame: &[u8]) -> Option<&[u8]> {
    let header = Header::parse(frame).filter(|header| header.control == MANAGEMENT_CONTROL)?;
    frame.get(header.header_bytes..)
}

/// The channel of a UCD or a MAP. Unlike [`Message::parse`], this also reads those that are illegal or of a later DOCSIS.
fn channel_of(frame: &[u8]) -> Option<u8> {
    let message = management_message(frame)?;
    let channel_id = *message.get(PAYLOAD_OFFSET)?;
    CHANNEL_MESSAGE_TYPES.contains(&message[TYPE_OFFSET]).then_some(channel_id)
}
