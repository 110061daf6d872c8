//! Stream: filter, equalize and decode a line block by block, steering each block by the decisions of the one before.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::*;
use headwater_phy::stream::{
    BlockMeasure, DecodedBlocks, LineSamples, Passband, StreamJob, StreamJobs, StreamMode, StreamOutcome, StreamState,
};
use headwater_phy::{Complex32, Encoding, FeedSpec};
use rayon::ThreadPool;

use crate::lanes::{LANES, Lanes, Planar, load, splat};
use crate::line_viterbi::{decide, label, residue};

/// The equalizer's inputs for one block, on the symbols or halfway after them.
const INPUTS: usize = STREAM_BLOCK + STREAM_TAPS / 2;

struct StreamScratch {
    /// The job's reach of its line.
    samples: Vec<f32>,
    inputs: [Planar; 2],
    symbols: Planar,
    /// The points of the likeliest path, and then the symbols' errors.
    errors: Planar,
}

/// Runs the jobs on the caller's thread and on the pool's.
pub fn run_streams(
    level: Level,
    pool: Option<&ThreadPool>,
    feed: &FeedSpec,
    streams: &StreamJobs,
) -> Vec<StreamOutcome> {
    let run = |jobs: &[StreamJob], outcomes: &mut [StreamOutcome]| {
        let [even, odd, symbols, errors] = std::array::from_fn(|_| Planar::zeroed(INPUTS));
        let mut scratch = StreamScratch { samples: Vec::new(), inputs: [even, odd], symbols, errors };
        for (job, outcome) in jobs.iter().zip(outcomes) {
            gather(feed, &streams.samples, job, &mut scratch.samples);
            *outcome = dispatch!(level, simd => stream(simd, job, &mut scratch));
        }
    };
    let mut outcomes = vec![StreamOutcome::Filtered(Vec::new()); streams.jobs.len()];
    let share = jobs_for_each_thread(streams.jobs.len(), pool);
    let mut shares = streams.jobs.chunks(share).zip(outcomes.chunks_mut(share));
    match (shares.next(), pool) {
        (Some((own_jobs, own_outcomes)), Some(pool)) => pool.in_place_scope(|scope| {
            shares.for_each(|(jobs, outcomes)| scope.spawn(|_| run(jobs, outcomes)));
            run(own_jobs, own_outcomes);
        }),
        (Some((jobs, outcomes)), None) => run(jobs, outcomes),
        (None, _) => {}
    }
    outcomes
}

/// Fewer than eight are not worth waking a thread for.
fn jobs_for_each_thread(jobs: usize, pool: Option<&ThreadPool>) -> usize {
    jobs.div_ceil(1 + pool.map_or(0, ThreadPool::current_num_threads)).max(8)
}

fn gather(feed: &FeedSpec, samples: &LineSamples, job: &StreamJob, out: &mut Vec<f32>) {
    let width = feed.format.bytes_per_sample();
    let rows = samples.slice(feed, job.reach(job.blocks)).chunks_exact(samples.lines * width);
    let own = rows.map(|row| &row[job.line * width..]);
    out.clear();
    match feed.format.encoding {
        Encoding::U8 => out.extend(own.map(|bytes| (f32::from(bytes[0]) - 127.5) / 128.0)),
        Encoding::I8 => out.extend(own.map(|bytes| f32::from(bytes[0] as i8) / 128.0)),
        Encoding::I16 => out.extend(own.map(|bytes| f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / 32768.0)),
        Encoding::I16BigEndian => {
            out.extend(own.map(|bytes| f32::from(i16::from_be_bytes([bytes[0], bytes[1]])) / 32768.0));
        }
        Encoding::F32 => {
            let values = own.map(|bytes| bytemuck::pod_read_unaligned(&bytes[..4])).map(f32::from_le_bytes);
            out.extend(values.map(|value| if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 }));
        }
    }
}

/// The line's band at `time` samples into `samples`.
#[inline(always)]
fn filter<S: Simd>(simd: S, passband: &Passband, samples: &[f32], time: f32) -> Complex32 {
    let (taps, fixed) = (passband.taps, (time * passband.phases as f32 + 0.5) as u32 as usize);
    let (re, im) = passband.weights[(fixed & (passband.phases - 1)) * 2 * taps..][..2 * taps].split_at(taps);
    let samples = &samples[fixed >> passband.phases.trailing_zeros()..][..taps];
    let mut sum = Lanes::zero(simd);
    for ((samples, re), im) in samples.chunks_exact(LANES).zip(re.chunks_exact(LANES)).zip(im.chunks_exact(LANES)) {
        let values = load(simd, samples, 0);
        sum = Lanes { re: values.mul_add(load(simd, re, 0), sum.re), im: values.mul_add(load(simd, im, 0), sum.im) };
    }
    sum.sum()
}

#[simd]
fn stream<S: Simd>(simd: S, job: &StreamJob, scratch: &mut StreamScratch) -> StreamOutcome {
    let passband = &*job.passband;
    let per_symbol = passband.samples_per_symbol as f32;
    let start = job.start_in_reach();
    let StreamMode::Decode { code, state } = &job.mode else {
        let mut filtered = vec![Complex32::ZERO; 2 * job.blocks * STREAM_BLOCK];
        for (index, out) in filtered.iter_mut().enumerate() {
            *out = filter(simd, passband, &scratch.samples, start + 0.5 * index as f32 * per_symbol);
        }
        return StreamOutcome::Filtered(filtered);
    };
    let mut decoded = DecodedBlocks {
        state: state.clone(),
        measures: vec![BlockMeasure::default(); job.blocks],
        labels: vec![0; job.blocks * code.block_labels()],
    };
    let DecodedBlocks { state, measures, labels } = &mut decoded;
    state.shift = 0.0;
    for (block, (measure, labels)) in measures.iter_mut().zip(labels.chunks_exact_mut(code.block_labels())).enumerate()
    {
        let first = start + ((block * STREAM_BLOCK) as f32 + state.shift) * per_symbol;
        let half_step = 0.5 * per_symbol * (1.0 + state.drift);
        for index in 0..2 * STREAM_BLOCK + STREAM_TAPS - 2 {
            let value = filter(simd, passband, &scratch.samples, first + index as f32 * half_step);
            scratch.inputs[index % 2].set(index / 2, value);
        }
        equalize(simd, state, scratch);
        let mut earlier_points = [Complex32::ZERO; STREAM_BLOCK];
        decide(simd, code, state, &scratch.symbols, &mut scratch.errors, &mut earlier_points);
        label(simd, code, &state.held, &earlier_points, labels);
        state.held = std::array::from_fn(|at| scratch.symbols.get(at));
        let phase;
        (*measure, phase) = take_errors(simd, code.spacing, scratch);
        state.shift += STREAM_BLOCK as f32 * state.drift;
        if measure.error < code.worst_error && measure.power > 0.0 {
            // A sample that is taken late is turned forwards.
            let late = (phase / passband.radians_per_symbol as f32).clamp(-0.25, 0.25);
            state.shift -= STREAM_TIME_GAIN * late;
            state.drift = (state.drift - STREAM_DRIFT_GAIN * late).clamp(-STREAM_MAX_DRIFT, STREAM_MAX_DRIFT);
            adapt(simd, state, STREAM_TAP_GAIN / (STREAM_BLOCK as f32 * measure.power), scratch);
        }
    }
    StreamOutcome::Decoded(decoded)
}

#[inline(always)]
fn equalize<S: Simd>(simd: S, state: &StreamState, scratch: &mut StreamScratch) {
    let mut sums = [Lanes::zero(simd); STREAM_BLOCK / LANES];
    for (tap, &weight) in state.taps.iter().enumerate() {
        let (input, span) = (&scratch.inputs[tap % 2], tap / 2..tap / 2 + STREAM_BLOCK);
        let (re, im) = (&input.re[span.clone()], &input.im[span]);
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum = Lanes::from_slices(simd, re, im, vector * LANES).mul_add(Lanes::splat(simd, weight), *sum);
        }
    }
    for (vector, sum) in sums.into_iter().enumerate() {
        scratch.symbols.store(vector * LANES, sum);
    }
}

/// Turns the path's points into errors. Returns their measure and their mean phase.
#[inline(always)]
fn take_errors<S: Simd>(simd: S, spacing: Complex32, scratch: &mut StreamScratch) -> (BlockMeasure, f32) {
    let [mut error, mut power, mut energy, mut turned] = [splat(simd, 0.0); 4];
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        let (values, inputs) = (scratch.symbols.load(simd, at), scratch.inputs[0].load(simd, at));
        let errors = residue(simd, spacing, values - scratch.errors.load(simd, at));
        scratch.errors.store(at, errors);
        let decided = values - errors;
        error = errors.dot_add(errors, error);
        power = inputs.dot_add(inputs, power) + scratch.inputs[1].load(simd, at).norm_sqr();
        energy = decided.dot_add(decided, energy);
        turned += errors.im.mul_sub(decided.re, errors.re * decided.im);
    }
    let (error, power) = (error.reduce_sum() / STREAM_BLOCK as f32, power.reduce_sum() / (2 * STREAM_BLOCK) as f32);
    (BlockMeasure { error, power }, turned.reduce_sum() / (energy.reduce_sum() + 1.0))
}

/// One step of least mean squares.
#[inline(always)]
fn adapt<S: Simd>(simd: S, state: &mut StreamState, gain: f32, scratch: &StreamScratch) {
    let mut errors = [Lanes::zero(simd); STREAM_BLOCK / LANES];
    for (vector, errors) in errors.iter_mut().enumerate() {
        *errors = scratch.errors.load(simd, vector * LANES).conj();
    }
    for (tap, weight) in state.taps.iter_mut().enumerate() {
        let (input, span) = (&scratch.inputs[tap % 2], tap / 2..tap / 2 + STREAM_BLOCK);
        let (re, im, mut sum) = (&input.re[span.clone()], &input.im[span], Lanes::zero(simd));
        for (vector, &errors) in errors.iter().enumerate() {
            sum = Lanes::from_slices(simd, re, im, vector * LANES).mul_add(errors, sum);
        }
        *weight -= sum.sum().conj() * gain;
    }
}
