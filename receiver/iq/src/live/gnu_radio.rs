//! The messages of GNU Radio's ZeroMQ sinks. With "Pass Tags" on, each starts with a tag header. Its count of the samples
//! before the message gives their position, and its `rx_time` tags reveal the samples that the radio itself has lost.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::counters::FeedCounters;
use super::radio_tags::{Continuity, RadioTags};
use super::tag_header::{TagHeader, TimeTag};
use super::zmtp;

/// A greater step forward means that the sender has restarted.
const MAX_GAP_SAMPLES: u64 = 1 << 40;
/// A greater first count is no true one. This is over a year at 100 MS/s, and a float still holds such a position exactly.
const MAX_FIRST_OFFSET: u64 = 1 << 52;
/// No gap takes the feed past this position, so that positions cannot overflow.
const MAX_POSITION: i64 = 1 << 62;

/// Where a run of consecutive samples belongs in the feed, and where it is in memory.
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
    /// The sender's count for the message that is due next.
    next_offset: Option<u64>,
    next_sample: i64,
    /// The last message, less what went to the destination.
    message: Vec<u8>,
    /// Where the samples start in `message`.
    header_bytes: usize,
    /// Where the last run's samples are in `message`.
    run: Range<usize>,
    /// The message's `rx_time` tags that lie after that run's start. Each starts a run of its own.
    time_tags: VecDeque<TimeTag>,
    radio: RadioTags,
    /// Whether the next run is the first since the feed or its sender started.
    is_first_run: bool,
    counters: Arc<FeedCounters>,
}

impl Messages {
    pub fn new(sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            stride,
            has_tag_headers: None,
            next_offset: None,
            next_sample: 0,
            message: Vec::new(),
            header_bytes: 0,
            run: 0..0,
            time_tags: VecDeque::new(),
            radio: RadioTags::new(sample_rate_hz),
            is_first_run: true,
            counters,
        }
    }

    /// Call this when a new connection has been made.
    pub fn handle_connection(&mut self) {
        self.has_tag_headers = None;
    }

    /// Reads a message of `length_bytes`, and returns its first run, or `None` if it is malformed. Before the next message,
    /// call [`Self::next_run`] until it returns `None`.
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
        self.run = 0..0;
        self.time_tags.clear();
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

    /// Goes on to the last message's next run, if it has another.
    pub fn next_run(&mut self) -> Option<Placement> {
        (!self.time_tags.is_empty()).then(|| self.start_run(self.run.end, 0))
    }

    /// The samples of the last run that are not in the destination.
    pub fn buffered(&self) -> &[u8] {
        &self.message[self.run.clone()]
    }

    /// What comes before the samples in a message that has no tags and follows on from the last.
    fn expected_header(&self) -> Option<Vec<u8>> {
        if !self.has_tag_headers? {
            return Some(Vec::new());
        }
        self.next_offset.map(TagHeader::without_tags)
    }

    /// Parses the message that was just read, and gives its first run a position.
    fn place(&mut self, placed_bytes: usize) -> Option<Placement> {
        let is_first_of_connection = self.has_tag_headers.is_none();
        let has_tag_header = *self.has_tag_headers.get_or_insert(TagHeader::starts(&self.message));
        let header = if has_tag_header { Some(TagHeader::parse(&self.message)?) } else { None };
        self.header_bytes = header.as_ref().map_or(0, |header| header.length_bytes);
        let sample_bytes = placed_bytes + self.message.len() - self.header_bytes;
        if !sample_bytes.is_multiple_of(self.stride) {
            return None;
        }
        let samples = (sample_bytes / self.stride) as u64;
        let offset = header.as_ref().map(|header| header.offset);
        match (offset, self.next_offset) {
            (Some(offset), Some(expected)) => self.skip(offset.wrapping_sub(expected)),
            (Some(offset), None) if self.next_sample == 0 => self.join_at(offset),
            _ if is_first_of_connection && self.next_sample > 0 => self.restart(),
            _ => {}
        }
        self.next_offset = offset.map(|offset| offset.wrapping_add(samples));
        if let Some(header) = header {
            self.radio.check_tuning(header.rate_hz, header.frequency_hz);
            self.time_tags.extend(header.time_tags.into_iter().filter(|tag| tag.index < samples));
        }
        Some(self.start_run(self.header_bytes, placed_bytes))
    }

    /// Takes the sender's count as the position, so that position 0 is its first sample even if that was never received.
    fn join_at(&mut self, offset: u64) {
        if offset >= MAX_FIRST_OFFSET {
            self.restart();
        } else if offset > 0 {
            tracing::info!("the feed was joined at its sender's sample {offset}; --timestamp is that of sample 0");
            self.next_sample = offset as i64;
        }
    }

    fn skip(&mut self, missing_samples: u64) {
        if missing_samples >= MAX_GAP_SAMPLES || self.next_sample > MAX_POSITION {
            self.restart();
        } else if missing_samples > 0 {
            self.counters.count_gap(missing_samples);
            self.next_sample += missing_samples as i64;
        }
    }

    /// Goes on as if no time had passed, as it is not known how much has.
    fn restart(&mut self) {
        self.counters.count_restart();
        self.radio.forget_time();
        self.is_first_run = true;
    }

    /// Gives a position to the samples from `start` in the message up to its next `rx_time` tag.
    fn start_run(&mut self, start: usize, placed_bytes: usize) -> Placement {
        let index = ((start - self.header_bytes) / self.stride) as u64;
        while let Some(tag) = self.time_tags.pop_front_if(|tag| tag.index == index) {
            match self.radio.check_time(self.next_sample, tag.time, self.is_first_run) {
                Continuity::Gap { missing_samples } => self.skip(missing_samples),
                Continuity::Unbroken => {}
                Continuity::Unknown => self.counters.count_restart(),
            }
        }
        let next_tag = self.time_tags.front();
        let end = next_tag.map_or(self.message.len(), |tag| self.header_bytes + tag.index as usize * self.stride);
        self.run = start..end;
        let first_sample = self.next_sample;
        let samples = (placed_bytes + self.run.len()) / self.stride;
        self.next_sample += samples as i64;
        self.is_first_run &= samples == 0;
        Placement { first_sample, placed_bytes }
    }
}
