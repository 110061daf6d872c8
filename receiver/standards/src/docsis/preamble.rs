//! A burst's preamble (6.2.9): a part of the UCD's superstring, mapped to symbols without scrambling.

use super::modulation::Modulation;
use super::ucd::BurstDescriptor;

/// The level of a QPSK1 preamble, on the grid where QPSK0 has 8. Provisional.
const QPSK1_LEVEL: i8 = 12;
/// With differential coding, the rotation in steps of 90° for each value of a symbol's first two bits (6.2.13).
const QUARTER_TURNS: [u8; 4] = [0, 1, 3, 2];

/// The preamble's (I, Q) on the common grid. A differential one starts from the (+, +) quadrant.
pub(super) fn preamble_points(burst: &BurstDescriptor, superstring: &[u8]) -> Vec<(i8, i8)> {
    let label_bits = burst.preamble_symbol_bits();
    let modulation = if burst.advanced { Modulation::Qpsk } else { burst.modulation };
    let mut quadrant = 0;
    let point = |symbol: usize| {
        let label = read_bits(superstring, usize::from(burst.preamble_offset_bits) + symbol * label_bits, label_bits);
        let (mut i, mut q) = modulation.point(label);
        if burst.differential {
            let first_two_bits = label >> (label_bits - 2);
            quadrant = (quadrant + QUARTER_TURNS[usize::from(first_two_bits)]) % 4;
            (i, q) = rotate(i.abs(), q.abs(), quadrant);
        }
        let is_qpsk1 = burst.advanced && burst.qpsk1_preamble;
        if is_qpsk1 { (i.signum() * QPSK1_LEVEL, q.signum() * QPSK1_LEVEL) } else { (i, q) }
    };
    (0..burst.preamble_symbols() as usize).map(point).collect()
}

/// Reads up to 8 bits. The first bit is the highest, both in each byte and in the result.
fn read_bits(bytes: &[u8], first_bit: usize, count: usize) -> u8 {
    let bit_at = |position: usize| bytes[position / 8] >> (7 - position % 8) & 1;
    (first_bit..first_bit + count).fold(0, |bits, position| bits << 1 | bit_at(position))
}

/// Rotates a point anticlockwise.
fn rotate(i: i8, q: i8, quarter_turns: u8) -> (i8, i8) {
    match quarter_turns {
        0 => (i, q),
        1 => (-q, i),
        2 => (-i, -q),
        _ => (q, -i),
    }
}
