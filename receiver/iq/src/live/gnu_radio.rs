//! The messages of GNU Radio's ZeroMQ sinks. With "Pass Tags" on, each says which sample it starts with.

use std::io::{self, Read};
use std::sync::Arc;

use super::{FeedCounters, zmtp};

/// The magic number 0x5FF0 and version 1.
const TAG_HEADER: [u8; 3] = [0xF0, 0x5F, 1];
/// A greater step forward is a sender that has restarted.
const MAX_GAP_SAMPLES: u64 = 1 << 40;

/// Where a message's samples belong, and where they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub first_sample: i64,
    /// So many bytes of them are at the start of the room. The rest are [`Messages::buffered`].
    pub placed_bytes: usize,
}

/// Gives messages their places in the feed.
pub struct Messages {
    stride: usize,
    /// Whether this connection's messages have tag headers, once one has come.
    tagged: Option<bool>,
    /// The sender's count for `next_sample`.
    next_offset: Option<u64>,
    next_sample: i64,
    /// The last message, less what went to the room.
    message: Vec<u8>,
    /// Where the samples start in `message`.
    header_bytes: usize,
    counters: Arc<FeedCounters>,
}

impl Messages {
    pub fn new(stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self { stride, tagged: None, next_offset: None, next_sample: 0, message: Vec::new(), header_bytes: 0, counters }
    }

    pub fn handle_connection(&mut self) {
        self.tagged = None;
    }

    /// Reads a message of `length` bytes. `None` if it is malformed.
    ///
    /// If it has no tags and follows on from the last, its samples go to `room`, as far as that reaches. The room is a
    /// whole number of samples long.
    pub fn read(&mut self, input: &mut impl Read, length: usize, room: &mut [u8]) -> io::Result<Option<Placement>> {
        self.message.clear();
        self.header_bytes = 0;
        let mut placed_bytes = 0;
        if let Some(expected) = self.expected_header() {
            zmtp::append(input, expected.len().min(length), &mut self.message)?;
            if self.message == expected {
                placed_bytes = room.len().min(length - expected.len());
                input.read_exact(&mut room[..placed_bytes])?;
            }
        }
        zmtp::append(input, length - self.message.len() - placed_bytes, &mut self.message)?;
        Ok(self.place(placed_bytes))
    }

    /// The samples of the last message that are not in the room, if it was read and is well formed.
    pub fn buffered(&self) -> &[u8] {
        &self.message[self.header_bytes..]
    }

    /// What comes before the samples in a message that has no tags and follows on from the last.
    fn expected_header(&self) -> Option<Vec<u8>> {
        if !self.tagged? {
            return Some(Vec::new());
        }
        let no_tags = 0_u64.to_le_bytes();
        Some([&TAG_HEADER[..], &self.next_offset?.to_le_bytes(), &no_tags].concat())
    }

    fn place(&mut self, placed_bytes: usize) -> Option<Placement> {
        let message = &self.message[..];
        let fresh = self.tagged.is_none();
        let (offset, samples) = if *self.tagged.get_or_insert(message.starts_with(&TAG_HEADER)) {
            strip_tags(message).map(|(offset, samples)| (Some(offset), samples))?
        } else {
            (None, message)
        };
        let sample_bytes = placed_bytes + samples.len();
        if !sample_bytes.is_multiple_of(self.stride) {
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
        self.header_bytes = message.len() - samples.len();
        let first_sample = self.next_sample;
        let count = sample_bytes / self.stride;
        self.next_offset = offset.map(|offset| offset.wrapping_add(count as u64));
        self.next_sample += count as i64;
        Some(Placement { first_sample, placed_bytes })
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
