//! Finds the narrow peaks in a spectrum, by comparing each bin with the median of its neighbours.

use super::SurveyedIngress;
use super::raised_cosine::ChannelFit;
use crate::math::{decibels, median};
use crate::spectrum::PowerSpectrum;

/// The median filter takes so many bins on each side.
const MEDIAN_HALF_WIDTH_BINS: usize = 10;
/// A bin belongs to a peak if its density is more than this many times the median.
const MIN_PEAK_RATIO: f64 = 4.0;
/// Bins that are no further apart than this belong to the same peak.
const MAX_BIN_STEP_IN_PEAK: usize = 2;

/// An excerpt of fewer symbols than this is mostly a few preambles, whose own spectrum has peaks.
const FEW_SYMBOLS: f64 = 4096.0;
/// The peaks of those preambles are less than this many times the median.
const MAX_PREAMBLE_PEAK_RATIO: f64 = 10.0;
/// A channel reaches this far from its centre, in symbol rates.
const CHANNEL_HALF_WIDTH: f64 = 0.6;
/// A peak within this many symbol rates of a preamble's spectral line is taken for that line.
const LINE_TOLERANCE: f64 = 0.01;

pub(super) struct SpectralPeak {
    pub carrier: SurveyedIngress,
    /// The highest ratio of one of its bins to the median.
    ratio_to_median: f64,
}

impl SpectralPeak {
    /// Whether the channel's own preambles explain this peak, in an excerpt of this duration.
    pub fn is_from_preambles(&self, channel: &ChannelFit, duration_s: f64) -> bool {
        let symbol_rate_hz = f64::from(channel.standard_rate_hz());
        let offset_symbol_rates = (self.carrier.frequency_hz - channel.frequency_hz).abs() / symbol_rate_hz;
        let is_from_few_preambles = offset_symbol_rates < CHANNEL_HALF_WIDTH
            && symbol_rate_hz * duration_s < FEW_SYMBOLS
            && self.ratio_to_median < MAX_PREAMBLE_PEAK_RATIO;
        // A preamble that alternates between two symbols leaves a line at half the symbol rate.
        let is_preamble_line = (offset_symbol_rates - 0.5).abs() < LINE_TOLERANCE;
        is_from_few_preambles || is_preamble_line
    }
}

pub(super) fn median_filter(density: &[f64]) -> Vec<f64> {
    let median_around = |bin: usize| {
        let start = bin.saturating_sub(MEDIAN_HALF_WIDTH_BINS);
        let end = density.len().min(bin + MEDIAN_HALF_WIDTH_BINS + 1);
        median(&mut density[start..end].to_vec())
    };
    (0..density.len()).map(median_around).collect()
}

/// Returns the spectrum with its peaks replaced by the `medians`, and those peaks in order of frequency.
pub(super) fn separate_peaks(spectrum: &PowerSpectrum, medians: &[f64]) -> (PowerSpectrum, Vec<SpectralPeak>) {
    let density = &spectrum.density;
    let mut without_peaks = spectrum.clone();
    let mut peaks = Vec::new();
    let high_bins = Vec::from_iter((0..medians.len()).filter(|&bin| density[bin] > MIN_PEAK_RATIO * medians[bin]));
    for peak_bins in high_bins.chunk_by(|bin, next| next - bin <= MAX_BIN_STEP_IN_PEAK) {
        // One more bin on each side takes in the window's leakage.
        let first = peak_bins[0].saturating_sub(1);
        let last = (peak_bins[peak_bins.len() - 1] + 1).min(medians.len() - 1);
        let excess = |bin: usize| (density[bin] - medians[bin]).max(0.0);
        let total_excess: f64 = (first..=last).map(excess).sum();
        let centroid_bin = (first..=last).map(|bin| bin as f64 * excess(bin)).sum::<f64>() / total_excess;
        peaks.push(SpectralPeak {
            carrier: SurveyedIngress {
                frequency_hz: spectrum.frequency_hz(centroid_bin),
                power_dbfs: decibels(total_excess * spectrum.bin_width_hz) as f32,
                bandwidth_hz: 0.0,
            },
            ratio_to_median: peak_bins.iter().map(|&bin| density[bin] / medians[bin]).fold(0.0, f64::max),
        });
        without_peaks.density[first..=last].copy_from_slice(&medians[first..=last]);
    }
    (without_peaks, peaks)
}
