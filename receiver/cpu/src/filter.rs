//! Reads a burst's symbols from the ring, through its equalizer.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::lanes::{LANES, Native, Parts, Planar};
use crate::lock::Lock;
use crate::ring::{Ring, resample};
use crate::whitener::PredictionErrorFilter;

/// The symbol-spaced taps, then those between symbols.
pub type Equalizer = [Complex32; ALL_TAPS];

pub const FLAT: Equalizer = {
    let mut taps = [Complex32::ZERO; ALL_TAPS];
    taps[MAIN_TAP] = Complex32::ONE;
    taps
};

/// Which input a tap reads, on the symbols (0) or halfway after them (1), and the symbol-spaced tap it lines up with.
pub fn tap_place(tap: usize) -> (usize, usize) {
    if tap < EQUALIZER_TAPS { (0, tap) } else { (1, tap - EQUALIZER_TAPS + FIRST_HALF_TAP) }
}

/// An equalizer, with only its nonzero taps.
#[derive(Clone)]
pub struct Filter {
    /// Output k is the sum of weight × `Unfiltered` at k + place.
    taps: [(usize, Complex32); ALL_TAPS],
    count: usize,
    /// How far the taps reach before and after the symbol, and whether they read one input or both.
    before: usize,
    after: usize,
    inputs: usize,
}

impl Filter {
    pub fn new(equalizer: &Equalizer) -> Self {
        let used = equalizer.iter().enumerate().filter(|(_, weight)| **weight != Complex32::ZERO);
        let (mut first, mut last, mut inputs) = (MAIN_TAP, MAIN_TAP, 1);
        for (input, index) in used.clone().map(|(tap, _)| tap_place(tap)) {
            first = first.min(index);
            last = last.max(index);
            inputs = inputs.max(input + 1);
        }
        let (before, after) = (last - MAIN_TAP, MAIN_TAP - first);
        let mut filter = Self { taps: [(0, Complex32::ZERO); _], count: 0, before, after, inputs };
        for (tap, &weight) in used {
            let (input, index) = tap_place(tap);
            filter.taps[filter.count] = (input * Unfiltered::ROOM + last - index, weight);
            filter.count += 1;
        }
        filter
    }
}

/// Everything fixed that tells how to read one burst.
#[derive(Clone, Copy)]
pub struct BurstSource<'a> {
    pub ring: &'a Ring,
    pub params: &'a BurstParams,
    pub filter: &'a Filter,
    /// [`read`] leaves it to its caller.
    pub whitener: Option<&'a PredictionErrorFilter>,
}

/// Room for the filter's two inputs, end to end.
#[repr(align(64))]
pub struct Unfiltered {
    re: [f32; 2 * Self::ROOM],
    im: [f32; 2 * Self::ROOM],
}

impl Unfiltered {
    /// The symbols that are filtered at once: a block, and what a notch needs before it.
    const SYMBOLS: usize = MAX_BLOCK + 4 * LANES;
    const ROOM: usize = Self::SYMBOLS + 2 * LANES;
}

impl Default for Unfiltered {
    fn default() -> Self {
        Self { re: [0.0; _], im: [0.0; _] }
    }
}

/// Four registers of Σ weight × input[k + place], for k from 0. Four hide the latency of the sums.
#[inline(always)]
pub fn convolve<S: Simd>(
    simd: S,
    taps: impl Iterator<Item = (usize, Complex32)>,
    re: &[f32],
    im: &[f32],
) -> [Native<S>; 4] {
    let mut sums = [Parts::zero(simd); 4];
    let width = S::f32s::LEN;
    let im = &im[..re.len()];
    for (place, weight) in taps {
        let weight = Parts::splat(simd, weight);
        let (re, im) = (&re[place..][..4 * width], &im[place..][..4 * width]);
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum = Native::<S>::from_slices(simd, re, im, vector * width).mul_add(weight, *sum);
        }
    }
    sums
}

/// Writes `count` symbols along `lock`, equalized, scaled and turned back, to `out` from `at` on. Up to 63 values
/// after them are overwritten.
#[simd]
pub fn read<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lock: Lock,
    count: usize,
    input: &mut Unfiltered,
    out: &mut Planar,
    at: usize,
) {
    let filter = source.filter;
    let width = S::f32s::LEN;
    let is_plain = lock.phase == 0.0 && lock.omega == 0.0 && lock.gain == 1.0;
    let mut done = 0;
    while done < count {
        let length = Unfiltered::SYMBOLS.min(count - done);
        let start = lock.after(done as i32 - filter.before as i32);
        interpolate_inputs(simd, source, start, filter.before + length + filter.after, input);
        let span = at + done..at + done + length.next_multiple_of(4 * width);
        let outs = [&mut out.re[span.clone()], &mut out.im[span]];
        if is_plain {
            apply(simd, filter, input, None, outs);
        } else {
            apply(simd, filter, input, Some(Oscillator::new(simd, lock, done)), outs);
        }
        done += length;
    }
}

/// Gives a lock's gain × e^(−j × its phase), for one register of symbols after another.
struct Oscillator<S: Simd> {
    next: Native<S>,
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
        let present = self.next;
        self.next = present * self.step;
        present
    }
}

/// Fills the inputs that the source's filter reads with `count` symbols along `lock`.
#[inline(always)]
fn interpolate_inputs<S: Simd>(simd: S, source: BurstSource<'_>, lock: Lock, count: usize, input: &mut Unfiltered) {
    let symbol = source.params.step.get();
    let whole = symbol.wrapping_mul(lock.offset as u64);
    let time =
        source.params.start.get().wrapping_add(whole).wrapping_add_signed((symbol as i64 as f32 * lock.time) as i64);
    let (re, im) =
        (input.re.as_chunks_mut::<{ Unfiltered::ROOM }>().0, input.im.as_chunks_mut::<{ Unfiltered::ROOM }>().0);
    resample(simd, source.ring, time, symbol, lock.drift, count, [&mut re[0], &mut im[0]]);
    if source.filter.inputs > 1 {
        resample(simd, source.ring, time.wrapping_add(symbol / 2), symbol, lock.drift, count, [&mut re[1], &mut im[1]]);
    }
}

/// Fills `re` and `im` with the filter's output, times the oscillator's if there is one.
#[inline(always)]
fn apply<S: Simd>(
    simd: S,
    filter: &Filter,
    input: &Unfiltered,
    mut oscillator: Option<Oscillator<S>>,
    [re, im]: [&mut [f32]; 2],
) {
    let width = S::f32s::LEN;
    for (group, (re, im)) in re.chunks_exact_mut(4 * width).zip(im.chunks_exact_mut(4 * width)).enumerate() {
        let taps = filter.taps[..filter.count].iter().copied();
        let from = group * 4 * width;
        for (vector, sum) in convolve(simd, taps, &input.re[from..], &input.im[from..]).into_iter().enumerate() {
            let turned = match &mut oscillator {
                Some(oscillator) => sum * oscillator.advance(),
                None => sum,
            };
            turned.store_slices(re, im, vector * width);
        }
    }
}
