//! One spread burst, from its frames to its bytes.

use fearless_simd::prelude::*;

use super::deframe::{Followed, deframe};
use super::detect::{detect, mean_power};
use super::viterbi::{Decoder, assemble, viterbi};
use super::{Rows, Workspace};
use crate::band::Task;
use crate::decode::{Coded, decode};
use crate::demap::{Symbols, demap};
use crate::scratch::Scratch;
use crate::slicer::Slicer;
use crate::stopwatch::{Stage, Stopwatch};
use headwater_phy::assess::Measurement;
use headwater_phy::params::tuning::*;
use headwater_phy::{CodewordStatus, Trellis};

pub fn receive<S: Simd>(
    simd: S,
    rows: Rows<'_>,
    task: &mut Task<'_>,
    scratch: &mut Scratch,
    stopwatch: &mut Stopwatch,
) {
    let found = detect(simd, rows, &mut scratch.spread);
    stopwatch.lap(Stage::Acquire);
    let Some(found) = found else {
        // A retry's excision moves some of the other bursts' power to these rows.
        let (earlier, power) = (task.progress.measurement.mean_power, mean_power(rows));
        let measurement = &mut task.progress.measurement;
        measurement.mean_power = if earlier > 0.0 { earlier.min(power) } else { power };
        let faint = measurement.mean_power < EMPTY_SHARE * rows.frames[0].loudest;
        task.progress.empty_rows = measurement.found == 0 && faint;
        return;
    };
    task.progress.empty_rows = false;
    let Followed { time, omega, gain, noise, error } = deframe(simd, rows, found, &mut scratch.spread, &mut []);
    let (format, work) = (&*rows.job.spec.format, &mut scratch.spread);
    let scale = format.constellation.mean_energy().sqrt().recip();
    task.delivery.symbols.iter_mut().enumerate().for_each(|(at, out)| *out = work.symbols.get(at) * scale);
    stopwatch.lap(Stage::Equalize);

    let (count, bytes) = (rows.job.spec.data_symbols as usize, rows.job.spec.coded_bytes as usize);
    let mut hopeless = HOPELESS_ERROR * if format.constellation.checkerboard().is_some() { 2.0 } else { 1.0 };
    if let Some(trellis) = &rows.spread.framer.trellis {
        let decoder = Decoder::new(trellis, &format.constellation);
        viterbi(simd, decoder, count, trellis.coded_symbols(bytes, format.constellation.bits()), work);
        assemble(simd, decoder, format, (count, bytes), work, &mut scratch.coded);
        hopeless *= TRELLIS_REACH;
    } else {
        let symbols = Symbols { format, values: &work.symbols, first: 0, end: count, noise };
        demap(simd, symbols, bytes, &mut scratch.labels, &mut scratch.coded);
    }
    stopwatch.lap(Stage::Demap);

    work.trust.clear();
    for try_erasures in [false, true] {
        if try_erasures {
            weigh_bytes(simd, rows, work);
        }
        let symbols = Symbols { format, values: &work.symbols, first: 0, end: count, noise };
        let coded = Coded {
            symbols,
            bytes: &scratch.coded,
            layout: format.code.layout(bytes),
            try_erasures,
            try_flips: rows.spread.framer.trellis.is_none(),
            trust: &work.trust,
        };
        task.progress.soft_codewords += decode(simd, coded, task.delivery.data, task.delivery.statuses).soft_codewords;
        if noise >= hopeless
            || !task.progress.may_decode_softly
            || !task.delivery.statuses.contains(&CodewordStatus::Failed)
        {
            break;
        }
    }
    let sure =
        task.delivery.statuses.iter().all(|status| matches!(status, CodewordStatus::Clean | CodewordStatus::Corrected));
    task.progress.was_accepted = true;
    task.progress.decoded = if task.delivery.statuses.is_empty() { noise < UNCODED_ERROR } else { sure };
    let (preamble_error, data_error, clipped_mse) = (found.error, error, noise);
    task.progress.measurement =
        Measurement { found: 1, time, omega, gain, preamble_error, data_error, clipped_mse, ..Default::default() };
    stopwatch.lap(Stage::Decode);
}

/// Fills in how far each byte can be trusted. Those of an interval that an impulse hit come last.
fn weigh_bytes<S: Simd>(simd: S, rows: Rows<'_>, work: &mut Workspace) {
    let constellation = &rows.job.spec.format.constellation;
    let (slicer, bits, count) = (Slicer::new(constellation), constellation.bits(), rows.job.spec.data_symbols as usize);
    let penalty = |at: usize| IMPULSE_PENALTY * (1.0 - work.weights[at]);
    let symbols_of = |byte: usize, bits: usize| 8 * byte / bits..(8 * byte + 8).div_ceil(bits);
    let bytes = 0..rows.job.spec.coded_bytes as usize;
    let Some(trellis) = &rows.spread.framer.trellis else {
        let margin = |at: usize| slicer.margin(work.symbols.get(at), slicer.decide_one(simd, work.symbols.get(at)));
        let least = |byte| symbols_of(byte, bits).map(|at| margin(at) - penalty(at)).fold(1.0, f32::min);
        return work.trust.extend(bytes.map(least));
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
    work.trust.extend(bytes.map(|byte| {
        let coded = trellis.coded_among(byte);
        if trellis.is_coded(byte) {
            let steps = symbols_of(coded, Trellis::coded_bits(bits));
            return around(steps.start, steps.end);
        }
        let own = |at: usize| around(work.steps[at] as usize, work.steps[at] as usize + 1) - penalty(at);
        symbols_of(byte - coded, bits - 3).map(own).fold(0.0, f32::min)
    }));
}
