//! Estimates the fraction of a recording's components that are at full scale.
//!
//! A converter of 10 to 14 bits may be stored in more, in the high bits or in the low ones. Its full scale is then the
//! recording's highest or lowest value, at or just under a power of two.

use crate::datatype::{Datatype, Scalar};
use crate::error::Warning;

/// So many components are all checked. After them, only the first chunk of each read is.
const FULLY_CHECKED_COMPONENTS: u64 = 1 << 19;
const CHUNK_SAMPLES: usize = 512;
const WARNING_PERCENT: f64 = 0.05;

/// The highest code of 10 bits is this fraction of full scale.
const MIN_RAIL_FRACTION: f32 = 511.0 / 512.0;
/// In a short recording, one value that happens to be the highest is no clipping.
const MIN_RAIL_COMPONENTS: u64 = 8;

/// The greatest magnitude so far on one side of 0, and how often it has come.
#[derive(Clone, Copy, Default)]
struct Extreme {
    magnitude: f32,
    components: u64,
}

impl Extreme {
    fn add(&mut self, magnitude: f32) {
        if magnitude > self.magnitude {
            *self = Self { magnitude, components: 1 };
        } else if magnitude == self.magnitude {
            self.components += 1;
        }
    }

    /// Whether it is the last code of a converter whose full scale is this.
    fn is_rail_of(self, full_scale: f32) -> bool {
        (MIN_RAIL_FRACTION * full_scale..=full_scale).contains(&self.magnitude)
    }
}

pub(super) struct ClippingMeter {
    datatype: Datatype,
    scratch: Vec<f32>,
    checked_components: u64,
    clipped_components: u64,
    highest: Extreme,
    lowest: Extreme,
}

impl ClippingMeter {
    pub fn new(datatype: Datatype) -> Self {
        Self {
            datatype,
            scratch: Vec::new(),
            checked_components: 0,
            clipped_components: 0,
            highest: Extreme::default(),
            lowest: Extreme::default(),
        }
    }

    /// Takes the samples of one read, as they are stored.
    pub fn observe(&mut self, stored: &[u8]) {
        let max_chunks = if self.checked_components < FULLY_CHECKED_COMPONENTS { usize::MAX } else { 1 };
        // A float beyond 1 belongs to a recording with another scale, and is not clipped.
        let clipped = self.datatype.clipping_level()..=1.0;
        for chunk in stored.chunks(CHUNK_SAMPLES * self.datatype.bytes_per_sample()).take(max_chunks) {
            self.datatype.to_floats(chunk, &mut self.scratch);
            self.checked_components += self.scratch.len() as u64;
            self.clipped_components +=
                self.scratch.iter().filter(|value| clipped.contains(&value.abs())).count() as u64;
            for &value in &self.scratch {
                self.highest.add(value);
                self.lowest.add(-value);
            }
        }
    }

    pub fn warning(&self) -> Option<Warning> {
        let percent_of = |components: u64| 100.0 * components as f64 / self.checked_components as f64;
        let percent_at_rails = |full_scale: f32| {
            let rails = [self.highest, self.lowest].into_iter().filter(|extreme| extreme.is_rail_of(full_scale));
            let components = rails.map(|rail| rail.components).sum();
            if components >= MIN_RAIL_COMPONENTS { percent_of(components) } else { 0.0 }
        };
        let percent = percent_of(self.clipped_components).max(percent_at_rails(1.0));
        if percent >= WARNING_PERCENT {
            return Some(Warning::Clipping { percent });
        }
        let narrow_bits = (10..16).filter(|_| self.datatype.scalar == Scalar::I16);
        let mut percents = narrow_bits.map(|bits| (bits, percent_at_rails(0.5_f32.powi(16 - bits as i32))));
        percents
            .find(|&(_, percent)| percent >= WARNING_PERCENT)
            .map(|(bits, percent)| Warning::NarrowClipping { percent, bits })
    }
}
