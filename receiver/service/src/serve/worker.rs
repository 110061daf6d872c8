//! The thread that owns a port's engine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use headwater_engine::{Overload, Port, Relief, ReportBatch};
use headwater_proto::v1;
use tokio::sync::oneshot;

use super::handle::PortHandle;
use super::inbox::{Chunk, Input, Shape, Work};
use super::monitor::Monitor;
use super::wire;
use crate::plan::Plan;

/// On shutdown, samples that still wait after this long are dropped.
const FLUSH_TIME: Duration = Duration::from_secs(3);
/// A gap may leave millions of reports. After this many batches of them, a recording waits for its subscribers.
const PUBLISHED_AT_ONCE: usize = 64;
const OVERLOAD_WARNING_EVERY: Duration = Duration::from_secs(5);

/// A wish for the feed's next consecutive samples.
pub(super) struct Tap {
    pub samples: usize,
    pub so_far: Excerpt,
    pub reply: oneshot::Sender<Excerpt>,
}

/// A copy of consecutive samples.
#[derive(Default)]
pub(super) struct Excerpt {
    pub first_sample: i64,
    pub bytes: Vec<u8>,
}

pub(super) struct Worker {
    pub port: Port,
    /// Of the MAPs that came through the API.
    pub maps: v1::MapCounts,
    pub monitor: Option<Monitor>,
    taps: Vec<Tap>,
    handle: Arc<PortHandle>,
    plan: Option<Plan>,
    shape: Shape,
    overload: Overload,
    /// The zero of its clock.
    started: Instant,
    /// When it was last logged, with the relief then and whether batches had been shed.
    overload_warned: Option<(Instant, (Relief, bool))>,
    shed_batches: u64,
    keeping_symbols: bool,
    /// The engine has reports for which the history had no room.
    unpublished: bool,
    ended: bool,
}

impl Worker {
    pub fn new(handle: Arc<PortHandle>, port: Port, plan: Option<Plan>, shape: Shape) -> Self {
        let (maps, monitor, taps) = Default::default();
        let overload = Overload::new(shape.capacity, port.config().batch_s);
        Self {
            port,
            maps,
            monitor,
            taps,
            handle,
            plan,
            shape,
            overload,
            started: Instant::now(),
            overload_warned: None,
            shed_batches: 0,
            keeping_symbols: false,
            unpublished: false,
            ended: false,
        }
    }

    /// Returns when the service stops. After the feed's end it still answers commands.
    pub fn run(mut self) {
        let (handle, mut stop_by) = (self.handle.clone(), None);
        loop {
            if !handle.lossless && !self.ended {
                self.port.prepare_for_feed();
            }
            let Work { commands, input, backlog, stopping } =
                handle.inbox.take(!self.ended && !self.unpublished && handle.history.has_room());
            commands.into_iter().for_each(|command| command(&mut self));
            if self.unpublished && handle.history.has_room() {
                self.publish();
            }
            if stopping {
                let in_time = Instant::now() < *stop_by.get_or_insert_with(|| Instant::now() + FLUSH_TIME);
                if !(in_time && matches!(input, Some(Input::Samples(_)))) {
                    break;
                }
            }
            if let Err(error) = self.take(input, backlog) {
                self.end(Err(format!("{error:#}")));
            }
        }
        if !self.ended {
            // The rest of a recording is not missing, so it is not reported as such.
            let flushed = if handle.lossless { self.port.flush() } else { self.port.finish() };
            flushed.unwrap_or_else(|error| tracing::error!("port {}: {error}", handle.name));
            self.publish();
        }
        handle.end_by_shutdown();
    }

    fn take(&mut self, input: Option<Input>, backlog: usize) -> Result<()> {
        let start = Instant::now();
        match input {
            None if self.ended || self.handle.lossless => return Ok(()),
            None => self.port.collect_ready()?,
            Some(Input::Samples(chunk)) => self.take_samples(chunk, backlog)?,
            // A recording's batches are cut at the same places however slowly it is read.
            Some(Input::Quiet) if self.handle.lossless => self.port.drain()?,
            Some(Input::Quiet) => self.port.flush()?,
            Some(Input::End(outcome)) => return self.wind_down(outcome),
        }
        self.publish();
        if let Some(monitor) = &mut self.monitor {
            monitor.busy += start.elapsed();
        }
        Ok(())
    }

    fn take_samples(&mut self, chunk: Chunk, backlog: usize) -> Result<()> {
        let now = Instant::now();
        if !self.handle.lossless {
            self.meet_overload(now, backlog);
        }
        if let Some(plan) = &mut self.plan {
            plan.advance(&mut self.port, chunk.end_sample(self.shape.stride))?;
        }
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_samples(&chunk, self.shape.stride, now);
        }
        self.choose_symbols(now);
        self.serve_taps(&chunk);
        self.port.handle_block(chunk.first_sample, chunk.bytes)?;
        match backlog {
            0 if self.handle.lossless => self.port.drain()?,
            // The device wakes this thread when it has more, so the next batch need not wait for this one.
            0 => self.port.collect_ready()?,
            _ => {}
        }
        Ok(())
    }

    fn meet_overload(&mut self, now: Instant, backlog: usize) {
        let verdict = self.overload.judge((now - self.started).as_secs_f64(), backlog);
        self.port.set_relief(verdict.relief);
        if verdict.sheds_batches {
            self.shed_batches += self.handle.inbox.shed() as u64;
        }
        // A graver step is logged at once.
        let gravity = (verdict.relief.min(Relief(4)), self.shed_batches > 0);
        let is_news = |(then, told)| now - then >= OVERLOAD_WARNING_EVERY || gravity > told;
        if verdict.relief > Relief(0) && self.overload_warned.is_none_or(is_news) {
            self.overload_warned = Some((now, gravity));
            let mut what = "it gives up retries".to_owned();
            if let channels @ [_, ..] = &self.port.shed_channels()[..] {
                what += &format!(", and sheds the troubled channels {channels:?}");
            }
            if self.shed_batches > 0 {
                what += &format!("; {} batches shed so far, whose bursts are no_samples", self.shed_batches);
            }
            tracing::warn!("port {}: overload: {what}", self.handle.name);
        }
    }

    fn choose_symbols(&mut self, now: Instant) {
        let mut wanted = self.handle.history.symbol_channels();
        wanted.extend(self.monitor.iter().flat_map(|monitor| monitor.constellations.channels(now)));
        wanted.sort_unstable();
        if self.keeping_symbols || !wanted.is_empty() {
            for channel_id in 0..=u8::MAX {
                self.port.keep_symbols(channel_id, wanted.binary_search(&channel_id).is_ok());
            }
            self.keeping_symbols = !wanted.is_empty();
        }
    }

    /// After the feed's end the tap is dropped, which tells its owner.
    pub fn add_tap(&mut self, tap: Tap) {
        self.taps.retain(|tap| !tap.reply.is_closed());
        self.taps.extend((!self.ended).then_some(tap));
    }

    fn serve_taps(&mut self, chunk: &Chunk) {
        let stride = self.shape.stride;
        let fill = |Tap { samples, so_far, .. }: &mut Tap| {
            if so_far.first_sample + (so_far.bytes.len() / stride) as i64 != chunk.first_sample {
                *so_far = Excerpt { first_sample: chunk.first_sample, bytes: Vec::new() };
            }
            let missing = *samples * stride - so_far.bytes.len();
            so_far.bytes.extend_from_slice(&chunk.bytes[..missing.min(chunk.bytes.len())]);
            missing <= chunk.bytes.len()
        };
        self.taps.extract_if(.., fill).for_each(|tap| drop(tap.reply.send(tap.so_far)));
    }

    /// Reports a little of what the feed's end has left unheard, or ends the port if nothing is left.
    fn wind_down(&mut self, outcome: Result<(), String>) -> Result<()> {
        self.port.finish()?;
        if let Some(batch) = self.port.poll_reports() {
            self.offer(batch);
            self.announce();
            return Ok(());
        }
        outcome.map_err(|error| anyhow!(error))?;
        if !self.plan.as_mut().map_or(Ok(false), |plan| plan.step(&mut self.port))? {
            self.end(Ok(()));
        }
        Ok(())
    }

    pub fn publish(&mut self) {
        for count in 0.. {
            self.unpublished = count >= PUBLISHED_AT_ONCE && !self.handle.history.has_room();
            let Some(batch) = (!self.unpublished).then(|| self.port.poll_reports()).flatten() else { break };
            self.offer(batch);
        }
        self.announce();
    }

    fn offer(&mut self, batch: ReportBatch) {
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_reports(&batch, Instant::now());
        }
        self.handle.history.add(batch);
    }

    fn announce(&self) {
        self.handle.progress.send_modify(|progress| progress.time = self.port.feed_time());
    }

    fn end(&mut self, outcome: Result<(), String>) {
        self.ended = true;
        self.taps.clear();
        self.handle.end(outcome);
    }

    /// The part of the status that the engine knows.
    pub fn status(&self) -> v1::PortStatus {
        let (config, counters) = (self.port.config(), self.port.counters());
        let feed = v1::FeedStatus {
            sample_rate_hz: config.sample_rate_hz,
            frequency_hz: config.centre_hz,
            time: self.port.feed_time().map(wire::feed_time),
            gaps: counters.gaps,
            missing_samples: counters.missing_samples,
            shed_batches: self.shed_batches,
            shed_opportunities: counters.shed_opportunities,
            ..v1::FeedStatus::default()
        };
        let received = self.maps.received + self.plan.as_ref().map_or(0, Plan::maps);
        v1::PortStatus {
            backend: Some(wire::backend_status(self.port.backend_info())),
            feed: Some(feed),
            channels: self.port.channels().iter().map(wire::channel_status).collect(),
            maps: Some(v1::MapCounts { received, ..self.maps }),
            dropped_opportunities: counters.dropped_opportunities,
            retries: counters.retries,
            skipped_retries: counters.retries_skipped,
            ..v1::PortStatus::default()
        }
    }
}
