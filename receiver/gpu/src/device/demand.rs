//! Whether the work of several ports fits into one tick.

use crate::driver::{Buffer, MAX_WORKGROUPS};
use crate::memory::OutOfMemory;

/// An upper bound on what some ports' work takes of the buffers that serve one tick.
#[derive(Clone, Copy, Default)]
pub struct TickDemand {
    pub bands: u64,
    pub stream_jobs: u64,
    pub queue_entries: u64,
    pub measurements: u64,
    pub payload_words: u64,
}

impl TickDemand {
    /// The sum of two demands, if one tick can hold it on a device whose buffers have at most `buffer_bytes`.
    pub fn try_add(self, other: Self, buffer_bytes: u64) -> Result<Self, OutOfMemory> {
        let sum = Self {
            bands: self.bands + other.bands,
            stream_jobs: self.stream_jobs + other.stream_jobs,
            queue_entries: self.queue_entries + other.queue_entries,
            measurements: self.measurements + other.measurements,
            payload_words: self.payload_words + other.payload_words,
        };
        // Each band and each stream job is a workgroup.
        check_fit(Buffer::BandSteps, sum.bands, Buffer::BandSteps.byte_of(MAX_WORKGROUPS))?;
        check_fit(Buffer::StreamJobs, sum.stream_jobs, Buffer::StreamJobs.byte_of(MAX_WORKGROUPS).min(buffer_bytes))?;
        // A trial is larger than its queue entry, so this bounds the queues too.
        check_fit(Buffer::Trials, sum.queue_entries, buffer_bytes)?;
        // The measurements are downloaded in one buffer with the payload, so they get only a part of the limit.
        check_fit(Buffer::Measurements, sum.measurements, buffer_bytes / 4)?;
        check_fit(Buffer::Payload, sum.payload_words, buffer_bytes)?;
        Ok(sum)
    }
}

fn check_fit(buffer: Buffer, entries: u64, limit_bytes: u64) -> Result<(), OutOfMemory> {
    let bytes = buffer.byte_of(entries);
    if bytes > limit_bytes {
        return Err(OutOfMemory { buffer, needed_bytes: bytes - limit_bytes, limit_bytes });
    }
    Ok(())
}
