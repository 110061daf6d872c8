//! A modem's packets: their arrival, their framing into grants, and the check that each comes through.

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use headwater_sim::{MacAddress, random_ethernet_frame};
use headwater_standards::Request;
use headwater_standards::docsis::frame::{self, FRAGMENT_OVERHEAD_BYTES, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{Iuc, Profile, Sid};
use rand::Rng;

use crate::random::Random;

/// The lengths that packets are drawn from. A modem that comes online has one of each waiting.
const PACKET_BYTES: [usize; 4] = [64, MAX_PACKET_BYTES, 256, 594];
const MAX_PACKET_BYTES: usize = 1518;
/// The length of the extended header that holds a piggybacked request.
const PIGGYBACK_BYTES: usize = 4;
/// The destination of every packet.
const DESTINATION: MacAddress = [2, 0, 0, 0, 0, 2];
/// A fragment's sequence number has four bits.
const SEQUENCE_MODULUS: u8 = 16;

#[derive(Clone, Copy, Default)]
pub struct TrafficCounts {
    pub packets_sent: usize,
    pub packets_delivered: usize,
    /// Packets that were in flight when a controller or a receiver was lost.
    pub packets_abandoned: usize,
    pub fragments: usize,
    pub piggybacked_requests: usize,
}

/// What a modem sends in one data grant.
pub struct GrantContents {
    pub mac_bytes: Vec<u8>,
    pub has_piggybacked_request: bool,
}

pub struct PacketQueue {
    address: MacAddress,
    /// Whether the modem asks for its next grant in the present one. Otherwise it contends for each.
    piggybacks: bool,
    /// The mean time between arrivals.
    mean_gap_s: f64,
    /// `None` until the modem is online.
    next_arrival_s: Option<f64>,
    /// Ethernet frames that are not wholly sent yet, the oldest first.
    waiting: VecDeque<Vec<u8>>,
    /// Ethernet frames that are sent, and that the controller has not sent back yet.
    in_flight: VecDeque<Vec<u8>>,
    /// How many of the next packets to be confirmed were sent, wholly or in part, to a receiver that has been lost.
    doubtful_packets: usize,
    /// How much of the oldest waiting packet's MAC frame has been sent in fragments.
    fragmented_bytes: usize,
    next_fragment_sequence: u8,
    delivered_since_restart: usize,
    pub counts: TrafficCounts,
}

impl PacketQueue {
    pub fn new(address: MacAddress, piggybacks: bool, mean_gap_s: f64) -> Self {
        Self {
            address,
            piggybacks,
            mean_gap_s,
            next_arrival_s: None,
            waiting: VecDeque::new(),
            in_flight: VecDeque::new(),
            doubtful_packets: 0,
            fragmented_bytes: 0,
            next_fragment_sequence: 0,
            delivered_since_restart: 0,
            counts: TrafficCounts::default(),
        }
    }

    /// Abandons the packets in flight. Those that wait are kept, and one that is half sent starts over.
    pub fn restart(&mut self) {
        self.counts.packets_abandoned += self.in_flight.len();
        self.in_flight.clear();
        self.doubtful_packets = 0;
        self.next_arrival_s = None;
        self.fragmented_bytes = 0;
        self.next_fragment_sequence = 0;
        self.delivered_since_restart = 0;
    }

    /// Lets the packets in flight be lost, and the one that is partly sent. The modem then starts its traffic afresh.
    pub fn note_new_receiver(&mut self, is_within_bonded_packet: bool) {
        self.doubtful_packets =
            self.in_flight.len() + usize::from(self.fragmented_bytes > 0 || is_within_bonded_packet);
        self.next_arrival_s = None;
        self.delivered_since_restart = 0;
    }

    /// The packets that are not wholly sent, the oldest first.
    pub fn waiting(&self) -> &VecDeque<Vec<u8>> {
        &self.waiting
    }

    /// Adds packets of the greatest length until so many wait.
    pub fn fill_up(&mut self, packets: usize, random: &mut Random) {
        while self.waiting.len() < packets {
            self.add_packet(MAX_PACKET_BYTES, random);
        }
    }

    pub fn stop_arrivals(&mut self) {
        self.next_arrival_s = Some(f64::INFINITY);
    }

    /// Whether as many packets have been delivered as were waiting when the modem came online.
    pub fn is_passing_traffic(&self) -> bool {
        self.delivered_since_restart >= PACKET_BYTES.len()
    }

    pub fn is_drained(&self) -> bool {
        self.waiting.is_empty() && self.in_flight.is_empty()
    }

    /// Queues the first packets of a modem that has just come online, or else one packet if it is due.
    pub fn take_arrivals(&mut self, now_s: f64, random: &mut Random) {
        match self.next_arrival_s {
            None => {
                for length_bytes in PACKET_BYTES {
                    self.add_packet(length_bytes, random);
                }
            }
            Some(due_s) if due_s <= now_s => {
                let length_bytes = PACKET_BYTES[random.random_range(0..PACKET_BYTES.len())];
                self.add_packet(length_bytes, random);
            }
            Some(_) => return,
        }
        self.next_arrival_s = Some(now_s + self.mean_gap_s * random.random_range(0.0..2.0));
    }

    /// Queues a packet. Its payload is random, so no two are alike.
    fn add_packet(&mut self, length_bytes: usize, random: &mut Random) {
        self.waiting.push_back(random_ethernet_frame(DESTINATION, self.address, length_bytes, random));
    }

    /// The bytes to set aside in a whole packet's header for a request.
    fn piggyback_bytes(&self) -> usize {
        if self.piggybacks { PIGGYBACK_BYTES } else { 0 }
    }

    /// The size of grant that the oldest waiting packet needs, or `None` if no packet waits.
    pub fn minislots_to_request(&self, profile: &Profile) -> Option<u8> {
        let overhead_bytes = if self.fragmented_bytes == 0 { self.piggyback_bytes() } else { FRAGMENT_OVERHEAD_BYTES };
        let bytes = HEADER_BYTES + self.waiting.front()?.len() - self.fragmented_bytes + overhead_bytes;
        let ucd = profile.ucd();
        let short = ucd.burst(Iuc::ADVANCED_SHORT_DATA).or(ucd.burst(Iuc::SHORT_DATA));
        let long = ucd.burst(Iuc::ADVANCED_LONG_DATA).or(ucd.burst(Iuc::LONG_DATA));
        // The length alone tells the controller which profile is meant (9.1.2.5), so a long grant must exceed this.
        let max_short_minislots = short.map_or(0, |short| u32::from(short.max_minislots));
        let minislots = match short.and_then(|short| profile.minislots_for(short, bytes)) {
            Some(minislots) if minislots <= max_short_minislots => Some(minislots),
            _ => long
                .and_then(|long| profile.minislots_for(long, bytes))
                .map(|minislots| minislots.max(max_short_minislots + 1)),
        };
        // A packet that no grant holds asks for the longest, and goes in fragments.
        Some(minislots.and_then(|minislots| minislots.try_into().ok()).unwrap_or(u8::MAX))
    }

    /// Fills a grant with the oldest waiting packet, or with its next fragment. `None` if there is nothing that fits.
    pub fn fill_grant(&mut self, sid: Sid, capacity_bytes: usize, profile: &Profile) -> Option<GrantContents> {
        let packet = self.waiting.front()?.clone();
        let mac_frame = frame::packet(&[], &packet);
        let start = self.fragmented_bytes;
        let fits_whole = start == 0 && mac_frame.len() + self.piggyback_bytes() <= capacity_bytes;
        let end = if fits_whole {
            mac_frame.len()
        } else {
            mac_frame.len().min(start + capacity_bytes.saturating_sub(FRAGMENT_OVERHEAD_BYTES))
        };
        if end == start {
            return None;
        }
        let control = FragmentControl {
            sid,
            first: start == 0,
            last: end == mac_frame.len(),
            sequence: self.next_fragment_sequence,
        };
        if control.last {
            self.finish_packet();
        } else {
            self.fragmented_bytes = end;
            self.next_fragment_sequence = (control.sequence + 1) % SEQUENCE_MODULUS;
        }

        let requested_minislots = if self.piggybacks { self.minislots_to_request(profile) } else { None };
        if requested_minislots.is_some() {
            self.counts.piggybacked_requests += 1;
        }
        let mac_bytes = if !fits_whole {
            self.counts.fragments += 1;
            frame::fragment(control, false, requested_minislots.unwrap_or(0), &frame::with_crc(&mac_frame[start..end]))
        } else if let Some(minislots) = requested_minislots {
            frame::packet(&frame::request_element(Request { sid: sid.get(), minislots }), &packet)
        } else {
            mac_frame
        };
        Some(GrantContents { mac_bytes, has_piggybacked_request: requested_minislots.is_some() })
    }

    /// Moves the oldest waiting packet, whose last byte is being sent, to those in flight.
    pub fn finish_packet(&mut self) {
        if let Some(packet) = self.waiting.pop_front() {
            self.in_flight.push_back(packet);
        }
        self.fragmented_bytes = 0;
        self.next_fragment_sequence = 0;
        self.counts.packets_sent += 1;
    }

    /// Takes a packet that the controller has received. It must be the oldest in flight, but for the doubtful ones.
    pub fn confirm_delivery(&mut self, packet: &[u8]) -> Result<()> {
        let position = self.in_flight.iter().position(|sent| sent == packet);
        let lost_packets = position.context("a packet came twice, or was never sent")?;
        ensure!(
            lost_packets <= self.doubtful_packets,
            "a packet was lost, or came out of order: {lost_packets} before it are missing"
        );
        self.in_flight.drain(..=lost_packets);
        self.doubtful_packets = self.doubtful_packets.saturating_sub(lost_packets + 1);
        self.counts.packets_abandoned += lost_packets;
        self.counts.packets_delivered += 1;
        self.delivered_since_restart += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_packet_is_confirmed_and_only_once() {
        let mut queue = PacketQueue::new([0; 6], false, 1.0);
        queue.in_flight = [vec![1], vec![2]].into();
        assert_eq!([2, 1, 1, 3].map(|byte| queue.confirm_delivery(&[byte]).is_ok()), [false, true, false, false]);
        assert!(!queue.is_drained());
    }

    #[test]
    fn only_the_packets_that_were_sent_to_a_lost_receiver_may_be_lost() {
        let mut queue = PacketQueue::new([0; 6], false, 1.0);
        queue.in_flight = [vec![1], vec![2]].into();
        queue.note_new_receiver(false);
        queue.in_flight.extend([vec![3], vec![4], vec![5]]);
        assert_eq!([4, 3, 5, 4].map(|byte| queue.confirm_delivery(&[byte]).is_ok()), [false, true, false, true]);
        assert_eq!(queue.counts.packets_abandoned, 2);
    }
}
