//! What a device gives its ports. A tick's results are downloaded once and shared, and each port is told where its own lie.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{AnyBitPattern, cast_slice};
use headwater_phy::BackendError;
use headwater_phy::estimate::Measurement;

use super::band::DeviceBand;
use super::group::GroupJobs;
use crate::driver::{Buffer, DOWNLOAD_ALIGNMENT, DownloadedWords};
use crate::layout::{WgslBandReport, WgslStreamResult};

pub enum PortMessage {
    Step(StepResult),
    Streams(StreamResults),
    /// The port is no longer on the device.
    Failed(BackendError),
}

/// What one of a port's steps sent back.
pub struct StepResult {
    pub tick: Arc<TickResults>,
    pub bands: Vec<BandResult>,
    /// The groups that have finished, band after band.
    pub groups: Vec<GroupResult>,
    /// What those groups take of the tick's measurements and payload.
    pub result_bytes: u64,
    /// The step is the last before the port's next batch, so it completes a batch's output.
    pub ends_batch: bool,
}

/// One band's part of a [`StepResult`].
pub struct BandResult {
    pub band: Arc<DeviceBand>,
    pub is_open: bool,
    /// Its index among the tick's band reports.
    pub report_at: usize,
    /// The band's entries of the step's `groups`.
    pub groups: Range<usize>,
}

/// A group that has finished, and where its results lie among the tick's.
pub struct GroupResult {
    pub jobs: GroupJobs,
    pub measurements_at: usize,
    pub payload_at: usize,
}

/// What a port's stream jobs sent back.
pub struct StreamResults {
    pub tick: Arc<TickResults>,
    pub offsets: StreamOffsets,
}

/// Where the results of a port's stream jobs start among the tick's.
#[derive(Clone, Copy)]
pub struct StreamOffsets {
    pub stream_results_at: usize,
    pub payload_at: usize,
}

/// The buffers that a tick downloads, in order, each with its number of entries.
pub type DownloadSizes = [(Buffer, u64); 4];

/// All that a tick sent back, for all its ports.
pub struct TickResults {
    words: Box<dyn DownloadedWords>,
    sizes: DownloadSizes,
}

impl TickResults {
    pub fn new(words: Box<dyn DownloadedWords>, sizes: DownloadSizes) -> Self {
        Self { words, sizes }
    }

    /// Lends the results to `reader`, which returns `None` if they lack what it needs.
    pub fn read<T>(&self, mut reader: impl FnMut(TickView<'_>) -> Option<T>) -> Result<Option<T>, BackendError> {
        let mut outcome = None;
        self.words.read(&mut |words| outcome = reader(TickView { words, sizes: self.sizes }))?;
        Ok(outcome)
    }
}

/// A tick's results, while they are being read.
pub struct TickView<'a> {
    words: &'a [u32],
    sizes: DownloadSizes,
}

impl TickView<'_> {
    /// The entries of one buffer. There are none if the device sent back too little.
    fn entries_of<T: AnyBitPattern>(&self, wanted: Buffer) -> &[T] {
        let mut start_byte = 0;
        for (buffer, entries) in self.sizes {
            let bytes = buffer.byte_of(entries);
            if buffer == wanted {
                let words = start_byte as usize / 4..(start_byte + bytes) as usize / 4;
                return cast_slice(self.words.get(words).unwrap_or_default());
            }
            start_byte += bytes.next_multiple_of(DOWNLOAD_ALIGNMENT);
        }
        &[]
    }

    pub fn band_reports(&self) -> &[WgslBandReport] {
        self.entries_of(Buffer::BandReports)
    }

    pub fn measurements(&self) -> &[Measurement] {
        self.entries_of(Buffer::Measurements)
    }

    pub fn stream_results(&self) -> &[WgslStreamResult] {
        self.entries_of(Buffer::StreamResults)
    }

    pub fn payload(&self) -> &[u32] {
        self.entries_of(Buffer::Payload)
    }
}
