//! Puts one flow's segments in the order of their sequence numbers (8.3.2).

use std::collections::BTreeMap;
use std::ops::Range;

use super::BondingCounters;
use super::stream::{FrameStream, Payload};
use crate::ReportBatch;
use crate::docsis::SegmentHeader;

/// The limits on the segments that one flow holds between batches. Past either of them, it stops waiting for the first that is missing.
const MAX_HELD_SEGMENTS: usize = 1024;
const MAX_HELD_BYTES: usize = 1 << 20;

/// A segment that is at most this many numbers behind is late. One that is further behind may start a new count.
const MAX_LATE_NUMBERS: i64 = 16;

const MODULUS: i64 = SegmentHeader::SEQUENCE_MODULUS as i64;

/// A segment that came before an earlier one.
#[derive(Debug)]
struct HeldSegment {
    bytes: Vec<u8>,
    pointer: Option<u16>,
    doubtful: Vec<Range<usize>>,
    start_sample: i64,
}

/// A segment's *number* is its sequence number without the wrap.
#[derive(Debug)]
pub(super) struct Flow {
    /// `None` until the first segment is read. The first to be heard need not be the first that was sent.
    next_number: Option<i64>,
    /// The start of the latest grant whose segment has been read.
    latest_start_sample: i64,
    held: BTreeMap<i64, HeldSegment>,
    held_bytes: usize,
    stream: FrameStream,
}

impl Flow {
    pub fn new(flow_id: u32) -> Self {
        Self {
            next_number: None,
            latest_start_sample: i64::MIN,
            held: BTreeMap::new(),
            held_bytes: 0,
            stream: FrameStream::new(flow_id),
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    pub fn is_waiting(&self) -> bool {
        !self.held.is_empty()
    }

    /// The latest start of a held segment's grant.
    pub fn last_held_sample(&self) -> Option<i64> {
        self.held.values().map(|segment| segment.start_sample).max()
    }

    /// The number with this sequence that is nearest to the flow's.
    fn number_of(&self, sequence: u16) -> i64 {
        let reference = self.next_number.or_else(|| self.held.keys().next().copied()).unwrap_or(0);
        reference + (i64::from(sequence) - reference + MODULUS / 2).rem_euclid(MODULUS) - MODULUS / 2
    }

    /// Takes the segment of the batch's report `index`, if it has one. That report gets the frames which are then complete.
    pub fn add(
        &mut self,
        batch: &mut ReportBatch,
        index: usize,
        tolerance_samples: i64,
        counters: &mut BondingCounters,
    ) {
        let start_sample = batch.reports[index].sample;
        let Some(segment_index) = batch.reports[index].segment else { return };
        let segment = batch.segments[segment_index as usize].clone();
        let number = self.number_of(segment.header.sequence);

        let is_behind = self.next_number.is_some_and(|next| number < next);
        let is_far_behind = self.next_number.is_some_and(|next| number < next - MAX_LATE_NUMBERS);
        if is_far_behind && start_sample > self.latest_start_sample.saturating_add(tolerance_samples) {
            // It cannot be late, so the modem has started its count again.
            self.stop_waiting(i64::MAX, batch, index, counters);
            self.stream.drop_unfinished(counters);
            self.next_number = None;
        } else if is_behind || self.held.contains_key(&number) {
            counters.late_segments += 1;
            return;
        }

        let pointer = segment.header.pointer;
        if self.next_number == Some(number) {
            let payload = Payload { bytes: segment.payload, pointer, doubtful: &segment.doubtful };
            self.read(number, start_sample, payload, batch, index, counters);
        } else {
            let bytes = batch.bytes[segment.payload].to_vec();
            self.held_bytes += bytes.len();
            self.held.insert(number, HeldSegment { bytes, pointer, doubtful: segment.doubtful, start_sample });
        }
        self.read_held_in_order(batch, index, counters);
    }

    fn read_held_in_order(&mut self, batch: &mut ReportBatch, index: usize, counters: &mut BondingCounters) {
        while self.held.first_key_value().is_some_and(|(&first, _)| self.next_number == Some(first)) {
            self.read_first_held(batch, index, counters);
        }
    }

    /// Passes over missing segments until the flow holds no more than its limits. The batch's report `index` gets the frames.
    pub fn keep_within_limits(&mut self, batch: &mut ReportBatch, index: usize, counters: &mut BondingCounters) {
        while self.held.len() > MAX_HELD_SEGMENTS || self.held_bytes > MAX_HELD_BYTES {
            self.read_first_held(batch, index, counters);
            self.read_held_in_order(batch, index, counters);
        }
    }

    /// Counts what the flow still holds as lost.
    pub fn discard(mut self, counters: &mut BondingCounters) {
        counters.lost_segments += self.held.len() as u64;
        self.stream.drop_unfinished(counters);
    }

    /// Passes over the missing segments before each held one whose grant starts by `until_sample`. The batch's report `index`
    /// gets the frames.
    pub fn stop_waiting(
        &mut self,
        until_sample: i64,
        batch: &mut ReportBatch,
        index: usize,
        counters: &mut BondingCounters,
    ) {
        while let Some((&number, first)) = self.held.first_key_value()
            && (self.next_number == Some(number) || first.start_sample <= until_sample)
        {
            self.read_first_held(batch, index, counters);
        }
    }

    fn read_first_held(&mut self, batch: &mut ReportBatch, index: usize, counters: &mut BondingCounters) {
        let Some((number, segment)) = self.held.pop_first() else { return };
        self.held_bytes -= segment.bytes.len();
        if let Some(next) = self.next_number.filter(|&next| next < number) {
            counters.lost_segments += (number - next) as u64;
            self.stream.drop_unfinished(counters);
        }
        let bytes = batch.append_bytes(&segment.bytes);
        let payload = Payload { bytes, pointer: segment.pointer, doubtful: &segment.doubtful };
        self.read(number, segment.start_sample, payload, batch, index, counters);
    }

    fn read(
        &mut self,
        number: i64,
        start_sample: i64,
        payload: Payload<'_>,
        batch: &mut ReportBatch,
        index: usize,
        counters: &mut BondingCounters,
    ) {
        self.next_number = Some(number + 1);
        self.latest_start_sample = self.latest_start_sample.max(start_sample);
        batch.add_frames_to(index, |batch| self.stream.read(payload, batch, counters));
    }
}
