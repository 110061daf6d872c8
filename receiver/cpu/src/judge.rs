//! The end of every pass, whatever the waveform: decode the demapped bytes, and judge the result.

use fearless_simd::prelude::*;
use headwater_phy::CodewordStatus;
use headwater_phy::params::tuning::MAX_UNCODED_MSE;

use crate::decode::{CodedBurst, DecodingEffort, decode};
use crate::demap::EqualizedSymbols;
use crate::task::BurstTask;

/// Decodes the bytes into the task's output, and makes that its result.
///
/// A burst with no code is judged by `slicer_mse`, the mean squared error of its decisions in grid units.
#[inline(always)]
pub fn decode_and_judge<S: Simd>(
    simd: S,
    task: &mut BurstTask<'_>,
    coded: CodedBurst<'_>,
    slicer_mse: f32,
) -> DecodingEffort {
    keep_symbols(task, &coded.symbols);
    let effort = decode(simd, coded, task.output.data, task.output.statuses);
    task.progress.soft_codewords += effort.soft_codewords;
    task.progress.was_accepted = true;
    task.progress.decoded = if task.output.statuses.is_empty() {
        slicer_mse < MAX_UNCODED_MSE
    } else {
        task.output.statuses.iter().all(|status| matches!(status, CodewordStatus::Clean | CodewordStatus::Corrected))
    };
    effort
}

/// Copies the data symbols to the task's output, scaled to a mean energy of 1, if its job keeps them.
#[inline(always)]
fn keep_symbols(task: &mut BurstTask<'_>, symbols: &EqualizedSymbols<'_>) {
    if task.output.symbols.is_empty() {
        return;
    }
    let scale = symbols.format.constellation.mean_energy().sqrt().recip();
    for (out, at) in task.output.symbols.iter_mut().zip(symbols.first..) {
        *out = symbols.values.get(at) * scale;
    }
}
