//! How a burst is spread over codes, laid out in frames, and trellis coded.
//!
//! A frame has a row for each code and a column for each interval of [`CODES`] chips. Bursts from many senders share
//! it, each on rows of its own.

use std::sync::Arc;

/// Codes, and chips in each.
pub const CODES: usize = 128;
/// The most intervals in a frame.
pub const MAX_INTERVALS: usize = 32;
/// States of a trellis, and subsets of its constellation.
pub const STATES: usize = 8;

/// What all the spread bursts of a channel share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    /// Code 0 is all +1. Every other starts with −1 and goes on with these 127 chips, bit 0 first and a set bit for −1,
    /// rotated one chip later for each code after code 1.
    pub sequence: u128,
    /// In a frame.
    pub intervals: u8,
    /// The rows in use, which are the last ones.
    pub active: u8,
    /// For each interval of a cycle of whole frames, how many codes lower each row is sent. Empty for no hopping.
    pub hops: Vec<u8>,
    /// Code 0 takes part in the rotation.
    pub all_hop: bool,
}

/// How a profile's symbols fill their rows.
///
/// The preamble goes row by row. The data goes interval by interval through one subframe after the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Framer {
    pub codes: Arc<Codes>,
    /// A subframe has fewer rows only at the end of a frame or of the burst.
    pub subframe_rows: u8,
    /// When each interval gets its turn as a row is filled: a permutation.
    pub turns: [u8; MAX_INTERVALS],
    pub trellis: Option<Trellis>,
}

/// A trellis code that starts and ends in state 0, where subset 0 keeps it.
///
/// A label's three lowest bits are its subset: the parity, then the coded bits. They follow the preamble row by row,
/// while its other bits go where the data of an uncoded burst would.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trellis {
    /// The four ways into each state: the state before, and the subset that is sent.
    pub branches: [[(u8, u8); 4]; STATES],
    /// Byte n goes to the coded bits if bit n modulo `period` is set, and else to the others.
    pub coded_bytes: u8,
    pub period: u8,
}

/// Where a spread burst lies. Its job starts with its first frame, and its symbols fill whole rows.
#[derive(Clone, Debug)]
pub struct Spread {
    pub framer: Arc<Framer>,
    /// The first frame's place in the cycle of hops.
    pub first_frame: u32,
    /// Counted among the active rows.
    pub first_row: u8,
}

impl Codes {
    pub fn frame_chips(&self) -> usize {
        usize::from(self.intervals) * CODES
    }

    /// One for each interval of a frame, or none.
    pub fn frame_hops(&self, frame: u32) -> &[u8] {
        let intervals = usize::from(self.intervals);
        let first = (frame as usize * intervals).checked_rem(self.hops.len());
        first.map_or(&[], |first| &self.hops[first..first + intervals])
    }
}

impl Framer {
    /// The interval of each turn.
    pub fn by_turn(&self) -> [u8; MAX_INTERVALS] {
        let mut intervals = [0; MAX_INTERVALS];
        (0..self.codes.intervals).zip(self.turns).for_each(|(interval, turn)| intervals[usize::from(turn)] = interval);
        intervals
    }
}

impl Trellis {
    /// Coded bits in a symbol whose label has `bits`.
    pub fn coded_bits(bits: usize) -> usize {
        (bits - 1).min(2)
    }

    pub fn is_coded(&self, byte: usize) -> bool {
        self.coded_bytes >> (byte % usize::from(self.period)) & 1 == 1
    }

    /// How many of the first `bytes` go to the coded bits.
    pub fn coded_among(&self, bytes: usize) -> usize {
        let period = usize::from(self.period);
        let among = |count: usize| (u32::from(self.coded_bytes) & ((1 << count) - 1)).count_ones() as usize;
        bytes / period * among(period) + among(bytes % period)
    }

    /// The symbols whose coded bits carry `bytes` and then return to state 0.
    pub fn coded_symbols(&self, bytes: usize, bits: usize) -> usize {
        let coded_bits = Self::coded_bits(bits);
        8 * self.coded_among(bytes) / coded_bits + STATES.ilog2().div_ceil(coded_bits as u32) as usize
    }

    /// The symbols that `bytes` need in all.
    pub fn symbols(&self, bytes: usize, bits: usize) -> usize {
        let uncoded_bits = 8 * (bytes - self.coded_among(bytes));
        self.coded_symbols(bytes, bits).max(uncoded_bits.div_ceil(bits.saturating_sub(3).max(1)))
    }
}

impl Spread {
    /// The frames that a burst of `symbols` touches.
    pub fn frames(&self, symbols: usize) -> usize {
        let codes = &self.framer.codes;
        let rows = symbols / usize::from(codes.intervals.max(1));
        (usize::from(self.first_row) + rows).div_ceil(codes.active.max(1).into())
    }
}
