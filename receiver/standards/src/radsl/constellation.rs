//! The constellations of data mode (5.5): their points, their bit rates and the SNR that each needs.
//!
//! The points lie on the grid of odd integers. They fill a square, or half of one as a checkerboard.

use std::fmt;
use std::str::FromStr;

use headwater_phy::Complex32;

use crate::IllegalValue;

/// The MSE at which the bit error rate is 1e-7 with no code, in dB relative to one grid unit squared.
const UNCODED_MAX_MSE_DB: f32 = -11.1;
/// The same with the trellis code, on a full square.
const CODED_MAX_MSE_DB: f32 = -5.25;
/// The column and the row, modulo 4, of the points of each subset of a checkerboard. They lie as in ITU-T V.32.
const SUBSET_POSITIONS: [(i32, i32); 8] = [(0, 1), (0, 3), (2, 3), (2, 1), (1, 2), (3, 2), (1, 0), (3, 0)];

/// The constellations, from the slowest to the fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constellation {
    /// Eight points, each symbol sent three times.
    Cap8Er,
    Cap8,
    Cap16,
    Cap32,
    Cap64,
    Cap128,
    Cap256,
    Cap256Uncoded,
}

impl Constellation {
    pub const ALL: [Self; 8] = [
        Self::Cap8Er,
        Self::Cap8,
        Self::Cap16,
        Self::Cap32,
        Self::Cap64,
        Self::Cap128,
        Self::Cap256,
        Self::Cap256Uncoded,
    ];

    /// The data bits in a symbol. The trellis code adds one redundant bit to them.
    pub fn bits(self) -> usize {
        match self {
            Self::Cap8Er | Self::Cap8 => 2,
            Self::Cap16 => 3,
            Self::Cap32 => 4,
            Self::Cap64 => 5,
            Self::Cap128 => 6,
            Self::Cap256 => 7,
            Self::Cap256Uncoded => 8,
        }
    }

    /// How many times each symbol is sent.
    pub fn repeats(self) -> usize {
        if self == Self::Cap8Er { 3 } else { 1 }
    }

    /// The bit rate at a symbol rate, as in Tables 5 and 6.
    pub fn bit_rate(self, symbol_rate_hz: u32) -> u32 {
        (f64::from(symbol_rate_hz) * self.bits() as f64 / self.repeats() as f64).round() as u32
    }

    /// The number of levels on each axis. The precoder's output lies within ± this many grid units.
    pub fn side(self) -> usize {
        match self {
            Self::Cap8Er | Self::Cap8 | Self::Cap16 => 4,
            Self::Cap32 | Self::Cap64 => 8,
            Self::Cap128 | Self::Cap256 | Self::Cap256Uncoded => 16,
        }
    }

    pub(super) fn is_checkerboard(self) -> bool {
        matches!(self, Self::Cap8Er | Self::Cap8 | Self::Cap32 | Self::Cap128)
    }

    /// The mean energy of the precoder's output, which is uniform over ± side on both axes: 2 × side² / 3.
    pub fn precoded_energy(self) -> f32 {
        2.0 / 3.0 * (self.side() * self.side()) as f32
    }

    /// The MSE at which the bit error rate is 1e-7, in dB relative to one grid unit squared.
    pub(super) fn max_mse_db(self) -> f32 {
        if self == Self::Cap256Uncoded {
            return UNCODED_MAX_MSE_DB;
        }
        // A checkerboard doubles the squared distance between points, and combining repeats divides the noise.
        let distance_gain = if self.is_checkerboard() { 2.0 } else { 1.0 };
        let gain = self.repeats() as f32 * distance_gain;
        CODED_MAX_MSE_DB + 10.0 * gain.log10()
    }

    /// The SNR that gives a bit error rate of 1e-7.
    pub fn required_snr_db(self) -> f32 {
        10.0 * self.precoded_energy().log10() - self.max_mse_db()
    }

    /// The points in grid units, by their label: the redundant bit if there is one, then the data, first bit highest.
    ///
    /// All of this is provisional, as the specification's figures are lost. A label's first three bits choose the
    /// subset, and the others count that subset's points column by column. Where the points are not a square they are a
    /// checkerboard, which unlike a cross fills the precoder's square. With no code, each axis has a Gray code, I
    /// first.
    pub fn points(self) -> Vec<Complex32> {
        let side = self.side() as i32;
        let mut positions = Vec::new();
        for column in 0..side {
            for row in 0..side {
                if let Some(leading_bits) = self.leading_label_bits(column, row) {
                    positions.push((leading_bits, column, row));
                }
            }
        }
        positions.sort_unstable();
        let level = |index: i32| (2 * index + 1 - side) as f32;
        positions.into_iter().map(|(_, column, row)| Complex32::new(level(column), level(row))).collect()
    }

    /// The subset of the point at a position of the grid, or its whole label if there is no code. Returns `None` where
    /// a checkerboard has no point.
    fn leading_label_bits(self, column: i32, row: i32) -> Option<usize> {
        if self == Self::Cap256Uncoded {
            let gray = |index: i32| (index ^ index >> 1) as usize;
            return Some(gray(column) * self.side() + gray(row));
        }
        // A full square is mapped onto a checkerboard by turning it through 45°.
        let (column, row) = if self.is_checkerboard() { (column, row) } else { (column - row, column + row + 1) };
        let position = (column.rem_euclid(4), row.rem_euclid(4));
        SUBSET_POSITIONS.iter().position(|&subset_position| subset_position == position)
    }
}

impl fmt::Display for Constellation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cap8Er => "8er",
            Self::Cap8 => "8",
            Self::Cap16 => "16",
            Self::Cap32 => "32",
            Self::Cap64 => "64",
            Self::Cap128 => "128",
            Self::Cap256 => "256",
            Self::Cap256Uncoded => "256uc",
        })
    }
}

impl FromStr for Constellation {
    type Err = IllegalValue;

    fn from_str(name: &str) -> Result<Self, IllegalValue> {
        let found = Self::ALL.into_iter().find(|constellation| name.eq_ignore_ascii_case(&constellation.to_string()));
        found.ok_or_else(|| {
            IllegalValue::new("constellation", format_args!("`{name:.60}`"), "8er, 8, 16, 32, 64, 128, 256 or 256uc")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_rates_are_those_of_table_5() {
        let rates = Constellation::ALL.map(|constellation| constellation.bit_rate(136_000));
        assert_eq!(rates, [90_667, 272_000, 408_000, 544_000, 680_000, 816_000, 952_000, 1_088_000]);
    }
}
