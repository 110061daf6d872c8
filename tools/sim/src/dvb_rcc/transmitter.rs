//! A DVB-RCC terminal's burst transmitter, which sends differential QPSK (5.2.3, 5.3.3).
//!
//! ```text
//! cell ─► RS(59,53) ─► randomizer ─► differential encoder ─► symbols, behind the unique word
//!
//! symbol(n) = symbol(n − 1) · exp(j·θ),   θ = 0°, +90°, −90°, 180° for the bits 00, 01, 10, 11
//! ```
//!
//! In: one ATM cell. Out: the symbols of its slot, at (±1, ±1).

use headwater_standards::atm::Cell;
use headwater_standards::dvb_rcc::{CODE, UNIQUE_WORD, randomizer_bytes, unique_word_point};

use crate::burst::TransmittedBurst;
use crate::reed_solomon::append_parity;

/// I² + Q² of every symbol.
const SYMBOL_ENERGY: f32 = 2.0;

/// A byte's four pairs of bits, the highest first.
fn dibits(byte: &u8) -> [u8; 4] {
    [6, 4, 2, 0].map(|shift| byte >> shift & 0b11)
}

pub fn transmit_cell(cell: &Cell) -> TransmittedBurst {
    let mut codeword = cell.to_vec();
    append_parity(&mut codeword, usize::from(CODE.parity_bytes) / 2);
    let scrambled: Vec<u8> = codeword.iter().zip(randomizer_bytes()).map(|(byte, sequence)| byte ^ sequence).collect();
    let mut symbols: Vec<_> = UNIQUE_WORD.iter().flat_map(dibits).map(unique_word_point).collect();
    for dibit in scrambled.iter().flat_map(dibits) {
        let (i, q) = symbols[symbols.len() - 1];
        symbols.push(match dibit {
            0b00 => (i, q),
            0b01 => (-q, i),
            0b10 => (q, -i),
            _ => (-i, -q),
        });
    }
    TransmittedBurst {
        interleaved: codeword.clone(),
        codewords: vec![codeword],
        scrambled,
        symbols,
        chips: Vec::new(),
        mean_energy: SYMBOL_ENERGY,
    }
}
