//! The line's scrambler, whose polynomial is 1 + x⁻¹⁸ + x⁻²³, and its descrambler (5.4).
//!
//! In data mode the scrambler is *locked*: it runs with ones at its input, and its output s is added to the data.
//!
//! ```text
//! s[n] = 1 ⊕ s[n − 18] ⊕ s[n − 23]
//! ```

/// The delays of the polynomial's two taps, in bits.
const SHORT_DELAY: u32 = 18;
const LONG_DELAY: u32 = 23;
/// The descrambler locks once it has predicted this many bytes in a row.
const LOCKING_BYTES: u32 = 16;

/// The locked scrambler, which generates s. It starts from zeros.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scrambler {
    /// Bit k − 1 holds `s[n − k]`.
    register: u32,
}

impl Scrambler {
    /// The next eight bits of s, the first highest.
    pub fn next_byte(&mut self) -> u8 {
        let byte = self.peek();
        self.shift_in(byte);
        byte
    }

    /// Both delays are longer than a byte, so eight bits can be made at once.
    fn peek(self) -> u8 {
        !(self.register >> (SHORT_DELAY - 8) ^ self.register >> (LONG_DELAY - 8)) as u8
    }

    fn shift_in(&mut self, byte: u8) {
        self.register = self.register << 8 | u32::from(byte);
    }

    /// Whether it is in the lock-up state, from which it would put out ones for ever.
    fn is_stuck(self) -> bool {
        self.register == u32::MAX
    }
}

/// The descrambler, which is self-synchronizing until it locks.
///
/// The data of RS3 is zeros, so the received bits are s itself. They fill the register until it predicts them.
#[derive(Debug, Default)]
pub(super) struct Descrambler {
    scrambler: Scrambler,
    predicted_bytes: u32,
}

impl Descrambler {
    /// Returns `None` until it has locked.
    #[inline]
    pub fn descramble(&mut self, byte: u8) -> Option<u8> {
        if self.predicted_bytes >= LOCKING_BYTES {
            return Some(byte ^ self.scrambler.next_byte());
        }
        let was_predicted = byte == self.scrambler.peek() && !self.scrambler.is_stuck();
        self.predicted_bytes = if was_predicted { self.predicted_bytes + 1 } else { 0 };
        self.scrambler.shift_in(byte);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_is_ones_divided_by_the_polynomial() {
        let mut bits = vec![0; 23];
        for index in 23..823 {
            bits.push(1 ^ bits[index - 18] ^ bits[index - 23]);
        }
        let mut scrambler = Scrambler::default();
        for byte_bits in bits[23..].chunks(8) {
            assert_eq!(scrambler.next_byte(), byte_bits.iter().fold(0, |byte, bit| byte << 1 | bit));
        }
    }
}
