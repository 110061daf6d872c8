//! The error rates of ideal receivers in additive white Gaussian noise, to set beside measured ones.
//!
//! ```text
//! Gray-labelled square M-QAM:   BER = (4 / log2 M) · (1 − 1/√M) · Q(√(3 · Es/N0 / (M − 1)))
//! Reed-Solomon, n bytes:        P(decoded) = Σ C(n, e) · p^e · (1 − p)^(n − e),   e = 0 … T
//! trellis code, union bound:    BER ≈ (N_b / bits) · Q(d_free / 2σ)
//! ```
//!
//! p is the byte error rate, and N_b the wrong bits of the error events at the free distance, summed for one symbol.
//!
//! In: Es/N0 or SNR in dB. Out: a probability.

use headwater_standards::radsl::Constellation;

use crate::math::amplitude;

/// Q(x), the probability that a standard normal value exceeds `x`.
fn q_function(x: f64) -> f64 {
    0.5 * libm::erfc(x / std::f64::consts::SQRT_2)
}

/// C(n, k).
fn binomial_coefficient(n: i32, k: i32) -> f64 {
    (0..k).map(|index| f64::from(n - index) / f64::from(index + 1)).product()
}

/// The bit error rate of uncoded, Gray-labelled square QAM. `bits_per_symbol` must be even.
pub fn qam_bit_error_rate(bits_per_symbol: u32, es_n0_db: f64) -> f64 {
    let points = f64::from(1 << bits_per_symbol);
    let levels_per_axis = f64::from(1 << (bits_per_symbol / 2));
    let tail = q_function(amplitude(es_n0_db) * (3.0 / (points - 1.0)).sqrt());
    4.0 / f64::from(bits_per_symbol) * (1.0 - 1.0 / levels_per_axis) * tail
}

/// The fraction of 1518-byte packets lost by hard decisions on Gray-labelled square QAM, under RS(240,220) with a
/// shortened last codeword.
pub fn docsis_packet_loss(bits_per_symbol: u32, es_n0_db: f64) -> f64 {
    const CORRECTABLE_BYTES: i32 = 10;
    // A decision for a neighbouring level on one axis flips one bit.
    let axis_error_rate = qam_bit_error_rate(bits_per_symbol, es_n0_db) * f64::from(bits_per_symbol) / 2.0;
    let axes_per_byte = 16.0 / f64::from(bits_per_symbol);
    let byte_error_rate = 1.0 - (1.0 - axis_error_rate).powf(axes_per_byte);
    let decoding_probability = |codeword_bytes: i32| {
        let probability_of = |errors: i32| {
            binomial_coefficient(codeword_bytes, errors)
                * byte_error_rate.powi(errors)
                * (1.0 - byte_error_rate).powi(codeword_bytes - errors)
        };
        (0..=CORRECTABLE_BYTES).map(probability_of).sum::<f64>()
    };
    // With its MAC header the packet fills six codewords, and 204 bytes of a seventh.
    1.0 - decoding_probability(240).powi(6) * decoding_probability(224)
}

/// The fraction of DVB-RCC cells with more than three wrong bytes, for a receiver that knows the carrier and the timing.
///
/// Differential decoding turns a wrong symbol into two wrong phase changes, so an error in a byte's last symbol spoils the
/// next byte too. A Markov chain over the codeword's bytes takes account of that.
pub fn dvb_rcc_cell_loss(es_n0_db: f64) -> f64 {
    const CODEWORD_BYTES: usize = 59;
    const CORRECTABLE_BYTES: usize = 3;
    const SYMBOLS_PER_BYTE: i32 = 4;

    /// The probability of some number of wrong bytes so far, split by the latest symbol's decision.
    #[derive(Clone, Copy, Default)]
    struct ByLastSymbol {
        correct: f64,
        wrong: f64,
    }

    let symbol_correct = (1.0 - qam_bit_error_rate(2, es_n0_db)).powi(2);
    let mut by_wrong_bytes = [ByLastSymbol::default(); CORRECTABLE_BYTES + 1];
    by_wrong_bytes[0].correct = 1.0;
    for _ in 0..CODEWORD_BYTES {
        let previous = std::mem::take(&mut by_wrong_bytes);
        for (wrong_bytes, before) in previous.into_iter().enumerate() {
            let byte_correct = before.correct * symbol_correct.powi(SYMBOLS_PER_BYTE);
            by_wrong_bytes[wrong_bytes].correct += byte_correct;
            if let Some(one_more) = by_wrong_bytes.get_mut(wrong_bytes + 1) {
                let total = before.correct + before.wrong;
                one_more.correct = total * symbol_correct - byte_correct;
                one_more.wrong = total * (1.0 - symbol_correct);
            }
        }
    }
    1.0 - by_wrong_bytes.iter().flat_map(|state| [state.correct, state.wrong]).sum::<f64>()
}

/// The bit error rate of a RADSL line with ideal taps, from the first term of the union bound. It is loose above about
/// 1e-4.
pub fn radsl_bit_error_rate(constellation: Constellation, snr_db: f64) -> f64 {
    let bits = constellation.bits();
    // σ on each axis, in units of the grid of odd integers.
    let noise_deviation = (f64::from(constellation.precoded_energy()) / 2.0).sqrt() / amplitude(snr_db);
    let free_distance_squared: f64 = match constellation {
        Constellation::Cap256Uncoded => 4.0,
        // A checkerboard sent three times.
        Constellation::Cap8Er => 120.0,
        // A checkerboard, whose points are √2 further apart than a square's.
        _ if bits.is_multiple_of(2) => 40.0,
        _ => 20.0,
    };
    // N_b: the nearest neighbours or error events, times the wrong bits in each.
    let wrong_bits = if constellation == Constellation::Cap256Uncoded { 4.0 } else { 16.0 * 1.75 * bits as f64 };
    wrong_bits / bits as f64 * q_function(free_distance_squared.sqrt() / 2.0 / noise_deviation)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radsl_margins_are_taken_from_a_rate_of_1e_7() {
        for constellation in Constellation::ALL {
            let at = |shift_db: f64| {
                radsl_bit_error_rate(constellation, f64::from(constellation.required_snr_db()) + shift_db)
            };
            assert!(at(-0.25) > 1e-7 && at(0.25) < 1e-7, "{constellation}");
        }
    }

    #[test]
    fn one_packet_in_a_hundred_is_lost_at_the_known_thresholds() {
        for (bits, es_n0_db) in [(2, 9.21), (4, 15.92), (6, 21.89)] {
            let at = |shift_db: f64| docsis_packet_loss(bits, es_n0_db + shift_db);
            assert!(at(-0.03) > 0.01 && at(0.03) < 0.01, "{bits} bits");
        }
    }

    #[test]
    fn the_curves_pass_through_known_points() {
        for (rate, known) in [
            (qam_bit_error_rate(2, 13.54), 1e-6),
            (qam_bit_error_rate(4, 20.42), 1e-6),
            (dvb_rcc_cell_loss(10.6), 1e-3),
        ] {
            assert!((rate / known - 1.0).abs() < 0.2, "{rate} is not {known}");
        }
    }
}
