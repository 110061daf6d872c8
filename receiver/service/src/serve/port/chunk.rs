//! The unit in which samples pass from a port's feed reader to its worker.

use std::time::Instant;

use headwater_phy::SampleBlockMut;

/// Consecutive samples within one batch. Usually they are the whole batch.
pub struct SampleChunk {
    pub first_sample: i64,
    pub bytes: SampleBlockMut,
    /// The distance from one sample to the next.
    pub stride_bytes: usize,
    /// When the last sample arrived.
    pub arrived_at: Instant,
}

impl SampleChunk {
    pub fn end_sample(&self) -> i64 {
        self.first_sample.saturating_add((self.bytes.len() / self.stride_bytes) as i64)
    }
}
