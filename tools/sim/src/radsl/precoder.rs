//! Designs a line's Tomlinson-Harashima precoder. Its taps are the feedback filter of a finite-length MMSE
//! decision-feedback equalizer.
//!
//! ```text
//! minimize over w and b:   E |Σ w_i · r(n·T + t0 + i·T/2) − Σ b_k · a(n − k) − a(n)|²,   i = 0 … 31,  k = 1 … 16
//! ```
//!
//! The normal equations are summed over frequency, for white symbols a of energy 1. The result stands for the taps that a
//! far end was given by the receiver that it started up with. That receiver's equalizer is finite too, and the taps that
//! suit an infinite one would cost it up to 4 dB.
//!
//! In: the line's gain and noise at each frequency. Out: the taps b.

use std::f64::consts::TAU;

use headwater_phy::Complex32;
use headwater_phy::stream::FEEDBACK_TAPS;
use rustfft::num_complex::Complex64;

/// The taps w, which are half a symbol apart.
const FEEDFORWARD_TAPS: usize = 32;
/// How many of the feedforward taps come before the pulse's peak.
const TAPS_BEFORE_PEAK: f64 = 14.0;
/// The pulse's peak is looked for up to this delay.
const PEAK_SEARCH_HALF_SYMBOLS: u32 = 32;
/// The fraction by which the feedforward taps' diagonal is raised, to keep the equations well conditioned.
const DIAGONAL_LOADING: f64 = 1e-6;
const UNKNOWNS: usize = FEEDFORWARD_TAPS + FEEDBACK_TAPS;

/// One equation: its coefficients for w and then b, and its right-hand side last.
type AugmentedRow = [Complex64; UNKNOWNS + 1];

/// What arrives at one frequency.
pub(super) struct SpectrumPoint {
    /// The frequency over the symbol rate.
    pub turns_per_symbol: f64,
    /// The response of the transmit pulse and the pair together.
    pub gain: Complex64,
    pub noise_density: f64,
}

/// Two frequencies a symbol rate apart, which alias to one when sampled once a symbol.
pub(super) type AliasPair = [SpectrumPoint; 2];

impl SpectrumPoint {
    /// The factor by which looking `half_symbols` later turns this frequency.
    fn advance(&self, half_symbols: f64) -> Complex64 {
        Complex64::cis(TAU * self.turns_per_symbol * half_symbols / 2.0)
    }
}

/// `spectrum` must cover two symbol rates evenly.
pub(super) fn mmse_precoder_taps(spectrum: &[AliasPair]) -> Vec<Complex32> {
    let first_tap_half_symbols = peak_half_symbols(spectrum) - TAPS_BEFORE_PEAK;
    let mut rows = normal_equations(spectrum, first_tap_half_symbols);
    for (tap, row) in rows[..FEEDFORWARD_TAPS].iter_mut().enumerate() {
        row[tap] *= 1.0 + DIAGONAL_LOADING;
    }
    solve_in_place(&mut rows);
    let feedback_taps = rows[FEEDFORWARD_TAPS..].iter().map(|row| row[UNKNOWNS]);
    feedback_taps.map(|tap| Complex32::new(tap.re as f32, tap.im as f32)).collect()
}

/// The sum of `points` that makes the received pulse's value at a time.
fn pulse_at(points: &[SpectrumPoint], half_symbols: f64) -> Complex64 {
    points.iter().map(|point| point.gain * point.advance(half_symbols)).sum()
}

/// The time at which the received pulse is highest.
fn peak_half_symbols(spectrum: &[AliasPair]) -> f64 {
    let height = |half_symbols: f64| pulse_at(spectrum.as_flattened(), half_symbols).norm();
    let times = (0..PEAK_SEARCH_HALF_SYMBOLS).map(f64::from);
    times.max_by(|&a, &b| height(a).total_cmp(&height(b))).unwrap_or(0.0)
}

fn normal_equations(spectrum: &[AliasPair], first_tap_half_symbols: f64) -> Vec<AugmentedRow> {
    let mut rows = vec![[Complex64::ZERO; UNKNOWNS + 1]; UNKNOWNS];
    for aliases in spectrum {
        // The response from the symbols to each tap's input at this frequency, and last to the wanted output.
        let responses: AugmentedRow = std::array::from_fn(|column| {
            if column < FEEDFORWARD_TAPS {
                pulse_at(aliases, first_tap_half_symbols + column as f64)
            } else if column < UNKNOWNS {
                let delay_symbols = column - FEEDFORWARD_TAPS + 1;
                -aliases[0].advance(-2.0 * delay_symbols as f64)
            } else {
                Complex64::ONE
            }
        });
        // This frequency's part of the noise's autocorrelation. Lag 0 is at index `FEEDFORWARD_TAPS`.
        let noise_correlation: [Complex64; 2 * FEEDFORWARD_TAPS] = std::array::from_fn(|index| {
            let lag_half_symbols = index as f64 - FEEDFORWARD_TAPS as f64;
            aliases.iter().map(|point| point.noise_density * point.advance(lag_half_symbols)).sum()
        });
        for (tap, row) in rows.iter_mut().enumerate() {
            for (sum, response) in row.iter_mut().zip(responses) {
                *sum += responses[tap].conj() * response;
            }
            // Noise reaches the feedforward taps only.
            if tap < FEEDFORWARD_TAPS {
                for (sum, noise) in row[..FEEDFORWARD_TAPS].iter_mut().zip(&noise_correlation[FEEDFORWARD_TAPS - tap..])
                {
                    *sum += noise;
                }
            }
        }
    }
    rows
}

/// Gauss-Jordan elimination, which leaves the solution in the last column. The matrix is positive definite, so it needs
/// no pivoting.
fn solve_in_place(rows: &mut [AugmentedRow]) {
    for pivot in 0..UNKNOWNS {
        let pivot_row = rows[pivot].map(|entry| entry / rows[pivot][pivot]);
        for row in rows.iter_mut() {
            *row = std::array::from_fn(|column| row[column] - row[pivot] * pivot_row[column]);
        }
        rows[pivot] = pivot_row;
    }
}
