//! What a slot holds (5.3.3.1), and how it is modulated (5.2.3).
//!
//! ```text
//! field:  unique word  ATM cell  Reed-Solomon parity  guard
//! bytes:       4          53              6             1
//! ```
//!
//! The cell and its parity are randomized, and sent as differential QPSK.

use std::sync::{Arc, LazyLock};

use headwater_phy::{BurstFormat, Code, Complex32, Constellation, Interleaver, ReedSolomon};

use crate::atm::CELL_BYTES;

pub const ROLL_OFF_PERCENT: u8 = 30;
/// The preamble.
pub const UNIQUE_WORD: [u8; 4] = [0xCC, 0xCC, 0xCC, 0x0D];
pub const CODE: ReedSolomon =
    ReedSolomon { data_bytes: CELL_BYTES as u8, parity_bytes: 6, interleaver: Interleaver::Off };
pub(super) const CODED_BYTES: u32 = (CODE.data_bytes + CODE.parity_bytes) as u32;
const GUARD_BYTES: u32 = 1;
pub(super) const SYMBOLS_PER_BYTE: u32 = 4;
pub const BURST_SYMBOLS: u32 = SYMBOLS_PER_BYTE * (UNIQUE_WORD.len() as u32 + CODED_BYTES);
pub(super) const SLOT_SYMBOLS: u32 = BURST_SYMBOLS + SYMBOLS_PER_BYTE * GUARD_BYTES;

/// The (I, Q) of the unique word's symbol for the two lowest of `bits`. It is provisional that a 1 makes Q positive.
pub fn unique_word_point(bits: u8) -> (i8, i8) {
    let level = |mask: u8| if bits & mask != 0 { 1 } else { -1 };
    (level(0b10), level(0b01))
}

/// The randomizer's output, first bit highest: `s[n] = s[n − 5] ⊕ s[n − 6]`, starting from ones (5.2.3.4).
pub fn randomizer_bytes() -> impl Iterator<Item = u8> {
    // Bit k − 1 holds s[n − k], so after eight shifts the register is the next byte.
    let mut register = u8::MAX;
    std::iter::repeat_with(move || {
        for _ in 0..8 {
            let feedback = (register >> 4 ^ register >> 5) & 1;
            register = register << 1 | feedback;
        }
        register
    })
}

/// The format of every burst.
pub(super) static FORMAT: LazyLock<Arc<BurstFormat>> = LazyLock::new(|| {
    let points_of_byte = |byte: u8| [byte >> 6, byte >> 4, byte >> 2, byte].map(unique_word_point);
    let preamble = UNIQUE_WORD.into_iter().flat_map(points_of_byte);
    Arc::new(BurstFormat {
        preamble: preamble.map(|(i, q)| Complex32::new(i.into(), q.into())).collect(),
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
