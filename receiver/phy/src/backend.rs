//! The interface between a port and whatever computes for it.

use std::ops::Range;
use std::sync::Arc;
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
    /// The number of the first of those. The others' follow it, and their outcomes carry them.
    pub first_job: u64,
    /// Its retries are not charged to the budget that keeps a band up with real time.
    pub unlimited_retries: bool,
    /// Bands whose bursts get neither retries nor soft decoding, as the port is overloaded.
    pub without_retries: Vec<BandId>,
    /// Its output waits for every job so far.
    pub defers_nothing: bool,
}

impl Batch {
    pub fn job_numbers(&self) -> Range<u64> {
        self.first_job..self.first_job + self.bursts.len() as u64
    }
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

impl StageTime {
    /// Adds it to its stage's total.
    pub fn add_to(self, totals: &mut Vec<Self>) {
        match totals.iter_mut().find(|total| total.stage == self.stage) {
            Some(total) => total.time += self.time,
            None => totals.push(self),
        }
    }
}

/// What both backends call the stages that they time.
pub mod stage_name {
    pub const UPLOAD: &str = "upload";
    pub const WIDEBAND_FFT: &str = "wideband FFT";
    pub const CHANNEL_FILTERS: &str = "channel filters";
    pub const INGRESS: &str = "ingress";
    pub const BURST_SEARCH: &str = "burst search";
    pub const EQUALIZER_TRAINING: &str = "equalizer training";
    pub const EQUALIZER: &str = "equalizer";
    pub const DESPREADING: &str = "despreading";
    pub const DEMAPPING: &str = "demapping";
    pub const ERROR_CORRECTION: &str = "error correction";
    pub const SCHEDULING: &str = "scheduling";
    pub const DOWNLOAD: &str = "download";
}

/// Totals since the backend was made. A GPU keeps those that its ports share.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub batches: u64,
    /// For a GPU: the CPU time spent preparing batches and reading results, outside the driver.
    pub host_time: Duration,
    /// Empty unless the CPU was asked to time its stages.
    pub stages: Vec<StageTime>,
}

/// Called from any thread. It must return at once.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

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

/// Runs batches in order. The output depends on the batches alone, never on threads, timing or other backends.
///
/// A backend may defer a job that takes long. Its outcome then comes with a later batch's output, as do those of the
/// jobs after it in its band. A batch that [defers nothing](Batch::defers_nothing), even an empty one, brings all that
/// are left.
pub trait Backend: Send {
    fn info(&self) -> BackendInfo;

    /// How many batches are worth having in flight at once.
    fn depth(&self) -> usize;

    /// Tells which bands the first batch is likely to open, so that their memory can be made ready while the feed is awaited.
    fn prepare_bands(&mut self, _bands: &[BandSpec]) {}

    /// Starts a batch, and may return before it is done.
    fn submit(&mut self, batch: Batch) -> Result<(), BackendError>;

    /// Whether the oldest batch in flight can be collected without waiting for a device.
    fn is_ready(&mut self) -> bool {
        true
    }

    /// Has `waker` called whenever [`Self::is_ready`] may have become true.
    fn set_waker(&mut self, _waker: Waker) {}

    /// Waits for the oldest batch in flight. `None` if there is none.
    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError>;

    /// Runs stream jobs to their end, apart from any batches in flight: each line's next job depends on this one.
    fn run_streams(&mut self, samples: LineSamples<'_>, jobs: &mut [&mut StreamJob]) -> Result<(), BackendError>;

    fn usage(&self) -> Usage;
}
