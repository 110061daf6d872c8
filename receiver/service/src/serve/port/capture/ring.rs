//! A copy of the feed's latest consecutive samples.

use std::collections::VecDeque;
use std::ops::Range;

use prost::bytes::Bytes;

use crate::serve::port::chunk::SampleChunk;

#[derive(Default)]
pub(super) struct SampleRing {
    /// The oldest comes first.
    chunks: VecDeque<Bytes>,
    stride_bytes: usize,
    held: Range<i64>,
}

impl SampleRing {
    pub fn held(&self) -> Range<i64> {
        self.held.clone()
    }

    /// Adds the chunk, and keeps at least `kept_samples` before it. After a gap, the ring starts again.
    pub fn push(&mut self, chunk: &SampleChunk, kept_samples: i64) {
        if self.chunks.is_empty() || self.held.end != chunk.first_sample {
            *self = Self {
                stride_bytes: chunk.stride_bytes,
                held: chunk.first_sample..chunk.first_sample,
                ..Self::default()
            };
        }
        while let Some(oldest) = self.chunks.front()
            && let next_start = self.held.start + (oldest.len() / self.stride_bytes) as i64
            && self.held.end - next_start >= kept_samples
        {
            self.held.start = next_start;
            self.chunks.pop_front();
        }
        self.chunks.push_back(Bytes::copy_from_slice(&chunk.bytes));
        self.held.end = chunk.end_sample();
    }

    /// The samples of a range that is held, in pieces that share the ring's memory.
    pub fn pieces(&self, samples: Range<i64>) -> Vec<Bytes> {
        let mut skipped_bytes = (samples.start - self.held.start) as usize * self.stride_bytes;
        let mut wanted_bytes = (samples.end - samples.start) as usize * self.stride_bytes;
        let mut pieces = Vec::new();
        for chunk in &self.chunks {
            let start = skipped_bytes.min(chunk.len());
            let length_bytes = wanted_bytes.min(chunk.len() - start);
            skipped_bytes -= start;
            wanted_bytes -= length_bytes;
            if length_bytes > 0 {
                pieces.push(chunk.slice(start..start + length_bytes));
            }
        }
        pieces
    }
}
