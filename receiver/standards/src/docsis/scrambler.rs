//! The scrambler (6.2.7): a 15-stage shift register, whose output s is added to the data.
//!
//! ```text
//! s[n] = s[n − 14] ⊕ s[n − 15]
//! ```
//!
//! Bit k − 1 of a register or a seed is stage k, which holds `s[n − k]`.

/// The bits of the register, and so also the largest seed.
pub(super) const REGISTER_MASK: u16 = 0x7FFF;
/// The output repeats after this many bytes.
pub(super) const PERIOD_BYTES: usize = 32767;

/// Shifts the register `count` times, for a count of at most 8. The new output bits end up as its lowest.
///
/// Stages 14 and 15 are more than 8 from the input, so all the new bits can be made at once.
#[inline]
pub(super) fn shift_register(register: u16, count: u32) -> u16 {
    let new_bits = (register >> (14 - count) ^ register >> (15 - count)) & ((1 << count) - 1);
    (register << count | new_bits) & REGISTER_MASK
}

/// The scrambler's output for a 15-bit seed, first bit highest.
pub fn scrambler_bytes(seed: u16) -> impl Iterator<Item = u8> {
    let mut register = seed;
    std::iter::repeat_with(move || {
        register = shift_register(register, 8);
        register as u8
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scrambler_matches_a_real_modem() {
        let bytes: Vec<u8> = scrambler_bytes(0x0152 >> 1).take(PERIOD_BYTES + 8).collect();
        assert_eq!(bytes[..8], [0x03, 0xF6, 0x08, 0x34, 0x30, 0xB8, 0xA3, 0x93]);
        assert_eq!(bytes[..8], bytes[PERIOD_BYTES..]);
    }
}
