//! The linear equalizer: an FIR filter with symbol-spaced taps, and a few more halfway between symbols.
//!
//! ```text
//! y[n] = gain × e^(−j (phase + omega n)) × (Σ w[i] x(n + MAIN_TAP − i) + Σ h[i] x(n + MAIN_TAP − FIRST_HALF_TAP − i + ½))
//! ```
//!
//! x(n) is the band's signal, interpolated at the time that the [`Lock`] gives symbol n. The lock also gives the gain,
//! phase and omega. w are the symbol-spaced taps, and h the half-symbol taps.
//!
//! In: the band's ring, a lock and the taps. Out: symbols in grid units. The twin is `shared/filter.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::interpolate::resample;
use crate::lanes::{LANES, Native, Planar, SplitComplex};
use crate::lock::Lock;
use crate::ring::Ring;
use crate::whitener::PredictionErrorFilter;

/// The registers of output that a convolution computes at once. Four independent sums hide a multiply-add's latency.
pub const UNROLL: usize = 4;

/// The symbol-spaced taps w, followed by the half-symbol taps h.
pub type Equalizer = [Complex32; ALL_TAPS];

/// The equalizer that changes nothing.
pub const FLAT: Equalizer = {
    let mut taps = [Complex32::ZERO; ALL_TAPS];
    taps[MAIN_TAP] = Complex32::ONE;
    taps
};

/// Which of the two inputs a tap reads: 0 is sampled on the symbols, and 1 halfway after them.
pub fn tap_input(tap: usize) -> usize {
    usize::from(tap >= EQUALIZER_TAPS)
}

/// A tap's delay within its input, in symbols. For a symbol-spaced tap that is its index.
pub fn tap_delay(tap: usize) -> usize {
    if tap < EQUALIZER_TAPS { tap } else { tap - EQUALIZER_TAPS + FIRST_HALF_TAP }
}

/// A nonzero tap: it adds `weight × input[k + offset]` to output k.
#[derive(Clone, Copy)]
pub struct SparseTap {
    pub offset: usize,
    pub weight: Complex32,
}

/// An equalizer that is ready to run. It keeps only the nonzero taps, as most equalizers have few.
#[derive(Clone)]
pub struct Filter {
    /// The taps, whose offsets index an [`Unfiltered`].
    taps: [SparseTap; ALL_TAPS],
    tap_count: usize,
    /// How far the taps reach before the symbol that they put out.
    symbols_before: usize,
    /// How far the taps reach after that symbol.
    symbols_after: usize,
    has_half_taps: bool,
}

impl Filter {
    pub fn new(equalizer: &Equalizer) -> Self {
        let nonzero_taps = equalizer.iter().enumerate().filter(|(_, weight)| **weight != Complex32::ZERO);
        let mut min_delay = MAIN_TAP;
        let mut max_delay = MAIN_TAP;
        let mut has_half_taps = false;
        for (tap, _) in nonzero_taps.clone() {
            min_delay = min_delay.min(tap_delay(tap));
            max_delay = max_delay.max(tap_delay(tap));
            has_half_taps |= tap >= EQUALIZER_TAPS;
        }
        let mut filter = Self {
            taps: [SparseTap { offset: 0, weight: Complex32::ZERO }; _],
            tap_count: 0,
            symbols_before: max_delay - MAIN_TAP,
            symbols_after: MAIN_TAP - min_delay,
            has_half_taps,
        };
        for (tap, &weight) in nonzero_taps {
            let offset = tap_input(tap) * Unfiltered::INPUT_LENGTH + max_delay - tap_delay(tap);
            filter.taps[filter.tap_count] = SparseTap { offset, weight };
            filter.tap_count += 1;
        }
        filter
    }
}

/// Where a burst lies, and the filters through which it is read.
#[derive(Clone, Copy)]
pub struct BurstSource<'a> {
    pub ring: &'a Ring,
    pub params: &'a BurstParams,
    pub filter: &'a Filter,
    /// The whitening filter, if ingress is cancelled. [`read`] does not apply it: `whiten` and `feedback` do.
    pub whitener: Option<&'a PredictionErrorFilter>,
}

/// Scratch for the equalizer's two inputs, one after the other, so that a single offset tells a tap where to read.
#[repr(align(64))]
pub struct Unfiltered {
    re: [f32; 2 * Self::INPUT_LENGTH],
    im: [f32; 2 * Self::INPUT_LENGTH],
}

impl Unfiltered {
    /// The most symbols that are filtered at once: a block, and the history that the whitening filter needs before it.
    const MAX_SYMBOLS: usize = MAX_BLOCK + UNROLL * LANES;
    /// The length of one input: this many symbols, and the taps' span in whole vectors.
    const INPUT_LENGTH: usize = Self::MAX_SYMBOLS + 2 * LANES;
}

impl Default for Unfiltered {
    fn default() -> Self {
        Self { re: [0.0; _], im: [0.0; _] }
    }
}

/// `Σ weight × input[k + offset]` over the taps, for [`UNROLL`] registers of k from 0 on.
#[inline(always)]
pub fn convolve<S: Simd>(
    simd: S,
    taps: impl Iterator<Item = SparseTap>,
    re: &[f32],
    im: &[f32],
) -> [Native<S>; UNROLL] {
    let mut sums = [SplitComplex::zero(simd); UNROLL];
    let width = S::f32s::LEN;
    // With equal lengths, one bounds check serves both parts.
    let im = &im[..re.len()];
    for SparseTap { offset, weight } in taps {
        let weight = SplitComplex::splat(simd, weight);
        let re = &re[offset..][..UNROLL * width];
        let im = &im[offset..][..UNROLL * width];
        for (register, sum) in sums.iter_mut().enumerate() {
            *sum = Native::<S>::from_slices(simd, re, im, register * width).mul_add(weight, *sum);
        }
    }
    sums
}

/// Writes `count` symbols of y to `out`, from index `at` on. Up to 63 values after them are overwritten.
#[simd]
pub fn read<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lock: Lock,
    count: usize,
    inputs: &mut Unfiltered,
    out: &mut Planar,
    at: usize,
) {
    let filter = source.filter;
    let width = S::f32s::LEN;
    let is_timing_only = lock.phase == 0.0 && lock.omega == 0.0 && lock.gain == 1.0;
    let mut done = 0;
    while done < count {
        let length = Unfiltered::MAX_SYMBOLS.min(count - done);
        let earliest = lock.after(done as i32 - filter.symbols_before as i32);
        interpolate_inputs(simd, source, earliest, filter.symbols_before + length + filter.symbols_after, inputs);
        let span = at + done..at + done + length.next_multiple_of(UNROLL * width);
        let outputs = [&mut out.re[span.clone()], &mut out.im[span]];
        // Each call is inlined, so neither loop tests for the oscillator.
        if is_timing_only {
            filter_inputs(simd, filter, inputs, None, outputs);
        } else {
            filter_inputs(simd, filter, inputs, Some(Oscillator::new(simd, lock, done)), outputs);
        }
        done += length;
    }
}

/// A numerically controlled oscillator: gain × e^(−j (phase + omega n)), for one register of symbols after another.
struct Oscillator<S: Simd> {
    next: Native<S>,
    /// The rotation from one register to the next.
    step: Native<S>,
}

impl<S: Simd> Oscillator<S> {
    #[inline(always)]
    fn new(simd: S, lock: Lock, first_symbol: usize) -> Self {
        let angles = (Native::<S>::ramp(simd) + first_symbol as f32).mul_add(-lock.omega, -lock.phase);
        Self {
            next: Native::<S>::phasors(simd, angles).scale(S::f32s::splat(simd, lock.gain)),
            step: Native::<S>::phasors(simd, S::f32s::splat(simd, -lock.omega * S::f32s::LEN as f32)),
        }
    }

    #[inline(always)]
    fn advance(&mut self) -> Native<S> {
        let current = self.next;
        self.next = current * self.step;
        current
    }
}

/// Interpolates `count` symbols at the lock's timing, into each input that the source's filter reads.
#[inline(always)]
fn interpolate_inputs<S: Simd>(simd: S, source: BurstSource<'_>, lock: Lock, count: usize, inputs: &mut Unfiltered) {
    // Times are in ring samples with 32 bits of fraction. They wrap, as the ring does.
    let period = source.params.step.get();
    let whole_offset = period.wrapping_mul(lock.offset as u64);
    let fractional_offset = (period as i64 as f32 * lock.time) as i64;
    let time = source.params.start.get().wrapping_add(whole_offset).wrapping_add_signed(fractional_offset);
    let (re, _) = inputs.re.as_chunks_mut::<{ Unfiltered::INPUT_LENGTH }>();
    let (im, _) = inputs.im.as_chunks_mut::<{ Unfiltered::INPUT_LENGTH }>();
    resample(simd, source.ring, time, period, lock.drift, count, [&mut re[0], &mut im[0]]);
    if source.filter.has_half_taps {
        let halfway = time.wrapping_add(period / 2);
        resample(simd, source.ring, halfway, period, lock.drift, count, [&mut re[1], &mut im[1]]);
    }
}

/// Fills `re` and `im` with the filter's output, times the oscillator's if there is one.
#[inline(always)]
fn filter_inputs<S: Simd>(
    simd: S,
    filter: &Filter,
    inputs: &Unfiltered,
    mut oscillator: Option<Oscillator<S>>,
    [re, im]: [&mut [f32]; 2],
) {
    let width = S::f32s::LEN;
    for (group, (re, im)) in re.chunks_exact_mut(UNROLL * width).zip(im.chunks_exact_mut(UNROLL * width)).enumerate() {
        let taps = filter.taps[..filter.tap_count].iter().copied();
        let first = group * UNROLL * width;
        for (register, sum) in convolve(simd, taps, &inputs.re[first..], &inputs.im[first..]).into_iter().enumerate() {
            let derotated = match &mut oscillator {
                Some(oscillator) => sum * oscillator.advance(),
                None => sum,
            };
            derotated.store_slices(re, im, register * width);
        }
    }
}
