//! A channel's MAPs as they were given, with their UCDs, so that a capture of the feed can have its plan.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::ids::{Iuc, Sid};
use super::map::Map;
use super::profile::Profile;
use super::timeline::Timeline;
use super::ucd::{Snapshot, Ucd};

/// A MAP that was accepted.
#[derive(Debug)]
pub struct LoggedMap {
    pub map: Map,
    /// The span of the master clock that it covers.
    pub counts: Range<i64>,
    pub(super) profile: Arc<Profile>,
    pub(super) timeline: Timeline,
}

/// Some minislots of a MAP, in time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MinislotSpan {
    pub first_minislot: u32,
    pub counts: Range<i64>,
}

impl LoggedMap {
    /// Its UCD. On S-CDMA the snapshot is taken at the MAP's start, as an old one may lie across a wrap of the counters.
    pub fn ucd(&self) -> Ucd {
        let mut ucd = self.profile.ucd().clone();
        if let Some(scdma) = &mut ucd.scdma {
            let place = self.timeline.place(self.map.start_minislot);
            scdma.snapshot = Snapshot {
                timestamp: place.frame_start_count as u32,
                minislot: self.map.start_minislot.wrapping_sub(place.index_in_frame.into()),
                frame: place.frame,
            };
        }
        ucd
    }

    pub fn has_ucd_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.profile, &other.profile)
    }

    /// Each interval's SID and its offsets from the MAP's start, idle intervals included.
    fn allocations(&self) -> impl Iterator<Item = (Sid, Range<u32>)> {
        let elements = self.map.allocating_elements();
        let pairs = elements.clone().zip(elements.skip(1));
        pairs
            .take_while(|(element, _)| element.iuc != Iuc::NULL)
            .map(|(element, next)| (element.sid, element.offset.into()..next.offset.into()))
    }

    fn frame_start_count(&self, minislot: u32) -> i64 {
        self.timeline.place(minislot).frame_start_count
    }

    /// The time that some minislots take. On S-CDMA, that is all of their frames.
    pub fn span_of(&self, first_minislot: u32, minislots: u32) -> MinislotSpan {
        let last_minislot = first_minislot.wrapping_add(minislots.saturating_sub(1));
        let end_count = self.frame_start_count(last_minislot) + i64::from(self.timeline.frame_counts());
        MinislotSpan { first_minislot, counts: self.frame_start_count(first_minislot)..end_count }
    }

    /// The interval that holds a minislot, if it is one of this MAP's.
    pub fn interval_at(&self, minislot: u32) -> Option<MinislotSpan> {
        let offset = minislot.wrapping_sub(self.map.start_minislot);
        let (_, offsets) = self.allocations().find(|(_, offsets)| offsets.contains(&offset))?;
        Some(self.span_of(self.map.start_minislot.wrapping_add(offsets.start), offsets.len() as u32))
    }

    /// The intervals that are given to nobody. On S-CDMA, only their whole frames are quiet.
    pub fn quiet_intervals(&self) -> impl Iterator<Item = MinislotSpan> {
        self.allocations().filter(|(sid, _)| *sid == Sid::NOBODY).filter_map(|(_, offsets)| {
            let start_minislot = self.map.start_minislot.wrapping_add(offsets.start);
            let frame_minislots = self.timeline.frame_minislots();
            let index_in_frame = u32::from(self.timeline.place(start_minislot).index_in_frame);
            let first_minislot = start_minislot.wrapping_add((frame_minislots - index_in_frame) % frame_minislots);
            let end_count = self.frame_start_count(self.map.start_minislot.wrapping_add(offsets.end));
            let counts = self.frame_start_count(first_minislot)..end_count;
            (!counts.is_empty()).then_some(MinislotSpan { first_minislot, counts })
        })
    }
}

/// One channel's MAPs, in the order in which they came.
#[derive(Debug, Default)]
pub struct MapLog {
    /// Each with the memory that it takes, which includes its profile if the MAP before has another.
    maps: VecDeque<(LoggedMap, usize)>,
    size_bytes: usize,
}

impl MapLog {
    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &LoggedMap> {
        self.maps.iter().map(|(map, _)| map)
    }

    pub fn push(&mut self, logged: LoggedMap) {
        let shares_profile = self.maps.back().is_some_and(|(last, _)| last.has_ucd_of(&logged));
        let profile_bytes = if shares_profile { 0 } else { logged.profile.size_bytes() };
        let size_bytes = size_of::<LoggedMap>() + size_of_val(&logged.map.elements[..]) + profile_bytes;
        self.size_bytes += size_bytes;
        self.maps.push_back((logged, size_bytes));
    }

    pub fn forget_before(&mut self, count: i64) {
        while let Some((_, size_bytes)) = self.maps.pop_front_if(|(oldest, _)| oldest.counts.end < count) {
            self.size_bytes -= size_bytes;
        }
    }
}
