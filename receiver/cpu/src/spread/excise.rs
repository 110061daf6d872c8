//! Excise: take narrowband carriers out of a frame's chips.
//!
//! Chips cannot be decided one by one, so the notches of the clean stage are of no use. But over a frame a carrier is a
//! tone times a slow envelope, which a few orthogonal polynomials span. Each one that is projected out takes with it
//! the signal's share of one chip. Run on the errors of decisions, the same stage gives that back.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::*;

use crate::lanes::{LANES, Lanes, Planar, load, ramp, splat};

/// Works on the first `count` chips. `basis` is scratch.
#[simd]
pub fn excise<S: Simd>(simd: S, tones: &[Tone], chips: &mut Planar, count: usize, basis: &mut Planar) {
    basis.grow_to(count);
    let mut turned = 0.0;
    // The second sweep finds what the stronger carriers hid from the first.
    for tone in tones.iter().chain(tones) {
        let energy = turn(simd, turned - tone.frequency, chips, count);
        if is_present(simd, energy, chips, Basis::new(basis, count)) {
            project_out(simd, energy, chips, Basis::new(basis, count));
        }
        turned = tone.frequency;
    }
    turn(simd, turned, chips, count);
}

/// Shifts the chips up by `frequency` chip rates. Returns their energy.
#[inline(always)]
fn turn<S: Simd>(simd: S, frequency: f32, chips: &mut Planar, count: usize) -> f32 {
    let (within, mut energy) = (Lanes::phasors(simd, ramp(simd) * (TAU * frequency)), splat(simd, 0.0));
    for at in (0..count).step_by(LANES) {
        let start = (f64::from(frequency) * at as f64).fract() as f32;
        let values = chips.load(simd, at) * within * Lanes::phasors(simd, splat(simd, TAU * start));
        energy = values.dot_add(values, energy);
        chips.store(at, values);
    }
    energy.reduce_sum()
}

/// Gram's orthonormal polynomials over `count` chips, one order after the other.
struct Basis<'a> {
    current: &'a mut [f32],
    previous: &'a mut [f32],
    order: f32,
}

impl<'a> Basis<'a> {
    #[inline(always)]
    fn new(scratch: &'a mut Planar, count: usize) -> Self {
        let (current, previous) = (&mut scratch.re[..count], &mut scratch.im[..count]);
        current.fill((count as f32).sqrt().recip());
        previous.fill(0.0);
        Self { current, previous, order: 0.0 }
    }

    /// What the chips hold of the current polynomial.
    #[inline(always)]
    fn share<S: Simd>(&self, simd: S, chips: &Planar) -> Complex32 {
        let mut sum = Lanes::zero(simd);
        for at in (0..self.current.len()).step_by(LANES) {
            sum = sum + chips.load(simd, at).scale(load(simd, self.current, at));
        }
        sum.sum()
    }

    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S) {
        let count = self.current.len() as f32;
        let link =
            |order: f32| 0.5 * order * ((count * count - order * order) / (4.0 * order * order - 1.0).abs()).sqrt();
        let (back, scale) = (link(self.order), link(self.order + 1.0).recip());
        let mut place = ramp(simd) - 0.5 * (count - 1.0);
        for (current, previous) in self.current.chunks_exact(LANES).zip(self.previous.chunks_exact_mut(LANES)) {
            (place.mul_sub(load(simd, current, 0), load(simd, previous, 0) * back) * scale).store_slice(previous);
            place += LANES as f32;
        }
        std::mem::swap(&mut self.current, &mut self.previous);
        self.order += 1.0;
    }
}

/// The survey also remembers carriers that have gone, and the padding of a ranging burst, which is one while it lasts.
#[inline(always)]
fn is_present<S: Simd>(simd: S, energy: f32, chips: &Planar, mut basis: Basis<'_>) -> bool {
    let mut held = 0.0;
    for _ in 0..INSIGNIFICANT_ORDERS {
        held += basis.share(simd, chips).norm_sqr();
        if held * basis.current.len() as f32 > CARRIER_PRESENCE * energy {
            return true;
        }
        basis.advance(simd);
    }
    false
}

/// Removes the polynomials that hold more than chance would put in them.
#[inline(always)]
fn project_out<S: Simd>(simd: S, mut energy: f32, chips: &mut Planar, mut basis: Basis<'_>) {
    let (count, mut quiet) = (basis.current.len(), 0);
    for _ in 0..MAX_ENVELOPE_ORDERS.min(count / 16) {
        let share = basis.share(simd, chips);
        quiet += 1;
        if share.norm_sqr() * count as f32 > ENVELOPE_SIGNIFICANCE * energy {
            (quiet, energy) = (0, (energy - share.norm_sqr()).max(0.0));
            for at in (0..count).step_by(LANES) {
                chips.store(at, chips.load(simd, at) - Lanes::splat(simd, share).scale(load(simd, basis.current, at)));
            }
        } else if quiet == INSIGNIFICANT_ORDERS {
            return;
        }
        basis.advance(simd);
    }
}
