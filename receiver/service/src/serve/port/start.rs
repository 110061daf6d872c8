//! Starts a port: its engine, its feed reader and its port thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, anyhow};
use headwater_engine::PortConfig;
use headwater_iq::{LiveFeed, Source};
use headwater_plans::PlanReader;

use super::anchor::{AnchorKeeper, TimeSource};
use super::capture::MAX_KEPT_S;
use super::feed_reader::read_feed;
use super::handle::PortHandle;
use super::inbox::{Inbox, QueueParams};
use super::outbox::Outbox;
use super::overload::OverloadControl;
use super::port_thread::PortThread;
use crate::backend::BackendArgs;
use crate::port::{self, OpenedPort, PlanFeeder, PortOptions};

/// A live port's inbox holds this much signal, unless that exceeds [`MAX_BACKLOG_BYTES`].
const MAX_BACKLOG_S: f64 = 0.4;
const MAX_BACKLOG_BYTES: usize = 48 << 20;
/// Every inbox holds at least this many batches. A lossless port's holds no more, as its feed can wait.
const MIN_BACKLOG_BATCHES: usize = 4;

/// Where a port's samples come from.
pub enum Feed {
    Recording(Box<dyn Source>),
    Live { feed: LiveFeed, is_lossless: bool },
}

/// Everything that a port is made from.
pub struct PortSetup {
    pub name: String,
    pub feed: Feed,
    /// With no plan, the channels and MAPs come through the API.
    pub plan: Option<PlanReader>,
    pub options: PortOptions,
}

/// Starts ports that share the machine's threads and GPUs.
pub fn start_ports(setups: Vec<PortSetup>, backend: &BackendArgs) -> Result<Vec<Arc<PortHandle>>> {
    let port_count = setups.len().max(1);
    backend.open_gpus(port_count)?;
    let backend = backend.per_port(port_count);
    setups.into_iter().map(|setup| start_port(setup, &backend)).collect()
}

pub(super) fn start_port(setup: PortSetup, backend: &BackendArgs) -> Result<Arc<PortHandle>> {
    let handle = Arc::new(new_handle(&setup));
    let gpus_to_warm_up = if handle.is_lossless { Vec::new() } else { backend.open_gpus(1)? };

    // The engine is made on the calling thread if it can be, so that a wrong setting stops the service from starting. A
    // feed that must wait for a VITA 49 context packet to learn its format does so on the port thread.
    let needs_context = matches!(&setup.feed, Feed::Live { feed, .. } if feed.needs_context());
    let prepare: Box<dyn FnOnce() -> Result<PortThread> + Send> = if needs_context {
        let handle = handle.clone();
        let backend = backend.clone();
        Box::new(move || prepare_port_thread(&handle, setup, &backend))
    } else {
        let port_thread = prepare_port_thread(&handle, setup, backend)?;
        Box::new(|| Ok(port_thread))
    };

    spawn_port_thread(&handle, move || {
        // A live port would shed batches while the driver compiles shaders, so that is done first. If a GPU fails here,
        // its ports learn of it with their first batch.
        for gpu in &gpus_to_warm_up {
            let _ = gpu.warm_up();
        }
        prepare()
    })?;
    Ok(handle)
}

fn new_handle(setup: &PortSetup) -> PortHandle {
    let (feed_name, feed_counters, is_lossless) = match &setup.feed {
        Feed::Recording(source) => (source.info().name.clone(), None, true),
        Feed::Live { feed, is_lossless } => {
            tracing::info!("port {}: reading {}", setup.name, feed.name());
            (feed.name().to_owned(), Some(feed.counters()), *is_lossless)
        }
    };
    PortHandle {
        name: setup.name.clone(),
        calibration: setup.options.calibration,
        is_lossless,
        outbox: Arc::new(Outbox::new(&setup.name, is_lossless, setup.options.calibration)),
        inbox: Arc::new(Inbox::new()),
        feed_name,
        feed_counters,
    }
}

/// Makes the engine, and starts the feed reader.
fn prepare_port_thread(handle: &PortHandle, setup: PortSetup, backend: &BackendArgs) -> Result<PortThread> {
    let time_source = match &setup.feed {
        Feed::Live { .. } if setup.options.finds_anchor => TimeSource::Bursts,
        Feed::Live { feed, .. } if feed.is_counted() => TimeSource::CountedSamples,
        _ => TimeSource::Feed,
    };
    let source = match setup.feed {
        Feed::Recording(source) => source,
        Feed::Live { feed, .. } => feed.start()?,
    };
    let info = source.info();
    let config = PortConfig { map_history_s: MAX_KEPT_S, ..setup.options.config(info) };
    let mut plan = setup.plan.map(PlanFeeder::new);
    let OpenedPort { mut port, batch_samples } =
        port::open(&info.name, config, |feed| backend.create(feed), plan.as_mut())?;

    if let Some(plan) = plan.as_ref().filter(|plan| !plan.ucds_without_maps().is_empty()) {
        tracing::warn!(
            "port {}: {} has UCDs and no MAPs, so its DOCSIS channels report nothing until a controller sends MAPs; \
             `headwater decode` takes the same feed, and finds bursts without them",
            handle.name,
            plan.name()
        );
    }

    let stride_bytes = info.stride();
    let mut capacity_batches = MIN_BACKLOG_BATCHES;
    if !handle.is_lossless {
        let batches_by_time = (MAX_BACKLOG_S / config.batch_s) as usize;
        let batches_by_size = MAX_BACKLOG_BYTES / (stride_bytes * batch_samples);
        capacity_batches = batches_by_time.min(batches_by_size).max(MIN_BACKLOG_BATCHES);
        let inbox = handle.inbox.clone();
        port.set_waker(Arc::new(move || inbox.wake_port_thread()));
    }
    spawn_feed_reader(handle, source, QueueParams { stride_bytes, batch_samples, capacity_batches })?;
    handle.outbox.progress.send_modify(|progress| progress.is_ready = true);
    let overload = OverloadControl::new(capacity_batches, config.batch_s);
    let anchor = AnchorKeeper::new(handle, time_source);
    Ok(PortThread::new(handle, port, plan, overload, anchor))
}

fn spawn_feed_reader(handle: &PortHandle, source: Box<dyn Source>, params: QueueParams) -> Result<()> {
    let inbox = handle.inbox.clone();
    let is_lossless = handle.is_lossless;
    let counters = handle.feed_counters.clone().unwrap_or_default();
    let run = move || {
        let outcome = catch_panic(|| read_feed(source, &counters, &inbox, params, is_lossless));
        inbox.end_feed(outcome);
    };
    thread::Builder::new().name("feed-reader".to_owned()).spawn(run)?;
    Ok(())
}

fn spawn_port_thread(handle: &PortHandle, prepare: impl FnOnce() -> Result<PortThread> + Send + 'static) -> Result<()> {
    let inbox = handle.inbox.clone();
    let outbox = handle.outbox.clone();
    let run = move || {
        if let Err(error) = catch_panic(|| prepare().map(PortThread::run)) {
            inbox.close_to_samples();
            outbox.end(Err(error));
        }
        inbox.close();
    };
    thread::Builder::new().name("port".to_owned()).spawn(run).context("starting a thread")?;
    Ok(())
}

/// Runs `work`, and returns its error as text. A panic is an error too, so that a bug leaves no client waiting.
fn catch_panic(work: impl FnOnce() -> Result<()>) -> Result<(), String> {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    outcome
        .unwrap_or_else(|_| Err(anyhow!("an internal error (a panic) stopped it")))
        .map_err(|error| format!("{error:#}"))
}
