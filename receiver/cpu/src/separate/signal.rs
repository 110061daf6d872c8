//! What the steps of a separation read: the band at sixteen samples a symbol, and the preamble's end.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;
use headwater_phy::params::{interpolator_taps, pulse_pair_tables};

use crate::acquire::read_halves;
use crate::filter::BurstSource;
use crate::lanes::{LANES, Lanes, Planar, load, splat};
use crate::scratch::BurstScratch;

// A vector holds one symbol of the oversampled band.
const _: () = assert!(DELAY_STEPS == LANES);
/// The half symbols that the interpolator reads for one symbol: its own taps, and one more for the later half.
const HALF_SYMBOL_TAPS: usize = INTERPOLATOR_TAPS + 1;
/// They start three half symbols early, so the band is read from this many symbols earlier.
const INTERPOLATOR_LEAD: usize = 2;

/// For each of those half symbols, its weight in each of a symbol's sixteen samples.
static OVERSAMPLER: LazyLock<[[f32; LANES]; HALF_SYMBOL_TAPS]> = LazyLock::new(|| {
    const STEPS_PER_HALF: usize = DELAY_STEPS / 2;
    let weight = |tap: usize, step: usize| {
        let taps = &interpolator_taps()[step % STEPS_PER_HALF * INTERPOLATOR_PHASES / STEPS_PER_HALF];
        taps.get(tap.wrapping_sub(step / STEPS_PER_HALF)).copied().unwrap_or(0.0)
    };
    std::array::from_fn(|tap| std::array::from_fn(|step| weight(tap, step)))
});

pub struct CollisionSignal<'a> {
    /// y, in steps of 1 / [`DELAY_STEPS`] symbols from −[`OVERSAMPLED_LEAD`] on.
    pub oversampled: &'a Planar,
    /// The preamble's last symbols, after zeros if it is shorter.
    pub preamble: [Complex32; SEPARATED_SYMBOLS],
    /// The first symbol whose neighbours are all known, and whose error can therefore be measured.
    pub first: usize,
    /// One past the last data symbol.
    pub end: usize,
}

impl<'a> CollisionSignal<'a> {
    #[inline(always)]
    pub fn read<S: Simd>(
        simd: S,
        source: BurstSource<'_>,
        whole_preamble: &[Complex32],
        scratch: &mut BurstScratch,
        oversampled: &'a mut Planar,
    ) -> Self {
        let offset = whole_preamble.len() as i32 - (SEPARATED_SYMBOLS + OVERSAMPLED_LEAD + INTERPOLATOR_LEAD) as i32;
        read_halves(simd, source, offset, OVERSAMPLED_SYMBOLS + HALF_SYMBOL_TAPS, scratch);
        oversampled.grow_to(OVERSAMPLED_SYMBOLS * DELAY_STEPS);
        let oversampler = &*OVERSAMPLER;
        for symbol in 0..OVERSAMPLED_SYMBOLS {
            let mut sum = Lanes::zero(simd);
            for (half_symbol, weights) in (1..).zip(oversampler) {
                let value = scratch.halves[half_symbol % 2].get(symbol + half_symbol / 2);
                let weights = load(simd, weights, 0);
                sum.re = weights.mul_add(splat(simd, value.re), sum.re);
                sum.im = weights.mul_add(splat(simd, value.im), sum.im);
            }
            oversampled.store(symbol * DELAY_STEPS, sum);
        }

        let used = whole_preamble.len().min(SEPARATED_SYMBOLS);
        let mut preamble = [Complex32::ZERO; _];
        preamble[SEPARATED_SYMBOLS - used..].copy_from_slice(&whole_preamble[whole_preamble.len() - used..]);
        let first = if whole_preamble.len() > used { INTERFERENCE_REACH } else { SEPARATED_SYMBOLS - used };
        let end = SEPARATED_SYMBOLS + source.params.symbols as usize - whole_preamble.len();
        Self { oversampled, preamble, first, end }
    }

    /// y(k + `delay_symbols`) for each k from `first_symbol` on, by linear interpolation.
    #[inline(always)]
    pub fn samples(&self, first_symbol: usize, delay_symbols: f32) -> impl Iterator<Item = Complex32> {
        let steps = (delay_symbols + OVERSAMPLED_LEAD as f32) * DELAY_STEPS as f32;
        let fraction = steps - steps.floor();
        let start = first_symbol * DELAY_STEPS + steps as usize;
        let between = move |symbol: &[f32; DELAY_STEPS]| symbol[0] + fraction * (symbol[1] - symbol[0]);
        let re = self.oversampled.re[start..].as_chunks().0;
        let im = self.oversampled.im[start..].as_chunks().0;
        re.iter().zip(im).map(move |(re, im)| Complex32::new(between(re), between(im)))
    }
}

/// h(t), for t within [`PULSE_REACH`] symbols.
#[inline(always)]
pub fn pulse(time_symbols: f32) -> f32 {
    let steps = (time_symbols + PULSE_REACH as f32) * DELAY_STEPS as f32;
    let pair = &pulse_pair_tables().pulse[steps as usize..];
    pair[0] + (steps - steps.floor()) * (pair[1] - pair[0])
}

/// One burst's delay and complex gain.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    pub delay_symbols: f32,
    /// From grid units to the feed's samples.
    pub gain: Complex32,
}

/// The nearest delay that is searched.
#[inline(always)]
pub fn bounded_delay(delay_symbols: f32) -> f32 {
    if delay_symbols.is_nan() { 0.0 } else { delay_symbols.clamp(-MAX_SEPARATED_DELAY, MAX_SEPARATED_DELAY) }
}

/// One burst's data symbols.
#[derive(Clone, Copy, Debug, Default)]
pub struct Payload {
    /// Bit n is set if data symbol n has a negative real part.
    pub real_signs: u32,
    pub imaginary_signs: u32,
}
