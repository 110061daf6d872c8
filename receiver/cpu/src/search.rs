//! Search: where in a wide window the preamble is, and at which carrier error.
//!
//! The score is |Σ conj(p[k]) y[lag + k]|² / Σ |y[lag + k]|², at every half symbol. The correlation is taken by
//! overlap-save FFTs, and in a long window only where an energy detector finds more than noise.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use rustfft::FftPlanner;

use crate::acquire::{expect, read_halves};
use crate::filter::BurstSource;
use crate::lanes::{LANES, Planar};
use crate::lock::CoarseEstimate;
use crate::scratch::{BurstScratch, MAX_SEARCH_POINTS};

/// The energy detector looks at this many symbols at least, or at the preamble's length.
const LEAST_DETECTOR_SYMBOLS: usize = 2 * LANES;
/// It fires at this many standard deviations of the noise's energy above the window's lower quartile...
const DETECTOR_DEVIATIONS: f32 = 5.0;
/// ...or above this many times the band's noise floor, as bursts may fill the whole window.
const FLOOR_MARGIN: f32 = 2.0;
/// A transform's rounding errors are far below this share of its loudest stretch.
const ROUNDING_SHARE: f32 = 1e-7;

/// The search's working memory.
pub struct SearchScratch {
    planner: FftPlanner<f32>,
    fft_scratch: Vec<Complex32>,
    /// Of what was heard on the symbols and halfway after them, and of the preamble.
    spectra: [Vec<Complex32>; 2],
    preamble_spectrum: Vec<Complex32>,
    product: Vec<Complex32>,
    /// For each lag: one over the energy under the preamble, and the score.
    weights: [Vec<f32>; 2],
    scores: Vec<f32>,
    /// The detector's mean power from each 16th lag on, and the same in any order.
    powers: Vec<f32>,
    sorted: Vec<f32>,
}

impl Default for SearchScratch {
    fn default() -> Self {
        let points = || vec![Complex32::ZERO; MAX_SEARCH_POINTS];
        Self {
            planner: FftPlanner::new(),
            fft_scratch: Vec::new(),
            spectra: [points(), points()],
            preamble_spectrum: points(),
            product: points(),
            weights: [vec![0.0; MAX_SEARCH_POINTS], vec![0.0; MAX_SEARCH_POINTS]],
            scores: vec![0.0; MAX_SEARCH_POINTS],
            powers: Vec::new(),
            sorted: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SearchOptions {
    /// The band's, as a power. Without it, no part of a window is passed over.
    pub noise_floor: Option<f32>,
    /// If not, it only looks for energy.
    pub correlates: bool,
}

/// The best so far.
#[derive(Default)]
struct Best {
    guess: CoarseEstimate,
    score: f32,
}

/// Tries every half symbol of the window at every carrier error.
///
/// Also returns the number of lags that it tried, times the carrier errors and mirrorings.
#[simd]
pub fn search<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    how: SearchOptions,
    scratch: &mut BurstScratch,
    correlator: &mut SearchScratch,
) -> (CoarseEstimate, usize) {
    let params = source.params;
    let lags = (params.early_symbols + params.late_symbols + 1) as usize;
    let points = fft_points(params, preamble.len());
    let mut best = Best::default();
    // A single burst then leaves most of the window to the noise.
    let is_long = lags >= 2 * params.symbols as usize && params.symbols as usize >= LEAST_DETECTOR_SYMBOLS + LANES;
    let mut threshold = None;
    if is_long && let Some(floor) = how.noise_floor {
        threshold = Some(detect_energy(simd, source, lags, floor, scratch, correlator));
    }

    let (mut done, mut tried) = (0, 0);
    while done < lags && how.correlates {
        if let Some(threshold) = threshold {
            // The stretch from the next multiple of 16 on lies within a burst that starts here.
            let powers = &correlator.powers[done.div_ceil(LANES)..];
            let Some(quiet) = powers.iter().position(|&power| power > threshold) else { break };
            done = done.max(((done.div_ceil(LANES) + quiet) * LANES).saturating_sub(LANES));
        }
        let count = (points + 1 - preamble.len()).min(lags - done);
        search_lags(simd, source, preamble, done..done + count, &mut best, scratch, correlator);
        done += count;
        tried += count * params.hypotheses() as usize;
    }
    if threshold.is_some() && tried == 0 {
        best.guess.peak_power = correlator.powers.iter().copied().fold(0.0, f32::max);
    }
    (best.guess, tried)
}

/// The length of the overlap-save FFTs: about four preambles, unless the whole window is shorter.
#[inline(always)]
fn fft_points(params: &BurstParams, preamble_symbols: usize) -> usize {
    let lags = (params.early_symbols + params.late_symbols + 1) as usize;
    (4 * preamble_symbols).max(256).min(lags + preamble_symbols).next_power_of_two().min(MAX_SEARCH_POINTS)
}

/// Fills the detector's powers, and returns the least that is more than noise.
#[inline(always)]
fn detect_energy<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lags: usize,
    noise_floor: f32,
    scratch: &mut BurstScratch,
    correlator: &mut SearchScratch,
) -> f32 {
    let params = source.params;
    let most_symbols = params.symbols as usize - LANES;
    let steps = (params.preamble_symbols as usize).clamp(LEAST_DETECTOR_SYMBOLS, most_symbols) / LANES;
    let starts = (lags - 1).div_ceil(LANES) + 1;
    let symbols = (starts + steps - 1) * LANES;
    correlator.sorted.clear();
    for done in (0..symbols).step_by(MAX_SEARCH_POINTS / 2) {
        let count = (MAX_SEARCH_POINTS / 2).min(symbols - done);
        read_halves(simd, source, done as i32 - params.early_symbols as i32, count, scratch);
        for at in (0..count).step_by(LANES) {
            let [on, off] = [scratch.halves[0].load(simd, at), scratch.halves[1].load(simd, at)];
            correlator.sorted.push(on.dot_add(on, off.norm_sqr()).reduce_sum());
        }
    }
    let SearchScratch { powers, sorted, .. } = correlator;
    let stretch = (steps * LANES) as f32;
    powers.clear();
    powers.extend(sorted.windows(steps).map(|energies| energies.iter().sum::<f32>() / (2.0 * stretch)));
    sorted.clone_from(powers);
    let quartile = *sorted.select_nth_unstable_by(starts / 4, f32::total_cmp).1;
    quartile.min(FLOOR_MARGIN * noise_floor) * (1.0 + DETECTOR_DEVIATIONS / stretch.sqrt())
}

/// Writes values with their imaginary parts times `sign`, and zeros after them.
#[inline(always)]
fn interleave(values: &Planar, count: usize, sign: f32, out: &mut [Complex32]) {
    let (used, rest) = out.split_at_mut(count);
    for (out, (&re, &im)) in used.iter_mut().zip(values.re.iter().zip(&*values.im)) {
        *out = Complex32::new(re, sign * im);
    }
    rest.fill(Complex32::ZERO);
}

/// Fills `weights` with one over the energy of `length` values from each on. Returns the largest energy.
#[inline(always)]
fn weigh(values: &[Complex32], length: usize, weights: &mut [f32]) -> f32 {
    // In double precision, so that a loud stretch leaves nothing behind in the running sum.
    let power = |value: &Complex32| f64::from(value.norm_sqr());
    let mut energy: f64 = values[..length - 1].iter().map(power).sum();
    let mut peak = 0.0;
    for (weight, (oldest, newest)) in weights.iter_mut().zip(values.iter().zip(&values[length - 1..])) {
        *weight = (energy + power(newest)) as f32;
        energy += power(newest) - power(oldest);
        peak = if *weight > peak { *weight } else { peak };
    }
    weights.iter_mut().for_each(|weight| *weight = 1.0 / (*weight + ROUNDING_SHARE * peak + 1e-30));
    peak
}

/// Improves on `best`. The lags are counted from the window's start.
#[inline(always)]
fn search_lags<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    lags: std::ops::Range<usize>,
    best: &mut Best,
    scratch: &mut BurstScratch,
    correlator: &mut SearchScratch,
) {
    let (params, count) = (source.params, lags.len());
    let points = fft_points(params, preamble.len());
    let first = lags.start as i32 - params.early_symbols as i32;
    let symbols = count + preamble.len() - 1;
    read_halves(simd, source, first, symbols, scratch);
    let SearchScratch { planner, fft_scratch, spectra, preamble_spectrum, product, weights, scores, .. } = correlator;
    let fft = planner.plan_fft_forward(points);
    fft_scratch.resize(fft_scratch.len().max(fft.get_inplace_scratch_len()), Complex32::ZERO);
    for ((half, spectrum), weights) in scratch.halves.iter().zip(&mut *spectra).zip(&mut *weights) {
        interleave(half, symbols, 1.0, &mut spectrum[..points]);
        let peak = weigh(&spectrum[..symbols], preamble.len(), &mut weights[..count]);
        best.guess.peak_power = best.guess.peak_power.max(peak / preamble.len() as f32);
        fft.process_with_scratch(&mut spectrum[..points], fft_scratch);
    }

    let (preamble_spectrum, product) = (&mut preamble_spectrum[..points], &mut product[..points]);
    let scale = 1.0 / points as f32;
    for hypothesis in 0..params.hypotheses() {
        let omega = ((hypothesis / params.mirrors) as f32 - params.omega_steps as f32) * params.omega_step;
        expect(simd, preamble, omega, hypothesis % params.mirrors == 1, &mut scratch.reference);
        interleave(&scratch.reference, preamble.len(), -1.0, preamble_spectrum);
        fft.process_with_scratch(preamble_spectrum, fft_scratch);
        for (spectrum, weights) in spectra.iter().zip(&*weights) {
            // The forward transform of the conjugate gives the conjugate of the inverse, which has the same magnitude.
            for (out, (heard, sent)) in product.iter_mut().zip(spectrum.iter().zip(&*preamble_spectrum)) {
                *out = heard.conj() * sent * scale;
            }
            fft.process_with_scratch(product, fft_scratch);
            let scores = &mut scores[..count];
            for (score, (sum, weight)) in scores.iter_mut().zip(product.iter().zip(weights)) {
                *score = sum.norm_sqr() * weight;
            }
            // Floats that are not negative order as their bits do, and the largest integer is found in vectors.
            let top = f32::from_bits(scores.iter().fold(0, |top, score| top.max(score.to_bits())));
            if top > best.score {
                best.score = top;
                best.guess.offset = first + scores.iter().position(|&score| score == top).unwrap_or(0) as i32;
                best.guess.omega = omega;
            }
        }
    }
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
    use crate::tests::{on_every_set, random_point, ring_of};

    const LAGS: usize = 5000;
    const BURST: usize = 200;
    /// Of values that are uniform in a square from −1 to 1.
    const NOISE: f32 = 2.0 / 3.0;

    /// The guess and the trials, for bursts at these lags with twice the noise's power, each with the preamble or not.
    fn search_among<S: Simd>(simd: S, bursts: &[(usize, bool)], noise_floor: Option<f32>) -> (CoarseEstimate, usize) {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
        let mut signal =
            || Vec::from_iter((0..BURST).map(|_| Complex32::from_polar(1.155, 9.0 * random_point(random, 1.0).re)));
        let (own, other) = (signal(), signal());
        let mut heard = Vec::from_iter((0..LAGS + 2 * BURST).map(|_| random_point(random, 1.0)));
        for &(lag, is_own) in bursts {
            for (at, symbol) in if is_own { &own } else { &other }.iter().enumerate() {
                heard[lag + at] += symbol * Complex32::cis(0.03 * at as f32);
            }
        }
        let (ring, params) = ring_of(&heard);
        let params = BurstParams {
            preamble_symbols: 70,
            symbols: BURST as u32,
            late_symbols: LAGS as u32 - 1,
            omega_steps: 1,
            omega_step: 0.03,
            ..params
        };
        let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener: None };
        search(
            simd,
            source,
            &own[..70],
            SearchOptions { noise_floor, correlates: true },
            &mut BurstScratch::default(),
            &mut SearchScratch::default(),
        )
    }

    #[test]
    fn a_weak_burst_is_found_at_any_lag_and_only_the_lags_near_it_are_tried() {
        on_every_set!(|simd, _| for lag in [0, 1, 15, 16, 17, 442, 443, 444, 2500, LAGS - 17, LAGS - 1] {
            for (floor, trials) in [(None, 3 * LAGS..=3 * LAGS), (Some(NOISE), 1..=3 * 900)] {
                let (guess, tried) = search_among(simd, &[(lag, true)], floor);
                assert_eq!((guess.offset, guess.omega), (lag as i32, 0.03));
                assert!(trials.contains(&tried) && (1.6..2.6).contains(&guess.peak_power), "{tried}, {guess:?}");
            }
        });
    }

    #[test]
    fn noise_alone_is_not_searched_and_a_window_that_is_full_of_bursts_is() {
        on_every_set!(|simd, _| {
            assert_eq!(search_among(simd, &[], Some(NOISE)).1, 0);
            let full = Vec::from_iter((0..=LAGS).step_by(BURST).map(|lag| (lag, lag == 3000)));
            assert_eq!(search_among(simd, &full, Some(0.5 * NOISE)).0.offset, 3000);
        });
    }
}
