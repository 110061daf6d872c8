//! Excise: take narrowband carriers out of a frame's chips.
//!
//! Chips cannot be decided one by one, so the notches of the clean stage are of no use. But over a frame a carrier is a
//! tone times a slow envelope, which a few orthogonal polynomials span. Each one that is projected out takes with it
//! the signal's share of one chip. Run on the errors of decisions, the same stage gives that back.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::assess::Tone;
use crate::cpu::lanes::{LANES, Lanes, Planar, load, ramp, splat};
use crate::plan::tuning::*;

/// Works on the first `count` chips. `basis` is scratch.
#[simd]
pub fn excise<S: Simd>(simd: S, tones: &[Tone], chips: &mut Planar, count: usize, basis: &mut Planar) {
    basis.make_room(count);
    let mut turned = 0.0;
    // The second sweep finds what the stronger carriers hid from the first.
    for tone in tones.iter().chain(tones) {
        let energy = turn(simd, turned - tone.frequency, chips, count);
        project_out(simd, energy, chips, count, basis);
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

/// Removes those of Gram's polynomials that hold more than chance would put in them.
#[inline(always)]
fn project_out<S: Simd>(simd: S, mut energy: f32, chips: &mut Planar, count: usize, basis: &mut Planar) {
    let (length, Planar { re: current, im: previous }) = (count as f32, basis);
    current[..count].fill(length.sqrt().recip());
    previous[..count].fill(0.0);
    let link =
        |order: f32| 0.5 * order * ((length * length - order * order) / (4.0 * order * order - 1.0).abs()).sqrt();
    let mut quiet = 0;
    for order in 0..MAX_ENVELOPE_ORDERS.min(count / 16) {
        let mut sum = Lanes::zero(simd);
        for at in (0..count).step_by(LANES) {
            sum = sum + chips.load(simd, at).scale(load(simd, current, at));
        }
        let share = sum.sum();
        quiet += 1;
        if share.norm_sqr() * length > ENVELOPE_SIGNIFICANCE * energy {
            (quiet, energy) = (0, (energy - share.norm_sqr()).max(0.0));
            for at in (0..count).step_by(LANES) {
                chips.store(at, chips.load(simd, at) - Lanes::splat(simd, share).scale(load(simd, current, at)));
            }
        } else if quiet == QUIET_ORDERS {
            return;
        }
        let (back, scale) = (link(order as f32), link(order as f32 + 1.0).recip());
        let mut place = ramp(simd) - 0.5 * (length - 1.0);
        for at in (0..count).step_by(LANES) {
            let next = place.mul_sub(load(simd, current, at), load(simd, previous, at) * back) * scale;
            next.store_slice(&mut previous[at..at + LANES]);
            place += LANES as f32;
        }
        std::mem::swap(current, previous);
    }
}
