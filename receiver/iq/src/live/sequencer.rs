//! Puts packets in order by their timestamps, so that no loss, repeat or restart shifts time.

use std::collections::VecDeque;
use std::sync::Arc;

use super::FeedCounters;
use super::vita::Time;
use crate::MASTER_CLOCK_HZ;

/// How many packets may overtake one before it counts as lost.
const REORDER_PACKETS: usize = 32;
/// A packet further than this from where it is due is not believed on its own.
const NEAR_S: f64 = 0.5;
/// Consecutive packets that prove a jump of the sender's clock.
const FAR_PROOF_PACKETS: usize = 4;
/// The same for a short step back, which a run of repeats would also look like.
const NEAR_PROOF_PACKETS: usize = 128;

struct Held {
    time: Time,
    position: i128,
    payload: Vec<u8>,
}

pub struct Sequencer {
    sample_rate_hz: f64,
    stride: usize,
    /// A packet's time, and the position that it has.
    origin: Option<(Time, i128)>,
    /// `None` until a packet has been handed on.
    next_position: Option<i128>,
    timestamp: Option<(u32, f64)>,
    /// Waiting for their turn, by position.
    held: VecDeque<Held>,
    /// Consecutive packets that do not fit the present clock.
    strays: Vec<Held>,
    /// Packets at the front of `held` that are to wait for no others.
    released: usize,
    /// The position at which the sender's clock last jumped. The gap before it is not one of lost samples.
    jump_position: Option<i128>,
    spare: Vec<Vec<u8>>,
    counters: Arc<FeedCounters>,
}

impl Sequencer {
    pub fn new(sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            sample_rate_hz,
            stride,
            origin: None,
            next_position: None,
            timestamp: None,
            held: VecDeque::new(),
            strays: Vec::new(),
            released: 0,
            jump_position: None,
            spare: Vec::new(),
            counters,
        }
    }

    /// The master clock at position 0.
    pub fn timestamp(&self) -> Option<(u32, f64)> {
        self.timestamp
    }

    /// If a packet is the very next in order, returns its position and moves past it, as [`Self::push`] and
    /// [`Self::pop`] would, but with no need for its samples. Call `pop` until it is spent before the next.
    pub fn pass_if_next(&mut self, time: Time, payload_bytes: usize) -> Option<i64> {
        let (origin, origin_position) = self.origin?;
        let position = origin_position + time.since(origin, self.sample_rate_hz);
        if position != self.next_position? {
            return None;
        }
        self.discard_strays();
        self.next_position = Some(position + (payload_bytes / self.stride) as i128);
        Some(position as i64)
    }

    /// Whether any packet waits for an earlier one.
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Takes a packet of whole samples. Call [`Self::pop`] until it is spent before the next.
    pub fn push(&mut self, time: Time, samples: &[u8]) {
        let (origin, origin_position) = *self.origin.get_or_insert((time, 0));
        let mut payload = self.spare.pop().unwrap_or_default();
        samples.clone_into(&mut payload);
        let packet = Held { time, position: origin_position + time.since(origin, self.sample_rate_hz), payload };
        let ahead = packet.position - self.next_position.unwrap_or(0);
        let far = ahead.abs() as f64 > NEAR_S * self.sample_rate_hz;
        if far || self.next_position.is_some_and(|next| self.end(&packet) <= next) {
            return self.stray(packet, if far { FAR_PROOF_PACKETS } else { NEAR_PROOF_PACKETS });
        }
        self.discard_strays();
        match self.held.binary_search_by_key(&packet.position, |held| held.position) {
            Ok(_) => self.counters.discard(1),
            Err(place) => self.held.insert(place, packet),
        }
    }

    /// Stops waiting for the packets that are missing now.
    pub fn release(&mut self) {
        self.released = self.held.len();
    }

    /// Swaps the next samples into `run`, and returns their position.
    pub fn pop(&mut self, run: &mut Vec<u8>) -> Option<i64> {
        loop {
            let position = self.held.front()?.position;
            let due = self.next_position.is_some_and(|next| position <= next);
            if !due && self.released == 0 && self.held.len() <= REORDER_PACKETS {
                return None;
            }
            self.released = self.released.saturating_sub(1);
            let Some(next) = self.next_position else {
                self.begin();
                continue;
            };
            let mut packet = self.held.pop_front()?;
            let end = self.end(&packet);
            if end <= next {
                self.counters.discard(1);
                continue;
            }
            if position > next && self.jump_position != Some(position) {
                self.counters.gap((position - next) as u64);
            }
            packet.payload.drain(..(next - position).max(0) as usize * self.stride);
            self.next_position = Some(end);
            self.spare.push(std::mem::replace(run, packet.payload));
            return Some(position.max(next) as i64);
        }
    }

    /// Makes the earliest packet position 0.
    fn begin(&mut self) {
        let Held { time, position, .. } = self.held[0];
        self.held.iter_mut().chain(&mut self.strays).for_each(|packet| packet.position -= position);
        self.origin = self.origin.map(|(origin, origin_position)| (origin, origin_position - position));
        self.next_position = Some(0);
        self.timestamp = Some(time.timestamp(self.sample_rate_hz));
        self.released += usize::from(self.released > 0);
    }

    fn end(&self, packet: &Held) -> i128 {
        packet.position + (packet.payload.len() / self.stride) as i128
    }

    fn discard_strays(&mut self) {
        if !self.strays.is_empty() {
            self.counters.discard(self.strays.len());
            self.strays.clear();
        }
    }

    fn stray(&mut self, packet: Held, proof_packets: usize) {
        if self.strays.last().is_some_and(|last| self.end(last) != packet.position) {
            self.discard_strays();
        }
        self.strays.push(packet);
        if self.strays.len() >= proof_packets {
            self.follow_jump();
        }
    }

    /// Positions never go back, and the master clock wraps. So a jump in either direction becomes a step forward, to
    /// the next position at which the master clock reads what the packets say.
    fn follow_jump(&mut self) {
        let Held { time, position, .. } = self.strays[0];
        if self.next_position.is_none() {
            // Nothing has been handed on, so it is the packets before that were astray.
            self.counters.discard(std::mem::take(&mut self.held).len());
        }
        let reached = self.held.iter().map(|held| self.end(held)).chain(self.next_position).max().unwrap_or(0);
        let wrap_samples = self.sample_rate_hz / MASTER_CLOCK_HZ * 2_f64.powi(32);
        let wraps = ((position - reached) as f64 / wrap_samples).floor();
        let shift = wraps as i128 * wrap_samples as i128 + (wraps * wrap_samples.fract()).round() as i128;
        if self.next_position.is_some() {
            let jump_s = (position - reached) as f64 / self.sample_rate_hz;
            tracing::warn!("the time in the feed's packets jumped by {jump_s:+.6} s");
            self.counters.restart();
            self.jump_position = (shift != 0).then_some(position - shift);
        }
        self.origin = Some((time, position - shift));
        self.held.extend(self.strays.drain(..).map(|stray| Held { position: stray.position - shift, ..stray }));
        self.release();
    }
}
