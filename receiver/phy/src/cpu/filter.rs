//! Reads a burst's symbols from the ring, through its equalizer and the band's ingress notches.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::lanes::{LANES, Lanes, Planar, ramp, splat};
use super::ring::{FRACTION_BITS, PHASES, Ring, interpolate};
use crate::plan::BurstPlan;
use crate::plan::tuning::{MAX_BLOCK, PREDICTOR_TAPS};
use crate::{Complex32, EQUALIZER_TAPS, MAIN_TAP, Taps};

/// The taps of a prediction-error filter after its leading 1.
pub type Notch = [Complex32; PREDICTOR_TAPS];

const MAX_TAPS: usize = EQUALIZER_TAPS + PREDICTOR_TAPS;

pub const FLAT: Taps = {
    let mut taps = [Complex32::ZERO; EQUALIZER_TAPS];
    taps[MAIN_TAP] = Complex32::ONE;
    taps
};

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
    /// Output k is the sum of weight × input (k − `before` + place).
    taps: [(usize, Complex32); MAX_TAPS],
    count: usize,
    before: usize,
    after: usize,
}

impl Filter {
    pub fn new(equalizer: &Taps, notch: Option<&Notch>) -> Self {
        let mut dense = [Complex32::ZERO; MAX_TAPS];
        dense[..EQUALIZER_TAPS].copy_from_slice(equalizer);
        if let Some(notch) = notch {
            for (index, &tap) in equalizer.iter().enumerate().filter(|(_, tap)| **tap != Complex32::ZERO) {
                dense[index + 1..].iter_mut().zip(notch).for_each(|(sum, &weight)| *sum += tap * weight);
            }
        }
        let used = &dense[..if notch.is_some() { MAX_TAPS } else { EQUALIZER_TAPS }];
        let last = used.iter().rposition(|&tap| tap != Complex32::ZERO).unwrap_or(0).max(MAIN_TAP);
        let mut filter = Self { taps: [(0, Complex32::ZERO); MAX_TAPS], count: 0, before: last - MAIN_TAP, after: 0 };
        for (index, &tap) in used.iter().enumerate().filter(|(_, tap)| **tap != Complex32::ZERO) {
            filter.taps[filter.count] = (last - index, tap);
            filter.count += 1;
            filter.after = filter.after.max(MAIN_TAP.saturating_sub(index));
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

/// Room for the filter's input.
#[repr(align(64))]
pub struct Unfiltered {
    re: [f32; Self::ROOM],
    im: [f32; Self::ROOM],
}

impl Unfiltered {
    const ROOM: usize = MAX_BLOCK + 64 + 4 * LANES;
}

impl Default for Unfiltered {
    fn default() -> Self {
        Self { re: [0.0; Self::ROOM], im: [0.0; Self::ROOM] }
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
    let joined = |[fraction, whole]: [u32; 2]| u64::from(whole) << 32 | u64::from(fraction);
    let (symbol, phases) = (joined(plan.step), &*PHASES);
    let step = (symbol.wrapping_add_signed((symbol as f32 * lock.drift) as i64) >> (32 - FRACTION_BITS)) as u32;
    let mut turn = Lanes::phasors(simd, ramp(simd).mul_add(-lock.omega, -lock.phase)).scale(splat(simd, lock.gain));
    let turn_step = Lanes::phasors(simd, splat(simd, -lock.omega * LANES as f32));

    for done in (0..count).step_by(MAX_BLOCK) {
        let length = MAX_BLOCK.min(count - done);
        let first = lock.after(done as i32 - filter.before as i32);
        let whole = symbol.wrapping_mul(first.offset as u64);
        let time = joined(plan.start).wrapping_add(whole).wrapping_add_signed((symbol as f32 * first.time) as i64);
        let (window, time) = ring.window_at(time);
        let vectors = input.re.chunks_exact_mut(LANES).zip(input.im.chunks_exact_mut(LANES));
        for ((re, im), index) in vectors.zip((0..filter.before + length + filter.after).step_by(LANES)) {
            let values = interpolate(simd, phases, window, time.wrapping_add(step.wrapping_mul(index as u32)), step);
            values.re.store_slice(re);
            values.im.store_slice(im);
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
