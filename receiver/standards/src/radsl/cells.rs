//! From a line's labels to its cells: the locked descrambler (5.4) and cell delineation (6.1, after ITU-T I.432).

use std::ops::Range;

use super::Key;
use crate::atm::{CELL_BYTES, Cell, HEADER_BYTES, Header};

const CELL_BITS: u64 = 8 * CELL_BYTES as u64;
/// Bad headers in a row that lose the cells, and good ones after the first that find them.
const ALPHA: u32 = 7;
const DELTA: u64 = 8;
/// The descrambler is locked once it has foretold this many bytes of RS3, whose data is zeros.
const LOCKING_BYTES: u32 = 16;
/// The line is given up after this many bits that are neither RS3 nor cells.
const PATIENCE_BITS: u64 = 64 * CELL_BITS;
/// The payload's scrambler is x^43 + 1, and needs six bytes from before a header.
pub(super) const HISTORY_BYTES: usize = 6;

/// A cell that is not idle.
pub struct Found {
    /// Counted from the line's first, idle ones included.
    pub number: u64,
    /// How many bits the line has carried since its start.
    pub age_bits: u64,
    /// `None` if its HEC is wrong, or the line was not sound while it lasted.
    pub contents: Option<(Header, Cell)>,
}

/// Places count the bits since the descrambler locked.
#[derive(Debug, Default)]
pub struct Cells {
    /// Bits that are not yet a byte, and their number.
    pending: (u32, usize),
    key: Key,
    foretold: u32,
    /// Descrambled bytes, after those that were dropped.
    bytes: Vec<u8>,
    dropped_bytes: u64,
    /// The next header, or the next place to try for one.
    cursor: u64,
    /// Bad headers in a row; `None` while hunting.
    misses: Option<u32>,
    first_cell: Option<u64>,
    spoiled: Range<u64>,
    fruitless_bits: u64,
}

impl Cells {
    pub fn is_delineated(&self) -> bool {
        self.misses.is_some()
    }

    pub fn is_hopeless(&self) -> bool {
        self.fruitless_bits > PATIENCE_BITS
    }

    fn end(&self) -> u64 {
        8 * (self.dropped_bytes + self.bytes.len() as u64)
    }

    /// Takes labels of `width` bits, first bit highest.
    pub fn push(&mut self, labels: &[u8], width: usize, sound: bool) {
        let (start, (mut bits, mut count)) = (self.end(), self.pending);
        for &label in labels {
            (bits, count) = (bits << width | u32::from(label), count + width);
            if count >= 8 {
                count -= 8;
                self.descramble((bits >> count) as u8);
            }
        }
        self.pending = (bits, count);
        if !sound {
            self.spoiled = if self.spoiled.end > self.cursor { self.spoiled.start } else { start }..self.end() + 8;
        }
    }

    #[inline]
    fn descramble(&mut self, byte: u8) {
        if self.foretold >= LOCKING_BYTES {
            return self.bytes.push(byte ^ self.key.byte());
        }
        self.foretold = if byte == self.key.peek() && !self.key.is_stuck() { self.foretold + 1 } else { 0 };
        self.key.take(byte);
        self.fruitless_bits += 8;
        self.cursor = 8 * HISTORY_BYTES as u64;
    }

    /// The bytes from a place on, of which one more than these must be in.
    fn read<const N: usize>(&self, place: u64) -> [u8; N] {
        let (bytes, shift) = (&self.bytes[(place / 8 - self.dropped_bytes) as usize..][..=N], place % 8);
        std::array::from_fn(|index| (u16::from_be_bytes([bytes[index], bytes[index + 1]]) << shift >> 8) as u8)
    }

    fn header(&self, place: u64) -> Option<Header> {
        Header::checked(&self.read::<HEADER_BYTES>(place))
    }

    /// Tries every bit. It looks ahead for the confirmations, so that their cells are not lost.
    fn hunt(&mut self) {
        while self.misses.is_none() && self.cursor + (DELTA + 1) * CELL_BITS <= self.end() {
            if (0..=DELTA).all(|cell| self.header(self.cursor + cell * CELL_BITS).is_some()) {
                (self.misses, self.fruitless_bits) = (Some(0), 0);
            } else {
                self.fruitless_bits += u64::from(self.read::<1>(self.cursor) != [0]);
                self.cursor += 1;
            }
        }
    }

    fn cell(&self, place: u64) -> Cell {
        let mut cell: Cell = self.read(place);
        let before = self.read::<HISTORY_BYTES>(place - 8 * HISTORY_BYTES as u64);
        let mut history = before.into_iter().fold(0, |history: u64, byte| history << 8 | u64::from(byte));
        for byte in &mut cell[HEADER_BYTES..] {
            (*byte, history) = (*byte ^ (history >> 35) as u8, history << 8 | u64::from(*byte));
        }
        cell
    }

    /// The next cell that is not idle, as far as the labels go.
    pub fn poll(&mut self) -> Option<Found> {
        loop {
            self.hunt();
            let Some(misses) = self.misses.filter(|_| self.cursor + CELL_BITS + 8 <= self.end()) else { break };
            let (place, header) = (self.cursor, self.header(self.cursor));
            self.cursor += CELL_BITS;
            self.misses = if header.is_some() { Some(0) } else { Some(misses + 1).filter(|&misses| misses < ALPHA) };
            let number = (place - *self.first_cell.get_or_insert(place) + CELL_BITS / 2) / CELL_BITS;
            if header != Some(Header::IDLE) {
                let sound = self.spoiled.end + 8 * HISTORY_BYTES as u64 <= place || self.spoiled.start >= self.cursor;
                let contents =
                    header.filter(|_| sound || self.spoiled.is_empty()).map(|header| (header, self.cell(place)));
                return Some(Found { number, age_bits: self.end() - place, contents });
            }
        }
        let spent = (self.cursor / 8).saturating_sub(self.dropped_bytes + HISTORY_BYTES as u64);
        self.dropped_bytes += self.bytes.drain(..(spent as usize).min(self.bytes.len())).len() as u64;
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::atm::Circuit;

    /// The numbers of the cells that come out whole and of those that do not, if 60 follow RS3 and `damage` is done.
    fn receive(damage: impl Fn(usize, &mut Cell)) -> [Vec<u64>; 2] {
        let header = Header::new(Circuit { vpi: 1, vci: 0 }, false);
        let mut bits = vec![0; 301];
        for index in 0..60 {
            let mut cell = header.cell(&[0; 48]);
            damage(index, &mut cell);
            bits.extend(cell.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1)));
        }
        bits.extend([0; 16]);
        let (mut key, mut cells, mut numbers) = (Key::default(), Cells::default(), [Vec::new(), Vec::new()]);
        let keys = std::iter::repeat_with(|| key.byte()).flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1));
        for labels in Vec::from_iter(bits.iter().zip(keys.skip(5)).map(|(bit, key)| bit ^ key)).chunks(97) {
            cells.push(labels, 1, true);
            std::iter::from_fn(|| cells.poll())
                .for_each(|found| numbers[usize::from(found.contents.is_none())].push(found.number));
        }
        numbers
    }

    #[test]
    fn six_bad_headers_keep_the_cells_and_seven_lose_them() {
        let spoil = |bad: Range<usize>| receive(|index, cell| cell[0] ^= u8::from(bad.contains(&index) || index == 30));
        assert_eq!(spoil(20..26)[1], [20, 21, 22, 23, 24, 25, 30]);
        assert_eq!(spoil(20..26)[0].len(), 53);
        assert_eq!(spoil(20..27), [Vec::from_iter((0..20).chain(31..60)), Vec::from_iter(20..27)]);
    }
}
