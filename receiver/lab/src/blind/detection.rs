//! A preamble that a detection job has found.

use std::ops::Range;

use headwater_phy::Position;

/// A preamble that matches this well is taken to be real, even if its burst cannot be decoded.
const STRONG_PREAMBLE_MATCH: f32 = 0.8;

#[derive(Clone, Copy, Debug)]
pub(super) struct PreambleDetection {
    /// Which of the band's profiles has this preamble.
    pub profile_index: usize,
    /// The feed sample at which the preamble starts.
    pub start_sample: f64,
    /// The feed sample at which the preamble ends.
    pub data_start_sample: f64,
    /// The length of the burst's first frame, if its MAC header could be read without FEC.
    pub frame_bytes: Option<usize>,
    /// How well the signal matches the preamble, from 0 to 1.
    pub preamble_match: f32,
}

impl PreambleDetection {
    pub fn start(&self) -> Position {
        Position::default().plus(self.start_sample)
    }

    pub fn has_strong_match(&self) -> bool {
        self.preamble_match >= STRONG_PREAMBLE_MATCH
    }

    /// Whether a valid MAC header and a strong match both show that a burst starts here.
    pub fn is_confirmed(&self) -> bool {
        self.frame_bytes.is_some() && self.has_strong_match()
    }

    /// Whether the preamble overlaps any of these spans of feed samples.
    pub fn overlaps_any(&self, spans: &[Range<f64>]) -> bool {
        spans.iter().any(|span| span.start < self.data_start_sample && self.start_sample < span.end)
    }
}
