//! A reorder buffer: puts packets in order by their timestamps, so that no loss, repeat or restart shifts time.
//!
//! A packet that is far from where it is due, or wholly in the past, is an *outlier*. Enough outliers that follow on from each
//! other show that the sender's clock has jumped. Otherwise they are discarded.

use std::collections::VecDeque;
use std::sync::Arc;

use super::counters::FeedCounters;
use super::packet_time::{PacketTime, master_clock_after};
use super::timestamp_steps::TimestampSteps;
use crate::rates::MASTER_CLOCK_HZ;

/// How many packets may overtake one before it counts as lost.
const REORDER_PACKETS: usize = 32;
/// A packet further than this from where it is due is an outlier.
const MAX_TIME_ERROR_S: f64 = 0.5;
/// So many consecutive outliers confirm a jump of more than [`MAX_TIME_ERROR_S`].
const PACKETS_TO_CONFIRM_LONG_JUMP: usize = 4;
/// So many confirm a shorter jump backwards. It takes more, because a run of repeated packets looks the same.
const PACKETS_TO_CONFIRM_SHORT_JUMP: usize = 128;
/// The master clock wraps after so many counts.
const WRAP_COUNTS: f64 = (1_u64 << 32) as f64;

struct QueuedPacket {
    time: PacketTime,
    position: i128,
    payload: Vec<u8>,
}

/// Ties the packets' time to positions in the feed.
#[derive(Clone, Copy)]
struct TimeOrigin {
    time: PacketTime,
    position: i128,
}

impl TimeOrigin {
    /// The nearest position, and the fraction of a sample to add to it.
    fn position_at(self, time: PacketTime, sample_rate_hz: f64) -> (i128, f64) {
        let (samples, fraction) = time.samples_since(self.time, sample_rate_hz);
        (self.position + samples, fraction)
    }
}

pub struct Sequencer {
    sample_rate_hz: f64,
    stride: usize,
    origin: Option<TimeOrigin>,
    steps: TimestampSteps,
    /// The position after the last sample that was delivered. It is `None` until position 0 has been chosen.
    next_position: Option<i128>,
    timestamp: Option<(u32, f64)>,
    /// The packets that wait for earlier ones, in order of position.
    queue: VecDeque<QueuedPacket>,
    /// How many packets at the front of the queue are to wait no longer.
    released_packets: usize,
    /// The latest outliers. Each follows on from the one before.
    outliers: Vec<QueuedPacket>,
    /// The position at which the sender's clock last jumped. The gap before it is not one of lost samples.
    jump_position: Option<i128>,
    spare_buffers: Vec<Vec<u8>>,
    counters: Arc<FeedCounters>,
}

impl Sequencer {
    pub fn new(sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            sample_rate_hz,
            stride,
            origin: None,
            steps: TimestampSteps::new(sample_rate_hz),
            next_position: None,
            timestamp: None,
            queue: VecDeque::new(),
            released_packets: 0,
            outliers: Vec::new(),
            jump_position: None,
            spare_buffers: Vec::new(),
            counters,
        }
    }

    /// The master clock at position 0, as a count and a fraction of one.
    pub fn timestamp(&self) -> Option<(u32, f64)> {
        self.timestamp
    }

    /// If a packet is the very next in order, returns its position and moves past it. This does what [`Self::push`] and
    /// [`Self::pop`] would, but needs no copy of the samples. Before the next packet, call `pop` until it returns `None`.
    pub fn pass_if_next(&mut self, time: PacketTime, payload_bytes: usize) -> Option<i64> {
        let (stamped_position, fraction) = self.origin?.position_at(time, self.sample_rate_hz);
        let position = self.next_position?;
        let packet_samples = payload_bytes / self.stride;
        if !self.may_lie_at(position, stamped_position, packet_samples) {
            return None;
        }
        self.steps.observe(stamped_position, fraction, packet_samples);
        self.discard_outliers();
        self.next_position = Some(position + packet_samples as i128);
        Some(position as i64)
    }

    /// Whether any packet waits for an earlier one.
    pub(super) fn has_queued_packets(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Takes a packet of whole samples. Before the next packet, call [`Self::pop`] until it returns `None`.
    pub fn push(&mut self, time: PacketTime, samples: &[u8]) {
        let origin = *self.origin.get_or_insert(TimeOrigin { time, position: 0 });
        let mut payload = self.spare_buffers.pop().unwrap_or_default();
        samples.clone_into(&mut payload);
        let (stamped_position, fraction) = origin.position_at(time, self.sample_rate_hz);
        let packet_samples = samples.len() / self.stride;
        self.steps.observe(stamped_position, fraction, packet_samples);
        let due_position = self.next_position.filter(|&next| self.may_lie_at(next, stamped_position, packet_samples));
        let packet = QueuedPacket { time, position: due_position.unwrap_or(stamped_position), payload };
        let error_samples = packet.position - self.next_position.unwrap_or(0);
        if error_samples.abs() as f64 > MAX_TIME_ERROR_S * self.sample_rate_hz {
            self.add_outlier(packet, PACKETS_TO_CONFIRM_LONG_JUMP);
        } else if self.next_position.is_some_and(|next| self.end_position(&packet) <= next) {
            self.add_outlier(packet, PACKETS_TO_CONFIRM_SHORT_JUMP);
        } else {
            self.discard_outliers();
            match self.queue.binary_search_by_key(&packet.position, |queued| queued.position) {
                Ok(_repeated) => self.counters.count_discarded(1),
                Err(index) => self.queue.insert(index, packet),
            }
        }
    }

    /// Stops waiting for the packets that are missing now.
    pub fn release(&mut self) {
        self.released_packets = self.queue.len();
    }

    /// Replaces `samples` with the next ones in order, and returns their position. Returns `None` if none are ready.
    pub fn pop(&mut self, samples: &mut Vec<u8>) -> Option<i64> {
        loop {
            let front = self.queue.front()?;
            let position = match self.next_position {
                Some(next) if self.jump_position != Some(front.position) => self.counted_position(front, next),
                _ => front.position,
            };
            let is_due = self.next_position.is_some_and(|next| position <= next);
            let may_wait = self.released_packets == 0 && self.queue.len() <= REORDER_PACKETS;
            if !is_due && may_wait {
                return None;
            }
            let Some(next_position) = self.next_position else {
                self.start_at_earliest_packet();
                continue;
            };
            self.released_packets = self.released_packets.saturating_sub(1);
            let mut packet = QueuedPacket { position, ..self.queue.pop_front()? };
            let end_position = self.end_position(&packet);
            if end_position <= next_position {
                self.counters.count_discarded(1);
                continue;
            }
            if position > next_position && self.jump_position != Some(position) {
                self.counters.count_gap((position - next_position) as u64);
            }
            let repeated_samples = (next_position - position).max(0) as usize;
            packet.payload.drain(..repeated_samples * self.stride);
            self.next_position = Some(end_position);
            self.spare_buffers.push(std::mem::replace(samples, packet.payload));
            return Some(position.max(next_position) as i64);
        }
    }

    /// Makes the start of the earliest queued packet position 0.
    fn start_at_earliest_packet(&mut self) {
        let QueuedPacket { time, position: shift, .. } = self.queue[0];
        for packet in self.queue.iter_mut().chain(&mut self.outliers) {
            packet.position -= shift;
        }
        if let Some(origin) = &mut self.origin {
            origin.position -= shift;
        }
        self.next_position = Some(0);
        let truncation_s = self.truncation_of_first_samples() / self.sample_rate_hz;
        self.timestamp = Some(master_clock_after(time.master_clock(self.sample_rate_hz), truncation_s));
    }

    /// By how much the timestamp of the first queued packet, which is at position 0, was rounded down. A counter truncates, so
    /// of the queued packets, the one whose timestamp is latest for its position has the truest.
    fn truncation_of_first_samples(&self) -> f64 {
        let mut truncation_samples: f64 = 0.0;
        let mut next_position = 0;
        for packet in &self.queue {
            let position = self.counted_position(packet, next_position);
            let (whole_samples, fraction) = packet.time.samples_since(self.queue[0].time, self.sample_rate_hz);
            // A packet that was not moved is either rounded little, or lies where counting cannot place it.
            let is_counted = position == next_position || position != packet.position;
            if is_counted && self.steps.tolerance_samples(self.packet_samples(packet)) > 0 {
                truncation_samples = truncation_samples.max((whole_samples - position) as f64 + fraction);
            }
            next_position = position + self.packet_samples(packet) as i128;
        }
        truncation_samples
    }

    /// Whether a packet may lie at `position`, given how its timestamp may be rounded.
    fn may_lie_at(&self, position: i128, stamped_position: i128, packet_samples: usize) -> bool {
        position == stamped_position
            || (position - stamped_position).abs() <= self.steps.tolerance_samples(packet_samples)
    }

    /// Where a packet lies if it follows on from `next_position`, at once or after lost packets of its own length. If its
    /// timestamp allows neither, that decides.
    fn counted_position(&self, packet: &QueuedPacket, next_position: i128) -> i128 {
        let packet_samples = self.packet_samples(packet);
        let length = packet_samples.max(1) as i128;
        let lost_packets = (packet.position - next_position + length / 2).div_euclid(length);
        let position = next_position + lost_packets * length;
        if self.may_lie_at(position, packet.position, packet_samples) { position } else { packet.position }
    }

    fn packet_samples(&self, packet: &QueuedPacket) -> usize {
        packet.payload.len() / self.stride
    }

    fn end_position(&self, packet: &QueuedPacket) -> i128 {
        packet.position + self.packet_samples(packet) as i128
    }

    fn discard_outliers(&mut self) {
        if !self.outliers.is_empty() {
            self.counters.count_discarded(self.outliers.len());
            self.outliers.clear();
        }
    }

    fn add_outlier(&mut self, packet: QueuedPacket, packets_to_confirm_jump: usize) {
        if let Some(last) = self.outliers.last()
            && !self.may_lie_at(self.end_position(last), packet.position, self.packet_samples(&packet))
        {
            self.discard_outliers();
        }
        self.outliers.push(packet);
        if self.outliers.len() >= packets_to_confirm_jump {
            self.follow_jump();
        }
    }

    /// Takes the outliers' time to be the true one.
    ///
    /// Positions never go back, and the master clock wraps. So a jump in either direction becomes a step forward, to the next
    /// position at which the master clock reads what the packets say.
    fn follow_jump(&mut self) {
        let QueuedPacket { time, position, .. } = self.outliers[0];
        let has_started = self.next_position.is_some();
        if !has_started {
            // Nothing has been delivered, so it is the earlier packets that had the wrong time.
            self.counters.count_discarded(self.queue.len());
            self.queue.clear();
        }
        let queued_ends = self.queue.iter().map(|packet| self.end_position(packet));
        let jump_samples = position - queued_ends.chain(self.next_position).max().unwrap_or(0);
        // shift = wraps × wrap_samples. Its whole part is multiplied in integers, to keep the precision.
        let wrap_samples = self.sample_rate_hz / MASTER_CLOCK_HZ * WRAP_COUNTS;
        let wraps = (jump_samples as f64 / wrap_samples).floor();
        let shift = wraps as i128 * wrap_samples as i128 + (wraps * wrap_samples.fract()).round() as i128;
        if has_started {
            let jump_s = jump_samples as f64 / self.sample_rate_hz;
            tracing::warn!("the time in the feed's packets jumped by {jump_s:+.6} s");
            self.counters.count_restart();
            self.jump_position = (shift != 0).then_some(position - shift);
        }
        self.origin = Some(TimeOrigin { time, position: position - shift });
        for packet in self.outliers.drain(..) {
            self.queue.push_back(QueuedPacket { position: packet.position - shift, ..packet });
        }
        self.release();
    }
}
