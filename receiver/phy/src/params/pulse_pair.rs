//! The tables with which two colliding bursts are separated: the pulse, and the whitened channel of two trains of it.
//!
//! Two bursts that are δ symbols apart make one sequence x of symbols, early and late in turn. The matched filter's outputs
//! m at those symbols' times are G x plus noise, where `G[i][k]` is the pulse at the time between symbols i and k. With the
//! Cholesky factorization G + λI = Lᵀ L, in which L is lower triangular, the likeliest x of constant modulus minimizes
//!
//! ```text
//! |z − L x|²,   Lᵀ z = m
//! ```
//!
//! L is causal, so decision feedback can take the symbols in order. G alone is singular, as two symbols share little more
//! than the bandwidth of one, and λ makes this the MMSE decision-feedback equalizer.

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};

use super::interpolator::raised_cosine_pulse;
use super::tuning::{DELAY_STEPS, PAIR_FEEDBACK_TAPS, PULSE_REACH};

/// The roll-off of the only bursts that are separated, which are DOCSIS's.
const ROLL_OFF: f64 = 0.25;
/// λ, which is the ratio of noise to signal that the feedback is designed for.
const LOADING: f64 = 0.01;
/// The length of the sequence that is factorized. The factorization starts at its end, and has settled by its start.
const FACTORIZED_SYMBOLS: usize = 64;

/// The two rows that L repeats: an early symbol's, and a late one's. Each starts on the diagonal and goes back in time.
pub type FactorRows = [[f32; PAIR_FEEDBACK_TAPS + 1]; 2];

/// It is laid out as the shaders read it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PulsePairTables {
    /// The raised-cosine pulse, in steps of 1 / [`DELAY_STEPS`] symbols from −[`PULSE_REACH`] on.
    pub pulse: [f32; 2 * PULSE_REACH * DELAY_STEPS],
    /// L for each fraction of δ from 0 to 1, in the same steps.
    pub factors: [FactorRows; DELAY_STEPS + 1],
}

pub fn pulse_pair_tables() -> &'static PulsePairTables {
    static TABLES: LazyLock<PulsePairTables> = LazyLock::new(|| {
        let in_symbols = |steps: usize| steps as f64 / DELAY_STEPS as f64;
        let pulse = |steps| raised_cosine_pulse(in_symbols(steps) - PULSE_REACH as f64, ROLL_OFF) as f32;
        PulsePairTables {
            pulse: std::array::from_fn(pulse),
            factors: std::array::from_fn(|steps| factorize(in_symbols(steps))),
        }
    });
    &TABLES
}

/// G's entry for the symbols `row` and `column` of the sequence.
fn gram(row: usize, column: usize, delay_symbols: f64) -> f64 {
    let time = |index: usize| (index / 2) as f64 + (index % 2) as f64 * delay_symbols;
    raised_cosine_pulse(time(row) - time(column), ROLL_OFF)
}

fn factorize(delay_symbols: f64) -> FactorRows {
    const SIZE: usize = FACTORIZED_SYMBOLS;
    // G repeats every two symbols along its diagonals.
    let by_lag: [[f64; SIZE]; 2] = std::array::from_fn(|parity| {
        std::array::from_fn(|lag| gram(SIZE + parity, SIZE + parity - lag, delay_symbols))
    });
    let mut factor = [[0.0; SIZE]; SIZE];
    for row in (PAIR_FEEDBACK_TAPS..SIZE).rev() {
        for column in (0..=row).rev() {
            let explained: f64 = factor[row + 1..].iter().map(|later| later[row] * later[column]).sum();
            let rest = by_lag[row % 2][row - column] - explained;
            factor[row][column] = if column == row { (rest + LOADING).sqrt() } else { rest / factor[row][row] };
        }
    }
    [PAIR_FEEDBACK_TAPS, PAIR_FEEDBACK_TAPS + 1].map(|row| std::array::from_fn(|lag| factor[row][row - lag] as f32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factors_multiply_out_to_the_loaded_gram_matrix() {
        for (steps, rows) in pulse_pair_tables().factors.iter().enumerate() {
            let entry = |row: usize, column: usize| rows[row % 2].get(row.wrapping_sub(column)).map_or(0.0, |&tap| tap);
            for (first, second) in [(20, 20), (21, 21), (21, 20), (22, 21), (22, 20), (24, 21)] {
                let product: f32 = (0..48).map(|row| entry(row, first) * entry(row, second)).sum();
                let loading = if first == second { LOADING } else { 0.0 };
                let expected = gram(first, second, steps as f64 / DELAY_STEPS as f64) + loading;
                // The rows are cut short, which leaves this much.
                assert!((f64::from(product) - expected).abs() < 0.01, "{steps} steps: {product} for {expected}");
            }
        }
    }
}
