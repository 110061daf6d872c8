//! The interface between a port and whatever computes for it.

use std::time::Duration;

use crate::stream::{LineSamples, StreamJob};
use crate::{BandId, BandSpec, BatchOutput, BurstJob, SampleBlock};

/// A stretch of the feed, and the jobs that it completes.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// Never before the end of the batch before. If later, the samples between count as silence.
    pub first_sample: i64,
    /// Whole samples in the feed's format. May be empty.
    pub samples: SampleBlock,
    /// Bands to close, before those to open. No job of this batch may use them.
    pub close: Vec<BandId>,
    /// Bands to open. Each hears the feed from `first_sample` on.
    pub open: Vec<(BandId, BandSpec)>,
    /// Each is ready ([`BurstJob::ready_sample`]) and within its band's history.
    pub bursts: Vec<BurstJob>,
    /// Its retries are not charged to the budget that keeps a band up with real time.
    pub unhurried: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackendKind {
    Cpu,
    /// Shaders on a graphics device.
    Gpu,
    /// Shaders on a software adapter such as lavapipe, whose speed says nothing of a GPU's.
    SoftwareGpu,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BackendInfo {
    pub kind: BackendKind,
    /// The instruction set or the adapter.
    pub device: String,
    /// How the GPU failed, if the CPU has taken over from it.
    pub failover_cause: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageTime {
    pub stage: &'static str,
    pub time: Duration,
}

/// Totals since the backend was made. Those that do not apply to it stay 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub batches: u64,
    pub submissions: u64,
    pub dispatches: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
    /// Host time spent preparing batches and reading results, outside the driver.
    pub host_time: Duration,
    /// Empty unless the backend was asked to time its stages.
    pub stages: Vec<StageTime>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BackendError {
    /// The band cannot be cut from this feed. Other bands may still open.
    #[error("{0}")]
    UnusableBand(String),
    /// The caller broke a rule of [`Batch`]. Trying again cannot help.
    #[error("illegal batch: {0}")]
    IllegalBatch(String),
    /// The device is missing, lost or out of memory. Another backend may take over.
    #[error("{0}")]
    Device(String),
    /// The host has no memory for a band's history. The backend cannot go on.
    #[error("out of memory: a band needs {} MiB for its history; hold less, or receive fewer channels", .bytes.div_ceil(1 << 20))]
    NoMemory { bytes: usize },
}

/// Runs batches in order. The output depends on the batches alone, never on threads or timing.
pub trait Backend: Send {
    fn info(&self) -> BackendInfo;

    /// How many batches are worth having in flight at once.
    fn depth(&self) -> usize;

    /// Starts a batch, and may return before it is done.
    fn submit(&mut self, batch: Batch) -> Result<(), BackendError>;

    /// Waits for the oldest batch in flight. `None` if there is none.
    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError>;

    /// Runs stream jobs to their end, apart from any batches in flight: each line's next job depends on this one.
    fn run_streams(&mut self, samples: LineSamples<'_>, jobs: &mut [&mut StreamJob]) -> Result<(), BackendError>;

    fn usage(&self) -> Usage;
}
