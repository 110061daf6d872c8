//! The frames of one record, which wait to be read.

use std::collections::VecDeque;

/// The frames share one buffer, so that none costs an allocation.
#[derive(Default)]
pub(super) struct FrameQueue {
    bytes: Vec<u8>,
    /// Where the first waiting frame starts in `bytes`.
    start: usize,
    lengths: VecDeque<usize>,
}

impl FrameQueue {
    pub fn is_empty(&self) -> bool {
        self.lengths.is_empty()
    }

    pub fn push(&mut self, frame: &[u8]) {
        if self.is_empty() {
            self.bytes.clear();
            self.start = 0;
        }
        self.bytes.extend_from_slice(frame);
        self.lengths.push_back(frame.len());
    }

    pub fn pop(&mut self) -> Option<&[u8]> {
        let length = self.lengths.pop_front()?;
        let frame = &self.bytes[self.start..][..length];
        self.start += length;
        Some(frame)
    }
}
