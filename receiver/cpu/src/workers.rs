//! Worker threads. Each band has a queue of work, which one thread at a time runs, with no barrier between batches.
//!
//! A band's ring is far too large to pass between cores' caches, so each thread keeps to the same bands where it can.
//! Worker n of N prefers the bands whose ID is n modulo N, and the caller's thread starts from the highest ID. A
//! work-stealing pool would not keep to bands.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use headwater_phy::{BackendError, BandId};

/// A piece of work on one band. It has the band's state to itself while it runs; that is `None` unless the band is open.
pub type Work<T> = Box<dyn FnOnce(&mut Option<T>) + Send>;

/// Numbers the groups of work that were posted together. Earlier groups go first.
pub type GroupId = u64;

struct BandQueue<T> {
    /// While work runs, its thread holds the state, and this is `None`.
    state: Option<T>,
    waiting: VecDeque<(GroupId, Work<T>)>,
    is_running: bool,
}

/// The work at the head of a band's queue. The order is by group, then by band.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ReadyWork {
    group: GroupId,
    band: BandId,
}

struct Queues<T> {
    by_band: BTreeMap<BandId, BandQueue<T>>,
    /// The heads of the queues that no thread is running.
    ready: BTreeSet<ReadyWork>,
    /// How many pieces of work are unfinished, for each group that has any.
    unfinished: BTreeMap<GroupId, usize>,
    sleeping_threads: usize,
    /// [`Workers`] was dropped, or some work panicked.
    is_stopped: bool,
}

struct SharedQueues<T> {
    queues: Mutex<Queues<T>>,
    changed: Condvar,
}

pub struct Workers<T> {
    shared: Arc<SharedQueues<T>>,
    /// The threads that were started, not counting the caller's.
    spawned_threads: usize,
    last_group: GroupId,
}

type LockedQueues<'a, T> = MutexGuard<'a, Queues<T>>;

impl<T> Queues<T> {
    /// The ready work of the earliest group that has any.
    fn earliest_ready(&self) -> impl DoubleEndedIterator<Item = ReadyWork> + Clone {
        let group = self.ready.first().map_or(0, |first| first.group);
        self.ready.range(..=ReadyWork { group, band: BandId(u16::MAX) }).copied()
    }
}

impl<T> SharedQueues<T> {
    fn lock(&self) -> LockedQueues<'_, T> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self, queues: &Queues<T>) {
        if queues.sleeping_threads > 0 {
            self.changed.notify_all();
        }
    }

    /// Runs the `chosen` work, or with none waits for a change. It lets go of the lock meanwhile.
    fn run_or_wait<'a>(&'a self, mut queues: LockedQueues<'a, T>, chosen: Option<ReadyWork>) -> LockedQueues<'a, T> {
        let Some(chosen) = chosen else {
            queues.sleeping_threads += 1;
            queues = self.changed.wait(queues).unwrap_or_else(PoisonError::into_inner);
            queues.sleeping_threads -= 1;
            return queues;
        };
        queues.ready.remove(&chosen);
        let Some(queue) = queues.by_band.get_mut(&chosen.band) else { return queues };
        let Some((_, work)) = queue.waiting.pop_front() else { return queues };
        let mut state = queue.state.take();
        queue.is_running = true;
        drop(queues);

        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut state)));

        let mut queues = self.lock();
        queues.is_stopped |= outcome.is_err();
        self.note_finished(&mut queues, chosen, state);
        queues
    }

    /// Gives a band its state back, and makes its next work ready.
    fn note_finished(&self, queues: &mut Queues<T>, finished: ReadyWork, state: Option<T>) {
        let ReadyWork { group, band } = finished;
        if let Some(queue) = queues.by_band.get_mut(&band) {
            queue.state = state;
            queue.is_running = false;
            if let Some(&(next_group, _)) = queue.waiting.front() {
                queues.ready.insert(ReadyWork { group: next_group, band });
            }
        }
        queues.unfinished.entry(group).and_modify(|count| *count -= 1);
        queues.unfinished.retain(|_, count| *count > 0);
        if queues.is_stopped || !queues.ready.is_empty() || !queues.unfinished.contains_key(&group) {
            self.wake(queues);
        }
    }

    /// The loop of the thread that is number `worker` of `workers`.
    fn serve(&self, worker: usize, workers: usize) {
        let mut queues = self.lock();
        while !queues.is_stopped {
            let is_own = |BandId(number): BandId| usize::from(number) % workers == worker;
            let preferred = queues.earliest_ready().find(|ready| is_own(ready.band));
            let chosen = preferred.or_else(|| queues.earliest_ready().next_back());
            queues = self.run_or_wait(queues, chosen);
        }
    }
}

impl<T: Send + 'static> Workers<T> {
    /// The caller's thread is one of the `threads`. There are fewer if no more can be started.
    pub fn new(threads: usize) -> Self {
        let queues = Queues {
            by_band: BTreeMap::new(),
            ready: BTreeSet::new(),
            unfinished: BTreeMap::new(),
            sleeping_threads: 0,
            is_stopped: false,
        };
        let shared = Arc::new(SharedQueues { queues: Mutex::new(queues), changed: Condvar::new() });
        let workers = threads.saturating_sub(1);
        let mut spawned_threads = 0;
        for worker in 0..workers {
            let shared = shared.clone();
            let builder = thread::Builder::new().name(format!("headwater-cpu-{worker}"));
            if builder.spawn(move || shared.serve(worker, workers)).is_err() {
                break;
            }
            spawned_threads += 1;
        }
        Self { shared, spawned_threads, last_group: 0 }
    }

    pub fn threads(&self) -> usize {
        self.spawned_threads + 1
    }

    /// Queues a group of work, each piece behind its band's earlier ones.
    pub fn post(&mut self, pieces: Vec<(BandId, Work<T>)>) -> GroupId {
        self.last_group += 1;
        let group = self.last_group;
        let queues = &mut *self.shared.lock();
        if !pieces.is_empty() {
            queues.unfinished.insert(group, pieces.len());
        }
        for (band, work) in pieces {
            let empty = || BandQueue { state: None, waiting: VecDeque::new(), is_running: false };
            let queue = queues.by_band.entry(band).or_insert_with(empty);
            if queue.waiting.is_empty() && !queue.is_running {
                queues.ready.insert(ReadyWork { group, band });
            }
            queue.waiting.push_back((group, work));
        }
        self.shared.wake(queues);
        group
    }

    /// Works on the caller's thread until `group` and all groups before it are done.
    pub fn finish(&self, group: GroupId) -> Result<(), BackendError> {
        let mut queues = self.shared.lock();
        while !queues.is_stopped && queues.unfinished.keys().next().is_some_and(|&earliest| earliest <= group) {
            let chosen = queues.earliest_ready().next_back();
            queues = self.shared.run_or_wait(queues, chosen);
        }
        if queues.is_stopped { Err(BackendError::Device("a stage of the CPU backend panicked".into())) } else { Ok(()) }
    }
}

impl<T> Drop for Workers<T> {
    fn drop(&mut self) {
        self.shared.lock().is_stopped = true;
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
            let mut workers = Workers::new(threads);
            let (done, seen) = channel();
            for round in 0..200 {
                let task = |band| {
                    let done = done.clone();
                    let task = move |last: &mut Option<u64>| done.send((round, last.replace(round))).unwrap();
                    (BandId(band), Box::new(task) as Work<u64>)
                };
                let group = workers.post((0..7).map(task).collect());
                workers.finish(group.saturating_sub(if round == 199 { 0 } else { round % 4 })).unwrap();
            }
            let seen = Vec::from_iter(seen.try_iter());
            assert!(seen.len() == 1400 && seen.iter().all(|&(round, last)| last == round.checked_sub(1)));
        }
    }

    #[test]
    fn a_panic_is_an_error_and_no_hang() {
        let mut workers = Workers::<()>::new(2);
        let group = workers.post(vec![(BandId(0), Box::new(|_| panic!("on purpose")))]);
        assert!(workers.finish(group).is_err());
    }
}
