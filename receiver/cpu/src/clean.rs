//! Clean: the ingress survey, which finds a band's narrowband carriers and designs the filter that cancels its ingress.
//!
//! ```text
//! ring ─► periodogram ─► running spectrum ─► carriers ─┬─► predictor ─► A(z) = 1 + Σ a[k] z^(−k)
//!                         snapshots ─► measured noise ─┘
//! ```
//!
//! A(z) is a prediction-error filter, with a notch at each interferer. It is causal and starts with 1, so decision
//! feedback can take the postcursor that it gives the signal back out, and the ingress costs little MER.
//!
//! The periodograms show a strong carrier at once, even under bursts that fail. The measured noise is slower, but also
//! shows wide noise and weak carriers. It joins the design only if that clearly leaves less of it.
//!
//! This file decides which samples are surveyed, which design is used, and whether the ingress is confirmed.
//!
//! In: the ring's newest samples, and the measured noise. Out: the carriers and A(z), in the band's [`IngressSurvey`].
//! The twin is `clean.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::*;

use crate::carriers::{CarrierDetector, list_carriers};
use crate::fft::Workspace;
use crate::measured_noise::MeasuredNoise;
use crate::periodogram::{RunningSpectrum, add_periodogram};
use crate::predictor::Autocorrelation;
use crate::ring::Ring;
use crate::whitener::PredictionErrorFilter;

/// The count of a band's samples saturates at this, so that it never wraps.
const MAX_TOTAL_SAMPLES: usize = 1 << 30;

/// What one band knows of its ingress.
pub struct IngressSurvey {
    spectrum: RunningSpectrum,
    bins_per_symbol_rate: f32,
    /// Ring samples since the last periodogram.
    unsurveyed_samples: usize,
    /// Ring samples since the band was opened.
    total_samples: usize,
    pub noise: MeasuredNoise,
    /// The filter that cancels the ingress, if there is any.
    pub whitener: Option<PredictionErrorFilter>,
    /// How many times `whitener` has been designed, which identifies the present design.
    pub designs: u64,
    /// The carriers, from the lowest frequency up.
    pub tones: Vec<Tone>,
    /// Above 0 while the ingress is confirmed: it was too strong to be anything else, or cancelling it saved a burst.
    /// Until then it may be the spectral lines of a recurring preamble. This falls by 1 with each survey that finds none.
    confirmation: usize,
}

impl IngressSurvey {
    pub fn new(samples_per_symbol: f64) -> Self {
        Self {
            spectrum: RunningSpectrum::default(),
            bins_per_symbol_rate: (SURVEY_BINS as f64 / samples_per_symbol) as f32,
            unsurveyed_samples: 0,
            total_samples: 0,
            noise: MeasuredNoise::default(),
            whitener: None,
            designs: 0,
            tones: Vec::new(),
            confirmation: 0,
        }
    }

    /// Whether the ingress is cancelled in every burst, and not only in those that fail otherwise.
    pub fn is_cancelling(&self) -> bool {
        self.whitener.is_some() && self.confirmation > 0
    }

    /// Notes that the ingress is real.
    pub fn confirm(&mut self) {
        self.confirmation = CONFIRMATION_SURVEYS;
    }

    /// Ring samples for each periodogram.
    #[inline(always)]
    fn stride(&self, is_urgent: bool) -> usize {
        if is_urgent || self.spectrum.periodograms < SURVEY_DEPTH {
            DENSE_STRIDE
        } else if self.is_cancelling() {
            CANCELLING_STRIDE
        } else {
            SPARSE_STRIDE
        }
    }
}

/// Surveys the ring's `new_samples`, if enough have come for a periodogram, and takes in new snapshots.
///
/// An urgent survey follows a failed burst. It takes the same samples a second time, and densely.
#[simd]
pub fn clean<S: Simd>(
    simd: S,
    survey: &mut IngressSurvey,
    ring: &Ring,
    new_samples: usize,
    is_urgent: bool,
    workspace: &mut Workspace,
) {
    let stride = survey.stride(is_urgent);
    survey.unsurveyed_samples += new_samples;
    if !is_urgent {
        survey.total_samples = (survey.total_samples + new_samples).min(MAX_TOTAL_SAMPLES);
    }
    let count = (survey.unsurveyed_samples / stride).min(SURVEY_DEPTH);
    let has_new_noise = survey.noise.review(simd);
    if count > 0 && survey.total_samples >= SURVEY_BINS + LEADING_SILENCE {
        add_periodograms(simd, survey, ring, count, new_samples.max(stride), workspace);
    } else if !has_new_noise || survey.spectrum.periodograms == 0 {
        return;
    }

    let is_strong = find_ingress(simd, survey);
    if survey.whitener.is_none() {
        survey.confirmation = survey.confirmation.saturating_sub(1);
    } else if is_strong || survey.confirmation > 0 {
        survey.confirm();
    }
}

/// Adds `count` periodograms of the ring's newest `span_samples` to the running spectrum.
#[inline(always)]
fn add_periodograms<S: Simd>(
    simd: S,
    survey: &mut IngressSurvey,
    ring: &Ring,
    count: usize,
    span_samples: usize,
    workspace: &mut Workspace,
) {
    // The periodograms are spread evenly over the recent samples, and the last ends at the newest.
    let recent_samples = survey.unsurveyed_samples.min(span_samples);
    let usable_samples = survey.total_samples - SURVEY_BINS - LEADING_SILENCE;
    let spacing = recent_samples.min(usable_samples) / count;
    survey.unsurveyed_samples = 0;
    for age in (0..count).rev() {
        let samples = ring.window(ring.end.wrapping_sub((SURVEY_BINS + age * spacing) as u32));
        add_periodogram(simd, &mut survey.spectrum, samples, workspace);
    }
}

/// Replaces the survey's carriers and its filter. Returns whether the ingress is strong enough to be confirmed at once.
#[inline(always)]
fn find_ingress<S: Simd>(simd: S, survey: &mut IngressSurvey) -> bool {
    survey.designs += 1;
    survey.tones.clear();
    survey.whitener = None;
    let bins_per_symbol_rate = survey.bins_per_symbol_rate;
    let detector = CarrierDetector::new(&survey.spectrum, bins_per_symbol_rate);
    let mut excess = [0.0; SURVEY_BINS];
    let bins = detector.mark_carriers(&mut excess).unwrap_or(0..0);
    let carriers = list_carriers(&excess, bins.clone());
    let of_carriers = Autocorrelation::of_carriers(simd, carriers.clone(), bins_per_symbol_rate);
    if !bins.is_empty()
        && let Some(design) =
            of_carriers.with_white_noise(PREDICTOR_NOISE_RATIO * detector.wideband_power()).design(simd)
    {
        survey.whitener = Some(design.filter);
        for carrier in carriers.take(MAX_CARRIERS) {
            survey.tones.push(Tone { frequency: carrier.centre() / bins_per_symbol_rate, power: carrier.power });
        }
    }
    let has_strong_carriers = !bins.is_empty() && detector.is_strong(&excess, bins);

    let better = design_with_measured_noise(simd, survey, of_carriers);
    survey.noise.is_in_use = better.is_some();
    if better.is_some() {
        survey.whitener = better;
    }
    has_strong_carriers || survey.noise.is_strong()
}

/// The filter for the measured noise and the carriers together, if it clearly leaves less of that noise than the
/// survey's present filter, which is for the carriers alone.
#[inline(always)]
fn design_with_measured_noise<S: Simd>(
    simd: S,
    survey: &IngressSurvey,
    of_carriers: Autocorrelation<S>,
) -> Option<PredictionErrorFilter> {
    if !survey.noise.is_coloured() {
        return None;
    }
    let measured = Autocorrelation::of_noise(simd, &survey.noise.estimate);
    let design = measured.plus(of_carriers.with_white_noise(0.0)).design(simd)?;
    let (present_error_power, min_gain) = match &survey.whitener {
        Some(present) => (measured.error_power(simd, present), MIN_GAIN_OVER_CARRIERS),
        None => (measured.power, MIN_PREDICTION_GAIN),
    };
    survey.noise.is_clear_gain(present_error_power / design.error_power, min_gain).then_some(design.filter)
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use fearless_simd::dispatch;
    use headwater_phy::Complex32;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};
    use crate::whitener::SPARSE_SPACING;

    /// Each carrier's frequency in turns a symbol, and its amplitude.
    const CARRIERS: [(f32, f32); 2] = [(-0.31, 1.0), (0.17, 0.5)];
    const SAMPLES: usize = 1 << 13;

    /// |A| at a frequency in turns a symbol, for taps that are `spacing` symbols apart.
    fn filter_gain(taps: &[Complex32], spacing: usize, frequency: f32) -> f32 {
        let mut response = Complex32::ONE;
        for (tap, lag) in taps.iter().zip(1..) {
            response += tap * Complex32::cis(-TAU * frequency * (lag * spacing) as f32);
        }
        response.norm()
    }

    #[test]
    fn carriers_are_measured_and_both_predictors_notch_them() {
        on_every_set!(|simd, random| {
            let mut ring = Ring::new(2 * SAMPLES).unwrap();
            for first in (0..SAMPLES as u32).step_by(512) {
                for (sample, index) in ring.writable(first, 512).iter_mut().zip(first..) {
                    *sample = random_point(random, 0.3);
                    for (frequency, amplitude) in CARRIERS {
                        *sample += Complex32::from_polar(amplitude, TAU * (0.5 * frequency * index as f32).fract());
                    }
                }
                ring.commit(first, 512);
            }
            let mut survey = IngressSurvey::new(2.0);
            clean(simd, &mut survey, &ring, SAMPLES, false, &mut Workspace::new());

            let whitener = survey.whitener.unwrap();
            assert_eq!(survey.tones.len(), CARRIERS.len());
            for (tone, (frequency, amplitude)) in survey.tones.iter().zip(CARRIERS) {
                assert!((tone.frequency - frequency).abs() < 1e-3);
                assert!((tone.power / (amplitude * amplitude) - 1.0).abs() < 0.05);
                for (taps, spacing) in [(&whitener.taps[..], 1), (&whitener.sparse_taps[..], SPARSE_SPACING)] {
                    let gain = filter_gain(taps, spacing, frequency);
                    assert!(gain < 0.01, "{gain} at {frequency}, with taps {spacing} apart");
                }
            }
        });
    }
}
