//! The *port thread*, which owns a port's engine. It runs commands and samples from the inbox, and publishes the
//! reports.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use headwater_engine::{Port, ReportBatch};
use headwater_proto::v1;
use tokio::sync::oneshot;

use super::anchor::AnchorKeeper;
use super::capture::{CaptureReply, CaptureSpec, Captures};
use super::chunk::SampleChunk;
use super::excerpt::{ExcerptRequests, SampleExcerpt};
use super::handle::PortHandle;
use super::inbox::{FeedEvent, Inbox, PendingWork};
use super::monitor::Monitor;
use super::outbox::Outbox;
use super::overload::OverloadControl;
use super::quality::QualityTable;
use super::timing_log::TimingLog;
use crate::port::{Calibration, PlanFeeder};

/// On shutdown, samples that are still queued after this long are dropped.
const SHUTDOWN_FLUSH_TIME: Duration = Duration::from_secs(3);
/// A gap may leave millions of reports. After this many batches of them, a lossless port waits for its subscribers.
const MAX_BATCHES_PUBLISHED_AT_ONCE: usize = 64;

/// Work that another thread sends to the port thread, which runs it between two batches.
pub type PortCommand = Box<dyn FnOnce(&mut PortThread) + Send>;

/// The state that the port thread owns.
pub struct PortThread {
    pub port: Port,
    /// Counts of the MAPs that came through the API, as opposed to the plan.
    pub api_map_counts: v1::MapCounts,
    /// The measurements for the live page and the metrics, if `--http` is given.
    pub monitor: Option<Monitor>,
    pub anchor: AnchorKeeper,
    pub quality: QualityTable,
    captures: Captures,
    pub(super) calibration: Calibration,
    pub(super) plan: Option<PlanFeeder>,
    pub(super) overload: OverloadControl,
    inbox: Arc<Inbox<PortCommand>>,
    outbox: Arc<Outbox>,
    excerpt_requests: ExcerptRequests,
    timing_log: TimingLog,
    is_lossless: bool,
    /// Whether the engine has been told to keep any channel's equalized symbols.
    is_keeping_symbols: bool,
    /// Whether the engine may hold reports that have to wait for the subscribers to catch up.
    has_unpublished_reports: bool,
    /// Whether the log has said that the feed has an I/Q imbalance.
    has_logged_image: bool,
    /// Whether the feed has ended or the port has failed.
    has_ended: bool,
}

impl PortThread {
    pub fn new(
        handle: &PortHandle,
        port: Port,
        plan: Option<PlanFeeder>,
        overload: OverloadControl,
        anchor: AnchorKeeper,
    ) -> Self {
        Self {
            port,
            api_map_counts: v1::MapCounts::default(),
            monitor: None,
            anchor,
            quality: QualityTable::default(),
            captures: Captures::default(),
            calibration: handle.calibration,
            plan,
            overload,
            inbox: handle.inbox.clone(),
            outbox: handle.outbox.clone(),
            excerpt_requests: ExcerptRequests::default(),
            timing_log: TimingLog::default(),
            is_lossless: handle.is_lossless,
            is_keeping_symbols: false,
            has_unpublished_reports: false,
            has_logged_image: false,
            has_ended: false,
        }
    }

    /// Returns when the service stops. After the feed's end it still runs commands.
    pub fn run(mut self) {
        let mut flush_deadline = None;
        loop {
            if !self.is_lossless && !self.has_ended {
                // The last commands may have added channels, whose memory should be ready before the first sample.
                self.port.prepare_for_feed();
            }
            let wants_event = !self.has_ended && !self.has_unpublished_reports && self.outbox.history.wants_more();
            let PendingWork { commands, event, backlog_batches, is_stopping } = self.inbox.wait_for_work(wants_event);
            for command in commands {
                command(&mut self);
            }
            if self.has_unpublished_reports && self.outbox.history.wants_more() {
                self.publish_reports();
            }
            if is_stopping {
                let deadline = *flush_deadline.get_or_insert_with(|| Instant::now() + SHUTDOWN_FLUSH_TIME);
                let has_samples = matches!(event, Some(FeedEvent::Samples(_)));
                if !has_samples || Instant::now() >= deadline {
                    break;
                }
            }
            if let Err(error) = self.handle_event(event, backlog_batches) {
                self.end(Err(format!("{error:#}")));
            }
        }
        self.shut_down();
    }

    fn handle_event(&mut self, event: Option<FeedEvent>, backlog_batches: usize) -> Result<()> {
        let started_at = Instant::now();
        match event {
            None if self.has_ended || self.is_lossless => return Ok(()),
            // A live port's device wakes this thread when it has results, and so does a search for the anchor.
            None => {
                self.anchor.poll(&mut self.port)?;
                self.port.collect_ready()?;
            }
            Some(FeedEvent::Samples(chunk)) => self.handle_samples(chunk, backlog_batches)?,
            // A lossless port runs no partial batch, so its batches are the same however slowly its feed comes.
            Some(FeedEvent::Idle) if self.is_lossless => self.port.collect_in_flight()?,
            Some(FeedEvent::Idle) => self.port.flush()?,
            Some(FeedEvent::Ended(outcome)) => return self.step_after_feed_end(outcome),
        }
        self.publish_reports();
        self.captures.poll(&self.port, false);
        if let Some(monitor) = &mut self.monitor {
            monitor.busy_time += started_at.elapsed();
        }
        Ok(())
    }

    fn handle_samples(&mut self, chunk: SampleChunk, backlog_batches: usize) -> Result<()> {
        let now = Instant::now();
        if !self.is_lossless {
            self.overload.shed_load(&mut self.port, self.outbox.port_name(), &self.inbox, backlog_batches, now);
        }
        self.anchor.handle_samples(&mut self.port, &chunk)?;
        if let Some(plan) = &mut self.plan {
            plan.advance(&mut self.port, chunk.end_sample())?;
        }
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_samples(&chunk, now);
        }
        self.update_symbol_channels(now);
        self.excerpt_requests.handle_samples(&chunk);
        self.captures.handle_samples(&self.port, &chunk);
        self.port.handle_block(chunk.first_sample, chunk.bytes)?;
        // Submitting a batch collects earlier ones. No further batch is queued, so this one's results are collected
        // now.
        if backlog_batches == 0 {
            if self.is_lossless {
                self.port.collect_in_flight()?;
            } else {
                // This does not wait for the device, which wakes this thread when it has more.
                self.port.collect_ready()?;
            }
        }
        self.timing_log.check(&self.port, self.outbox.port_name(), now);
        self.log_image();
        Ok(())
    }

    /// Says once that the feed has an I/Q imbalance.
    fn log_image(&mut self) {
        if !self.has_logged_image
            && let Some(image_db) = self.port.iq_image_db()
        {
            self.has_logged_image = true;
            let name = self.outbox.port_name();
            tracing::warn!("port {name}: its feed has an I/Q imbalance; the image, at {image_db:.0} dB, is removed");
        }
    }

    /// Tells the engine to keep the equalized symbols of just those channels that a subscriber or the live page wants.
    fn update_symbol_channels(&mut self, now: Instant) {
        let mut wanted = self.outbox.history.symbol_channels();
        if let Some(monitor) = &self.monitor {
            wanted.extend(monitor.constellations.wanted_channels(now));
        }
        wanted.sort_unstable();
        if self.is_keeping_symbols || !wanted.is_empty() {
            for channel_id in 0..=u8::MAX {
                self.port.keep_symbols(channel_id, wanted.binary_search(&channel_id).is_ok());
            }
            self.is_keeping_symbols = !wanted.is_empty();
        }
    }

    /// Asks for a copy of the feed's next consecutive samples. If the feed ends first, `reply` is dropped.
    pub fn request_excerpt(&mut self, wanted_samples: usize, reply: oneshot::Sender<SampleExcerpt>) {
        if !self.has_ended {
            self.excerpt_requests.add(wanted_samples, reply);
        }
    }

    pub fn arm_capture(&mut self, spec: CaptureSpec, reply: CaptureReply) {
        self.captures.arm(&self.port, spec, reply);
        self.captures.poll(&self.port, self.has_ended);
    }

    /// Takes one step in reporting the opportunities that lie beyond the feed's end, and ends the port after the last.
    ///
    /// A long plan may leave very many. The inbox repeats [`FeedEvent::Ended`], so between steps commands still run and
    /// a lossless port still waits for its subscribers.
    fn step_after_feed_end(&mut self, feed_outcome: Result<(), String>) -> Result<()> {
        self.port.finish()?;
        if let Some(batch) = self.port.poll_reports() {
            self.add_to_history(batch);
            self.publish_progress();
            return Ok(());
        }
        feed_outcome.map_err(|error| anyhow!(error))?;
        let has_more_records = match &mut self.plan {
            Some(plan) => plan.submit_next_record(&mut self.port)?,
            None => false,
        };
        if !has_more_records {
            self.end(Ok(()));
        }
        Ok(())
    }

    /// Moves the engine's finished reports to the history, and wakes the subscribers.
    pub fn publish_reports(&mut self) {
        for published_batches in 0.. {
            self.has_unpublished_reports =
                published_batches >= MAX_BATCHES_PUBLISHED_AT_ONCE && !self.outbox.history.wants_more();
            if self.has_unpublished_reports {
                break;
            }
            let Some(batch) = self.port.poll_reports() else { break };
            self.add_to_history(batch);
        }
        self.publish_progress();
    }

    fn add_to_history(&mut self, batch: ReportBatch) {
        let now = Instant::now();
        self.quality.add_reports(&batch, now);
        self.captures.handle_reports(&self.port, &batch, self.calibration);
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_reports(&batch, now);
        }
        self.outbox.history.add(batch);
    }

    fn publish_progress(&self) {
        self.outbox.progress.send_modify(|progress| {
            progress.time = self.port.feed_time();
            progress.anchor_state = self.anchor.state();
        });
    }

    fn end(&mut self, outcome: Result<(), String>) {
        self.has_ended = true;
        self.excerpt_requests.cancel_all();
        self.captures.poll(&self.port, true);
        self.inbox.close_to_samples();
        self.outbox.end(outcome);
    }

    /// Reports what the engine still holds, and ends the subscribers' streams.
    fn shut_down(&mut self) {
        if !self.has_ended {
            // `finish` reports all later opportunities as `no_samples`, but the rest of a recording is not missing.
            let flushed = if self.is_lossless { self.port.flush() } else { self.port.finish() };
            if let Err(error) = flushed {
                tracing::error!("port {}: {error}", self.outbox.port_name());
            }
            self.publish_reports();
        }
        self.outbox.end_for_shutdown();
    }
}
