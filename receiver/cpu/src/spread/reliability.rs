//! The reliability of each byte of a spread burst, by which GMD decoding chooses its erasures.
//!
//! ```text
//! without a trellis code:  min over the byte's symbols of (distance to the decision boundary − penalty)
//! a byte of coded bits:    −½ × mean of the path's weighted squared errors, around the byte's steps
//! a byte of uncoded bits:  min over its symbols of (the same around that symbol's step − penalty)
//!
//! penalty = IMPULSE_PENALTY × (1 − the weight of the symbol's interval)
//! ```
//!
//! So the bytes of an interval that an impulse hit are erased first. The path's errors measure reliability because a
//! wrong path lies further from the symbols than the right one, for as long as it lasts.
//!
//! In: the burst's symbols and, with a trellis code, their errors. Out: a number for each byte, higher for a more
//! reliable one. The twins are `shared/reliability.wgsl` and `shared/trellis_bytes.wgsl`.

use std::ops::Range;

use fearless_simd::prelude::*;
use headwater_phy::params::tuning::IMPULSE_PENALTY;
use headwater_phy::{BurstSpec, SUBSET_BITS, Trellis};

use super::deinterleave::DataSymbols;
use super::frame::BurstRows;
use crate::demap::symbols_of_byte;
use crate::slicer::Slicer;

/// The path's squared errors are clipped to this, in grid units.
const MAX_PATH_ERROR: f32 = 8.0;
/// The steps on either side of a byte's own whose errors count with them.
const NEIGHBOUR_STEPS: usize = 2;

#[derive(Default)]
pub struct Reliabilities {
    /// One for each byte.
    values: Vec<f32>,
    /// For each step of the trellis, the path's squared error, clipped and then weighted.
    path_errors: Vec<f32>,
}

impl Reliabilities {
    /// `squared_errors` has each symbol's error from the Viterbi decoder's path. It is read only with a trellis code.
    pub fn compute<S: Simd>(
        &mut self,
        simd: S,
        rows: BurstRows<'_>,
        symbols: &DataSymbols,
        squared_errors: &[f32],
    ) -> &[f32] {
        self.values.clear();
        match &rows.spread.framer.trellis {
            Some(trellis) => self.add_from_path(&rows.job.spec, trellis, symbols, squared_errors),
            None => self.add_from_slicer(simd, &rows.job.spec, symbols),
        }
        &self.values
    }

    fn add_from_slicer<S: Simd>(&mut self, simd: S, spec: &BurstSpec, symbols: &DataSymbols) {
        let slicer = Slicer::new(&spec.format.constellation);
        let label_bits = spec.format.constellation.bits();
        let symbol_reliability = |at: usize| {
            let value = symbols.values.get(at);
            slicer.margin(value, slicer.decide_one(simd, value)) - impulse_penalty(symbols.weights[at])
        };
        for byte in 0..spec.coded_bytes as usize {
            self.values.push(symbols_of_byte(label_bits, byte).map(symbol_reliability).fold(1.0, f32::min));
        }
    }

    fn add_from_path(&mut self, spec: &BurstSpec, trellis: &Trellis, symbols: &DataSymbols, squared_errors: &[f32]) {
        let count = spec.data_symbols as usize;
        self.path_errors.resize(count, 0.0);
        for (at, &step) in symbols.steps[..count].iter().enumerate() {
            self.path_errors[step as usize] = squared_errors[at].min(MAX_PATH_ERROR) * symbols.weights[at];
        }

        let label_bits = spec.format.constellation.bits();
        let symbol_reliability = |at: usize| {
            let step = symbols.steps[at] as usize;
            path_reliability(&self.path_errors, step..step + 1) - impulse_penalty(symbols.weights[at])
        };
        for byte in 0..spec.coded_bytes as usize {
            let coded_before = trellis.coded_bytes_among(byte);
            self.values.push(if trellis.is_coded(byte) {
                path_reliability(&self.path_errors, symbols_of_byte(Trellis::coded_bits(label_bits), coded_before))
            } else {
                let own_symbols = symbols_of_byte(label_bits - SUBSET_BITS, byte - coded_before);
                own_symbols.map(symbol_reliability).fold(0.0, f32::min)
            });
        }
    }
}

fn impulse_penalty(interval_weight: f32) -> f32 {
    IMPULSE_PENALTY * (1.0 - interval_weight)
}

fn path_reliability(path_errors: &[f32], steps: Range<usize>) -> f32 {
    let first = steps.start.saturating_sub(NEIGHBOUR_STEPS);
    let end = path_errors.len().min(steps.end + NEIGHBOUR_STEPS);
    let errors = &path_errors[first..end];
    -0.5 * errors.iter().sum::<f32>() / errors.len() as f32
}
