//! Turns each step of a traffic pattern into intervals of a MAP, and what modems send in them.

use headwater_standards::Request;
use headwater_standards::docsis::frame::{self, CRC_BYTES, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{BurstDescriptor, Iuc, Profile, Sid, ranging_request};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::{Random, Step};

/// How many modems send in each opportunity of a request region.
const REQUEST_SENDERS: [usize; 6] = [0, 1, 2, 0, 1, 1];

/// What one modem sends in one opportunity, and what a receiver should make of it.
#[derive(Default)]
pub(crate) struct Message {
    /// `None` for a modem that is joining.
    pub modem: Option<usize>,
    pub bytes: Vec<u8>,
    pub frames: Vec<Vec<u8>>,
    pub unchecked: usize,
    pub requests: Vec<Request>,
    pub fragments: Vec<Vec<u8>>,
}

/// One interval of a MAP.
pub(crate) struct Grant {
    pub sid: Sid,
    pub iuc: Iuc,
    pub minislots: u32,
    pub burst_minislots: u32,
    /// One after the other. Two messages in one collide.
    pub opportunities: Vec<Vec<Message>>,
}

/// Its methods return `None` for what the UCD has no room or no descriptor for.
pub(crate) struct Source<'a> {
    pub profile: &'a Profile,
    pub sids: &'a [Sid],
    pub packet_bytes: &'a [usize],
    pub round_trip_minislots: u32,
    pub random: &'a mut Random,
}

impl Source<'_> {
    pub fn step(&mut self, step: Step, modem: usize) -> Option<Vec<Grant>> {
        let grant = match step {
            Step::Packet => self.packet(modem, &[]).grant(self)?,
            Step::Piggyback => {
                let request = self.request(modem);
                Message { requests: vec![request], ..self.packet(modem, &frame::request_element(request)) }
                    .grant(self)?
            }
            Step::Encrypted => self.encrypted(modem).grant(self)?,
            Step::Concatenation(bytes) => self.concatenation(modem, bytes)?.grant(self)?,
            Step::Fragments { encrypted } => return self.fragments(modem, encrypted),
            Step::EmptyGrant => Grant { opportunities: vec![Vec::new()], ..self.packet(modem, &[]).grant(self)? },
            Step::Requests => self.requests(modem, &REQUEST_SENDERS)?,
            Step::SparseRequests => {
                let mut senders = REQUEST_SENDERS.to_vec();
                senders.shuffle(self.random);
                senders.resize(2 * REQUEST_SENDERS.len(), 0);
                self.requests(modem, &senders)?
            }
            Step::RequestData => self.request_data(modem)?,
            Step::Join => self.ranging(None)?,
            Step::EmptyInitialMaintenance => Grant { opportunities: vec![Vec::new()], ..self.ranging(None)? },
            Step::StationMaintenance => self.ranging(Some(modem))?,
            Step::Idle(minislots) | Step::Unmapped(minislots) => {
                let (sid, iuc, minislots) =
                    (Sid::NOBODY, self.data_bursts().last()?.iuc, minislots.clamp(1, 4096).into());
                Grant { sid, iuc, minislots, burst_minislots: 0, opportunities: Vec::new() }
            }
        };
        Some(vec![grant])
    }

    /// Short before long.
    fn data_bursts(&self) -> impl Iterator<Item = &BurstDescriptor> {
        let iucs = [Iuc::ADVANCED_SHORT_DATA, Iuc::SHORT_DATA, Iuc::ADVANCED_LONG_DATA, Iuc::LONG_DATA];
        iucs.into_iter().filter_map(|iuc| self.profile.ucd().burst(iuc))
    }

    fn minislots(&self, iuc: Iuc, bytes: usize) -> Option<u32> {
        self.profile.minislots_for(self.profile.ucd().burst(iuc)?, bytes)
    }

    fn noise(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.random.fill(&mut bytes[..]);
        bytes
    }

    fn address(&self, modem: Option<usize>) -> [u8; 6] {
        let [high, low] = modem.map_or(0, |modem| self.sids[modem].get()).to_be_bytes();
        [2, 0, 1, self.profile.ucd().channel_id, high, low]
    }

    /// An Ethernet frame of the type for local experiments.
    fn ethernet(&mut self, modem: usize, length: usize) -> Vec<u8> {
        let mut bytes = self.noise(length - CRC_BYTES);
        bytes[..14].copy_from_slice(&[&[2, 0, 0, 0, 0, 1], &self.address(Some(modem))[..], &[0x88, 0xB5]].concat());
        frame::with_crc(&bytes)
    }

    fn length(&mut self) -> usize {
        self.packet_bytes[self.random.random_range(0..self.packet_bytes.len())]
    }

    fn request(&mut self, modem: usize) -> Request {
        Request { sid: self.sids[modem].get(), minislots: self.random.random_range(1..=255) }
    }

    fn packet(&mut self, modem: usize, extension: &[u8]) -> Message {
        let length = self.length();
        Message::of(Some(modem), frame::packet(extension, &self.ethernet(modem, length)))
    }

    fn encrypted(&mut self, modem: usize) -> Message {
        let (length, request) = (self.length(), Request { sid: self.sids[modem].get(), minislots: 0 });
        let mut pdu = self.ethernet(modem, length);
        // Only the addresses stay in the clear.
        self.random.fill(&mut pdu[12..]);
        Message {
            unchecked: 1,
            ..Message::of(Some(modem), frame::packet(&frame::privacy_element(request, true), &pdu))
        }
    }

    fn concatenation(&mut self, modem: usize, bytes: usize) -> Option<Message> {
        let longest = self.profile.burst_size(self.data_bursts().last()?, 255).information_bytes;
        let (request, mut room) = (self.request(modem), bytes.min(longest).min(0xFFFF).checked_sub(2 * HEADER_BYTES)?);
        let mut frames = Vec::new();
        while room >= HEADER_BYTES + 64 {
            let length = self.length().min(room - HEADER_BYTES);
            frames.push(frame::packet(&[], &self.ethernet(modem, length)));
            room -= HEADER_BYTES + length;
        }
        frames.insert(frames.len().min(1), frame::request(request));
        let bytes = frame::concatenation(&frames);
        Some(Message { modem: Some(modem), bytes, frames, requests: vec![request], ..Message::default() })
    }

    fn fragments(&mut self, modem: usize, encrypted: bool) -> Option<Vec<Grant>> {
        let frames = [150, 210].map(|length| frame::packet(&[], &self.ethernet(modem, length)));
        let (whole, sequence) = (frame::concatenation(&frames), self.random.random_range(0..16));
        let pieces = (0..).zip(whole.chunks(whole.len().div_ceil(3))).map(|(index, piece)| {
            let (first, last) = (index == 0, index == 2);
            let control = FragmentControl { sid: self.sids[modem], first, last, sequence: sequence + index };
            let request = (!last).then(|| self.request(modem));
            let pdu = if encrypted { self.noise(piece.len() + CRC_BYTES) } else { frame::with_crc(piece) };
            let bytes = frame::fragment(control, encrypted, request.map_or(0, |request| request.minislots), &pdu);
            let frames = if last && !encrypted { frames.to_vec() } else { Vec::new() };
            let (fragments, requests) = (vec![bytes.clone()], request.into_iter().collect());
            Message { modem: Some(modem), bytes, frames, unchecked: 0, requests, fragments }.grant(self)
        });
        pieces.collect()
    }

    /// A request region, with so many `senders` in each opportunity. They are the modems after `modem`, in turn.
    fn requests(&mut self, mut modem: usize, senders: &[usize]) -> Option<Grant> {
        let burst_minislots = self.minislots(Iuc::REQUEST, HEADER_BYTES)?;
        let mut message = |_| {
            modem = (modem + 1) % self.sids.len();
            let request = self.request(modem);
            Message { requests: vec![request], ..Message::of(Some(modem), frame::request(request)) }
        };
        let opportunities = senders.iter().map(|&count| (0..count).map(&mut message).collect()).collect();
        Some(Grant {
            sid: Sid::BROADCAST,
            iuc: Iuc::REQUEST,
            minislots: senders.len() as u32 * burst_minislots,
            burst_minislots,
            opportunities,
        })
    }

    fn request_data(&mut self, modem: usize) -> Option<Grant> {
        let message = Message::of(Some(modem), frame::packet(&[], &self.ethernet(modem, 64)));
        let burst_minislots =
            self.minislots(Iuc::REQUEST_DATA, message.bytes.len()).filter(|&minislots| minislots < 15)?;
        let (sid, opportunities) = (Sid::masked(0x3FF0 + burst_minislots as u16), vec![Vec::new(), vec![message]]);
        Some(Grant { sid, iuc: Iuc::REQUEST_DATA, minislots: 2 * burst_minislots, burst_minislots, opportunities })
    }

    fn ranging(&mut self, modem: Option<usize>) -> Option<Grant> {
        let own = modem.map_or(Sid::NOBODY, |modem| self.sids[modem]);
        let message = Message::of(modem, ranging_request(self.address(modem), own, self.profile.ucd().downstream_id));
        let (sid, iuc, slack) = match modem {
            Some(_) => (own, Iuc::STATION_MAINTENANCE, 0),
            None => (Sid::BROADCAST, Iuc::INITIAL_MAINTENANCE, self.round_trip_minislots),
        };
        let burst_minislots = self.minislots(iuc, message.bytes.len())?;
        Some(Grant {
            sid,
            iuc,
            minislots: burst_minislots + slack,
            burst_minislots,
            opportunities: vec![vec![message]],
        })
    }
}

impl Grant {
    /// Minislots given to nobody.
    pub fn idle(minislots: u32) -> Self {
        Self { sid: Sid::NOBODY, iuc: Iuc::REQUEST, minislots, burst_minislots: 0, opportunities: Vec::new() }
    }
}

impl Message {
    /// A single frame.
    fn of(modem: Option<usize>, bytes: Vec<u8>) -> Self {
        Self { modem, frames: vec![bytes.clone()], bytes, ..Self::default() }
    }

    /// The shortest data grant for it.
    fn grant(self, source: &Source) -> Option<Grant> {
        let (iuc, minislots) = source.data_bursts().find_map(|burst| {
            let minislots = source.profile.minislots_for(burst, self.bytes.len())?;
            (burst.max_minislots == 0 || minislots <= burst.max_minislots.into()).then_some((burst.iuc, minislots))
        })?;
        let sid = source.sids[self.modem?];
        Some(Grant { sid, iuc, minislots, burst_minislots: minislots, opportunities: vec![vec![self]] })
    }
}
