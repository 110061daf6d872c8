//! The start of a recording, kept in memory for its spectra.

use headwater_phy::{Complex32, SampleFormat};

use crate::complex_samples::ComplexConverter;
use crate::spectrum::PowerSpectrum;
use crate::welch::WelchEstimator;

const MAX_SAMPLES: usize = 1 << 24;
/// Bins of this width resolve the roll-off of the slowest channel.
const WANTED_BIN_HZ: f64 = 6250.0;
const MIN_SEGMENT_SAMPLES: usize = 256;
/// The excerpt must be this many times longer than a segment, or the mean spectrum would be too noisy.
const MIN_SEGMENTS: usize = 8;

/// The first samples of a recording, up to 2^24 of them.
pub struct RecordingExcerpt {
    pub(crate) sample_rate_hz: f64,
    pub(crate) centre_hz: f64,
    is_complex: bool,
    converter: ComplexConverter,
    samples: Vec<Complex32>,
}

impl RecordingExcerpt {
    /// If the recording interleaves several `lines`, the excerpt is of the first.
    pub fn new(format: SampleFormat, lines: usize, sample_rate_hz: f64, centre_hz: f64) -> Self {
        Self {
            sample_rate_hz,
            centre_hz,
            is_complex: format.complex,
            converter: ComplexConverter::new(format, lines, sample_rate_hz),
            samples: Vec::new(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.samples.len() == MAX_SAMPLES
    }

    pub fn duration_s(&self) -> f64 {
        self.samples.len() as f64 / self.sample_rate_hz
    }

    /// Takes the recording's next whole samples, until the excerpt is full.
    pub fn push(&mut self, bytes: &[u8]) {
        if !self.is_full() {
            let wanted = MAX_SAMPLES - self.samples.len();
            self.samples.extend(self.converter.convert(bytes).into_iter().take(wanted));
        }
    }

    pub(crate) fn samples(&self) -> &[Complex32] {
        &self.samples
    }

    /// Welch's estimate of the spectrum, or `None` if the excerpt is too short for one.
    pub(crate) fn mean_spectrum(&self) -> Option<PowerSpectrum> {
        let longest_samples = 1 << (self.samples.len() / MIN_SEGMENTS).checked_ilog2()?;
        if longest_samples < MIN_SEGMENT_SAMPLES {
            return None;
        }
        let wanted_samples = ((self.sample_rate_hz / WANTED_BIN_HZ) as usize).next_power_of_two();
        let segment_samples = wanted_samples.clamp(MIN_SEGMENT_SAMPLES, longest_samples);
        let welch = WelchEstimator { segment_samples, is_complex: self.is_complex };
        let mut spectrum = self.empty_spectrum(welch);
        set_density(&mut spectrum, &welch.mean_power(&self.samples));
        Some(spectrum)
    }

    /// Visits the spectrum of each half-overlapped segment, in order of time: the rows of a spectrogram.
    pub(crate) fn for_each_segment_spectrum(&self, segment_samples: usize, mut visit: impl FnMut(&PowerSpectrum)) {
        let welch = WelchEstimator { segment_samples, is_complex: self.is_complex };
        let mut spectrum = self.empty_spectrum(welch);
        welch.for_each_periodogram(&self.samples, |periodogram| {
            set_density(&mut spectrum, periodogram);
            visit(&spectrum);
        });
    }

    fn empty_spectrum(&self, welch: WelchEstimator) -> PowerSpectrum {
        PowerSpectrum {
            first_bin_hz: self.centre_hz + welch.first_bin_cycles_per_sample() * self.sample_rate_hz,
            bin_width_hz: self.sample_rate_hz / welch.segment_samples as f64,
            density: vec![0.0; welch.bins()],
        }
    }
}

/// Sets a spectrum from the power in each of its bins: density = power / the window's noise bandwidth.
fn set_density(spectrum: &mut PowerSpectrum, powers: &[f64]) {
    let per_hz = 1.0 / (WelchEstimator::NOISE_BANDWIDTH_BINS * spectrum.bin_width_hz);
    for (density, power) in spectrum.density.iter_mut().zip(powers) {
        *density = power * per_hz;
    }
}
