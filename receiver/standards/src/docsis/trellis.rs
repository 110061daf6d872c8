//! Trellis-coded modulation (6.2.8). Each of the three readings here is provisional.

use headwater_phy::{STATES, Trellis};

use super::{BurstDescriptor, Modulation};

/// One step of the encoder, from the state s2 s1 s0 and the input i2 i1: the next state, and the subset x3 x2 x1.
pub fn trellis_step(state: u8, input: u8) -> (u8, u8) {
    ((state & 1) << 2 | (state >> 1 ^ input), input << 1 | state & 1)
}

/// Which bytes of a repeating run go to the coded bits (C), and which to the uncoded ones (U).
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
fn partitioned_point(modulation: Modulation, label: u8) -> (i8, i8) {
    let side_bits = modulation.bits().div_ceil(2);
    let ([x1, x2, x3], rest) = ([0, 1, 2].map(|bit| label >> bit & 1), label >> 3);
    // The two lowest bits of the column and the row, then the block of four by four.
    let (column, row, block) = if modulation.bits() % 2 == 1 {
        ((x2 ^ x3) << 1 | x1, x3 << 1 | x1, rest)
    } else {
        ((x3 ^ rest & 1) << 1 | (x1 ^ x2), (rest & 1) << 1 | x2, rest >> 1)
    };
    let (block_bits, side) = (side_bits.saturating_sub(2), 1 << side_bits);
    let level = |low: u8, block: u8| (2 * (block << 2 | low) as i8 + 1 - side) * modulation.unit();
    (level(column, block >> block_bits), level(row, block & ((1 << block_bits) - 1)))
}

pub(super) fn trellis(modulation: Modulation) -> Trellis {
    let (mut branches, mut found) = ([[(0, 0); 4]; STATES], [0; STATES]);
    for (state, input) in (0..STATES as u8).flat_map(|state| (0..4).map(move |input| (state, input))) {
        let (next, subset) = trellis_step(state, input);
        branches[usize::from(next)][found[usize::from(next)]] = (state, subset);
        found[usize::from(next)] += 1;
    }
    let pattern = trellis_byte_pattern(modulation);
    let coded_bytes = pattern.iter().rev().fold(0, |bits, &kind| bits << 1 | u8::from(kind == b'C'));
    Trellis { branches, coded_bytes, period: pattern.len() as u8 }
}

impl BurstDescriptor {
    pub fn is_trellis_coded(&self) -> bool {
        self.scdma.is_some_and(|scdma| scdma.trellis)
    }

    /// The (I, Q) of each label of the data, on the shared grid.
    pub fn points(&self) -> Vec<(i8, i8)> {
        let point = if self.is_trellis_coded() { partitioned_point } else { Modulation::point };
        (0..1 << self.modulation.bits()).map(|label| point(self.modulation, label)).collect()
    }

    /// The bytes that fit in `symbols`, after any tail.
    pub(super) fn bytes_in(&self, symbols: usize) -> usize {
        let bits = self.modulation.bits();
        if !self.is_trellis_coded() {
            return symbols * bits / 8;
        }
        let trellis = trellis(self.modulation);
        (0..=symbols * (bits - 1) / 8).rfind(|&bytes| trellis.symbols(bytes, bits) <= symbols).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn modulations() -> impl Iterator<Item = Modulation> {
        (1..=6).filter_map(Modulation::from_code)
    }

    #[test]
    fn each_split_doubles_the_squared_distance() {
        for modulation in modulations() {
            let (count, unit) = (1u8 << modulation.bits(), i32::from(modulation.unit()));
            let least = 4 * unit * unit * (1 + modulation.bits() as i32 % 2);
            for splits in 0..modulation.bits().min(4) {
                let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
                let distances = pairs.filter(|(a, b)| (a ^ b) % (1 << splits) == 0).map(|(a, b)| {
                    let (a, b) = (partitioned_point(modulation, a), partitioned_point(modulation, b));
                    (i32::from(a.0) - i32::from(b.0)).pow(2) + (i32::from(a.1) - i32::from(b.1)).pow(2)
                });
                assert_eq!(distances.min(), Some(least << splits), "{modulation}");
            }
        }
    }

    #[test]
    fn each_byte_goes_where_it_makes_the_burst_shortest() {
        for modulation in modulations().filter(|modulation| modulation.bits() > 3) {
            let (trellis, bits) = (trellis(modulation), modulation.bits());
            let length = |coded: usize, uncoded: usize| (4 * coded + 2).max((8 * uncoded).div_ceil(bits - 3));
            for bytes in 1..40 {
                let (coded, uncoded) = (trellis.coded_among(bytes), bytes - trellis.coded_among(bytes));
                let shortest = length(coded + 1, uncoded).min(length(coded, uncoded + 1));
                assert_eq!(trellis.symbols(bytes + 1, bits), shortest, "{modulation}, byte {bytes}");
            }
        }
    }
}
