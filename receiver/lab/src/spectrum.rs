//! A power spectral density, with its frequency axis and its picture.

use std::ops::Range;

use crate::chart::{Chart, ChartSize, Point};
use crate::math::decibels;

const PICTURE_SIZE: ChartSize = ChartSize { width: 1100.0, height: 320.0 };
/// A spectrum with more bins than this is drawn by the peak of each group of bins.
const MAX_PICTURE_POINTS: usize = 2048;
const PICTURE_FLOOR_DBFS_PER_HZ: f64 = -200.0;
const MIN_PICTURE_SPAN_DB: f64 = 20.0;

#[derive(Clone, Debug)]
pub(crate) struct PowerSpectrum {
    /// The frequency of the first bin's centre.
    pub first_bin_hz: f64,
    pub bin_width_hz: f64,
    /// The power per hertz in each bin, where a full-scale tone has a power of 1.
    pub density: Vec<f64>,
}

/// A channel that is shaded and labelled in the picture of a spectrum.
pub(crate) struct ChannelMarker {
    pub frequency_hz: f64,
    pub symbol_rate_hz: u32,
    pub label: String,
}

impl PowerSpectrum {
    pub fn frequency_hz(&self, bin: f64) -> f64 {
        self.first_bin_hz + bin * self.bin_width_hz
    }

    /// The bins within `half_width_hz` of a frequency.
    pub fn bins_around(&self, frequency_hz: f64, half_width_hz: f64) -> Range<usize> {
        let bin = |hz: f64| (((hz - self.first_bin_hz) / self.bin_width_hz).ceil() as usize).min(self.density.len());
        bin(frequency_hz - half_width_hz)..bin(frequency_hz + half_width_hz)
    }

    /// The densities of those bins.
    pub fn density_around(&self, frequency_hz: f64, half_width_hz: f64) -> &[f64] {
        &self.density[self.bins_around(frequency_hz, half_width_hz)]
    }

    /// A spectrum of those bins alone.
    pub fn part_around(&self, frequency_hz: f64, half_width_hz: f64) -> Self {
        let bins = self.bins_around(frequency_hz, half_width_hz);
        Self { first_bin_hz: self.frequency_hz(bins.start as f64), density: self.density[bins].to_vec(), ..*self }
    }

    pub fn to_svg(&self, channels: impl Iterator<Item = ChannelMarker>) -> String {
        let bins_per_point = self.density.len().div_ceil(MAX_PICTURE_POINTS);
        let points = Vec::from_iter(self.density.chunks(bins_per_point).enumerate().map(|(index, bins)| {
            let peak = bins.iter().copied().fold(0.0, f64::max);
            Point {
                x: self.frequency_hz((index * bins_per_point) as f64) / 1e6,
                y: decibels(peak).max(PICTURE_FLOOR_DBFS_PER_HZ),
            }
        }));
        let mut chart = Chart::fitted_to(&points, MIN_PICTURE_SPAN_DB, PICTURE_SIZE, "MHz", "dBFS/Hz");
        for channel in channels {
            chart.shade(channel.frequency_hz / 1e6, f64::from(channel.symbol_rate_hz) / 1e6, &channel.label);
        }
        chart.with_line(&points).into_svg("Spectrum")
    }
}
