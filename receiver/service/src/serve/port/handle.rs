//! A running port, as the gRPC and HTTP tasks see it.

use std::sync::Arc;

use headwater_iq::FeedCounters;
use tokio::sync::oneshot;
use tonic::Status;

use super::inbox::Inbox;
use super::monitor::Monitor;
use super::outbox::{Outbox, shutdown_status};
use super::port_thread::{PortCommand, PortThread};
use crate::port::Calibration;

pub struct PortHandle {
    pub name: String,
    pub calibration: Calibration,
    /// Whether the port goes at its subscribers' pace and drops nothing.
    pub is_lossless: bool,
    pub outbox: Arc<Outbox>,
    pub(super) inbox: Arc<Inbox<PortCommand>>,
    /// The recording's path or the live feed's address.
    pub(super) feed_name: String,
    /// A live feed's counts of gaps and lost packets. A recording has none.
    pub(super) feed_counters: Option<Arc<FeedCounters>>,
}

impl PortHandle {
    /// Runs `command` on the port thread, between two batches, and returns its result.
    pub async fn call<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut PortThread) -> T + Send + 'static,
    ) -> Result<T, Status> {
        if !self.is_ready() {
            self.check_running()?;
            return Err(Status::unavailable(format!("port {} waits for a context packet from its feed", self.name)));
        }
        let (sender, receiver) = oneshot::channel();
        self.inbox.push_command(Box::new(move |port_thread| drop(sender.send(command(port_thread)))));
        // A command is dropped unanswered only if the port thread has exited, through a failure or a shutdown.
        receiver.await.map_err(|_| self.check_running().err().unwrap_or_else(shutdown_status))
    }

    /// Fails if the feed has ended or the port has failed.
    pub fn check_running(&self) -> Result<(), Status> {
        match &self.outbox.progress.borrow().outcome {
            None => Ok(()),
            Some(Ok(())) => Err(Status::failed_precondition(format!("the feed of port {} has ended", self.name))),
            Some(Err(error)) => Err(Status::failed_precondition(format!("port {} has failed: {error}", self.name))),
        }
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.outbox.progress.borrow().outcome, Some(Err(_)))
    }

    /// Tells the port thread to gather what the live page and the metrics show.
    pub fn start_monitor(&self) -> prometheus::Result<()> {
        let monitor = Monitor::new(&self.name, !self.is_lossless)?;
        self.inbox.push_command(Box::new(|port_thread| port_thread.monitor = Some(monitor)));
        Ok(())
    }

    /// Call this when a subscriber joins, reads or leaves: a lossless port may have been waiting for that.
    pub fn notify_subscriber_moved(&self) {
        if self.is_lossless {
            self.inbox.wake_port_thread();
        }
    }

    /// Tells the port to run the samples that it holds, and then to end its subscribers' streams.
    pub fn stop(&self) {
        self.inbox.request_stop();
        // A port thread that still waits for a VITA 49 context packet does not look at its inbox.
        if !self.is_ready() {
            self.outbox.end_for_shutdown();
        }
    }

    fn is_ready(&self) -> bool {
        self.outbox.progress.borrow().is_ready
    }
}
