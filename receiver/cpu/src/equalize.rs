//! Equalize: a decision-directed tracking loop around the equalizer, updated once for each block of symbols.
//!
//! ```text
//!   ┌─► filter or feedback ─► y ─► measure ─► tracker ─┬─► y[n] × gain × (1 − j (phase + omega (n − centre))) ─► out
//!   └───────────── the next block's lock ──────────────┘
//! ```
//!
//! The taps stay fixed. Each block is read with the lock that the blocks before it predict, and is compared with the
//! preamble or with its own decisions. The tracker turns those errors into corrections of gain, phase, frequency and
//! timing. All but the timing are also applied to the block itself, as above.
//!
//! Behind a whitening filter with a strong postcursor, an error of the lock spreads over the next 32 symbols, and one
//! wrong decision can lose the rest of the burst. So the preamble is then measured with its postcursor left in, which
//! matches the detectors to the filter, and the first blocks of data are short, as the frequency is still unsure.
//!
//! In: the band's ring, the taps and a lock from acquisition. Out: the equalized symbols in the scratch, and an
//! [`EqualizerRun`]. The twin is `shared/run.wgsl`, which `equalize.wgsl` runs.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::feedback::{DecisionFeedback, read_with_feedback};
use crate::filter::{BurstSource, read};
use crate::lanes::{LANES, Native, Planar, SplitComplex};
use crate::lock::Lock;
use crate::measure::measure;
use crate::scratch::BurstScratch;
use crate::slicer::Slicer;
use crate::tracker::{BlockCorrection, Tracker, TrackerUpdate, UNKNOWN_NOISE};
use crate::whiten::whiten_preamble;

/// The most times that a run's first block is read again with a better lock.
const FIRST_BLOCK_REPEATS: u32 = 2;
/// Blocks of data grow in steps of this many symbols.
const BLOCK_LENGTH_STEP: usize = 32;
/// The `preamble_error` of a run with no preamble.
const NO_PREAMBLE_ERROR: f32 = -1.0;

/// A burst, and what its symbols are compared with.
#[derive(Clone, Copy)]
pub struct EqualizerInput<'a> {
    pub source: BurstSource<'a>,
    /// The known symbols at the burst's start. Empty if every symbol is to be decided.
    pub preamble: &'a [Complex32],
    pub slicer: Slicer,
}

impl EqualizerInput<'_> {
    /// How many of the first symbols are neither measured nor trained on. Behind the whitening filter they hold the
    /// previous burst's postcursor.
    pub fn skipped_preamble_symbols(&self) -> usize {
        if self.source.whitener.is_some() { PREDICTOR_TAPS.min(self.preamble.len() / 2) } else { 0 }
    }
}

/// What one run of the loop over a span of symbols measured. Errors are mean squares in grid units.
#[derive(Clone, Copy, Debug, Default)]
pub struct EqualizerRun {
    /// The lock at symbol 0, as fitted over the run's first `training_symbols`.
    pub initial_lock: Lock,
    /// The first symbol of the first block that an impulse hit, or the run's end.
    pub clean_until: usize,
    /// The carrier's frequency error at the run's end, in radians a symbol.
    pub omega: f32,
    pub mean_gain: f32,
    /// The tracker's running estimate of the noise at the run's end, which leaves impulses out.
    pub noise: f32,
    /// The error over the preamble, or −1 if there is none.
    pub preamble_error: f32,
    /// The error over the data, impulses included.
    pub data_error: f32,
    /// The error over the data, with each block's MSE clipped to [`NOISE_ONLY_MSE`] so that no impulse dominates it.
    pub clipped_mse: f32,
}

/// The sums over a run's symbols from which [`EqualizerRun`]'s means are taken.
#[derive(Default)]
struct RunSums {
    gain: f32,
    preamble_error: f32,
    data_error: f32,
    clipped_error: f32,
}

/// Equalizes the symbols of `span` into the same span of `scratch.symbols`.
///
/// `lock` counts from the burst's symbol 0. `noise` is the MSE from an earlier run, or [`UNKNOWN_NOISE`].
#[simd]
pub fn equalize<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    lock: Lock,
    noise: f32,
    span: Range<usize>,
    scratch: &mut BurstScratch,
) -> EqualizerRun {
    let params = burst.source.params;
    let preamble_symbols = burst.preamble.len();
    scratch.reference.fill(burst.preamble, lock.mirrored);
    let strong_whitener = burst.source.whitener.filter(|whitener| whitener.has_strong_postcursor);
    if let Some(whitener) = strong_whitener {
        scratch.whitened_preamble.fill(burst.preamble, lock.mirrored);
        whiten_preamble(
            simd,
            whitener,
            lock.omega,
            preamble_symbols,
            &mut scratch.reader,
            &mut scratch.whitened_preamble,
        );
    }
    scratch.symbols.grow_to(span.end + params.trailing_symbols as usize);
    let mut tracker = Tracker::new(params, lock.after(span.start as i32), noise);
    let mut feedback = DecisionFeedback::new(burst.source, burst.slicer);
    let mut totals = RunSums::default();
    let mut initial_lock = lock;
    let mut clean_until = span.end;
    // A lock that comes with its noise is from an earlier run, and has settled already.
    let mut repeats_left = if noise == UNKNOWN_NOISE { FIRST_BLOCK_REPEATS } else { 0 };

    // The stretch of the span in which the lock is being measured, which an impulse starts anew.
    let mut measured = span.clone();
    let mut at = span.start;
    while at < span.end {
        let count = block_length(params, preamble_symbols, &measured, at, strong_whitener.is_some());
        let end = at + count;
        let is_preamble = at < preamble_symbols;
        let mut preamble = is_preamble.then_some(&scratch.reference);
        let symbols = &mut scratch.symbols;
        let read_end = if end == params.symbols as usize { end + params.trailing_symbols as usize } else { end };
        match &mut feedback {
            Some(feedback) => {
                read_with_feedback(simd, feedback, tracker.lock, at..read_end, preamble, &mut scratch.reader, symbols);
            }
            None => read(simd, burst.source, tracker.lock, read_end - at, &mut scratch.reader.unfiltered, symbols, at),
        }

        if is_preamble && strong_whitener.is_some() {
            // The symbols get their postcursor back, and are compared with a preamble that has it too.
            for at in (at..end).step_by(LANES) {
                let postcursor = scratch.whitened_preamble.load(simd, at) - scratch.reference.load(simd, at);
                symbols.store(at, symbols.load(simd, at) + postcursor);
            }
            preamble = Some(&scratch.whitened_preamble);
        }

        let skipped = if at == 0 { burst.skipped_preamble_symbols() } else { 0 };
        tracker.lock = tracker.lock.after(skipped as i32);
        let sums = measure(simd, burst.slicer, preamble, symbols, at + skipped..end);
        let TrackerUpdate { correction, is_impulse } = tracker.update(params, at, &sums);
        if repeats_left > 0 && sums.is_unsettled() {
            // The detectors are linear only for small errors, so a large correction is just a step towards the lock.
            tracker.restart(params, count);
            feedback = DecisionFeedback::new(burst.source, burst.slicer);
            repeats_left -= 1;
            continue;
        }
        repeats_left = 0;

        let error = sums.noise() * count as f32;
        if is_preamble {
            totals.preamble_error += error;
        } else {
            correct_block(simd, correction, symbols, at..end, read_end);
            totals.data_error += error;
            totals.clipped_error += error.min(NOISE_ONLY_MSE * sums.count);
        }
        totals.gain += tracker.lock.gain * count as f32;
        if is_impulse {
            clean_until = clean_until.min(at);
            measured.start = end;
        }
        if at < span.start + params.training_symbols as usize {
            initial_lock = tracker.lock.after(-(end as i32));
        }
        at = end;
    }

    let data_symbols = span.len().saturating_sub(preamble_symbols).max(1) as f32;
    let has_preamble = preamble_symbols > 0;
    EqualizerRun {
        initial_lock,
        clean_until,
        omega: tracker.lock.omega,
        mean_gain: totals.gain / span.len().max(1) as f32,
        noise: tracker.noise,
        preamble_error: if has_preamble { totals.preamble_error / preamble_symbols as f32 } else { NO_PREAMBLE_ERROR },
        data_error: totals.data_error / data_symbols,
        clipped_mse: totals.clipped_error / data_symbols,
    }
}

/// The length of the block that starts at symbol `at`. No block straddles the preamble's end.
///
/// A block of data is about as long as the `span` so far, so that the lock is not extrapolated much further than it has
/// been measured. If it `starts_short`, only the span's data counts towards that length.
#[inline(always)]
fn block_length(
    params: &BurstParams,
    preamble_symbols: usize,
    span: &Range<usize>,
    at: usize,
    starts_short: bool,
) -> usize {
    let length = if at < preamble_symbols {
        MAX_BLOCK.min(preamble_symbols - at)
    } else if starts_short {
        (at - span.start.max(preamble_symbols)).max(SHORT_BLOCK).min(params.block_symbols as usize)
    } else {
        (at - span.start).next_multiple_of(BLOCK_LENGTH_STEP).max(MIN_BLOCK).min(params.block_symbols as usize)
    };
    length.min(span.end - at)
}

/// Applies a block's own correction to its symbols, and to any trailing ones before `read_end`. The angles are small, so
/// e^(−j angle) is taken as 1 − j angle.
#[inline(always)]
fn correct_block<S: Simd>(
    simd: S,
    correction: BlockCorrection,
    symbols: &mut Planar,
    block: Range<usize>,
    read_end: usize,
) {
    let BlockCorrection { gain, phase, omega } = correction;
    let width = S::f32s::LEN;
    let centre = 0.5 * (block.len() as f32 - 1.0);
    let mut angle = (Native::<S>::ramp(simd) - centre).mul_add(omega, phase);
    let span = block.start..block.start + (read_end - block.start).next_multiple_of(width);
    for (re, im) in symbols.re[span.clone()].chunks_exact_mut(width).zip(symbols.im[span].chunks_exact_mut(width)) {
        let factor = SplitComplex { re: S::f32s::splat(simd, gain), im: angle * -gain };
        (SplitComplex::from_slices(simd, re, im, 0) * factor).store_slices(re, im, 0);
        angle += omega * width as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::PI;

    use fearless_simd::dispatch;
    use headwater_phy::Constellation;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::filter::{FLAT, Filter};
    use crate::instruction_set::InstructionSet;
    use crate::tests::{grids, on_every_set, random_point, random_symbols, ring_of};

    /// The burst's first symbol in the ring.
    const FIRST: usize = 20;
    const PREAMBLE_SYMBOLS: usize = 48;
    const SYMBOLS: usize = 600;
    const ROLL_OFF: f32 = 0.25;

    /// The raised-cosine pulse, `time` symbols from its centre. It divides by 0 at times of 0 and ±2.
    fn pulse(time: f32) -> f32 {
        let sinc = (PI * time).sin() / (PI * time);
        sinc * (PI * ROLL_OFF * time).cos() / (1.0 - (2.0 * ROLL_OFF * time).powi(2))
    }

    /// The signal that `lock` would turn back into the `sent` symbols, `time` symbols after the burst is due.
    fn signal_at(sent: &[Complex32], lock: Lock, time: f32) -> Complex32 {
        let burst_time = time - lock.time;
        let baseband: Complex32 = (0..sent.len()).map(|at| sent[at] * pulse(burst_time - at as f32)).sum();
        baseband * Complex32::from_polar(lock.gain.recip(), lock.phase + lock.omega * burst_time)
    }

    #[test]
    fn the_loop_recovers_errors_of_phase_frequency_timing_and_gain() {
        let guess = Lock::plain(FIRST as i32, 0.0);
        let truth = Lock { time: 0.06, phase: 0.2, omega: 2e-3, gain: 1.15, ..guess };
        on_every_set!(|simd, random| {
            let qam16 = &grids()[1];
            let sent = random_symbols(random, qam16, SYMBOLS);
            // The ring has two samples a symbol.
            let (mut ring, params) = ring_of(&[]);
            let samples = 2 * (FIRST + SYMBOLS + FIRST);
            for (index, sample) in ring.writable(0, samples).iter_mut().enumerate() {
                *sample = signal_at(&sent, truth, 0.5 * index as f32 - FIRST as f32) + random_point(random, 0.03);
            }
            ring.commit(0, samples);
            let params = BurstParams { training_symbols: 300, block_symbols: 128, omega_variance: 1e-5, ..params };
            let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener: None };
            let slicer = Slicer::new(&Constellation::new(qam16).unwrap());
            let burst = EqualizerInput { source, preamble: &sent[..PREAMBLE_SYMBOLS], slicer };
            let mut scratch = Box::<BurstScratch>::default();

            let run = equalize(simd, burst, guess, UNKNOWN_NOISE, 0..SYMBOLS, &mut scratch);

            let found = run.initial_lock;
            assert_eq!(found.offset, truth.offset);
            assert!((found.time - truth.time).abs() < 3e-3, "{found:?}");
            assert!((found.phase - truth.phase).abs() < 1e-2, "{found:?}");
            assert!((run.omega - truth.omega).abs() < 2e-5, "{run:?}");
            assert!((run.mean_gain - truth.gain).abs() < 5e-3, "{run:?}");
            assert_eq!(run.clean_until, SYMBOLS);
            for (at, sent) in sent.iter().enumerate().skip(PREAMBLE_SYMBOLS) {
                assert!((scratch.symbols.get(at) - sent).norm() < 0.1, "symbol {at}");
            }
        });
    }
}
