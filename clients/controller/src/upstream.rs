//! The MAC layer of one upstream channel. It takes the receiver's reports, and makes MAPs and downstream packets. It does
//! no I/O.

use std::collections::VecDeque;

use headwater_client::v1;

use crate::channel::UpstreamChannel;
use crate::clock::COUNTS_PER_MS;
use crate::frames::{self, UpstreamFrame};
use crate::mac_domain::MacDomain;
use crate::maintenance::Maintenance;
use crate::map_builder::{BROADCAST_SID, MapBuilder};
use crate::profiles::{MAX_SHORT_GRANT_MINISLOTS, iuc};

/// The length of each MAP's contention region for requests.
const REQUEST_REGION_MINISLOTS: u32 = 12;
/// A modem that asks for more gets this much, sends a fragment and asks for the rest (10.3.2).
const MAX_GRANT_MINISLOTS: u32 = 24;
/// A MAP that is shorter than 1.6 ms is padded with idle time.
const MIN_MAP_COUNTS: i64 = 16 * COUNTS_PER_MS / 10;
/// The longest MAP is a whole number of S-CDMA frames, with space for all its maintenance and some grants.
const MAX_MAP_MINISLOTS: u32 = 320;

/// What a MAP is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MapKind {
    Usual,
    /// The receiver is searching for its anchor, so the MAP only asks ranged modems for bursts.
    Search,
    /// There is no receiver, so the MAP only keeps the modems from losing their channel.
    Idle,
}

pub struct UpstreamMac {
    pub channel: UpstreamChannel,
    pub maintenance: Maintenance,
    /// The requests of DOCSIS 2.0 that await a grant, oldest first. Each SID has at most one.
    requests: VecDeque<v1::BandwidthRequest>,
    /// The reports before this minislot are ignored. Unlike a MAP's own 32-bit field, it does not wrap.
    first_heeded_minislot: i64,
    /// Where the next MAP will start. It does not wrap either.
    next_map_minislot: i64,
    has_made_map: bool,
    ack_minislot: u32,
}

impl UpstreamMac {
    /// `horizon_count` is what [`Self::next_map`] would be given now. A controller that has just died may have sent a
    /// MAP that starts as late as that, so the first MAP leaves space for one.
    pub fn new(channel: UpstreamChannel, level_dbfs: f32, horizon_count: i64) -> Self {
        let first_map_minislot = channel.next_frame_minislot(horizon_count) + i64::from(MAX_MAP_MINISLOTS);
        Self {
            channel,
            maintenance: Maintenance::new(channel, level_dbfs),
            requests: VecDeque::new(),
            first_heeded_minislot: first_map_minislot,
            next_map_minislot: first_map_minislot,
            has_made_map: false,
            ack_minislot: first_map_minislot as u32,
        }
    }

    /// The ack time for the next MAP: every opportunity that starts before this minislot has been reported.
    pub fn ack_minislot(&self) -> u32 {
        self.ack_minislot
    }

    /// Goes on after an outage or a search. The receiver's time may be past the MAPs, which followed the wall clock.
    pub fn resume(&mut self, horizon_count: i64) {
        self.next_map_minislot = self.next_map_minislot.max(self.channel.next_frame_minislot(horizon_count));
        self.maintenance.invite_all();
    }

    /// Takes the report of an opportunity that starts at `start_count`.
    pub fn handle_report(&mut self, report: &v1::Report, start_count: i64, domain: &mut MacDomain) {
        if start_count < (self.first_heeded_minislot - 1) * self.channel.counts_per_minislot() {
            // The opportunity was in an earlier controller's MAP, whose SIDs mean nothing now. Or it served a search, which
            // invites a modem many times over, and so would correct one error many times.
            return;
        }
        self.ack_minislot = report.minislot.wrapping_add(1);
        self.maintenance.note_report(report, start_count);
        // Several modems may have been heard in a contention opportunity. Each burst has its own measurements.
        for burst in report.bursts() {
            self.handle_burst(burst, start_count, domain);
        }
    }

    /// The receiver has already found the piggybacked requests, split concatenations, and joined fragments and segments.
    fn handle_burst(&mut self, burst: &v1::Report, start_count: i64, domain: &mut MacDomain) {
        for &request in &burst.requests {
            self.queue_request(request);
        }
        let place = |sid| v1::ChannelSid { channel_id: burst.channel_id, sid };
        for request in &burst.queue_requests {
            domain.flows.add_request(place(request.sid), request.units);
        }
        if let Some(segment) = &burst.segment {
            domain.flows.add_request(place(burst.sid), segment.request);
        }
        for frame in &burst.frames {
            match frames::parse(&frame.data) {
                Some(UpstreamFrame::RangingRequest(request)) => {
                    self.maintenance.handle_request(request, burst, start_count, domain)
                }
                // A CMTS would route the packet. This controller has no other network, so it sends it back down.
                Some(UpstreamFrame::Packet(ethernet_frame)) => {
                    domain.downstream.extend(frames::packet_frame(ethernet_frame))
                }
                None => {}
            }
        }
    }

    /// A SID's new request replaces its old one, and keeps its place. A request from an unknown SID is ignored.
    fn queue_request(&mut self, request: v1::BandwidthRequest) {
        if let Some(queued) = self.requests.iter_mut().find(|queued| queued.sid == request.sid) {
            *queued = request;
        } else if self.maintenance.has_sid(request.sid) {
            self.requests.push_back(request);
        }
    }

    /// Makes the next MAP, unless the MAPs so far already reach `horizon_count`. The first is always made.
    pub fn next_map(&mut self, horizon_count: i64, kind: MapKind, domain: &mut MacDomain) -> Option<v1::Map> {
        let start_minislot = self.next_map_minislot;
        let start_count = start_minislot * self.channel.counts_per_minislot();
        if start_count >= horizon_count && self.has_made_map {
            return None;
        }
        let mut map = MapBuilder::new(self.channel);
        match kind {
            MapKind::Usual => self.add_usual_intervals(&mut map, start_count, domain),
            MapKind::Search => self.maintenance.add_search_invitations(&mut map),
            MapKind::Idle => {}
        }
        map.add_idle(self.channel.minislots_covering(MIN_MAP_COUNTS).saturating_sub(map.length_minislots()));
        map.pad_to_frame_end();

        self.has_made_map = true;
        self.next_map_minislot += i64::from(map.length_minislots());
        if kind == MapKind::Search {
            self.first_heeded_minislot = self.next_map_minislot;
        }
        let pending_sids = self.requests.iter().map(|request| request.sid);
        Some(map.finish(start_minislot as u32, pending_sids.chain(domain.flows.pending_sids(self.channel.id.into()))))
    }

    fn add_usual_intervals(&mut self, map: &mut MapBuilder, start_count: i64, domain: &mut MacDomain) {
        self.maintenance.add_initial_maintenance(map, start_count);
        self.maintenance.add_station_maintenance(map, start_count, domain);
        map.pad_to_frame_end();

        self.add_grants(map);
        domain.flows.add_grants(self.channel.id.into(), map, MAX_MAP_MINISLOTS - REQUEST_REGION_MINISLOTS);
        map.add_interval(BROADCAST_SID, iuc::REQUEST, REQUEST_REGION_MINISLOTS);
    }

    /// Grants requests in their order of arrival. Those that do not fit, or whose modem is not ranged, stay queued.
    fn add_grants(&mut self, map: &mut MapBuilder) {
        self.requests.retain(|request| {
            let minislots = request.minislots.min(MAX_GRANT_MINISLOTS);
            let fits = map.length_minislots() + minislots + REQUEST_REGION_MINISLOTS <= MAX_MAP_MINISLOTS;
            let is_granted = self.maintenance.is_ranged(request.sid) && fits && map.can_take_grant();
            if is_granted {
                let iuc = if minislots <= MAX_SHORT_GRANT_MINISLOTS { iuc::SHORT_DATA } else { iuc::LONG_DATA };
                map.add_interval(request.sid, iuc, minislots);
            }
            !is_granted && self.maintenance.has_sid(request.sid)
        });
    }
}
