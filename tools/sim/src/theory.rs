//! The error rates of ideal receivers in white noise, to set beside measured ones.

use headwater_standards::radsl::Constellation;

use crate::amplitude;

/// The chance that a standard normal value exceeds `x`.
fn gaussian_tail(x: f64) -> f64 {
    0.5 * libm::erfc(x / std::f64::consts::SQRT_2)
}

/// Of uncoded, Gray-labelled square QAM with an even number of `bits`.
pub fn qam_bit_error_rate(bits: u32, es_n0_db: f64) -> f64 {
    let (points, side) = (f64::from(1 << bits), f64::from(1 << (bits / 2)));
    4.0 / f64::from(bits) * (1.0 - 1.0 / side) * gaussian_tail(amplitude(es_n0_db) * (3.0 / (points - 1.0)).sqrt())
}

/// The share of 1518-byte packets lost by hard decisions on Gray-labelled square QAM, under RS(240,220) with a
/// shortened last codeword.
pub fn docsis_packet_loss(bits: u32, es_n0_db: f64) -> f64 {
    // A slip to a neighbouring level on one axis flips one bit.
    let slip = qam_bit_error_rate(bits, es_n0_db) * f64::from(bits) / 2.0;
    let error = 1.0 - (1.0 - slip).powf(16.0 / f64::from(bits));
    let survival = |length: i32| {
        let ways = |wrong: i32| (0..wrong).map(|at| f64::from(length - at) / f64::from(at + 1)).product::<f64>();
        (0..=10).map(|wrong| ways(wrong) * error.powi(wrong) * (1.0 - error).powi(length - wrong)).sum::<f64>()
    };
    1.0 - survival(240).powi(6) * survival(224)
}

/// The share of DVB-RCC cells with more than three wrong bytes, for a receiver that knows the carrier and the timing.
pub fn dvb_rcc_cell_loss(es_n0_db: f64) -> f64 {
    let right = (1.0 - qam_bit_error_rate(2, es_n0_db)).powi(2);
    // A wrong symbol spoils the next turn too, so a byte's last symbol spoils the next byte.
    // This has the chance of 0 to 3 wrong bytes so far, with the last symbol right or wrong.
    let mut chances = [[0.0; 2]; 4];
    chances[0][0] = 1.0;
    for _ in 0..59 {
        let before = std::mem::take(&mut chances);
        for (wrong, [sound, spoiled]) in before.into_iter().enumerate() {
            let clean = sound * right.powi(4);
            chances[wrong][0] += clean;
            if let Some(more) = chances.get_mut(wrong + 1) {
                *more = [(sound + spoiled) * right - clean, (sound + spoiled) * (1.0 - right)];
            }
        }
    }
    1.0 - chances.as_flattened().iter().sum::<f64>()
}

/// Of a RADSL line with ideal taps, estimated from its nearest error events. It is loose above about 1e-4.
pub fn radsl_bit_error_rate(constellation: Constellation, snr_db: f64) -> f64 {
    let deviation = (f64::from(constellation.precoded_energy()) / 2.0).sqrt() / amplitude(snr_db);
    // The least squared distance between paths, and the wrong bits to expect of those that are so near, for each symbol.
    let (distance, wrong_bits) = match constellation {
        Constellation::Cap256Uncoded => (4.0, 4.0),
        Constellation::Cap8Er => (120.0, 16.0 * 3.5),
        _ => (
            if constellation.bits().is_multiple_of(2) { 40.0 } else { 20.0 },
            16.0 * 1.75 * constellation.bits() as f64,
        ),
    };
    wrong_bits / constellation.bits() as f64 * gaussian_tail(f64::sqrt(distance) / 2.0 / deviation)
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
