//! What the page and the metrics both tell of a port.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headwater_engine::Status;
use headwater_proto::v1::{self, BackendKind, PortState};
use prometheus::Histogram;
use tokio::time::timeout;

use crate::serve::handle::PortHandle;
use crate::serve::monitor::Monitor;

/// A port that takes longer to answer is stalled.
const PATIENCE: Duration = Duration::from_secs(2);
pub(super) const STATES: [&str; 5] = ["waiting", "running", "ended", "failed", "stalled"];

#[derive(Default)]
pub(super) struct Snapshot {
    pub status: v1::PortStatus,
    pub busy_s: f64,
    pub latency_s: Option<Histogram>,
    /// Recent, by channel ID.
    pub mer_db: BTreeMap<u32, f32>,
}

/// Looks at a port's monitor, on the port's thread. `None` if it has none yet, or is stalled.
pub(super) async fn inspect<T: Send + 'static>(
    port: &PortHandle,
    look: impl FnOnce(&mut Monitor) -> T + Send + 'static,
) -> Option<T> {
    timeout(PATIENCE, port.call(|worker| worker.monitor.as_mut().map(look))).await.ok()?.ok()?
}

impl Snapshot {
    pub async fn take(port: &PortHandle) -> Self {
        let noted = inspect(port, |monitor| {
            monitor.modems.forget_the_silent(Instant::now());
            (monitor.busy.as_secs_f64(), Some(monitor.latency_s.clone()), monitor.modems.channel_mer_db())
        });
        let (status, noted) = tokio::join!(timeout(PATIENCE, port.status()), noted);
        let status = status.unwrap_or_else(|_| v1::PortStatus { name: port.name.clone(), ..Default::default() });
        let (busy_s, latency_s, mer_db) = noted.unwrap_or_default();
        Self { status, busy_s, latency_s, mer_db }
    }

    pub fn state(&self) -> &'static str {
        match self.status.state() {
            PortState::Waiting => "waiting",
            PortState::Running => "running",
            PortState::Ended => "ended",
            PortState::Failed => "failed",
            PortState::Unspecified => "stalled",
        }
    }
}

pub(super) fn backend_name(backend: &v1::BackendStatus) -> &'static str {
    match backend.kind() {
        BackendKind::Cpu | BackendKind::Unspecified => "cpu",
        BackendKind::Gpu => "gpu",
        BackendKind::SoftwareGpu => "software_gpu",
    }
}

pub(super) fn bursts_by_status(channel: &v1::ChannelStatus) -> [(&'static str, u64); Status::ALL.len()] {
    let counts = channel.bursts.unwrap_or_default();
    let count = |status| match status {
        Status::Ok => counts.ok,
        Status::NoEnergy => counts.no_energy,
        Status::NoPreamble => counts.no_preamble,
        Status::Collision => counts.collision,
        Status::FecFailed => counts.fec_failed,
        Status::CheckFailed => counts.check_failed,
        Status::NoSamples => counts.no_samples,
    };
    Status::ALL.map(|status| (status.name(), count(status)))
}

pub(super) fn codewords_by_status(channel: &v1::ChannelStatus) -> [(&'static str, u64); 3] {
    let counts = channel.codewords.unwrap_or_default();
    [("clean", counts.clean), ("corrected", counts.corrected), ("uncorrectable", counts.uncorrectable)]
}
