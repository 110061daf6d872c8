//! The interface that recordings and live feeds have in common.

use headwater_phy::{BatchCutter, BatchPart, SampleFormat};

use crate::error::{Error, Warning};

/// Describes the samples that a source gives.
#[derive(Clone, Debug, PartialEq)]
pub struct SourceInfo {
    /// What messages call the source.
    pub name: String,
    pub sample_rate_hz: f64,
    /// The centre frequency.
    pub frequency_hz: f64,
    /// The format after any conversion.
    pub format: SampleFormat,
    /// How many signals are interleaved sample by sample. Positions count the samples of one.
    pub lines: usize,
    /// The master clock's count at position 0.
    pub timestamp: u32,
    /// How far into that count position 0 lies, from 0 to below 1.
    pub timestamp_fraction: f64,
    /// The position after the last sample, if it is known.
    pub end_sample: Option<i64>,
}

impl SourceInfo {
    /// The bytes at one position.
    pub fn stride(&self) -> usize {
        self.format.bytes_per_sample() * self.lines
    }
}

/// A recording or a live feed.
pub trait Source: Send {
    /// A feed of packets knows its timestamp only once it has given samples.
    fn info(&self) -> &SourceInfo;

    /// Writes the next samples into their batch's block, and returns them. It waits only for the first sample, so they may
    /// be few. Returns `None` at the end. `cutter` must be made for [`SourceInfo::stride`].
    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error>;

    /// The flaws that were found since the last call. Some are known only at the end.
    fn take_warnings(&mut self) -> Vec<Warning> {
        Vec::new()
    }
}
