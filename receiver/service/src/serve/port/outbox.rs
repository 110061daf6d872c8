//! What the port thread publishes: its reports, and how far it has come.

use headwater_engine::FeedTime;
use headwater_proto::v1::AnchorState;
use tokio::sync::watch;
use tonic::Status;

use super::history::ReportHistory;
use crate::port::Calibration;

/// How far a port has come. It is updated for every batch, after that batch's reports are in the history.
#[derive(Clone, Debug, Default)]
pub struct PortProgress {
    /// Whether the engine exists, so that commands can run. A VITA 49 feed may first need a context packet.
    pub is_ready: bool,
    /// The feed's position, or `None` before its first sample.
    pub time: Option<FeedTime>,
    pub anchor_state: AnchorState,
    /// Set once the feed has ended or the port has failed.
    pub outcome: Option<Result<(), String>>,
}

pub struct Outbox {
    port_name: String,
    pub history: ReportHistory,
    pub progress: watch::Sender<PortProgress>,
    /// A separate channel from `progress`, so that a task that waits for a failure is not woken by every batch.
    has_failed: watch::Sender<bool>,
}

impl Outbox {
    pub fn new(port_name: &str, is_lossless: bool, calibration: Calibration) -> Self {
        Self {
            port_name: port_name.to_owned(),
            history: ReportHistory::new(is_lossless, calibration),
            progress: watch::Sender::default(),
            has_failed: watch::Sender::default(),
        }
    }

    pub fn port_name(&self) -> &str {
        &self.port_name
    }

    /// Ends the subscribers' streams, because the feed was read to its end or the port has failed.
    pub fn end(&self, outcome: Result<(), String>) {
        match &outcome {
            Ok(()) => tracing::info!("port {}: the feed has ended", self.port_name),
            Err(error) => tracing::error!("port {}: {error}", self.port_name),
        }
        self.history.end(outcome.clone().map_err(Status::internal));
        let has_failed = outcome.is_err();
        self.progress.send_modify(|progress| progress.outcome = Some(outcome));
        self.has_failed.send_replace(has_failed);
    }

    /// Ends the subscribers' streams because the service is stopping, unless they have ended already.
    pub fn end_for_shutdown(&self) {
        self.history.end(Err(shutdown_status()));
        // The progress has not changed, but this wakes the subscribers that wait on it.
        self.progress.send_modify(|_| ());
    }

    /// Returns only if the port fails.
    pub async fn wait_for_failure(&self) {
        let _ = self.has_failed.subscribe().wait_for(|&has_failed| has_failed).await;
    }
}

/// The error with which calls end when the service stops.
pub fn shutdown_status() -> Status {
    Status::unavailable("the receiver is shutting down")
}
