//! The parts of a transmitter that only S-CDMA has: the trellis encoder (6.2.8), framer (6.2.12) and spreader (6.2.14).

use headwater_phy::{CODES, Codes};
use headwater_standards::docsis::{BurstDescriptor, Place, ScdmaBurst, trellis_byte_pattern, trellis_step};

use crate::transmitter::labels;

/// A burst's rows, from frame to frame. Each has a cell for every interval.
pub(crate) struct Rows<'a> {
    pub codes: &'a Codes,
    pub settings: ScdmaBurst,
    /// The first, among the active rows of its frame.
    pub first: usize,
    pub count: usize,
}

/// The coded and the uncoded bits of each symbol, as they lie in a label.
fn trellis_encode(burst: &BurstDescriptor, bytes: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let assigned = |wanted: u8| -> Vec<u8> {
        let kinds = trellis_byte_pattern(burst.modulation).iter().cycle();
        bytes.iter().zip(kinds).filter(|(_, kind)| **kind == wanted).map(|(byte, _)| *byte).collect()
    };
    let (coded, uncoded, carried) = (assigned(b'C'), assigned(b'U'), burst.modulation.bits() - 1);
    let (coded_width, mut state) = (carried.min(2), 0);
    let mut encode = |input: &dyn Fn(u8) -> u8| {
        let subset;
        (state, subset) = trellis_step(state, input(state));
        subset
    };
    let inputs = labels(&coded, 0, coded_width, 8 * coded.len() / coded_width);
    let mut subsets: Vec<u8> = inputs.map(|input| encode(&|_| input)).collect();
    // The tail: i1 = s1 throughout, and i2 = s2 in the last of two symbols.
    let tail: &[u8] = if carried == 1 { &[1, 1, 1] } else { &[1, 3] };
    subsets.extend(tail.iter().map(|mask| encode(&|state| state >> 1 & mask)));
    let width = (carried - coded_width).max(1);
    (subsets, labels(&uncoded, 0, width, (8 * uncoded.len()).div_ceil(width)).map(|bits| bits << 3).collect())
}

impl Rows<'_> {
    fn intervals(&self) -> usize {
        self.codes.intervals.into()
    }

    /// The cells in the order of the preamble and the coded bits.
    fn by_row(&self) -> Vec<usize> {
        let (intervals, mut row) = (self.intervals(), vec![0]);
        while row.len() < intervals {
            let wanted = row[row.len() - 1] + usize::from(self.settings.interleaving_step);
            row.extend((wanted..).map(|interval| interval % intervals).find(|interval| !row.contains(interval)));
        }
        (0..self.count).flat_map(|index| row.iter().map(move |interval| index * intervals + interval)).collect()
    }

    /// The cells in the order of the other bits.
    fn by_subframe(&self) -> Vec<usize> {
        let (intervals, active) = (self.intervals(), usize::from(self.codes.active));
        let (mut cells, mut bottom) = (Vec::new(), 0);
        while bottom < self.count {
            let left = (active - (self.first + bottom) % active).min(self.count - bottom);
            let rows = bottom..bottom + left.min(self.settings.codes_per_subframe.into());
            cells.extend((0..intervals).flat_map(|interval| rows.clone().map(move |row| row * intervals + interval)));
            bottom = rows.end;
        }
        cells
    }

    /// The symbol in each cell. Those that `bytes` leave over carry zero bits.
    pub fn frame(&self, burst: &BurstDescriptor, preamble: &[(i8, i8)], bytes: &[u8]) -> Vec<(i8, i8)> {
        let bits = burst.modulation.bits();
        let (coded, uncoded) = match self.settings.trellis {
            true => trellis_encode(burst, bytes),
            false => (Vec::new(), labels(bytes, 0, bits, (8 * bytes.len()).div_ceil(bits)).collect()),
        };
        let by_row = self.by_row();
        let (mut labels, mut known) = (vec![0; by_row.len()], vec![None; by_row.len()]);
        by_row.iter().zip(preamble).for_each(|(&cell, &point)| known[cell] = Some(point));
        by_row.iter().skip(preamble.len()).zip(coded).for_each(|(&cell, bits)| labels[cell] = bits);
        let free = self.by_subframe().into_iter().filter(|&cell| known[cell].is_none());
        free.zip(uncoded).for_each(|(cell, bits)| labels[cell] |= bits);
        let points = burst.points();
        known.into_iter().zip(labels).map(|(known, label)| known.unwrap_or(points[usize::from(label)])).collect()
    }

    /// The chips of every frame that the burst touches.
    pub fn spread(&self, cells: &[(i8, i8)], place: Place) -> Vec<(i16, i16)> {
        let (intervals, active) = (self.intervals(), usize::from(self.codes.active));
        // Twice over, so that every rotation is one slice.
        let sequence: Vec<i16> =
            (0..254).map(|chip| 1 - 2 * (self.codes.sequence >> (chip % 127) & 1) as i16).collect();
        let mut sums = vec![[[0i16; CODES]; 2]; (self.first + self.count).div_ceil(active) * intervals];
        for (cell, &(i, q)) in cells.iter().enumerate() {
            let (row, interval) = (self.first + cell / intervals, cell % intervals);
            let (frame, row) = (row / active, CODES - active + row % active);
            let code = match self.codes.frame_hops(u32::from(place.frame) + frame as u32).get(interval) {
                None => row,
                Some(&hop) if active == CODES => (128 - usize::from(hop) + row) % 128,
                Some(&hop) => (126 + row - usize::from(hop)) % 127 + 1,
            };
            let (first, rest) = if code == 0 { (1, &[1; 127][..]) } else { (-1, &sequence[128 - code..]) };
            for (chips, level) in sums[frame * intervals + interval].iter_mut().zip([i16::from(i), i16::from(q)]) {
                chips[0] += first * level;
                chips[1..].iter_mut().zip(rest).for_each(|(chip, sign)| *chip += sign * level);
            }
        }
        sums.into_iter().flat_map(|[i, q]| i.into_iter().zip(q)).collect()
    }
}

#[cfg(test)]
mod tests {
    use headwater_standards::docsis::CODE_SEQUENCE;

    use super::*;

    #[test]
    fn a_subframe_fills_as_in_the_standards_example() {
        let codes = Codes { sequence: CODE_SEQUENCE, intervals: 9, active: 128, hops: Vec::new(), all_hop: true };
        let settings = ScdmaBurst { spreader: true, codes_per_subframe: 3, interleaving_step: 3, trellis: true };
        let rows = Rows { codes: &codes, settings, first: 0, count: 3 };
        let by_row = rows.by_row();
        assert_eq!(by_row[..12], [0, 3, 6, 1, 4, 7, 2, 5, 8, 9, 12, 15]);
        let uncoded: Vec<_> = rows.by_subframe().into_iter().filter(|cell| !by_row[..4].contains(cell)).collect();
        assert_eq!(uncoded[..10], [9, 18, 10, 19, 2, 11, 20, 12, 21, 4]);
    }
}
