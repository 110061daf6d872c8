//! Where minislots lie on the master clock (6.2.11.2 and 9.3.4).

use headwater_phy::CODES;

use super::Ucd;
use crate::{MASTER_CLOCK_HZ, unwrap_count};

/// Ties a channel's minislots to counts, for those within 2^31 of its origin. On TDMA each minislot is a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeline {
    /// The three counters at the start of one frame.
    count: i64,
    minislot: u32,
    frame: u8,
    frame_minislots: u8,
    frame_counts: u32,
    minislot_counts: u32,
}

/// Where one minislot lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The start of its frame, and so of a spread burst.
    pub frame_count: i64,
    /// The start of a burst that is not spread.
    pub count: i64,
    pub frame: u8,
    /// Minislots before it in its frame.
    pub index: u8,
}

impl Timeline {
    /// For a UCD that is legal.
    pub(super) fn new(ucd: &Ucd) -> Self {
        let Some(scdma) = &ucd.scdma else {
            let counts = ucd.minislot_counts();
            return Self {
                count: 0,
                minislot: 0,
                frame: 0,
                frame_minislots: 1,
                frame_counts: counts,
                minislot_counts: counts,
            };
        };
        Self {
            count: scdma.snapshot.timestamp.into(),
            minislot: scdma.snapshot.minislot,
            frame: scdma.snapshot.frame,
            frame_minislots: scdma.active_codes / scdma.codes_per_minislot,
            frame_counts: u32::from(scdma.intervals_per_frame) * CODES as u32 * (MASTER_CLOCK_HZ / ucd.symbol_rate_hz),
            minislot_counts: ucd.minislot_counts(),
        }
    }

    pub fn frame_minislots(&self) -> u32 {
        self.frame_minislots.into()
    }

    pub fn frame_counts(&self) -> u32 {
        self.frame_counts
    }

    #[inline]
    pub fn place(&self, minislot: u32) -> Place {
        let (since, per_frame) = (i64::from(minislot.wrapping_sub(self.minislot) as i32), self.frame_minislots.into());
        let (frames, index) = (since.div_euclid(per_frame), since.rem_euclid(per_frame));
        let frame_count = self.count + frames * i64::from(self.frame_counts);
        let count = frame_count + index * i64::from(self.minislot_counts);
        Place { frame_count, count, frame: self.frame.wrapping_add(frames as u8), index: index as u8 }
    }

    /// The same, with its origin at the frame of `minislot`, in the wrap of the timestamp nearest to `reference`.
    pub fn moved_to(&self, minislot: u32, reference: i64) -> Self {
        let Place { frame_count, frame, index, .. } = self.place(minislot);
        let count = unwrap_count(frame_count as u32, reference);
        Self { count, minislot: minislot.wrapping_sub(index.into()), frame, ..*self }
    }

    /// The first minislot of the first frame that starts at or after `count`, in the wrap nearest to the origin.
    pub fn first_minislot_from(&self, count: i64) -> u32 {
        let frames = -(self.count - unwrap_count(count as u32, self.count)).div_euclid(self.frame_counts.into());
        self.minislot.wrapping_add((frames * i64::from(self.frame_minislots)) as u32)
    }

    /// Whether the two differ only in their origins.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        self.moved_to(other.minislot, other.count) == *other
    }
}
