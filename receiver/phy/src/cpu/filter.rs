//! Reads a burst's symbols from the ring, through its equalizer and the band's ingress notches.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::lanes::{LANES, Lanes, Planar, ramp, splat};
use super::ring::{FRACTION_BITS, PHASES, Ring, interpolate};
use crate::Complex32;
use crate::plan::BurstPlan;
use crate::plan::tuning::*;

/// The taps of a prediction-error filter after its leading 1.
pub type Notch = [Complex32; PREDICTOR_TAPS];

/// The symbol-spaced taps, then those between symbols.
pub type Equalizer = [Complex32; ALL_TAPS];

const SPAN: usize = EQUALIZER_TAPS + PREDICTOR_TAPS;

pub const FLAT: Equalizer = {
    let mut taps = [Complex32::ZERO; ALL_TAPS];
    taps[MAIN_TAP] = Complex32::ONE;
    taps
};

/// Which input a tap reads, on the symbols (0) or halfway after them (1), and the symbol-spaced tap it lines up with.
pub fn tap_place(tap: usize) -> (usize, usize) {
    if tap < EQUALIZER_TAPS { (0, tap) } else { (1, tap - EQUALIZER_TAPS + FIRST_HALF_TAP) }
}

/// Where a burst lies and how it turns, as straight lines through symbol 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lock {
    /// The arrival in whole symbols, and the rest of it.
    pub offset: i32,
    pub time: f32,
    /// The growth of `time` with each symbol.
    pub drift: f32,
    pub phase: f32,
    /// Radians a symbol.
    pub omega: f32,
    pub gain: f32,
    pub mirrored: bool,
}

impl Lock {
    /// No correction, at an arrival in symbols.
    pub fn plain(offset: i32, time: f32) -> Self {
        Self { offset, time, gain: 1.0, ..Self::default() }
    }

    /// The same lines, through the symbol that is `symbols` later.
    pub fn after(self, symbols: i32) -> Self {
        let (time, phase) = (self.time + self.drift * symbols as f32, self.phase + self.omega * symbols as f32);
        Self { offset: self.offset + symbols, time, phase: phase % std::f32::consts::TAU, ..self }
    }
}

/// The equalizer and the notches as one filter, with only its nonzero taps.
#[derive(Clone)]
pub struct Filter {
    /// Output k is the sum of weight × `Unfiltered` at k + place.
    taps: [(usize, Complex32); 2 * SPAN],
    count: usize,
    /// How far the taps reach before and after the symbol, and whether they read one input or both.
    before: usize,
    after: usize,
    inputs: usize,
}

impl Filter {
    pub fn new(equalizer: &Equalizer, notch: Option<&Notch>) -> Self {
        let mut dense = [[Complex32::ZERO; SPAN]; 2];
        let (mut first, mut last, mut inputs) = (MAIN_TAP, MAIN_TAP, 1);
        let smear = notch.map_or(&[][..], |notch| notch);
        for (tap, &weight) in equalizer.iter().enumerate().filter(|(_, weight)| **weight != Complex32::ZERO) {
            let (input, index) = tap_place(tap);
            dense[input][index] += weight;
            dense[input][index + 1..].iter_mut().zip(smear).for_each(|(sum, share)| *sum += weight * share);
            (first, last, inputs) = (first.min(index), last.max(index + smear.len()), inputs.max(input + 1));
        }
        let (before, after) = (last - MAIN_TAP, MAIN_TAP - first);
        let mut filter = Self { taps: [(0, Complex32::ZERO); _], count: 0, before, after, inputs };
        for (input, weights) in dense[..inputs].iter().enumerate() {
            for index in (first..=last).filter(|&index| weights[index] != Complex32::ZERO) {
                filter.taps[filter.count] = (input * Unfiltered::ROOM + last - index, weights[index]);
                filter.count += 1;
            }
        }
        filter
    }
}

/// Everything fixed that tells how to read one burst.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub ring: &'a Ring,
    pub plan: &'a BurstPlan,
    pub filter: &'a Filter,
}

/// Room for the filter's two inputs, end to end.
#[repr(align(64))]
pub struct Unfiltered {
    re: [f32; 2 * Self::ROOM],
    im: [f32; 2 * Self::ROOM],
}

impl Unfiltered {
    const ROOM: usize = MAX_BLOCK + 64 + 4 * LANES;
}

impl Default for Unfiltered {
    fn default() -> Self {
        Self { re: [0.0; _], im: [0.0; _] }
    }
}

/// Writes `count` symbols along `lock`, filtered, scaled and turned back, to `out` from `at` on. Up to 63 values
/// after them are overwritten.
#[simd]
pub fn read<S: Simd>(
    simd: S,
    source: Source<'_>,
    lock: Lock,
    count: usize,
    input: &mut Unfiltered,
    out: &mut Planar,
    at: usize,
) {
    let Source { ring, plan, filter } = source;
    let (symbol, phases) = (plan.step.get(), &*PHASES);
    let step = (symbol.wrapping_add_signed((symbol as f32 * lock.drift) as i64) >> (32 - FRACTION_BITS)) as u32;
    let mut turn = Lanes::phasors(simd, ramp(simd).mul_add(-lock.omega, -lock.phase)).scale(splat(simd, lock.gain));
    let turn_step = Lanes::phasors(simd, splat(simd, -lock.omega * LANES as f32));

    for done in (0..count).step_by(MAX_BLOCK) {
        let length = MAX_BLOCK.min(count - done);
        let first = lock.after(done as i32 - filter.before as i32);
        let whole = symbol.wrapping_mul(first.offset as u64);
        let time = plan.start.get().wrapping_add(whole).wrapping_add_signed((symbol as f32 * first.time) as i64);
        let rooms = input.re.chunks_exact_mut(Unfiltered::ROOM).zip(input.im.chunks_exact_mut(Unfiltered::ROOM));
        for ((re, im), later) in rooms.zip([0, symbol / 2]).take(filter.inputs) {
            let (window, mut time) = ring.window_at(time.wrapping_add(later));
            let vectors = re.chunks_exact_mut(LANES).zip(im.chunks_exact_mut(LANES));
            for (re, im) in vectors.take((filter.before + length + filter.after).div_ceil(LANES)) {
                let values = interpolate(simd, phases, window, time, step);
                values.re.store_slice(re);
                values.im.store_slice(im);
                time = time.wrapping_add(step * LANES as u32);
            }
        }
        // Four vectors at a time hide the latency of the sums.
        for index in (0..length).step_by(4 * LANES) {
            let mut sums = [Lanes::zero(simd); 4];
            for &(place, weight) in &filter.taps[..filter.count] {
                let from = index + place;
                let (re, im) = (&input.re[from..from + 4 * LANES], &input.im[from..from + 4 * LANES]);
                for (vector, sum) in sums.iter_mut().enumerate() {
                    let values = Lanes::from_slices(simd, re, im, vector * LANES);
                    *sum = values.mul_add(Lanes::splat(simd, weight), *sum);
                }
            }
            for (vector, sum) in sums.into_iter().enumerate() {
                out.store(at + done + index + vector * LANES, sum * turn);
                turn = turn * turn_step;
            }
        }
    }
}
