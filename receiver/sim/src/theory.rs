//! The error rates of ideal receivers in white noise, to set beside measured ones.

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

#[cfg(test)]
mod tests {
    use super::*;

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
