//! Welch's method: the mean of the periodograms of half-overlapped, Hann-windowed segments.
//!
//! The periodogram of a segment x of N samples is P[k] = |Σ w[n] x[n] exp(−j2πkn/N)|² / (Σ w[n])², with
//! w[n] = 1 − cos(2πn/N). So a full-scale tone at a bin's centre has a power of 1.
//!
//! Complex samples go in, and powers come out in order of frequency. A complex signal has N bins, from −1/2 cycle per
//! sample. A real signal has N/2 bins, from 0, and its powers are multiplied by 4: a real tone leaves only half of its
//! amplitude at its positive frequency.

use std::f32::consts::TAU;

use headwater_phy::Complex32;
use rustfft::FftPlanner;

/// The sum of the window as it is applied. Below 1/√2, no finite samples can overflow the transform.
const WINDOW_SUM: f32 = 0.5;

#[derive(Clone, Copy, Debug)]
pub struct WelchEstimator {
    /// N, which is even and not 0.
    pub segment_samples: usize,
    pub is_complex: bool,
}

impl WelchEstimator {
    /// The Hann window's equivalent noise bandwidth.
    pub(crate) const NOISE_BANDWIDTH_BINS: f64 = 1.5;

    /// The estimator whose spectra have so many bins.
    pub fn with_bins(bins: usize, is_complex: bool) -> Self {
        Self { segment_samples: if is_complex { bins } else { 2 * bins }, is_complex }
    }

    pub fn bins(&self) -> usize {
        if self.is_complex { self.segment_samples } else { self.segment_samples / 2 }
    }

    /// The frequency of the first bin's centre.
    pub fn first_bin_cycles_per_sample(&self) -> f64 {
        if self.is_complex { -0.5 } else { 0.0 }
    }

    /// The mean power in each bin. It is 0 if the samples do not fill one segment.
    pub fn mean_power(&self, samples: &[Complex32]) -> Vec<f64> {
        let mut sums = vec![0.0; self.bins()];
        let mut segments = 0_usize;
        self.for_each_periodogram(samples, |periodogram| {
            for (sum, power) in sums.iter_mut().zip(periodogram) {
                *sum += power;
            }
            segments += 1;
        });
        sums.into_iter().map(|sum| sum / segments.max(1) as f64).collect()
    }

    /// Visits the periodogram of each segment, in order of time.
    pub(crate) fn for_each_periodogram(&self, samples: &[Complex32], mut visit: impl FnMut(&[f64])) {
        let length = self.segment_samples;
        let window = hann_window(length);
        let one_sided_gain = if self.is_complex { 1.0 } else { 4.0 };
        let power_scale = one_sided_gain / f64::from(WINDOW_SUM).powi(2);
        let fft = FftPlanner::new().plan_fft_forward(length);
        let mut scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];
        let mut transform = Vec::with_capacity(length);
        let mut periodogram = vec![0.0; self.bins()];
        for segment in samples.windows(length).step_by(length / 2) {
            transform.clear();
            transform.extend(segment.iter().zip(&window).map(|(sample, weight)| sample * weight));
            fft.process_with_scratch(&mut transform, &mut scratch);
            if self.is_complex {
                // The negative frequencies come first.
                transform.rotate_left(length / 2);
            }
            // A float feed may have any scale, so its squares need double precision.
            for (power, bin) in periodogram.iter_mut().zip(&transform) {
                *power = (f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2)) * power_scale;
            }
            visit(&periodogram);
        }
    }
}

/// A periodic Hann window, scaled to a sum of [`WINDOW_SUM`].
pub(crate) fn hann_window(length: usize) -> Vec<f32> {
    let scale = WINDOW_SUM / length as f32;
    (0..length).map(|index| (1.0 - (TAU * index as f32 / length as f32).cos()) * scale).collect()
}
