//! The queue in which the port thread finds its samples and commands.
//!
//! The feed reader pushes samples as they arrive, and they are joined into one chunk for each batch. The queue of
//! chunks is bounded, so a full inbox blocks the feed reader.

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use headwater_phy::BatchPart;
use parking_lot::{Condvar, Mutex};

use super::chunk::SampleChunk;

/// When a feed has sent nothing for this long, the port thread is given the unfinished batch. It checks at this same
/// interval, so it may notice the silence only after twice this time.
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);

/// What the feed has for the port thread.
pub enum FeedEvent {
    Samples(SampleChunk),
    /// No samples have arrived for [`IDLE_TIMEOUT`]. This event comes once for each silence.
    Idle,
    /// The feed has ended or failed, and all its samples have been taken. Every later call returns this event again.
    Ended(Result<(), String>),
}

/// What the port thread is to do next.
pub struct PendingWork<Command> {
    /// The commands to run before the event is handled.
    pub commands: Vec<Command>,
    pub event: Option<FeedEvent>,
    /// The batches that are still queued behind the event.
    pub backlog_batches: usize,
    pub is_stopping: bool,
}

/// The size of a port's batches, and how many may be queued.
#[derive(Clone, Copy, Debug)]
pub struct QueueParams {
    /// The size of one sample, or of one sample of every line if the feed interleaves several.
    pub stride_bytes: usize,
    pub batch_samples: usize,
    pub capacity_batches: usize,
}

struct InboxState<Command> {
    /// Chunks that can grow no more, as they end at a batch's end or at a gap.
    complete: VecDeque<SampleChunk>,
    /// What has arrived of the current batch. The feed reader keeps only the unfilled rest of the block, so the port
    /// thread can take this while the reader is blocked on the feed.
    partial: Option<SampleChunk>,
    /// When samples last arrived. It is cleared once the port thread has been told that the feed is idle.
    last_push_at: Option<Instant>,
    commands: Vec<Command>,
    feed_outcome: Option<Result<(), String>>,
    is_wake_requested: bool,
    is_stopping: bool,
    accepts_samples: bool,
    accepts_commands: bool,
}

impl<Command> InboxState<Command> {
    /// Appends `chunk` to the partial one if it follows on, both in the feed and in memory. Otherwise the partial chunk
    /// is complete, and `chunk` takes its place.
    fn add_chunk(&mut self, mut chunk: SampleChunk) {
        if let Some(partial) = &mut self.partial
            && partial.end_sample() == chunk.first_sample
        {
            match partial.bytes.try_append(chunk.bytes) {
                Ok(()) => {
                    partial.arrived_at = chunk.arrived_at;
                    return;
                }
                Err(bytes) => chunk.bytes = bytes,
            }
        }
        self.complete_partial();
        self.partial = Some(chunk);
    }

    fn complete_partial(&mut self) {
        if let Some(chunk) = self.partial.take() {
            self.complete.push_back(chunk);
        }
    }

    fn next_event(&mut self) -> Option<FeedEvent> {
        if let Some(chunk) = self.complete.pop_front() {
            return Some(FeedEvent::Samples(chunk));
        }
        let is_idle = self.last_push_at.is_some_and(|time| time.elapsed() >= IDLE_TIMEOUT);
        if (is_idle || self.is_stopping || self.feed_outcome.is_some())
            && let Some(chunk) = self.partial.take()
        {
            return Some(FeedEvent::Samples(chunk));
        }
        if let Some(outcome) = &self.feed_outcome {
            return Some(FeedEvent::Ended(outcome.clone()));
        }
        if is_idle {
            self.last_push_at = None;
            return Some(FeedEvent::Idle);
        }
        None
    }
}

pub struct Inbox<Command> {
    state: Mutex<InboxState<Command>>,
    /// Wakes the port thread.
    has_work: Condvar,
    /// Wakes the feed reader.
    has_space: Condvar,
}

impl<Command> Inbox<Command> {
    pub fn new() -> Self {
        let state = InboxState {
            complete: VecDeque::new(),
            partial: None,
            last_push_at: None,
            commands: Vec::new(),
            feed_outcome: None,
            is_wake_requested: false,
            is_stopping: false,
            accepts_samples: true,
            accepts_commands: true,
        };
        Self { state: Mutex::new(state), has_work: Condvar::new(), has_space: Condvar::new() }
    }

    /// Adds samples, and blocks while the queue is full. Returns false once samples are no longer accepted.
    ///
    /// The port thread is woken only for a complete chunk.
    pub fn push_samples(&self, part: BatchPart, params: QueueParams) -> bool {
        let chunk = SampleChunk {
            first_sample: part.first_sample,
            bytes: part.samples,
            stride_bytes: params.stride_bytes,
            arrived_at: Instant::now(),
        };
        let ends_batch = chunk.end_sample() % params.batch_samples as i64 == 0;
        let mut state = self.state.lock();
        self.has_space
            .wait_while(&mut state, |state| state.complete.len() >= params.capacity_batches && state.accepts_samples);
        if !state.accepts_samples {
            return false;
        }
        state.add_chunk(chunk);
        if ends_batch {
            state.complete_partial();
        }
        state.last_push_at = Some(Instant::now());
        if !state.complete.is_empty() {
            self.has_work.notify_one();
        }
        true
    }

    /// Tells the port thread that no more samples will come, and why.
    pub fn end_feed(&self, outcome: Result<(), String>) {
        self.update_and_notify(|state| state.feed_outcome = Some(outcome));
    }

    /// Adds a command, which runs before any queued samples. If the port thread has exited, the command is dropped.
    pub fn push_command(&self, command: Command) {
        self.update_and_notify(|state| {
            if state.accepts_commands {
                state.commands.push(command);
            }
        });
    }

    /// Makes [`Self::wait_for_work`] return, so that the port thread looks again at its subscribers and its device.
    pub fn wake_port_thread(&self) {
        self.state.lock().is_wake_requested = true;
        self.has_work.notify_one();
    }

    /// Ends the feed reader, and asks the port thread to exit once it has run the queued samples.
    pub fn request_stop(&self) {
        self.update_and_notify(|state| {
            state.is_stopping = true;
            state.accepts_samples = false;
        });
    }

    /// Ends the feed reader, and drops the queued samples.
    pub fn close_to_samples(&self) {
        self.update_and_notify(|state| {
            state.accepts_samples = false;
            state.complete = VecDeque::new();
            state.partial = None;
        });
    }

    /// Accepts nothing more, as the port thread has exited. Queued commands are dropped unanswered.
    pub fn close(&self) {
        self.update_and_notify(|state| {
            state.accepts_samples = false;
            state.accepts_commands = false;
            state.commands = Vec::new();
        });
    }

    /// Blocks until the port thread has something to do. Unless `wants_event` is set, the feed's events stay queued.
    pub fn wait_for_work(&self, wants_event: bool) -> PendingWork<Command> {
        let mut state = self.state.lock();
        loop {
            let event = if wants_event { state.next_event() } else { None };
            let was_woken = mem::take(&mut state.is_wake_requested);
            if was_woken || event.is_some() || !state.commands.is_empty() || state.is_stopping {
                self.has_space.notify_one();
                return PendingWork {
                    commands: mem::take(&mut state.commands),
                    event,
                    backlog_batches: state.complete.len(),
                    is_stopping: state.is_stopping,
                };
            }
            self.has_work.wait_for(&mut state, IDLE_TIMEOUT);
        }
    }

    /// Drops the queued batches, and returns their number.
    pub fn shed_backlog(&self) -> usize {
        let backlog = mem::take(&mut self.state.lock().complete);
        self.has_space.notify_one();
        backlog.len()
    }

    fn update_and_notify(&self, update: impl FnOnce(&mut InboxState<Command>)) {
        update(&mut self.state.lock());
        self.has_work.notify_one();
        self.has_space.notify_one();
    }
}
