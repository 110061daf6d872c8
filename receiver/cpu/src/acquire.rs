//! Acquire: find the preamble near a guess, and take time, phase and level from it.

use std::ops::RangeInclusive;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;

use crate::filter::BurstSource;
use crate::lanes::{LANES, Lanes, Parts, Planar, Vector, largest, ramp, splat};
use crate::lock::{CoarseEstimate, Lock};
use crate::ring::{FRACTION_BITS, PHASES, interpolate};
use crate::scratch::BurstScratch;
use crate::whiten::read_whitened;

/// The lanes of the narrower vector. The wider has one for each of the shader's lags.
const FEW_LAGS: i32 = 8;
const _: () = assert!(ACQUIRE_LAGS == LANES);
/// Half symbols on either side of a peak that its interpolation reads.
const FLANK: usize = INTERPOLATOR_TAPS / 2;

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

/// The correlation at a vector's worth of lags, on the symbols and halfway after them.
#[inline(always)]
fn correlate<S: Simd, V: Vector<S>>(simd: S, scratch: &BurstScratch, length: usize) -> [Parts<V>; 2] {
    // Sums by the weights' real and imaginary parts. Where the registers allow, they are kept apart, so that neither waits.
    let [mut by_re, mut by_im] = [[Parts::<V>::zero(simd); 2]; 2];
    let span = 0..length + V::LEN;
    let [on, off] = &scratch.halves;
    let inputs = [(&on.re[span.clone()], &on.im[span.clone()]), (&off.re[span.clone()], &off.im[span])];
    for (index, (&re, &im)) in scratch.reference.re[..length].iter().zip(&scratch.reference.im[..length]).enumerate() {
        for (half, (input_re, input_im)) in inputs.into_iter().enumerate() {
            let input = Parts::<V>::from_slices(simd, input_re, input_im, index);
            let sum = &mut by_re[half];
            *sum = Parts { re: input.re.mul_add(re, sum.re), im: input.im.mul_add(re, sum.im) };
            let sum = if V::LEN <= S::f32s::LEN { &mut by_im[half] } else { sum };
            *sum = Parts { re: (-input.im).mul_add(im, sum.re), im: input.re.mul_add(im, sum.im) };
        }
    }
    [by_re[0] + by_im[0], by_re[1] + by_im[1]]
}

/// Reads on the symbols and halfway after them.
#[inline(always)]
pub fn read_halves<S: Simd>(simd: S, source: BurstSource<'_>, offset: i32, count: usize, scratch: &mut BurstScratch) {
    for (half, time) in scratch.halves.iter_mut().zip([0.0, 0.5]) {
        read_whitened(simd, source, Lock::plain(offset, time), count, &mut scratch.reader, half);
    }
}

/// Locks on the preamble near `guess`, if it is there.
#[simd]
pub fn acquire<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    guess: CoarseEstimate,
    scratch: &mut BurstScratch,
) -> Option<Lock> {
    let params = source.params;
    let reach = ACQUIRE_REACH as i32;
    let earliest = (guess.offset - reach).max(-(params.early_symbols as i32));
    let latest = (guess.offset + reach).min(params.late_symbols as i32);
    // A ranged modem's window fits half the lags, and so do the peak's flanks unless it is near the window's edge.
    let mut found = Err(TooFewLags);
    if guess.offset - earliest <= FEW_LAGS / 2 && latest - guess.offset < FEW_LAGS / 2 {
        found = find_peak::<S, f32x8<S>>(simd, source, preamble, guess, earliest..=latest, scratch);
    }
    if found.is_err() {
        found = find_peak::<S, f32x16<S>>(simd, source, preamble, guess, earliest..=latest, scratch);
    }
    let lock = found.ok().flatten().filter(|lock| lock.gain.is_finite())?;
    Some(if params.carrier_from_data == 0 { lock } else { refine_carrier(simd, source, lock, scratch) })
}

/// The peak lies too near the first or the last lag to be interpolated.
struct TooFewLags;

/// Correlates at a vector's worth of lags around the guess, and locks on the highest peak at one of the `offsets`.
#[inline(always)]
fn find_peak<S: Simd, V: Vector<S>>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    guess: CoarseEstimate,
    offsets: RangeInclusive<i32>,
    scratch: &mut BurstScratch,
) -> Result<Option<Lock>, TooFewLags> {
    let params = source.params;
    let first = guess.offset - V::LEN as i32 / 2;
    read_halves(simd, source, first, V::LEN + preamble.len(), scratch);
    let lags = Parts::<V>::ramp(simd);
    let inside = lags.simd_ge((offsets.start() - first) as f32) & lags.simd_le((offsets.end() - first) as f32);

    let (mut best, mut lock) = (0.0, None);
    for mirrored in [false, true].into_iter().take(params.mirrors as usize) {
        let preamble_energy = expect(simd, preamble, guess.omega, mirrored, &mut scratch.reference);
        let halves = correlate::<S, V>(simd, scratch, preamble.len());
        let on = largest(inside.select(halves[0].norm_sqr(), V::splat(simd, 0.0)));
        let off = largest(inside.select(halves[1].norm_sqr(), V::splat(simd, 0.0)));
        let (half, (lag, strength)) = if off.1 > on.1 { (1, off) } else { (0, on) };
        let heard_energy = scratch.halves[half].energy(simd, lag, preamble.len());
        if strength <= best || strength <= params.threshold * preamble_energy * heard_energy {
            continue;
        }
        let half_lag = 2 * lag + half;
        if !(FLANK..2 * V::LEN - FLANK).contains(&half_lag) {
            return Err(TooFewLags);
        }
        // The correlation is as band-limited as the signal, so the same interpolator finds its peak.
        for (lane, pair) in scratch.correlation.chunks_exact_mut(2).take(V::LEN).enumerate() {
            pair.copy_from_slice(&[halves[0].lane(lane), halves[1].lane(lane)]);
        }
        let from = ((half_lag - FLANK) as u32) << FRACTION_BITS;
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
    Ok(lock)
}

/// The fourth power of QPSK is a tone at four times the carrier's error.
#[inline(always)]
fn refine_carrier<S: Simd>(simd: S, source: BurstSource<'_>, lock: Lock, scratch: &mut BurstScratch) -> Lock {
    let tones = &mut scratch.halves[0];
    read_whitened(simd, source, lock, CARRIER_SYMBOLS, &mut scratch.reader, tones);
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
    let centre = 0.5 * (source.params.preamble_symbols - 1) as f32;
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
pub fn mean_power<S: Simd>(simd: S, source: BurstSource<'_>, scratch: &mut BurstScratch) -> f32 {
    let symbols = source.params.symbols as usize;
    let whitened = source.whitener.is_some();
    let first = if whitened { PREDICTOR_TAPS.min(symbols.saturating_sub(MIN_POWER_SYMBOLS)) } else { 0 };
    let count = (symbols - first).clamp(1, POWER_SYMBOLS);
    read_whitened(simd, source, Lock::plain(first as i32, 0.0), count, &mut scratch.reader, &mut scratch.halves[0]);
    scratch.halves[0].energy(simd, 0, count) / count as f32
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::params::BurstParams;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::filter::{FLAT, Filter};
    use crate::tests::{grids, on_every_set, random_symbols, ring_of};

    #[test]
    fn few_lags_give_the_lock_that_all_give_wherever_the_burst_is_in_its_window() {
        const NOMINAL: usize = 50;
        on_every_set!(|simd, random| {
            let symbols = random_symbols(random, &grids()[0], 200);
            let (ring, params) = ring_of(&symbols);
            let params = BurstParams { start: ((2 * NOMINAL as u64) << 32).into(), threshold: 0.5, ..params };
            let (filter, mut scratch) = (Filter::new(&FLAT), Box::<BurstScratch>::default());
            for late_symbols in -3..=3 {
                let preamble = &symbols[NOMINAL.wrapping_add_signed(late_symbols)..][..40];
                let [few, all] = [3, 5].map(|window| {
                    let params = BurstParams { early_symbols: window, late_symbols: window, ..params };
                    let source = BurstSource { ring: &ring, params: &params, filter: &filter, whitener: None };
                    acquire(simd, source, preamble, CoarseEstimate::default(), &mut scratch).unwrap()
                });
                let source = BurstSource { ring: &ring, params: &params, filter: &filter, whitener: None };
                let narrow =
                    find_peak::<_, f32x8<_>>(simd, source, preamble, CoarseEstimate::default(), -3..=3, &mut scratch);
                assert_eq!(matches!(narrow, Ok(Some(_))), (-2..=1).contains(&late_symbols));
                // Each symbol is held for two samples, so its centre is a quarter of a symbol late.
                assert!((all.offset as f32 + all.time - late_symbols as f32 - 0.25).abs() < 0.05, "{all:?}");
                assert!((few.offset as f32 + few.time - all.offset as f32 - all.time).abs() < 1e-3, "{few:?}");
                assert!((few.gain - all.gain).abs() < 1e-3 && (few.phase - all.phase).abs() < 1e-3);
            }
        });
    }
}
