//! Reads a socket or a pipe on a thread of its own, so that its sender is not kept waiting, and a silence can be noticed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use headwater_iq::{Source, SourceInfo};
use headwater_phy::{BatchCutter, BatchPart};
use parking_lot::{Condvar, Mutex};

use super::input::Reading;
use crate::port::log_warnings;

/// The thread waits once it is this far ahead, unless that is fewer than [`MIN_BACKLOG_BATCHES`].
const MAX_BACKLOG_BYTES: f64 = (32 << 20) as f64;
const MAX_BACKLOG_S: f64 = 0.2;
const MIN_BACKLOG_BATCHES: usize = 2;
const SILENCE: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Backlog {
    /// Each is at most one batch.
    parts: VecDeque<BatchPart>,
    /// The source's timestamp and its fraction, which a packet may change.
    timestamp: Option<(u32, f64)>,
    /// Present once no more samples will be added.
    outcome: Option<Result<()>>,
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

pub(super) struct StreamReader(Arc<Shared>);

impl StreamReader {
    pub fn start(source: Box<dyn Source>, cutter: BatchCutter, batch_s: f64) -> Result<Self> {
        let bytes_per_s = source.info().sample_rate_hz * source.info().stride() as f64;
        let backlog_s = MAX_BACKLOG_S.min(MAX_BACKLOG_BYTES / bytes_per_s);
        let max_parts = ((backlog_s / batch_s) as usize).max(MIN_BACKLOG_BATCHES);
        let shared = Arc::<Shared>::default();
        let reader = Self(shared.clone());
        let run = move || {
            let outcome = read_to_end(source, cutter, &shared, max_parts);
            shared.backlog.lock().outcome.get_or_insert(outcome);
            shared.changed.notify_all();
        };
        thread::Builder::new().name("feed-reader".to_owned()).spawn(run).context("starting a thread")?;
        Ok(reader)
    }

    /// Takes no more samples from the source. Those that have come can still be read.
    pub fn close(&self) {
        self.0.backlog.lock().outcome.get_or_insert(Ok(()));
        self.0.changed.notify_all();
    }

    /// Also brings the timestamp in `info` up to date.
    pub fn read(&self, info: &mut SourceInfo) -> Result<Reading> {
        let mut backlog = self.0.backlog.lock();
        self.0.changed.wait_while_for(
            &mut backlog,
            |backlog| backlog.parts.is_empty() && backlog.outcome.is_none(),
            SILENCE,
        );
        if let Some(timestamp) = backlog.timestamp {
            (info.timestamp, info.timestamp_fraction) = timestamp;
        }
        if let Some(part) = backlog.parts.pop_front() {
            self.0.changed.notify_all();
            return Ok(Reading::Samples(part));
        }
        match &mut backlog.outcome {
            Some(outcome) => std::mem::replace(outcome, Ok(())).map(|()| Reading::End),
            None => Ok(Reading::Silence),
        }
    }
}

impl Drop for StreamReader {
    fn drop(&mut self) {
        self.close();
    }
}

fn read_to_end(mut source: Box<dyn Source>, mut cutter: BatchCutter, shared: &Shared, max_parts: usize) -> Result<()> {
    let stride_bytes = source.info().stride();
    loop {
        let part = source.fill(&mut cutter);
        log_warnings(&mut *source);
        let Some(BatchPart { first_sample, samples }) = part? else { return Ok(()) };
        let mut backlog = shared.backlog.lock();
        shared
            .changed
            .wait_while(&mut backlog, |backlog| backlog.parts.len() >= max_parts && backlog.outcome.is_none());
        if backlog.outcome.is_some() {
            return Ok(());
        }
        backlog.timestamp = Some((source.info().timestamp, source.info().timestamp_fraction));
        let unjoined = match backlog.parts.back_mut() {
            Some(last) if last.first_sample + (last.samples.len() / stride_bytes) as i64 == first_sample => {
                last.samples.try_append(samples).err()
            }
            _ => Some(samples),
        };
        backlog.parts.extend(unjoined.map(|samples| BatchPart { first_sample, samples }));
        shared.changed.notify_all();
    }
}
