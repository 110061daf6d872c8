//! Trellis-coded modulation (6.2.8): an eight-state systematic convolutional code, mapped by set partitioning.
//!
//! The encoder takes the bits i2 i1 and puts out x3 x2 x1, which choose one of the constellation's eight subsets. A
//! label's other bits are uncoded, and choose the point within the subset. With the state's bits named s2 s1 s0:
//!
//! ```text
//! x3 = i2,    x2 = i1,         x1 = s0
//! s2' = s0,   s1' = s2 ⊕ i2,   s0' = s1 ⊕ i1
//! ```
//!
//! The encoder, the byte pattern of 64QAM and the labels are all provisional.

use headwater_phy::{STATES, Trellis};

use super::modulation::Modulation;
use super::ucd::BurstDescriptor;

/// The values that i2 i1 can take, which is also the number of branches into each state.
const INPUTS: usize = 4;

/// One step of the encoder, from the state s2 s1 s0 and the input i2 i1. Returns the next state and x3 x2 x1.
pub fn trellis_step(state: u8, input: u8) -> (u8, u8) {
    let s0 = state & 1;
    let s2_s1 = state >> 1;
    let next_state = s0 << 2 | (s2_s1 ^ input);
    let subset = input << 1 | s0;
    (next_state, subset)
}

/// The repeating pattern in which a burst's bytes go to the coded bits (C) or to the uncoded ones (U).
///
/// For 64QAM, UUCUC would fit the rule of 6.2.8.1 as well.
pub fn trellis_byte_pattern(modulation: Modulation) -> &'static [u8] {
    match modulation {
        Modulation::Qpsk | Modulation::Qam8 => b"C",
        Modulation::Qam16 => b"CUC",
        Modulation::Qam32 => b"UC",
        Modulation::Qam64 => b"UCUUC",
        Modulation::Qam128 => b"UUC",
    }
}

/// The point of a label, by set partitioning: x1, x2 and x3 each double the squared distance between the points left.
///
/// The grid is tiled with blocks of four columns by four rows. The label's lowest bits choose a point within a block,
/// and its other bits choose the block.
fn partitioned_point(modulation: Modulation, label: u8) -> (i8, i8) {
    let [x1, x2, x3, x4] = [0, 1, 2, 3].map(|bit| label >> bit & 1);
    let (column_in_block, row_in_block, block) = if modulation.is_checkerboard() {
        // A block has eight points, one of each subset.
        ((x2 ^ x3) << 1 | x1, x3 << 1 | x1, label >> 3)
    } else {
        // A block has two points of each subset, and x4 chooses between them.
        ((x3 ^ x4) << 1 | (x1 ^ x2), x4 << 1 | x2, label >> 4)
    };
    let blocks_per_side = 1 << modulation.axis_bits().saturating_sub(2);
    let column = 4 * (block / blocks_per_side) + column_in_block;
    let row = 4 * (block % blocks_per_side) + row_in_block;

    let side = 1 << modulation.axis_bits();
    let level = |index: u8| (2 * index as i8 + 1 - side) * modulation.unit();
    (level(column), level(row))
}

/// The code as the backends' Viterbi decoders take it.
pub(super) fn trellis(modulation: Modulation) -> Trellis {
    let mut branches = [[(0, 0); INPUTS]; STATES];
    let mut branches_into = [0; STATES];
    for state in 0..STATES as u8 {
        for input in 0..INPUTS as u8 {
            let (next_state, subset) = trellis_step(state, input);
            let next_state = usize::from(next_state);
            branches[next_state][branches_into[next_state]] = (state, subset);
            branches_into[next_state] += 1;
        }
    }
    let pattern = trellis_byte_pattern(modulation);
    let mut coded_pattern = 0;
    for (index, &kind) in pattern.iter().enumerate() {
        if kind == b'C' {
            coded_pattern |= 1 << index;
        }
    }
    Trellis { branches, coded_pattern, period: pattern.len() as u8 }
}

impl BurstDescriptor {
    /// The (I, Q) of each label of the data, on the common grid.
    pub fn points(&self) -> Vec<(i8, i8)> {
        let point = if self.is_trellis_coded() { partitioned_point } else { Modulation::point };
        (0..1 << self.modulation.bits()).map(|label| point(self.modulation, label)).collect()
    }

    /// The bytes that fit in `symbols`. With trellis coding, the tail that returns the encoder to state 0 must fit too.
    pub(super) fn bytes_in(&self, symbols: usize) -> usize {
        let label_bits = self.modulation.bits();
        if !self.is_trellis_coded() {
            return symbols * label_bits / 8;
        }
        let trellis = trellis(self.modulation);
        // One bit of each label is the code's parity.
        let bytes_without_tail = symbols * (label_bits - 1) / 8;
        (0..=bytes_without_tail).rfind(|&bytes| trellis.symbols(bytes, label_bits) <= symbols).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn modulations() -> impl Iterator<Item = Modulation> {
        (1..=6).filter_map(Modulation::from_code)
    }

    fn squared_distance(modulation: Modulation, label_a: u8, label_b: u8) -> i32 {
        let (i_a, q_a) = partitioned_point(modulation, label_a);
        let (i_b, q_b) = partitioned_point(modulation, label_b);
        (i32::from(i_a) - i32::from(i_b)).pow(2) + (i32::from(q_a) - i32::from(q_b)).pow(2)
    }

    #[test]
    fn each_split_doubles_the_squared_distance() {
        for modulation in modulations() {
            let label_count = 1u8 << modulation.bits();
            let level_spacing = 2 * i32::from(modulation.unit());
            let unsplit_distance = level_spacing.pow(2) * if modulation.is_checkerboard() { 2 } else { 1 };
            for splits in 0..modulation.bits().min(4) {
                let pairs = (0..label_count).flat_map(|a| (0..a).map(move |b| (a, b)));
                let in_same_subset = pairs.filter(|(a, b)| (a ^ b) % (1 << splits) == 0);
                let least = in_same_subset.map(|(a, b)| squared_distance(modulation, a, b)).min();
                assert_eq!(least, Some(unsplit_distance << splits), "{modulation}");
            }
        }
    }

    #[test]
    fn each_byte_goes_where_it_makes_the_burst_shortest() {
        for modulation in modulations().filter(|modulation| modulation.bits() > 3) {
            let trellis = trellis(modulation);
            let bits = modulation.bits();
            // A coded byte takes four symbols, and the tail takes two. Each symbol has all but three bits uncoded.
            let symbols = |coded: usize, uncoded: usize| (4 * coded + 2).max((8 * uncoded).div_ceil(bits - 3));
            for bytes in 1..40 {
                let coded = trellis.coded_bytes_among(bytes);
                let uncoded = bytes - coded;
                let shortest = symbols(coded + 1, uncoded).min(symbols(coded, uncoded + 1));
                assert_eq!(trellis.symbols(bytes + 1, bits), shortest, "{modulation}, byte {bytes}");
            }
        }
    }
}
