//! Finds races in one buffer, or one workgroup variable, during one dispatch.
//!
//! Time is cut into intervals, at the start of each workgroup and at each barrier that orders this memory. Two
//! accesses to a word are unordered if different threads make them in one interval, or if different workgroups make
//! them. They race if one writes, unless both are atomic.

use super::pages::Pages;
use crate::code::Barrier;
use crate::faults::{Hazard, RaceScope};
use crate::source::LineNumber;

/// One thread's access to one word.
#[derive(Clone, Copy)]
pub struct WordAccess {
    pub thread: u8,
    pub writes: bool,
    pub is_atomic: bool,
    pub line: LineNumber,
}

pub struct Race {
    pub hazard: Hazard,
    pub scope: RaceScope,
    pub earlier_line: LineNumber,
}

/// A word's reads, or its writes, in the one interval that matters. Two threads are enough: whoever comes next differs
/// from one of them.
#[derive(Clone, Copy, Default)]
struct Record {
    /// 0 if there have been none.
    interval: u32,
    first_thread: u8,
    first_line: Option<LineNumber>,
    other_thread_line: Option<LineNumber>,
}

#[derive(Clone, Copy, Default)]
struct History {
    reads: Record,
    writes: Record,
}

#[derive(Clone, Copy)]
struct Intervals {
    /// Accesses before this one no longer count. Each workgroup's own memory is new.
    oldest: u32,
    workgroup_start: u32,
    current: u32,
}

impl Intervals {
    #[inline]
    fn is_earlier_workgroup(self, interval: u32) -> bool {
        interval >= self.oldest && interval < self.workgroup_start
    }

    /// The line of a recorded access that nothing orders before this thread's.
    #[inline]
    fn unordered(self, record: &Record, thread: u8) -> Option<LineNumber> {
        if record.interval == self.current {
            if record.first_thread == thread { record.other_thread_line } else { record.first_line }
        } else if self.is_earlier_workgroup(record.interval) {
            record.first_line
        } else {
            None
        }
    }

    /// An earlier workgroup's access stays on record, since it is unordered with all that follow.
    #[inline]
    fn record(self, record: &mut Record, WordAccess { thread, line, .. }: WordAccess) {
        if record.interval == self.current {
            if record.first_thread != thread {
                record.other_thread_line = Some(line);
            }
        } else if !self.is_earlier_workgroup(record.interval) {
            *record = Record {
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
    intervals: Intervals,
    plain: Pages<History>,
    atomic: Pages<History>,
}

impl RaceDetector {
    pub fn new(ordered_by: Barrier) -> Self {
        let intervals = Intervals { oldest: 1, workgroup_start: 0, current: 0 };
        Self { ordered_by, intervals, plain: Pages::default(), atomic: Pages::default() }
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
        let mut compare = |record: &Record, hazard| {
            if let Some(earlier_line) = intervals.unordered(record, access.thread) {
                let scope = match ordered_by {
                    Barrier::Workgroup => RaceScope::WorkgroupMemory,
                    Barrier::Storage if record.interval == intervals.current => RaceScope::StorageInWorkgroup,
                    Barrier::Storage => RaceScope::StorageBetweenWorkgroups,
                };
                report(Race { hazard, scope, earlier_line });
            }
        };
        let mut compare_all = |history: &History| {
            if access.writes {
                compare(&history.writes, Hazard::WriteAfterWrite);
                compare(&history.reads, Hazard::WriteAfterRead);
            } else {
                compare(&history.writes, Hazard::ReadAfterWrite);
            }
        };

        let (own, other) =
            if access.is_atomic { (&mut self.atomic, &self.plain) } else { (&mut self.plain, &self.atomic) };
        if let Some(history) = other.get(at_word) {
            compare_all(history);
        }
        let history = own.get_mut(at_word);
        if !access.is_atomic {
            compare_all(history);
        }
        intervals.record(if access.writes { &mut history.writes } else { &mut history.reads }, access);
    }
}
