//! Snapshot: a sample of a band's noise with the signal taken out, and its autocorrelation by Burg's method.
//!
//! ```text
//! u[n] = (y[n] − d[n]) e^(j omega n) / gain
//! ```
//!
//! y is the equalizer's output, with no whitening, and d the preamble or the decisions. In an opportunity with no burst,
//! u is the band itself. So u shows noise far below the signal, which the ingress survey's periodograms cannot see.
//!
//! Burg's method needs no window, so a strong carrier does not leak. From f = b = u and E = r[0], each order m takes
//!
//! ```text
//! κ = −2 Σ f[n] b*[n − 1] / Σ (|f[n]|² + |b[n − 1]|²),   f[n] ← f[n] + κ b[n − 1],   b[n] ← b[n − 1] + κ* f[n]
//! r[m] = −κ E − Σ a[i] r[m − i],   a[i] += κ a*[m − i],   a[m] = κ,   E ×= 1 − |κ|²,   i = 1 … m − 1
//! ```
//!
//! The second line is Levinson's recursion solved for r. Beyond the order that a short snapshot allows, κ is 0.
//!
//! In: the band's ring, and a burst's taps, lock and equalized symbols. Out: a [`NoiseEstimate`]. The twin is
//! `snapshot.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::NoiseEstimate;
use headwater_phy::params::tuning::*;

use crate::equalize::{EqualizerInput, EqualizerRun};
use crate::filter::{BurstSource, read};
use crate::lanes::{LANES, Lanes, Planar, ramp, splat};
use crate::lock::Lock;
use crate::scratch::BurstScratch;

/// The snapshot of a burst whose equalized symbols are in the scratch. `mean_energy` is its constellation's.
#[simd]
pub fn snapshot_of_burst<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    run: &EqualizerRun,
    mean_energy: f32,
    scratch: &mut BurstScratch,
) -> Option<NoiseEstimate> {
    let preamble_symbols = burst.preamble.len();
    let is_preamble_only = run.clipped_mse > MAX_SNAPSHOT_MSE;
    let count = if is_preamble_only { preamble_symbols } else { run.clean_until }.min(SNAPSHOT_SYMBOLS);
    let lock = run.initial_lock;
    let BurstScratch { halves: [noise, backward], target, symbols, reader, .. } = scratch;

    target.fill(burst.preamble, false);
    for at in (preamble_symbols..count).step_by(LANES) {
        target.store(at, burst.slicer.decide(simd, symbols.load(simd, at)));
    }
    read(simd, burst.source, lock, count, &mut reader.unfiltered, noise, 0);
    for at in (0..count).step_by(LANES) {
        let carrier = Lanes::phasors(simd, (ramp(simd) + at as f32) * lock.omega).scale(splat(simd, lock.gain.recip()));
        noise.store(at, (noise.load(simd, at) - target.load(simd, at)) * carrier);
    }
    let burst_power = mean_energy / (lock.gain * lock.gain);
    estimate_noise(simd, noise, backward, count, burst_power, is_preamble_only)
}

/// The snapshot of an opportunity in which no burst was found. `burst_power` is that of the band's other bursts.
#[simd]
pub fn snapshot_of_silence<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    burst_power: f32,
    scratch: &mut BurstScratch,
) -> Option<NoiseEstimate> {
    let count = (source.params.symbols as usize).min(SNAPSHOT_SYMBOLS);
    let [noise, backward] = &mut scratch.halves;
    read(simd, source, Lock::plain(0, 0.0), count, &mut scratch.reader.unfiltered, noise, 0);
    estimate_noise(simd, noise, backward, count, burst_power, false)
}

/// Burg's method on the `count` values of u in `forward`, which it overwrites. `backward` is scratch.
///
/// Returns `None` if they are too few, silent or not finite.
#[inline(always)]
fn estimate_noise<S: Simd>(
    simd: S,
    forward: &mut Planar,
    backward: &mut Planar,
    count: usize,
    burst_power: f32,
    is_preamble_only: bool,
) -> Option<NoiseEstimate> {
    let power = forward.energy(simd, 0, count) / count as f32;
    if count < MIN_SNAPSHOT_SYMBOLS || !(MIN_SNAPSHOT_POWER..=LARGEST_SAMPLE).contains(&power) {
        return None;
    }
    for at in (0..count).step_by(LANES) {
        backward.store(at, forward.load(simd, at));
    }
    let mut lags = [Complex32::ZERO; PREDICTOR_TAPS];
    let mut taps = [Complex32::ZERO; PREDICTOR_TAPS];
    let mut error_power = power;
    for index in 0..PREDICTOR_TAPS {
        let order = index + 1;
        let is_fitted = order * SYMBOLS_PER_ORDER <= count;
        let reflection = if is_fitted { lattice_step(simd, forward, backward, count - order) } else { Complex32::ZERO };
        let predicted: Complex32 = taps.iter().zip(lags[..index].iter().rev()).map(|(tap, lag)| tap * lag).sum();
        lags[index] = -reflection * error_power - predicted;
        let previous = taps;
        for (tap, mirrored) in taps.iter_mut().zip(previous[..index].iter().rev()) {
            *tap += reflection * mirrored.conj();
        }
        taps[index] = reflection;
        error_power *= 1.0 - reflection.norm_sqr();
    }

    let from_preambles = f32::from(is_preamble_only);
    let snapshot = NoiseEstimate { weight: 0.0, from_preambles, burst_power, power, lags };
    let least_error_power = from_preambles * power / MAX_PREAMBLE_GAIN;
    let weight = count as f32 / (error_power.max(least_error_power) + snapshot.loading());
    weight.is_normal().then_some(NoiseEstimate { weight, ..snapshot })
}

/// One order of the lattice, over `pairs` of errors. Returns its reflection coefficient κ.
///
/// The forward errors move down by one place with each order, so that f[n] and b[n − 1] are at the indices i + 1 and i.
#[inline(always)]
fn lattice_step<S: Simd>(simd: S, forward: &mut Planar, backward: &mut Planar, pairs: usize) -> Complex32 {
    let mut cross = Lanes::zero(simd);
    let mut energy = splat(simd, 0.0);
    for at in (0..pairs).step_by(LANES) {
        let later = forward.load(simd, at + 1).first(simd, pairs - at);
        let earlier = backward.load(simd, at).first(simd, pairs - at);
        cross = later.mul_add(earlier.conj(), cross);
        energy = later.dot_add(later, earlier.dot_add(earlier, energy));
    }
    let reflection = -2.0 * cross.sum() / energy.reduce_sum().max(MIN_SNAPSHOT_POWER);
    let factor = Lanes::splat(simd, reflection);
    for at in (0..pairs).step_by(LANES) {
        let later = forward.load(simd, at + 1);
        let earlier = backward.load(simd, at);
        forward.store(at, earlier.mul_add(factor, later));
        backward.store(at, later.mul_add(factor.conj(), earlier));
    }
    reflection
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    /// `values`, followed by what must not be read.
    fn before_junk(values: &[Complex32]) -> Planar {
        let mut planar = Planar::zeroed(SNAPSHOT_SYMBOLS);
        planar.re.fill(f32::NAN);
        planar.fill(values, false);
        planar
    }

    #[test]
    fn a_strong_carrier_keeps_its_correlation_and_does_not_lower_the_weight() {
        const OMEGA: f32 = 0.9;
        const NOISE_LIMIT: f32 = 0.03;
        const NOISE_POWER: f32 = 2.0 / 3.0 * NOISE_LIMIT * NOISE_LIMIT;
        on_every_set!(|simd, random| for count in [52, 129, 191, SNAPSHOT_SYMBOLS] {
            let value = |at: usize| Complex32::cis(OMEGA * at as f32) + random_point(random, NOISE_LIMIT);
            let values = &mut before_junk(&Vec::from_iter((0..count).map(value)));
            let snapshot = estimate_noise(simd, values, &mut before_junk(&[]), count, 0.0, false).unwrap();
            for (lag, symbols) in snapshot.lags.iter().zip(1u8..) {
                assert!((lag - Complex32::cis(OMEGA * f32::from(symbols))).norm() < 0.03, "{lag} at {symbols}");
            }
            let error_power = count as f32 / snapshot.weight;
            assert!((0.6..1.4).contains(&(error_power / NOISE_POWER)), "{error_power} over {count} symbols");
        });
    }

    #[test]
    fn silence_and_wild_values_give_no_snapshot() {
        on_every_set!(|simd, _| for value in [0.0, 1e9, f32::NAN] {
            let values = &mut before_junk(&[value.into(); 64]);
            assert_eq!(estimate_noise(simd, values, &mut before_junk(&[]), 64, 0.0, false), None);
        });
    }
}
