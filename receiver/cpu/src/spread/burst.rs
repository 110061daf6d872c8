//! One attempt at one spread burst, from its frames' rows to its bytes. First passes and retries both use it.

use fearless_simd::prelude::*;
use headwater_phy::estimate::Measurement;
use headwater_phy::params::tuning::*;

use super::deinterleave::DataSymbols;
use super::demodulate_rows::demodulate_rows;
use super::detect::{detect, mean_power};
use super::frame::BurstRows;
use super::scratch::SpreadScratch;
use super::subsets::Subsets;
use super::trellis_bytes::trellis_bytes;
use super::viterbi::viterbi;
use crate::decode::CodedBurst;
use crate::demap::{EqualizedSymbols, demap};
use crate::judge::decode_and_judge;
use crate::scratch::BurstScratch;
use crate::stopwatch::{Stage, Stopwatch};
use crate::task::{BurstProgress, BurstTask};

/// A checkerboard's squared minimum distance, over that of the square grid that it lies on.
const CHECKERBOARD_MSE_FACTOR: f32 = 2.0;

/// Receives the burst on these rows, as the task's result. If they hold no preamble, it measures their power instead.
pub fn receive_burst<S: Simd>(
    simd: S,
    rows: BurstRows<'_>,
    task: &mut BurstTask<'_>,
    burst_scratch: &mut BurstScratch,
    scratch: &mut SpreadScratch,
    stopwatch: &mut Stopwatch,
) {
    let fit = detect(simd, rows, &mut scratch.preamble_samples);
    stopwatch.lap(Stage::Acquire);
    let Some(fit) = fit else {
        record_absence(rows, task.progress);
        return;
    };
    task.progress.empty_rows = false;
    let estimates = demodulate_rows(simd, rows, fit, &mut scratch.framed_preamble, &mut scratch.symbols, &mut []);
    stopwatch.lap(Stage::Equalize);

    decide_bytes(simd, rows, estimates.noise, burst_scratch, scratch);
    stopwatch.lap(Stage::Demap);

    decode_bytes(simd, rows, estimates.noise, &burst_scratch.coded, task, scratch);
    task.progress.measurement = Measurement {
        found: 1,
        time: estimates.time_chips,
        omega: estimates.omega,
        gain: estimates.gain,
        preamble_error: fit.mse,
        data_error: estimates.mse,
        clipped_mse: estimates.noise,
        ..Measurement::default()
    };
    stopwatch.lap(Stage::Decode);
}

/// Measures the power on rows that hold no preamble, and judges whether they are empty.
fn record_absence(rows: BurstRows<'_>, progress: &mut BurstProgress) {
    // A retry's excision moves some of the other bursts' power to these rows, so the lowest of all passes is kept.
    let power = mean_power(rows);
    let earlier_power = progress.measurement.mean_power;
    let lowest_power = if earlier_power > 0.0 { earlier_power.min(power) } else { power };
    progress.measurement.mean_power = lowest_power;
    let is_faint = lowest_power < EMPTY_ROW_RATIO * rows.frames[0].strongest_row_power;
    progress.empty_rows = progress.measurement.found == 0 && is_faint;
}

fn equalized<'a>(rows: BurstRows<'a>, symbols: &'a DataSymbols, noise: f32) -> EqualizedSymbols<'a> {
    let spec = &rows.job.spec;
    EqualizedSymbols { format: &spec.format, values: &symbols.values, first: 0, end: spec.data_symbols as usize, noise }
}

/// Turns the scratch's symbols into descrambled bytes, in the burst scratch's `coded`.
fn decide_bytes<S: Simd>(
    simd: S,
    rows: BurstRows<'_>,
    noise: f32,
    burst_scratch: &mut BurstScratch,
    scratch: &mut SpreadScratch,
) {
    let spec = &rows.job.spec;
    let bytes = spec.coded_bytes as usize;
    let symbols = &scratch.symbols;
    let Some(trellis) = &rows.spread.framer.trellis else {
        demap(simd, equalized(rows, symbols, noise), bytes, &mut burst_scratch.labels, &mut burst_scratch.coded);
        return;
    };
    let subsets = Subsets::new(&spec.format.constellation);
    let coded_steps = trellis.coded_symbols(bytes, spec.format.constellation.bits());
    viterbi(simd, trellis, subsets, symbols, spec.data_symbols as usize, coded_steps, &mut scratch.viterbi);
    scratch.labels.choose_points(simd, subsets, symbols, spec.data_symbols as usize, &scratch.viterbi.path);
    trellis_bytes(simd, spec, trellis, &scratch.viterbi.path, &mut scratch.labels, &mut burst_scratch.coded);
}

/// Reed-Solomon decoding into the task's output. Hard decoding goes first, as reliabilities take long to work out.
fn decode_bytes<S: Simd>(
    simd: S,
    rows: BurstRows<'_>,
    noise: f32,
    bytes: &[u8],
    task: &mut BurstTask<'_>,
    scratch: &mut SpreadScratch,
) {
    let hard = CodedBurst {
        symbols: equalized(rows, &scratch.symbols, noise),
        bytes,
        layout: rows.job.spec.code_layout(),
        try_soft_decoding: false,
        // The Viterbi decoder gives no second choices.
        try_chase: rows.spread.framer.trellis.is_none(),
        reliabilities: &[],
    };
    decode_and_judge(simd, task, hard, noise);
    let is_too_noisy = noise >= max_soft_decoding_mse(rows);
    // A correction that seems a guess may prove plausible once the reliabilities are known.
    let has_doubt = !task.output.statuses.is_empty() && !task.progress.decoded;
    if has_doubt && task.progress.may_decode_softly && !is_too_noisy {
        let reliabilities = scratch.reliabilities.compute(simd, rows, &scratch.symbols, &scratch.labels.squared_errors);
        decode_and_judge(simd, task, CodedBurst { try_soft_decoding: true, reliabilities, ..hard }, noise);
    }
}

/// The MSE above which soft decoding is not worth trying. It grows with the modulation's squared minimum distance.
fn max_soft_decoding_mse(rows: BurstRows<'_>) -> f32 {
    let mut mse = MAX_SOFT_DECODING_MSE;
    if rows.job.spec.format.constellation.checkerboard().is_some() {
        mse *= CHECKERBOARD_MSE_FACTOR;
    }
    if rows.spread.framer.trellis.is_some() {
        mse *= TRELLIS_MSE_FACTOR;
    }
    mse
}
