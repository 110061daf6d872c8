//! The start of a recording, and its power spectra.

use std::f32::consts::TAU;

use headwater_engine::WildSampleFilter;
use headwater_phy::params::tuning::LARGEST_SAMPLE;
use headwater_phy::{Complex32, Encoding, SampleFormat};
use rustfft::FftPlanner;

use crate::chart::Chart;
use crate::decibels;

const MAX_SAMPLES: usize = 1 << 24;
/// Fine enough for the slopes of the slowest channel.
const BIN_HZ: f64 = 6250.0;
const PICTURE_POINTS: usize = 2048;

/// As much of a recording as is looked at.
pub struct Excerpt {
    pub(crate) sample_rate_hz: f64,
    centre_hz: f64,
    complex: bool,
    samples: Vec<Complex32>,
    wild_samples: WildSampleFilter,
}

/// Power in each hertz, where a full-scale tone is 1.
#[derive(Clone, Debug)]
pub(crate) struct Spectrum {
    pub first_hz: f64,
    pub bin_hz: f64,
    pub density: Vec<f64>,
}

impl Excerpt {
    pub fn new(sample_rate_hz: f64, centre_hz: f64, complex: bool) -> Self {
        let stored = SampleFormat { encoding: Encoding::F32, complex: true };
        Self {
            sample_rate_hz,
            centre_hz,
            complex,
            samples: Vec::new(),
            wild_samples: WildSampleFilter::new(stored, 1, sample_rate_hz),
        }
    }

    pub fn is_full(&self) -> bool {
        self.samples.len() == MAX_SAMPLES
    }

    pub fn duration_s(&self) -> f64 {
        self.samples.len() as f64 / self.sample_rate_hz
    }

    /// Takes real samples, or I and Q in turn, while there is room: of interleaved `lines`, the first. Wild values
    /// count as silence.
    pub fn push(&mut self, values: &[f32], lines: usize) {
        let tame = |value: f32| if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 };
        let samples = values.chunks_exact(lines * (1 + usize::from(self.complex))).map(|parts| match self.complex {
            true => Complex32::new(tame(parts[0]), tame(parts[1])),
            false => (2.0 * tame(parts[0])).into(),
        });
        let before = self.samples.len();
        self.samples.extend(samples.take(MAX_SAMPLES - before));
        let added = &mut self.samples[before..];
        self.wild_samples.zero_wild(bytemuck::must_cast_slice_mut(added));
    }

    /// Visits the spectrum of each half-overlapped, Hann-windowed stretch of `length` samples.
    pub(crate) fn frames(&self, length: usize, mut visit: impl FnMut(&Spectrum)) {
        let window = Vec::from_iter((0..length).map(|index| 1.0 - (TAU * index as f32 / length as f32).cos()));
        let scale = 1.0 / (1.5 * length as f64 * self.sample_rate_hz);
        let fft = FftPlanner::new().plan_fft_forward(length);
        let (mut bins, mut scratch) = (Vec::new(), vec![Complex32::ZERO; fft.get_inplace_scratch_len()]);
        let mut frame = self.silence(length);
        for stretch in self.samples.windows(length).step_by(length / 2) {
            bins.clear();
            bins.extend(stretch.iter().zip(&window).map(|(sample, weight)| sample * weight));
            fft.process_with_scratch(&mut bins, &mut scratch);
            bins.rotate_left(if self.complex { length / 2 } else { 0 });
            frame.density.iter_mut().zip(&bins).for_each(|(out, bin)| *out = f64::from(bin.norm_sqr()) * scale);
            visit(&frame);
        }
    }

    fn silence(&self, length: usize) -> Spectrum {
        let (below_hz, bins) = if self.complex { (self.sample_rate_hz / 2.0, length) } else { (0.0, length / 2) };
        let bin_hz = self.sample_rate_hz / length as f64;
        Spectrum { first_hz: self.centre_hz - below_hz, bin_hz, density: vec![0.0; bins] }
    }

    /// The mean of the frames, or `None` if there are too few for it to be smooth.
    pub(crate) fn spectrum(&self) -> Option<Spectrum> {
        let fine = ((self.sample_rate_hz / BIN_HZ) as usize).next_power_of_two().max(256);
        let length = fine.min(1 << (self.samples.len() / 8).checked_ilog2().filter(|&bits| bits >= 8)?);
        let (mut mean, mut count) = (self.silence(length), 0.0);
        self.frames(length, |frame| {
            mean.density.iter_mut().zip(&frame.density).for_each(|(sum, value)| *sum += value);
            count += 1.0;
        });
        mean.density.iter_mut().for_each(|sum| *sum /= count);
        Some(mean)
    }
}

impl Spectrum {
    pub fn frequency_hz(&self, bin: f64) -> f64 {
        self.first_hz + bin * self.bin_hz
    }

    /// The bins within `reach_hz` of a frequency.
    pub fn around(&self, frequency_hz: f64, reach_hz: f64) -> &[f64] {
        let bin = |hz: f64| (((hz - self.first_hz) / self.bin_hz).ceil() as usize).min(self.density.len());
        &self.density[bin(frequency_hz - reach_hz)..bin(frequency_hz + reach_hz)]
    }

    /// An SVG picture, with a labelled band for each channel's centre and symbol rate.
    pub fn picture(&self, channels: impl Iterator<Item = (f64, f64, String)>) -> String {
        let group = self.density.len().div_ceil(PICTURE_POINTS);
        let points = Vec::from_iter(self.density.chunks(group).enumerate().map(|(index, bins)| {
            let peak = bins.iter().copied().fold(0.0, f64::max);
            (self.frequency_hz((index * group) as f64) / 1e6, decibels(peak).max(-200.0))
        }));
        let mut chart = Chart::around(&points, [1100.0, 320.0], 20.0, ["MHz", "dBFS/Hz"]);
        for (frequency_hz, symbol_rate_hz, label) in channels {
            chart.band(frequency_hz / 1e6, symbol_rate_hz / 1e6, &label);
        }
        chart.line(&points).finish("Spectrum")
    }
}
