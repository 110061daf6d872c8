//! The interface between a port and the CPU or GPU that runs its jobs.

use std::sync::Arc;
use std::time::Duration;

use crate::{BackendError, BandSpec, Batch, BatchOutput};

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

/// The time that one stage has taken.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageTime {
    pub stage: &'static str,
    pub time: Duration,
}

impl StageTime {
    /// Adds this time to its stage's entry in `totals`.
    pub fn add_to(self, totals: &mut Vec<Self>) {
        match totals.iter_mut().find(|total| total.stage == self.stage) {
            Some(total) => total.time += self.time,
            None => totals.push(self),
        }
    }
}

/// The names under which both backends report their stages' times.
pub mod stage_name {
    pub const UPLOAD: &str = "upload";
    pub const WIDEBAND_FFT: &str = "wideband FFT";
    pub const CHANNEL_FILTERS: &str = "channel filters";
    pub const INGRESS: &str = "ingress";
    pub const BURST_SEARCH: &str = "burst search";
    pub const EQUALIZER_TRAINING: &str = "equalizer training";
    pub const EQUALIZER: &str = "equalizer";
    pub const DESPREADING: &str = "despreading";
    pub const SEPARATION: &str = "separating collisions";
    pub const DEMAPPING: &str = "demapping";
    pub const ERROR_CORRECTION: &str = "error correction";
    pub const SCHEDULING: &str = "scheduling";
    pub const DOWNLOAD: &str = "download";
}

/// The work that a backend has done since it was made. What a GPU's ports share is counted by the device instead.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub batches: u64,
    /// For a GPU: the CPU time spent preparing batches and reading results, outside the driver.
    pub host_time: Duration,
    /// Empty unless the CPU was asked to time its stages.
    pub stages: Vec<StageTime>,
}

/// A callback that tells a port that its backend may have a batch ready. It is called from any thread, and must return
/// at once.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

/// Runs batches in order. The output depends on the batches alone, never on threads, timing or other backends.
///
/// A backend may defer a job that takes long. Its outcome then comes with a later batch's output, as do those of the
/// jobs after it in its band. A batch that [defers nothing](Batch::defers_nothing), even an empty one, brings all that
/// are left.
pub trait Backend: Send {
    fn info(&self) -> BackendInfo;

    /// How many batches are worth having in flight at once.
    fn depth(&self) -> usize;

    /// Names the bands that the first batch is likely to open, so that their memory is ready before the feed starts.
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

    fn usage(&self) -> Usage;
}
