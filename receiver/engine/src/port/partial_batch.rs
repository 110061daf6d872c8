//! The samples of the batch that a port is putting together.

use std::mem::take;

use headwater_phy::{BatchCutter, BatchPart, SampleBlockMut};

/// Its samples stay where they are while they come as neighbouring parts of one block. Otherwise they are copied.
///
/// The caller adds only consecutive samples, and none beyond the end of the batch.
pub(super) struct PartialBatch {
    /// The first of the samples that it holds, if any.
    first_sample: i64,
    /// The samples, while they are still where their source wrote them.
    adopted: SampleBlockMut,
    /// Once any has had to be copied, all of them are at the start of this cutter's buffer.
    cutter: BatchCutter,
    copied_bytes: usize,
}

impl PartialBatch {
    pub fn new(stride: usize, batch_samples: usize) -> Self {
        let cutter = BatchCutter::new(stride, batch_samples);
        Self { first_sample: 0, adopted: SampleBlockMut::default(), cutter, copied_bytes: 0 }
    }

    fn is_empty(&self) -> bool {
        self.adopted.is_empty() && self.copied_bytes == 0
    }

    /// Adds samples with no copy, if it can.
    pub fn adopt(&mut self, first_sample: i64, samples: SampleBlockMut) {
        if self.is_empty() {
            self.first_sample = first_sample;
        }
        if self.copied_bytes > 0 {
            self.copy(first_sample, &samples);
        } else if let Err(samples) = self.adopted.try_append(samples) {
            self.copy(first_sample, &samples);
        }
    }

    /// Adds a copy of some samples. Any that it has adopted are copied first.
    pub fn copy(&mut self, first_sample: i64, samples: &[u8]) {
        if self.is_empty() {
            self.first_sample = first_sample;
        }
        let adopted = take(&mut self.adopted);
        let buffer = self.cutter.unfilled(self.first_sample);
        for bytes in [&adopted[..], samples] {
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
            Some(BatchPart { first_sample: self.first_sample, samples: take(&mut self.adopted) })
        }
    }
}
