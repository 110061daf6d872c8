//! The power spectrum of a stretch of samples.

use std::f32::consts::TAU;

use headwater_iq::Datatype;
use headwater_phy::{Complex32, SampleFormat};
use rustfft::FftPlanner;

/// Keeps the spectrum of silence finite.
const FLOOR: f32 = 1e-20;

/// Welch's method, with a Hann window.
#[derive(Clone, Copy, Debug)]
pub struct Analyzer {
    pub format: SampleFormat,
    pub bins: usize,
}

impl Analyzer {
    /// Samples in one transform. A real signal fills only half of it.
    pub fn length(&self) -> usize {
        self.bins << usize::from(!self.format.complex)
    }

    /// The first bin's centre from the feed's, and the bins' spacing, as shares of the sample rate.
    pub fn axis(&self) -> (f64, f64) {
        (if self.format.complex { -0.5 } else { 0.0 }, 1.0 / self.length() as f64)
    }

    /// Averages the half-overlapped transforms that `bytes` holds. A full-scale tone at a bin's centre reads 0.
    pub fn power_dbfs(&self, bytes: &[u8]) -> Vec<f32> {
        let (length, mut floats) = (self.length(), Vec::new());
        Datatype::from(self.format).to_floats(bytes, &mut floats);
        floats.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        let samples: Vec<Complex32> = match self.format.complex {
            true => bytemuck::cast_slice(&floats).to_vec(),
            false => floats.iter().map(|&value| (2.0 * value).into()).collect(),
        };
        let weight = |index: usize| (1.0 - (TAU * index as f32 / length as f32).cos()) / length as f32;
        let window = Vec::from_iter((0..length).map(weight));
        let fft = FftPlanner::new().plan_fft_forward(length);
        let (mut power, mut transforms) = (vec![0.0; self.bins], 0.0);
        for segment in samples.windows(length).step_by(length / 2) {
            let mut bins = Vec::from_iter(segment.iter().zip(&window).map(|(sample, weight)| sample * weight));
            fft.process(&mut bins);
            power.iter_mut().zip(&bins).for_each(|(power, bin)| *power += bin.norm_sqr());
            transforms += 1.0;
        }
        power.rotate_left(if self.format.complex { self.bins / 2 } else { 0 });
        power.iter().map(|power| 10.0 * (power / transforms).max(FLOOR).log10()).collect()
    }
}

#[cfg(test)]
mod tests {
    use headwater_phy::Encoding;

    use super::*;

    #[test]
    fn a_tone_is_found_at_its_frequency_and_level() {
        for (complex, turns) in [(true, -0.125), (false, 0.125)] {
            let tone = (0..512).map(|index| Complex32::cis(TAU * turns * index as f32) * 0.1);
            let values = tone.flat_map(|sample| [sample.re, sample.im].into_iter().take(1 + usize::from(complex)));
            let analyzer = Analyzer { format: SampleFormat { encoding: Encoding::F32, complex }, bins: 64 };
            let power = analyzer.power_dbfs(&Vec::from_iter(values.flat_map(f32::to_le_bytes)));
            let bin = ((f64::from(turns) - analyzer.axis().0) / analyzer.axis().1) as usize;
            assert!((power[bin] + 20.0).abs() < 0.01 && power[bin + 2] < -80.0, "{power:?}");
        }
    }
}
