//! Acquire: data-aided (maximum-likelihood) estimation of a burst's timing, phase and gain from its preamble.
//!
//! ```text
//! c(τ) = Σ p*[k] e^(−jωk) y(τ + k)
//! found if |c|² > threshold × Σ |p[k]|² × Σ |y(τ + k)|²
//! time = argmax |c(τ)|,   phase = arg c,   gain = Σ |p[k]|² / |c|
//! ```
//!
//! p is the preamble, y the equalized and whitened band, and ω the guess's carrier error. The test is on the normalized
//! correlation, so it does not depend on the feed's level. c is taken at every half symbol near the guess. Its peak is then
//! interpolated to a sixteenth of a symbol, and last by a parabola.
//!
//! Where the preamble is too short to give ω, a fourth-power estimator takes it from the burst's first QPSK symbols.
//!
//! In: the band's ring, the preamble and a guess. Out: a [`Lock`]. The twins are `shared/acquisition.wgsl` and
//! `acquire.wgsl`.

use std::ops::RangeInclusive;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;

use crate::filter::BurstSource;
use crate::interpolate::{POLYPHASE_TAPS, interpolate};
use crate::lanes::{LANES, Lanes, Planar, SplitComplex, Vector, largest, ramp, splat};
use crate::lock::{CoarseEstimate, Lock};
use crate::ring::{WINDOW_FRACTION_BITS, Window};
use crate::scratch::BurstScratch;
use crate::whiten::read_whitened;

// The correlation has a lag in each lane.
const _: () = assert!(ACQUIRE_LAGS == LANES);
/// The lags that are tried first if the burst's window is narrow, in a vector of half the width.
const NARROW_LAGS: i32 = 8;
/// The half symbols on either side of a peak that its interpolation reads.
const PEAK_MARGIN: usize = INTERPOLATOR_TAPS / 2;
/// The points of the fine grids on which the timing and the carrier error are looked for.
const FINE_STEPS: usize = LANES;
/// The middle of such a grid, where the carrier error is 0.
const FINE_CENTRE: f32 = (FINE_STEPS - 1) as f32 / 2.0;
/// Added to a symbol's power, so that dividing by it is safe.
const SYMBOL_POWER_GUARD: f32 = 1e-12;
/// A peak's curvature is taken to be at least this fraction of its height, plus `CURVATURE_GUARD`.
const MIN_RELATIVE_CURVATURE: f32 = 1e-6;
const CURVATURE_GUARD: f32 = 1e-36;

/// Locks on the preamble, if it is within [`ACQUIRE_REACH`] symbols of the `guess` and within the burst's window.
#[simd]
pub fn acquire<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    guess: CoarseEstimate,
    scratch: &mut BurstScratch,
) -> Option<Lock> {
    if guess.has_no_peak {
        return None;
    }
    let params = source.params;
    let reach = ACQUIRE_REACH as i32;
    let earliest = (guess.offset - reach).max(-(params.early_symbols as i32));
    let latest = (guess.offset + reach).min(params.late_symbols as i32);
    // A ranged modem's window fits the narrow vector. A peak too near its edge to be interpolated needs the wide one.
    let mut found = Err(TooFewLags);
    if guess.offset - earliest <= NARROW_LAGS / 2 && latest - guess.offset < NARROW_LAGS / 2 {
        found = lock_on_peak::<S, f32x8<S>>(simd, source, preamble, guess, earliest..=latest, scratch);
    }
    if found.is_err() {
        found = lock_on_peak::<S, f32x16<S>>(simd, source, preamble, guess, earliest..=latest, scratch);
    }
    let lock = found.ok().flatten().filter(|lock| lock.gain.is_finite())?;
    Some(if params.carrier_from_data == 0 { lock } else { refine_carrier(simd, source, lock, scratch) })
}

/// Writes `count` symbols of y from `offset` on to `scratch.halves`: on the symbols, and halfway after them.
#[inline(always)]
pub fn read_halves<S: Simd>(simd: S, source: BurstSource<'_>, offset: i32, count: usize, scratch: &mut BurstScratch) {
    for (half, time) in scratch.halves.iter_mut().zip([0.0, 0.5]) {
        read_whitened(simd, source, Lock::plain(offset, time), count, &mut scratch.reader, half);
    }
}

/// Writes the correlator's reference, `p*[k] e^(−jωk)`, and returns its energy. If `mirrored`, p takes the place of p*.
#[inline(always)]
pub fn write_reference<S: Simd>(
    simd: S,
    preamble: &[Complex32],
    omega: f32,
    mirrored: bool,
    reference: &mut Planar,
) -> f32 {
    reference.fill(preamble, !mirrored);
    let energy = reference.energy(simd, 0, preamble.len());
    if omega != 0.0 {
        for at in (0..preamble.len()).step_by(LANES) {
            reference.store(at, reference.load(simd, at) * Lanes::phasors(simd, (ramp(simd) + at as f32) * -omega));
        }
    }
    energy
}

/// The correlation of each of `scratch.halves` with `length` symbols of the reference, with a lag in each lane.
#[inline(always)]
fn correlate_preamble<S: Simd, V: Vector<S>>(simd: S, scratch: &BurstScratch, length: usize) -> [SplitComplex<V>; 2] {
    // The products with the reference's real and with its imaginary parts have their own sums if the registers allow, so
    // that neither waits for the other.
    let has_spare_registers = V::LEN <= S::f32s::LEN;
    let mut with_real = [SplitComplex::<V>::zero(simd); 2];
    let mut with_imaginary = [SplitComplex::<V>::zero(simd); 2];
    let end = length + V::LEN;
    let [on_symbols, between_symbols] = &scratch.halves;
    let inputs =
        [(&on_symbols.re[..end], &on_symbols.im[..end]), (&between_symbols.re[..end], &between_symbols.im[..end])];
    let reference = scratch.reference.re[..length].iter().zip(&scratch.reference.im[..length]);
    for (symbol, (&re, &im)) in reference.enumerate() {
        for (half, (input_re, input_im)) in inputs.into_iter().enumerate() {
            let input = SplitComplex::<V>::from_slices(simd, input_re, input_im, symbol);
            let sum = &mut with_real[half];
            *sum = SplitComplex { re: input.re.mul_add(re, sum.re), im: input.im.mul_add(re, sum.im) };
            let sum = if has_spare_registers { &mut with_imaginary[half] } else { sum };
            *sum = SplitComplex { re: (-input.im).mul_add(im, sum.re), im: input.re.mul_add(im, sum.im) };
        }
    }
    [with_real[0] + with_imaginary[0], with_real[1] + with_imaginary[1]]
}

/// The peak lies too near the first or the last lag to be interpolated.
struct TooFewLags;

/// The half symbol at which the correlation is strongest.
#[derive(Clone, Copy)]
struct CoarsePeak {
    lag: usize,
    /// 0 if it is on that lag's symbol, and 1 if it is halfway after it.
    half: usize,
    /// |c|² there.
    power: f32,
}

impl CoarsePeak {
    /// Its position, in half symbols from lag 0.
    #[inline(always)]
    fn half_lag(self) -> usize {
        2 * self.lag + self.half
    }
}

/// The correlation's interpolated peak.
struct FinePeak {
    /// Its position, in symbols from the coarse peak's lag.
    time: f32,
    /// arg c.
    phase: f32,
    /// |c|.
    magnitude: f32,
}

/// Correlates at one vector of lags around the guess, and locks on the highest peak at one of the `offsets`.
#[inline(always)]
fn lock_on_peak<S: Simd, V: Vector<S>>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    guess: CoarseEstimate,
    offsets: RangeInclusive<i32>,
    scratch: &mut BurstScratch,
) -> Result<Option<Lock>, TooFewLags> {
    let params = source.params;
    let first_offset = guess.offset - V::LEN as i32 / 2;
    read_halves(simd, source, first_offset, V::LEN + preamble.len(), scratch);
    let lags = SplitComplex::<V>::ramp(simd);
    let is_allowed =
        lags.simd_ge((offsets.start() - first_offset) as f32) & lags.simd_le((offsets.end() - first_offset) as f32);

    let mut best_power = 0.0;
    let mut lock = None;
    for mirrored in [false, true].into_iter().take(params.mirrors as usize) {
        let preamble_energy = write_reference(simd, preamble, guess.omega, mirrored, &mut scratch.reference);
        let correlations = correlate_preamble::<S, V>(simd, scratch, preamble.len());
        let (lag, power) = largest(is_allowed.select(correlations[0].norm_sqr(), V::splat(simd, 0.0)));
        let on_symbol = CoarsePeak { lag, half: 0, power };
        let (lag, power) = largest(is_allowed.select(correlations[1].norm_sqr(), V::splat(simd, 0.0)));
        let coarse = if power > on_symbol.power { CoarsePeak { lag, half: 1, power } } else { on_symbol };

        let received_energy = scratch.halves[coarse.half].energy(simd, coarse.lag, preamble.len());
        if coarse.power <= best_power || coarse.power <= params.threshold * preamble_energy * received_energy {
            continue;
        }
        if !(PEAK_MARGIN..2 * V::LEN - PEAK_MARGIN).contains(&coarse.half_lag()) {
            return Err(TooFewLags);
        }
        let fine = refine_peak(simd, &correlations, coarse, &mut scratch.correlation);
        best_power = coarse.power;
        lock = Some(Lock {
            offset: first_offset + coarse.lag as i32,
            time: fine.time,
            drift: 0.0,
            phase: fine.phase,
            omega: guess.omega,
            gain: preamble_energy / fine.magnitude,
            mirrored,
        });
    }
    Ok(lock)
}

/// The correlation is as band-limited as the signal, so the signal's interpolator finds its peak. `window` is scratch.
#[inline(always)]
fn refine_peak<S: Simd, V: Vector<S>>(
    simd: S,
    [on_symbols, between_symbols]: &[SplitComplex<V>; 2],
    coarse: CoarsePeak,
    window: &mut Window,
) -> FinePeak {
    for (lag, pair) in window.chunks_exact_mut(2).take(V::LEN).enumerate() {
        pair.copy_from_slice(&[on_symbols.lane(lag), between_symbols.lane(lag)]);
    }
    // The fine grid spans one symbol, which is two samples. As a window time counts from the fourth sample, the grid starts
    // half a symbol before the coarse peak.
    let start = ((coarse.half_lag() - PEAK_MARGIN) as u32) << WINDOW_FRACTION_BITS;
    let step = (2 << WINDOW_FRACTION_BITS) / FINE_STEPS as u32;
    let fine = interpolate(simd, &POLYPHASE_TAPS, window, start, step);
    let powers = fine.norm_sqr();
    let peak = find_grid_peak(powers);
    FinePeak {
        time: 0.5 * coarse.half as f32 - 0.5 + peak.position / FINE_STEPS as f32,
        phase: fine.lane(peak.index).arg(),
        magnitude: powers[peak.index].sqrt(),
    }
}

/// The fourth-power (Viterbi and Viterbi) estimator. The fourth power of QPSK is a tone at four times the carrier error, so
/// the error is the Δω that maximizes |Σ (y[n] / |y[n]|)⁴ e^(−j4Δωn)|.
#[inline(always)]
fn refine_carrier<S: Simd>(simd: S, source: BurstSource<'_>, lock: Lock, scratch: &mut BurstScratch) -> Lock {
    let values = &mut scratch.halves[0];
    read_whitened(simd, source, lock, CARRIER_SYMBOLS, &mut scratch.reader, values);
    for at in (0..CARRIER_SYMBOLS).step_by(LANES) {
        let symbols = values.load(simd, at);
        let squares = (symbols * symbols).scale(splat(simd, 1.0) / (symbols.norm_sqr() + SYMBOL_POWER_GUARD));
        values.store(at, squares * squares);
    }

    // The sum is taken by Horner's rule, with a Δω in each lane. It goes over segments of 16 symbols side by side, so
    // that no step waits for the one before, and then over the segments' sums.
    let tone_omegas = (ramp(simd) - FINE_CENTRE) * (4.0 * CARRIER_STEP);
    let symbol_rotation = Lanes::phasors(simd, tone_omegas);
    let segment_rotation = Lanes::phasors(simd, tone_omegas * LANES as f32);
    let mut segment_sums = [Lanes::zero(simd); CARRIER_SYMBOLS / LANES];
    for at in 0..LANES {
        for (segment, sum) in segment_sums.iter_mut().enumerate() {
            *sum = sum.mul_add(symbol_rotation, Lanes::splat(simd, values.get(segment * LANES + at)));
        }
    }
    let mut sum = Lanes::zero(simd);
    for segment_sum in segment_sums {
        sum = sum.mul_add(segment_rotation, segment_sum);
    }

    let omega_error = (find_grid_peak(sum.norm_sqr().sqrt()).position - FINE_CENTRE) * CARRIER_STEP;
    // The preamble gave the phase at its centre, so the phase there must not change.
    let centre = 0.5 * (source.params.preamble_symbols - 1) as f32;
    Lock { omega: lock.omega + omega_error, phase: lock.phase - omega_error * centre, ..lock }
}

/// The maximum of a function that is known on a fine grid.
struct GridPeak {
    /// The highest point, or its neighbour if it is at an end.
    index: usize,
    /// The maximum's position between the points, in steps from the first.
    position: f32,
}

#[inline(always)]
fn find_grid_peak<S: Simd>(values: f32x16<S>) -> GridPeak {
    let (highest, _) = largest(values);
    let index = highest.clamp(1, FINE_STEPS - 2);
    GridPeak { index, position: index as f32 + parabola_peak(values[index - 1], values[index], values[index + 1]) }
}

/// Where the parabola through three neighbouring points peaks, in steps from the middle one.
#[inline(always)]
fn parabola_peak(before: f32, middle: f32, after: f32) -> f32 {
    let curvature = (2.0 * middle - before - after).max(MIN_RELATIVE_CURVATURE * middle + CURVATURE_GUARD);
    (0.5 * (after - before) / curvature).clamp(-1.0, 1.0)
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::params::BurstParams;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::filter::{FLAT, Filter};
    use crate::instruction_set::InstructionSet;
    use crate::ring::SAMPLE_TIME;
    use crate::tests::{grids, on_every_set, random_symbols, ring_of};

    /// The symbol of the ring at which the burst is due.
    const NOMINAL_START: usize = 50;

    /// Parameters for a burst that is due then, and may be `window_symbols` early or late.
    fn with_window(params: BurstParams, window_symbols: u32) -> BurstParams {
        let start = (2 * NOMINAL_START as u64 * SAMPLE_TIME).into();
        BurstParams { start, threshold: 0.5, early_symbols: window_symbols, late_symbols: window_symbols, ..params }
    }

    #[test]
    fn the_narrow_vector_gives_the_same_lock_as_the_wide_wherever_the_burst_is_in_its_window() {
        on_every_set!(|simd, random| {
            let symbols = random_symbols(random, &grids()[0], 200);
            let (ring, params) = ring_of(&symbols);
            let filter = Filter::new(&FLAT);
            let narrow_params = with_window(params, 3);
            let wide_params = with_window(params, 5);
            let narrow_source = BurstSource { ring: &ring, params: &narrow_params, filter: &filter, whitener: None };
            let wide_source = BurstSource { params: &wide_params, ..narrow_source };
            let guess = CoarseEstimate::default();
            let mut scratch = Box::<BurstScratch>::default();
            for late_symbols in -3..=3 {
                let preamble = &symbols[NOMINAL_START.wrapping_add_signed(late_symbols)..][..40];
                let narrow = acquire(simd, narrow_source, preamble, guess, &mut scratch).unwrap();
                let wide = acquire(simd, wide_source, preamble, guess, &mut scratch).unwrap();
                let narrow_only =
                    lock_on_peak::<_, f32x8<_>>(simd, narrow_source, preamble, guess, -3..=3, &mut scratch);
                assert_eq!(matches!(narrow_only, Ok(Some(_))), (-2..=1).contains(&late_symbols));

                let arrival = |lock: Lock| lock.offset as f32 + lock.time;
                // Each symbol is held for two samples, so its centre is a quarter of a symbol late.
                assert!((arrival(wide) - late_symbols as f32 - 0.25).abs() < 0.05, "{wide:?}");
                assert!((arrival(narrow) - arrival(wide)).abs() < 1e-3, "{narrow:?}");
                assert!((narrow.gain - wide.gain).abs() < 1e-3);
                assert!((narrow.phase - wide.phase).abs() < 1e-3);
            }
        });
    }

    #[test]
    fn the_fourth_power_gives_the_carrier_error_after_a_short_preamble() {
        const PREAMBLE_SYMBOLS: usize = 16;
        on_every_set!(|simd, random| for omega in [-0.06, 0.0, 0.023] {
            let symbols = random_symbols(random, &grids()[0], 200);
            let rotated = symbols.iter().enumerate().map(|(at, symbol)| symbol * Complex32::cis(omega * at as f32));
            let (ring, params) = ring_of(&Vec::from_iter(rotated));
            let preamble_symbols = PREAMBLE_SYMBOLS as u32;
            let params = BurstParams { preamble_symbols, carrier_from_data: 1, ..with_window(params, 3) };
            let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener: None };
            let preamble = &symbols[NOMINAL_START..][..PREAMBLE_SYMBOLS];
            let lock =
                acquire(simd, source, preamble, CoarseEstimate::default(), &mut BurstScratch::default()).unwrap();
            // The tracking loop is told to expect a standard deviation of this much.
            assert!((lock.omega - omega).abs() < 2e-3, "{lock:?} for {omega}");
        });
    }
}
