//! Estimates the fraction of a recording's components that are at full scale.

use crate::datatype::Datatype;
use crate::error::Warning;

/// So many components are all checked. After them, only the first chunk of each read is.
const FULLY_CHECKED_COMPONENTS: u64 = 1 << 19;
const CHUNK_SAMPLES: usize = 512;
const WARNING_PERCENT: f64 = 0.05;

pub(super) struct ClippingMeter {
    datatype: Datatype,
    scratch: Vec<f32>,
    checked_components: u64,
    clipped_components: u64,
}

impl ClippingMeter {
    pub fn new(datatype: Datatype) -> Self {
        Self { datatype, scratch: Vec::new(), checked_components: 0, clipped_components: 0 }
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
        }
    }

    pub fn warning(&self) -> Option<Warning> {
        let percent = 100.0 * self.clipped_components as f64 / self.checked_components as f64;
        (percent >= WARNING_PERCENT).then_some(Warning::Clipping { percent })
    }
}
