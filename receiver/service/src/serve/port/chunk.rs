//! The unit in which samples pass from the feed reader to the port thread.

use std::time::Instant;

use headwater_phy::SampleBlockMut;

/// Consecutive samples within one batch. Usually they are the whole batch.
pub struct SampleChunk {
    pub first_sample: i64,
    pub bytes: SampleBlockMut,
    /// The size of one sample, or of one sample of every line if the feed interleaves several.
    pub stride_bytes: usize,
    /// When the last sample arrived.
    pub arrived_at: Instant,
}

impl SampleChunk {
    pub fn end_sample(&self) -> i64 {
        self.first_sample.saturating_add((self.bytes.len() / self.stride_bytes) as i64)
    }
}
