//! Acquire: find the preamble near a guess, and take time, phase and level from it.

use fearless_simd::{f32x16, prelude::*};
use fearless_simd_macros::simd;

use super::filter::{Lock, Source};
use super::lanes::{LANES, Lanes, Planar, largest, ramp, splat};
use super::notch::read_notched;
use super::ring::{FRACTION_BITS, PHASES, interpolate};
use super::scratch::Scratch;
use super::search::Guess;
use crate::Complex32;
use crate::plan::tuning::*;

/// Writes the conjugate of the preamble as it would arrive. Returns its energy.
#[inline(always)]
pub fn expect<S: Simd>(simd: S, preamble: &[Complex32], omega: f32, mirrored: bool, reference: &mut Planar) -> f32 {
    reference.fill(preamble, !mirrored);
    let energy = reference.energy(simd, 0, preamble.len());
    if omega != 0.0 {
        for at in (0..preamble.len()).step_by(LANES) {
            reference.store(at, reference.load(simd, at) * Lanes::phasors(simd, (ramp(simd) + at as f32) * -omega));
        }
    }
    energy
}

/// The correlation at 16 lags, on the symbols and halfway after them.
#[inline(always)]
fn correlate<S: Simd>(simd: S, scratch: &Scratch, length: usize) -> [Lanes<S>; 2] {
    let mut sums = [Lanes::zero(simd); 2];
    let span = 0..length + LANES;
    let [on, off] = &scratch.halves;
    let parts = [(&on.re[span.clone()], &on.im[span.clone()]), (&off.re[span.clone()], &off.im[span])];
    for (index, (&re, &im)) in scratch.reference.re[..length].iter().zip(&scratch.reference.im[..length]).enumerate() {
        let weight = Lanes::splat(simd, Complex32::new(re, im));
        for (sum, (re, im)) in sums.iter_mut().zip(parts) {
            *sum = Lanes::from_slices(simd, re, im, index).mul_add(weight, *sum);
        }
    }
    sums
}

/// Reads on the symbols and halfway after them.
#[inline(always)]
pub fn read_halves<S: Simd>(simd: S, source: Source<'_>, offset: i32, count: usize, scratch: &mut Scratch) {
    for (half, time) in scratch.halves.iter_mut().zip([0.0, 0.5]) {
        read_notched(simd, source, Lock::plain(offset, time), count, &mut scratch.reader, half);
    }
}

/// Locks on the preamble near `guess`, if it is there.
#[simd]
pub fn acquire<S: Simd>(
    simd: S,
    source: Source<'_>,
    preamble: &[Complex32],
    guess: Guess,
    scratch: &mut Scratch,
) -> Option<Lock> {
    let plan = source.plan;
    let first = guess.offset - ACQUIRE_LAGS as i32 / 2;
    read_halves(simd, source, first, ACQUIRE_LAGS + preamble.len(), scratch);
    let earliest = (guess.offset - ACQUIRE_REACH as i32).max(-(plan.early_symbols as i32)) - first;
    let latest = (guess.offset + ACQUIRE_REACH as i32).min(plan.late_symbols as i32) - first;
    let inside = ramp(simd).simd_ge(earliest as f32) & ramp(simd).simd_le(latest as f32);

    let (mut best, mut lock) = (0.0, None);
    for mirrored in [false, true].into_iter().take(plan.mirrors as usize) {
        let preamble_energy = expect(simd, preamble, guess.omega, mirrored, &mut scratch.reference);
        let halves = correlate(simd, scratch, preamble.len());
        let on = largest(inside.select(halves[0].norm_sqr(), splat(simd, 0.0)));
        let off = largest(inside.select(halves[1].norm_sqr(), splat(simd, 0.0)));
        let (half, (lag, strength)) = if off.1 > on.1 { (1, off) } else { (0, on) };
        let heard_energy = scratch.halves[half].energy(simd, lag, preamble.len());
        if strength <= best || strength <= plan.threshold * preamble_energy * heard_energy {
            continue;
        }
        // The correlation is as band-limited as the signal, so the same interpolator finds its peak.
        for (lane, pair) in scratch.correlation.chunks_exact_mut(2).take(ACQUIRE_LAGS).enumerate() {
            pair.copy_from_slice(&[halves[0].lane(lane), halves[1].lane(lane)]);
        }
        let from = ((2 * lag + half) as u32).wrapping_sub(4) << FRACTION_BITS;
        let fine = interpolate(simd, &PHASES, &scratch.correlation, from, 1 << (FRACTION_BITS - 3));
        let power = fine.norm_sqr();
        let (peak, place) = summit(power);
        best = strength;
        lock = Some(Lock {
            offset: first + lag as i32,
            time: 0.5 * half as f32 - 0.5 + place / LANES as f32,
            drift: 0.0,
            phase: fine.lane(peak).arg(),
            omega: guess.omega,
            gain: preamble_energy / power[peak].sqrt(),
            mirrored,
        });
    }
    let lock = lock.filter(|lock| lock.gain.is_finite())?;
    Some(if plan.carrier_from_data == 0 { lock } else { refine_carrier(simd, source, lock, scratch) })
}

/// The fourth power of QPSK is a tone at four times the carrier's error.
#[inline(always)]
fn refine_carrier<S: Simd>(simd: S, source: Source<'_>, lock: Lock, scratch: &mut Scratch) -> Lock {
    let tones = &mut scratch.halves[0];
    read_notched(simd, source, lock, CARRIER_SYMBOLS, &mut scratch.reader, tones);
    for at in (0..CARRIER_SYMBOLS).step_by(LANES) {
        let values = tones.load(simd, at);
        let square = (values * values).scale(splat(simd, 1.0) / (values.norm_sqr() + 1e-12));
        tones.store(at, square * square);
    }
    // Horner's rule, with a carrier error in each lane, over runs that do not wait for each other.
    let angles = (ramp(simd) - 7.5) * (4.0 * CARRIER_STEP);
    let (step, leap) = (Lanes::phasors(simd, angles), Lanes::phasors(simd, angles * LANES as f32));
    let mut runs = [Lanes::zero(simd); CARRIER_SYMBOLS / LANES];
    for at in 0..LANES {
        for (index, run) in runs.iter_mut().enumerate() {
            *run = run.mul_add(step, Lanes::splat(simd, tones.get(index * LANES + at)));
        }
    }
    let mut sum = Lanes::zero(simd);
    for run in runs {
        sum = sum.mul_add(leap, run);
    }
    let error = (summit(sum.norm_sqr().sqrt()).1 - 7.5) * CARRIER_STEP;
    // The preamble gave the phase at its centre.
    let centre = 0.5 * (source.plan.preamble_symbols - 1) as f32;
    Lock { omega: lock.omega + error, phase: lock.phase - error * centre, ..lock }
}

/// The highest of the inner lanes, and where the parabola through it and its neighbours peaks.
#[inline(always)]
fn summit<S: Simd>(values: f32x16<S>) -> (usize, f32) {
    let peak = largest(values).0.clamp(1, LANES - 2);
    let (before, top, after) = (values[peak - 1], values[peak], values[peak + 1]);
    (
        peak,
        peak as f32 + (0.5 * (after - before) / (2.0 * top - before - after).max(1e-6 * top + 1e-36)).clamp(-1.0, 1.0),
    )
}

/// The mean power at the start of an opportunity, past what the notches smear into it from the burst before.
#[simd]
pub fn mean_power<S: Simd>(simd: S, source: Source<'_>, scratch: &mut Scratch) -> f32 {
    let symbols = source.plan.symbols as usize;
    let notched = source.notch.is_some();
    let first = if notched { PREDICTOR_TAPS.min(symbols.saturating_sub(FEWEST_POWER_SYMBOLS)) } else { 0 };
    let count = (symbols - first).clamp(1, POWER_SYMBOLS);
    read_notched(simd, source, Lock::plain(first as i32, 0.0), count, &mut scratch.reader, &mut scratch.halves[0]);
    scratch.halves[0].energy(simd, 0, count) / count as f32
}
