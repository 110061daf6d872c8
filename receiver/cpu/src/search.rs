//! Search: noncoherent detection of the preamble over a wide window of lags, and over a grid of carrier errors.
//!
//! ```text
//! score(lag, ω) = |Σ p*[k] e^(−jωk) y[lag + k]|² / Σ |y[lag + k]|²
//! ```
//!
//! p is the preamble, and y the equalized and whitened band. The lags are half a symbol apart. If the spectrum may be
//! inverted, p's conjugate is tried too. The correlations are taken by overlap-save FFTs. In a long window, an energy
//! detector first rules out the lags that hold only noise.
//!
//! In: the band's ring and the preamble. Out: the lag and ω with the highest score, which `acquire` tests and refines, and
//! the further [`peaks`] for the jobs that share the window. The twin is `search.wgsl`, which correlates directly and at
//! every lag.

mod peaks;

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use rustfft::FftPlanner;

use self::peaks::Peaks;
use crate::acquire::{read_halves, write_reference};
use crate::filter::BurstSource;
use crate::lanes::{LANES, Planar};
use crate::lock::CoarseEstimate;
use crate::scratch::{BurstScratch, MAX_SEARCH_POINTS};

/// An FFT is about this many preambles long, so that the overlap wastes little of it.
const PREAMBLES_PER_FFT: usize = 4;
/// An FFT has at least this many points, unless the whole window is shorter.
const MIN_FFT_POINTS: usize = 256;
/// An FFT's rounding errors are far below this fraction of the largest energy in it. That fraction is added to each
/// score's denominator, or those errors would score highly in a silence.
const ROUNDING_FRACTION: f32 = 1e-7;
/// Also added to that denominator, so that dividing by it is safe.
const ENERGY_GUARD: f32 = 1e-30;

/// The energy detector slides in steps of this many symbols.
const DETECTOR_STEP_SYMBOLS: usize = LANES;
/// It averages over the preamble's length, and over at least this many symbols.
const MIN_DETECTOR_SYMBOLS: usize = 2 * DETECTOR_STEP_SYMBOLS;
/// Its threshold is this many standard deviations above the noise, which is taken as the lower quartile of its powers.
const DETECTOR_DEVIATIONS: f32 = 5.0;
/// Bursts may fill the whole window, so it takes the noise to be at most this many times the band's noise floor.
const MAX_NOISE_TO_FLOOR: f32 = 2.0;
/// The symbols that it reads at once.
const DETECTOR_READ_SYMBOLS: usize = MAX_SEARCH_POINTS / 2;

/// The search's working memory. Each array of two is for the samples on the symbols, and for those halfway after them.
pub struct SearchScratch {
    planner: FftPlanner<f32>,
    fft_scratch: Vec<Complex32>,
    received_spectra: [Vec<Complex32>; 2],
    preamble_spectrum: Vec<Complex32>,
    /// The product of two spectra, and then the correlation at each lag.
    correlation: Vec<Complex32>,
    /// One over the score's denominator, at each lag.
    inverse_energies: [Vec<f32>; 2],
    scores: Vec<f32>,
    /// The energy detector's mean power at each of its steps.
    detector_powers: Vec<f32>,
    detector_scratch: Vec<f32>,
    /// The jobs that share a window run one after another on one thread, so each finds here what the first one left.
    peaks: Peaks,
}

impl Default for SearchScratch {
    fn default() -> Self {
        let complex_buffer = || vec![Complex32::ZERO; MAX_SEARCH_POINTS];
        let real_buffer = || vec![0.0; MAX_SEARCH_POINTS];
        Self {
            planner: FftPlanner::new(),
            fft_scratch: Vec::new(),
            received_spectra: [complex_buffer(), complex_buffer()],
            preamble_spectrum: complex_buffer(),
            correlation: complex_buffer(),
            inverse_energies: [real_buffer(), real_buffer()],
            scores: real_buffer(),
            detector_powers: Vec::new(),
            detector_scratch: Vec::new(),
            peaks: Peaks::default(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SearchOptions {
    /// The band's noise floor, as a power. Without it, the energy detector does not run, and every lag is tried.
    pub noise_floor: Option<f32>,
    /// If this is false, no lag is tried, and only the energy detector runs.
    pub correlates: bool,
}

/// The highest score so far, and where it was.
#[derive(Clone, Default)]
struct BestMatch {
    guess: CoarseEstimate,
    score: f32,
}

/// Returns the best guess, and the number of trials: the lags that were tried, times [`BurstParams::hypotheses`].
///
/// A job of a rank above 0 tries no lags. It takes the next peak of the search before it.
#[simd]
pub fn search<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    options: SearchOptions,
    scratch: &mut BurstScratch,
    search_scratch: &mut SearchScratch,
) -> (CoarseEstimate, usize) {
    let params = source.params;
    if params.peak_rank > 0 {
        return (search_scratch.peaks.take_next().unwrap_or(CoarseEstimate::NO_PEAK), 0);
    }
    let lags = window_lags(params);
    search_scratch.peaks.reset(params, preamble, lags);
    let lags_per_fft = fft_points(params, preamble.len()) + 1 - preamble.len();
    // The detector needs a window that is at least half noise, and a burst that is longer than its moving average.
    let burst_symbols = params.symbols as usize;
    let suits_detector = lags >= 2 * burst_symbols && burst_symbols >= MIN_DETECTOR_SYMBOLS + DETECTOR_STEP_SYMBOLS;
    let mut power_threshold = None;
    if suits_detector && let Some(noise_floor) = options.noise_floor {
        power_threshold = Some(detect_energy(simd, source, noise_floor, scratch, search_scratch));
    }

    let mut best = BestMatch::default();
    let mut next_lag = 0;
    let mut trials = 0;
    while next_lag < lags && options.correlates {
        if let Some(threshold) = power_threshold {
            let Some(lag) = next_lag_with_energy(&search_scratch.detector_powers, threshold, next_lag) else { break };
            next_lag = lag;
        }
        let count = lags_per_fft.min(lags - next_lag);
        search_lags(simd, source, preamble, next_lag..next_lag + count, &mut best, scratch, search_scratch);
        next_lag += count;
        trials += count * params.hypotheses() as usize;
    }
    if power_threshold.is_some() && trials == 0 {
        best.guess.peak_power = search_scratch.detector_powers.iter().copied().fold(0.0, f32::max);
    }
    search_scratch.peaks.suppress(best.guess.offset);
    (best.guess, trials)
}

/// The whole-symbol lags in the burst's window. Lag 0 is the earliest.
#[inline(always)]
fn window_lags(params: &BurstParams) -> usize {
    (params.early_symbols + params.late_symbols + 1) as usize
}

/// The length of the overlap-save FFTs.
#[inline(always)]
fn fft_points(params: &BurstParams, preamble_symbols: usize) -> usize {
    let efficient_points = (PREAMBLES_PER_FFT * preamble_symbols).max(MIN_FFT_POINTS);
    let window_symbols = window_lags(params) + preamble_symbols;
    efficient_points.min(window_symbols).next_power_of_two().min(MAX_SEARCH_POINTS)
}

/// Fills `detector_powers`, and returns the threshold above which such a power is more than noise.
#[inline(always)]
fn detect_energy<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    noise_floor: f32,
    scratch: &mut BurstScratch,
    search_scratch: &mut SearchScratch,
) -> f32 {
    let params = source.params;
    let SearchScratch { detector_powers, detector_scratch, .. } = search_scratch;
    // Wherever a burst starts, the average from the next step on must lie within it.
    let max_symbols = params.symbols as usize - DETECTOR_STEP_SYMBOLS;
    let averaged_steps =
        (params.preamble_symbols as usize).clamp(MIN_DETECTOR_SYMBOLS, max_symbols) / DETECTOR_STEP_SYMBOLS;
    let positions = (window_lags(params) - 1).div_ceil(DETECTOR_STEP_SYMBOLS) + 1;
    let symbols = (positions + averaged_steps - 1) * DETECTOR_STEP_SYMBOLS;

    let step_energies = &mut *detector_scratch;
    step_energies.clear();
    for done in (0..symbols).step_by(DETECTOR_READ_SYMBOLS) {
        let count = DETECTOR_READ_SYMBOLS.min(symbols - done);
        read_halves(simd, source, done as i32 - params.early_symbols as i32, count, scratch);
        for at in (0..count).step_by(DETECTOR_STEP_SYMBOLS) {
            let on_symbols = scratch.halves[0].load(simd, at);
            let between_symbols = scratch.halves[1].load(simd, at);
            step_energies.push(on_symbols.dot_add(on_symbols, between_symbols.norm_sqr()).reduce_sum());
        }
    }
    let averaged_symbols = (averaged_steps * DETECTOR_STEP_SYMBOLS) as f32;
    // Each symbol has two samples.
    let mean_power = |energies: &[f32]| energies.iter().sum::<f32>() / (2.0 * averaged_symbols);
    detector_powers.clear();
    detector_powers.extend(step_energies.windows(averaged_steps).map(mean_power));

    detector_scratch.clone_from(detector_powers);
    let (_, lower_quartile, _) = detector_scratch.select_nth_unstable_by(positions / 4, f32::total_cmp);
    let noise = lower_quartile.min(MAX_NOISE_TO_FLOOR * noise_floor);
    // The mean power of n symbols of noise has a relative standard deviation of 1 / √n.
    noise * (1.0 + DETECTOR_DEVIATIONS / averaged_symbols.sqrt())
}

/// The first lag, from `first_lag` on, at which a burst may start according to the energy detector.
#[inline(always)]
fn next_lag_with_energy(detector_powers: &[f32], threshold: f32, first_lag: usize) -> Option<usize> {
    let first_step = first_lag.div_ceil(DETECTOR_STEP_SYMBOLS);
    let quiet_steps = detector_powers[first_step..].iter().position(|&power| power > threshold)?;
    // A burst is sure to show at the first step after its start, so it may start up to a step earlier.
    Some(first_lag.max((first_step + quiet_steps).saturating_sub(1) * DETECTOR_STEP_SYMBOLS))
}

/// Copies `count` values to `out`, conjugated if `conjugate`, and pads them with zeros.
#[inline(always)]
fn copy_padded(values: &Planar, count: usize, conjugate: bool, out: &mut [Complex32]) {
    let sign = if conjugate { -1.0 } else { 1.0 };
    let (used, padding) = out.split_at_mut(count);
    for (out, (&re, &im)) in used.iter_mut().zip(values.re.iter().zip(&*values.im)) {
        *out = Complex32::new(re, sign * im);
    }
    padding.fill(Complex32::ZERO);
}

/// Writes one over the energy of the `length` values from each lag on. Returns the largest of those energies.
#[inline(always)]
fn write_inverse_energies(values: &[Complex32], length: usize, out: &mut [f32]) -> f32 {
    // The running sum is in double precision, so that a strong burst leaves no rounding error behind in it.
    let power = |value: &Complex32| f64::from(value.norm_sqr());
    let mut running_sum: f64 = values[..length - 1].iter().map(power).sum();
    let mut peak = 0.0;
    for (energy, (oldest, newest)) in out.iter_mut().zip(values.iter().zip(&values[length - 1..])) {
        *energy = (running_sum + power(newest)) as f32;
        running_sum += power(newest) - power(oldest);
        peak = if *energy > peak { *energy } else { peak };
    }
    for energy in out {
        *energy = 1.0 / (*energy + ROUNDING_FRACTION * peak + ENERGY_GUARD);
    }
    peak
}

/// Scores as many `lags` as one FFT covers, under every hypothesis, and updates `best` and the peaks.
#[inline(always)]
fn search_lags<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    lags: Range<usize>,
    best: &mut BestMatch,
    scratch: &mut BurstScratch,
    search_scratch: &mut SearchScratch,
) {
    let params = source.params;
    let points = fft_points(params, preamble.len());
    let first_offset = lags.start as i32 - params.early_symbols as i32;
    let symbols = lags.len() + preamble.len() - 1;
    read_halves(simd, source, first_offset, symbols, scratch);
    let SearchScratch { planner, fft_scratch, received_spectra, inverse_energies, .. } = search_scratch;
    let fft = planner.plan_fft_forward(points);
    fft_scratch.resize(fft_scratch.len().max(fft.get_inplace_scratch_len()), Complex32::ZERO);
    for half in 0..2 {
        let received = &mut received_spectra[half][..points];
        copy_padded(&scratch.halves[half], symbols, false, received);
        let out = &mut inverse_energies[half][..lags.len()];
        let peak_energy = write_inverse_energies(&received[..symbols], preamble.len(), out);
        best.guess.peak_power = best.guess.peak_power.max(peak_energy / preamble.len() as f32);
        fft.process_with_scratch(received, fft_scratch);
    }

    let preamble_spectrum = &mut search_scratch.preamble_spectrum[..points];
    let correlation = &mut search_scratch.correlation[..points];
    let scores = &mut search_scratch.scores[..lags.len()];
    let scale = 1.0 / points as f32;
    for hypothesis in 0..params.hypotheses() {
        // The hypotheses go through the omegas from the lowest up, each upright and then mirrored if that is allowed.
        let omega = ((hypothesis / params.mirrors) as f32 - params.omega_steps as f32) * params.omega_step;
        let mirrored = hypothesis % params.mirrors == 1;
        write_reference(simd, preamble, omega, mirrored, &mut scratch.reference);
        copy_padded(&scratch.reference, preamble.len(), true, preamble_spectrum);
        fft.process_with_scratch(preamble_spectrum, fft_scratch);
        for (received_spectrum, inverse_energies) in received_spectra.iter().zip(&*inverse_energies) {
            // The correlation is the inverse FFT of Y P*. The forward FFT of Y* P is its conjugate, which scores the same.
            let spectra = received_spectrum.iter().zip(&*preamble_spectrum);
            for (product, (received, sent)) in correlation.iter_mut().zip(spectra) {
                *product = received.conj() * sent * scale;
            }
            fft.process_with_scratch(correlation, fft_scratch);
            for (score, (sum, inverse_energy)) in scores.iter_mut().zip(correlation.iter().zip(inverse_energies)) {
                *score = sum.norm_sqr() * inverse_energy;
            }
            let highest = best.update(scores, first_offset, omega);
            search_scratch.peaks.update(scores, highest, lags.start, omega);
        }
    }
}

impl BestMatch {
    /// Takes in the `scores` at one carrier error, for the timing offsets from `first_offset` on. Returns their highest.
    #[inline(always)]
    fn update(&mut self, scores: &[f32], first_offset: i32, omega: f32) -> f32 {
        // Floats that are not negative order as their bits do, and the compiler vectorizes a maximum of integers.
        let highest = f32::from_bits(scores.iter().fold(0, |highest, score| highest.max(score.to_bits())));
        if highest > self.score {
            self.score = highest;
            self.guess.offset = first_offset + scores.iter().position(|&score| score == highest).unwrap_or(0) as i32;
            self.guess.omega = omega;
        }
        highest
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::filter::{FLAT, Filter};
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point, ring_of};

    const LAGS: usize = 5000;
    const BURST_SYMBOLS: usize = 200;
    const PREAMBLE_SYMBOLS: usize = 70;
    /// The bursts' carrier error, which is also the search's step. So it tries three.
    const OMEGA: f32 = 0.03;
    /// The power of values that are uniform in a square from −1 to 1.
    const NOISE_POWER: f32 = 2.0 / 3.0;
    /// This gives a burst twice the noise's power.
    const AMPLITUDE: f32 = 1.155;

    struct Burst {
        lag: usize,
        has_preamble: bool,
    }

    /// Searches noise with these bursts in it. Returns the guess and the number of trials.
    fn search_among<S: Simd>(simd: S, bursts: &[Burst], noise_floor: Option<f32>) -> (CoarseEstimate, usize) {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
        let mut random_symbol = |_| Complex32::from_polar(AMPLITUDE, 9.0 * random_point(random, 1.0).re);
        let wanted = Vec::from_iter((0..BURST_SYMBOLS).map(&mut random_symbol));
        let other = Vec::from_iter((0..BURST_SYMBOLS).map(&mut random_symbol));
        let mut received = Vec::from_iter((0..LAGS + 2 * BURST_SYMBOLS).map(|_| random_point(random, 1.0)));
        for burst in bursts {
            let symbols = if burst.has_preamble { &wanted } else { &other };
            for (at, symbol) in symbols.iter().enumerate() {
                received[burst.lag + at] += symbol * Complex32::cis(OMEGA * at as f32);
            }
        }
        let (ring, params) = ring_of(&received);
        let params = BurstParams {
            preamble_symbols: PREAMBLE_SYMBOLS as u32,
            symbols: BURST_SYMBOLS as u32,
            late_symbols: LAGS as u32 - 1,
            omega_steps: 1,
            omega_step: OMEGA,
            ..params
        };
        let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&FLAT), whitener: None };
        let options = SearchOptions { noise_floor, correlates: true };
        let preamble = &wanted[..PREAMBLE_SYMBOLS];
        search(simd, source, preamble, options, &mut BurstScratch::default(), &mut SearchScratch::default())
    }

    #[test]
    fn a_weak_burst_is_found_at_any_lag_and_only_the_lags_near_it_are_tried() {
        // The lags lie around the detector's first step, the first FFT's end at 443, and the window's ends.
        on_every_set!(|simd, _| for lag in [0, 1, 15, 16, 17, 442, 443, 444, 2500, LAGS - 17, LAGS - 1] {
            for (noise_floor, expected_trials) in [(None, 3 * LAGS..=3 * LAGS), (Some(NOISE_POWER), 1..=3 * 900)] {
                let (guess, trials) = search_among(simd, &[Burst { lag, has_preamble: true }], noise_floor);
                assert_eq!((guess.offset, guess.omega), (lag as i32, OMEGA));
                assert!(expected_trials.contains(&trials), "{trials}");
                assert!((1.6..2.6).contains(&guess.peak_power), "{guess:?}");
            }
        });
    }

    #[test]
    fn noise_alone_is_not_searched_and_a_window_that_is_full_of_bursts_is() {
        on_every_set!(|simd, _| {
            let (_, trials) = search_among(simd, &[], Some(NOISE_POWER));
            assert_eq!(trials, 0);
            let bursts = (0..=LAGS).step_by(BURST_SYMBOLS).map(|lag| Burst { lag, has_preamble: lag == 3000 });
            let (guess, _) = search_among(simd, &Vec::from_iter(bursts), Some(0.5 * NOISE_POWER));
            assert_eq!(guess.offset, 3000);
        });
    }
}
