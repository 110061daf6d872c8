//! S-CDMA: the tables that describe a channel's spreader (6.2.14) and a burst's framer (6.2.12) to the backends.
//!
//! A frame has a row for each of the 128 codes, and a column for each spreading interval.

use std::sync::Arc;

use headwater_phy::{CODES, Codes, Framer, MAX_INTERVALS};

use super::scrambler::shift_register;
use super::trellis::trellis;
use super::ucd::{BurstDescriptor, Scdma};

/// The 127 chips from which all codes but code 0 are made. Bit i − 1 is set where element i of code 1 is −1.
pub const CODE_SEQUENCE: u128 = 0x0152_7259_2a09_7397_1ccd_01d7_6b1f_977e;
/// The frame counter's period, after which hopping starts over.
const HOPPING_FRAMES: usize = 256;
/// The register's stages 7 to 1.
const HOP_MASK: u16 = 0x7F;

impl Scdma {
    /// The hop number of each interval from frame 0 on: how many codes lower each row is sent (6.2.14.1). It is empty
    /// if hopping is off.
    ///
    /// Provisional: the register is the scrambler's, shifted once an interval, and a hop is its stages 7 to 1.
    fn hops(&self) -> Vec<u8> {
        let mut hops = Vec::new();
        if self.hopping_seed != 0 {
            let mut register = self.hopping_seed;
            for _ in 0..HOPPING_FRAMES * usize::from(self.intervals_per_frame) {
                hops.push((register & HOP_MASK) as u8);
                register = shift_register(register, 1);
            }
        }
        hops
    }

    pub(super) fn codes(&self) -> Codes {
        Codes {
            sequence: CODE_SEQUENCE,
            intervals: self.intervals_per_frame,
            active: self.active_codes,
            hops: self.hops(),
            all_hop: usize::from(self.active_codes) == CODES,
        }
    }
}

impl BurstDescriptor {
    /// The burst's framer on a channel with these codes, or `None` if it is not spread.
    pub(super) fn framer(&self, codes: &Arc<Codes>) -> Option<Framer> {
        let scdma = self.scdma.filter(|scdma| scdma.spreader)?;
        Some(Framer {
            codes: codes.clone(),
            subframe_rows: scdma.codes_per_subframe,
            fill_positions: fill_positions(codes.intervals, scdma.interleaving_step),
            trellis: scdma.trellis.then(|| trellis(self.modulation)),
        })
    }
}

/// For each interval, which of a row's preamble or coded symbols it gets (6.2.12.2.1).
///
/// Successive symbols lie `step` intervals apart, modulo the row's length. The first interval that is met twice is
/// always the one where the cycle began, and a new cycle then begins at the next.
fn fill_positions(intervals: u8, step: u8) -> [u8; MAX_INTERVALS] {
    let mut symbol_of_interval = [0; MAX_INTERVALS];
    let mut cycle_start = 0;
    let mut interval = 0;
    for symbol in 0..intervals {
        symbol_of_interval[usize::from(interval)] = symbol;
        interval = (interval + step) % intervals;
        if interval == cycle_start {
            cycle_start += 1;
            interval = cycle_start;
        }
    }
    symbol_of_interval
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_fills_as_in_the_standards_example() {
        assert_eq!(fill_positions(9, 3)[..9], [0, 3, 6, 1, 4, 7, 2, 5, 8]);
    }

    /// Two codes are orthogonal if they differ in 64 of their 128 chips.
    #[test]
    fn the_codes_are_orthogonal() {
        let chip_mask = u128::MAX >> 1;
        let rotated = |chips: u32| (CODE_SEQUENCE << chips | CODE_SEQUENCE >> (127 - chips)) & chip_mask;
        // With its first chip of −1, each code then differs from code 0 in 64.
        assert_eq!(CODE_SEQUENCE.count_ones(), 63);
        assert!((1..127).all(|chips| (rotated(chips) ^ CODE_SEQUENCE).count_ones() == 64));
    }
}
