//! The spectrum while a channel is idle, which shows the noise that its bursts hide.

use std::collections::BTreeSet;
use std::f64::consts::LN_2;

use super::raised_cosine::ChannelFit;
use crate::excerpt::RecordingExcerpt;
use crate::math::median;
use crate::spectrum::PowerSpectrum;

/// A segment lasts at least this many symbols, so its bins are at most 40 kHz wide at 5.12 Msym/s.
const SEGMENT_SYMBOLS: f64 = 128.0;
/// A segment is judged within this many symbol rates of the channel's centre.
const JUDGED_HALF_WIDTH: f64 = 0.4;
/// It is idle if its median density there is below this fraction of the channel's mean.
const MAX_IDLE_FRACTION: f64 = 0.02;
/// The spectrum reaches this many symbol rates from the centre.
const KEPT_HALF_WIDTH: f64 = 0.625;
/// Noise that a slower channel hides is as narrow as a carrier, or shows beside the channel.
const MIN_SYMBOL_RATE_HZ: u32 = 1_280_000;
const MIN_SEGMENTS: usize = 24;
const MAX_SEGMENTS: usize = 512;

/// A spectrum for each channel that is idle often enough. It covers only that channel.
pub(super) fn idle_spectra(excerpt: &RecordingExcerpt, channels: &[ChannelFit]) -> Vec<PowerSpectrum> {
    let mut channels = channels.to_vec();
    channels.retain(|channel| channel.standard_rate_hz() >= MIN_SYMBOL_RATE_HZ);
    let segment_samples_of = |channel: &ChannelFit| {
        let samples = SEGMENT_SYMBOLS * excerpt.sample_rate_hz / f64::from(channel.standard_rate_hz());
        (samples as usize).next_power_of_two()
    };
    let mut idle_segments = vec![Vec::new(); channels.len()];
    let mut scratch = Vec::new();
    // Channels with the same length of segment are measured in one spectrogram.
    for segment_samples in BTreeSet::from_iter(channels.iter().map(segment_samples_of)) {
        let mut measured = Vec::from_iter(channels.iter().zip(&mut idle_segments));
        measured.retain(|(channel, _)| segment_samples_of(channel) == segment_samples);
        excerpt.for_each_segment_spectrum(segment_samples, |spectrum| {
            for (channel, segments) in measured.iter_mut().filter(|(_, segments)| segments.len() < MAX_SEGMENTS) {
                let half_width_hz = JUDGED_HALF_WIDTH * channel.symbol_rate_hz;
                spectrum.density_around(channel.frequency_hz, half_width_hz).clone_into(&mut scratch);
                if median(&mut scratch) < MAX_IDLE_FRACTION * channel.passband_density {
                    segments.push(spectrum.part_around(channel.frequency_hz, KEPT_HALF_WIDTH * channel.symbol_rate_hz));
                }
            }
        });
    }
    idle_segments.iter().filter(|segments| segments.len() >= MIN_SEGMENTS).map(|found| median_spectrum(found)).collect()
}

/// Each bin's median leaves out the segments that hold the edge of a burst. In noise it is ln 2 times the mean.
fn median_spectrum(segments: &[PowerSpectrum]) -> PowerSpectrum {
    let mut spectrum = segments[0].clone();
    for (bin, density) in spectrum.density.iter_mut().enumerate() {
        *density = median(&mut Vec::from_iter(segments.iter().map(|segment| segment.density[bin]))) / LN_2;
    }
    spectrum
}
