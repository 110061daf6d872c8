//! The messages of GNU Radio's ZeroMQ sinks. With "Pass Tags" on, each says which sample it starts with.

use std::sync::Arc;

use super::FeedCounters;

/// The magic number 0x5FF0 and version 1.
const TAG_HEADER: [u8; 3] = [0xF0, 0x5F, 1];
/// A greater step forward is a sender that has restarted.
const MAX_GAP_SAMPLES: u64 = 1 << 40;

/// Gives messages their places in the feed.
pub struct Messages {
    stride: usize,
    /// Whether this connection's messages have tag headers, once one has come.
    tagged: Option<bool>,
    /// The sender's count for `next_sample`.
    next_offset: Option<u64>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl Messages {
    pub fn new(stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self { stride, tagged: None, next_offset: None, next_sample: 0, counters }
    }

    pub fn handle_connection(&mut self) {
        self.tagged = None;
    }

    /// Replaces `run` with the message's samples, and returns their position. `None` if it is malformed.
    pub fn place(&mut self, message: &[u8], run: &mut Vec<u8>) -> Option<i64> {
        let fresh = self.tagged.is_none();
        let (offset, samples) = if *self.tagged.get_or_insert(message.starts_with(&TAG_HEADER)) {
            strip_tags(message).map(|(offset, samples)| (Some(offset), samples))?
        } else {
            (None, message)
        };
        if samples.len() % self.stride != 0 {
            return None;
        }
        match offset.zip(self.next_offset).map(|(offset, due)| offset.wrapping_sub(due)) {
            Some(0) => {}
            Some(missing @ ..MAX_GAP_SAMPLES) => {
                self.counters.gap(missing);
                self.next_sample += missing as i64;
            }
            Some(_) => self.counters.restart(),
            None if fresh && self.next_sample > 0 => self.counters.restart(),
            None => {}
        }
        samples.clone_into(run);
        let count = samples.len() / self.stride;
        self.next_offset = offset.map(|offset| offset.wrapping_add(count as u64));
        self.next_sample += count as i64;
        Some(self.next_sample - count as i64)
    }
}

/// Splits a tagged message into its first sample's count and its samples.
fn strip_tags(message: &[u8]) -> Option<(u64, &[u8])> {
    let (offset, rest) = message.strip_prefix(&TAG_HEADER)?.split_first_chunk()?;
    let (tags, mut rest) = rest.split_first_chunk()?;
    for _ in 0..u64::from_le_bytes(*tags) {
        // A tag is its offset, key, value and source.
        rest = skip_pmts(rest.get(8..)?, 3)?;
    }
    Some((u64::from_le_bytes(*offset), rest))
}

/// Skips serialized polymorphic types, each a type byte and big-endian contents.
fn skip_pmts(mut bytes: &[u8], mut pending: usize) -> Option<&[u8]> {
    /// Bytes in an element, by a uniform vector's type.
    const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
    fn number(bytes: &mut &[u8], width: usize) -> Option<usize> {
        Some(bytes.split_off(..width)?.iter().fold(0, |value, &byte| value << 8 | usize::from(byte)))
    }
    while pending > 0 {
        let (length, children) = match number(&mut bytes, 1)? {
            0x00 | 0x01 | 0x06 => (0, 0),
            0x02 => (number(&mut bytes, 2)?, 0),
            0x03 => (4, 0),
            0x04 | 0x0B | 0x0D => (8, 0),
            0x05 => (16, 0),
            0x07 | 0x09 => (0, 2),
            0x08 | 0x0C => (0, number(&mut bytes, 4)?),
            0x0A => {
                let elements = ELEMENT_BYTES.get(number(&mut bytes, 1)?)?.checked_mul(number(&mut bytes, 4)?)?;
                (elements.checked_add(number(&mut bytes, 1)?)?, 0)
            }
            _ => return None,
        };
        (bytes, pending) = (bytes.get(length..)?, (pending - 1).checked_add(children)?);
    }
    Some(bytes)
}
