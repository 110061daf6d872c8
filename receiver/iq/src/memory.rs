//! A source whose samples are already in memory.

use headwater_phy::{BatchCutter, BatchPart, SampleBlock};

use crate::error::Error;
use crate::source::{Source, SourceInfo};

/// Plays its samples once from position 0, as fast as they are asked for. Several sources may share the same samples.
pub struct MemorySource {
    info: SourceInfo,
    samples: SampleBlock,
    played_bytes: usize,
}

impl MemorySource {
    /// The samples must be in the format that `info` gives.
    pub fn new(info: SourceInfo, samples: SampleBlock) -> Self {
        Self { info, samples, played_bytes: 0 }
    }
}

impl Source for MemorySource {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let first_sample = (self.played_bytes / self.info.stride()) as i64;
        let part = cutter.copy(first_sample, &self.samples[self.played_bytes..]);
        self.played_bytes += part.samples.len();
        Ok((!part.samples.is_empty()).then_some(part))
    }
}
