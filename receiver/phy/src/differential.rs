//! Differential quadrant coding (DOCSIS 2.0, 6.2.13).

use crate::Complex32;

/// The code's two bits, for 0 to 3 quarter turns anticlockwise.
const GRAY_CODE: [u8; 4] = [0b00, 0b01, 0b11, 0b10];

/// A value's quadrant, from 0 to 3 anticlockwise.
#[inline(always)]
pub fn quadrant(value: Complex32) -> usize {
    [[0, 3], [1, 2]][usize::from(value.re < 0.0)][usize::from(value.im < 0.0)]
}

/// The two bits that turn the `previous` symbol's quadrant into this one's.
#[inline(always)]
pub fn differential_bits(previous: Complex32, symbol: Complex32) -> u8 {
    GRAY_CODE[(4 + quadrant(symbol) - quadrant(previous)) % 4]
}
