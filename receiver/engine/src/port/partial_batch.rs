//! The samples of the batch that a port is putting together.

use std::mem::take;

use headwater_phy::{BatchCutter, BatchPart, SampleBlockMut};

/// Samples that come as adjacent parts of one block are left in place. Otherwise they are copied.
///
/// The caller adds only consecutive samples, and none beyond the end of the batch.
pub(super) struct PartialBatch {
    /// The first of the samples that it holds, if any.
    first_sample: i64,
    /// The samples, while they are still where their source wrote them.
    in_place: SampleBlockMut,
    /// Once any has had to be copied, all of them are at the start of this cutter's buffer.
    cutter: BatchCutter,
    copied_bytes: usize,
}

impl PartialBatch {
    pub fn new(stride_bytes: usize, batch_samples: usize) -> Self {
        let cutter = BatchCutter::new(stride_bytes, batch_samples);
        Self { first_sample: 0, in_place: SampleBlockMut::default(), cutter, copied_bytes: 0 }
    }

    fn is_empty(&self) -> bool {
        self.in_place.is_empty() && self.copied_bytes == 0
    }

    /// Adds samples with no copy, if it can.
    pub fn append_block(&mut self, first_sample: i64, samples: SampleBlockMut) {
        if self.is_empty() {
            self.first_sample = first_sample;
        }
        if self.copied_bytes > 0 {
            self.append_copy(first_sample, &samples);
        } else if let Err(samples) = self.in_place.try_append(samples) {
            self.append_copy(first_sample, &samples);
        }
    }

    /// Adds a copy of some samples. Any that are still in place are copied first.
    pub fn append_copy(&mut self, first_sample: i64, samples: &[u8]) {
        if self.is_empty() {
            self.first_sample = first_sample;
        }
        let in_place = take(&mut self.in_place);
        let buffer = self.cutter.unfilled(self.first_sample);
        for bytes in [&in_place[..], samples] {
            buffer[self.copied_bytes..][..bytes.len()].copy_from_slice(bytes);
            self.copied_bytes += bytes.len();
        }
    }

    /// All that it holds, or `None` if it is empty.
    pub fn take(&mut self) -> Option<BatchPart> {
        if self.is_empty() {
            None
        } else if self.copied_bytes > 0 {
            Some(self.cutter.take(take(&mut self.copied_bytes)))
        } else {
            Some(BatchPart { first_sample: self.first_sample, samples: take(&mut self.in_place) })
        }
    }
}
