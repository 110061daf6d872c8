//! Measures the fraction of the time in which each channel carries a burst, by energy detection in a spectrogram.

use std::collections::BTreeSet;

use super::raised_cosine::ChannelFit;
use crate::excerpt::RecordingExcerpt;
use crate::math::{median, quantile};

/// A segment of the spectrogram lasts about this many symbols.
const SEGMENT_SYMBOLS: f64 = 32.0;
/// A channel's level is measured within this many symbol rates of its centre.
const MEASURED_HALF_WIDTH: f64 = 0.4;
/// This quantile of a channel's levels is taken for its strongest burst's.
const STRONGEST_QUANTILE: f64 = 0.999;
/// A segment that is this many times weaker than the strongest burst is idle.
const MAX_BURST_RANGE: f64 = 30.0;
/// A segment that is no more than this many times the noise is idle.
const MIN_BURST_TO_NOISE: f64 = 2.0;

/// The occupancy of each channel. None is 0.
pub(super) fn occupancies(excerpt: &RecordingExcerpt, channels: &[ChannelFit], noise_density: f64) -> Vec<f64> {
    segment_levels(excerpt, channels).into_iter().map(|levels| busy_fraction(levels, noise_density)).collect()
}

/// Each channel's density in each segment. It is the median over the channel's bins, so as to ignore ingress.
fn segment_levels(excerpt: &RecordingExcerpt, channels: &[ChannelFit]) -> Vec<Vec<f64>> {
    let segment_samples_of = |channel: &ChannelFit| {
        let samples = SEGMENT_SYMBOLS * excerpt.sample_rate_hz / f64::from(channel.standard_rate_hz());
        (samples as usize).next_power_of_two()
    };
    let mut levels = vec![Vec::new(); channels.len()];
    let mut scratch = Vec::new();
    // Channels with the same length of segment are measured in one spectrogram.
    for segment_samples in BTreeSet::from_iter(channels.iter().map(segment_samples_of)) {
        let mut measured = Vec::from_iter(channels.iter().zip(&mut levels));
        measured.retain(|(channel, _)| segment_samples_of(channel) == segment_samples);
        excerpt.for_each_segment_spectrum(segment_samples, |spectrum| {
            for (channel, levels) in &mut measured {
                let half_width_hz = MEASURED_HALF_WIDTH * channel.symbol_rate_hz;
                spectrum.density_around(channel.frequency_hz, half_width_hz).clone_into(&mut scratch);
                levels.push(median(&mut scratch));
            }
        });
    }
    levels
}

fn busy_fraction(mut levels: Vec<f64>, noise_density: f64) -> f64 {
    let strongest = quantile(&mut levels, STRONGEST_QUANTILE);
    let threshold = (strongest / MAX_BURST_RANGE).max(MIN_BURST_TO_NOISE * noise_density);
    let busy_segments = levels.iter().filter(|&&level| level > threshold).count();
    busy_segments.max(1) as f64 / levels.len().max(1) as f64
}
