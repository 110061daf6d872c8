//! Fits both bursts' delays, gains and carrier errors to their decided symbols, and judges the fit.
//!
//! The bursts take turns, as in the SAGE algorithm. In its turn, a burst is sampled at its own symbols' times, where it has
//! no intersymbol interference. With x = g e^(j omega k) s for each burst, its error is
//!
//! ```text
//! e[k] = y(k + τ) − x[k] − Σ h(k − i + τ − τ′) x′[i]
//! ```
//!
//! and the detectors of `measure` give the corrections.
//!
//! The twin is `shared/pair_fit.wgsl`.

use std::ops::Range;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::estimate::{SeparatedBurst, Separation};
use headwater_phy::params::tuning::*;

use super::signal::{Arrival, CollisionSignal, Payload, bounded_delay, pulse};
use crate::lanes::{LANES, Lanes, ramp, splat};

/// The preamble's end and the data.
const SPAN: usize = 2 * SEPARATED_SYMBOLS;
/// The zeros on either side of a burst's symbols, which the other's interference may read.
const PADDING: usize = LANES;
/// One turn moves a delay by at most this much.
const MAX_DELAY_STEP_SYMBOLS: f32 = 0.25;
/// The other burst may go on after its data, so errors are measured only until this many symbols before that ends.
const END_MARGIN_SYMBOLS: usize = 2;
/// The energy of a QPSK symbol, in grid units.
const SYMBOL_ENERGY: f32 = 2.0;

/// Complex values for each symbol, between [`PADDING`] zeros.
struct Padded {
    re: [f32; PADDING + SPAN + PADDING],
    im: [f32; PADDING + SPAN + PADDING],
}

impl Padded {
    const ZERO: Self = Self { re: [0.0; _], im: [0.0; _] };

    #[inline(always)]
    fn from_symbols(symbols: impl Iterator<Item = Complex32>) -> Self {
        let mut padded = Self::ZERO;
        for (at, symbol) in (PADDING..PADDING + SPAN).zip(symbols) {
            padded.re[at] = symbol.re;
            padded.im[at] = symbol.im;
        }
        padded
    }

    #[inline(always)]
    fn get(&self, at: usize) -> Complex32 {
        Complex32::new(self.re[PADDING + at], self.im[PADDING + at])
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, first: usize, values: Lanes<S>) {
        values.store_slices(&mut self.re, &mut self.im, PADDING + first);
    }

    /// Sixteen values, from the symbol that is `shift` after `first`.
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, first: usize, shift: isize) -> Lanes<S> {
        Lanes::from_slices(simd, &self.re, &self.im, (PADDING + first).wrapping_add_signed(shift))
    }
}

pub struct PairFit {
    pub arrivals: [Arrival; 2],
    payloads: [Payload; 2],
    /// The carrier errors, in radians a symbol.
    omegas: [f32; 2],
    /// The mean of |e|² in each burst's last turn.
    error_powers: [f32; 2],
}

#[inline(always)]
pub fn fit<S: Simd>(simd: S, signal: &CollisionSignal<'_>, arrivals: [Arrival; 2], payloads: [Payload; 2]) -> PairFit {
    let mut fitted = PairFit { arrivals, payloads, omegas: [0.0; 2], error_powers: [0.0; 2] };
    let symbols = payloads.map(|payload| symbols_of(signal, payload));
    let mut sent = [fitted.modulate(simd, signal, 0, &symbols[0]), fitted.modulate(simd, signal, 1, &symbols[1])];
    for turn in 0..SEPARATION_TURNS {
        let burst = turn % 2;
        // The first turns' errors are mostly the gains'.
        fitted.correct(simd, signal, burst, &sent, turn >= 2);
        sent[burst] = fitted.modulate(simd, signal, burst, &symbols[burst]);
    }
    fitted
}

/// A burst's s.
#[inline(always)]
fn symbols_of(signal: &CollisionSignal<'_>, Payload { real_signs, imaginary_signs }: Payload) -> Padded {
    let level = |signs: u32, index: usize| if signs >> index & 1 == 0 { 1.0 } else { -1.0 };
    let data = (0..signal.end - SEPARATED_SYMBOLS)
        .map(|index| Complex32::new(level(real_signs, index), level(imaginary_signs, index)));
    Padded::from_symbols(signal.preamble.iter().copied().chain(data))
}

/// Zeroes all other lanes than these.
#[inline(always)]
fn only<S: Simd>(simd: S, values: Lanes<S>, lanes: &Range<usize>) -> Lanes<S> {
    values.first(simd, lanes.end).without_first(simd, lanes.start)
}

/// The symbol at which a burst has the phase of its gain.
#[inline(always)]
fn centre(signal: &CollisionSignal<'_>) -> f32 {
    0.5 * (signal.first + signal.end - 1) as f32
}

impl PairFit {
    /// A burst's x.
    #[inline(always)]
    fn modulate<S: Simd>(&self, simd: S, signal: &CollisionSignal<'_>, burst: usize, symbols: &Padded) -> Padded {
        let gain = Lanes::splat(simd, self.arrivals[burst].gain);
        let mut sent = Padded::ZERO;
        for first in (0..SPAN).step_by(LANES) {
            let carrier = Lanes::phasors(simd, (ramp(simd) + (first as f32 - centre(signal))) * self.omegas[burst]);
            sent.store(first, symbols.load(simd, first, 0) * gain * carrier);
        }
        sent
    }

    /// By how much a burst is later than the other.
    #[inline(always)]
    fn later_symbols(&self, burst: usize) -> f32 {
        self.arrivals[burst].delay_symbols - self.arrivals[1 - burst].delay_symbols
    }

    /// A burst's e.
    #[inline(always)]
    fn errors<S: Simd>(&self, simd: S, signal: &CollisionSignal<'_>, burst: usize, sent: &[Padded; 2]) -> Padded {
        let later_symbols = self.later_symbols(burst);
        let first_shift = later_symbols.floor() as isize + 1 - INTERFERENCE_REACH as isize;
        let taps: [f32; 2 * INTERFERENCE_REACH] =
            std::array::from_fn(|tap| -pulse(later_symbols - (first_shift + tap as isize) as f32));
        let mut errors = Padded::ZERO;
        for first in (0..SPAN).step_by(LANES) {
            let received = signal.samples(simd, first, self.arrivals[burst].delay_symbols);
            let mut error = received - sent[burst].load(simd, first, 0);
            for (shift, &tap) in (first_shift..).zip(&taps) {
                let other = sent[1 - burst].load(simd, first, shift);
                error = Lanes { re: other.re.mul_add(tap, error.re), im: other.im.mul_add(tap, error.im) };
            }
            errors.store(first, error);
        }
        errors
    }

    /// Appends each burst's data symbols as they are with the other burst taken out, at a mean energy of 1.
    #[inline(always)]
    pub fn keep_symbols<S: Simd>(&self, simd: S, signal: &CollisionSignal<'_>, kept: &mut Vec<Complex32>) {
        let symbols = self.payloads.map(|payload| symbols_of(signal, payload));
        let sent = [self.modulate(simd, signal, 0, &symbols[0]), self.modulate(simd, signal, 1, &symbols[1])];
        for burst in 0..2 {
            let errors = self.errors(simd, signal, burst, &sent);
            let received = |at| symbols[burst].get(at) * (1.0 + errors.get(at) / sent[burst].get(at));
            kept.extend((SEPARATED_SYMBOLS..signal.end).map(|at| received(at) / SYMBOL_ENERGY.sqrt()));
        }
    }

    /// One burst's turn.
    #[inline(always)]
    fn correct<S: Simd>(
        &mut self,
        simd: S,
        signal: &CollisionSignal<'_>,
        burst: usize,
        sent: &[Padded; 2],
        fits_omega: bool,
    ) {
        let errors = self.errors(simd, signal, burst, sent);
        let end = signal.end - END_MARGIN_SYMBOLS - self.later_symbols(burst).round().max(0.0) as usize;

        let zero = splat(simd, 0.0);
        let [mut error_energy, mut energy, mut frequency, mut frequency_energy, mut timing, mut timing_energy] =
            [zero; 6];
        let mut product_sum = Lanes::zero(simd);
        for first in (0..end).step_by(LANES) {
            let measured = signal.first.saturating_sub(first)..end - first;
            let error = only(simd, errors.load(simd, first, 0), &measured);
            let own = only(simd, sent[burst].load(simd, first, 0), &measured);
            let difference =
                only(simd, sent[burst].load(simd, first, 1) - sent[burst].load(simd, first, -1), &measured);
            let from_centre = ramp(simd) + (first as f32 - centre(signal));
            let product = error * own.conj();
            error_energy += error.norm_sqr();
            energy += own.norm_sqr();
            product_sum = product_sum + product;
            frequency += product.im * from_centre;
            frequency_energy += own.norm_sqr() * from_centre * from_centre;
            timing = error.dot_add(difference, timing);
            timing_energy += difference.norm_sqr();
        }

        let late_symbols = timing.reduce_sum() / (PULSE_SLOPE * timing_energy.reduce_sum());
        let arrival = &mut self.arrivals[burst];
        arrival.delay_symbols =
            bounded_delay(arrival.delay_symbols - late_symbols.clamp(-MAX_DELAY_STEP_SYMBOLS, MAX_DELAY_STEP_SYMBOLS));
        arrival.gain *= 1.0 + product_sum.sum() / energy.reduce_sum();
        if fits_omega {
            self.omegas[burst] += frequency.reduce_sum() / frequency_energy.reduce_sum();
        }
        self.error_powers[burst] = error_energy.reduce_sum() / (end - signal.first) as f32;
    }

    fn error_power(&self) -> f32 {
        0.5 * (self.error_powers[0] + self.error_powers[1])
    }

    /// The error's power, relative to the weaker burst's. It is infinite for a fit that has failed.
    pub fn nmse(&self) -> f32 {
        let [one, other] = self.arrivals.map(|arrival| arrival.gain.norm_sqr());
        let nmse = self.error_power() / (SYMBOL_ENERGY * one.min(other));
        if nmse.is_finite() && (one + other).is_finite() { nmse } else { f32::INFINITY }
    }

    /// How far the nearest other pair of symbols lies, as its squared distance over the error's power.
    ///
    /// That pair has one symbol of each burst changed by 2 on one axis, such that the two changes cancel most.
    fn margin(&self) -> f32 {
        let [one, other] = self.arrivals;
        let apart_symbols = other.delay_symbols - one.delay_symbols;
        let cross = one.gain.conj() * other.gain * pulse(apart_symbols - apart_symbols.round());
        let distance = one.gain.norm_sqr() + other.gain.norm_sqr() - 2.0 * cross.re.abs().max(cross.im.abs());
        4.0 * distance / self.error_power()
    }

    pub fn needs_no_further_round(&self) -> bool {
        self.nmse() < SETTLED_SEPARATION_NMSE && self.margin() > MIN_SEPARATION_MARGIN
    }

    pub fn is_beyond_doubt(&self) -> bool {
        let [one, other] = self.payloads;
        let differing = (one.real_signs ^ other.real_signs) | (one.imaginary_signs ^ other.imaginary_signs);
        self.nmse() < MAX_SEPARATED_NMSE
            && self.margin() > MIN_SEPARATION_MARGIN
            && differing.count_ones() as usize >= MIN_DIFFERING_SYMBOLS
    }

    pub fn separation(&self) -> Separation {
        std::array::from_fn(|burst| {
            let Arrival { delay_symbols, gain } = self.arrivals[burst];
            let Payload { real_signs, imaginary_signs } = self.payloads[burst];
            SeparatedBurst {
                time: delay_symbols,
                omega: self.omegas[burst],
                gain: gain.norm_sqr().sqrt().recip(),
                mse: self.error_powers[burst] / gain.norm_sqr(),
                real_signs,
                imaginary_signs,
            }
        })
    }
}
