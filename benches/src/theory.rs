//! What a perfectly synchronized hard-decision receiver loses in white noise.

fn gaussian_tail(x: f64) -> f64 {
    0.5 * libm::erfc(x / std::f64::consts::SQRT_2)
}

/// The chance that a byte is wrong on Gray-coded square QAM, where a slip to a neighbouring level flips one bit.
fn byte_error(bits: usize, es_n0_db: f64) -> f64 {
    let (points, ratio) = (f64::from(1 << bits), 10f64.powf(es_n0_db / 10.0));
    let slip = 2.0 * (1.0 - points.sqrt().recip()) * gaussian_tail((3.0 * ratio / (points - 1.0)).sqrt());
    1.0 - (1.0 - slip).powf(16.0 / bits as f64)
}

/// The chance that a codeword has at most `limit` wrong bytes.
fn survival(length: i32, limit: i32, error: f64) -> f64 {
    let ways = |wrong: i32| (0..wrong).map(|at| f64::from(length - at) / f64::from(at + 1)).product::<f64>();
    (0..=limit).map(|wrong| ways(wrong) * error.powi(wrong) * (1.0 - error).powi(length - wrong)).sum()
}

/// For a 1518-byte packet and its 6-byte header under RS(240,220), the last codeword shortened.
pub fn packet_loss(bits: usize, es_n0_db: f64) -> f64 {
    let error = byte_error(bits, es_n0_db);
    1.0 - survival(240, 10, error).powi(6) * survival(224, 10, error)
}

#[test]
fn one_percent_is_lost_at_the_known_thresholds() {
    for (bits, es_n0_db) in [(2, 9.21), (4, 15.92), (6, 21.89)] {
        assert!(packet_loss(bits, es_n0_db - 0.03) > 0.01 && packet_loss(bits, es_n0_db + 0.03) < 0.01, "{bits} bits");
    }
}
