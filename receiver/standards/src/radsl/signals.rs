//! The scrambler (5.4), and the known signals of start-up (5.6.2).

use headwater_phy::Complex32;

/// The scrambler 1 + x^-18 + x^-23 with ones at its input, which is how it runs once it is locked.
/// It holds its last bits, the newest lowest, and starts with zeros.
#[derive(Clone, Copy, Debug, Default)]
pub struct Key(u32);

impl Key {
    pub(super) fn peek(self) -> u8 {
        !(self.0 >> 10 ^ self.0 >> 15) as u8
    }

    /// Goes on as if it had put out this byte, as the self-synchronizing descrambler does.
    pub(super) fn take(&mut self, byte: u8) {
        self.0 = self.0 << 8 | u32::from(byte);
    }

    /// It would put out ones for ever.
    pub(super) fn is_stuck(self) -> bool {
        self.0 == u32::MAX
    }

    /// The next eight bits, the first highest.
    pub fn byte(&mut self) -> u8 {
        let byte = self.peek();
        self.take(byte);
        byte
    }
}

/// RS0, without end: the 63 bits of 1 + x^-5 + x^-6, as ±1. That a 1 is positive is provisional.
pub fn alert_symbols() -> impl Iterator<Item = Complex32> + Clone {
    let registers = std::iter::successors(Some(1u8), |bits| Some(bits << 1 | (bits >> 4 ^ bits >> 5) & 1));
    registers.skip(1).map(|bits| Complex32::from(if bits & 1 == 1 { 1.0 } else { -1.0 }))
}

/// RS1 or RS2, without end: the scrambler's bits as 16-CAP on the grid of odd integers.
///
/// It is provisional that RS1 starts from zeros as RS2 does, and that each axis has a Gray code, I first.
pub fn training_symbols() -> impl Iterator<Item = Complex32> + Send {
    let (mut key, level) = (Key::default(), |bits: u8| [-3.0, -1.0, 3.0, 1.0][usize::from(bits & 3)]);
    let bytes = std::iter::repeat_with(move || key.byte());
    bytes.flat_map(|byte| [byte >> 4, byte]).map(move |bits| Complex32::new(level(bits >> 2), level(bits)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_is_ones_divided_by_the_polynomial() {
        let (mut bits, mut key) = (vec![0; 23], Key::default());
        (23..823).for_each(|index| bits.push(1 ^ bits[index - 18] ^ bits[index - 23]));
        assert!(bits[23..].chunks(8).all(|bits| key.byte() == bits.iter().fold(0, |byte, bit| byte << 1 | bit)));
    }

    #[test]
    fn the_alert_is_a_maximal_sequence() {
        for lag in 1..=63 {
            let sum: f32 = alert_symbols().zip(alert_symbols().skip(lag)).take(63).map(|(a, b)| a.re * b.re).sum();
            assert_eq!(sum, if lag == 63 { 63.0 } else { -1.0 });
        }
    }
}
