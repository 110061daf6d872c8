//! Where a port's worker finds its samples and commands.

use std::collections::VecDeque;
use std::mem::take;
use std::time::{Duration, Instant};

use headwater_phy::{BatchPart, SampleBlockMut};
use parking_lot::{Condvar, Mutex};

use super::worker::Worker;

/// A feed that has sent nothing for this long has what it did send processed, whole batch or not.
const QUIET: Duration = Duration::from_millis(200);

pub(super) type Command = Box<dyn FnOnce(&mut Worker) + Send>;

/// Consecutive samples within one batch.
pub(super) struct Chunk {
    pub first_sample: i64,
    pub bytes: SampleBlockMut,
    /// When the last of them came.
    pub arrived: Instant,
}

impl Chunk {
    pub fn end_sample(&self, stride: usize) -> i64 {
        self.first_sample.saturating_add((self.bytes.len() / stride) as i64)
    }
}

pub(super) enum Input {
    Samples(Chunk),
    Quiet,
    /// Given again and again, once the samples are spent.
    End(Result<(), String>),
}

pub(super) struct Work {
    pub commands: Vec<Command>,
    pub input: Option<Input>,
    /// Whole batches that still wait.
    pub backlog: usize,
    pub stopping: bool,
}

/// The size of a port's batches, and how many may wait.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub stride: usize,
    pub batch_samples: usize,
    pub capacity: usize,
}

#[derive(Default)]
struct State {
    whole: VecDeque<Chunk>,
    /// What has come of the present batch. The intake holds only the rest of its block, so this can be taken while the
    /// intake waits for the feed.
    filling: Option<Chunk>,
    /// When samples last came, unless the worker has been told of the quiet since.
    last_push: Option<Instant>,
    commands: Vec<Command>,
    end: Option<Result<(), String>>,
    woken: bool,
    stopping: bool,
    /// Samples are no longer wanted.
    closed: bool,
    /// Nor are commands.
    abandoned: bool,
}

impl State {
    /// Joins a chunk to the one that is being filled, or else ends that one and starts with this.
    fn add(&mut self, mut chunk: Chunk, stride: usize) {
        if let Some(filling) = &mut self.filling
            && filling.end_sample(stride) == chunk.first_sample
        {
            match filling.bytes.try_append(chunk.bytes) {
                Ok(()) => {
                    filling.arrived = chunk.arrived;
                    return;
                }
                Err(bytes) => chunk.bytes = bytes,
            }
        }
        self.whole.extend(self.filling.replace(chunk));
    }

    fn next_input(&mut self) -> Option<Input> {
        let quiet = self.last_push.is_some_and(|time| time.elapsed() >= QUIET);
        let hurry = quiet || self.stopping || self.end.is_some();
        if let Some(chunk) = self.whole.pop_front().or_else(|| self.filling.take_if(|_| hurry)) {
            return Some(Input::Samples(chunk));
        }
        self.end.clone().map(Input::End).or_else(|| self.last_push.take_if(|_| quiet).map(|_| Input::Quiet))
    }
}

#[derive(Default)]
pub(super) struct Inbox {
    state: Mutex<State>,
    work: Condvar,
    room: Condvar,
}

impl Inbox {
    /// Adds samples, waiting while the inbox is full. The worker is woken only for a whole batch.
    /// False once samples are no longer wanted.
    pub fn push(&self, part: BatchPart, shape: Shape) -> bool {
        let chunk = Chunk { first_sample: part.first_sample, bytes: part.samples, arrived: Instant::now() };
        let ends_batch = chunk.end_sample(shape.stride) % shape.batch_samples as i64 == 0;
        let mut guard = self.state.lock();
        self.room.wait_while(&mut guard, |state| state.whole.len() >= shape.capacity && !state.closed);
        let state = &mut *guard;
        if state.closed {
            return false;
        }
        state.add(chunk, shape.stride);
        if ends_batch {
            state.whole.extend(state.filling.take());
        }
        state.last_push = Some(Instant::now());
        if !state.whole.is_empty() {
            self.work.notify_one();
        }
        true
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.work.notify_one();
        self.room.notify_one();
    }

    pub fn end(&self, outcome: Result<(), String>) {
        self.change(|state| state.end = Some(outcome));
    }

    /// Commands go before any samples that wait.
    pub fn command(&self, command: Command) {
        self.change(|state| state.commands.extend((!state.abandoned).then_some(command)));
    }

    /// Has the worker look again at whether it wants samples, and whether its device has results.
    pub fn wake(&self) {
        self.state.lock().woken = true;
        self.work.notify_one();
    }

    pub fn stop(&self) {
        self.change(|state| (state.stopping, state.closed) = (true, true));
    }

    /// Drops the samples, and has the intake end.
    pub fn close(&self) {
        self.change(|state| (state.closed, state.whole, state.filling) = (true, VecDeque::new(), None));
    }

    /// The worker is gone: commands are dropped unanswered.
    pub fn abandon(&self) {
        self.change(|state| (state.closed, state.abandoned, state.commands) = (true, true, Vec::new()));
    }

    /// Waits for something to do.
    pub fn take(&self, wants_input: bool) -> Work {
        let mut state = self.state.lock();
        loop {
            let input = wants_input.then(|| state.next_input()).flatten();
            if take(&mut state.woken) || input.is_some() || !state.commands.is_empty() || state.stopping {
                self.room.notify_one();
                let (backlog, stopping) = (state.whole.len(), state.stopping);
                return Work { commands: take(&mut state.commands), input, backlog, stopping };
            }
            self.work.wait_for(&mut state, QUIET);
        }
    }

    /// Drops the whole batches that wait, and returns their number.
    pub fn shed(&self) -> usize {
        let shed = take(&mut self.state.lock().whole);
        self.room.notify_one();
        shed.len()
    }
}
