//! A band's recent baseband, and the interpolator that reads symbols from it.

use std::ops::Range;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x16, f64x8};
use headwater_phy::params::interpolator_taps;
use headwater_phy::params::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};
use headwater_phy::{BackendError, Complex32};
use memmap2::MmapMut;

use crate::lanes::{LANES, Lanes};

/// Samples within which one call of the interpolator reads. A power of two, so that a mask bounds its indices.
pub const REACH: usize = 1024;
/// The bits of fraction in a time within a window.
pub const FRACTION_BITS: u32 = 22;

const HUGE_PAGE_BYTES: usize = 2 << 20;

pub type Window = [Complex32; REACH + 2 * INTERPOLATOR_TAPS];

/// Each tap twice, to multiply a real and an imaginary part.
#[repr(align(64))]
pub struct Phases([[f32; 2 * INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES]);

pub static PHASES: LazyLock<Phases> =
    LazyLock::new(|| Phases(interpolator_taps().map(|taps| std::array::from_fn(|index| taps[index / 2]))));

/// The start is repeated after the end, so every window is contiguous.
pub struct Ring {
    memory: MmapMut,
    /// Where the samples lie in it.
    bytes: Range<usize>,
    capacity: usize,
    /// One past the newest sample.
    pub end: u32,
}

impl Ring {
    const REPEATED: usize = 2048;

    pub fn new(capacity: usize) -> Result<Self, BackendError> {
        let ring_bytes = capacity * size_of::<Complex32>();
        let all_bytes = ring_bytes + Self::REPEATED * size_of::<Complex32>();
        let no_memory = |_| BackendError::NoMemory { bytes: ring_bytes };
        let memory = MmapMut::map_anon(all_bytes + HUGE_PAGE_BYTES).map_err(no_memory)?;
        let start = memory.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES;
        // A live port's rings are far larger than the TLB reaches, and would begin with a page fault every 50 µs each.
        // Without huge pages it is only slower.
        #[cfg(target_os = "linux")]
        let _ = memory.advise_range(memmap2::Advice::HugePage, start, ring_bytes);
        Ok(Self { memory, bytes: start..start + all_bytes, capacity, end: 0 })
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Has the system back it with memory now, and not when it is first written.
    pub fn touch(&mut self) {
        std::hint::black_box(self.samples_mut()).fill(Complex32::ZERO);
    }

    #[inline(always)]
    fn samples(&self) -> &[Complex32] {
        bytemuck::cast_slice(&self.memory[self.bytes.clone()])
    }

    #[inline(always)]
    fn samples_mut(&mut self) -> &mut [Complex32] {
        bytemuck::cast_slice_mut(&mut self.memory[self.bytes.clone()])
    }

    #[inline(always)]
    fn place(&self, sample: u32) -> usize {
        sample as usize & (self.capacity - 1)
    }

    /// Where to write up to a block's samples from `first` on, before [`Self::commit`].
    #[inline(always)]
    pub fn writable(&mut self, first: u32, count: usize) -> &mut [Complex32] {
        let start = self.place(first);
        &mut self.samples_mut()[start..start + count]
    }

    #[inline(always)]
    pub fn commit(&mut self, first: u32, count: usize) {
        let (start, capacity) = (self.place(first), self.capacity);
        let end = start + count;
        if end > capacity {
            self.samples_mut().copy_within(capacity..end, 0);
        } else if start < Self::REPEATED {
            self.samples_mut().copy_within(start..end.min(Self::REPEATED), capacity + start);
        }
        self.end = first.wrapping_add(count as u32);
    }

    #[inline(always)]
    pub fn window(&self, first: u32) -> &Window {
        let window = self.samples()[self.place(first)..].first_chunk();
        window.expect("the repeated part is longer than a window")
    }

    /// The window around a ring time with 32 bits of fraction, and that time within it.
    #[inline(always)]
    pub fn window_at(&self, time: u64) -> (&Window, u32) {
        let nearest_phase = time.wrapping_add((1 << 31) / INTERPOLATOR_PHASES as u64);
        (self.window(((nearest_phase >> 32) as u32).wrapping_sub(3)), nearest_phase as u32 >> (32 - FRACTION_BITS))
    }
}

/// Writes `count` values of the signal from a ring time on, and up to 15 more. They lie within one window.
/// Times have 32 bits of fraction. A symbol lasts `symbol` × (1 + `drift`).
#[inline(always)]
pub fn resample<S: Simd>(
    simd: S,
    ring: &Ring,
    time: u64,
    symbol: u64,
    drift: f32,
    count: usize,
    [re, im]: [&mut [f32]; 2],
) {
    let step = symbol.wrapping_add_signed((symbol as i64 as f32 * drift) as i64);
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2().filter(|_| S::f32s::LEN < LANES)
        && let Some(periodic) = super::periodic::Periodic::for_symbols(symbol, step)
    {
        let periods = count.div_ceil(super::periodic::PERIOD_SYMBOLS);
        let (re, im) = (&mut re.as_chunks_mut().0[..periods], &mut im.as_chunks_mut().0[..periods]);
        return periodic.resample(avx2, ring, time, step, re, im);
    }
    let count = count.next_multiple_of(LANES);
    let (window, mut time) = ring.window_at(time);
    let (step, phases) = ((step >> (32 - FRACTION_BITS)) as u32, &*PHASES);
    for (re, im) in re[..count].chunks_exact_mut(LANES).zip(im[..count].chunks_exact_mut(LANES)) {
        interpolate(simd, phases, window, time, step).store_slices(re, im, 0);
        time = time.wrapping_add(step * LANES as u32);
    }
}

/// The eight samples around a time, and their taps.
#[inline(always)]
fn operands<'a>(phases: &'a Phases, window: &'a Window, time: u32) -> (&'a [f32], &'a [f32; 2 * INTERPOLATOR_TAPS]) {
    let samples = &window[(time >> FRACTION_BITS) as usize..][..INTERPOLATOR_TAPS];
    let phase = (time >> (FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize % INTERPOLATOR_PHASES;
    (bytemuck::must_cast_slice(samples), &phases.0[phase])
}

/// The signal at 16 times, `step` apart. Time 0 is the window's fourth sample.
#[inline(always)]
pub fn interpolate<S: Simd>(simd: S, phases: &Phases, window: &Window, time: u32, step: u32) -> Lanes<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2().filter(|_| S::f32s::LEN < LANES) {
        let [early_re, early_im] = interpolate_avx2(avx2, phases, window, time, step);
        let [late_re, late_im] = interpolate_avx2(avx2, phases, window, time.wrapping_add(step.wrapping_mul(8)), step);
        let re = f32x16::load_array(simd, bytemuck::must_cast([early_re, late_re]));
        return Lanes { re, im: f32x16::load_array(simd, bytemuck::must_cast([early_im, late_im])) };
    }
    let mut quads = [f32x16::splat(simd, 0.0); LANES / 4];
    for (quad, first) in quads.iter_mut().zip([0, 4, 8, 12]) {
        let mut terms = [f32x16::splat(simd, 0.0); 4];
        for (terms, lane) in terms.iter_mut().zip(first..) {
            let (samples, taps) = operands(phases, window, time.wrapping_add(step.wrapping_mul(lane)));
            *terms = f32x16::from_slice(simd, samples) * f32x16::load_array_ref(simd, taps);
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

// The real and the imaginary parts at eight times. The portable form takes twice the shuffles, as it cannot say that
// only one of them need cross 128 bits.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn interpolate_avx2(_avx2: Avx2, phases: &Phases, window: &Window, time: u32, step: u32) -> [[f32; 8]; 2] {
        use std::arch::x86_64::*;

        use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};

        // Four complex numbers whose sum is the signal.
        let terms = |lane: u32| {
            let (samples, taps) = operands(phases, window, time.wrapping_add(step.wrapping_mul(lane)));
            let samples: [__m256; 2] = pod_read_unaligned(must_cast_slice(samples));
            let taps: [__m256; 2] = must_cast(*taps);
            _mm256_fmadd_ps(samples[0], taps[0], _mm256_mul_ps(samples[1], taps[1]))
        };
        // Two for this lane, and two for the lane that is four further.
        let pairs = |lane: u32| {
            let (a, b) = (terms(lane), terms(lane + 4));
            _mm256_add_ps(_mm256_blend_ps::<0xF0>(a, b), _mm256_permute2f128_ps::<0x21>(a, b))
        };
        // In each 128 bits: the real parts of two lanes, and then their imaginary parts.
        let sums = |a, b| _mm256_add_ps(_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
        let (early, late) = (sums(pairs(0), pairs(1)), sums(pairs(2), pairs(3)));
        must_cast([_mm256_shuffle_ps::<0x44>(early, late), _mm256_shuffle_ps::<0xEE>(early, late)])
    }
);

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
