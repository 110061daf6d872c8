//! Equalize: filter a burst block by block, steering each block by the decisions of the one before.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;

use crate::feedback::{Feedback, read_with_feedback};
use crate::filter::{BurstSource, read};
use crate::lanes::{LANES, Native, Parts, Planar};
use crate::lock::Lock;
use crate::measure::measure;
use crate::scratch::BurstScratch;
use crate::slicer::Slicer;
use crate::tracker::{BlockCorrection, Tracker};

/// One run over a burst.
#[derive(Clone, Copy)]
pub struct EqualizerInput<'a> {
    pub source: BurstSource<'a>,
    /// Empty if every symbol is to be decided.
    pub preamble: &'a [Complex32],
    pub slicer: Slicer,
}

impl EqualizerInput<'_> {
    /// The first symbols, into which the notches smear the burst before.
    pub fn unsettled(&self) -> usize {
        if self.source.whitener.is_some() { PREDICTOR_TAPS.min(self.preamble.len() / 2) } else { 0 }
    }
}

/// What a run saw. Errors are mean squares in grid units.
#[derive(Clone, Copy, Debug, Default)]
pub struct EqualizerRun {
    /// The lines through symbol 0 that fit the head.
    pub initial_lock: Lock,
    /// The first symbol of the first block that an impulse hit, or the run's end.
    pub clean_until: usize,
    pub omega: f32,
    pub mean_gain: f32,
    pub noise: f32,
    pub preamble_error: f32,
    pub data_error: f32,
    pub clipped_mse: f32,
}

/// Leaves the symbols of `span` in the scratch. `noise` is 0 unless it is already known.
#[simd]
pub fn equalize<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    lock: Lock,
    noise: f32,
    span: Range<usize>,
    scratch: &mut BurstScratch,
) -> EqualizerRun {
    let (params, known) = (burst.source.params, burst.preamble.len());
    scratch.reference.fill(burst.preamble, lock.mirrored);
    scratch.symbols.grow_to(span.end);
    let mut tracker = Tracker::new(params, lock.after(span.start as i32), noise);
    let mut run = EqualizerRun { initial_lock: lock, clean_until: span.end, ..EqualizerRun::default() };
    let mut feedback = Feedback::new(burst.source, burst.slicer);
    let (mut at, mut repeats) = (span.start, if noise == 0.0 { 2 } else { 0 });

    while at < span.end {
        // Blocks grow as the lock firms up, and never straddle the preamble's end.
        let firm = (at - span.start).next_multiple_of(2 * LANES).max(MIN_BLOCK).min(params.block_symbols as usize);
        let count = if at < known { MAX_BLOCK.min(known - at) } else { firm }.min(span.end - at);
        let reference = (at < known).then_some(&scratch.reference);
        let (reader, symbols) = (&mut scratch.reader, &mut scratch.symbols);
        match &mut feedback {
            Some(feedback) => {
                read_with_feedback(simd, feedback, (tracker.lock, at..at + count), reference, reader, symbols);
            }
            None => read(simd, burst.source, tracker.lock, count, &mut reader.unfiltered, symbols, at),
        }
        let skipped = if at == 0 { burst.unsettled() } else { 0 };
        tracker.lock = tracker.lock.after(skipped as i32);
        let sums = measure(simd, burst.slicer, reference, &scratch.symbols, at + skipped..at + count);
        let (correction, hit) = tracker.update(params, at, &sums);
        if repeats > 0 && sums.is_unsettled() {
            // The fit is linear, so a large correction is only a step in the right direction.
            tracker.restart(params, count);
            feedback = Feedback::new(burst.source, burst.slicer);
            repeats -= 1;
            continue;
        }

        let error = sums.noise() * count as f32;
        if at < known {
            run.preamble_error += error;
        } else {
            correct(simd, correction, &mut scratch.symbols, at..at + count);
            run.data_error += error;
            run.clipped_mse += error.min(NOISE_ONLY_MSE * sums.count);
        }
        run.mean_gain += tracker.lock.gain * count as f32;
        if hit {
            run.clean_until = run.clean_until.min(at);
        }
        if at < span.start + params.training_symbols as usize {
            run.initial_lock = tracker.lock.after(-((at + count) as i32));
        }
        (at, repeats) = (at + count, 0);
    }
    let data = span.len().saturating_sub(known).max(1) as f32;
    EqualizerRun {
        omega: tracker.lock.omega,
        noise: tracker.noise,
        mean_gain: run.mean_gain / span.len().max(1) as f32,
        preamble_error: if known == 0 { -1.0 } else { run.preamble_error / known as f32 },
        data_error: run.data_error / data,
        clipped_mse: run.clipped_mse / data,
        ..run
    }
}

/// Lets a block profit from its own measurement.
#[inline(always)]
fn correct<S: Simd>(simd: S, correction: BlockCorrection, symbols: &mut Planar, block: Range<usize>) {
    let BlockCorrection { gain, phase, omega } = correction;
    let width = S::f32s::LEN;
    let mut angle = (Native::<S>::ramp(simd) - 0.5 * (block.len() as f32 - 1.0)).mul_add(omega, phase);
    let span = block.start..block.start + block.len().next_multiple_of(width);
    for (re, im) in symbols.re[span.clone()].chunks_exact_mut(width).zip(symbols.im[span].chunks_exact_mut(width)) {
        let factor = Parts { re: S::f32s::splat(simd, gain), im: angle * -gain };
        (Parts::from_slices(simd, re, im, 0) * factor).store_slices(re, im, 0);
        angle += omega * width as f32;
    }
}
