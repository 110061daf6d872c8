//! A band's recent baseband, and the interpolator that reads symbols from it.

use std::sync::LazyLock;

use fearless_simd::{f32x4, f32x8, f32x16, f64x8, prelude::*};

use super::lanes::{LANES, Lanes};
use crate::Complex32;
use crate::plan::interpolator_taps;
use crate::plan::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};

/// Samples within which one call of the interpolator reads. A power of two, so that a mask bounds its indices.
const REACH: usize = 1024;
/// The bits of fraction in a time within a window.
pub const FRACTION_BITS: u32 = 22;

pub type Window = [Complex32; REACH + INTERPOLATOR_TAPS];

/// Each tap twice, to multiply a real and an imaginary part.
#[repr(align(64))]
pub struct Phases([[f32; 2 * INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES]);

pub static PHASES: LazyLock<Phases> =
    LazyLock::new(|| Phases(interpolator_taps().map(|taps| std::array::from_fn(|index| taps[index / 2]))));

/// The start is repeated after the end, so every window is contiguous.
pub struct Ring {
    samples: Vec<Complex32>,
    capacity: usize,
    /// One past the newest sample.
    pub end: u32,
}

impl Ring {
    const REPEATED: usize = 2048;

    pub fn new(capacity: usize) -> Self {
        Self { samples: bytemuck::zeroed_vec(capacity + Self::REPEATED), capacity, end: 0 }
    }

    /// Lets `fill` write `count` samples from `first` on.
    #[inline(always)]
    pub fn write(&mut self, first: u32, count: usize, fill: impl FnOnce(&mut [Complex32])) {
        let start = first as usize & (self.capacity - 1);
        let end = start + count;
        fill(&mut self.samples[start..end]);
        if end > self.capacity {
            self.samples.copy_within(self.capacity..end, 0);
        } else if start < Self::REPEATED {
            self.samples.copy_within(start..end.min(Self::REPEATED), self.capacity + start);
        }
        self.end = first.wrapping_add(count as u32);
    }

    #[inline(always)]
    pub fn window(&self, first: u32) -> &Window {
        let window = self.samples[first as usize & (self.capacity - 1)..].first_chunk();
        window.expect("the repeated part is longer than a window")
    }

    /// The window around a ring time with 32 bits of fraction, and that time within it.
    #[inline(always)]
    pub fn window_at(&self, time: u64) -> (&Window, u32) {
        let nearest_phase = time.wrapping_add((1 << 31) / INTERPOLATOR_PHASES as u64);
        (self.window(((nearest_phase >> 32) as u32).wrapping_sub(3)), nearest_phase as u32 >> (32 - FRACTION_BITS))
    }
}

/// The signal at 16 times, `step` apart. Time 0 is the window's fourth sample.
#[inline(always)]
pub fn interpolate<S: Simd>(simd: S, phases: &Phases, window: &Window, time: u32, step: u32) -> Lanes<S> {
    let mut quads = [f64x8::splat(simd, 0.0); LANES / 4];
    for (quad, first) in quads.iter_mut().zip([0, 4, 8, 12]) {
        let mut pairs = [f32x4::splat(simd, 0.0); 4];
        for (pair, lane) in pairs.iter_mut().zip(first..) {
            *pair = half_sums(simd, phases, window, time.wrapping_add(step.wrapping_mul(lane)));
        }
        *quad = pairs[0].combine(pairs[1]).combine(pairs[2].combine(pairs[3])).bitcast();
    }
    let (re, im) = add_neighbours(quads[0], quads[1]).deinterleave(add_neighbours(quads[2], quads[3]));
    Lanes { re, im }
}

/// Two complex numbers whose sum is the signal at `time`.
#[inline(always)]
fn half_sums<S: Simd>(simd: S, phases: &Phases, window: &Window, time: u32) -> f32x4<S> {
    let first = (time >> FRACTION_BITS) as usize;
    let samples: &[f32] = bytemuck::must_cast_slice(&window[first..first + INTERPOLATOR_TAPS]);
    let taps = &phases.0[(time >> (FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize % INTERPOLATOR_PHASES];
    let early = f32x8::from_slice(simd, &samples[..8]) * f32x8::from_slice(simd, &taps[..8]);
    let (low, high) =
        f32x8::from_slice(simd, &samples[8..]).mul_add(f32x8::from_slice(simd, &taps[8..]), early).split();
    low + high
}

/// Adds neighbouring complex numbers, each held as one 64-bit lane.
#[inline(always)]
fn add_neighbours<S: Simd>(first: f64x8<S>, second: f64x8<S>) -> f32x16<S> {
    let (even, odd) = first.deinterleave(second);
    even.bitcast::<f32x16<S>>() + odd.bitcast::<f32x16<S>>()
}
