//! A port's state at one moment, and the names under which both the live page and the metrics show it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headwater_engine::Status;
use headwater_proto::v1::{self, BackendKind, PortState};
use prometheus::Histogram;
use tokio::time::timeout;

use crate::serve::port::{Monitor, PortHandle, QualityTable};

/// A port whose thread takes longer than this to answer is shown as stalled.
const STALL_TIMEOUT: Duration = Duration::from_secs(2);
/// Every value of [`PortSnapshot::state_name`].
pub(super) const STATE_NAMES: [&str; 5] = ["waiting", "running", "ended", "failed", "stalled"];

#[derive(Default)]
pub(super) struct PortSnapshot {
    pub status: v1::PortStatus,
    /// The total time that the port thread has spent processing the feed.
    pub busy_s: f64,
    /// `None` if the port's monitor could not be read.
    pub latency_s: Option<Histogram>,
    /// Each channel's recent mean MER, by its ID.
    pub channel_mer_db: BTreeMap<u32, f32>,
}

/// Runs `query` on a port's monitor and its signal quality, on the port thread. `None` if the port has no monitor yet, or is stalled.
pub(super) async fn query_monitor<T: Send + 'static>(
    port: &PortHandle,
    query: impl FnOnce(&mut Monitor, &mut QualityTable) -> T + Send + 'static,
) -> Option<T> {
    let call = port.call(|port_thread| Some(query(port_thread.monitor.as_mut()?, &mut port_thread.quality)));
    match timeout(STALL_TIMEOUT, call).await {
        Ok(Ok(answer)) => answer,
        Ok(Err(_)) | Err(_) => None,
    }
}

impl PortSnapshot {
    pub async fn take(port: &PortHandle) -> Self {
        let from_monitor = query_monitor(port, |monitor, quality| {
            quality.remove_expired(Instant::now());
            Self {
                status: v1::PortStatus::default(),
                busy_s: monitor.busy_time.as_secs_f64(),
                latency_s: Some(monitor.latency_s.clone()),
                channel_mer_db: quality.channel_mer_db(),
            }
        });
        let (status, from_monitor) = tokio::join!(timeout(STALL_TIMEOUT, port.status()), from_monitor);
        // A stalled port's status has only its name, so its state is `Unspecified`.
        let status = status.unwrap_or_else(|_| v1::PortStatus { name: port.name.clone(), ..Default::default() });
        Self { status, ..from_monitor.unwrap_or_default() }
    }

    pub fn state_name(&self) -> &'static str {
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
