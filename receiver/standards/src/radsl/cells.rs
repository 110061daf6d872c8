//! HEC cell delineation (6.1, after ITU-T I.432): finds the ATM cells in a line's bits.
//!
//! In I.432's HUNT state, every bit position is tried for a header with a valid HEC. If [`DELTA`] more follow at
//! intervals of one cell, the state becomes SYNC, and it stays so until [`ALPHA`] headers in a row are bad. The
//! payloads have a self-synchronizing scrambler of their own, x⁴³ + 1, which skips the headers:
//!
//! ```text
//! data[n] = received[n] ⊕ received[n − 43]
//! ```
//!
//! In: the labels of the decided symbols, still scrambled by the line's scrambler. Out: the cells that are not idle.

use std::ops::Range;

use super::scrambler::Descrambler;
use crate::atm::{CELL_BYTES, Cell, HEADER_BYTES, Header};

const CELL_BITS: u64 = 8 * CELL_BYTES as u64;
/// I.432's α: this many bad headers in a row end delineation.
const ALPHA: u32 = 7;
/// I.432's δ: this many good headers after the first confirm delineation.
const DELTA: u64 = 8;
/// The search times out after this many bits that are neither RS3 nor cells.
const SEARCH_TIMEOUT_BITS: u64 = 64 * CELL_BITS;
const PAYLOAD_SCRAMBLER_DELAY_BITS: usize = 43;
/// The bytes before a header that the payload's descrambler needs.
pub(super) const HISTORY_BYTES: usize = PAYLOAD_SCRAMBLER_DELAY_BITS.div_ceil(8);
const HISTORY_BITS: u64 = 8 * HISTORY_BYTES as u64;

/// A cell that is not idle.
pub struct DelineatedCell {
    /// Its number, counted from the line's first cell. Idle cells count too.
    pub number: u64,
    /// How many bits have been received since the cell's first.
    pub age_bits: u64,
    /// `None` if its HEC is wrong, or if some of its bits were unreliable.
    pub contents: Option<(Header, Cell)>,
}

/// The delineation states of I.432. There is no PRESYNC, because the search looks ahead for its confirmations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Hunt,
    Sync { bad_headers_in_a_row: u32 },
}

/// Descrambles a line's bits and delineates its cells. Bit positions count from where the descrambler locked.
#[derive(Debug)]
pub struct CellDelineator {
    /// Its lowest `pending_bit_count` bits do not make a whole byte yet.
    pending_bits: u32,
    pending_bit_count: usize,
    descrambler: Descrambler,
    /// The descrambled bytes, less the first `dropped_bytes` of them.
    bytes: Vec<u8>,
    dropped_bytes: u64,
    state: State,
    /// The position of the next header, or the next one to try in the HUNT state.
    header_bit: u64,
    first_cell_bit: Option<u64>,
    /// The latest span of bits that may hold errors.
    unreliable_bits: Range<u64>,
    /// The bits since the cells were last found that were neither RS3 nor cells.
    searched_bits: u64,
}

impl Default for CellDelineator {
    fn default() -> Self {
        Self {
            pending_bits: 0,
            pending_bit_count: 0,
            descrambler: Descrambler::default(),
            bytes: Vec::new(),
            dropped_bytes: 0,
            state: State::Hunt,
            header_bit: HISTORY_BITS,
            first_cell_bit: None,
            unreliable_bits: 0..0,
            searched_bits: 0,
        }
    }
}

impl CellDelineator {
    pub fn is_delineated(&self) -> bool {
        self.state != State::Hunt
    }

    /// Whether the descrambler's lock or the cells have been sought for so long that the line must start up again.
    pub(super) fn has_timed_out(&self) -> bool {
        self.searched_bits > SEARCH_TIMEOUT_BITS
    }

    /// The position after the last whole byte.
    fn end_bit(&self) -> u64 {
        8 * (self.dropped_bytes + self.bytes.len() as u64)
    }

    /// Takes labels of `label_bits` bits each, first bit highest. No cell is delivered that depends on unreliable ones.
    pub fn push(&mut self, labels: &[u8], label_bits: usize, is_reliable: bool) {
        let start_bit = self.end_bit();
        let mut bits = self.pending_bits;
        let mut bit_count = self.pending_bit_count;
        for &label in labels {
            bits = bits << label_bits | u32::from(label);
            bit_count += label_bits;
            if bit_count >= 8 {
                bit_count -= 8;
                match self.descrambler.descramble((bits >> bit_count) as u8) {
                    Some(byte) => self.bytes.push(byte),
                    None => self.searched_bits += 8,
                }
            }
        }
        self.pending_bits = bits;
        self.pending_bit_count = bit_count;

        if !is_reliable {
            // An earlier span is extended if it reaches a cell that is still to be read, and is replaced otherwise.
            if self.unreliable_bits.end <= self.header_bit {
                self.unreliable_bits.start = start_bit;
            }
            // The pending bits will be part of the next byte.
            self.unreliable_bits.end = self.end_bit() + 8;
        }
    }

    /// The next cell that is not idle, or `None` if more labels are needed.
    pub fn poll(&mut self) -> Option<DelineatedCell> {
        loop {
            self.search();
            let State::Sync { bad_headers_in_a_row } = self.state else { break };
            // `read` needs one byte beyond the cell.
            if self.header_bit + CELL_BITS + 8 > self.end_bit() {
                break;
            }
            let cell_bit = self.header_bit;
            let header = self.header_at(cell_bit);
            self.header_bit += CELL_BITS;
            let bad_headers_in_a_row = if header.is_some() { 0 } else { bad_headers_in_a_row + 1 };
            self.state = if bad_headers_in_a_row < ALPHA { State::Sync { bad_headers_in_a_row } } else { State::Hunt };

            // The number is rounded, because the cells may have been found again after a slip of some bits.
            let first_cell_bit = *self.first_cell_bit.get_or_insert(cell_bit);
            let number = (cell_bit - first_cell_bit + CELL_BITS / 2) / CELL_BITS;
            if header == Some(Header::IDLE) {
                continue;
            }
            let contents = match header {
                Some(header) if self.is_cell_reliable(cell_bit) => Some((header, self.descrambled_cell(cell_bit))),
                _ => None,
            };
            return Some(DelineatedCell { number, age_bits: self.end_bit() - cell_bit, contents });
        }
        self.drop_used_bytes();
        None
    }

    /// In the HUNT state, tries each bit position. It looks ahead for the confirming headers, so that their cells are
    /// not lost.
    fn search(&mut self) {
        while self.state == State::Hunt && self.header_bit + (DELTA + 1) * CELL_BITS <= self.end_bit() {
            if (0..=DELTA).all(|cell| self.header_at(self.header_bit + cell * CELL_BITS).is_some()) {
                self.state = State::Sync { bad_headers_in_a_row: 0 };
                self.searched_bits = 0;
            } else {
                // Zeros are RS3, which may last for any time.
                if self.read::<1>(self.header_bit) != [0] {
                    self.searched_bits += 1;
                }
                self.header_bit += 1;
            }
        }
    }

    /// Reads `N` bytes from any bit position on. One more byte than those must have been received.
    fn read<const N: usize>(&self, first_bit: u64) -> [u8; N] {
        let first_byte = (first_bit / 8 - self.dropped_bytes) as usize;
        let bytes = &self.bytes[first_byte..][..=N];
        let shift = first_bit % 8;
        std::array::from_fn(|index| {
            let pair = u16::from_be_bytes([bytes[index], bytes[index + 1]]);
            (pair << shift >> 8) as u8
        })
    }

    /// The header at a position, if its HEC is right.
    fn header_at(&self, first_bit: u64) -> Option<Header> {
        Header::checked(&self.read::<HEADER_BYTES>(first_bit))
    }

    /// Whether neither a cell nor the history that descrambles it holds an unreliable bit.
    fn is_cell_reliable(&self, cell_bit: u64) -> bool {
        let unreliable = &self.unreliable_bits;
        unreliable.is_empty() || unreliable.end + HISTORY_BITS <= cell_bit || unreliable.start >= cell_bit + CELL_BITS
    }

    fn descrambled_cell(&self, cell_bit: u64) -> Cell {
        let mut cell: Cell = self.read(cell_bit);
        // Bit k − 1 of the history is received[n − k]. It starts with the end of the previous cell's payload.
        let previous_bytes = self.read::<HISTORY_BYTES>(cell_bit - HISTORY_BITS);
        let mut history = previous_bytes.into_iter().fold(0, |history: u64, byte| history << 8 | u64::from(byte));
        for byte in &mut cell[HEADER_BYTES..] {
            let received = *byte;
            *byte ^= (history >> (PAYLOAD_SCRAMBLER_DELAY_BITS - 8)) as u8;
            history = history << 8 | u64::from(received);
        }
        cell
    }

    /// Drops the bytes that come before the next cell's history.
    fn drop_used_bytes(&mut self) {
        let used_bytes = (self.header_bit / 8).saturating_sub(self.dropped_bytes + HISTORY_BYTES as u64);
        let count = (used_bytes as usize).min(self.bytes.len());
        self.bytes.drain(..count);
        self.dropped_bytes += count as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::atm::Circuit;
    use crate::radsl::Scrambler;

    /// The numbers of the cells that came out.
    #[derive(Default)]
    struct Received {
        intact: Vec<u64>,
        damaged: Vec<u64>,
    }

    fn bits_of(byte: u8) -> impl Iterator<Item = u8> {
        (0..8).rev().map(move |bit| byte >> bit & 1)
    }

    /// Sends RS3 and then 60 cells. Those in `bad_headers` have an error in their header, and so does cell 30.
    fn receive(bad_headers: Range<usize>) -> Received {
        let header = Header::new(Circuit { vpi: 1, vci: 0 }, false);
        let mut bits = vec![0; 301];
        for index in 0..60 {
            let mut cell = header.cell(&[0; 48]);
            if bad_headers.contains(&index) || index == 30 {
                cell[0] ^= 1;
            }
            bits.extend(cell.into_iter().flat_map(bits_of));
        }
        bits.extend([0; 16]);

        let mut scrambler = Scrambler::default();
        // The receiver joins the sequence in the middle of a byte.
        let sequence = std::iter::repeat_with(|| scrambler.next_byte()).flat_map(bits_of).skip(5);
        let scrambled: Vec<u8> = bits.iter().zip(sequence).map(|(bit, sequence_bit)| bit ^ sequence_bit).collect();

        let mut delineator = CellDelineator::default();
        let mut received = Received::default();
        for labels in scrambled.chunks(97) {
            delineator.push(labels, 1, true);
            while let Some(cell) = delineator.poll() {
                match cell.contents {
                    Some(_) => received.intact.push(cell.number),
                    None => received.damaged.push(cell.number),
                }
            }
        }
        received
    }

    #[test]
    fn six_bad_headers_keep_the_cells_and_seven_lose_them() {
        let after_six = receive(20..26);
        assert_eq!(after_six.damaged, [20, 21, 22, 23, 24, 25, 30]);
        assert_eq!(after_six.intact.len(), 53);

        // The new search needs nine good headers in a row, which start only after cell 30.
        let after_seven = receive(20..27);
        assert_eq!(after_seven.damaged, Vec::from_iter(20..27));
        assert_eq!(after_seven.intact, Vec::from_iter((0..20).chain(31..60)));
    }
}
