//! Detects and removes the DC offset of a direct-conversion recorder.
//!
//! A first-order loop follows the offset, slowly enough to leave a channel at the centre unharmed. After each period,
//! offset += gain × mean(sample − offset).

use num_complex::{Complex32, Complex64};

use crate::datatype::{ComplexBytes, Datatype, complex_from_bytes, complex_to_bytes};

const UPDATE_PERIOD_SAMPLES: usize = 1 << 18;
const LOOP_GAIN: f64 = 0.25;

/// To detect an offset, the first samples are cut into so many parts, and the parts' means are compared.
const DETECTION_PARTS: usize = 32;
const MIN_PART_SAMPLES: usize = 16;
/// An offset is real if the mean lies more than this many standard errors from 0.
const MIN_STANDARD_ERRORS: f64 = 5.0;
/// An offset below this fraction of the signal's power does no harm.
const HARMLESS_POWER_FRACTION: f64 = 1e-6;

/// A sample is an outlier if |I| + |Q| exceeds this many times the median magnitude of the first components.
const OUTLIER_MEDIANS: f32 = 32.0;
/// |I| + |Q| at full scale. No sample within this is an outlier.
const FULL_SCALE_L1_NORM: f32 = 2.0;

pub(crate) struct DcCanceller {
    offset: Complex64,
    /// The sum of sample − offset over the present period.
    residual_sum: Complex64,
    samples_in_period: usize,
    /// Samples whose |I| + |Q| is greater than this do not move the offset.
    outlier_threshold: f32,
}

impl DcCanceller {
    /// Looks for an offset that all parts of a recording's first samples have in common. A signal's own mean differs from
    /// part to part. The samples must be complex.
    pub fn detect(datatype: Datatype, first_samples: &[u8]) -> Option<Self> {
        let part_samples = first_samples.len() / datatype.bytes_per_sample() / DETECTION_PARTS;
        if part_samples < MIN_PART_SAMPLES {
            return None;
        }
        let part_bytes = part_samples * datatype.bytes_per_sample();
        let mut floats = Vec::new();
        datatype.to_floats(&first_samples[..part_bytes], &mut floats);
        let outlier_threshold = (OUTLIER_MEDIANS * median_magnitude(&mut floats)).max(FULL_SCALE_L1_NORM);

        let mut means = Vec::new();
        let mut power_sum = 0.0;
        for part in first_samples.chunks_exact(part_bytes).take(DETECTION_PARTS) {
            datatype.to_floats(part, &mut floats);
            let samples =
                bytemuck::cast_slice(&floats).iter().map(|&sample| zero_if_outlier(sample, outlier_threshold));
            power_sum += samples.clone().map(|sample| sample.norm_sqr()).sum::<f64>() / part_samples as f64;
            means.push(samples.sum::<Complex64>() / part_samples as f64);
        }

        let parts = means.len() as f64;
        let offset = means.iter().sum::<Complex64>() / parts;
        let variance = means.iter().map(|mean| (mean - offset).norm_sqr()).sum::<f64>() / (parts - 1.0);
        let significant_power = MIN_STANDARD_ERRORS * MIN_STANDARD_ERRORS * variance / parts;
        let harmless_power = HARMLESS_POWER_FRACTION * power_sum / parts;
        let needs_removal = offset.norm_sqr() > significant_power.max(harmless_power);
        needs_removal.then_some(Self { offset, residual_sum: Complex64::ZERO, samples_in_period: 0, outlier_threshold })
    }

    pub fn offset_dbfs(&self) -> f64 {
        10.0 * self.offset.norm_sqr().log10()
    }

    /// The offset is updated at fixed counts of samples, so the sizes of the reads cannot change a result.
    pub fn remove_offset(&mut self, mut samples: &mut [ComplexBytes]) {
        while !samples.is_empty() {
            let length = samples.len().min(UPDATE_PERIOD_SAMPLES - self.samples_in_period);
            let (in_period, later) = samples.split_at_mut(length);
            let offset = Complex32::new(self.offset.re as f32, self.offset.im as f32);
            for sample in in_period {
                let residual = complex_from_bytes(sample) - offset;
                *sample = complex_to_bytes(residual);
                self.residual_sum += zero_if_outlier(residual, self.outlier_threshold);
            }
            self.samples_in_period += length;
            if self.samples_in_period == UPDATE_PERIOD_SAMPLES {
                self.offset += self.residual_sum * (LOOP_GAIN / UPDATE_PERIOD_SAMPLES as f64);
                self.residual_sum = Complex64::ZERO;
                self.samples_in_period = 0;
            }
            samples = later;
        }
    }
}

/// Values that are not finite count as 0. The values are overwritten.
fn median_magnitude(values: &mut [f32]) -> f32 {
    for value in values.iter_mut() {
        *value = if value.is_finite() { value.abs() } else { 0.0 };
    }
    let (_, median, _) = values.select_nth_unstable_by(values.len() / 2, f32::total_cmp);
    *median
}

/// A NaN counts as an outlier too.
fn zero_if_outlier(sample: Complex32, threshold: f32) -> Complex64 {
    if sample.l1_norm() <= threshold { Complex64::new(sample.re.into(), sample.im.into()) } else { Complex64::ZERO }
}
