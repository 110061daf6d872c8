//! The stored samples of a recording, in a form that is the same for every kind of file.

use super::gnu_radio_meta::LaterHeaders;
use super::stated_time::StatedTime;
use crate::hints::Hints;
use crate::read::ByteStream;

/// This limit keeps sums of positions far from overflow.
pub(super) const MAX_POSITION: u64 = 1 << 52;

/// A run of consecutive samples in the stored data.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct CaptureSegment {
    /// The bytes before the segment that are not samples.
    pub skip_bytes: u64,
    pub first_sample: i64,
    /// The segment's length, or `None` if it lasts to the end of the input.
    pub samples: Option<u64>,
    /// The segment's centre frequency less the recording's.
    pub retune_hz: f64,
}

/// An opened recording's bytes, and what is known of them.
pub(super) struct Dataset {
    pub input: ByteStream,
    /// How much is left in `input`, if that is known.
    pub length_bytes: Option<u64>,
    /// The user's hints, completed from the recording's own metadata.
    pub hints: Hints,
    /// How far into the count of the hints' timestamp the first sample lies.
    pub timestamp_fraction: f64,
    pub lines: usize,
    /// The segments in order of time. There is at least one.
    pub segments: Vec<CaptureSegment>,
    /// The headers of further segments, which are read as they are reached.
    pub later_headers: Option<LaterHeaders>,
    /// The time of the first sample.
    pub start_time: Option<StatedTime>,
}

impl Dataset {
    /// A dataset that is one segment.
    pub fn contiguous(input: ByteStream, length_bytes: Option<u64>, hints: Hints) -> Self {
        Self {
            input,
            length_bytes,
            hints,
            timestamp_fraction: 0.0,
            lines: hints.lines_or(1),
            segments: vec![CaptureSegment::default()],
            later_headers: None,
            start_time: None,
        }
    }

    /// The position after the last sample, if the input's length is known.
    pub fn end_sample(&self, stride: usize) -> Option<i64> {
        let mut remaining_bytes = self.length_bytes.filter(|_| self.later_headers.is_none())?;
        let mut end_sample = 0;
        for segment in &self.segments {
            remaining_bytes = remaining_bytes.saturating_sub(segment.skip_bytes);
            let samples = segment.samples.unwrap_or(u64::MAX).min(remaining_bytes / stride as u64);
            remaining_bytes -= samples * stride as u64;
            end_sample = segment.first_sample.saturating_add_unsigned(samples);
        }
        Some(end_sample)
    }

    /// How many samples are missing between the segments.
    pub fn missing_samples(&self) -> u64 {
        let gap = |[segment, next]: &[CaptureSegment; 2]| {
            (next.first_sample - segment.first_sample) as u64 - segment.samples.unwrap_or(0)
        };
        self.segments.array_windows().map(gap).sum()
    }

    pub fn is_retuned(&self) -> bool {
        self.segments.iter().any(|segment| segment.retune_hz != 0.0)
    }
}
