//! How a burst is spread over codes and laid out in frames, as in S-CDMA (DOCSIS 2.0, 6.2.12 and 6.2.14).
//!
//! A frame has a row for each code, and a column for each spreading interval of [`CODES`] chips. Bursts from many
//! senders share it, each on rows of its own.

use std::sync::Arc;

use crate::trellis::Trellis;

/// The number of spreading codes, which is also the number of chips in each.
pub const CODES: usize = 128;
/// The most spreading intervals in a frame.
pub const MAX_INTERVALS: usize = 32;

/// What all the spread bursts of a channel share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    /// Code 0 is all +1. Every other starts with −1 and goes on with these 127 chips, bit 0 first and a set bit for −1,
    /// rotated one chip later for each code after code 1.
    pub sequence: u128,
    /// The spreading intervals in a frame: 1 to [`MAX_INTERVALS`].
    pub intervals: u8,
    /// The number of rows in use, which are a frame's last: 64 to 128.
    pub active: u8,
    /// Code hopping: for each interval of a cycle of whole frames, how many codes lower each row is sent. It is empty if
    /// row n is always sent on code n.
    pub hops: Vec<u8>,
    /// Code 0 hops with the others. Otherwise it stays with row 0.
    pub all_hop: bool,
}

/// How a burst profile's symbols fill their rows.
///
/// The preamble goes row by row. The data goes interval by interval, through one subframe after the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Framer {
    pub codes: Arc<Codes>,
    /// The rows in a subframe. One has fewer only at the end of a frame or of the burst.
    pub subframe_rows: u8,
    /// For each interval, its position in the order in which a row is filled. The positions are a permutation.
    pub fill_positions: [u8; MAX_INTERVALS],
    pub trellis: Option<Trellis>,
}

/// Where a spread burst lies. Its job starts with its first frame, and its symbols fill whole rows.
#[derive(Clone, Debug)]
pub struct Spread {
    pub framer: Arc<Framer>,
    /// The first frame's place in the cycle of code hopping.
    pub first_frame: u32,
    /// The burst's first row, counted among the active rows.
    pub first_row: u8,
}

impl Codes {
    pub fn frame_chips(&self) -> usize {
        usize::from(self.intervals) * CODES
    }

    /// The hop of each of a frame's intervals, or none if the codes do not hop.
    pub fn frame_hops(&self, frame: u32) -> &[u8] {
        if self.hops.is_empty() {
            return &[];
        }
        let intervals = usize::from(self.intervals);
        let first = frame as usize * intervals % self.hops.len();
        &self.hops[first..first + intervals]
    }
}

impl Framer {
    /// The intervals in the order in which a row is filled, which is the inverse of [`Self::fill_positions`].
    pub fn fill_order(&self) -> [u8; MAX_INTERVALS] {
        let mut intervals = [0; MAX_INTERVALS];
        for (interval, position) in (0..self.codes.intervals).zip(self.fill_positions) {
            intervals[usize::from(position)] = interval;
        }
        intervals
    }
}

impl Spread {
    /// The number of frames that a burst of `symbols` touches.
    pub fn frames(&self, symbols: usize) -> usize {
        let codes = &self.framer.codes;
        let rows = symbols / usize::from(codes.intervals.max(1));
        (usize::from(self.first_row) + rows).div_ceil(codes.active.max(1).into())
    }
}
