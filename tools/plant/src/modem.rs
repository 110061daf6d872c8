//! A modem's MAC: joining, ranging (11.2.4), requesting and sending (9.4).

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use headwater_sim::MacAddress;
use headwater_standards::docsis::frame::{self, HEADER_BYTES};
use headwater_standards::docsis::{
    ChannelSid, Interval, Iuc, Map, Sid, Ucd, bonded_initial_ranging_request, initial_ranging_request, ranging_request,
};
use headwater_standards::{QueueRequest, Request};
use rand::{Rng, SeedableRng};

use crate::backoff::Backoff;
use crate::bonded_flow::{BondedFlow, BondedGrant};
use crate::contention::ContentionRequest;
use crate::queue::PacketQueue;
use crate::random::Random;
use crate::ranging_response::{RangingResponse, RangingStatus};
use crate::transmitter::ModemTransmitter;
use crate::upstream::{Transmission, TransmitOpportunity, Upstream, UpstreamChannel};

/// The shortest mean time between one modem's packets. A modem must ask for each packet's grant in turn.
const MIN_MEAN_GAP_S: f64 = 0.025;
const QUEUE_REQUEST_BYTES: usize = HEADER_BYTES + 1;
const DATA_IUCS: [Iuc; 4] = [Iuc::SHORT_DATA, Iuc::LONG_DATA, Iuc::ADVANCED_SHORT_DATA, Iuc::ADVANCED_LONG_DATA];

/// A modem's state on one channel, which it forgets when it loses the downstream.
pub struct UpstreamLink {
    pub transmitter: ModemTransmitter,
    /// `None` until the first RNG-RSP.
    sid: Option<Sid>,
    /// Whether a RNG-RSP has said "success".
    is_online: bool,
    /// The backoff of initial ranging until the modem has a SID, and of its requests after that.
    backoff: Backoff,
    /// The contention request that has had no grant yet.
    open_request: Option<ContentionRequest>,
}

pub struct Modem {
    pub address: MacAddress,
    /// Whether it is of DOCSIS 3.0. It then uses every channel, and sends its packets only in its bonded flow.
    pub can_bond: bool,
    /// By channel ID. There are none until the modem has chosen its channels.
    pub links: BTreeMap<u8, UpstreamLink>,
    /// `None` until the controller has given it one.
    pub flow: Option<BondedFlow>,
    pub queue: PacketQueue,
    /// How many initial ranging bursts went unanswered.
    pub ranging_retries: usize,
    /// How many requests went unanswered.
    pub request_retries: usize,
    pub granted_requests: Vec<ContentionRequest>,
    /// The seed of the modem's distance, echoes and initial errors, which are the same after every restart.
    transmitter_seed: u64,
    random: Random,
}

impl Modem {
    /// Modem number `index`, which offers `packets_per_s` on average. Addresses rise with the index.
    pub fn new(index: u16, can_bond: bool, packets_per_s: f64, random: &mut Random) -> Self {
        let [high, low] = index.to_be_bytes();
        let address = [2, 0, 1, 0, high, low];
        // Modems go to the channels in turn, so alternating in pairs puts both kinds on each of two channels.
        let piggybacks = index % 4 < 2;
        let mean_gap_s = packets_per_s.recip().max(MIN_MEAN_GAP_S);
        Self {
            address,
            can_bond,
            links: BTreeMap::new(),
            flow: None,
            queue: PacketQueue::new(address, piggybacks, mean_gap_s),
            ranging_retries: 0,
            request_retries: 0,
            granted_requests: Vec::new(),
            transmitter_seed: random.random(),
            random: Random::from_rng(random),
        }
    }

    /// The modem's transmitter as it is before any ranging.
    pub fn unranged_transmitter(&self, ucd: &Ucd, level_dbfs: f64) -> ModemTransmitter {
        ModemTransmitter::draw(ucd, level_dbfs, &mut Random::seed_from_u64(self.transmitter_seed))
    }

    pub fn tune(&mut self, ucd: &Ucd, level_dbfs: f64) {
        let link = UpstreamLink {
            transmitter: self.unranged_transmitter(ucd, level_dbfs),
            sid: None,
            is_online: false,
            backoff: Backoff::default(),
            open_request: None,
        };
        self.links.insert(ucd.channel_id, link);
    }

    pub fn restart(&mut self) {
        self.links.clear();
        self.flow = None;
        self.queue.restart();
    }

    pub fn is_online(&self) -> bool {
        if self.can_bond { self.flow.is_some() } else { self.links.values().any(|link| link.is_online) }
    }

    pub fn is_passing_traffic(&self) -> bool {
        self.is_online() && self.queue.is_passing_traffic()
    }

    pub fn note_new_receiver(&mut self) {
        self.queue.note_new_receiver(self.flow.as_ref().is_some_and(BondedFlow::is_within_packet));
    }

    /// Starts the bonded flow. This modem knows only flows whose SIDs are those with which it has ranged.
    pub fn handle_registration(&mut self, sids: &[ChannelSid]) -> Result<()> {
        let is_listed = |(&channel_id, link): (&u8, &UpstreamLink)| {
            link.is_online && link.sid.is_some_and(|sid| sids.contains(&ChannelSid { channel_id, sid }))
        };
        ensure!(self.can_bond && self.links.iter().all(is_listed), "a REG-RSP-MP does not fit its modem's SIDs");
        self.flow.get_or_insert_default();
        Ok(())
    }

    pub fn handle_ranging_response(&mut self, response: &RangingResponse) {
        let Some(link) = self.links.get_mut(&response.channel_id) else { return };
        if link.sid.is_none() {
            link.backoff = Backoff::default();
        }
        link.sid = Some(response.sid);
        link.transmitter.adjust(&response.adjustment);
        link.is_online |= response.status == RangingStatus::Success;
        if response.status == RangingStatus::Abort {
            self.restart();
        }
    }

    /// Sends the modem's bursts in those `intervals` of a MAP that are still to come.
    pub fn handle_map(
        &mut self,
        map: &Map,
        intervals: &[Interval],
        channel: &UpstreamChannel,
        upstream: &mut Upstream,
    ) -> Result<()> {
        let Some(link) = self.links.get_mut(&map.channel_id) else { return Ok(()) };
        let has_grant =
            map.elements.iter().any(|element| Some(element.sid) == link.sid && DATA_IUCS.contains(&element.iuc));
        // A real modem waits 200 ms for a RNG-RSP. Here the ack time serves for that too, which saves simulated time.
        if !has_grant && link.backoff.detect_failure(map.ack_minislot) {
            if link.sid.is_some() {
                self.request_retries += 1;
            } else {
                self.ranging_retries += 1;
            }
        }
        if self.is_online() {
            self.queue.take_arrivals(upstream.now_s(), &mut self.random);
        }
        if let Some(flow) = &mut self.flow {
            self.request_retries +=
                usize::from(!has_grant && flow.detect_lost_request(map.channel_id, map.ack_minislot));
            flow.take_packets(&self.queue);
        }
        for interval in intervals {
            if let Some(transmission) = self.transmission_in(map, interval, channel, upstream) {
                self.send(&transmission, channel, upstream)?;
            }
        }
        Ok(())
    }

    /// Sends the bonded flow's segments that start before `until_s`.
    pub fn send_segments(
        &mut self,
        until_s: f64,
        channels: &BTreeMap<u8, UpstreamChannel>,
        upstream: &mut Upstream,
    ) -> Result<()> {
        while let Some((channel_id, burst)) =
            self.flow.as_mut().and_then(|flow| flow.fill_next_grant(until_s, &mut self.queue))
        {
            self.send(&burst, &channels[&channel_id], upstream)?;
        }
        Ok(())
    }

    /// Makes so many long packets wait.
    pub fn fill_queue(&mut self, packets: usize) {
        self.queue.fill_up(packets, &mut self.random);
    }

    fn send(&mut self, transmission: &Transmission, channel: &UpstreamChannel, upstream: &mut Upstream) -> Result<()> {
        let Some(link) = self.links.get_mut(&channel.profile.ucd().channel_id) else { return Ok(()) };
        let phase_turns = self.random.random();
        upstream.send(channel, transmission, &mut link.transmitter, phase_turns)
    }

    /// The burst that the modem sends in an interval, if any.
    fn transmission_in(
        &mut self,
        map: &Map,
        interval: &Interval,
        channel: &UpstreamChannel,
        upstream: &Upstream,
    ) -> Option<Transmission> {
        let link = self.links.get_mut(&map.channel_id)?;
        let profile = &channel.profile;
        let ucd = profile.ucd();
        let iuc = interval.iuc;
        let descriptor = ucd.burst(iuc)?;
        let minislot = map.start_minislot.wrapping_add(interval.offset.into());
        let whole_interval = TransmitOpportunity { iuc, minislot, minislots: interval.minislots.into() };
        let start_s = || upstream.feed.time_s(channel.timeline.place(minislot).frame_start_count);
        let is_own = Some(interval.sid) == link.sid;
        let is_broadcast = interval.sid == Sid::BROADCAST;
        match (iuc, link.sid) {
            (Iuc::INITIAL_MAINTENANCE, None) if is_broadcast => {
                if !link.backoff.try_opportunity(minislot, map.ranging_backoff, &mut self.random) {
                    return None;
                }
                let mac_bytes = if self.can_bond {
                    bonded_initial_ranging_request(self.address, ucd)
                } else if ucd.advanced {
                    initial_ranging_request(self.address, ucd)
                } else {
                    ranging_request(self.address, Sid::NOBODY, ucd.downstream_id)
                };
                let minislots = profile.minislots_for(descriptor, mac_bytes.len())?;
                Some(Transmission { opportunity: TransmitOpportunity { iuc, minislot, minislots }, mac_bytes })
            }
            (Iuc::STATION_MAINTENANCE, Some(sid)) if is_own => {
                let mac_bytes = ranging_request(self.address, sid, ucd.downstream_id);
                Some(Transmission { opportunity: whole_interval, mac_bytes })
            }
            (Iuc::REQUEST, Some(sid)) if self.can_bond && (is_own || is_broadcast) => {
                let flow = self.flow.as_mut().filter(|flow| flow.needs_to_contend())?;
                let minislots = profile.minislots_for(descriptor, QUEUE_REQUEST_BYTES)?;
                let opportunity = contend(&mut flow.backoff, whole_interval, minislots, map, &mut self.random)?;
                let request = QueueRequest { sid: sid.get(), units: flow.request_all(map.channel_id) };
                Some(Transmission { opportunity, mac_bytes: frame::queue_request(request) })
            }
            (_, Some(_)) if self.can_bond && is_own && DATA_IUCS.contains(&iuc) => {
                self.flow.as_mut()?.add_grant(BondedGrant {
                    channel_id: map.channel_id,
                    opportunity: whole_interval,
                    start_s: start_s(),
                    capacity_bytes: profile.burst_size(descriptor, whole_interval.minislots).information_bytes,
                });
                None
            }
            (Iuc::REQUEST, Some(sid)) if link.is_online && (is_own || is_broadcast) => {
                let request = Request { sid: sid.get(), minislots: self.queue.minislots_to_request(profile)? };
                let minislots = profile.minislots_for(descriptor, HEADER_BYTES)?;
                // A modem whose last request, piggybacked or not, still awaits its answer does not contend.
                if link.backoff.awaits_answer() {
                    return None;
                }
                let open_request = link.open_request.get_or_insert_with(|| ContentionRequest {
                    channel_id: map.channel_id,
                    start_s: start_s(),
                    grant_s: None,
                    attempt_minislots: Vec::new(),
                });
                let opportunity = contend(&mut link.backoff, whole_interval, minislots, map, &mut self.random)?;
                open_request.attempt_minislots.push(opportunity.minislot);
                Some(Transmission { opportunity, mac_bytes: frame::request(request) })
            }
            (_, Some(sid)) if is_own && DATA_IUCS.contains(&iuc) => {
                link.backoff = Backoff::default();
                if let Some(request) = link.open_request.take() {
                    self.granted_requests.push(ContentionRequest { grant_s: Some(start_s()), ..request });
                }
                let capacity_bytes = profile.burst_size(descriptor, whole_interval.minislots).information_bytes;
                let contents = self.queue.fill_grant(sid, capacity_bytes, profile)?;
                if contents.has_piggybacked_request {
                    link.backoff = Backoff::awaiting_answer(minislot);
                }
                Some(Transmission { opportunity: whole_interval, mac_bytes: contents.mac_bytes })
            }
            _ => None,
        }
    }
}

/// Counts down through a request region's opportunities, each of `minislots`, and returns the one to send in, if any.
fn contend(
    backoff: &mut Backoff,
    region: TransmitOpportunity,
    minislots: u32,
    map: &Map,
    random: &mut Random,
) -> Option<TransmitOpportunity> {
    let mut starts = (0..region.minislots / minislots).map(|index| region.minislot.wrapping_add(index * minislots));
    let minislot = starts.find(|&start| backoff.try_opportunity(start, map.data_backoff, random))?;
    Some(TransmitOpportunity { minislot, minislots, ..region })
}
