//! Search and acquire: find the preamble in its window, and take time, phase and level from it.

use fearless_simd::{f32x16, prelude::*};
use fearless_simd_macros::simd;

use super::filter::{Lock, Source, read};
use super::lanes::{LANES, Lanes, Planar, largest, ramp, splat};
use super::ring::{FRACTION_BITS, PHASES, interpolate};
use super::scratch::Scratch;
use crate::Complex32;
use crate::plan::tuning::*;

/// Lags that the search reads at once.
pub const SEARCH_LAGS: usize = 1024;

/// Roughly where the preamble is, if there is one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Guess {
    pub offset: i32,
    pub omega: f32,
    /// The mean power over the loudest stretch as long as the preamble.
    pub peak_power: f32,
}

/// Writes the conjugate of the preamble as it would arrive. Returns its energy.
#[inline(always)]
fn expect<S: Simd>(simd: S, preamble: &[Complex32], omega: f32, mirrored: bool, reference: &mut Planar) -> f32 {
    reference.fill(preamble, !mirrored);
    let mut energy = splat(simd, 0.0);
    for at in (0..preamble.len()).step_by(LANES) {
        let values = reference.load(simd, at).first(simd, preamble.len() - at);
        energy = values.dot_add(values, energy);
        if omega != 0.0 {
            reference.store(at, values * Lanes::phasors(simd, (ramp(simd) + at as f32) * -omega));
        }
    }
    energy.reduce_sum()
}

/// The correlation and the energy at 16 lags from `at`, on the symbols and halfway after them.
#[inline(always)]
fn correlate<S: Simd>(simd: S, scratch: &Scratch, length: usize, at: usize) -> [(Lanes<S>, f32x16<S>); 2] {
    let mut sums = [(Lanes::zero(simd), splat(simd, 0.0)); 2];
    let span = at..at + length + LANES;
    let [on, off] = &scratch.halves;
    let parts = [(&on.re[span.clone()], &on.im[span.clone()]), (&off.re[span.clone()], &off.im[span])];
    for (index, (&re, &im)) in scratch.reference.re[..length].iter().zip(&scratch.reference.im[..length]).enumerate() {
        let weight = Lanes::splat(simd, Complex32::new(re, im));
        for ((sum, energy), (re, im)) in sums.iter_mut().zip(parts) {
            let values = Lanes::from_slices(simd, re, im, index);
            *sum = *sum + values * weight;
            *energy += values.norm_sqr();
        }
    }
    sums
}

#[inline(always)]
fn read_halves<S: Simd>(simd: S, source: Source<'_>, offset: i32, count: usize, scratch: &mut Scratch) {
    for (half, time) in scratch.halves.iter_mut().zip([0.0, 0.5]) {
        read(simd, source, Lock::plain(offset, time), count, &mut scratch.unfiltered, half, 0);
    }
}

/// Tries every half symbol of the window at every carrier error, for the best normalized correlation.
#[simd]
pub fn search<S: Simd>(simd: S, source: Source<'_>, preamble: &[Complex32], scratch: &mut Scratch) -> Guess {
    let plan = source.plan;
    let lags = (plan.early_symbols + plan.late_symbols + 1) as usize;
    let (mut guess, mut best) = (Guess::default(), 0.0);
    for done in (0..lags).step_by(SEARCH_LAGS) {
        let (count, first) = (SEARCH_LAGS.min(lags - done), done as i32 - plan.early_symbols as i32);
        read_halves(simd, source, first, count + preamble.len(), scratch);
        for trial in 0..(2 * plan.omega_steps + 1) * plan.mirrors {
            let omega = ((trial / plan.mirrors) as f32 - plan.omega_steps as f32) * plan.omega_step;
            expect(simd, preamble, omega, trial % plan.mirrors == 1, &mut scratch.reference);
            for at in (0..count).step_by(LANES) {
                let inside = ramp(simd).simd_lt((count - at) as f32);
                for (sum, energy) in correlate(simd, scratch, preamble.len(), at) {
                    let (lane, score) = largest(inside.select(sum.norm_sqr() / (energy + 1e-30), splat(simd, 0.0)));
                    if score > best {
                        (best, guess.offset, guess.omega) = (score, first + (at + lane) as i32, omega);
                    }
                    let peak = inside.select(energy, splat(simd, 0.0)).reduce_max() / preamble.len() as f32;
                    guess.peak_power = guess.peak_power.max(peak);
                }
            }
        }
    }
    guess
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
        let halves = correlate(simd, scratch, preamble.len(), 0);
        let on = largest(inside.select(halves[0].0.norm_sqr(), splat(simd, 0.0)));
        let off = largest(inside.select(halves[1].0.norm_sqr(), splat(simd, 0.0)));
        let (half, (lag, strength)) = if off.1 > on.1 { (1, off) } else { (0, on) };
        if strength <= best || strength <= plan.threshold * preamble_energy * halves[half].1[lag] {
            continue;
        }
        // The correlation is as band-limited as the signal, so the same interpolator finds its peak.
        for (lane, pair) in scratch.correlation.chunks_exact_mut(2).take(ACQUIRE_LAGS).enumerate() {
            pair.copy_from_slice(&[halves[0].0.lane(lane), halves[1].0.lane(lane)]);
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
    read(simd, source, lock, CARRIER_SYMBOLS, &mut scratch.unfiltered, tones, 0);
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
pub fn mean_power<S: Simd>(simd: S, source: Source<'_>, notched: bool, scratch: &mut Scratch) -> f32 {
    let symbols = source.plan.symbols as usize;
    let first = if notched { PREDICTOR_TAPS.min(symbols.saturating_sub(FEWEST_POWER_SYMBOLS)) } else { 0 };
    let count = (symbols - first).clamp(1, POWER_SYMBOLS);
    read(simd, source, Lock::plain(first as i32, 0.0), count, &mut scratch.unfiltered, &mut scratch.halves[0], 0);
    let mut energy = splat(simd, 0.0);
    for at in (0..count).step_by(LANES) {
        energy += scratch.halves[0].load(simd, at).first(simd, count - at).norm_sqr();
    }
    energy.reduce_sum() / count as f32
}
