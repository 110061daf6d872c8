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

/// A row's symbols are followed by a vector of zeros, which a last load may reach.
const ROW_SYMBOLS: usize = OVERSAMPLED_SYMBOLS + LANES;
const _: () = assert!(OVERSAMPLED_SYMBOLS.is_multiple_of(LANES));

/// For each of those half symbols, its weight in each of a symbol's sixteen samples.
static OVERSAMPLER: LazyLock<[[f32; LANES]; HALF_SYMBOL_TAPS]> = LazyLock::new(|| {
    const STEPS_PER_HALF: usize = DELAY_STEPS / 2;
    let weight = |tap: usize, step: usize| {
        let taps = &interpolator_taps()[step % STEPS_PER_HALF * INTERPOLATOR_PHASES / STEPS_PER_HALF];
        taps.get(tap.wrapping_sub(step / STEPS_PER_HALF)).copied().unwrap_or(0.0)
    };
    std::array::from_fn(|tap| std::array::from_fn(|step| weight(tap, step)))
});

/// The oversampled band, laid out both ways, so that neither a symbol's samples nor a delay's need gathering.
#[derive(Default)]
pub struct Oversampled {
    /// y, in steps of 1 / [`DELAY_STEPS`] symbols from −[`OVERSAMPLED_LEAD`] on.
    pub in_order: Planar,
    /// Its transpose: for each step within a symbol, a row of [`ROW_SYMBOLS`].
    by_step: Planar,
}

pub struct CollisionSignal<'a> {
    pub oversampled: &'a Oversampled,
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
        oversampled: &'a mut Oversampled,
    ) -> Self {
        let offset = whole_preamble.len() as i32 - (SEPARATED_SYMBOLS + OVERSAMPLED_LEAD + INTERPOLATOR_LEAD) as i32;
        read_halves(simd, source, offset, OVERSAMPLED_SYMBOLS + HALF_SYMBOL_TAPS, scratch);
        let Oversampled { in_order, by_step } = oversampled;
        in_order.grow_to(OVERSAMPLED_SYMBOLS * DELAY_STEPS);
        by_step.grow_to(DELAY_STEPS * ROW_SYMBOLS);
        let oversampler = &*OVERSAMPLER;
        for symbol in 0..OVERSAMPLED_SYMBOLS {
            let mut sum = Lanes::zero(simd);
            for (half_symbol, weights) in (1..).zip(oversampler) {
                let value = scratch.halves[half_symbol % 2].get(symbol + half_symbol / 2);
                let weights = load(simd, weights, 0);
                sum.re = weights.mul_add(splat(simd, value.re), sum.re);
                sum.im = weights.mul_add(splat(simd, value.im), sum.im);
            }
            in_order.store(symbol * DELAY_STEPS, sum);
        }
        let mut square = [Lanes::zero(simd); LANES];
        for first in (0..OVERSAMPLED_SYMBOLS).step_by(LANES) {
            for (symbol, row) in (first..).zip(&mut square) {
                *row = in_order.load(simd, symbol * DELAY_STEPS);
            }
            transpose(&mut square);
            for (step, &row) in square.iter().enumerate() {
                by_step.store(step * ROW_SYMBOLS + first, row);
            }
        }

        let used = whole_preamble.len().min(SEPARATED_SYMBOLS);
        let mut preamble = [Complex32::ZERO; _];
        preamble[SEPARATED_SYMBOLS - used..].copy_from_slice(&whole_preamble[whole_preamble.len() - used..]);
        let first = if whole_preamble.len() > used { INTERFERENCE_REACH } else { SEPARATED_SYMBOLS - used };
        let end = SEPARATED_SYMBOLS + source.params.symbols as usize - whole_preamble.len();
        Self { oversampled, preamble, first, end }
    }

    /// y(k + `delay_symbols`) for sixteen k from `first_symbol` on, by linear interpolation.
    #[inline(always)]
    pub fn samples<S: Simd>(&self, simd: S, first_symbol: usize, delay_symbols: f32) -> Lanes<S> {
        let steps = (delay_symbols + OVERSAMPLED_LEAD as f32) * DELAY_STEPS as f32;
        let index = |step: usize| step % DELAY_STEPS * ROW_SYMBOLS + step / DELAY_STEPS + first_symbol;
        let before = self.oversampled.by_step.load(simd, index(steps as usize));
        let after = self.oversampled.by_step.load(simd, index(steps as usize + 1));
        before + (after - before).scale(splat(simd, steps - steps.floor()))
    }
}

/// Transposes a square in place. Each round interleaves pairs of rows, which exchanges one bit of an entry's row for one of
/// its column.
#[inline(always)]
pub fn transpose<S: Simd>(rows: &mut [Lanes<S>; LANES]) {
    for distance in [8, 4, 2, 1] {
        for group in rows.chunks_exact_mut(2 * distance) {
            let (upper_rows, lower_rows) = group.split_at_mut(distance);
            for (upper, lower) in upper_rows.iter_mut().zip(lower_rows) {
                (upper.re, lower.re) = upper.re.interleave(lower.re);
                (upper.im, lower.im) = upper.im.interleave(lower.im);
            }
        }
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
