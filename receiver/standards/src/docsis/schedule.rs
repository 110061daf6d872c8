//! One channel's UCDs and queued MAPs. A MAP becomes opportunities only as they fall due.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::{Interval, Map, Profile, Timeline, Ucd};
use crate::{Fault, Opportunity, Tuning};

/// Why a MAP was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MapError {
    /// Send that UCD, then the MAP again.
    #[error("no UCD has the change count {0}")]
    UnknownUcd(u8),
    /// It covers minislots of another MAP, or comes before some that are already reported.
    #[error("it overlaps an earlier MAP, or comes out of order")]
    Overlapping,
    #[error(transparent)]
    Illegal(#[from] Fault),
}

/// What became of a MAP that was taken.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueuedMap {
    pub counts: Range<i64>,
    /// Why an interval was left out, for the first that was. No modem could have sent in it.
    pub skipped: Option<Fault>,
}

#[derive(Debug)]
struct Entry {
    profile: Arc<Profile>,
    timeline: Timeline,
    start_minislot: u32,
    counts: Range<i64>,
    /// Never empty, and each holds an opportunity.
    intervals: Box<[Interval]>,
    /// For a MAP that changes the UCD, as it may be all that keeps that UCD in memory.
    profile_bytes: usize,
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.intervals) + self.profile_bytes
    }
}

#[derive(Debug)]
pub struct Schedule {
    /// One for each change count, the oldest first. Each timeline moves on with the MAPs, so that a snapshot never grows stale.
    profiles: VecDeque<(Arc<Profile>, Timeline)>,
    /// That of the latest opportunity served, or else the first.
    current: Arc<Profile>,
    newest: Arc<Profile>,
    /// In order of time.
    queue: VecDeque<Entry>,
    /// The next opportunity: an interval of the first entry, and minislots into it.
    cursor: (usize, u32),
    queued_bytes: usize,
    served_until: i64,
    latest_map_end: Option<i64>,
}

impl Schedule {
    pub fn new(profile: Profile) -> Self {
        Self::starting_with(Arc::new(profile))
    }

    fn starting_with(profile: Arc<Profile>) -> Self {
        Self {
            profiles: VecDeque::from([(profile.clone(), profile.timeline())]),
            current: profile.clone(),
            newest: profile,
            queue: VecDeque::new(),
            cursor: (0, 0),
            queued_bytes: 0,
            served_until: i64::MIN,
            latest_map_end: None,
        }
    }

    fn place_of(&self, change_count: u8) -> Option<usize> {
        self.profiles.iter().rposition(|(profile, _)| profile.ucd().change_count == change_count)
    }

    /// How many change counts a MAP may name.
    pub fn known_ucds(&self) -> usize {
        self.profiles.len()
    }

    /// The MAPs that are queued keep it.
    pub fn forget_oldest_ucd(&mut self) {
        self.profiles.pop_front();
    }

    /// The UCD that came last.
    pub fn newest(&self) -> &Profile {
        &self.newest
    }

    /// Whether this very UCD is known, perhaps with another snapshot of the same counters.
    pub fn knows(&self, ucd: &Ucd) -> bool {
        let Some((profile, timeline)) = self.place_of(ucd.change_count).map(|place| &self.profiles[place]) else {
            return false;
        };
        let mut known = profile.ucd().clone();
        known.scdma.iter_mut().zip(ucd.scdma).for_each(|(old, new)| old.snapshot = new.snapshot);
        known == *ucd && (ucd.scdma.is_none() || timeline.agrees_with(&Timeline::new(ucd)))
    }

    /// The UCD applies to the MAPs that come from now on and name its change count.
    pub fn add_profile(&mut self, profile: Profile) {
        self.newest = Arc::new(profile);
        let replaced = self.place_of(self.newest.ucd().change_count).and_then(|place| self.profiles.remove(place));
        self.profiles.push_back((self.newest.clone(), self.newest.timeline()));
        if replaced.is_some_and(|(old, _)| Arc::ptr_eq(&old, &self.current)) {
            self.current = self.newest.clone();
        }
    }

    /// The UCD in force.
    pub fn current(&self) -> &Profile {
        &self.current
    }

    /// The count at which the MAP that came last ends.
    pub fn horizon(&self) -> Option<i64> {
        self.latest_map_end
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    pub fn opportunities_left(&self) -> u64 {
        let intervals =
            self.queue.iter().flat_map(|entry| entry.intervals.iter().map(move |interval| (entry, interval)));
        let left = intervals.skip(self.cursor.0).enumerate().map(|(index, (entry, interval))| {
            let served = if index == 0 { self.cursor.1 } else { 0 };
            u64::from((u32::from(interval.minislots) - served) / entry.profile.stride(interval))
        });
        left.sum()
    }

    /// The timestamp wraps every 419 s, so a MAP is placed nearest to the one before, or to `now` if that is later.
    pub fn add_map(&mut self, map: &Map, now: i64) -> Result<QueuedMap, MapError> {
        let known = self.place_of(map.ucd_count).ok_or(MapError::UnknownUcd(map.ucd_count))?;
        let (profile, latest) = &mut self.profiles[known];
        let (mut intervals, minislots) = map.intervals()?;
        let reference = self.latest_map_end.map_or(now, |end| end.max(now));
        let timeline = latest.moved_to(map.start_minislot, reference);
        let start = timeline.place(map.start_minislot).count;
        let counts = start..timeline.place(map.start_minislot.wrapping_add(minislots.into())).count;
        let place = self.queue.partition_point(|entry| entry.counts.end <= start);
        if start < self.served_until || self.queue.get(place).is_some_and(|next| next.counts.start < counts.end) {
            return Err(MapError::Overlapping);
        }
        *latest = timeline;
        let mut skipped = None;
        intervals.retain(|interval| match profile.check(interval) {
            Ok(()) => profile.stride(interval) <= interval.minislots.into(),
            Err(fault) => {
                skipped.get_or_insert_with(|| fault.of(format_args!("the interval at offset {}", interval.offset)));
                false
            }
        });
        if !intervals.is_empty() {
            let before = place.checked_sub(1).map_or(&self.current, |before| &self.queue[before].profile);
            let profile_bytes = if Arc::ptr_eq(before, profile) { 0 } else { profile.bytes() };
            let (profile, intervals, start_minislot) = (profile.clone(), intervals.into(), map.start_minislot);
            let entry = Entry { profile, timeline, start_minislot, counts: counts.clone(), intervals, profile_bytes };
            self.queued_bytes += entry.bytes();
            self.queue.insert(place, entry);
        }
        self.latest_map_end = Some(counts.end);
        Ok(QueuedMap { counts, skipped })
    }

    /// Moves the MAPs that end by the count `until` to a schedule of their own, if there are any.
    pub fn split_off_until(&mut self, until: i64) -> Option<Self> {
        self.queue.front().filter(|entry| entry.counts.end <= until)?;
        let count = self.queue.partition_point(|entry| entry.counts.end <= until);
        let queue: VecDeque<_> = self.queue.drain(..count).collect();
        let (last, queued_bytes) = (queue.back()?, queue.iter().map(Entry::bytes).sum());
        (self.served_until, self.current) = (last.counts.end, last.profile.clone());
        self.queued_bytes -= queued_bytes;
        let cursor = std::mem::take(&mut self.cursor);
        Some(Self { queue, cursor, queued_bytes, ..Self::starting_with(self.current.clone()) })
    }

    /// The bands that the channel needs before the count `until`, each with the count at which that need ends.
    pub fn tunings(&self, until: i64) -> impl Iterator<Item = (Tuning, i64)> {
        let due = self.queue.iter().take_while(move |entry| entry.counts.start < until);
        let others = due.map(|entry| (&entry.profile, entry.counts.end)).chain([(&self.newest, i64::MAX)]);
        let others = others.filter(|(profile, _)| !Arc::ptr_eq(profile, &self.current));
        std::iter::once((&self.current, i64::MAX)).chain(others).map(|(profile, end)| (profile.tuning(), end))
    }

    #[inline]
    pub fn peek(&self) -> Option<Opportunity> {
        let entry = self.queue.front()?;
        let interval = &entry.intervals[self.cursor.0];
        let offset = u32::from(interval.offset) + self.cursor.1;
        entry.profile.opportunity(interval, entry.start_minislot.wrapping_add(offset), &entry.timeline)
    }

    /// Moves past the opportunity that [`Self::peek`] gives.
    pub fn advance(&mut self) {
        let Some(entry) = self.queue.front() else { return };
        if self.cursor == (0, 0) {
            self.served_until = entry.counts.end;
            self.current = entry.profile.clone();
        }
        let interval = &entry.intervals[self.cursor.0];
        let stride = entry.profile.stride(interval);
        self.cursor.1 += stride;
        if self.cursor.1 + stride > interval.minislots.into() {
            self.cursor = (self.cursor.0 + 1, 0);
        }
        if self.cursor.0 == entry.intervals.len() {
            self.queued_bytes -= entry.bytes();
            self.queue.pop_front();
            self.cursor = (0, 0);
        }
    }
}
