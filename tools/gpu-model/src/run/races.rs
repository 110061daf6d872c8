//! Finds races in one buffer, or one workgroup variable, during one dispatch.
//!
//! Time is cut into intervals, at the start of each workgroup and at each barrier that orders this memory. Two
//! accesses to a word are unordered if different threads make them in one interval, or if different workgroups make
//! them. They race if one writes, unless both are atomic.

use super::sparse_array::SparseArray;
use crate::code::Barrier;
use crate::faults::{Hazard, RaceScope};
use crate::source::LineNumber;

/// One thread's access to one word.
#[derive(Clone, Copy)]
pub struct WordAccess {
    pub thread: u8,
    pub is_write: bool,
    pub is_atomic: bool,
    pub line: LineNumber,
}

pub struct Race {
    pub hazard: Hazard,
    pub scope: RaceScope,
    pub earlier_line: LineNumber,
}

/// A word's reads, or its writes, in the one interval that can still race with a later access. Only two threads are
/// recorded, since any later thread differs from at least one of them.
#[derive(Clone, Copy, Default)]
struct AccessRecord {
    /// The interval of the accesses, or 0 if there have been none.
    interval: u32,
    first_thread: u8,
    first_line: Option<LineNumber>,
    /// The line of an access by any thread other than the first.
    other_thread_line: Option<LineNumber>,
}

#[derive(Clone, Copy, Default)]
struct WordHistory {
    reads: AccessRecord,
    writes: AccessRecord,
}

#[derive(Clone, Copy)]
struct BarrierIntervals {
    /// Accesses before this interval no longer count. It advances only for workgroup memory, which is new in each
    /// workgroup.
    oldest: u32,
    /// The running workgroup's first interval.
    workgroup_start: u32,
    current: u32,
}

impl BarrierIntervals {
    #[inline]
    fn is_earlier_workgroup(self, interval: u32) -> bool {
        interval >= self.oldest && interval < self.workgroup_start
    }

    /// The line of a recorded access that nothing orders before this thread's.
    #[inline]
    fn unordered(self, record: &AccessRecord, thread: u8) -> Option<LineNumber> {
        if record.interval == self.current {
            if record.first_thread == thread { record.other_thread_line } else { record.first_line }
        } else if self.is_earlier_workgroup(record.interval) {
            record.first_line
        } else {
            None
        }
    }

    /// Records an access. An earlier workgroup's record is kept instead, since that is unordered with all that follow.
    #[inline]
    fn record(self, record: &mut AccessRecord, WordAccess { thread, line, .. }: WordAccess) {
        if record.interval == self.current {
            if record.first_thread != thread {
                record.other_thread_line = Some(line);
            }
        } else if !self.is_earlier_workgroup(record.interval) {
            *record = AccessRecord {
                interval: self.current,
                first_thread: thread,
                first_line: Some(line),
                other_thread_line: None,
            };
        }
    }
}

pub struct RaceDetector {
    ordered_by: Barrier,
    intervals: BarrierIntervals,
    plain: SparseArray<WordHistory>,
    atomic: SparseArray<WordHistory>,
}

impl RaceDetector {
    pub fn new(ordered_by: Barrier) -> Self {
        let intervals = BarrierIntervals { oldest: 1, workgroup_start: 0, current: 0 };
        Self { ordered_by, intervals, plain: SparseArray::default(), atomic: SparseArray::default() }
    }

    pub fn begin_workgroup(&mut self) {
        self.intervals.current += 1;
        self.intervals.workgroup_start = self.intervals.current;
        if self.ordered_by == Barrier::Workgroup {
            self.intervals.oldest = self.intervals.current;
        }
    }

    pub fn barrier(&mut self, barrier: Barrier) {
        if barrier == self.ordered_by {
            self.intervals.current += 1;
        }
    }

    /// Records an access, and reports each race that it completes.
    #[inline(always)]
    pub fn access(&mut self, at_word: usize, access: WordAccess, mut report: impl FnMut(Race)) {
        let Self { ordered_by, intervals, .. } = *self;
        let mut compare = |record: &AccessRecord, hazard| {
            if let Some(earlier_line) = intervals.unordered(record, access.thread) {
                let scope = match ordered_by {
                    Barrier::Workgroup => RaceScope::WorkgroupMemory,
                    Barrier::Storage if record.interval == intervals.current => RaceScope::StorageInWorkgroup,
                    Barrier::Storage => RaceScope::StorageBetweenWorkgroups,
                };
                report(Race { hazard, scope, earlier_line });
            }
        };
        let mut compare_all = |history: &WordHistory| {
            if access.is_write {
                compare(&history.writes, Hazard::WriteAfterWrite);
                compare(&history.reads, Hazard::WriteAfterRead);
            } else {
                compare(&history.writes, Hazard::ReadAfterWrite);
            }
        };

        let (same_kind, other_kind) =
            if access.is_atomic { (&mut self.atomic, &self.plain) } else { (&mut self.plain, &self.atomic) };
        if let Some(history) = other_kind.get(at_word) {
            compare_all(history);
        }
        let history = same_kind.get_mut(at_word);
        // Atomic accesses do not race with each other.
        if !access.is_atomic {
            compare_all(history);
        }
        let record = if access.is_write { &mut history.writes } else { &mut history.reads };
        intervals.record(record, access);
    }
}
