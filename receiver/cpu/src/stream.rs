//! Stream: receives a CAP line with a fractionally spaced equalizer, block normalized LMS and a second-order timing loop.
//!
//! ```text
//! x[m] = the band-pass filter's output, every half symbol
//! y[n] = Σ w[k] x[2n + k],   e[n] = y[n] − d[n],   with d the points on the Viterbi decoder's best path
//!
//! w[k] ← w[k] − STREAM_TAP_GAIN × mean of (e[n] x*[2n + k]) / mean of |x|²
//! timing error in symbols = Σ Im(e d*) / Σ |d|² / the band's centre in radians a symbol
//! ```
//!
//! A CAP line has no carrier of its own, so a timing error shows as a phase. Taps and timing are updated once a block,
//! and only by a block whose error is small enough for its decisions to be right.
//!
//! In: a line's real samples, and the state that its last job left. Out: labels, a measure of each block, and the new
//! state; or only x, during a start-up. The twin is `stream.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;
use headwater_phy::stream::{
    BlockMeasure, DecodedBlocks, Passband, StreamCode, StreamJob, StreamMode, StreamOutcome, StreamState,
};

use crate::lanes::{LANES, Lanes, Planar, load, splat};
use crate::line_viterbi::{decode_block, lattice_errors, write_labels};

/// The equalizer's inputs for one block.
const BLOCK_INPUTS: usize = 2 * STREAM_BLOCK + STREAM_TAPS - 2;
/// The vectors in one block of symbols.
const BLOCK_VECTORS: usize = STREAM_BLOCK / LANES;
/// One block's timing error counts as at most this much.
const MAX_TIMING_ERROR_SYMBOLS: f32 = 0.25;
/// Added to a block's Σ |d|², so that dividing by it is safe.
const DECISION_ENERGY_GUARD: f32 = 1.0;

/// One block's signals.
pub struct StreamScratch {
    /// x: the inputs on the symbols, and those halfway after them.
    inputs: [Planar; 2],
    /// y.
    symbols: Planar,
    /// A point of each symbol's branch on the best path, and then e.
    errors: Planar,
}

impl Default for StreamScratch {
    fn default() -> Self {
        Self {
            inputs: std::array::from_fn(|_| Planar::zeroed(BLOCK_INPUTS / 2)),
            symbols: Planar::zeroed(STREAM_BLOCK),
            errors: Planar::zeroed(STREAM_BLOCK),
        }
    }
}

struct BlockErrors {
    measure: BlockMeasure,
    /// The mean phase of y against d, in radians.
    phase: f32,
}

/// Runs a job. `samples` holds its line over its reach.
#[simd]
pub fn stream<S: Simd>(simd: S, job: &StreamJob, samples: &[f32], scratch: &mut StreamScratch) -> StreamOutcome {
    match &job.mode {
        StreamMode::Filter => StreamOutcome::Filtered(filter_blocks(simd, job, samples)),
        StreamMode::Decode { code, state } => {
            StreamOutcome::Decoded(decode_blocks(simd, job, code, state.clone(), samples, scratch))
        }
    }
}

/// x at twice the nominal symbol rate, with no timing loop.
#[inline(always)]
fn filter_blocks<S: Simd>(simd: S, job: &StreamJob, samples: &[f32]) -> Vec<Complex32> {
    let samples_per_symbol = job.passband.samples_per_symbol as f32;
    let start_samples = job.start_in_reach();
    let mut filtered = vec![Complex32::ZERO; 2 * job.blocks * STREAM_BLOCK];
    for (index, out) in filtered.iter_mut().enumerate() {
        *out = filter(simd, &job.passband, samples, start_samples + 0.5 * index as f32 * samples_per_symbol);
    }
    filtered
}

#[inline(always)]
fn decode_blocks<S: Simd>(
    simd: S,
    job: &StreamJob,
    code: &StreamCode,
    mut state: Box<StreamState>,
    samples: &[f32],
    scratch: &mut StreamScratch,
) -> DecodedBlocks {
    let passband = &*job.passband;
    let samples_per_symbol = passband.samples_per_symbol as f32;
    let start_samples = job.start_in_reach();
    let mut measures = Vec::with_capacity(job.blocks);
    let mut labels = vec![0; job.blocks * code.block_labels()];
    state.shift = 0.0;
    for (block, block_labels) in labels.chunks_exact_mut(code.block_labels()).enumerate() {
        let block_start_samples = start_samples + ((block * STREAM_BLOCK) as f32 + state.shift) * samples_per_symbol;
        let step_samples = 0.5 * samples_per_symbol * (1.0 + state.drift);
        for index in 0..BLOCK_INPUTS {
            let input = filter(simd, passband, samples, block_start_samples + index as f32 * step_samples);
            scratch.inputs[index % 2].set(index / 2, input);
        }
        equalize(simd, &state, scratch);

        let mut held_points = [Complex32::ZERO; STREAM_BLOCK];
        decode_block(simd, code, &mut state, &scratch.symbols, &mut scratch.errors, &mut held_points);
        write_labels(simd, code, &state.held, &held_points, block_labels);
        state.held = std::array::from_fn(|at| scratch.symbols.get(at));

        let BlockErrors { measure, phase } = measure_errors(simd, code.spacing, scratch);
        measures.push(measure);
        state.shift += STREAM_BLOCK as f32 * state.drift;
        if measure.error < code.max_block_mse && measure.power > 0.0 {
            correct_timing(&mut state, phase / passband.radians_per_symbol as f32);
            adapt(simd, &mut state, STREAM_TAP_GAIN / (STREAM_BLOCK as f32 * measure.power), scratch);
        }
    }
    DecodedBlocks { state, measures, labels }
}

/// The band-pass filter's output, with its first tap at `time_samples` into `samples`.
#[inline(always)]
fn filter<S: Simd>(simd: S, passband: &Passband, samples: &[f32], time_samples: f32) -> Complex32 {
    let taps = passband.taps;
    // The phases are a power of two, so a mask and a shift take the place of a division.
    let time_in_phases = (time_samples * passband.phases as f32 + 0.5) as u32 as usize;
    let phase = time_in_phases & (passband.phases - 1);
    let first_sample = time_in_phases >> passband.phases.trailing_zeros();
    let (weights_re, weights_im) = passband.weights[phase * 2 * taps..][..2 * taps].split_at(taps);
    let sample_vectors = samples[first_sample..][..taps].chunks_exact(LANES);
    let mut sums = Lanes::zero(simd);
    for ((samples, re), im) in sample_vectors.zip(weights_re.chunks_exact(LANES)).zip(weights_im.chunks_exact(LANES)) {
        let values = load(simd, samples, 0);
        sums.re = values.mul_add(load(simd, re, 0), sums.re);
        sums.im = values.mul_add(load(simd, im, 0), sums.im);
    }
    sums.sum()
}

/// The real and the imaginary parts of `x[2n + tap]`, for each symbol n of the block.
#[inline(always)]
fn tap_inputs(inputs: &[Planar; 2], tap: usize) -> (&[f32], &[f32]) {
    let half = &inputs[tap % 2];
    let span = tap / 2..tap / 2 + STREAM_BLOCK;
    (&half.re[span.clone()], &half.im[span])
}

#[inline(always)]
fn equalize<S: Simd>(simd: S, state: &StreamState, scratch: &mut StreamScratch) {
    let mut sums = [Lanes::zero(simd); BLOCK_VECTORS];
    for (tap, &weight) in state.taps.iter().enumerate() {
        let (re, im) = tap_inputs(&scratch.inputs, tap);
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum = Lanes::from_slices(simd, re, im, vector * LANES).mul_add(Lanes::splat(simd, weight), *sum);
        }
    }
    for (vector, sum) in sums.into_iter().enumerate() {
        scratch.symbols.store(vector * LANES, sum);
    }
}

/// Replaces the best path's points in the scratch by e, and measures the block.
#[inline(always)]
fn measure_errors<S: Simd>(simd: S, spacing: Complex32, scratch: &mut StreamScratch) -> BlockErrors {
    let mut error_energy = splat(simd, 0.0);
    let mut input_energy = splat(simd, 0.0);
    let mut decision_energy = splat(simd, 0.0);
    let mut phase = splat(simd, 0.0);
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        let values = scratch.symbols.load(simd, at);
        let errors = lattice_errors(simd, spacing, values - scratch.errors.load(simd, at));
        scratch.errors.store(at, errors);
        let decisions = values - errors;
        let on_symbols = scratch.inputs[0].load(simd, at);
        error_energy = errors.dot_add(errors, error_energy);
        input_energy = on_symbols.dot_add(on_symbols, input_energy) + scratch.inputs[1].load(simd, at).norm_sqr();
        decision_energy = decisions.dot_add(decisions, decision_energy);
        phase += errors.im.mul_sub(decisions.re, errors.re * decisions.im);
    }
    let measure = BlockMeasure {
        error: error_energy.reduce_sum() / STREAM_BLOCK as f32,
        power: input_energy.reduce_sum() / (2 * STREAM_BLOCK) as f32,
    };
    BlockErrors { measure, phase: phase.reduce_sum() / (decision_energy.reduce_sum() + DECISION_ENERGY_GUARD) }
}

/// The timing loop's proportional and integral steps, for a block that was sampled `late_symbols` late.
#[inline(always)]
fn correct_timing(state: &mut StreamState, late_symbols: f32) {
    let late_symbols = late_symbols.clamp(-MAX_TIMING_ERROR_SYMBOLS, MAX_TIMING_ERROR_SYMBOLS);
    state.shift -= STREAM_TIME_GAIN * late_symbols;
    state.drift = (state.drift - STREAM_DRIFT_GAIN * late_symbols).clamp(-STREAM_MAX_DRIFT, STREAM_MAX_DRIFT);
}

/// The LMS update: `w[k] ← w[k] − step_size × Σ e[n] x*[2n + k]`.
#[inline(always)]
fn adapt<S: Simd>(simd: S, state: &mut StreamState, step_size: f32, scratch: &StreamScratch) {
    // Σ e x* = (Σ e* x)*, which conjugates the errors once, and not the inputs for every tap.
    let mut conjugate_errors = [Lanes::zero(simd); BLOCK_VECTORS];
    for (vector, errors) in conjugate_errors.iter_mut().enumerate() {
        *errors = scratch.errors.load(simd, vector * LANES).conj();
    }
    for (tap, weight) in state.taps.iter_mut().enumerate() {
        let (re, im) = tap_inputs(&scratch.inputs, tap);
        let mut sums = Lanes::zero(simd);
        for (vector, &errors) in conjugate_errors.iter().enumerate() {
            sums = Lanes::from_slices(simd, re, im, vector * LANES).mul_add(errors, sums);
        }
        *weight -= sums.sum().conj() * step_size;
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;
    use fearless_simd::dispatch;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    #[test]
    fn the_filter_takes_the_nearest_phase() {
        const TAPS: usize = 48;
        const PHASES: usize = 8;
        on_every_set!(|simd, random| {
            let weights = Vec::from_iter((0..2 * TAPS * PHASES).map(|_| random.random_range(-1.0..1.0)));
            let passband =
                Passband { samples_per_symbol: 4.0, radians_per_symbol: 5.0, taps: TAPS, phases: PHASES, weights };
            let samples: Vec<f32> = (0..2 * TAPS).map(|_| random.random_range(-1.0..1.0)).collect();
            for time_in_phases in 1..5 * PHASES {
                let weights = &passband.weights[time_in_phases % PHASES * 2 * TAPS..];
                let term =
                    |tap| Complex32::new(weights[tap], weights[TAPS + tap]) * samples[time_in_phases / PHASES + tap];
                let expected: Complex32 = (0..TAPS).map(term).sum();
                let time_samples = (time_in_phases as f32 + random.random_range(-0.4..0.4)) / PHASES as f32;
                assert!((filter(simd, &passband, &samples, time_samples) - expected).norm() < 1e-4, "{time_samples}");
            }
        });
    }

    #[test]
    fn equalizing_measuring_and_adapting_match_their_equations() {
        const STEP_SIZE: f32 = 0.01;
        on_every_set!(|simd, random| {
            let inputs = Vec::from_iter((0..BLOCK_INPUTS).map(|_| random_point(random, 2.0)));
            let taps = std::array::from_fn(|_| random_point(random, 1.0));
            let mut state = StreamState { taps, ..StreamState::zeroed() };
            let mut scratch = StreamScratch::default();
            for (index, &input) in inputs.iter().enumerate() {
                scratch.inputs[index % 2].set(index / 2, input);
            }
            equalize(simd, &state, &mut scratch);

            // Each branch's point lies a few periods of the lattice from the symbol, less the error.
            let spacing = Complex32::new(4.0, 4.0);
            let errors = Vec::from_iter((0..STREAM_BLOCK).map(|_| random_point(random, 1.0)));
            let mut decisions = Vec::new();
            for (n, error) in errors.iter().enumerate() {
                let symbol: Complex32 = (0..STREAM_TAPS).map(|tap| taps[tap] * inputs[2 * n + tap]).sum();
                assert!((scratch.symbols.get(n) - symbol).norm() < 1e-4, "{n}");
                decisions.push(symbol - error);
                scratch.errors.set(n, symbol - error + spacing * Complex32::new(n as f32 % 3.0, -1.0));
            }
            let BlockErrors { measure, phase } = measure_errors(simd, spacing, &mut scratch);
            let energy = |values: &[Complex32]| values.iter().map(Complex32::norm_sqr).sum::<f32>();
            let phase_sum: f32 = errors.iter().zip(&decisions).map(|(error, point)| (error * point.conj()).im).sum();
            assert!((measure.error - energy(&errors) / STREAM_BLOCK as f32).abs() < 1e-4);
            assert!((measure.power - energy(&inputs[..2 * STREAM_BLOCK]) / (2 * STREAM_BLOCK) as f32).abs() < 1e-4);
            assert!((phase - phase_sum / (energy(&decisions) + DECISION_ENERGY_GUARD)).abs() < 1e-6);

            adapt(simd, &mut state, STEP_SIZE, &scratch);
            for tap in 0..STREAM_TAPS {
                let gradient: Complex32 = (0..STREAM_BLOCK).map(|n| errors[n] * inputs[2 * n + tap].conj()).sum();
                assert!((state.taps[tap] - (taps[tap] - gradient * STEP_SIZE)).norm() < 1e-4, "{tap}");
            }
        });
    }
}
