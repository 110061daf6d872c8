//! Peak picking by greedy non-maximum suppression, for a window in which several bursts may arrive one after another.
//!
//! The window's lags are cut into *cells*, each too short for two bursts to start in it. The peak of rank n is the cells'
//! highest score that passes the preamble's threshold, and that is clear of the sidelobes of the n peaks before it:
//!
//! ```text
//! score(lag, ω) > threshold × Σ |p[k]|²,   |lag − lag of an earlier peak| ≥ the preamble's length
//! ```
//!
//! In: the search's scores. Out: a guess for each rank. The twin is `shared/peaks.wgsl`.

use headwater_phy::params::BurstParams;
use headwater_phy::{Complex32, refill};

use super::BestMatch;
use crate::lock::CoarseEstimate;

/// The peaks of the latest search that no job has taken yet.
#[derive(Default)]
pub struct Peaks {
    /// Each cell's best match. There are none if the window holds at most one burst.
    cells: Vec<BestMatch>,
    cell_lags: usize,
    early_symbols: i32,
    distance_symbols: u32,
    min_score: f32,
}

impl Peaks {
    /// Starts on a new search, of a window of `lags`.
    pub fn reset(&mut self, params: &BurstParams, preamble: &[Complex32], lags: usize) {
        self.cell_lags = params.cell_lags as usize;
        if self.cell_lags == 0 {
            self.cells.clear();
            return;
        }
        refill(&mut self.cells, lags.div_ceil(self.cell_lags), BestMatch::default());
        self.early_symbols = params.early_symbols as i32;
        self.distance_symbols = params.peak_distance_symbols();
        self.min_score = params.threshold * preamble.iter().map(Complex32::norm_sqr).sum::<f32>();
    }

    /// Takes in the `scores` at one carrier error, for the lags from `first_lag` on. `highest` is the largest of them.
    #[inline(always)]
    pub fn update(&mut self, scores: &[f32], highest: f32, first_lag: usize, omega: f32) {
        if self.cells.is_empty() || highest <= self.min_score {
            return;
        }
        let end_lag = first_lag + scores.len();
        let mut lag = first_lag;
        while lag < end_lag {
            let cell = lag / self.cell_lags;
            let cell_end = end_lag.min((cell + 1) * self.cell_lags);
            self.cells[cell].update(
                &scores[lag - first_lag..cell_end - first_lag],
                lag as i32 - self.early_symbols,
                omega,
            );
            lag = cell_end;
        }
    }

    /// Rules out the peak at this timing offset, and its sidelobes.
    pub fn suppress(&mut self, offset: i32) {
        for cell in &mut self.cells {
            if cell.guess.offset.abs_diff(offset) < self.distance_symbols {
                cell.score = 0.0;
            }
        }
    }

    /// Takes the highest peak that is left.
    pub fn take_next(&mut self) -> Option<CoarseEstimate> {
        let peaks = self.cells.iter().filter(|cell| cell.score > self.min_score);
        let guess = peaks.max_by(|one, other| one.score.total_cmp(&other.score))?.guess;
        self.suppress(guess.offset);
        Some(guess)
    }
}
