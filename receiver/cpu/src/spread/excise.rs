//! Excise: removes narrowband carriers from a frame's chips by subspace projection.
//!
//! Chips cannot be decided one by one, so decision feedback is of no use. But over a frame a carrier is a tone times a
//! slow envelope, which a few orthonormal polynomials P span. For each carrier, with x the chips shifted down by its
//! frequency:
//!
//! ```text
//! c[k] = Σ x[n] P[k][n]
//! x[n] ← x[n] − Σ c[k] P[k][n],   over the orders k with |c[k]|² > ENVELOPE_SIGNIFICANCE × the mean of |x|²
//! ```
//!
//! Each polynomial that is projected out takes one chip's worth of the signal with it. `retry` wins that back.
//!
//! In: the chips, and the carriers that the band's survey found. Out: the chips without them. The twin is `excise.wgsl`.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::*;

use crate::lanes::{LANES, Lanes, Planar, load, ramp, splat};

/// An envelope has at most one polynomial for this many chips, which bounds the signal that it takes.
const MIN_CHIPS_PER_ORDER: usize = 16;

/// Works on the first `count` chips, which must be whole vectors. `basis` is scratch.
#[simd]
pub fn excise<S: Simd>(simd: S, tones: &[Tone], chips: &mut Planar, count: usize, basis: &mut Planar) {
    basis.grow_to(count);
    // The frequency that has been shifted to 0.
    let mut centre = 0.0;
    // The carriers are taken twice, as a strong one raises the threshold for those that come before it.
    for tone in tones.iter().chain(tones) {
        let energy = shift_frequency(simd, centre - tone.frequency, chips, count);
        centre = tone.frequency;
        if is_present(simd, energy, chips, Basis::new(basis, count)) {
            project_out(simd, energy, chips, Basis::new(basis, count));
        }
    }
    shift_frequency(simd, centre, chips, count);
}

/// Shifts the chips up by `frequency`, in units of the chip rate. Returns their energy.
#[inline(always)]
fn shift_frequency<S: Simd>(simd: S, frequency: f32, chips: &mut Planar, count: usize) -> f32 {
    let lane_phasors = Lanes::phasors(simd, ramp(simd) * (TAU * frequency));
    let mut energy = splat(simd, 0.0);
    for at in (0..count).step_by(LANES) {
        // Over thousands of chips, the phase needs double precision until its whole turns are dropped.
        let start_turns = (f64::from(frequency) * at as f64).fract() as f32;
        let values = chips.load(simd, at) * lane_phasors * Lanes::phasors(simd, splat(simd, TAU * start_turns));
        energy = values.dot_add(values, energy);
        chips.store(at, values);
    }
    energy.reduce_sum()
}

/// The Gram (discrete Chebyshev) polynomials over N chips, one order after the other. With t = n − (N − 1) / 2:
///
/// ```text
/// P[0] = 1 / √N,   b[k + 1] P[k + 1] = t P[k] − b[k] P[k − 1]
/// ```
struct Basis<'a> {
    current: &'a mut [f32],
    previous: &'a mut [f32],
    order: f32,
}

impl<'a> Basis<'a> {
    /// Starts at order 0. The polynomials are real, so the two halves of `scratch` hold one each.
    #[inline(always)]
    fn new(scratch: &'a mut Planar, count: usize) -> Self {
        let current = &mut scratch.re[..count];
        let previous = &mut scratch.im[..count];
        current.fill((count as f32).sqrt().recip());
        previous.fill(0.0);
        Self { current, previous, order: 0.0 }
    }

    /// c for the current polynomial.
    #[inline(always)]
    fn coefficient<S: Simd>(&self, simd: S, chips: &Planar) -> Complex32 {
        let mut sums = Lanes::zero(simd);
        for at in (0..self.current.len()).step_by(LANES) {
            sums = sums + chips.load(simd, at).scale(load(simd, self.current, at));
        }
        sums.sum()
    }

    /// Moves on to the next order.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S) {
        let count = self.current.len() as f32;
        let previous_weight = recurrence_weight(self.order, count);
        let scale = recurrence_weight(self.order + 1.0, count).recip();
        let mut times = ramp(simd) - 0.5 * (count - 1.0);
        for (current, previous) in self.current.chunks_exact(LANES).zip(self.previous.chunks_exact_mut(LANES)) {
            let next = times.mul_sub(load(simd, current, 0), load(simd, previous, 0) * previous_weight) * scale;
            next.store_slice(previous);
            times += LANES as f32;
        }
        std::mem::swap(&mut self.current, &mut self.previous);
        self.order += 1.0;
    }
}

/// `b[k] = (k / 2) √((N² − k²) / |4k² − 1|)`.
#[inline(always)]
fn recurrence_weight(order: f32, count: f32) -> f32 {
    0.5 * order * ((count * count - order * order) / (4.0 * order * order - 1.0).abs()).sqrt()
}

/// Whether the carrier is in these chips at all.
///
/// The survey's list may include a carrier that has gone, or the spectral line of a ranging burst's constant padding.
#[inline(always)]
fn is_present<S: Simd>(simd: S, energy: f32, chips: &Planar, mut basis: Basis<'_>) -> bool {
    let count = basis.current.len();
    let mut envelope_energy = 0.0;
    for _ in 0..INSIGNIFICANT_ORDERS {
        envelope_energy += basis.coefficient(simd, chips).norm_sqr();
        if envelope_energy * count as f32 > CARRIER_PRESENCE * energy {
            return true;
        }
        basis.advance(simd);
    }
    false
}

/// Removes the polynomials that hold more of the chips' `energy` than chance would put in them.
#[inline(always)]
fn project_out<S: Simd>(simd: S, mut energy: f32, chips: &mut Planar, mut basis: Basis<'_>) {
    let count = basis.current.len();
    let mut insignificant_in_a_row = 0;
    for _ in 0..MAX_ENVELOPE_ORDERS.min(count / MIN_CHIPS_PER_ORDER) {
        let coefficient = basis.coefficient(simd, chips);
        if coefficient.norm_sqr() * count as f32 > ENVELOPE_SIGNIFICANCE * energy {
            insignificant_in_a_row = 0;
            energy = (energy - coefficient.norm_sqr()).max(0.0);
            for at in (0..count).step_by(LANES) {
                let component = Lanes::splat(simd, coefficient).scale(load(simd, basis.current, at));
                chips.store(at, chips.load(simd, at) - component);
            }
        } else {
            insignificant_in_a_row += 1;
            if insignificant_in_a_row == INSIGNIFICANT_ORDERS {
                return;
            }
        }
        basis.advance(simd);
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    /// A strong, steady carrier, and a weaker one whose phase is modulated.
    fn carriers(chip: f32) -> Complex32 {
        Complex32::cis(0.7 * chip) * 3.0 + Complex32::cis(-1.9 * chip + 2.0 * (chip / 900.0).sin())
    }

    #[test]
    fn excision_takes_the_carriers_and_little_else() {
        on_every_set!(|simd, random| for count in [512, 4096] {
            // The signal has a power of 1.
            let signal = Vec::from_iter((0..count).map(|_| random_point(random, 1.5f32.sqrt())));
            let mut chips = Planar::zeroed(count);
            for (at, chip) in signal.iter().enumerate() {
                chips.set(at, chip + carriers(at as f32));
            }
            let tones = [-1.9, 0.7005].map(|omega| Tone { frequency: omega / TAU, power: 1.0 });
            excise(simd, &tones, &mut chips, count, &mut Planar::default());
            let error: f32 = signal.iter().enumerate().map(|(at, chip)| (chips.get(at) - chip).norm_sqr()).sum();
            assert!(error < 40.0, "the error is that of {error} chips in {count}");
        });
    }
}
