//! The known signals of start-up (5.6.2).

use headwater_phy::Complex32;

use super::scrambler::Scrambler;

pub(super) const ALERT_PERIOD_SYMBOLS: usize = 63;
/// The level on one axis of 16-CAP for each pair of bits, as a Gray code.
const TRAINING_LEVELS: [f32; 4] = [-3.0, -1.0, 3.0, 1.0];

/// RS0, without end: the maximal-length sequence `s[n] = s[n − 5] ⊕ s[n − 6]`, as ±1.
///
/// It is provisional that a 1 is positive.
pub fn alert_symbols() -> impl Iterator<Item = Complex32> + Clone {
    // Bit k − 1 holds s[n − k].
    let mut register = 1u8;
    std::iter::repeat_with(move || {
        let bit = (register >> 4 ^ register >> 5) & 1;
        register = register << 1 | bit;
        Complex32::from(if bit == 1 { 1.0 } else { -1.0 })
    })
}

/// RS1 or RS2, without end: the scrambler's bits as 16-CAP on the grid of odd integers.
///
/// It is provisional that RS1 starts from zeros as RS2 does, and that each axis has a Gray code, I first.
pub fn training_symbols() -> impl Iterator<Item = Complex32> + Send {
    let level = |bits: u8| TRAINING_LEVELS[usize::from(bits & 0b11)];
    let point = move |nibble: u8| Complex32::new(level(nibble >> 2), level(nibble));
    let mut scrambler = Scrambler::default();
    std::iter::repeat_with(move || scrambler.next_byte()).flat_map(|byte| [byte >> 4, byte & 0xF]).map(point)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_alert_is_a_maximal_sequence() {
        for lag in 1..=63 {
            let products = alert_symbols().zip(alert_symbols().skip(lag)).map(|(a, b)| a.re * b.re);
            let autocorrelation: f32 = products.take(63).sum();
            assert_eq!(autocorrelation, if lag == 63 { 63.0 } else { -1.0 });
        }
    }
}
