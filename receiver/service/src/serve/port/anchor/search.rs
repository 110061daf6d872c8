//! Runs an [`AnchorSearch`] on excerpts of a feed, away from the port thread.
//!
//! Bursts with no schedule cost far more to receive than the port has time for. So the port thread only copies an excerpt,
//! and goes on while another thread searches it, on the CPU.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError, channel};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::{Port, PortConfig, PortError};
use headwater_lab::{AlignmentError, AnchorSearch, FoundAnchor};
use headwater_phy::Waker;

use crate::serve::port::chunk::SampleChunk;
use crate::serve::port::excerpt::SampleExcerpt;

const EXCERPT_S: f64 = 0.015;
const MAX_EXCERPT_BYTES: usize = 16 << 20;
/// After this many excerpts, a search warns, and a live port's starts to pause.
const PROMPT_EXCERPTS: u32 = 64;
/// A pause is this many times as long as the work before it.
const PAUSE_RATIO: u32 = 3;

/// What the thread gives back.
struct Attempt {
    search: AnchorSearch,
    outcome: Result<FoundAnchor, AlignmentError>,
    started_at: Instant,
}

enum Step {
    Copying { search: AnchorSearch, excerpt: SampleExcerpt, from: Instant },
    Searching(Receiver<Result<Attempt, PortError>>),
}

pub(super) struct BackgroundSearch {
    port_name: String,
    config: PortConfig,
    /// It is called when the thread has finished. With none, [`Self::poll`] waits for the thread.
    waker: Option<Waker>,
    step: Step,
    failed_attempts: u32,
}

impl BackgroundSearch {
    pub fn new(port_name: &str, config: PortConfig, waker: Option<Waker>) -> Self {
        let step = Step::Copying {
            search: AnchorSearch::new(config),
            excerpt: SampleExcerpt::default(),
            from: Instant::now(),
        };
        Self { port_name: port_name.to_owned(), config, waker, step, failed_attempts: 0 }
    }

    /// The thread holds a clone of `thread_token` while it works. A search that was called off may still have one running.
    pub fn handle_samples(&mut self, port: &Port, chunk: &SampleChunk, thread_token: &Arc<()>) -> Result<()> {
        if Arc::strong_count(thread_token) > 1 {
            return Ok(());
        }
        let Step::Copying { excerpt, from, .. } = &mut self.step else { return Ok(()) };
        let has_maps = port.schedules().any(|schedule| schedule.oldest_map_end_count().is_some());
        let samples = ((EXCERPT_S * self.config.sample_rate_hz) as usize).min(MAX_EXCERPT_BYTES / chunk.stride_bytes);
        if !(has_maps && Instant::now() >= *from && excerpt.fill_from(chunk, samples)) {
            return Ok(());
        }
        let (sender, receiver) = channel();
        let Step::Copying { mut search, excerpt, .. } = std::mem::replace(&mut self.step, Step::Searching(receiver))
        else {
            return Ok(());
        };
        let schedules = Vec::from_iter(port.schedules().cloned());
        let feed = self.config.feed_spec()?;
        let waker = self.waker.clone();
        let thread_token = thread_token.clone();
        let run = move || {
            let started_at = Instant::now();
            let backend = Box::new(CpuBackend::new(feed, CpuOptions::default()));
            let added = search.add_excerpt(backend, &schedules, excerpt.first_sample, &excerpt.bytes);
            let attempt = added.map(|()| Attempt { outcome: search.locate(schedules), search, started_at });
            drop(thread_token);
            // Nobody listens if the search has been called off.
            let _ = sender.send(attempt);
            if let Some(wake) = waker {
                wake();
            }
        };
        thread::Builder::new().name("anchor-search".to_owned()).spawn(run).context("starting a thread")?;
        Ok(())
    }

    /// Takes the thread's result, if it has one. After a failure, the next excerpt is copied.
    pub fn poll(&mut self) -> Result<Option<FoundAnchor>> {
        let Step::Searching(receiver) = &self.step else { return Ok(None) };
        let received =
            if self.waker.is_some() { receiver.try_recv() } else { receiver.recv().map_err(TryRecvError::from) };
        let Attempt { search, outcome, started_at } = match received {
            Ok(attempt) => attempt?,
            Err(TryRecvError::Empty) => return Ok(None),
            Err(TryRecvError::Disconnected) => bail!("an internal error (a panic) stopped the search for the anchor"),
        };
        let cause = match outcome {
            Ok(found) => return Ok(Some(found)),
            Err(cause) => cause,
        };
        self.failed_attempts = self.failed_attempts.saturating_add(1);
        let mut from = Instant::now();
        if self.failed_attempts >= PROMPT_EXCERPTS {
            if self.waker.is_some() {
                from += PAUSE_RATIO * started_at.elapsed();
            }
            if self.failed_attempts.is_power_of_two() {
                tracing::warn!("port {}: the feed's timestamp has not been found yet: {cause}", self.port_name);
            }
        }
        self.step = Step::Copying { search, excerpt: SampleExcerpt::default(), from };
        Ok(None)
    }
}
