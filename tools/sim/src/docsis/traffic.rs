//! Turns each step of a traffic pattern into intervals of a MAP, and the MAC frames that modems send in them.

use headwater_standards::docsis::frame::{self, CRC_BYTES, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{BurstDescriptor, Iuc, Profile, Sid, ranging_request};
use headwater_standards::{QueueRequest, Request};
use rand::Rng;
use rand::seq::SliceRandom;

use super::bonding::{FlowLayout, SegmentGrant};
use crate::ethernet::{ADDRESSES_BYTES, MIN_FRAME_BYTES, MacAddress, random_ethernet_frame};
use crate::random::{Random, choose};
use crate::scenario::Step;

/// How many modems send in each opportunity of a request region.
const REQUEST_SENDERS: [usize; 6] = [0, 1, 2, 0, 1, 1];
/// The opportunities in a request region that holds nothing but collisions.
const COLLISIONS_IN_REGION: usize = 12;
/// The destination of every packet.
pub(super) const DESTINATION: MacAddress = [2, 0, 0, 0, 0, 1];
const MAX_GRANT_MINISLOTS: u32 = 255;
const MAX_IDLE_MINISLOTS: u16 = 4096;
/// The most that the length field of a MAC header can say.
const MAX_CONCATENATION_BYTES: usize = 0xFFFF;
/// The lengths of the packets in a concatenation that is sent as fragments.
const FRAGMENTED_PACKET_BYTES: [usize; 2] = [150, 210];
const FRAGMENT_COUNT: u8 = 3;
/// The SID of a request/data region is this plus the minislots in each of its opportunities (Annex A).
const REQUEST_DATA_SID_BASE: u16 = 0x3FF0;
const MAX_REQUEST_DATA_MINISLOTS: u32 = 14;
/// The chance that a modem which joins together with others arrives just as the one before it ends.
const BACK_TO_BACK_PROBABILITY: f64 = 1.0 / 3.0;

/// What one modem sends in one opportunity, and what a receiver should find in it.
#[derive(Default)]
pub(super) struct ModemMessage {
    /// The sender's index among the channel's modems. `None` for a modem that is joining.
    pub modem: Option<usize>,
    /// How late a joining modem's burst arrives, if that was chosen to keep it clear of others.
    pub round_trip_s: Option<f64>,
    /// The MAC bytes of the burst.
    pub bytes: Vec<u8>,
    pub frames: Vec<Vec<u8>>,
    /// How many of the frames are encrypted, so that a receiver cannot check their CRC.
    pub encrypted_frames: usize,
    pub requests: Vec<Request>,
    pub queue_requests: Vec<QueueRequest>,
    pub fragments: Vec<Vec<u8>>,
}

impl ModemMessage {
    fn single_frame(modem: Option<usize>, frame: Vec<u8>) -> Self {
        Self { modem, frames: vec![frame.clone()], bytes: frame, ..Self::default() }
    }
}

/// One interval of a MAP.
pub(super) struct Grant {
    pub sid: Sid,
    pub iuc: Iuc,
    pub minislots: u32,
    /// The length of one burst, which is also the step from one opportunity to the next.
    pub burst_minislots: u32,
    /// The messages sent in each opportunity, in order of time. Two messages in one opportunity collide, unless they have
    /// round trips of their own.
    pub opportunities: Vec<Vec<ModemMessage>>,
    /// Present in a bonded flow's data grant, which has no `opportunities`.
    pub segment: Option<SegmentGrant>,
}

impl Grant {
    /// Minislots given to nobody.
    pub fn idle(minislots: u32) -> Self {
        Self {
            sid: Sid::NOBODY,
            iuc: Iuc::REQUEST,
            minislots,
            burst_minislots: 0,
            opportunities: Vec::new(),
            segment: None,
        }
    }

    /// An interval that is one opportunity, for one modem.
    fn for_message(sid: Sid, iuc: Iuc, minislots: u32, message: ModemMessage) -> Self {
        Self { sid, iuc, minislots, burst_minislots: minislots, opportunities: vec![vec![message]], segment: None }
    }

    /// The same interval, with one opportunity in which nobody sends.
    fn left_unused(self) -> Self {
        match self.segment {
            Some(segment) => Self { segment: Some(SegmentGrant { is_lost: true, ..segment }), ..self },
            None => Self { opportunities: vec![Vec::new()], ..self },
        }
    }
}

/// Draws one channel's traffic. Its methods return `None` if the UCD lacks a descriptor, or allows no burst so long.
pub(super) struct TrafficGenerator<'a> {
    pub profile: &'a Profile,
    pub channel_index: usize,
    pub flows: FlowLayout,
    /// Each modem's SID.
    pub sids: &'a [Sid],
    /// The lengths of Ethernet frames to draw from.
    pub packet_bytes: &'a [usize],
    /// How much longer than its burst an initial maintenance region is.
    pub round_trip_minislots: u32,
    pub random: &'a mut Random,
}

impl TrafficGenerator<'_> {
    /// The intervals of a step in which it is `modem`'s turn to send.
    pub fn grants_for(&mut self, step: Step, modem: usize) -> Option<Vec<Grant>> {
        let grant = match step {
            Step::Packet => self.packet(modem)?,
            Step::Piggyback => self.packet_with_request(modem)?,
            Step::Encrypted => self.encrypted_packet(modem)?,
            Step::Concatenation(max_bytes) => self.concatenation(modem, max_bytes)?,
            Step::Fragments { encrypted } => return self.fragments(modem, encrypted),
            Step::EmptyGrant => self.packet(modem)?.left_unused(),
            Step::Requests => self.request_region(modem, &REQUEST_SENDERS)?,
            Step::SparseRequests => {
                let mut senders = REQUEST_SENDERS.to_vec();
                senders.shuffle(self.random);
                senders.resize(2 * REQUEST_SENDERS.len(), 0);
                self.request_region(modem, &senders)?
            }
            Step::Collisions(senders) => self.request_region(modem, &[senders.into(); COLLISIONS_IN_REGION])?,
            Step::RequestData => self.request_data_region(modem)?,
            Step::Join => self.initial_maintenance()?,
            Step::JoinTogether(modems) => self.shared_initial_maintenance(modems)?,
            Step::EmptyInitialMaintenance => self.initial_maintenance()?.left_unused(),
            Step::StationMaintenance => self.station_maintenance(modem)?,
            Step::Idle(minislots) | Step::Unmapped(minislots) => {
                let iuc = self.data_descriptors().last()?.iuc;
                Grant { iuc, ..Grant::idle(minislots.clamp(1, MAX_IDLE_MINISLOTS).into()) }
            }
        };
        Some(vec![grant])
    }

    /// The UCD's descriptors for data grants, the short before the long.
    fn data_descriptors(&self) -> impl Iterator<Item = &BurstDescriptor> {
        let iucs = [Iuc::ADVANCED_SHORT_DATA, Iuc::SHORT_DATA, Iuc::ADVANCED_LONG_DATA, Iuc::LONG_DATA];
        iucs.into_iter().filter_map(|iuc| self.profile.ucd().burst(iuc))
    }

    fn minislots_for(&self, iuc: Iuc, bytes: usize) -> Option<u32> {
        self.profile.minislots_for(self.profile.ucd().burst(iuc)?, bytes)
    }

    /// The shortest data grant that holds `message`. A bonded modem sends a segment in it instead.
    fn data_grant(&mut self, message: ModemMessage) -> Option<Grant> {
        let (descriptor, minislots) = self.data_descriptors().find_map(|&descriptor| {
            let minislots = self.profile.minislots_for(&descriptor, message.bytes.len())?;
            let is_allowed = descriptor.max_minislots == 0 || minislots <= descriptor.max_minislots.into();
            is_allowed.then_some((descriptor, minislots))
        })?;
        let modem = message.modem?;
        if modem >= self.flows.bonded_modems {
            return Some(Grant::for_message(self.sids[modem], descriptor.iuc, minislots, message));
        }
        let sid_cluster = self.random.random_range(0..self.flows.clusters());
        let segment = SegmentGrant {
            modem,
            flow_index: self.flows.flow_index(self.channel_index, modem),
            sid_cluster,
            capacity_bytes: self.profile.burst_size(&descriptor, minislots).information_bytes,
            has_request: !message.requests.is_empty(),
            is_lost: false,
        };
        Some(Grant {
            sid: self.flows.sid(self.channel_index, modem, sid_cluster),
            iuc: descriptor.iuc,
            minislots,
            burst_minislots: minislots,
            opportunities: Vec::new(),
            segment: Some(segment),
        })
    }

    /// A locally administered address, made of the channel's ID and a modem's SID.
    fn address(&self, sid: Sid) -> MacAddress {
        let [high, low] = sid.get().to_be_bytes();
        [2, 0, 1, self.profile.ucd().channel_id, high, low]
    }

    fn draw_ethernet_frame(&mut self, modem: usize, length_bytes: usize) -> Vec<u8> {
        random_ethernet_frame(DESTINATION, self.address(self.sids[modem]), length_bytes, self.random)
    }

    /// A MAC packet frame with no extended header, round an Ethernet frame of `length_bytes`.
    fn draw_packet_frame(&mut self, modem: usize, length_bytes: usize) -> Vec<u8> {
        frame::packet(&[], &self.draw_ethernet_frame(modem, length_bytes))
    }

    fn draw_length_bytes(&mut self) -> usize {
        choose(self.packet_bytes, self.random)
    }

    fn draw_request(&mut self, modem: usize) -> Request {
        Request { sid: self.sids[modem].get(), minislots: self.random.random_range(1..=255) }
    }

    fn packet(&mut self, modem: usize) -> Option<Grant> {
        let length_bytes = self.draw_length_bytes();
        let frame = self.draw_packet_frame(modem, length_bytes);
        self.data_grant(ModemMessage::single_frame(Some(modem), frame))
    }

    fn packet_with_request(&mut self, modem: usize) -> Option<Grant> {
        let request = self.draw_request(modem);
        let length_bytes = self.draw_length_bytes();
        let frame = frame::packet(&frame::request_element(request), &self.draw_ethernet_frame(modem, length_bytes));
        self.data_grant(ModemMessage { requests: vec![request], ..ModemMessage::single_frame(Some(modem), frame) })
    }

    fn encrypted_packet(&mut self, modem: usize) -> Option<Grant> {
        let length_bytes = self.draw_length_bytes();
        let mut pdu = self.draw_ethernet_frame(modem, length_bytes);
        // Random bytes stand for the ciphertext. Only the addresses stay in the clear.
        self.random.fill(&mut pdu[ADDRESSES_BYTES..]);
        let no_request = Request { sid: self.sids[modem].get(), minislots: 0 };
        let frame = frame::packet(&frame::privacy_element(no_request, true), &pdu);
        self.data_grant(ModemMessage { encrypted_frames: 1, ..ModemMessage::single_frame(Some(modem), frame) })
    }

    fn concatenation(&mut self, modem: usize, max_bytes: usize) -> Option<Grant> {
        let longest_grant = self.profile.burst_size(self.data_descriptors().last()?, MAX_GRANT_MINISLOTS);
        let request = self.draw_request(modem);
        let total_bytes = max_bytes.min(longest_grant.information_bytes).min(MAX_CONCATENATION_BYTES);
        // One header is the concatenation's own, and one is the request frame.
        let mut free_bytes = total_bytes.checked_sub(2 * HEADER_BYTES)?;
        let mut frames = Vec::new();
        while free_bytes >= HEADER_BYTES + MIN_FRAME_BYTES {
            let length_bytes = self.draw_length_bytes().min(free_bytes - HEADER_BYTES);
            frames.push(self.draw_packet_frame(modem, length_bytes));
            free_bytes -= HEADER_BYTES + length_bytes;
        }
        // The request follows the first packet, if there is one.
        frames.insert(frames.len().min(1), frame::request(request));
        let bytes = frame::concatenation(&frames);
        let requests = vec![request];
        self.data_grant(ModemMessage { modem: Some(modem), bytes, frames, requests, ..ModemMessage::default() })
    }

    /// A concatenation, sent as fragments in grants of their own. Each but the last asks for another grant.
    fn fragments(&mut self, modem: usize, encrypted: bool) -> Option<Vec<Grant>> {
        let frames = FRAGMENTED_PACKET_BYTES.map(|length_bytes| self.draw_packet_frame(modem, length_bytes));
        let concatenation = frame::concatenation(&frames);
        let first_sequence = self.random.random_range(0..16);
        let piece_bytes = concatenation.len().div_ceil(FRAGMENT_COUNT.into());
        let mut grants = Vec::new();
        for (index, piece) in (0..).zip(concatenation.chunks(piece_bytes)) {
            let control = FragmentControl {
                sid: self.sids[modem],
                first: index == 0,
                last: index == FRAGMENT_COUNT - 1,
                sequence: first_sequence + index,
            };
            let request = if control.last { None } else { Some(self.draw_request(modem)) };
            let pdu = if encrypted {
                let mut ciphertext = vec![0; piece.len() + CRC_BYTES];
                self.random.fill(&mut ciphertext[..]);
                ciphertext
            } else {
                frame::with_crc(piece)
            };
            let bytes = frame::fragment(control, encrypted, request.map_or(0, |request| request.minislots), &pdu);
            let message = ModemMessage {
                modem: Some(modem),
                round_trip_s: None,
                // A receiver reassembles only fragments that are in the clear.
                frames: if control.last && !encrypted { frames.to_vec() } else { Vec::new() },
                encrypted_frames: 0,
                requests: request.into_iter().collect(),
                queue_requests: Vec::new(),
                fragments: vec![bytes.clone()],
                bytes,
            };
            grants.push(self.data_grant(message)?);
        }
        Some(grants)
    }

    /// A request region, with the given number of senders in each opportunity. They are the modems after `modem`, in turn.
    fn request_region(&mut self, mut modem: usize, sender_counts: &[usize]) -> Option<Grant> {
        let burst_minislots = self.minislots_for(Iuc::REQUEST, HEADER_BYTES)?;
        let mut opportunities = Vec::with_capacity(sender_counts.len());
        for &sender_count in sender_counts {
            let mut messages = Vec::with_capacity(sender_count);
            for _ in 0..sender_count {
                modem = (modem + 1) % self.sids.len();
                messages.push(self.draw_request_message(modem));
            }
            opportunities.push(messages);
        }
        let minislots = sender_counts.len() as u32 * burst_minislots;
        Some(Grant { sid: Sid::BROADCAST, iuc: Iuc::REQUEST, minislots, burst_minislots, opportunities, segment: None })
    }

    fn draw_request_message(&mut self, modem: usize) -> ModemMessage {
        if modem < self.flows.bonded_modems {
            let request = QueueRequest { sid: self.sids[modem].get(), units: self.random.random_range(1..=u16::MAX) };
            let message = ModemMessage::single_frame(Some(modem), frame::queue_request(request));
            return ModemMessage { queue_requests: vec![request], ..message };
        }
        let request = self.draw_request(modem);
        ModemMessage { requests: vec![request], ..ModemMessage::single_frame(Some(modem), frame::request(request)) }
    }

    fn request_data_region(&mut self, modem: usize) -> Option<Grant> {
        let message = ModemMessage::single_frame(Some(modem), self.draw_packet_frame(modem, MIN_FRAME_BYTES));
        let burst_minislots = self.minislots_for(Iuc::REQUEST_DATA, message.bytes.len())?;
        if burst_minislots > MAX_REQUEST_DATA_MINISLOTS {
            return None;
        }
        Some(Grant {
            sid: Sid::masked(REQUEST_DATA_SID_BASE + burst_minislots as u16),
            iuc: Iuc::REQUEST_DATA,
            minislots: 2 * burst_minislots,
            burst_minislots,
            opportunities: vec![Vec::new(), vec![message]],
            segment: None,
        })
    }

    fn initial_maintenance(&self) -> Option<Grant> {
        let grant = self.ranging_grant(None, Sid::NOBODY, Iuc::INITIAL_MAINTENANCE)?;
        Some(Grant { sid: Sid::BROADCAST, minislots: grant.minislots + self.round_trip_minislots, ..grant })
    }

    /// An initial maintenance region in which up to `modems` send, one after another.
    fn shared_initial_maintenance(&mut self, modems: u8) -> Option<Grant> {
        let grant = self.initial_maintenance()?;
        let ucd = self.profile.ucd();
        let descriptor = ucd.burst(grant.iuc)?;
        let data_symbols = self.profile.burst_size(descriptor, grant.burst_minislots).data_symbols;
        let burst_symbols = descriptor.preamble_symbols() + data_symbols;
        let round_trip_symbols = self.round_trip_minislots * ucd.minislot_symbols();
        let modems = u32::from(modems).clamp(1, 1 + round_trip_symbols / burst_symbols);

        // The idle time before each burst is drawn from what the bursts leave of the region.
        let spare_symbols = f64::from(round_trip_symbols - (modems - 1) * burst_symbols);
        let mut idle_symbols = Vec::from_iter((0..modems).map(|_| spare_symbols * self.random.random::<f64>()));
        idle_symbols.sort_by(f64::total_cmp);
        for index in 1..idle_symbols.len() {
            if self.random.random_bool(BACK_TO_BACK_PROBABILITY) {
                idle_symbols[index] = idle_symbols[index - 1];
            }
        }
        let messages = (0..modems).zip(idle_symbols).map(|(index, idle_symbols)| {
            // These modems have no SID yet, so their places in the region tell their addresses apart.
            let frame = ranging_request(self.address(Sid::masked(index as u16)), Sid::NOBODY, ucd.downstream_id);
            let round_trip_s = (idle_symbols + f64::from(index * burst_symbols)) / f64::from(ucd.symbol_rate_hz);
            ModemMessage { round_trip_s: Some(round_trip_s), ..ModemMessage::single_frame(None, frame) }
        });
        Some(Grant { opportunities: vec![messages.collect()], ..grant })
    }

    fn station_maintenance(&self, modem: usize) -> Option<Grant> {
        self.ranging_grant(Some(modem), self.sids[modem], Iuc::STATION_MAINTENANCE)
    }

    /// A grant just long enough for the RNG-REQ of the modem that has this SID.
    fn ranging_grant(&self, modem: Option<usize>, sid: Sid, iuc: Iuc) -> Option<Grant> {
        let frame = ranging_request(self.address(sid), sid, self.profile.ucd().downstream_id);
        let minislots = self.minislots_for(iuc, frame.len())?;
        Some(Grant::for_message(sid, iuc, minislots, ModemMessage::single_frame(modem, frame)))
    }
}
