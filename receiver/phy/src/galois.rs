//! The tables of powers and logarithms in GF(256), with the polynomial x⁸ + x⁴ + x³ + x² + 1 and α = x.

const POLYNOMIAL: u16 = 0x11D;

/// αⁿ at index n. It runs through the field twice, so that a sum of two logarithms needs no reduction.
pub const EXP: [u8; 512] = {
    let mut table = [0; 512];
    let mut value = 1_u16;
    let mut power = 0;
    while power < 512 {
        table[power] = value as u8;
        value <<= 1;
        if value > 0xFF {
            value ^= POLYNOMIAL;
        }
        power += 1;
    }
    table
};

/// n at index αⁿ. Index 0 has no meaning.
pub const LOG: [u8; 256] = {
    let mut table = [0; 256];
    let mut power = 0;
    while power < 255 {
        table[EXP[power] as usize] = power as u8;
        power += 1;
    }
    table
};
