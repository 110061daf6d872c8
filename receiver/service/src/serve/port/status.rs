//! Gathers a port's status from its engine, its report history and its feed.

use std::sync::atomic::Ordering::Relaxed;

use headwater_proto::v1::{self, PortState};

use super::handle::PortHandle;
use super::port_thread::PortThread;
use crate::port::PlanFeeder;
use crate::wire;

impl PortHandle {
    /// The engine's part of the status is left empty if the port thread has not started or has exited.
    pub async fn status(&self) -> v1::PortStatus {
        let mut status = self.call(|port_thread| engine_status(port_thread)).await.unwrap_or_default();
        status.name.clone_from(&self.name);

        let progress = self.outbox.progress.borrow().clone();
        status.set_state(match (&progress.outcome, progress.time) {
            (Some(Err(_)), _) => PortState::Failed,
            (Some(Ok(())), _) => PortState::Ended,
            (None, Some(_)) => PortState::Running,
            (None, None) => PortState::Waiting,
        });
        status.error = progress.outcome.and_then(Result::err).unwrap_or_default();
        self.outbox.history.fill_counts(&mut status);

        let feed = status.feed.get_or_insert_default();
        feed.source = self.feed_name.clone();
        feed.live = !self.is_lossless;
        // A live feed's own counts replace the engine's, in which the batches that were shed look like gaps.
        if let Some(counters) = &self.feed_counters {
            feed.gaps = counters.gaps.load(Relaxed);
            feed.missing_samples = counters.missing_samples.load(Relaxed);
            feed.discarded_packets = counters.discarded_packets.load(Relaxed);
            feed.restarts = counters.restarts.load(Relaxed);
        }
        status
    }
}

/// The part of the status that can be read only on the port thread.
fn engine_status(port_thread: &PortThread) -> v1::PortStatus {
    let port = &port_thread.port;
    let counters = port.counters();
    let calibration = port_thread.calibration;
    let feed = v1::FeedStatus {
        sample_rate_hz: port.config().sample_rate_hz,
        frequency_hz: port.config().centre_hz,
        time: port.feed_time().map(wire::feed_time),
        gaps: counters.gaps,
        missing_samples: counters.missing_samples,
        shed_batches: port_thread.overload.shed_batches(),
        shed_opportunities: counters.shed_opportunities,
        iq_image_db: port.iq_image_db(),
        anchor_state: port_thread.anchor.state().into(),
        full_scale_dbmv: calibration.full_scale_dbmv,
        ..v1::FeedStatus::default()
    };
    let mut maps = port_thread.api_map_counts;
    maps.received += port_thread.plan.as_ref().map_or(0, PlanFeeder::accepted_maps);
    v1::PortStatus {
        backend: Some(wire::backend_status(port.backend_info())),
        feed: Some(feed),
        channels: port.channels().iter().map(|channel| wire::channel_status(channel, calibration)).collect(),
        maps: Some(maps),
        dropped_opportunities: counters.dropped_opportunities,
        retries: counters.retries,
        skipped_retries: counters.retries_skipped,
        bonding: Some(wire::bonding_counts(port.bonding().counters())),
        ..v1::PortStatus::default()
    }
}
