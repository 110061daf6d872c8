//! DOCSIS 3.0 bonded flows: each is one stream of MAC frames, cut into a segment for each of its grants (MULPI 3.0, 7.2.4).

use std::collections::VecDeque;

use headwater_standards::docsis::{ChannelSid, SegmentHeader, Sid, frame, registration_response};
use rand::{Rng, SeedableRng};

use super::traffic::{DESTINATION, ModemMessage};
use crate::ethernet::{ADDRESSES_BYTES, MacAddress, random_ethernet_frame};
use crate::random::{Random, choose};
use crate::scenario::{BondedTraffic, Scenario};

/// Where a frame would start, this byte ends a segment.
const PADDING: u8 = 0xFF;
/// Bonded SIDs lie above those of DOCSIS 2.0 modems.
const FIRST_BONDED_SID: usize = 0x2000;
/// The step from the SIDs of one cluster to those of the next.
const CLUSTER_SID_STEP: usize = 0x100;
/// The SID clusters of a flow that has registered.
const REGISTERED_CLUSTERS: u8 = 2;
/// The ID of the first flow that has registered. No SID is as large.
const FIRST_FLOW_ID: u32 = 70_000;

/// Cuts a stream of MAC frames into segments.
#[derive(Debug, Default)]
pub struct Segmenter {
    /// The frames that are not wholly sent, the oldest first.
    frames: VecDeque<Vec<u8>>,
    /// How much of the oldest has been sent.
    sent_bytes: usize,
    unsent_bytes: usize,
    next_sequence: u16,
}

/// What a [`Segmenter`] puts in one grant.
pub struct FilledSegment {
    pub header: SegmentHeader,
    /// The header and the payload.
    pub bytes: Vec<u8>,
    /// The frames that end in it.
    pub ended_frames: Vec<Vec<u8>>,
}

impl Segmenter {
    pub fn starting_at(sequence: u16) -> Self {
        Self { next_sequence: sequence, ..Self::default() }
    }

    pub fn push(&mut self, frame: Vec<u8>) {
        self.unsent_bytes += frame.len();
        self.frames.push_back(frame);
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    pub fn is_within_frame(&self) -> bool {
        self.sent_bytes > 0
    }

    /// Makes a frame that is partly sent start again.
    pub fn rewind(&mut self) {
        self.unsent_bytes += std::mem::take(&mut self.sent_bytes);
    }

    /// The next segment, for a grant of `capacity_bytes`. It is padded if the frames do not fill it.
    pub fn fill(&mut self, capacity_bytes: usize, sid_cluster: u8, request: u16) -> FilledSegment {
        let payload_bytes = capacity_bytes.saturating_sub(SegmentHeader::BYTES);
        let mut payload = Vec::with_capacity(payload_bytes);
        let mut pointer = None;
        let mut ended_frames = Vec::new();
        while payload.len() < payload_bytes
            && let Some(frame) = self.frames.front()
        {
            if self.sent_bytes == 0 {
                pointer.get_or_insert(payload.len() as u16);
            }
            let end = frame.len().min(self.sent_bytes + payload_bytes - payload.len());
            payload.extend(&frame[self.sent_bytes..end]);
            self.sent_bytes = end;
            if end == frame.len() {
                ended_frames.extend(self.frames.pop_front());
                self.sent_bytes = 0;
            }
        }
        self.unsent_bytes -= payload.len();
        payload.resize(payload_bytes, PADDING);

        let header = SegmentHeader { sequence: self.next_sequence, pointer, sid_cluster, request };
        self.next_sequence = (self.next_sequence + 1) % SegmentHeader::SEQUENCE_MODULUS;
        FilledSegment { header, bytes: [header.encode(), payload].concat(), ended_frames }
    }
}

/// Says which flow each bonded modem of a channel is, and which SIDs it has there.
///
/// A scenario has as many flows as channels. Modem m of channel c is flow c − m, modulo that number.
#[derive(Clone, Copy)]
pub(super) struct FlowLayout {
    channel_count: usize,
    /// On each channel, the modems below this index are bonded.
    pub bonded_modems: usize,
    has_registration: bool,
}

impl FlowLayout {
    pub fn new(scenario: &Scenario) -> Self {
        let bonded = scenario.traffic.bonded.as_ref();
        Self {
            channel_count: scenario.channels.len(),
            bonded_modems: bonded.map_or(0, |bonded| bonded.channels_per_flow),
            has_registration: bonded.is_some_and(|bonded| bonded.has_registration),
        }
    }

    pub fn flow_index(&self, channel_index: usize, modem: usize) -> usize {
        (channel_index + self.channel_count - modem) % self.channel_count
    }

    pub fn clusters(&self) -> u8 {
        if self.has_registration { REGISTERED_CLUSTERS } else { 1 }
    }

    /// With no registration, a flow has one SID on all its channels. With it, that SID is another flow's on each channel.
    pub fn sid(&self, channel_index: usize, modem: usize, cluster: u8) -> Sid {
        let number = if self.has_registration { modem } else { self.flow_index(channel_index, modem) };
        Sid::masked((FIRST_BONDED_SID + CLUSTER_SID_STEP * usize::from(cluster) + number) as u16)
    }

    fn flow_id(&self, flow_index: usize) -> u32 {
        if self.has_registration { FIRST_FLOW_ID + flow_index as u32 } else { (FIRST_BONDED_SID + flow_index) as u32 }
    }
}

/// A data grant of a bonded flow, whose segment is not cut yet.
#[derive(Clone, Copy)]
pub(super) struct SegmentGrant {
    /// The sender's index among the channel's modems.
    pub modem: usize,
    pub flow_index: usize,
    pub sid_cluster: u8,
    pub capacity_bytes: usize,
    pub has_request: bool,
    /// Whether the segment is numbered and filled, but never arrives.
    pub is_lost: bool,
}

/// What a receiver should make of a segment's grant.
#[derive(Clone, Copy)]
pub(super) struct SegmentTruth {
    pub flow_id: u32,
    /// The segment's place in its flow, from 0.
    pub order: u64,
    pub header: SegmentHeader,
}

struct Flow {
    segmenter: Segmenter,
    segments_sent: u64,
    /// Whether a part of the frame in hand was in a lost segment.
    has_lost_part: bool,
}

/// All of a scenario's bonded flows.
pub(crate) struct BondedFlows {
    layout: FlowLayout,
    settings: BondedTraffic,
    packet_bytes: Vec<usize>,
    flows: Vec<Flow>,
    random: Random,
}

impl BondedFlows {
    /// Returns `None` if the scenario has no bonded traffic.
    pub fn new(scenario: &Scenario, seed: u64) -> Option<Self> {
        let settings = scenario.traffic.bonded.clone()?;
        // The sequence of every flow wraps within its first 16 segments.
        let flow = |index: usize| Flow {
            segmenter: Segmenter::starting_at(SegmentHeader::SEQUENCE_MODULUS - 1 - (index % 16) as u16),
            segments_sent: 0,
            has_lost_part: false,
        };
        Some(Self {
            layout: FlowLayout::new(scenario),
            settings,
            packet_bytes: scenario.traffic.packet_bytes.clone(),
            flows: (0..scenario.channels.len()).map(flow).collect(),
            random: Random::seed_from_u64(seed),
        })
    }

    fn address(flow_index: usize) -> MacAddress {
        [2, 0, 3, 0, 0, flow_index as u8]
    }

    /// A REG-RSP-MP for each flow, if the scenario has them.
    pub fn registrations(&self, scenario: &Scenario) -> Vec<Vec<u8>> {
        let layout = self.layout;
        let registration = |flow_index: usize| {
            let place = |modem: usize, cluster: u8| {
                let channel_index = (flow_index + modem) % layout.channel_count;
                let channel_id = scenario.channels[channel_index].ucd.channel_id;
                ChannelSid { channel_id, sid: layout.sid(channel_index, modem, cluster) }
            };
            let cluster = |cluster| Vec::from_iter((0..layout.bonded_modems).map(|modem| place(modem, cluster)));
            let clusters = Vec::from_iter((0..layout.clusters()).map(cluster));
            registration_response(Self::address(flow_index), layout.flow_id(flow_index), &clusters)
        };
        if layout.has_registration { (0..self.flows.len()).map(registration).collect() } else { Vec::new() }
    }

    /// How much later than its start a grant is filled. Another channel's may then be filled first.
    pub fn draw_fill_delay_s(&mut self) -> f64 {
        self.settings.max_disorder_s * self.random.random::<f64>()
    }

    fn draw_frame(&mut self, flow_index: usize) -> Vec<u8> {
        let length_bytes = choose(&self.packet_bytes, &mut self.random);
        let mut pdu = random_ethernet_frame(DESTINATION, Self::address(flow_index), length_bytes, &mut self.random);
        if !self.random.random_bool(self.settings.encrypted_fraction) {
            return frame::packet(&[], &pdu);
        }
        // Random bytes stand for the ciphertext. Only the addresses stay in the clear.
        self.random.fill(&mut pdu[ADDRESSES_BYTES..]);
        frame::packet(&frame::bonded_privacy_element(), &pdu)
    }

    /// Cuts the flow's next segment. The message's frames are those that end in it, and that no lost segment touched.
    pub(super) fn fill(&mut self, grant: SegmentGrant) -> (ModemMessage, SegmentTruth) {
        while self.flows[grant.flow_index].segmenter.unsent_bytes() + SegmentHeader::BYTES < grant.capacity_bytes
            && !self.random.random_bool(self.settings.idle_probability)
        {
            let frame = self.draw_frame(grant.flow_index);
            self.flows[grant.flow_index].segmenter.push(frame);
        }
        let request = if grant.has_request { self.random.random_range(1..=u16::MAX) } else { 0 };
        let flow = &mut self.flows[grant.flow_index];
        let FilledSegment { header, bytes, mut ended_frames } =
            flow.segmenter.fill(grant.capacity_bytes, grant.sid_cluster, request);
        if grant.is_lost {
            ended_frames.clear();
            flow.has_lost_part = flow.segmenter.is_within_frame();
        } else if flow.has_lost_part && !ended_frames.is_empty() {
            ended_frames.remove(0);
            flow.has_lost_part = false;
        }
        let truth = SegmentTruth { flow_id: self.layout.flow_id(grant.flow_index), order: flow.segments_sent, header };
        flow.segments_sent += 1;
        (ModemMessage { modem: Some(grant.modem), bytes, frames: ended_frames, ..ModemMessage::default() }, truth)
    }
}
