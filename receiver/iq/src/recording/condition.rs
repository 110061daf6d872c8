//! Mending what recorders do to samples: odd formats, swapped I and Q, a DC offset, retuning and clipping.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use crate::{Datatype, Warning};

/// I and Q as little-endian floats, at any alignment.
type ComplexBytes = [[u8; 4]; 2];

fn load([i, q]: &ComplexBytes) -> Complex32 {
    Complex32::new(f32::from_le_bytes(*i), f32::from_le_bytes(*q))
}

fn store(sample: Complex32) -> ComplexBytes {
    [sample.re.to_le_bytes(), sample.im.to_le_bytes()]
}

/// Turns stored samples into floats, mending them on the way.
pub(crate) struct Converter {
    datatype: Datatype,
    swap_iq: bool,
    dc: Option<DcTracker>,
}

impl Converter {
    pub fn new(datatype: Datatype, swap_iq: bool, dc: Option<DcTracker>) -> Self {
        Self { datatype, swap_iq, dc }
    }

    /// The stored bytes that become so many bytes of floats.
    pub fn stored_bytes(&self, float_bytes: usize) -> usize {
        float_bytes / size_of::<f32>() * self.datatype.bytes_per_component()
    }

    /// Writes `stored` to the start of `room` as little-endian floats, shifted up in frequency by `turns` for each
    /// sample. The room must hold them. Returns the bytes that it wrote.
    pub fn convert(&mut self, stored: &[u8], room: &mut [u8], first_sample: i64, turns: f64) -> usize {
        let floats = &mut room.as_chunks_mut().0[..stored.len() / self.datatype.bytes_per_component()];
        self.datatype.write_floats(stored, floats);
        if self.datatype.complex {
            let samples: &mut [ComplexBytes] = floats.as_chunks_mut().0;
            if let Some(dc) = &mut self.dc {
                dc.remove(samples);
            }
            if self.swap_iq {
                samples.iter_mut().for_each(|sample| sample.swap(0, 1));
            }
            if turns != 0.0 {
                for (position, sample) in (first_sample..).zip(samples) {
                    *sample = store(load(sample) * Complex32::cis(((turns * position as f64).fract() * TAU) as f32));
                }
            }
        }
        size_of_val(floats)
    }
}

/// Follows a direct-conversion recorder's offset, slowly enough to leave a channel at the centre unharmed.
pub(crate) struct DcTracker {
    offset: Complex64,
    /// Of what was left in the present period.
    sum: Complex64,
    seen: usize,
    /// Larger samples do not move the offset.
    limit: f32,
}

impl DcTracker {
    const PERIOD_SAMPLES: usize = 1 << 18;
    const GAIN: f64 = 0.25;
    const PROBE_PARTS: usize = 32;
    /// The square of the standard errors by which the mean must stand out.
    const SIGNIFICANCE: f64 = 25.0;
    /// An offset below this share of the power does no harm.
    const HARMLESS: f64 = 1e-6;
    /// A sample is trusted if it is within full scale, or within this many times the probe's median.
    const TRUSTED_MEDIANS: f32 = 32.0;

    /// Looks for an offset that all parts of `probe` share. A signal's own mean differs from part to part.
    pub fn detect(datatype: Datatype, probe: &[u8]) -> Option<Self> {
        let part_samples = probe.len() / datatype.bytes_per_sample() / Self::PROBE_PARTS;
        if part_samples < 16 {
            return None;
        }
        let (mut floats, mut power) = (Vec::new(), 0.0);
        datatype.to_floats(&probe[..part_samples * datatype.bytes_per_sample()], &mut floats);
        floats.iter_mut().for_each(|value| *value = if value.is_finite() { value.abs() } else { 0.0 });
        let limit = (Self::TRUSTED_MEDIANS * *floats.select_nth_unstable_by(part_samples, f32::total_cmp).1).max(2.0);
        let parts = probe.chunks_exact(part_samples * datatype.bytes_per_sample()).take(Self::PROBE_PARTS);
        let means = Vec::from_iter(parts.map(|part| {
            datatype.to_floats(part, &mut floats);
            let samples = bytemuck::cast_slice(&floats).iter().map(|&sample| trusted(sample, limit));
            power += samples.clone().map(|sample| sample.norm_sqr()).sum::<f64>() / part_samples as f64;
            samples.sum::<Complex64>() / part_samples as f64
        }));
        let count = means.len() as f64;
        let offset = means.iter().sum::<Complex64>() / count;
        let variance = means.iter().map(|mean| (mean - offset).norm_sqr()).sum::<f64>() / (count - 1.0);
        let floor = (Self::SIGNIFICANCE * variance / count).max(Self::HARMLESS * power / count);
        (offset.norm_sqr() > floor).then_some(Self { offset, sum: Complex64::ZERO, seen: 0, limit })
    }

    pub fn dbfs(&self) -> f64 {
        10.0 * self.offset.norm_sqr().log10()
    }

    /// The offset moves at fixed counts of samples, so the sizes of the reads cannot change a result.
    fn remove(&mut self, mut samples: &mut [ComplexBytes]) {
        while !samples.is_empty() {
            let (now, later) = samples.split_at_mut(samples.len().min(Self::PERIOD_SAMPLES - self.seen));
            let offset = Complex32::new(self.offset.re as f32, self.offset.im as f32);
            self.seen += now.len();
            for sample in now {
                let centred = load(sample) - offset;
                *sample = store(centred);
                self.sum += trusted(centred, self.limit);
            }
            if self.seen == Self::PERIOD_SAMPLES {
                self.offset += self.sum * (Self::GAIN / Self::PERIOD_SAMPLES as f64);
                (self.sum, self.seen) = (Complex64::ZERO, 0);
            }
            samples = later;
        }
    }
}

/// Counts NaNs, and samples beyond the limit, as zero.
fn trusted(sample: Complex32, limit: f32) -> Complex64 {
    if sample.l1_norm() <= limit { Complex64::new(sample.re.into(), sample.im.into()) } else { Complex64::ZERO }
}

/// Estimates the share of values at full scale. On a long recording it looks only at the start of each block.
pub(super) struct ClipMeter {
    datatype: Datatype,
    floats: Vec<f32>,
    seen: u64,
    clipped: u64,
}

impl ClipMeter {
    const THOROUGH_VALUES: u64 = 1 << 19;
    const GLANCE_SAMPLES: usize = 512;
    const WARNING_PERCENT: f64 = 0.05;

    pub fn new(datatype: Datatype) -> Self {
        Self { datatype, floats: Vec::new(), seen: 0, clipped: 0 }
    }

    pub fn observe(&mut self, stored: &[u8]) {
        let glances = if self.seen < Self::THOROUGH_VALUES { usize::MAX } else { 1 };
        let rail = self.datatype.rail()..=1.0;
        for glance in stored.chunks(Self::GLANCE_SAMPLES * self.datatype.bytes_per_sample()).take(glances) {
            self.datatype.to_floats(glance, &mut self.floats);
            self.seen += self.floats.len() as u64;
            self.clipped += self.floats.iter().filter(|value| rail.contains(&value.abs())).count() as u64;
        }
    }

    pub fn warning(&self) -> Option<Warning> {
        let percent = 100.0 * self.clipped as f64 / self.seen as f64;
        (percent >= Self::WARNING_PERCENT).then_some(Warning::Clipping { percent })
    }
}
