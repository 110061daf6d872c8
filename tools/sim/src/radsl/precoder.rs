//! The taps that a far end was given by the receiver that it started up with, worked out from its loop.
//!
//! That receiver's equalizer has an end, as any has. The taps that suit an endless one would cost it up to 4 dB.

use std::f64::consts::TAU;

use headwater_phy::Complex32;
use headwater_phy::stream::FEEDBACK_TAPS;
use rustfft::num_complex::Complex64;

/// Half a symbol apart, and how many of them come before a pulse's peak.
const EQUALIZER_TAPS: usize = 32;
const BEFORE_PEAK: f64 = 14.0;
const UNKNOWNS: usize = EQUALIZER_TAPS + FEEDBACK_TAPS;

/// What arrives at one frequency.
pub(super) struct Tone {
    /// For each symbol.
    pub turns: f64,
    pub gain: Complex64,
    pub noise: f64,
}

/// The taps of least mean squared error. Each pair of tones is a symbol rate apart, and together they span two.
pub(super) fn best_precoder(spectrum: &[[Tone; 2]]) -> Vec<Complex32> {
    let turned = |tone: &Tone, half_symbols: f64| Complex64::cis(TAU * tone.turns * half_symbols / 2.0);
    let height = |time: &f64| {
        spectrum.as_flattened().iter().map(|tone| tone.gain * turned(tone, *time)).sum::<Complex64>().norm()
    };
    let first = (0..32).map(f64::from).max_by(|a, b| height(a).total_cmp(&height(b))).unwrap_or(0.0) - BEFORE_PEAK;
    // The normal equations, each with its right side last.
    let mut rows = vec![[Complex64::ZERO; UNKNOWNS + 1]; UNKNOWNS];
    for pair in spectrum {
        let responses: [Complex64; UNKNOWNS + 1] =
            std::array::from_fn(|index| match index.checked_sub(EQUALIZER_TAPS) {
                None => pair.iter().map(|tone| tone.gain * turned(tone, first + index as f64)).sum(),
                Some(FEEDBACK_TAPS) => Complex64::ONE,
                Some(tap) => -turned(&pair[0], -2.0 * (tap + 1) as f64),
            });
        let noise =
            |lag: usize| pair.iter().map(|tone| tone.noise * turned(tone, lag as f64 - EQUALIZER_TAPS as f64)).sum();
        let noises: [Complex64; 2 * EQUALIZER_TAPS] = std::array::from_fn(noise);
        for (index, row) in rows.iter_mut().enumerate() {
            row.iter_mut().zip(responses).for_each(|(sum, response)| *sum += responses[index].conj() * response);
            if let Some(lag) = EQUALIZER_TAPS.checked_sub(index).filter(|&lag| lag > 0) {
                row[..EQUALIZER_TAPS].iter_mut().zip(&noises[lag..]).for_each(|(sum, noise)| *sum += noise);
            }
        }
    }
    (0..EQUALIZER_TAPS).for_each(|tap| rows[tap][tap] *= 1.0 + 1e-6);
    for pivot in 0..UNKNOWNS {
        let scaled = rows[pivot].map(|entry| entry / rows[pivot][pivot]);
        for row in &mut rows {
            *row = std::array::from_fn(|column| row[column] - row[pivot] * scaled[column]);
        }
        rows[pivot] = scaled;
    }
    rows[EQUALIZER_TAPS..].iter().map(|row| Complex32::new(row[UNKNOWNS].re as f32, row[UNKNOWNS].im as f32)).collect()
}
