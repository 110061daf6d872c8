//! A DOCSIS 3.0 modem's flow over all its channels: its requests by queue depth, and its segments (MULPI 3.0, 7.2).

use headwater_sim::Segmenter;
use headwater_standards::docsis::{SegmentHeader, frame};

use crate::backoff::Backoff;
use crate::queue::PacketQueue;
use crate::upstream::{Transmission, TransmitOpportunity};

/// The default multiplier of a request.
const BYTES_PER_UNIT: usize = 4;

/// A grant that has not been filled yet.
#[derive(Clone, Copy)]
pub struct BondedGrant {
    pub channel_id: u8,
    pub opportunity: TransmitOpportunity,
    pub start_s: f64,
    pub capacity_bytes: usize,
}

impl BondedGrant {
    fn payload_bytes(&self) -> usize {
        self.capacity_bytes.saturating_sub(SegmentHeader::BYTES)
    }
}

#[derive(Default)]
pub struct BondedFlow {
    segmenter: Segmenter,
    /// How many of the queue's waiting packets the segmenter has.
    segmented_packets: usize,
    /// In order of time.
    grants: Vec<BondedGrant>,
    /// What has been requested and not yet granted.
    requested_bytes: usize,
    /// The backoff of the last request, and the channel on which it was sent.
    pub backoff: Backoff,
    request_channel_id: u8,
    /// The start of each segment, and the bytes of the Ethernet frames that ended in it.
    pub sent_bytes: Vec<(f64, usize)>,
}

impl BondedFlow {
    pub fn is_within_packet(&self) -> bool {
        self.segmenter.is_within_frame()
    }

    pub fn take_packets(&mut self, queue: &PacketQueue) {
        for packet in queue.waiting().range(self.segmented_packets..) {
            self.segmenter.push(frame::packet(&[], packet));
        }
        self.segmented_packets = queue.waiting().len();
    }

    /// The bytes that neither a grant nor a request covers.
    fn unrequested_bytes(&self) -> usize {
        let granted_bytes: usize = self.grants.iter().map(BondedGrant::payload_bytes).sum();
        self.segmenter.unsent_bytes().saturating_sub(granted_bytes + self.requested_bytes)
    }

    /// Whether to contend. A flow that has a grant coming, or has asked for one, piggybacks its next request.
    pub fn needs_to_contend(&self) -> bool {
        self.grants.is_empty() && self.requested_bytes == 0 && self.unrequested_bytes() > 0
    }

    /// Counts so many bytes as requested on a channel, as far as the field allows. Returns the field.
    fn request(&mut self, bytes: usize, channel_id: u8) -> u16 {
        let units = bytes.div_ceil(BYTES_PER_UNIT).try_into().unwrap_or(u16::MAX);
        self.requested_bytes += usize::from(units) * BYTES_PER_UNIT;
        self.request_channel_id = channel_id;
        units
    }

    /// Returns the units of a request by contention.
    pub fn request_all(&mut self, channel_id: u8) -> u16 {
        self.request(self.unrequested_bytes(), channel_id)
    }

    /// Takes a MAP with neither a grant nor a pending one. Returns whether it shows that requests have been lost.
    pub fn detect_lost_request(&mut self, channel_id: u8, ack_minislot: u32) -> bool {
        let is_lost = channel_id == self.request_channel_id && self.backoff.detect_failure(ack_minislot);
        if is_lost {
            self.requested_bytes = 0;
        }
        is_lost
    }

    pub fn add_grant(&mut self, grant: BondedGrant) {
        self.requested_bytes = self.requested_bytes.saturating_sub(grant.payload_bytes());
        if self.requested_bytes == 0 {
            self.backoff = Backoff::default();
        }
        let index = self.grants.partition_point(|other| other.start_s <= grant.start_s);
        self.grants.insert(index, grant);
    }

    /// Fills the earliest grant, if it starts before `until_s`. Returns its channel's ID and its burst.
    ///
    /// Segments are numbered in the order of their grants, so every channel's MAPs must be known up to that time.
    pub fn fill_next_grant(&mut self, until_s: f64, queue: &mut PacketQueue) -> Option<(u8, Transmission)> {
        let grant = *self.grants.first().filter(|grant| grant.start_s < until_s)?;
        let unrequested_bytes = self.unrequested_bytes();
        let mut units = 0;
        if unrequested_bytes > 0 {
            units = self.request(unrequested_bytes, grant.channel_id);
            self.backoff = Backoff::awaiting_answer(grant.opportunity.minislot);
            queue.counts.piggybacked_requests += 1;
        }
        self.grants.remove(0);
        let segment = self.segmenter.fill(grant.capacity_bytes, 0, units);
        let mut ended_bytes = 0;
        for mac_frame in &segment.ended_frames {
            queue.finish_packet();
            self.segmented_packets -= 1;
            ended_bytes += mac_frame.len() - frame::HEADER_BYTES;
        }
        self.sent_bytes.push((grant.start_s, ended_bytes));
        Some((grant.channel_id, Transmission { opportunity: grant.opportunity, mac_bytes: segment.bytes }))
    }
}
