//! Bits to symbols: the scrambler (6.2.7), the preamble (6.2.9) and the constellations (6.2.13).

use std::fmt;

use super::BurstDescriptor;

/// The level of a QPSK1 preamble, on the grid where QPSK0 has 8. Provisional.
const QPSK1_LEVEL: i8 = 12;

/// Numbered as in a burst descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modulation {
    Qpsk = 1,
    Qam16 = 2,
    Qam8 = 3,
    Qam32 = 4,
    Qam64 = 5,
    Qam128 = 6,
}

impl Modulation {
    pub fn from_code(code: u8) -> Option<Self> {
        let all = [Self::Qpsk, Self::Qam16, Self::Qam8, Self::Qam32, Self::Qam64, Self::Qam128];
        all.into_iter().find(|&modulation| modulation as u8 == code)
    }

    pub fn bits(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Qam8 => 3,
            Self::Qam16 => 4,
            Self::Qam32 => 5,
            Self::Qam64 => 6,
            Self::Qam128 => 7,
        }
    }

    /// The smallest level, on the grid that all constellations share.
    pub fn unit(self) -> i8 {
        16 >> self.bits().div_ceil(2)
    }

    /// The (I, Q) of a label, whose first bit is its highest, on the shared grid.
    ///
    /// Bits alternate between I and Q: a sign, then a Gray-coded magnitude.
    pub fn point(self, label: u8) -> (i8, i8) {
        let label = if self.bits() % 2 == 1 { checkerboard_label(label) } else { label };
        let axis = |shift: usize| {
            let mut bits = (0..self.bits().div_ceil(2)).rev().map(|pair| (label >> (2 * pair + shift) & 1) as i8);
            let sign = if bits.next() == Some(1) { 1 } else { -1 };
            let magnitude = bits.fold(0, |binary, gray| binary << 1 | (binary & 1 ^ gray));
            sign * (2 * magnitude + 1) * self.unit()
        };
        (axis(1), axis(0))
    }

    /// On the shared grid.
    pub fn mean_energy(self) -> f32 {
        let unit = f32::from(self.unit());
        2.0 * (256.0 - unit * unit) / 3.0
    }
}

/// Provisional: a checkerboard's label is that of the square around it, less a last bit that makes its parity even.
fn checkerboard_label(label: u8) -> u8 {
    label << 1 | (label.count_ones() % 2) as u8
}

impl fmt::Display for Modulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::Qpsk { f.write_str("QPSK") } else { write!(f, "{}QAM", 1 << self.bits()) }
    }
}

impl BurstDescriptor {
    /// The preamble on the shared grid. A differential one starts from the (+, +) quadrant.
    pub(super) fn preamble_points(&self, pattern: &[u8]) -> Vec<(i8, i8)> {
        let width = self.preamble_symbol_bits();
        let modulation = if self.advanced { Modulation::Qpsk } else { self.modulation };
        let mut quadrant = 0;
        let symbol = |index: usize| {
            let first = usize::from(self.preamble_offset_bits) + index * width;
            let label = (first..first + width).fold(0, |label, bit| label << 1 | pattern[bit / 8] >> (7 - bit % 8) & 1);
            let (mut i, mut q) = modulation.point(label);
            if self.differential {
                quadrant = (quadrant + [0, 1, 3, 2][usize::from(label >> (width - 2))]) % 4;
                (i, q) = (0..quadrant).fold((i.abs(), q.abs()), |(i, q), _| (-q, i));
            }
            if self.advanced && self.qpsk1_preamble {
                (i.signum() * QPSK1_LEVEL, q.signum() * QPSK1_LEVEL)
            } else {
                (i, q)
            }
        };
        (0..self.preamble_symbols() as usize).map(symbol).collect()
    }
}

/// The scrambler's output for a 15-bit seed, first bit highest. It repeats after 32767 bytes.
pub fn scrambler_bytes(seed: u16) -> impl Iterator<Item = u8> {
    let mut register = seed;
    std::iter::repeat_with(move || {
        // Stage n is bit n − 1. The next eight outputs depend only on stages 7 to 15, so they are made at once.
        let byte = (register >> 7 ^ register >> 6) as u8;
        register = (register << 8 | u16::from(byte)) & 0x7FFF;
        byte
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scrambler_matches_a_real_modem() {
        let bytes: Vec<u8> = scrambler_bytes(0x0152 >> 1).take(32767 + 8).collect();
        assert_eq!(bytes[..8], [0x03, 0xF6, 0x08, 0x34, 0x30, 0xB8, 0xA3, 0x93]);
        assert_eq!(bytes[..8], bytes[32767..]);
    }

    #[test]
    fn constellations_have_the_energies_of_the_standard() {
        for (code, energy) in [(1, 128), (2, 160), (3, 160), (4, 168), (5, 168), (6, 170)] {
            let modulation = Modulation::from_code(code).unwrap();
            let points = (0..1 << modulation.bits()).map(|label| modulation.point(label));
            let total: i32 = points.map(|(i, q)| i32::from(i).pow(2) + i32::from(q).pow(2)).sum();
            assert_eq!((total, modulation.mean_energy()), (energy << modulation.bits(), energy as f32));
        }
        assert_eq!(Modulation::Qam64.point(0b10_11_01), (14, -10));
    }
}
