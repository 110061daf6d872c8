//! The constellations, and their Gray-coded symbol mapping (6.2.13).
//!
//! All constellations lie on one *common grid*, from −16 to 16 on each axis: QPSK is at ±8, 16QAM at ±4 and ±12, and so
//! on. Those with an odd number of bits are half of the next larger square, as a checkerboard.

use std::fmt;

/// The roll-off of the root-raised-cosine pulse.
pub const ROLL_OFF_PERCENT: u8 = 25;
/// The common grid reaches this far from the origin.
const GRID_LIMIT: i8 = 16;

/// The constellations, numbered as in a burst descriptor.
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

    /// The bits in a symbol's label.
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

    pub(super) fn is_checkerboard(self) -> bool {
        self.bits() % 2 == 1
    }

    /// The bits that number the levels of one axis.
    pub(super) fn axis_bits(self) -> usize {
        self.bits().div_ceil(2)
    }

    /// The smallest level on the common grid. All levels are odd multiples of it.
    pub fn unit(self) -> i8 {
        GRID_LIMIT >> self.axis_bits()
    }

    /// The (I, Q) of a label, whose first bit is its highest, on the common grid. Its bits alternate between I and Q.
    pub fn point(self, label: u8) -> (i8, i8) {
        let square_label = if self.is_checkerboard() { checkerboard_label(label) } else { label };
        (self.level(square_label >> 1), self.level(square_label))
    }

    /// The level of one axis, from the even-numbered bits of `bits`. The highest is the sign, and the others are the
    /// magnitude as a Gray code.
    fn level(self, bits: u8) -> i8 {
        let bit = |index: usize| (bits >> (2 * index) & 1) as i8;
        let magnitude_bits = self.axis_bits() - 1;
        let sign = if bit(magnitude_bits) == 1 { 1 } else { -1 };
        let mut magnitude = 0;
        for index in (0..magnitude_bits).rev() {
            // Each binary digit is the Gray digit plus the binary digit before it.
            magnitude = magnitude << 1 | (bit(index) ^ (magnitude & 1));
        }
        sign * (2 * magnitude + 1) * self.unit()
    }

    /// The points' mean energy on the common grid: 2 (16² − unit²) / 3.
    pub fn mean_energy(self) -> f32 {
        let limit = f32::from(GRID_LIMIT);
        let unit = f32::from(self.unit());
        2.0 * (limit * limit - unit * unit) / 3.0
    }
}

/// The label in the full square of a checkerboard's point: its own label, and a last bit that makes the parity even.
/// Provisional.
fn checkerboard_label(label: u8) -> u8 {
    label << 1 | (label.count_ones() % 2) as u8
}

impl fmt::Display for Modulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::Qpsk { f.write_str("QPSK") } else { write!(f, "{}QAM", 1 << self.bits()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constellations_have_the_energies_of_the_standard() {
        for (code, energy) in [(1, 128), (2, 160), (3, 160), (4, 168), (5, 168), (6, 170)] {
            let modulation = Modulation::from_code(code).unwrap();
            let points = (0..1 << modulation.bits()).map(|label| modulation.point(label));
            let total: i32 = points.map(|(i, q)| i32::from(i).pow(2) + i32::from(q).pow(2)).sum();
            assert_eq!(total, energy << modulation.bits());
            assert_eq!(modulation.mean_energy(), energy as f32);
        }
        assert_eq!(Modulation::Qam64.point(0b10_11_01), (14, -10));
    }
}
