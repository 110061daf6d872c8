//! The header that GNU Radio's ZeroMQ sinks put ahead of a message's samples if "Pass Tags" is on: a magic number, the
//! sender's count of the samples before the message, and any stream tags.

use super::pmt;

/// A tag header starts with the magic number 0x5FF0 and version 1.
const MAGIC: [u8; 3] = [0xF0, 0x5F, 1];

/// The radio's clock, as UHD gives it.
#[derive(Clone, Copy)]
pub(super) struct RadioTime {
    pub whole_s: u64,
    pub fraction_s: f64,
}

/// An `rx_time` tag.
#[derive(Clone, Copy)]
pub(super) struct TimeTag {
    /// Which of the message's samples it marks. A malformed tag may lie beyond them.
    pub index: u64,
    pub time: RadioTime,
}

#[derive(Default)]
pub(super) struct TagHeader {
    /// The sender's count of the samples before this message.
    pub offset: u64,
    /// The header's length, with its tags.
    pub length_bytes: usize,
    /// These are in the order of their samples.
    pub time_tags: Vec<TimeTag>,
    /// The last `rx_rate` tag.
    pub rate_hz: Option<f64>,
    /// The last `rx_freq` tag.
    pub frequency_hz: Option<f64>,
}

impl TagHeader {
    /// Whether a message starts as a tag header does.
    pub fn starts(message: &[u8]) -> bool {
        message.starts_with(&MAGIC)
    }

    /// The bytes of a header that has no tags.
    pub fn without_tags(offset: u64) -> Vec<u8> {
        let tag_count = 0_u64;
        [&MAGIC[..], &offset.to_le_bytes(), &tag_count.to_le_bytes()].concat()
    }

    /// Returns `None` if the header is malformed. A tag whose key or type is not known is skipped.
    pub fn parse(message: &[u8]) -> Option<Self> {
        let (offset, rest) = message.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let (tag_count, mut rest) = rest.split_first_chunk()?;
        let mut header = Self { offset: u64::from_le_bytes(*offset), ..Self::default() };
        for _ in 0..u64::from_le_bytes(*tag_count) {
            // A tag is the count of its sample, and then its key, value and source as PMTs.
            let (tag_offset, key) = rest.split_first_chunk()?;
            let value = pmt::skip_values(key, 1)?;
            rest = pmt::skip_values(value, 2)?;
            header.take_tag(u64::from_le_bytes(*tag_offset), key, value);
        }
        header.time_tags.sort_by_key(|tag| tag.index);
        header.length_bytes = message.len() - rest.len();
        Some(header)
    }

    fn take_tag(&mut self, tag_offset: u64, key: &[u8], value: &[u8]) {
        let finite_value = || pmt::real_number(value).filter(|value| value.is_finite());
        match pmt::symbol(key) {
            Some(b"rx_time") => {
                if let Some((whole_s, fraction_s)) = pmt::seconds_and_fraction(value) {
                    let index = tag_offset.wrapping_sub(self.offset);
                    self.time_tags.push(TimeTag { index, time: RadioTime { whole_s, fraction_s } });
                }
            }
            Some(b"rx_rate") => self.rate_hz = finite_value(),
            Some(b"rx_freq") => self.frequency_hz = finite_value(),
            _ => {}
        }
    }
}
