//! Where minislots lie on the master clock (6.2.11.2 and 9.3.4).
//!
//! On S-CDMA, several minislots share a frame, and a timestamp snapshot ties the counters together. TDMA is treated as
//! the case with one minislot in each frame, and a snapshot of zeros.

use headwater_phy::CODES;

use super::ucd::Ucd;
use crate::{MASTER_CLOCK_HZ, unwrap_count};

/// Converts a channel's minislot numbers to counts. It holds for the minislots within 2³¹ of its *origin*, which is the
/// start of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeline {
    origin_count: i64,
    origin_minislot: u32,
    origin_frame: u8,
    minislots_per_frame: u8,
    counts_per_frame: u32,
    /// On S-CDMA, this holds for a burst that is not spread.
    counts_per_minislot: u32,
}

/// Where one minislot lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The count at which its frame starts, and so a spread burst.
    pub frame_start_count: i64,
    /// The count at which a burst that is not spread starts.
    pub count: i64,
    /// Its frame's number, modulo 256.
    pub frame: u8,
    /// How many minislots come before it in its frame.
    pub index_in_frame: u8,
}

impl Timeline {
    /// The UCD must have passed [`Ucd::validate`].
    pub(super) fn new(ucd: &Ucd) -> Self {
        let counts_per_minislot = ucd.minislot_counts();
        let Some(scdma) = &ucd.scdma else {
            return Self {
                origin_count: 0,
                origin_minislot: 0,
                origin_frame: 0,
                minislots_per_frame: 1,
                counts_per_frame: counts_per_minislot,
                counts_per_minislot,
            };
        };
        let chips_per_frame = u32::from(scdma.intervals_per_frame) * CODES as u32;
        let counts_per_chip = MASTER_CLOCK_HZ / ucd.symbol_rate_hz;
        Self {
            origin_count: scdma.snapshot.timestamp.into(),
            origin_minislot: scdma.snapshot.minislot,
            origin_frame: scdma.snapshot.frame,
            minislots_per_frame: scdma.active_codes / scdma.codes_per_minislot,
            counts_per_frame: chips_per_frame * counts_per_chip,
            counts_per_minislot,
        }
    }

    /// The minislots in one frame.
    pub fn frame_minislots(&self) -> u32 {
        self.minislots_per_frame.into()
    }

    /// The length of one frame in counts.
    pub fn frame_counts(&self) -> u32 {
        self.counts_per_frame
    }

    #[inline]
    pub fn place(&self, minislot: u32) -> Place {
        let minislots_since_origin = i64::from(minislot.wrapping_sub(self.origin_minislot) as i32);
        let frames_since_origin = minislots_since_origin.div_euclid(self.minislots_per_frame.into());
        let index_in_frame = minislots_since_origin.rem_euclid(self.minislots_per_frame.into());
        let frame_start_count = self.origin_count + frames_since_origin * i64::from(self.counts_per_frame);
        Place {
            frame_start_count,
            count: frame_start_count + index_in_frame * i64::from(self.counts_per_minislot),
            frame: self.origin_frame.wrapping_add(frames_since_origin as u8),
            index_in_frame: index_in_frame as u8,
        }
    }

    /// The same timeline with its origin at the frame of `minislot`. Of all the counts with that frame's 32-bit
    /// timestamp, it takes the one nearest to `reference_count`.
    pub fn moved_to(&self, minislot: u32, reference_count: i64) -> Self {
        let place = self.place(minislot);
        Self {
            origin_count: unwrap_count(place.frame_start_count as u32, reference_count),
            origin_minislot: minislot.wrapping_sub(place.index_in_frame.into()),
            origin_frame: place.frame,
            ..*self
        }
    }

    /// The first minislot of the first frame that starts at or after `count`. Only the count's low 32 bits matter: they
    /// are unwrapped near the origin.
    pub fn first_minislot_from(&self, count: i64) -> u32 {
        let counts_since_origin = unwrap_count(count as u32, self.origin_count) - self.origin_count;
        // This rounds up: ⌈x⌉ = −⌊−x⌋.
        let frames_since_origin = -(-counts_since_origin).div_euclid(self.counts_per_frame.into());
        self.origin_minislot.wrapping_add((frames_since_origin * i64::from(self.minislots_per_frame)) as u32)
    }

    /// Whether the two differ only in their origins.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        self.moved_to(other.origin_minislot, other.origin_count) == *other
    }
}
