//! A port as the RPCs see it, and the threads that run it.

use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use anyhow::{Context, Result, anyhow};
use headwater_engine::FeedTime;
use headwater_iq::{FeedCounters, LiveFeed, Source};
use headwater_phy::BatchCutter;
use headwater_plans::PlanReader;
use headwater_proto::v1::{self, PortState};
use tokio::sync::{oneshot, watch};
use tonic::Status;

use super::history::History;
use super::inbox::{Inbox, Shape};
use super::worker::Worker;
use crate::backend::BackendArgs;
use crate::plan::Plan;
use crate::port::{self, LIVE_BATCH_S, PortArgs, RECORDING_BATCH_S};

/// A live feed may run ahead of its port by this much signal, but by no more than `BACKLOG_BYTES`.
const BACKLOG_S: f64 = 0.4;
const BACKLOG_BYTES: usize = 48 << 20;
const LEAST_BACKLOG_BATCHES: usize = 4;

pub enum Feed {
    Recording(Box<dyn Source>),
    Live { feed: LiveFeed, lossless: bool },
}

/// All that a port is made from.
pub struct PortSetup {
    pub name: String,
    pub feed: Feed,
    pub plan: Option<PlanReader>,
    pub port: PortArgs,
    pub hold_s: Option<f64>,
}

/// Changes with every batch, once that batch's reports are in the history.
#[derive(Clone, Debug, Default)]
pub(super) struct Progress {
    /// The worker takes commands.
    pub ready: bool,
    pub time: Option<FeedTime>,
    /// Set once there will be no more reports.
    pub end: Option<Result<(), String>>,
}

pub(super) struct PortHandle {
    pub name: String,
    pub run_id: u64,
    /// The port goes at its subscribers' pace.
    pub lossless: bool,
    pub inbox: Inbox,
    pub history: History,
    pub progress: watch::Sender<Progress>,
    /// Apart from the progress, so that those who wait for it are not woken by every batch.
    failed: watch::Sender<bool>,
    source: String,
    counters: Option<Arc<FeedCounters>>,
}

impl PortHandle {
    /// Starts ports that share the machine's threads and devices.
    pub fn start_all(setups: Vec<PortSetup>, backend: &BackendArgs) -> Result<Vec<Arc<Self>>> {
        let ports = setups.len().max(1);
        backend.open_gpus(ports)?;
        let backend = backend.shared_by(ports);
        setups.into_iter().map(|setup| Self::start(setup, &backend)).collect()
    }

    pub fn start(setup: PortSetup, backend: &BackendArgs) -> Result<Arc<Self>> {
        let (source, counters, lossless, deferred) = match &setup.feed {
            Feed::Recording(source) => (source.info().name.clone(), None, true, false),
            Feed::Live { feed, lossless } => {
                tracing::info!("port {}: reading {}", setup.name, feed.name());
                (feed.name().to_owned(), Some(feed.counters()), *lossless, feed.needs_context())
            }
        };
        let handle = Arc::new(Self {
            name: setup.name.clone(),
            run_id: RandomState::new().hash_one(&setup.name).max(1),
            lossless,
            inbox: Inbox::default(),
            history: History::new(lossless),
            progress: watch::Sender::default(),
            failed: watch::Sender::default(),
            source,
            counters,
        });
        // A live feed would be shed while the driver compiles. If a device fails here, its ports learn of that with
        // their first batch.
        let gpus = if lossless { Vec::new() } else { backend.open_gpus(1)? };
        let (own, backend) = (handle.clone(), backend.clone());
        let prepare = move || own.prepare(setup, &backend);
        let prepared: Box<dyn FnOnce() -> Result<Worker> + Send> = if deferred {
            Box::new(prepare)
        } else {
            let worker = prepare()?;
            Box::new(|| Ok(worker))
        };
        handle.spawn_worker(move || {
            gpus.iter().for_each(|gpu| _ = gpu.warm_up());
            prepared()
        })?;
        Ok(handle)
    }

    /// Makes the engine and starts the intake.
    fn prepare(self: Arc<Self>, setup: PortSetup, backend: &BackendArgs) -> Result<Worker> {
        let source = match setup.feed {
            Feed::Recording(source) => source,
            Feed::Live { feed, .. } => feed.start()?,
        };
        let info = source.info();
        let mut config =
            setup.port.config(info, if self.counters.is_some() { LIVE_BATCH_S } else { RECORDING_BATCH_S });
        config.hold_s = setup.hold_s.unwrap_or(config.hold_s);
        config.may_defer |= !self.lossless;
        let mut port = port::open(info, config, backend)?;
        if !self.lossless {
            let own = self.clone();
            port.set_waker(Arc::new(move || own.inbox.wake()));
        }
        let plan = setup.plan.map(|reader| Plan::start(reader, &mut port)).transpose()?;

        let (stride, batch_samples) = (info.stride(), config.feed_spec()?.max_batch_samples);
        let backlog = ((BACKLOG_S / config.batch_s) as usize).min(BACKLOG_BYTES / (stride * batch_samples));
        let capacity = LEAST_BACKLOG_BATCHES.max(if self.lossless { 0 } else { backlog });
        let (shape, own) = (Shape { stride, batch_samples, capacity }, self.clone());
        thread::Builder::new().name("intake".to_owned()).spawn(move || {
            own.inbox.end(guarded(|| own.intake(source, shape)).map_err(|error| format!("{error:#}")));
        })?;
        self.progress.send_modify(|progress| progress.ready = true);
        Ok(Worker::new(self, port, plan, shape))
    }

    fn intake(&self, mut source: Box<dyn Source>, shape: Shape) -> Result<()> {
        let mut cutter = BatchCutter::new(shape.stride, shape.batch_samples);
        if !self.lossless {
            cutter.prepare();
        }
        // A packet feed learns its time from its first packet.
        let stated = port::anchor(source.info());
        let Some(first) = source.fill(&mut cutter)? else { return Ok(()) };
        let told = port::anchor(source.info());
        if told != stated {
            self.inbox.command(Box::new(move |worker| drop(worker.port.set_anchor(told))));
        }
        port::log_warnings(&mut *source);
        let mut wanted = self.inbox.push(first, shape);
        while wanted && let Some(part) = source.fill(&mut cutter)? {
            wanted = self.inbox.push(part, shape);
        }
        port::log_warnings(&mut *source);
        Ok(())
    }

    fn spawn_worker(self: &Arc<Self>, prepare: impl FnOnce() -> Result<Worker> + Send + 'static) -> Result<()> {
        let own = self.clone();
        let run = move || {
            if let Err(error) = guarded(|| prepare().map(Worker::run)) {
                own.end(Err(format!("{error:#}")));
            }
            own.inbox.abandon();
        };
        thread::Builder::new().name("port".to_owned()).spawn(run).map(drop).context("starting a thread")
    }

    /// Ends the streams: the feed was read to its end, or the port has failed.
    pub fn end(&self, outcome: Result<(), String>) {
        match &outcome {
            Ok(()) => tracing::info!("port {}: the feed has ended", self.name),
            Err(error) => tracing::error!("port {}: {error}", self.name),
        }
        self.inbox.close();
        self.history.end(outcome.clone().map_err(Status::internal));
        let failed = outcome.is_err();
        self.progress.send_modify(|progress| progress.end = Some(outcome));
        self.failed.send_replace(failed);
    }

    /// Has the port flush what it holds and end its streams.
    pub fn stop(&self) {
        self.inbox.stop();
        if !self.progress.borrow().ready {
            self.end_by_shutdown();
        }
    }

    pub fn end_by_shutdown(&self) {
        self.history.end(Err(shutting_down()));
        self.progress.send_modify(|_| ());
    }

    /// Returns only if the port fails.
    pub async fn failure(&self) {
        drop(self.failed.subscribe().wait_for(|&failed| failed).await);
    }

    /// Runs `command` on the worker's thread, between two batches.
    pub async fn call<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T, Status> {
        if !self.progress.borrow().ready {
            self.check_running()?;
            return Err(Status::unavailable(format!("port {} waits for a context packet from its feed", self.name)));
        }
        let (sender, answer) = oneshot::channel();
        self.inbox.command(Box::new(move |worker| drop(sender.send(command(worker)))));
        answer.await.map_err(|_| self.check_running().err().unwrap_or_else(shutting_down))
    }

    pub fn check_running(&self) -> Result<(), Status> {
        match &self.progress.borrow().end {
            None => Ok(()),
            Some(Ok(())) => Err(Status::failed_precondition(format!("the feed of port {} has ended", self.name))),
            Some(Err(error)) => Err(Status::failed_precondition(format!("port {} has failed: {error}", self.name))),
        }
    }

    pub async fn status(&self) -> v1::PortStatus {
        let mut status = self.call(|worker| worker.status()).await.unwrap_or_default();
        let progress = self.progress.borrow().clone();
        status.name.clone_from(&self.name);
        status.set_state(match (&progress.end, progress.time) {
            (Some(Err(_)), _) => PortState::Failed,
            (Some(Ok(())), _) => PortState::Ended,
            (None, Some(_)) => PortState::Running,
            (None, None) => PortState::Waiting,
        });
        status.error = progress.end.and_then(Result::err).unwrap_or_default();
        self.history.count(&mut status);
        let feed = status.feed.get_or_insert_default();
        (feed.source, feed.live) = (self.source.clone(), !self.lossless);
        // The engine's own count of gaps would include the batches that were shed.
        if let Some(counters) = &self.counters {
            feed.gaps = counters.gaps.load(Relaxed);
            feed.missing_samples = counters.missing_samples.load(Relaxed);
            feed.discarded_packets = counters.discarded_packets.load(Relaxed);
            feed.restarts = counters.restarts.load(Relaxed);
        }
        status
    }
}

pub(super) fn shutting_down() -> Status {
    Status::unavailable("the receiver is shutting down")
}

/// Keeps a bug in one port from leaving its clients waiting.
fn guarded(work: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(anyhow!("an internal error (a panic) stopped it")))
}
