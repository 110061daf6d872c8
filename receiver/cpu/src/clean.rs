//! Clean: the ingress survey, which finds a band's narrowband carriers and designs the filter that cancels them.
//!
//! ```text
//! ring ─► periodogram ─► running spectrum ─► carriers ─► predictor ─► A(z) = 1 + Σ a[k] z^(−k)
//! ```
//!
//! A(z) is a prediction-error filter, with a notch at each carrier. It is causal and starts with 1, so decision feedback
//! can take the postcursor that it gives the signal back out, and the carriers cost almost no MER.
//!
//! This file decides which samples are surveyed, and whether the carriers are confirmed.
//!
//! In: the ring's newest samples. Out: the carriers and A(z), in the band's [`IngressSurvey`]. The twin is `clean.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::*;

use crate::carriers::{CarrierDetector, list_carriers};
use crate::fft::Workspace;
use crate::periodogram::{RunningSpectrum, add_periodogram};
use crate::predictor::design_whitener;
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
    /// The filter that cancels the carriers, if there are any.
    pub whitener: Option<PredictionErrorFilter>,
    /// How many times `whitener` has been designed, which identifies the present design.
    pub designs: u64,
    /// The carriers, from the lowest frequency up.
    pub tones: Vec<Tone>,
    /// Above 0 while the carriers are confirmed: they were too strong to be anything else, or cancelling them saved a
    /// burst. Until then they may be the spectral lines of a recurring preamble. It falls by 1 with each survey that finds
    /// none.
    confirmation: usize,
}

impl IngressSurvey {
    pub fn new(samples_per_symbol: f64) -> Self {
        Self {
            spectrum: RunningSpectrum::default(),
            bins_per_symbol_rate: (SURVEY_BINS as f64 / samples_per_symbol) as f32,
            unsurveyed_samples: 0,
            total_samples: 0,
            whitener: None,
            designs: 0,
            tones: Vec::new(),
            confirmation: 0,
        }
    }

    /// Whether the carriers are cancelled in every burst, and not only in those that fail otherwise.
    pub fn is_cancelling(&self) -> bool {
        self.whitener.is_some() && self.confirmation > 0
    }

    /// Notes that the carriers are real ingress.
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

/// Surveys the ring's `new_samples`, if enough have come for a periodogram.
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
    if count == 0 || survey.total_samples < SURVEY_BINS + LEADING_SILENCE {
        return;
    }
    // The periodograms are spread evenly over the recent samples, and the last ends at the newest.
    let recent_samples = survey.unsurveyed_samples.min(new_samples.max(stride));
    let usable_samples = survey.total_samples - SURVEY_BINS - LEADING_SILENCE;
    let spacing = recent_samples.min(usable_samples) / count;
    survey.unsurveyed_samples = 0;
    for age in (0..count).rev() {
        let samples = ring.window(ring.end.wrapping_sub((SURVEY_BINS + age * spacing) as u32));
        add_periodogram(simd, &mut survey.spectrum, samples, workspace);
    }

    let is_strong = find_ingress(simd, survey);
    if survey.whitener.is_none() {
        survey.confirmation = survey.confirmation.saturating_sub(1);
    } else if is_strong || survey.confirmation > 0 {
        survey.confirm();
    }
}

/// Replaces the survey's carriers and its filter. Returns whether they are strong enough to be confirmed at once.
#[inline(always)]
fn find_ingress<S: Simd>(simd: S, survey: &mut IngressSurvey) -> bool {
    survey.designs += 1;
    survey.tones.clear();
    survey.whitener = None;
    let bins_per_symbol_rate = survey.bins_per_symbol_rate;
    let detector = CarrierDetector::new(&survey.spectrum, bins_per_symbol_rate);
    let mut excess = [0.0; SURVEY_BINS];
    let Some(bins) = detector.mark_carriers(&mut excess) else { return false };

    let carriers = list_carriers(&excess, bins.clone());
    for carrier in carriers.clone().take(MAX_CARRIERS) {
        survey.tones.push(Tone { frequency: carrier.centre() / bins_per_symbol_rate, power: carrier.power });
    }
    survey.whitener = design_whitener(simd, carriers, bins_per_symbol_rate, detector.wideband_power());
    detector.is_strong(&excess, bins)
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
