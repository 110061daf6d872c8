//! Threads that work through one queue of tasks for each band, with no barrier between batches.
//!
//! A band's ring is far too large to pass between cores' caches, so each thread keeps to the same bands where it can:
//! helpers take their own share from the front, and the caller takes from the back. A work-stealing pool does not.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use headwater_phy::{BackendError, BandId};

/// Has its band's state to itself while it runs.
pub type Task<T> = Box<dyn FnOnce(&mut Option<T>) + Send>;

/// Tasks that were posted together. Earlier ones go first.
pub type Ticket = u64;

struct Queue<T> {
    /// With the thread that runs the band's task, if one does.
    state: Option<T>,
    waiting: VecDeque<(Ticket, Task<T>)>,
    running: bool,
}

struct Board<T> {
    queues: BTreeMap<BandId, Queue<T>>,
    /// The first task of each queue that no thread is at.
    ready: BTreeSet<(Ticket, BandId)>,
    /// Unfinished tasks, for the tickets that have any.
    left: BTreeMap<Ticket, usize>,
    sleepers: usize,
    /// The crew was dropped, or a task panicked.
    stopped: bool,
}

struct Shared<T> {
    board: Mutex<Board<T>>,
    changed: Condvar,
}

pub struct Crew<T> {
    shared: Arc<Shared<T>>,
    helpers: usize,
    last_ticket: Ticket,
}

type Guard<'a, T> = MutexGuard<'a, Board<T>>;

impl<T> Board<T> {
    /// The ready tasks of the earliest ticket that has any.
    fn earliest(&self) -> impl DoubleEndedIterator<Item = (Ticket, BandId)> + Clone {
        let ticket = self.ready.first().map_or(0, |first| first.0);
        self.ready.range(..=(ticket, BandId(u16::MAX))).copied()
    }
}

impl<T> Shared<T> {
    fn lock(&self) -> Guard<'_, T> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self, board: &Board<T>) {
        if board.sleepers > 0 {
            self.changed.notify_all();
        }
    }

    /// Runs the `chosen` task, or with none waits for a change.
    fn step<'a>(&'a self, mut board: Guard<'a, T>, chosen: Option<(Ticket, BandId)>) -> Guard<'a, T> {
        let Some((ticket, band)) = chosen else {
            board.sleepers += 1;
            board = self.changed.wait(board).unwrap_or_else(PoisonError::into_inner);
            board.sleepers -= 1;
            return board;
        };
        board.ready.remove(&(ticket, band));
        let Some(queue) = board.queues.get_mut(&band) else { return board };
        let (task, mut state) = (queue.waiting.pop_front(), queue.state.take());
        queue.running = true;
        drop(board);
        let outcome = catch_unwind(AssertUnwindSafe(|| task.map(|(_, task)| task(&mut state))));

        let mut guard = self.lock();
        let board = &mut *guard;
        board.stopped |= outcome.is_err();
        if let Some(queue) = board.queues.get_mut(&band) {
            (queue.state, queue.running) = (state, false);
            board.ready.extend(queue.waiting.front().map(|next| (next.0, band)));
        }
        board.left.entry(ticket).and_modify(|left| *left -= 1);
        board.left.retain(|_, left| *left > 0);
        if board.stopped || !board.ready.is_empty() || !board.left.contains_key(&ticket) {
            self.wake(board);
        }
        guard
    }

    fn help(&self, helper: usize, helpers: usize) {
        let mut board = self.lock();
        while !board.stopped {
            let own = board.earliest().find(|(_, band)| usize::from(band.0) % helpers == helper);
            let chosen = own.or_else(|| board.earliest().next_back());
            board = self.step(board, chosen);
        }
    }
}

impl<T: Send + 'static> Crew<T> {
    /// The caller is one of the `threads`. It makes do with fewer if no more can be started.
    pub fn new(threads: usize) -> Self {
        let (queues, ready, left) = Default::default();
        let board = Mutex::new(Board { queues, ready, left, sleepers: 0, stopped: false });
        let (shared, wanted) = (Arc::new(Shared { board, changed: Condvar::new() }), threads.saturating_sub(1));
        let start = |&helper: &usize| {
            let (shared, builder) = (shared.clone(), thread::Builder::new().name(format!("headwater-cpu-{helper}")));
            builder.spawn(move || shared.help(helper, wanted)).is_ok()
        };
        Self { helpers: (0..wanted).take_while(start).count(), shared, last_ticket: 0 }
    }

    pub fn threads(&self) -> usize {
        self.helpers + 1
    }

    pub fn post(&mut self, tasks: Vec<(BandId, Task<T>)>) -> Ticket {
        self.last_ticket += 1;
        let (ticket, board) = (self.last_ticket, &mut *self.shared.lock());
        board.left.extend((!tasks.is_empty()).then_some((ticket, tasks.len())));
        for (band, task) in tasks {
            let fresh = || Queue { state: None, waiting: VecDeque::new(), running: false };
            let queue = board.queues.entry(band).or_insert_with(fresh);
            board.ready.extend((queue.waiting.is_empty() && !queue.running).then_some((ticket, band)));
            queue.waiting.push_back((ticket, task));
        }
        self.shared.wake(board);
        ticket
    }

    /// Works on the caller's thread until every task up to `ticket` is done.
    pub fn finish(&self, ticket: Ticket) -> Result<(), BackendError> {
        let mut board = self.shared.lock();
        while !board.stopped && board.left.first_key_value().is_some_and(|(&first, _)| first <= ticket) {
            let chosen = board.earliest().next_back();
            board = self.shared.step(board, chosen);
        }
        if board.stopped { Err(BackendError::Device("a stage of the CPU backend panicked".into())) } else { Ok(()) }
    }
}

impl<T> Drop for Crew<T> {
    fn drop(&mut self) {
        self.shared.lock().stopped = true;
        self.shared.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;

    #[test]
    fn each_band_runs_its_tasks_in_order_on_any_number_of_threads() {
        for threads in [1, 2, 5] {
            let (mut crew, (done, seen)) = (Crew::new(threads), channel());
            for round in 0..200 {
                let task = |band| {
                    let done = done.clone();
                    let task = move |last: &mut Option<u64>| done.send((round, last.replace(round))).unwrap();
                    (BandId(band), Box::new(task) as Task<u64>)
                };
                let ticket = crew.post((0..7).map(task).collect());
                crew.finish(ticket.saturating_sub(if round == 199 { 0 } else { round % 4 })).unwrap();
            }
            let seen = Vec::from_iter(seen.try_iter());
            assert!(seen.len() == 1400 && seen.iter().all(|&(round, last)| last == round.checked_sub(1)));
        }
    }

    #[test]
    fn a_panic_is_an_error_and_no_hang() {
        let mut crew = Crew::<()>::new(2);
        let ticket = crew.post(vec![(BandId(0), Box::new(|_| panic!("on purpose")))]);
        assert!(crew.finish(ticket).is_err());
    }
}
