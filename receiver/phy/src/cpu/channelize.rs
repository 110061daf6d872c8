//! Channelize: one forward transform of the feed, then each band's matched filter and inverse transform.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{f32x16, prelude::*, u8x64};
use fearless_simd_macros::simd;
use rustfft::{Fft, FftPlanner};

use super::lanes::{LANES, load};
use super::ring::Ring;
use crate::plan::BandPlan;
use crate::plan::tuning::LARGEST_SAMPLE;
use crate::{Complex32, Encoding, SampleFormat};

/// Raw samples, and the first one's place in the feed.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub first_sample: i64,
    pub bytes: &'a [u8],
}

/// Fills `block` with the feed from `first_sample` on. What no stretch covers is silence.
#[simd]
pub fn gather<S: Simd>(
    _: S,
    format: SampleFormat,
    stretches: &[Stretch<'_>],
    first_sample: i64,
    block: &mut [Complex32],
) {
    let width = format.bytes_per_sample();
    let mut filled = 0;
    for stretch in stretches {
        let lead = stretch.first_sample - first_sample;
        let place = |offset: i64| offset.clamp(0, block.len() as i64) as usize;
        let (from, to) = (place(lead), place(lead + (stretch.bytes.len() / width) as i64));
        if from < to {
            block[filled..from].fill(Complex32::ZERO);
            convert(format, &stretch.bytes[(from as i64 - lead) as usize * width..], &mut block[from..to]);
            filled = to;
        }
    }
    block[filled..].fill(Complex32::ZERO);
}

#[inline(always)]
fn convert(format: SampleFormat, bytes: &[u8], out: &mut [Complex32]) {
    match format.encoding {
        Encoding::U8 => spread(format, bytes, out, |[byte]| (f32::from(byte) - 127.5) / 128.0),
        Encoding::I8 => spread(format, bytes, out, |[byte]| f32::from(byte as i8) / 128.0),
        Encoding::I16 => spread(format, bytes, out, |pair| f32::from(i16::from_le_bytes(pair)) / 32768.0),
        Encoding::F32 => spread(format, bytes, out, |word| {
            let value = f32::from_le_bytes(word);
            if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 }
        }),
    }
}

#[inline(always)]
fn spread<const N: usize>(format: SampleFormat, bytes: &[u8], out: &mut [Complex32], read: impl Fn([u8; N]) -> f32) {
    let components = bytes.as_chunks().0;
    if format.complex {
        for (value, &raw) in bytemuck::must_cast_slice_mut::<_, f32>(out).iter_mut().zip(components) {
            *value = read(raw);
        }
    } else {
        for (value, &raw) in out.iter_mut().zip(components) {
            *value = Complex32::new(read(raw), 0.0);
        }
    }
}

/// One band's half of the channelizer.
pub struct Extractor {
    inverse: Arc<dyn Fft<f32>>,
    /// Runs of bins that the filter passes: where they go, and the forward bin of the first.
    runs: Vec<(Range<usize>, usize)>,
    /// Each gain twice, to multiply a real and an imaginary part.
    response: Vec<f32>,
    /// Undoes the carrier that is left over after the choice of a whole bin.
    derotation: Vec<Complex32>,
    bins: Vec<Complex32>,
    samples: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Extractor {
    pub fn new(plan: &BandPlan, planner: &mut FftPlanner<f32>) -> Self {
        let size = plan.inverse_size;
        let inverse = planner.plan_fft_inverse(size);
        let mut runs: Vec<(Range<usize>, usize)> = Vec::new();
        for bin in (0..size).filter(|&bin| plan.response[bin] != 0.0) {
            let signed = if bin < size / 2 { bin as i64 } else { bin as i64 - size as i64 };
            let source = (plan.centre_bin + signed).rem_euclid(plan.blocking.size as i64) as usize;
            match runs.last_mut() {
                Some((run, first)) if run.end == bin && *first + run.len() == source => run.end += 1,
                _ => runs.push((bin..bin + 1, source)),
            }
        }
        let kept = plan.ring_margin()..size - plan.ring_margin();
        Self {
            runs,
            response: plan.response.iter().flat_map(|&gain| [gain; 2]).collect(),
            derotation: kept
                .map(|sample| Complex32::cis((-TAU * plan.residual_turns * sample as f64) as f32))
                .collect(),
            bins: vec![Complex32::ZERO; size],
            samples: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; inverse.get_immutable_scratch_len()],
            inverse,
        }
    }
}

/// Appends one block of a band to its ring.
#[simd]
pub fn extract<S: Simd>(
    simd: S,
    extractor: &mut Extractor,
    plan: &BandPlan,
    block: i64,
    spectrum: &[Complex32],
    ring: &mut Ring,
) {
    let Extractor { inverse, runs, response, derotation, bins, samples, scratch } = extractor;
    for (run, source) in runs.iter() {
        let from: &[f32] = bytemuck::must_cast_slice(&spectrum[*source..source + run.len()]);
        let to: &mut [f32] = bytemuck::must_cast_slice_mut(&mut bins[run.clone()]);
        for ((to, from), gain) in to.iter_mut().zip(from).zip(&response[2 * run.start..]) {
            *to = from * gain;
        }
    }
    inverse.process_immutable_with_scratch(bins, samples, scratch);

    let phase = Complex32::cis(plan.carrier_phase(block) as i32 as f32 * (-TAU / 2f64.powi(32)) as f32);
    let phase = f32x16::from_fn(simd, |lane| if lane % 2 == 0 { phase.re } else { phase.im });
    let kept: &[f32] = bytemuck::must_cast_slice(&samples[plan.ring_margin()..]);
    let derotation: &[f32] = bytemuck::must_cast_slice(derotation);
    let first = block.wrapping_mul(plan.ring_hop() as i64) as u32;
    ring.write(
        first,
        plan.ring_hop(),
        #[inline(always)]
        |out| {
            for (out, at) in bytemuck::must_cast_slice_mut(out).chunks_exact_mut(LANES).zip((0..).step_by(LANES)) {
                let turn = multiply(simd, load(simd, derotation, at), phase);
                multiply(simd, load(simd, kept, at), turn).store_slice(out);
            }
        },
    );
}

/// Multiplies eight complex numbers whose parts alternate.
#[inline(always)]
fn multiply<S: Simd>(simd: S, a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    let swap = u8x64::from_fn(simd, |byte| (byte as u8 % 16) ^ 4);
    let real = u8x64::from_fn(simd, |byte| (byte as u8 % 16) & !4);
    let imaginary = u8x64::from_fn(simd, |byte| (byte as u8 % 16) | 4);
    let signs = f32x16::from_fn(simd, |lane| if lane % 2 == 0 { -1.0 } else { 1.0 });
    let crossed = a.swizzle_dyn_within_blocks(swap) * (b.swizzle_dyn_within_blocks(imaginary) * signs);
    a.mul_add(b.swizzle_dyn_within_blocks(real), crossed)
}
