//! The least-squares fit of a fractionally spaced decision-feedback equalizer (an MMSE-DFE) to known symbols.
//!
//! ```text
//! minimize over w and b:  Σ |Σ w[k] x[2n + k] − s[n] − Σ b[i] s[n − 1 − i]|²
//! ```
//!
//! The receiver runs only the forward taps w. The feedback taps b go to the far end, whose Tomlinson precoder subtracts
//! their sum before it sends. The normal equations are built by the covariance method.
//!
//! In: the line's samples x, two to a symbol, and the symbols s. Out: w and b, or w for a given b.

use num_complex::Complex64;

use crate::Complex32;
use crate::params::tuning::STREAM_TAPS;
use crate::solve::System;

pub const FEEDBACK_TAPS: usize = 16;
const UNKNOWNS: usize = STREAM_TAPS + FEEDBACK_TAPS;
/// The index of `s[n]` among the [`Signals`], after the unknowns' regressors.
const TARGET: usize = UNKNOWNS;
/// Diagonal loading of the forward taps, as a fraction of the diagonal. Nothing else bounds their gain outside the band.
const LOADING: f64 = 1e-6;

/// b: the equalizer puts out each symbol plus `feedback[i]` × the one that is i + 1 before it.
pub type FeedbackTaps = [Complex32; FEEDBACK_TAPS];
/// w, with the earliest input first.
pub(super) type ForwardTaps = [Complex32; STREAM_TAPS];

/// The signals that are correlated, in order: the equalizer's inputs, the symbols before `s[n]` from the oldest on, and `s[n]`.
struct Signals<'a> {
    samples: &'a [Complex32],
    symbols: &'a [Complex32],
}

impl Signals<'_> {
    #[inline(always)]
    fn value(&self, signal: usize, n: usize) -> Complex64 {
        match signal.checked_sub(STREAM_TAPS) {
            None => to_double(self.samples[2 * n + signal]),
            Some(symbols_later) => to_double(self.symbols[n + symbols_later]),
        }
    }

    /// Symbol n's term in the inner product of two signals.
    #[inline(always)]
    fn term(&self, row: usize, column: usize, n: usize) -> Complex64 {
        self.value(row, n).conj() * self.value(column, n)
    }
}

/// The inner products of one signal with each of the others.
type Row = [Complex64; UNKNOWNS + 1];

/// The inner products of the [`Signals`].
pub(super) struct NormalEquations {
    products: Vec<Row>,
}

fn to_double(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

pub(super) fn to_single(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

/// The signal that is this one delayed by a symbol, if there is one.
fn one_symbol_earlier(signal: usize) -> Option<usize> {
    match signal {
        0 | 1 | STREAM_TAPS => None,
        ..STREAM_TAPS => Some(signal - 2),
        _ => Some(signal - 1),
    }
}

impl NormalEquations {
    /// `samples` starts at `x[0]`, and `symbols` at `s[−FEEDBACK_TAPS]`.
    pub fn new(samples: &[Complex32], symbols: &[Complex32]) -> Self {
        let count = symbols.len() - FEEDBACK_TAPS;
        let signals = Signals { samples, symbols };
        let mut products = vec![[Complex64::ZERO; UNKNOWNS + 1]; UNKNOWNS + 1];
        for row in 0..=TARGET {
            for column in row..=TARGET {
                products[row][column] = match (one_symbol_earlier(row), one_symbol_earlier(column)) {
                    // The product of the two earlier signals has the same terms, but for one at each end.
                    (Some(earlier_row), Some(earlier_column)) => {
                        products[earlier_row][earlier_column] - signals.term(earlier_row, earlier_column, 0)
                            + signals.term(row, column, count - 1)
                    }
                    _ => (0..count).map(|n| signals.term(row, column, n)).sum(),
                };
                products[column][row] = products[row][column].conj();
            }
        }
        Self { products }
    }

    /// Solves for the first `N` unknowns. `target_product` gives a row's product with the output that is wanted.
    fn solve<const N: usize>(&self, target_product: impl Fn(&Row) -> Complex64) -> [Complex32; N] {
        let mut system = System {
            matrix: std::array::from_fn(|row| std::array::from_fn(|column| self.products[row][column])),
            right_side: std::array::from_fn(|row| target_product(&self.products[row])),
        };
        for tap in 0..STREAM_TAPS {
            system.matrix[tap][tap] *= 1.0 + LOADING;
        }
        system.eliminate(N);
        system.solution(N).map(to_single)
    }

    /// The best w and b together.
    pub fn best_taps(&self) -> (ForwardTaps, FeedbackTaps) {
        let solution = self.solve::<UNKNOWNS>(|row| row[TARGET]);
        let forward = std::array::from_fn(|tap| solution[tap]);
        // The solution's last unknowns are −b, with the oldest symbol's first.
        let feedback = std::array::from_fn(|tap| -solution[UNKNOWNS - 1 - tap]);
        (forward, feedback)
    }

    /// The best w for a given b.
    pub fn forward_taps_for(&self, feedback: &FeedbackTaps) -> ForwardTaps {
        self.solve(|row| {
            let latest_first = row[STREAM_TAPS..UNKNOWNS].iter().rev();
            let fed_back: Complex64 = latest_first.zip(feedback).map(|(product, &tap)| product * to_double(tap)).sum();
            row[TARGET] + fed_back
        })
    }
}
