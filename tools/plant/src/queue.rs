//! A modem's packets: their arrival, their framing into grants, and the check that each comes through.

use std::collections::VecDeque;

use anyhow::{Result, ensure};
use headwater_standards::Request;
use headwater_standards::docsis::frame::{self, CRC_BYTES, FRAGMENT_OVERHEAD_BYTES, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{Iuc, Profile, Sid};
use rand::Rng;

use crate::Random;
use crate::downstream::Address;

/// A modem that comes online has one of each waiting. Later packets are drawn from these too.
const PACKET_BYTES: [usize; 4] = [64, 1518, 256, 594];
const PIGGYBACK_BYTES: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub sent: usize,
    pub delivered: usize,
    /// On their way when a controller died.
    pub orphaned: usize,
    pub fragments: usize,
    pub piggybacked: usize,
}

pub struct Queue {
    address: Address,
    /// Whether it asks for its next grant in the present one, or contends for each.
    piggybacks: bool,
    mean_gap_s: f64,
    /// `None` until the modem is online.
    next_arrival_s: Option<f64>,
    /// Ethernet frames.
    waiting: VecDeque<Vec<u8>>,
    in_flight: VecDeque<Vec<u8>>,
    /// Of the first one's MAC frame.
    bytes_sent: usize,
    fragments_sent: u8,
    delivered_since_start: usize,
    pub counts: Counts,
}

impl Queue {
    pub fn new(address: Address, piggybacks: bool, mean_gap_s: f64) -> Self {
        Self {
            address,
            piggybacks,
            mean_gap_s,
            next_arrival_s: None,
            waiting: VecDeque::new(),
            in_flight: VecDeque::new(),
            bytes_sent: 0,
            fragments_sent: 0,
            delivered_since_start: 0,
            counts: Counts::default(),
        }
    }

    /// Packets that wait are kept, and one that is half sent starts over.
    pub fn restart(&mut self) {
        self.counts.orphaned += self.in_flight.drain(..).len();
        (self.next_arrival_s, self.bytes_sent, self.fragments_sent, self.delivered_since_start) = (None, 0, 0, 0);
    }

    /// No more packets arrive.
    pub fn close(&mut self) {
        self.next_arrival_s = Some(f64::INFINITY);
    }

    pub fn is_passing_traffic(&self) -> bool {
        self.delivered_since_start >= PACKET_BYTES.len()
    }

    pub fn is_drained(&self) -> bool {
        self.waiting.is_empty() && self.in_flight.is_empty()
    }

    /// Takes in the packets that have arrived by now.
    pub fn fill(&mut self, now_s: f64, random: &mut Random) {
        match self.next_arrival_s {
            None => PACKET_BYTES.iter().for_each(|&length| self.add(length, random)),
            Some(due_s) if due_s <= now_s => self.add(PACKET_BYTES[random.random_range(0..PACKET_BYTES.len())], random),
            Some(_) => return,
        }
        self.next_arrival_s = Some(now_s + self.mean_gap_s * random.random_range(0.0..2.0));
    }

    /// Its payload is random, so no two are alike.
    fn add(&mut self, length: usize, random: &mut Random) {
        let mut bytes = vec![0; length - CRC_BYTES];
        random.fill(&mut bytes[..]);
        bytes[..14].copy_from_slice(&[&[2, 0, 0, 0, 0, 2], &self.address[..], &[0x88, 0xB5]].concat());
        self.waiting.push_back(frame::with_crc(&bytes));
    }

    /// The minislots to ask for, if a packet waits.
    pub fn wanted(&self, profile: &Profile) -> Option<u8> {
        let overhead = match self.bytes_sent {
            0 => usize::from(self.piggybacks) * PIGGYBACK_BYTES,
            _ => FRAGMENT_OVERHEAD_BYTES,
        };
        let bytes = HEADER_BYTES + self.waiting.front()?.len() - self.bytes_sent + overhead;
        let burst = |advanced, classic| profile.ucd().burst(advanced).or(profile.ucd().burst(classic));
        let short = burst(Iuc::ADVANCED_SHORT_DATA, Iuc::SHORT_DATA);
        // The length alone tells the controller which profile is meant (9.1.2.5).
        let longest_short = short.map_or(0, |short| u32::from(short.max_minislots));
        let as_short = short.and_then(|short| profile.minislots_for(short, bytes)).filter(|&n| n <= longest_short);
        let as_long = || {
            Some(profile.minislots_for(burst(Iuc::ADVANCED_LONG_DATA, Iuc::LONG_DATA)?, bytes)?.max(longest_short + 1))
        };
        Some(as_short.or_else(as_long).and_then(|minislots| minislots.try_into().ok()).unwrap_or(u8::MAX))
    }

    /// What to send in a grant of `room` bytes, and whether that asks for another.
    pub fn take(&mut self, sid: Sid, room: usize, profile: &Profile) -> Option<(Vec<u8>, bool)> {
        let packet = self.waiting.front()?.clone();
        let whole = frame::packet(&[], &packet);
        let fits = self.bytes_sent == 0 && whole.len() + usize::from(self.piggybacks) * PIGGYBACK_BYTES <= room;
        let start = self.bytes_sent;
        let end =
            if fits { whole.len() } else { whole.len().min(start + room.saturating_sub(FRAGMENT_OVERHEAD_BYTES)) };
        if end == start {
            return None;
        }
        let control =
            FragmentControl { sid, first: start == 0, last: end == whole.len(), sequence: self.fragments_sent };
        (self.bytes_sent, self.fragments_sent) = if control.last { (0, 0) } else { (end, (control.sequence + 1) % 16) };
        if control.last {
            self.in_flight.extend(self.waiting.pop_front());
            self.counts.sent += 1;
        }
        let wanted = self.wanted(profile).filter(|_| self.piggybacks);
        self.counts.piggybacked += usize::from(wanted.is_some());
        self.counts.fragments += usize::from(!fits);
        let bytes = match (fits, wanted) {
            (true, None) => whole,
            (true, Some(minislots)) => {
                frame::packet(&frame::request_element(Request { sid: sid.get(), minislots }), &packet)
            }
            (false, _) => frame::fragment(control, false, wanted.unwrap_or(0), &frame::with_crc(&whole[start..end])),
        };
        Some((bytes, wanted.is_some()))
    }

    /// Takes a packet that the controller has received. It must be the oldest on its way.
    pub fn confirm(&mut self, packet: &[u8]) -> Result<()> {
        let place = self.in_flight.iter().position(|sent| sent == packet);
        ensure!(place.is_some(), "a packet came twice, or was never sent");
        ensure!(place == Some(0), "a packet was lost, or came out of order");
        self.in_flight.pop_front();
        self.counts.delivered += 1;
        self.delivered_since_start += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_packet_is_confirmed_and_only_once() {
        let mut queue = Queue::new([0; 6], false, 1.0);
        queue.in_flight = [vec![1], vec![2]].into();
        assert_eq!([2, 1, 1, 3].map(|byte| queue.confirm(&[byte]).is_ok()), [false, true, false, false]);
        assert!(!queue.is_drained());
    }
}
