//! Gives each batch of a feed one pooled block, and each sample its place in that block.

use crate::{BlockPool, SampleBlockMut};

/// The blocks that the pool keeps. One comes back for each that is taken, so these only cover the jitter between threads.
const SPARE_BLOCKS: usize = 8;

/// Consecutive whole samples within one batch.
#[derive(Debug)]
pub struct BatchPart {
    pub first_sample: i64,
    pub samples: SampleBlockMut,
}

/// Lends a source the memory to write its samples into.
///
/// Batches start at the multiples of their length. Consecutive parts of one batch are neighbours in memory, so
/// [`SampleBlockMut::try_append`] joins them.
pub struct BatchCutter {
    pool: BlockPool,
    sample_bytes: usize,
    batch_samples: usize,
    /// What has not been taken of the present batch's block.
    rest: SampleBlockMut,
    /// The feed sample that belongs at the start of `rest`.
    rest_sample: i64,
}

impl BatchCutter {
    /// `sample_bytes` is the size of one sample, over all lines if the feed interleaves several.
    pub fn new(sample_bytes: usize, batch_samples: usize) -> Self {
        let sample_bytes = sample_bytes.max(1);
        let batch_samples = batch_samples.max(1);
        let pool = BlockPool::new(sample_bytes * batch_samples, SPARE_BLOCKS);
        Self { pool, sample_bytes, batch_samples, rest: SampleBlockMut::default(), rest_sample: 0 }
    }

    /// Backs the pool's blocks with memory now, so that a live feed's first batches have no page faults.
    pub fn prepare(&self) {
        self.pool.prepare();
    }

    /// The memory for the samples from `first_sample` to the end of its batch. It holds whatever was last written there.
    pub fn unfilled(&mut self, first_sample: i64) -> &mut [u8] {
        let rest_samples = self.rest.len() / self.sample_bytes;
        let skipped_samples = match usize::try_from(first_sample.saturating_sub(self.rest_sample)) {
            Ok(samples_ahead) if samples_ahead < rest_samples => samples_ahead,
            // The sample belongs to another batch, or the feed has gone back.
            _ => {
                self.rest = self.pool.take();
                first_sample.rem_euclid(self.batch_samples as i64) as usize
            }
        };
        if skipped_samples > 0 {
            self.rest.split_to(skipped_samples * self.sample_bytes);
        }
        self.rest_sample = first_sample;
        &mut self.rest
    }

    /// Takes the whole samples among the first `length_bytes` of the last [`Self::unfilled`], once they are written.
    pub fn take(&mut self, length_bytes: usize) -> BatchPart {
        let samples = self.rest.split_to(length_bytes - length_bytes % self.sample_bytes);
        let first_sample = self.rest_sample;
        self.rest_sample = first_sample.saturating_add((samples.len() / self.sample_bytes) as i64);
        BatchPart { first_sample, samples }
    }

    /// Copies as many of these samples as belong to the batch of the first.
    pub fn copy(&mut self, first_sample: i64, samples: &[u8]) -> BatchPart {
        let buffer = self.unfilled(first_sample);
        let length_bytes = buffer.len().min(samples.len());
        buffer[..length_bytes].copy_from_slice(&samples[..length_bytes]);
        self.take(length_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_buffer_ends_with_the_batch_wherever_the_feed_goes() {
        let mut cutter = BatchCutter::new(4, 10);
        for (first_sample, samples) in
            [(-3, 3), (0, 10), (4, 6), (9, 1), (10, 10), (7, 3), (i64::MAX, 3), (i64::MIN, 8)]
        {
            assert_eq!(cutter.unfilled(first_sample).len(), 4 * samples, "at {first_sample}");
        }
    }

    #[test]
    fn the_parts_of_a_batch_share_a_block_even_across_a_gap() {
        let mut cutter = BatchCutter::new(2, 10);
        let mut start = cutter.copy(20, &[1; 4]).samples;
        start.try_append(cutter.copy(22, &[2; 2]).samples).unwrap();
        let end = cutter.copy(27, &[3; 100]);
        assert_eq!((&*start, end.first_sample, &*end.samples), (&[1, 1, 1, 1, 2, 2][..], 27, &[3; 6][..]));
        let address = start.as_ptr();
        assert_eq!(end.samples.as_ptr(), address.wrapping_add(14));
        drop((start, end));
        let _next = cutter.copy(30, &[4; 20]);
        assert_eq!(cutter.unfilled(40).as_ptr(), address);
    }
}
