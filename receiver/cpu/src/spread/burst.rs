//! One spread burst, from its frames to its bytes.

use fearless_simd::prelude::*;
use headwater_phy::Trellis;
use headwater_phy::estimate::Measurement;
use headwater_phy::params::tuning::*;

use super::deframe::{Followed, deframe};
use super::detect::{detect, mean_power};
use super::viterbi::{Decoder, assemble, viterbi};
use super::{Rows, SpreadScratch};
use crate::decode::CodedBurst;
use crate::demap::{EqualizedSymbols, demap};
use crate::judge::decode_and_judge;
use crate::lanes::Planar;
use crate::scratch::BurstScratch;
use crate::slicer::Slicer;
use crate::stopwatch::{Stage, Stopwatch};
use crate::task::BurstTask;

pub fn receive<S: Simd>(
    simd: S,
    rows: Rows<'_>,
    task: &mut BurstTask<'_>,
    scratch: &mut BurstScratch,
    work: &mut SpreadScratch,
    stopwatch: &mut Stopwatch,
) {
    let found = detect(simd, rows, work);
    stopwatch.lap(Stage::Acquire);
    let Some(found) = found else {
        // A retry's excision moves some of the other bursts' power to these rows.
        let (earlier, power) = (task.progress.measurement.mean_power, mean_power(rows));
        let measurement = &mut task.progress.measurement;
        measurement.mean_power = if earlier > 0.0 { earlier.min(power) } else { power };
        let faint = measurement.mean_power < EMPTY_ROW_RATIO * rows.frames[0].loudest;
        task.progress.empty_rows = measurement.found == 0 && faint;
        return;
    };
    task.progress.empty_rows = false;
    let Followed { time, omega, gain, noise, error } = deframe(simd, rows, found, work, &mut []);
    stopwatch.lap(Stage::Equalize);

    let spec = &rows.job.spec;
    let format = &*spec.format;
    let count = spec.data_symbols as usize;
    let bytes = spec.coded_bytes as usize;
    let mut max_soft_mse =
        MAX_SOFT_DECODING_MSE * if format.constellation.checkerboard().is_some() { 2.0 } else { 1.0 };
    let trellis = rows.spread.framer.trellis.as_ref();
    if let Some(trellis) = trellis {
        let decoder = Decoder::new(trellis, &format.constellation);
        viterbi(simd, decoder, count, trellis.coded_symbols(bytes, format.constellation.bits()), work);
        assemble(simd, decoder, format, (count, bytes), work, &mut scratch.coded);
        max_soft_mse *= TRELLIS_MSE_FACTOR;
    } else {
        let symbols = EqualizedSymbols { format, values: &work.symbols, first: 0, end: count, noise };
        demap(simd, symbols, bytes, &mut scratch.labels, &mut scratch.coded);
    }
    stopwatch.lap(Stage::Demap);

    // The bytes' reliabilities take long to work out, so hard decoding goes first.
    let decode = |task: &mut BurstTask<'_>, symbols: &Planar, reliabilities: Option<&[f32]>| {
        let coded = CodedBurst {
            symbols: EqualizedSymbols { format, values: symbols, first: 0, end: count, noise },
            bytes: &scratch.coded,
            layout: spec.code_layout(),
            try_soft_decoding: reliabilities.is_some(),
            try_chase: trellis.is_none(),
            reliabilities: reliabilities.unwrap_or_default(),
        };
        decode_and_judge(simd, task, coded, noise);
    };
    decode(task, &work.symbols, None);
    let is_too_noisy = noise >= max_soft_mse;
    if task.has_uncorrectable_codeword() && task.progress.may_decode_softly && !is_too_noisy {
        work.reliabilities.clear();
        weigh_bytes(simd, rows, work);
        decode(task, &work.symbols, Some(&work.reliabilities));
    }
    let (preamble_error, data_error, clipped_mse) = (found.error, error, noise);
    task.progress.measurement =
        Measurement { found: 1, time, omega, gain, preamble_error, data_error, clipped_mse, ..Default::default() };
    stopwatch.lap(Stage::Decode);
}

/// Fills in how far each byte can be trusted. Those of an interval that an impulse hit come last.
fn weigh_bytes<S: Simd>(simd: S, rows: Rows<'_>, work: &mut SpreadScratch) {
    let constellation = &rows.job.spec.format.constellation;
    let (slicer, bits, count) = (Slicer::new(constellation), constellation.bits(), rows.job.spec.data_symbols as usize);
    let penalty = |at: usize| IMPULSE_PENALTY * (1.0 - work.weights[at]);
    let symbols_of = |byte: usize, bits: usize| 8 * byte / bits..(8 * byte + 8).div_ceil(bits);
    let bytes = 0..rows.job.spec.coded_bytes as usize;
    let Some(trellis) = &rows.spread.framer.trellis else {
        let margin = |at: usize| slicer.margin(work.symbols.get(at), slicer.decide_one(simd, work.symbols.get(at)));
        let least = |byte| symbols_of(byte, bits).map(|at| margin(at) - penalty(at)).fold(1.0, f32::min);
        return work.reliabilities.extend(bytes.map(least));
    };
    // A wrong path lies further from the symbols than the right one, for as long as it lasts.
    work.path_errors.resize(count, 0.0);
    for (at, &step) in work.steps[..count].iter().enumerate() {
        work.path_errors[step as usize] = work.paths.errors[at].min(8.0) * work.weights[at];
    }
    let around = |from: usize, to: usize| {
        let near = &work.path_errors[from.saturating_sub(2)..count.min(to + 2)];
        -0.5 * near.iter().sum::<f32>() / near.len() as f32
    };
    work.reliabilities.extend(bytes.map(|byte| {
        let coded = trellis.coded_among(byte);
        if trellis.is_coded(byte) {
            let steps = symbols_of(coded, Trellis::coded_bits(bits));
            return around(steps.start, steps.end);
        }
        let own = |at: usize| around(work.steps[at] as usize, work.steps[at] as usize + 1) - penalty(at);
        symbols_of(byte - coded, bits - 3).map(own).fold(0.0, f32::min)
    }));
}
