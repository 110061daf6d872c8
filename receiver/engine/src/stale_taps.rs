//! The times from which the equalizer taps that a backend stores for a channel's SIDs no longer fit.

use std::collections::BTreeMap;

/// Of several changes that a SID's bursts have not reached yet, only the first and the last are kept.
#[derive(Clone, Copy, Debug)]
struct PendingChanges {
    first_count: i64,
    last_count: i64,
}

#[derive(Debug, Default)]
pub(crate) struct StaleTaps {
    by_sid: BTreeMap<u16, PendingChanges>,
}

impl StaleTaps {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_sid.is_empty()
    }

    pub fn add(&mut self, sid: u16, from_count: i64) {
        let changes =
            self.by_sid.entry(sid).or_insert(PendingChanges { first_count: from_count, last_count: from_count });
        changes.first_count = changes.first_count.min(from_count);
        changes.last_count = changes.last_count.max(from_count);
    }

    /// The latest change that a burst at `count` comes after, if there is one.
    pub fn change_before(&self, sid: u16, count: i64) -> Option<i64> {
        let changes = self.by_sid.get(&sid)?;
        [changes.last_count, changes.first_count].into_iter().find(|&change_count| change_count <= count)
    }

    /// Says that the taps have been dropped for a burst at `count`.
    pub fn note_dropped(&mut self, sid: u16, count: i64) {
        if let Some(changes) = self.by_sid.remove(&sid).filter(|changes| changes.last_count > count) {
            self.add(sid, changes.last_count);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_change_does_not_hide_an_earlier_one() {
        let mut stale = StaleTaps::default();
        stale.add(7, 100);
        stale.add(7, 500);
        assert_eq!([99, 100].map(|count| stale.change_before(7, count)), [None, Some(100)]);
        stale.note_dropped(7, 100);
        assert_eq!([499, 600].map(|count| stale.change_before(7, count)), [None, Some(500)]);
        stale.note_dropped(7, 600);
        assert!(stale.is_empty());
    }
}
