//! S-CDMA: its limits, the framer (6.2.12) and the spreader (6.2.14).

use std::sync::Arc;

use headwater_phy::{CODES, Codes, Framer, MAX_INTERVALS};

use super::trellis::trellis;
use super::{BurstDescriptor, Iuc, Modulation, Scdma, ScdmaBurst, Ucd};
use crate::Fault;

/// Bit i − 1 is set where element i of code 1 is −1.
pub const CODE_SEQUENCE: u128 = 0x0152_7259_2a09_7397_1ccd_01d7_6b1f_977e;
/// The frame counter's period, after which hopping starts over.
const HOPPING_FRAMES: usize = 256;
const LEAST_MINISLOT_SYMBOLS: u32 = 16;

impl Scdma {
    /// For each interval from frame 0 on, how many codes lower each row is sent (6.2.14.1). Empty if hopping is off.
    ///
    /// Provisional: the register is the scrambler's, and a hop is its stages 7 to 1.
    fn hops(&self) -> Vec<u8> {
        let shift = |register: &u16| Some((register << 1 | (register >> 14 ^ register >> 13) & 1) & 0x7FFF);
        let registers = std::iter::successors((self.hopping_seed != 0).then_some(self.hopping_seed), shift);
        let intervals = HOPPING_FRAMES * usize::from(self.intervals_per_frame);
        registers.take(intervals).map(|register| register as u8 & 0x7F).collect()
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

    pub(super) fn validate(&self, ucd: &Ucd) -> Result<(), Fault> {
        Fault::require(ucd.advanced, "the message type of an S-CDMA UCD", 2, 29)?;
        let rate_hz = ucd.symbol_rate_hz;
        let legal = [1_280_000, 2_560_000, 5_120_000].contains(&rate_hz);
        Fault::require(legal, "the chip rate", rate_hz, "1280000, 2560000 or 5120000 Hz")?;
        Fault::within("the number of spreading intervals per frame", self.intervals_per_frame, 1..=MAX_INTERVALS)?;
        let (active, per_minislot) = (self.active_codes, self.codes_per_minislot);
        Fault::within("the number of codes per minislot", per_minislot, 2..=32)?;
        Fault::within("the number of active codes", active, CODES / 2..=CODES)?;
        let whole = format_args!("a multiple of the {per_minislot} codes per minislot");
        Fault::require(active.is_multiple_of(per_minislot), "the number of active codes", active, whole)?;
        let (field, symbols) = ("the product of codes per minislot and intervals per frame", ucd.minislot_symbols());
        Fault::require(symbols >= LEAST_MINISLOT_SYMBOLS, field, symbols, "at least 16")?;
        Fault::within("the code hopping seed", self.hopping_seed, 0..=0x7FFF)
    }

    pub(super) fn check_burst(&self, burst: &BurstDescriptor) -> Result<(), Fault> {
        Fault::require(burst.advanced, "the descriptor's type", 4, "5 on an S-CDMA channel")?;
        let missing = || Fault::new("the spreader's setting", "missing", "present on an S-CDMA channel");
        let ScdmaBurst { spreader, codes_per_subframe, interleaving_step, trellis } =
            burst.scdma.ok_or_else(missing)?;
        Fault::require(!burst.differential, "differential encoding", "on", "off on an S-CDMA channel")?;
        let depth = burst.interleaver_depth;
        Fault::require(depth == 1, "the interleaver depth", depth, "1 on an S-CDMA channel")?;
        let coded = trellis || burst.modulation != Modulation::Qam128;
        Fault::require(coded, "the modulation", burst.modulation, "QPSK to 64QAM without trellis coding")?;
        if !spreader {
            Fault::require(burst.iuc.is_ranging(), "the spreader", "off", "on, except for maintenance")?;
            return Fault::require(!trellis, "trellis coding", "on", "off while the spreader is");
        }
        Fault::require(burst.iuc != Iuc::INITIAL_MAINTENANCE, "the spreader", "on", "off for initial maintenance")?;
        Fault::within("the number of codes per subframe", codes_per_subframe, 1..=self.active_codes.into())?;
        let longest = usize::from(self.intervals_per_frame - 1).max(1);
        Fault::within("the framer's interleaving step", interleaving_step, 1..=longest)
    }
}

impl BurstDescriptor {
    pub fn is_spread(&self) -> bool {
        self.scdma.is_some_and(|scdma| scdma.spreader)
    }

    /// For a spread burst on a channel with these codes.
    pub(super) fn framer(&self, codes: &Arc<Codes>) -> Option<Framer> {
        let scdma = self.scdma.filter(|scdma| scdma.spreader)?;
        Some(Framer {
            codes: codes.clone(),
            subframe_rows: scdma.codes_per_subframe,
            turns: turns(codes.intervals, scdma.interleaving_step),
            trellis: scdma.trellis.then(|| trellis(self.modulation)),
        })
    }
}

/// 6.2.12.2.1. The steps come round to an interval that is taken only where they began, and go on from the next.
fn turns(intervals: u8, step: u8) -> [u8; MAX_INTERVALS] {
    let (mut turns, mut interval, mut began) = ([0; MAX_INTERVALS], 0, 0);
    for turn in 0..intervals {
        turns[usize::from(interval)] = turn;
        interval = (interval + step) % intervals;
        if interval == began {
            began += 1;
            interval = began;
        }
    }
    turns
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_fills_as_in_the_standards_example() {
        assert_eq!(turns(9, 3)[..9], [0, 3, 6, 1, 4, 7, 2, 5, 8]);
    }

    #[test]
    fn the_codes_are_orthogonal() {
        let rotated = |by: u32| (CODE_SEQUENCE << by | CODE_SEQUENCE >> (127 - by)) & u128::MAX >> 1;
        assert_eq!(CODE_SEQUENCE.count_ones(), 63);
        assert!((1..127).all(|by| (rotated(by) ^ CODE_SEQUENCE).count_ones() == 64));
    }
}
