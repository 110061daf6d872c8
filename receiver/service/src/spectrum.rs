//! The power spectrum of an excerpt of a live feed, as the API and the status page show it.

use headwater_lab::{ComplexConverter, WelchEstimator};
use headwater_phy::SampleFormat;

/// The least power that is shown. It keeps the decibels of silence finite.
const MIN_POWER: f64 = 1e-20;
/// The filter of wild samples needs a sample rate only from one block to the next, and an excerpt is a single block.
const ANY_SAMPLE_RATE_HZ: f64 = 1.0;

/// Estimates spectra by Welch's method, for a feed of one line.
#[derive(Clone, Copy, Debug)]
pub struct SpectrumAnalyzer {
    pub format: SampleFormat,
    pub bins: usize,
}

impl SpectrumAnalyzer {
    /// The samples in one of Welch's segments.
    pub fn length(&self) -> usize {
        self.welch().segment_samples
    }

    /// The offset of the first bin's centre from the feed's centre, and the bins' spacing, as fractions of the sample rate.
    pub fn axis(&self) -> (f64, f64) {
        (self.welch().first_bin_cycles_per_sample(), 1.0 / self.length() as f64)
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
        let (first_bin, bin_width) = analyzer(complex).axis();
        (components, ((f64::from(cycles_per_sample) - first_bin) / bin_width) as usize)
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
