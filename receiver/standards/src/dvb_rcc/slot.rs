//! What a slot holds (5.3.3.1), and how it is modulated (5.2.3).

use std::sync::{Arc, LazyLock};

use headwater_phy::{BurstFormat, Code, Complex32, Constellation, Interleaver, ReedSolomon};

use crate::atm::CELL_BYTES;

pub const ROLL_OFF_PERCENT: u8 = 30;
pub const UNIQUE_WORD: [u8; 4] = [0xCC, 0xCC, 0xCC, 0x0D];
pub const CODE: ReedSolomon =
    ReedSolomon { data_bytes: CELL_BYTES as u8, parity_bytes: 6, interleaver: Interleaver::Off };
pub(super) const CODED_BYTES: u32 = (CODE.data_bytes + CODE.parity_bytes) as u32;
pub const BURST_SYMBOLS: u32 = 4 * (UNIQUE_WORD.len() as u32 + CODED_BYTES);
/// The burst and a byte of guard.
pub(super) const SLOT_SYMBOLS: u32 = BURST_SYMBOLS + 4;

/// The (I, Q) of two bits of the unique word. That a 1 makes Q positive is provisional.
pub fn unique_word_point(bits: u8) -> (i8, i8) {
    let level = |bit: u8| if bits & bit != 0 { 1 } else { -1 };
    (level(0b10), level(0b01))
}

/// The randomizer's output, first bit highest (5.2.3.4).
pub fn randomizer_bytes() -> impl Iterator<Item = u8> {
    // The register is the last six bits of output.
    let step = |bits: u8, _| bits << 1 | (bits >> 5 ^ bits >> 4) & 1;
    std::iter::successors(Some(0xFF), move |&byte| Some((0..8).fold(byte, step))).skip(1)
}

pub(super) static FORMAT: LazyLock<Arc<BurstFormat>> = LazyLock::new(|| {
    let word = UNIQUE_WORD.into_iter().flat_map(|byte| [6, 4, 2, 0].map(|shift| unique_word_point(byte >> shift)));
    Arc::new(BurstFormat {
        preamble: word.map(|(i, q)| Complex32::new(i.into(), q.into())).collect(),
        constellation: Constellation::new(&[0, 1, 2, 3].map(unique_word_point)).expect("QPSK fills a square"),
        differential: true,
        scrambler: randomizer_bytes().take(CODED_BYTES as usize).collect(),
        code: Code::ReedSolomon(CODE),
        reflect_bytes: false,
    })
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_randomizer_starts_as_the_standard_says() {
        assert!(randomizer_bytes().take(8).eq([0x04, 0x31, 0x4F, 0x47, 0x25, 0xBB, 0x35, 0x7E]));
    }
}
