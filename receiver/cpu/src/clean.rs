//! Clean: find narrowband ingress in a band's spectrum, and design the notches that cancel it.
//!
//! The notches are a prediction-error filter. It is causal and starts with 1, so the equalizer can take its smear of
//! the signal back out by decision feedback, and the carriers cost almost no MER.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::*;

use crate::fft::Workspace;
use crate::lanes::{LANES, Lanes, Planar, ramp};
use crate::periodogram::{RunningSpectrum, add_periodogram};
use crate::ring::Ring;
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

const CENTRE: usize = SURVEY_BINS / 2;

/// What one band knows of its ingress.
pub struct IngressSurvey {
    spectrum: RunningSpectrum,
    bins_per_symbol_rate: f32,
    /// Ring samples since the last periodogram, and in all.
    unseen: usize,
    heard: usize,
    pub whitener: Option<PredictionErrorFilter>,
    /// Counts the times that the notch was worked out.
    pub designs: u64,
    pub tones: Vec<Tone>,
    /// Above 0 once the carriers have been too strong to be anything else, or the notches have saved a burst. Until then
    /// they may be mere lines of a preamble that keeps recurring. It falls with each survey that finds none.
    confirmation: usize,
}

impl IngressSurvey {
    pub fn new(samples_per_symbol: f64) -> Self {
        Self {
            spectrum: RunningSpectrum::default(),
            bins_per_symbol_rate: (SURVEY_BINS as f64 / samples_per_symbol) as f32,
            unseen: 0,
            heard: 0,
            whitener: None,
            designs: 0,
            tones: Vec::new(),
            confirmation: 0,
        }
    }

    /// Whether every burst goes through the notches, and not only those that fail without them.
    pub fn is_cancelling(&self) -> bool {
        self.whitener.is_some() && self.confirmation > 0
    }

    /// Notes that the carriers are real.
    pub fn confirm(&mut self) {
        self.confirmation = CONFIRMATION_SURVEYS;
    }
}

/// Looks at the ring's `fresh` newest samples, as closely as the band's state calls for or, if `urgent`, closely.
#[simd]
pub fn clean<S: Simd>(
    simd: S,
    survey: &mut IngressSurvey,
    ring: &Ring,
    fresh: usize,
    urgent: bool,
    workspace: &mut Workspace,
) {
    let stride = match survey.is_cancelling() {
        _ if urgent || survey.spectrum.taken < SURVEY_DEPTH => DENSE_STRIDE,
        true => CANCELLING_STRIDE,
        false => SPARSE_STRIDE,
    };
    survey.unseen += fresh;
    survey.heard = (survey.heard + if urgent { 0 } else { fresh }).min(1 << 30);
    let count = (survey.unseen / stride).min(SURVEY_DEPTH);
    if count == 0 || survey.heard < SURVEY_BINS + LEADING_SILENCE {
        return;
    }
    let spacing = survey.unseen.min(fresh.max(stride)).min(survey.heard - SURVEY_BINS - LEADING_SILENCE) / count;
    survey.unseen = 0;
    for back in (0..count).rev() {
        let samples = ring.window(ring.end.wrapping_sub((SURVEY_BINS + back * spacing) as u32));
        add_periodogram(simd, &mut survey.spectrum, samples, workspace);
    }
    survey.designs += 1;
    design(simd, survey);
}

/// The mean of `value` over the bins where `keep` holds, summed in lanes.
#[inline(always)]
fn mean_where(values: &[f32], tests: &[f32], limit: f32) -> f32 {
    let (mut sums, mut counts) = ([0.0; LANES], [0.0; LANES]);
    for (values, tests) in values.chunks_exact(LANES).zip(tests.chunks_exact(LANES)) {
        for lane in 0..LANES {
            let kept = if tests[lane] <= limit { 1.0 } else { 0.0 };
            sums[lane] += kept * values[lane];
            counts[lane] += kept;
        }
    }
    sums.iter().sum::<f32>() / counts.iter().sum::<f32>().max(1.0)
}

#[inline(always)]
fn design<S: Simd>(simd: S, survey: &mut IngressSurvey) {
    let RunningSpectrum { power, octaves, taken, .. } = &survey.spectrum;
    let width = survey.bins_per_symbol_rate;
    let flat_half = (0.4 * width) as usize / LANES * LANES;
    let flat = CENTRE - flat_half..CENTRE + flat_half;
    let floor_octaves = mean_where(&octaves[flat.clone()], &octaves[flat.clone()], f32::MAX);
    let floor = mean_where(&power[flat.clone()], &octaves[flat], floor_octaves + STEADY_EXCESS_LOG2);
    let steady = STEADY_EXCESS_LOG2 + 3.0 * (1.0 / *taken as f32 - 1.0 / SURVEY_DEPTH as f32);
    let above = |bin: usize, octaves_under: f32, power_under: f32| {
        (octaves[bin] > octaves_under + steady) | (power[bin] > SUDDEN_EXCESS_RATIO * power_under)
    };
    let band = CENTRE - (0.62 * width) as usize..CENTRE + (0.62 * width) as usize;
    let suspects = band.clone().filter(|&bin| above(bin, floor_octaves, floor)).count();
    let (mut excess, mut covered) = ([0.0; SURVEY_BINS], 0);
    // The bins that any carrier covers lie within it.
    let mut reach = SURVEY_BINS..SURVEY_BINS;
    let suspects = band.clone().filter(|&bin| above(bin, floor_octaves, floor)).take(suspects);
    for bin in suspects {
        // An alternating preamble has a line at each edge of the band; a carrier has no such twin.
        let twin = if bin < CENTRE { bin + width.round() as usize } else { bin.wrapping_sub(width.round() as usize) };
        if !band.contains(&twin) || above(bin, octaves[twin], power[twin]) {
            reach = reach.start.min(bin - CARRIER_SKIRT_BINS)..bin + CARRIER_SKIRT_BINS + 1;
            for near in bin - CARRIER_SKIRT_BINS..=bin + CARRIER_SKIRT_BINS {
                covered += usize::from(excess[near] == 0.0);
                excess[near] = (power[near] - floor).max(1e-30);
            }
        }
    }
    let wideband = floor * width;
    survey.tones.clear();
    survey.whitener = None;
    let mut is_strong = false;
    if covered > 0 && covered as f32 <= MAX_INGRESS_WIDTH * width {
        let humps = humps(&excess[reach.clone()], reach.start);
        let tones = humps.clone().map(|hump| Tone { frequency: hump.centre() / width, power: hump.power });
        survey.tones.extend(tones.take(MAX_CARRIERS));
        survey.whitener = predictor(simd, humps, width, wideband);
        let lasting = |bin: usize| *taken == SURVEY_DEPTH && octaves[bin] > floor_octaves + steady;
        let sure = reach.filter(|&bin| bin.abs_diff(CENTRE) as f32 > PADDING_LINE_WIDTH * width || lasting(bin));
        is_strong = sure.map(|bin| excess[bin]).sum::<f32>() > STRONG_INGRESS_RATIO * wideband;
    }
    if survey.whitener.is_none() {
        survey.confirmation = survey.confirmation.saturating_sub(1);
    } else if is_strong || survey.confirmation > 0 {
        survey.confirm();
    }
}

/// Consecutive bins that hold one carrier.
struct Hump<'a> {
    powers: &'a [f32],
    first: usize,
    power: f32,
    /// In bins from the first, and in bins squared.
    mean: f32,
    variance: f32,
}

impl Hump<'_> {
    /// In bins from the band's centre.
    fn centre(&self) -> f32 {
        self.first as f32 - CENTRE as f32 + self.mean
    }
}

/// `excess` starts at the bin `first`.
fn humps(excess: &[f32], first: usize) -> impl Iterator<Item = Hump<'_>> + Clone {
    let mut end = first;
    excess.chunk_by(|a, b| (*a > 0.0) == (*b > 0.0)).filter_map(move |powers| {
        end += powers.len();
        let power = (powers[0] > 0.0).then(|| powers.iter().sum::<f32>())?;
        let shares = || powers.iter().enumerate().map(|(at, part)| (at as f32, part / power));
        let mean = shares().map(|(at, share)| share * at).sum::<f32>();
        let variance = shares().map(|(at, share)| share * (at - mean).powi(2)).sum();
        Some(Hump { powers, first: end - powers.len(), power, mean, variance })
    })
}

/// Levinson's recursion on the autocorrelation of the carriers and the noise, at whole symbols.
#[inline(always)]
fn predictor<'a, S: Simd>(
    simd: S,
    humps: impl Iterator<Item = Hump<'a>> + Clone,
    width: f32,
    wideband: f32,
) -> Option<PredictionErrorFilter> {
    let total: f32 = humps.clone().map(|hump| hump.power).sum();
    let mut lags = Planar::zeroed(PREDICTOR_TAPS);
    for hump in humps {
        // The window's own width is taken out: a needlessly wide notch has large taps, which pass wrong decisions on.
        let own_share = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (hump.variance + 1e-9));
        let narrowing = own_share.clamp(MIN_NOTCH_VARIANCE_RATIO, 1.0).sqrt();
        for (bin, &power) in hump.powers.iter().enumerate() {
            let omega = TAU * (hump.centre() + narrowing * (bin as f32 - hump.mean)) / width;
            for at in (0..PREDICTOR_TAPS).step_by(LANES) {
                let turns = Lanes::phasors(simd, (ramp(simd) + (at + 1) as f32) * omega);
                lags.store(at, turns.mul_add(Lanes::splat(simd, (power / total).into()), lags.load(simd, at)));
            }
        }
    }
    let mut error = 1.0 + (PREDICTOR_NOISE_RATIO * wideband / total).max(MIN_NOISE_TO_INGRESS);
    let sparse_taps = sparse_predictor(&lags, error);
    // The taps, and their conjugates backwards: the second moves up by one with each order.
    let [mut forward, mut mirrored] = [[Lanes::zero(simd); 2]; 2];
    let lag_halves = [lags.load(simd, 0), lags.load(simd, LANES)];
    for order in 0..PREDICTOR_TAPS {
        let missed = mirrored[0].conj().mul_add(lag_halves[0], mirrored[1].conj() * lag_halves[1]).sum();
        let reflection = -(missed + lags.get(order)) / error;
        let (factor, conjugate) = (Lanes::splat(simd, reflection), Lanes::splat(simd, reflection.conj()));
        let next = [forward[0].mul_add(conjugate, mirrored[0]), forward[1].mul_add(conjugate, mirrored[1])];
        for (half, forward) in forward.iter_mut().enumerate() {
            let is_new = (ramp(simd) + (half * LANES) as f32).simd_eq(order as f32);
            let older = mirrored[half].mul_add(factor, *forward);
            *forward = Lanes { re: is_new.select(factor.re, older.re), im: is_new.select(factor.im, older.im) };
        }
        mirrored = [conjugate.delayed(next[0]), next[0].delayed(next[1])];
        error *= 1.0 - reflection.norm_sqr();
    }
    let taps = std::array::from_fn(|tap| forward[tap / LANES].lane(tap % LANES));
    (error > 0.0).then_some(PredictionErrorFilter { taps, sparse_taps })
}

/// The same recursion on every eighth of the `lags`, which start at 1. `power` is lag 0.
fn sparse_predictor(lags: &Planar, power: f32) -> [Complex32; SPARSE_TAPS] {
    let lag = |steps: usize| lags.get(steps * SPARSE_SPACING - 1);
    let mut taps = [Complex32::ZERO; SPARSE_TAPS];
    let mut error = power;
    for order in 0..SPARSE_TAPS {
        let predicted: Complex32 = (0..order).map(|tap| taps[tap] * lag(order - tap)).sum();
        let reflection = -(predicted + lag(order + 1)) / error;
        let before = taps;
        for tap in 0..order {
            taps[tap] += reflection * before[order - 1 - tap].conj();
        }
        taps[order] = reflection;
        error *= 1.0 - reflection.norm_sqr();
    }
    taps
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    /// Each carrier's frequency in turns a symbol, and its amplitude.
    const CARRIERS: [(f32, f32); 2] = [(-0.31, 1.0), (0.17, 0.5)];

    #[test]
    fn carriers_are_measured_and_both_predictors_notch_them() {
        on_every_set!(|simd, random| {
            let mut ring = Ring::new(1 << 14).unwrap();
            for first in (0..1 << 13).step_by(512) {
                for (sample, at) in ring.writable(first, 512).iter_mut().zip(first..) {
                    let tones = CARRIERS
                        .map(|(turns, level)| Complex32::from_polar(level, TAU * (0.5 * turns * at as f32).fract()));
                    *sample = tones.iter().sum::<Complex32>() + random_point(random, 0.3);
                }
                ring.commit(first, 512);
            }
            let mut survey = IngressSurvey::new(2.0);
            clean(simd, &mut survey, &ring, 1 << 13, false, &mut Workspace::new());
            let whitener = survey.whitener.unwrap();
            assert_eq!(survey.tones.len(), CARRIERS.len());
            for (tone, (turns, level)) in survey.tones.iter().zip(CARRIERS) {
                assert!((tone.frequency - turns).abs() < 1e-3 && (tone.power / (level * level) - 1.0).abs() < 0.05);
                for (taps, spacing) in [(&whitener.taps[..], 1), (&whitener.sparse_taps[..], SPARSE_SPACING)] {
                    let terms = taps
                        .iter()
                        .zip(1..)
                        .map(|(tap, lag)| tap * Complex32::cis(-TAU * turns * (lag * spacing) as f32));
                    let gain = (1.0 + terms.sum::<Complex32>()).norm();
                    assert!(gain < 0.01, "{gain} at {turns}, with taps {spacing} apart");
                }
            }
        });
    }
}
