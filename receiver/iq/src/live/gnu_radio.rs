//! The messages of GNU Radio's ZeroMQ sinks. With "Pass Tags" on, each starts with a tag header: a magic
//! number, the sender's count of the samples before the message, and any stream tags. That count reveals lost messages.

use std::io::{self, Read};
use std::sync::Arc;

use super::counters::FeedCounters;
use super::{pmt, zmtp};

/// A tag header starts with the magic number 0x5FF0 and version 1.
const TAG_HEADER_MAGIC: [u8; 3] = [0xF0, 0x5F, 1];
/// A tag is the count of its sample, and then its key, value and source as PMTs.
const TAG_OFFSET_BYTES: usize = 8;
const PMTS_PER_TAG: usize = 3;
/// A greater step forward means that the sender has restarted.
const MAX_GAP_SAMPLES: u64 = 1 << 40;

/// Where a message's samples belong in the feed, and where they are in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub first_sample: i64,
    /// So many bytes of them are at the start of the destination. The rest are [`Messages::buffered`].
    pub placed_bytes: usize,
}

/// Reads messages, and gives each its position in the feed.
pub struct Messages {
    stride: usize,
    /// Whether this connection's messages have tag headers. It is `None` until the first has come.
    has_tag_headers: Option<bool>,
    /// The sender's count for `next_sample`.
    next_offset: Option<u64>,
    next_sample: i64,
    /// The last message, less what went to the destination.
    message: Vec<u8>,
    /// Where the samples start in `message`.
    header_bytes: usize,
    counters: Arc<FeedCounters>,
}

impl Messages {
    pub fn new(stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            stride,
            has_tag_headers: None,
            next_offset: None,
            next_sample: 0,
            message: Vec::new(),
            header_bytes: 0,
            counters,
        }
    }

    /// Call this when a new connection has been made.
    pub fn handle_connection(&mut self) {
        self.has_tag_headers = None;
    }

    /// Reads a message of `length_bytes`. Returns `None` if it is malformed.
    ///
    /// If it has no tags and follows on from the last, its samples go to `destination`, as far as that reaches. The destination is a
    /// whole number of samples long.
    pub fn read(
        &mut self,
        input: &mut impl Read,
        length_bytes: usize,
        destination: &mut [u8],
    ) -> io::Result<Option<Placement>> {
        self.message.clear();
        self.header_bytes = 0;
        let mut placed_bytes = 0;
        if let Some(expected) = self.expected_header() {
            zmtp::read_appending(input, expected.len().min(length_bytes), &mut self.message)?;
            if self.message == expected {
                placed_bytes = destination.len().min(length_bytes - expected.len());
                input.read_exact(&mut destination[..placed_bytes])?;
            }
        }
        zmtp::read_appending(input, length_bytes - self.message.len() - placed_bytes, &mut self.message)?;
        Ok(self.place(placed_bytes))
    }

    /// The samples of the last message that are not in the destination, if it was read and is well formed.
    pub fn buffered(&self) -> &[u8] {
        &self.message[self.header_bytes..]
    }

    /// What comes before the samples in a message that has no tags and follows on from the last.
    fn expected_header(&self) -> Option<Vec<u8>> {
        if !self.has_tag_headers? {
            return Some(Vec::new());
        }
        let no_tags = 0_u64.to_le_bytes();
        Some([&TAG_HEADER_MAGIC[..], &self.next_offset?.to_le_bytes(), &no_tags].concat())
    }

    /// Parses the message that was just read, and gives it its position.
    fn place(&mut self, placed_bytes: usize) -> Option<Placement> {
        let is_first_of_connection = self.has_tag_headers.is_none();
        let has_tag_header = *self.has_tag_headers.get_or_insert(self.message.starts_with(&TAG_HEADER_MAGIC));
        let header = if has_tag_header { Some(TagHeader::parse(&self.message)?) } else { None };
        let header_bytes = header.map_or(0, |header| header.length_bytes);
        let sample_bytes = placed_bytes + self.message.len() - header_bytes;
        if !sample_bytes.is_multiple_of(self.stride) {
            return None;
        }
        if let Some(header) = header
            && let Some(expected_offset) = self.next_offset
        {
            let missing_samples = header.offset.wrapping_sub(expected_offset);
            if missing_samples >= MAX_GAP_SAMPLES {
                self.counters.count_restart();
            } else if missing_samples > 0 {
                self.counters.count_gap(missing_samples);
                self.next_sample += missing_samples as i64;
            }
        } else if is_first_of_connection && self.next_sample > 0 {
            self.counters.count_restart();
        }
        let first_sample = self.next_sample;
        let samples = sample_bytes / self.stride;
        self.header_bytes = header_bytes;
        self.next_offset = header.map(|header| header.offset.wrapping_add(samples as u64));
        self.next_sample += samples as i64;
        Some(Placement { first_sample, placed_bytes })
    }
}

#[derive(Clone, Copy)]
struct TagHeader {
    /// The sender's count of the samples before this message.
    offset: u64,
    /// The header's length, with its tags.
    length_bytes: usize,
}

impl TagHeader {
    fn parse(message: &[u8]) -> Option<Self> {
        let (offset, rest) = message.strip_prefix(&TAG_HEADER_MAGIC)?.split_first_chunk()?;
        let (tag_count, mut rest) = rest.split_first_chunk()?;
        for _ in 0..u64::from_le_bytes(*tag_count) {
            rest = pmt::skip_values(rest.get(TAG_OFFSET_BYTES..)?, PMTS_PER_TAG)?;
        }
        Some(Self { offset: u64::from_le_bytes(*offset), length_bytes: message.len() - rest.len() })
    }
}
