//! One channel's UCDs and queued MAPs. A MAP becomes opportunities only as they fall due.
//!
//! An opportunity is *served* once the port has taken it with [`Schedule::peek`] and [`Schedule::advance`].

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::map::{Interval, Map};
use super::map_log::LoggedMap;
use super::profile::Profile;
use super::timeline::Timeline;
use super::ucd::Ucd;
use crate::{IllegalValue, Opportunity, Tuning};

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
    Illegal(#[from] IllegalValue),
}

/// The result of adding a MAP that was accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueuedMap {
    /// The span of the master clock that it covers.
    pub counts: Range<i64>,
    /// Intervals in which no modem could have sent are left out. This is the reason for the first of them.
    pub skipped: Option<IllegalValue>,
}

/// A UCD that a MAP may name.
#[derive(Clone, Debug)]
struct KnownUcd {
    profile: Arc<Profile>,
    /// Its origin follows the MAPs, so that it stays valid however old the UCD's snapshot grows.
    timeline: Timeline,
}

impl KnownUcd {
    fn new(profile: Arc<Profile>) -> Self {
        Self { timeline: profile.timeline(), profile }
    }
}

/// A MAP that has opportunities left to serve.
#[derive(Clone, Debug)]
struct PendingMap {
    profile: Arc<Profile>,
    timeline: Timeline,
    start_minislot: u32,
    counts: Range<i64>,
    /// There is at least one, and each holds at least one opportunity.
    intervals: Box<[Interval]>,
    /// The profile's memory if this MAP changes the UCD, and otherwise 0. Such a MAP may be all that keeps the profile.
    profile_bytes: usize,
}

impl PendingMap {
    fn size_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.intervals) + self.profile_bytes
    }
}

/// The position of the next opportunity within the first pending MAP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Cursor {
    interval: usize,
    /// The minislots of that interval that have been served.
    served_minislots: u32,
}

#[derive(Clone, Debug)]
pub struct Schedule {
    /// There is one for each change count, and the oldest comes first.
    known_ucds: VecDeque<KnownUcd>,
    /// The profile of the latest opportunity that was served, or else the channel's first.
    current: Arc<Profile>,
    /// The profile that was added last.
    newest: Arc<Profile>,
    /// The pending MAPs in order of time.
    queue: VecDeque<PendingMap>,
    cursor: Cursor,
    queued_bytes: usize,
    /// The end of the last MAP that has begun to be served. No new MAP may start before it.
    served_until_count: i64,
    /// The end of the MAP that was added last.
    latest_map_end_count: Option<i64>,
}

impl Schedule {
    pub fn new(profile: Profile) -> Self {
        Self::starting_with(Arc::new(profile))
    }

    fn starting_with(profile: Arc<Profile>) -> Self {
        Self {
            known_ucds: VecDeque::from([KnownUcd::new(profile.clone())]),
            current: profile.clone(),
            newest: profile,
            queue: VecDeque::new(),
            cursor: Cursor::default(),
            queued_bytes: 0,
            served_until_count: i64::MIN,
            latest_map_end_count: None,
        }
    }

    fn index_of_ucd(&self, change_count: u8) -> Option<usize> {
        self.known_ucds.iter().rposition(|known| known.profile.ucd().change_count == change_count)
    }

    /// How many change counts a MAP may name.
    pub fn known_ucds(&self) -> usize {
        self.known_ucds.len()
    }

    /// No new MAP can name that UCD afterwards, but those that are queued keep it.
    pub fn forget_oldest_ucd(&mut self) {
        self.known_ucds.pop_front();
    }

    /// The profile of the UCD that came last.
    pub fn newest(&self) -> &Profile {
        &self.newest
    }

    /// The profile of the UCD in force.
    pub fn current(&self) -> &Profile {
        &self.current
    }

    /// Whether this very UCD is known. On S-CDMA, it may have another snapshot of the same counters.
    ///
    /// A channel may also describe itself to older modems, under the change count of its type 35 UCD. That counts as known,
    /// as it lacks some of the profiles (MULPI 3.0, 6.4.3).
    pub fn knows(&self, ucd: &Ucd) -> bool {
        let Some(index) = self.index_of_ucd(ucd.change_count) else { return false };
        let known = &self.known_ucds[index];
        let mut known_ucd = known.profile.ucd().clone();
        if known_ucd.is_docsis_3 && !ucd.is_docsis_3 {
            return (known_ucd.frequency_hz, known_ucd.symbol_rate_hz) == (ucd.frequency_hz, ucd.symbol_rate_hz);
        }
        if let (Some(known_scdma), Some(scdma)) = (&mut known_ucd.scdma, &ucd.scdma) {
            known_scdma.snapshot = scdma.snapshot;
        }
        known_ucd == *ucd && (ucd.scdma.is_none() || known.timeline.agrees_with(&Timeline::new(ucd)))
    }

    /// Adds a UCD, which applies to the MAPs that are added later and name its change count.
    pub fn add_profile(&mut self, profile: Profile) {
        self.newest = Arc::new(profile);
        if let Some(index) = self.index_of_ucd(self.newest.ucd().change_count)
            && let Some(replaced) = self.known_ucds.remove(index)
            && Arc::ptr_eq(&replaced.profile, &self.current)
        {
            self.current = self.newest.clone();
        }
        self.known_ucds.push_back(KnownUcd::new(self.newest.clone()));
    }

    /// The count at which the MAP that came last ends.
    pub fn latest_map_end_count(&self) -> Option<i64> {
        self.latest_map_end_count
    }

    pub fn oldest_map_end_count(&self) -> Option<i64> {
        self.queue.front().map(|map| map.counts.end)
    }

    pub fn served_until_count(&self) -> i64 {
        self.served_until_count
    }

    /// Lets the next MAP start at any time. No pending MAP may have begun to be served.
    pub fn forget_time(&mut self) {
        self.served_until_count = i64::MIN;
        self.latest_map_end_count = self.queue.back().map(|map| map.counts.end);
    }

    /// The UCDs that a MAP may name.
    pub fn ucds(&self) -> impl Iterator<Item = &Ucd> {
        self.known_ucds.iter().map(|known| known.profile.ucd())
    }

    /// The start of a minislot's frame under the newest UCD, nearest to `now_count`.
    pub fn frame_start_count(&self, minislot: u32, now_count: i64) -> i64 {
        let timeline = self.known_ucds.back().map_or_else(|| self.newest.timeline(), |known| known.timeline);
        timeline.moved_to(minislot, now_count).place(minislot).frame_start_count
    }

    /// A log's entry for the MAP that was just added, and which covers `counts`.
    pub fn log_entry(&self, map: &Map, counts: Range<i64>) -> Option<LoggedMap> {
        let KnownUcd { profile, timeline } = self.known_ucds[self.index_of_ucd(map.ucd_count)?].clone();
        Some(LoggedMap { map: map.clone(), counts, profile, timeline })
    }

    /// An estimate of the memory that the pending MAPs take.
    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    pub fn opportunities_left(&self) -> u64 {
        let mut total = 0;
        // The cursor applies to the first interval that is counted, and is zero from then on.
        let mut cursor = self.cursor;
        for map in &self.queue {
            for interval in &map.intervals[cursor.interval..] {
                let minislots_left = u32::from(interval.minislots) - cursor.served_minislots;
                total += u64::from(minislots_left / map.profile.opportunity_minislots(interval));
                cursor = Cursor::default();
            }
        }
        total
    }

    /// Queues a MAP. The timestamp wraps every 419 s, so the MAP is placed nearest to the one before it, or to
    /// `now_count` if that is later.
    pub fn add_map(&mut self, map: &Map, now_count: i64) -> Result<QueuedMap, MapError> {
        let ucd_index = self.index_of_ucd(map.ucd_count).ok_or(MapError::UnknownUcd(map.ucd_count))?;
        let known = &mut self.known_ucds[ucd_index];
        let (mut intervals, map_minislots) = map.intervals()?;

        let reference_count = self.latest_map_end_count.map_or(now_count, |end_count| end_count.max(now_count));
        let timeline = known.timeline.moved_to(map.start_minislot, reference_count);
        let end_minislot = map.start_minislot.wrapping_add(map_minislots.into());
        let counts = timeline.place(map.start_minislot).count..timeline.place(end_minislot).count;
        let queue_index = self.queue.partition_point(|pending| pending.counts.end <= counts.start);
        let overlaps_next = self.queue.get(queue_index).is_some_and(|next| next.counts.start < counts.end);
        if counts.start < self.served_until_count || overlaps_next {
            return Err(MapError::Overlapping);
        }
        known.timeline = timeline;

        let profile = &known.profile;
        let skipped = retain_usable(&mut intervals, profile);
        if !intervals.is_empty() {
            let previous_profile = if queue_index == 0 { &self.current } else { &self.queue[queue_index - 1].profile };
            let pending = PendingMap {
                profile: profile.clone(),
                timeline,
                start_minislot: map.start_minislot,
                counts: counts.clone(),
                intervals: intervals.into(),
                profile_bytes: if Arc::ptr_eq(previous_profile, profile) { 0 } else { profile.size_bytes() },
            };
            self.queued_bytes += pending.size_bytes();
            self.queue.insert(queue_index, pending);
        }
        self.latest_map_end_count = Some(counts.end);
        Ok(QueuedMap { counts, skipped })
    }

    /// Moves the MAPs that end by `until_count` to a schedule of their own, if there are any.
    pub fn split_off_until(&mut self, until_count: i64) -> Option<Self> {
        if self.queue.front()?.counts.end > until_count {
            return None;
        }
        let map_count = self.queue.partition_point(|map| map.counts.end <= until_count);
        let queue: VecDeque<_> = self.queue.drain(..map_count).collect();
        let last = queue.back()?;
        self.served_until_count = last.counts.end;
        self.current = last.profile.clone();
        let queued_bytes = queue.iter().map(PendingMap::size_bytes).sum();
        self.queued_bytes -= queued_bytes;
        let cursor = std::mem::take(&mut self.cursor);
        Some(Self { queue, cursor, queued_bytes, ..Self::starting_with(self.current.clone()) })
    }

    /// The bands that the channel needs before `until_count`, each with the count at which that need ends. Those of the
    /// current and the newest UCD are needed without end.
    pub fn tunings(&self, until_count: i64) -> impl Iterator<Item = (Tuning, i64)> {
        let due_maps = self.queue.iter().take_while(move |map| map.counts.start < until_count);
        let upcoming = due_maps.map(|map| (&map.profile, map.counts.end)).chain([(&self.newest, i64::MAX)]);
        let others = upcoming.filter(|(profile, _)| !Arc::ptr_eq(profile, &self.current));
        let all = std::iter::once((&self.current, i64::MAX)).chain(others);
        all.map(|(profile, end_count)| (profile.tuning(), end_count))
    }

    /// The intervals that are still to be served and start before `until_count`, each with its start.
    pub fn intervals_before(&self, until_count: i64) -> impl Iterator<Item = (Interval, i64)> {
        let intervals = self.queue.iter().flat_map(|map| map.intervals.iter().map(move |interval| (map, interval)));
        let placed = intervals.skip(self.cursor.interval).map(|(map, interval)| {
            (*interval, map.timeline.place(map.start_minislot.wrapping_add(interval.offset.into())).count)
        });
        placed.take_while(move |&(_, start_count)| start_count < until_count)
    }

    /// The next opportunity.
    #[inline]
    pub fn peek(&self) -> Option<Opportunity> {
        let map = self.queue.front()?;
        let interval = &map.intervals[self.cursor.interval];
        let offset = u32::from(interval.offset) + self.cursor.served_minislots;
        map.profile.opportunity(interval, map.start_minislot.wrapping_add(offset), &map.timeline)
    }

    /// Moves past the opportunity that [`Self::peek`] gives.
    pub fn advance(&mut self) {
        let Some(map) = self.queue.front() else { return };
        let is_first_of_map = self.cursor == Cursor::default();
        if is_first_of_map {
            self.served_until_count = map.counts.end;
            self.current = map.profile.clone();
        }
        let interval = &map.intervals[self.cursor.interval];
        let opportunity_minislots = map.profile.opportunity_minislots(interval);
        self.cursor.served_minislots += opportunity_minislots;
        if self.cursor.served_minislots + opportunity_minislots > interval.minislots.into() {
            self.cursor = Cursor { interval: self.cursor.interval + 1, served_minislots: 0 };
        }
        if self.cursor.interval == map.intervals.len() {
            self.queued_bytes -= map.size_bytes();
            self.queue.pop_front();
            self.cursor = Cursor::default();
        }
    }
}

/// Keeps the intervals that are legal and hold an opportunity. Returns what is wrong with the first illegal one.
fn retain_usable(intervals: &mut Vec<Interval>, profile: &Profile) -> Option<IllegalValue> {
    let mut first_error = None;
    intervals.retain(|interval| match profile.check_interval(interval) {
        Ok(()) => profile.opportunity_minislots(interval) <= interval.minislots.into(),
        Err(error) => {
            if first_error.is_none() {
                first_error = Some(error.of(format_args!("the interval at offset {}", interval.offset)));
            }
            false
        }
    });
    first_error
}
