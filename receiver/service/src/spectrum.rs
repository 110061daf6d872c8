//! The power spectrum of an excerpt of a feed, as the API and the live page show it.

use headwater_lab::{ComplexConverter, WelchEstimator};
use headwater_phy::SampleFormat;

/// The least power that is shown. It keeps the decibels of silence finite.
const MIN_POWER: f64 = 1e-20;
/// The converter uses the sample rate only to decay its peak level between calls, and an excerpt takes a single call.
const ANY_SAMPLE_RATE_HZ: f64 = 1.0;

/// Estimates spectra by Welch's method, for a feed of one line.
#[derive(Clone, Copy, Debug)]
pub struct SpectrumAnalyzer {
    pub format: SampleFormat,
    pub bins: usize,
}

pub struct FrequencyAxis {
    /// The centre of the first bin.
    pub first_bin_hz: f64,
    pub bin_width_hz: f64,
}

impl SpectrumAnalyzer {
    /// The samples in one of Welch's segments.
    pub fn segment_samples(&self) -> usize {
        self.welch().segment_samples
    }

    pub fn frequency_axis(&self, centre_hz: f64, sample_rate_hz: f64) -> FrequencyAxis {
        let bin_width_cycles_per_sample = 1.0 / self.segment_samples() as f64;
        FrequencyAxis {
            first_bin_hz: centre_hz + self.welch().first_bin_cycles_per_sample() * sample_rate_hz,
            bin_width_hz: bin_width_cycles_per_sample * sample_rate_hz,
        }
    }

    /// The mean power in each bin. A full-scale tone at a bin's centre reads 0 dBFS.
    pub fn power_dbfs(&self, excerpt: &[u8]) -> Vec<f32> {
        let samples = ComplexConverter::new(self.format, 1, ANY_SAMPLE_RATE_HZ).convert(excerpt);
        let powers = self.welch().mean_power(&samples);
        powers.into_iter().map(|power| (10.0 * power.max(MIN_POWER).log10()) as f32).collect()
    }

    fn welch(&self) -> WelchEstimator {
        WelchEstimator::with_bins(self.bins, self.format.complex)
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use headwater_phy::{Complex32, Encoding};

    use super::*;

    const TONE_DBFS: f32 = -20.0;

    fn analyzer(complex: bool) -> SpectrumAnalyzer {
        SpectrumAnalyzer { format: SampleFormat { encoding: Encoding::F32, complex }, bins: 64 }
    }

    /// The components of a tone of [`TONE_DBFS`], and the bin at whose centre it lies.
    fn tone(complex: bool, samples: usize) -> (Vec<f32>, usize) {
        let cycles_per_sample = if complex { -0.125 } else { 0.125 };
        let mut components = Vec::new();
        for index in 0..samples {
            let sample = Complex32::cis(TAU * cycles_per_sample * index as f32) * 0.1;
            components.push(sample.re);
            if complex {
                components.push(sample.im);
            }
        }
        // At a sample rate of 1 Hz, frequencies are in cycles a sample.
        let axis = analyzer(complex).frequency_axis(0.0, 1.0);
        (components, ((f64::from(cycles_per_sample) - axis.first_bin_hz) / axis.bin_width_hz) as usize)
    }

    fn power_dbfs(complex: bool, components: &[f32]) -> Vec<f32> {
        analyzer(complex).power_dbfs(&Vec::from_iter(components.iter().flat_map(|value| value.to_le_bytes())))
    }

    /// Floats of arbitrary bits, from a multiplicative hash.
    fn random_bits(count: u32) -> Vec<f32> {
        (1..=count).map(|index| f32::from_bits(index.wrapping_mul(0x9E37_79B9))).collect()
    }

    #[test]
    fn a_tone_is_found_at_its_frequency_and_level() {
        for complex in [true, false] {
            let (components, bin) = tone(complex, 512);
            let power = power_dbfs(complex, &components);
            assert!((power[bin] - TONE_DBFS).abs() < 0.01 && power[bin + 2] < -80.0, "{power:?}");
        }
    }

    #[test]
    fn wild_samples_hide_no_tone() {
        for complex in [true, false] {
            let (mut components, bin) = tone(complex, 16_384);
            components[0] = 1e30;
            components[1000..][..4].copy_from_slice(&[f32::NAN, f32::INFINITY, -1e30, f32::MAX]);
            components[5000..][..300].copy_from_slice(&random_bits(300));
            let power = power_dbfs(complex, &components);
            assert!((power[bin] - TONE_DBFS).abs() < 0.3 && power[bin + 2] < TONE_DBFS - 15.0, "{power:?}");
        }
    }

    #[test]
    fn any_excerpt_has_a_finite_spectrum() {
        let constant = |value| vec![value; 1024];
        let excerpts =
            [constant(0.0), constant(f32::NAN), constant(1e30), constant(f32::MAX), random_bits(1024), vec![]];
        for complex in [true, false] {
            for components in &excerpts {
                let power = power_dbfs(complex, components);
                assert!(power.len() == 64 && power.iter().all(|dbfs| dbfs.is_finite()), "{power:?}");
            }
        }
    }
}
