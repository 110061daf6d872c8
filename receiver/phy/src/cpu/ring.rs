//! A band's recent baseband, and the interpolator that reads symbols from it.

use std::sync::LazyLock;

use fearless_simd::{f32x4, f32x16, f64x8, prelude::*};

use super::lanes::{LANES, Lanes};
use crate::plan::interpolator_taps;
use crate::plan::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};
use crate::{BackendError, Complex32};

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
    /// The first sample that starts a cache line.
    aligned: usize,
    capacity: usize,
    /// One past the newest sample.
    pub end: u32,
}

impl Ring {
    const REPEATED: usize = 2048;

    pub fn new(capacity: usize) -> Result<Self, BackendError> {
        let samples: Vec<Complex32> = bytemuck::try_zeroed_vec(capacity + Self::REPEATED + 8)
            .map_err(|()| BackendError::NoMemory { bytes: capacity * size_of::<Complex32>() })?;
        Ok(Self { aligned: samples.as_ptr().addr().wrapping_neg() % 64 / 8, samples, capacity, end: 0 })
    }

    #[inline(always)]
    fn place(&self, sample: u32) -> usize {
        self.aligned + (sample as usize & (self.capacity - 1))
    }

    /// Where to write up to a block's samples from `first` on, before [`Self::commit`].
    #[inline(always)]
    pub fn room(&mut self, first: u32, count: usize) -> &mut [Complex32] {
        let start = self.place(first);
        &mut self.samples[start..start + count]
    }

    #[inline(always)]
    pub fn commit(&mut self, first: u32, count: usize) {
        let start = first as usize & (self.capacity - 1);
        let (end, samples) = (start + count, &mut self.samples[self.aligned..]);
        if end > self.capacity {
            samples.copy_within(self.capacity..end, 0);
        } else if start < Self::REPEATED {
            samples.copy_within(start..end.min(Self::REPEATED), self.capacity + start);
        }
        self.end = first.wrapping_add(count as u32);
    }

    #[inline(always)]
    pub fn window(&self, first: u32) -> &Window {
        let window = self.samples[self.place(first)..].first_chunk();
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
    let mut quads = [f32x16::splat(simd, 0.0); LANES / 4];
    for (quad, first) in quads.iter_mut().zip([0, 4, 8, 12]) {
        let mut terms = [f32x16::splat(simd, 0.0); 4];
        for (terms, lane) in terms.iter_mut().zip(first..) {
            let time = time.wrapping_add(step.wrapping_mul(lane));
            let samples = &window[(time >> FRACTION_BITS) as usize..][..INTERPOLATOR_TAPS];
            let phase = (time >> (FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize % INTERPOLATOR_PHASES;
            *terms = f32x16::from_slice(simd, bytemuck::must_cast_slice(samples))
                * f32x16::load_array_ref(simd, &phases.0[phase]);
        }
        let [a, b, c, d] = terms;
        *quad = if S::f32s::LEN == LANES {
            add_neighbours(add_neighbours(a, b), add_neighbours(c, d))
        } else {
            // Narrower registers add their halves without a shuffle.
            fold(a).combine(fold(b)).combine(fold(c).combine(fold(d)))
        };
    }
    let (re, im) = add_neighbours(quads[0], quads[1]).deinterleave(add_neighbours(quads[2], quads[3]));
    Lanes { re, im }
}

/// Two complex numbers with the sum of these eight.
#[inline(always)]
fn fold<S: Simd>(terms: f32x16<S>) -> f32x4<S> {
    let (low, high) = terms.split();
    let (low, high) = (low + high).split();
    low + high
}

/// Adds neighbouring complex numbers, each held as one 64-bit lane.
#[inline(always)]
fn add_neighbours<S: Simd>(first: f32x16<S>, second: f32x16<S>) -> f32x16<S> {
    let (even, odd) = first.bitcast::<f64x8<S>>().deinterleave(second.bitcast::<f64x8<S>>());
    even.bitcast::<f32x16<S>>() + odd.bitcast::<f32x16<S>>()
}
