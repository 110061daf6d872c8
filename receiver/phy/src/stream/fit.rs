//! The least-squares fit of a line's equalizer and precoder to known symbols.

use num_complex::Complex64;

use crate::Complex32;
use crate::params::tuning::STREAM_TAPS;
use crate::solve::System;

pub const FEEDBACK_TAPS: usize = 16;
const UNKNOWNS: usize = STREAM_TAPS + FEEDBACK_TAPS;
/// Added to the equalizer's diagonal, as a share of it: nothing else bounds its gain outside the band.
const LOADING: f64 = 1e-6;

/// The equalizer puts out each symbol plus `feedback[i]` × the one i + 1 before it. A precoder takes that sum off.
pub type Feedback = [Complex32; FEEDBACK_TAPS];
pub(super) type Taps = [Complex32; STREAM_TAPS];

/// The inner products of the regressors: the equalizer's inputs, the symbols before, and last the symbol itself.
pub(super) struct Products(Vec<[Complex64; UNKNOWNS + 1]>);

fn wide(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

impl Products {
    /// `symbols` starts [`FEEDBACK_TAPS`] before the one whose inputs `samples` starts with.
    pub fn new(samples: &[Complex32], symbols: &[Complex32]) -> Self {
        let count = symbols.len() - FEEDBACK_TAPS;
        let value = |regressor: usize, symbol: usize| match regressor.checked_sub(STREAM_TAPS) {
            None => wide(samples[2 * symbol + regressor]),
            Some(later) => wide(symbols[symbol + later]),
        };
        // Most regressors are another one, a symbol later.
        let earlier = |regressor: usize| match regressor {
            0 | 1 | STREAM_TAPS => None,
            ..STREAM_TAPS => Some(regressor - 2),
            _ => Some(regressor - 1),
        };
        let mut products = vec![[Complex64::ZERO; UNKNOWNS + 1]; UNKNOWNS + 1];
        for (row, column) in (0..=UNKNOWNS).flat_map(|row| (row..=UNKNOWNS).map(move |column| (row, column))) {
            let term = |row, column, symbol| value(row, symbol).conj() * value(column, symbol);
            products[row][column] = match earlier(row).zip(earlier(column)) {
                Some((above, left)) => products[above][left] - term(above, left, 0) + term(row, column, count - 1),
                None => (0..count).map(|symbol| term(row, column, symbol)).sum(),
            };
            products[column][row] = products[row][column].conj();
        }
        Self(products)
    }

    fn solve<const N: usize>(&self, right: impl Fn(&[Complex64; UNKNOWNS + 1]) -> Complex64) -> [Complex64; N] {
        let matrix = std::array::from_fn(|row| std::array::from_fn(|column| self.0[row][column]));
        let mut system = System { matrix, right: std::array::from_fn(|row| right(&self.0[row])) };
        (0..STREAM_TAPS).for_each(|tap| system.matrix[tap][tap] *= 1.0 + LOADING);
        system.eliminate(N);
        system.solution(N)
    }

    /// The best pair.
    pub fn best(&self) -> (Taps, Feedback) {
        let solution = self.solve::<UNKNOWNS>(|row| row[UNKNOWNS]).map(narrow);
        (std::array::from_fn(|tap| solution[tap]), std::array::from_fn(|tap| -solution[UNKNOWNS - 1 - tap]))
    }

    /// The best equalizer for a precoder that is given.
    pub fn taps_for(&self, feedback: &Feedback) -> Taps {
        let fed_back =
            |row: &[Complex64]| -> Complex64 { row.iter().rev().zip(feedback).map(|(a, &b)| a * wide(b)).sum() };
        self.solve(|row| row[UNKNOWNS] + fed_back(&row[..UNKNOWNS])).map(narrow)
    }
}
