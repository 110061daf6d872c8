//! The MAC layer of one upstream channel. It takes the receiver's reports, and makes MAPs, ranging responses and
//! downstream packets. It does no I/O.

use std::collections::{BTreeMap, VecDeque};

use headwater_client::v1::{self, BurstStatus};

use crate::channel::{RANGING_MINISLOTS, UpstreamChannel};
use crate::clock::COUNTS_PER_MS;
use crate::frames::{self, MacAddress, UpstreamFrame};
use crate::map_builder::{BROADCAST_SID, MapBuilder};
use crate::messages;
use crate::profiles::{MAX_SHORT_GRANT_MINISLOTS, iuc};
use crate::ranging::RangingCorrection;

/// The symbol rate at which the target level is given. Slower channels get the same power spectral density.
const REFERENCE_SYMBOL_RATE_HZ: f32 = 5.12e6;
/// The round trip to the farthest modem: 1.6 ms, for 160 km each way.
const MAX_ROUND_TRIP_COUNTS: i64 = 16 * COUNTS_PER_MS / 10;

/// The time between initial maintenance regions while modems are joining.
const BUSY_INITIAL_MAINTENANCE_PERIOD_COUNTS: i64 = 4 * COUNTS_PER_MS;
/// The time between initial maintenance regions while no modem is joining.
const IDLE_INITIAL_MAINTENANCE_PERIOD_COUNTS: i64 = 50 * COUNTS_PER_MS;
/// After this many silent initial maintenance regions in a row, no modem is taken to be joining.
const SILENT_REGIONS_UNTIL_IDLE: u32 = 64;

/// The time between invitations to a modem that is ranged. An invitation is a station maintenance interval.
const STATION_MAINTENANCE_PERIOD_COUNTS: i64 = 1000 * COUNTS_PER_MS;
/// An invitation is repeated after this long if its report never comes.
const INVITATION_TIMEOUT_COUNTS: i64 = 200 * COUNTS_PER_MS;
const MAX_INVITATIONS_PER_MAP: usize = 6;
/// A modem is removed after this many invitations without an answer (Annex B).
const MAX_UNANSWERED_INVITATIONS: u32 = 16;
const MAX_UNICAST_SID: u32 = 0x1FFF;

/// The length of each MAP's contention region for requests.
const REQUEST_REGION_MINISLOTS: u32 = 12;
/// A modem that asks for more gets this much, sends a fragment and asks for the rest (10.3.2).
const MAX_GRANT_MINISLOTS: u32 = 24;
/// A MAP that is shorter than 1.6 ms is padded with idle time.
const MIN_MAP_COUNTS: i64 = 16 * COUNTS_PER_MS / 10;
/// The longest MAP is a whole number of S-CDMA frames, with space for all its maintenance and some grants.
const MAX_MAP_MINISLOTS: u32 = 320;

struct Modem {
    address: MacAddress,
    /// Only a modem that is ranged gets grants.
    is_ranged: bool,
    /// The count from which the modem is due for station maintenance.
    maintenance_due_count: i64,
    unanswered_invitations: u32,
}

pub struct UpstreamMac {
    pub channel: UpstreamChannel,
    target_power_dbfs: f32,
    modems_by_sid: BTreeMap<u32, Modem>,
    /// The requests that await a grant, oldest first. Each SID has at most one.
    requests: VecDeque<v1::BandwidthRequest>,
    /// Where this controller's first MAP starts. Unlike a MAP's own 32-bit field, it does not wrap.
    first_map_minislot: i64,
    /// Where the next MAP will start. It does not wrap either.
    next_map_minislot: i64,
    ack_minislot: u32,
    initial_maintenance_due_count: i64,
    /// How many initial maintenance regions in a row have held no energy.
    silent_regions: u32,
}

impl UpstreamMac {
    /// `horizon_count` is what [`Self::next_map`] would be given now. A controller that has just died may have sent a
    /// MAP that starts as late as that, so the first MAP leaves space for one.
    pub fn new(channel: UpstreamChannel, level_dbfs: f32, horizon_count: i64) -> Self {
        let first_map_minislot = channel.next_frame_minislot(horizon_count) + i64::from(MAX_MAP_MINISLOTS);
        let bandwidth_ratio_db = 10.0 * (channel.symbol_rate_hz as f32 / REFERENCE_SYMBOL_RATE_HZ).log10();
        Self {
            channel,
            target_power_dbfs: level_dbfs + bandwidth_ratio_db,
            modems_by_sid: BTreeMap::new(),
            requests: VecDeque::new(),
            first_map_minislot,
            next_map_minislot: first_map_minislot,
            ack_minislot: first_map_minislot as u32,
            initial_maintenance_due_count: 0,
            silent_regions: 0,
        }
    }

    /// The ack time for the next MAP: every opportunity that starts before this minislot has been reported.
    pub fn ack_minislot(&self) -> u32 {
        self.ack_minislot
    }

    /// Takes the report of an opportunity that starts at `start_count`, and appends any answers to `downstream`.
    pub fn handle_report(&mut self, report: &v1::Report, start_count: i64, downstream: &mut Vec<u8>) {
        if start_count < (self.first_map_minislot - 1) * self.channel.counts_per_minislot() {
            // The opportunity was in an earlier controller's MAP, whose SIDs mean nothing now.
            return;
        }
        self.ack_minislot = report.minislot.wrapping_add(1);
        if report.iuc == iuc::INITIAL_MAINTENANCE {
            let is_silent = report.status() == BurstStatus::NoEnergy;
            self.silent_regions = if is_silent { self.silent_regions.saturating_add(1) } else { 0 };
        }
        if report.iuc == iuc::STATION_MAINTENANCE
            && let Some(modem) = self.modems_by_sid.get_mut(&report.sid)
        {
            // The modem is invited again at once, unless its ranging request below shows that it is ranged.
            modem.maintenance_due_count = start_count;
        }
        // Several modems may have been heard in a contention opportunity. Each burst has its own measurements.
        for burst in report.bursts() {
            self.handle_burst(burst, start_count, downstream);
        }
    }

    fn handle_burst(&mut self, burst: &v1::Report, start_count: i64, downstream: &mut Vec<u8>) {
        // The receiver has already found the piggybacked requests, split concatenations and joined fragments.
        for &request in &burst.requests {
            self.queue_request(request);
        }
        for frame in &burst.frames {
            match frames::parse(&frame.data) {
                Some(UpstreamFrame::RangingRequest(address)) => {
                    if let Some(response) = self.handle_ranging_request(address, burst, start_count) {
                        downstream.extend(response);
                    }
                }
                // A CMTS would route the packet. This controller has no other network, so it sends it back down.
                Some(UpstreamFrame::Packet(ethernet_frame)) => downstream.extend(frames::packet_frame(ethernet_frame)),
                None => {}
            }
        }
    }

    /// A SID's new request replaces its old one, and keeps its place. A request from an unknown SID is ignored.
    fn queue_request(&mut self, request: v1::BandwidthRequest) {
        if let Some(queued) = self.requests.iter_mut().find(|queued| queued.sid == request.sid) {
            *queued = request;
        } else if self.modems_by_sid.contains_key(&request.sid) {
            self.requests.push_back(request);
        }
    }

    /// Returns the RNG-RSP. There is none if a measurement is missing, no SID is free, or the SID is not this modem's.
    fn handle_ranging_request(
        &mut self,
        address: MacAddress,
        report: &v1::Report,
        start_count: i64,
    ) -> Option<Vec<u8>> {
        let correction = RangingCorrection::new(report, self.target_power_dbfs)?;
        let is_initial_ranging = report.iuc == iuc::INITIAL_MAINTENANCE;
        let sid = if is_initial_ranging { self.assign_sid(address)? } else { report.sid };
        let modem = self.modems_by_sid.get_mut(&sid).filter(|modem| modem.address == address)?;
        modem.unanswered_invitations = 0;
        // The receiver equalizes a SID's data with the taps of its last ranging burst. A correction outdates those,
        // so a modem is ranged only by a burst of its own SID that needs no correction.
        modem.is_ranged = !is_initial_ranging && correction.is_negligible(&self.channel);
        if modem.is_ranged {
            modem.maintenance_due_count = start_count + STATION_MAINTENANCE_PERIOD_COUNTS;
            Some(messages::ranging_response_frame(address, sid, self.channel.id, None))
        } else {
            modem.maintenance_due_count = start_count;
            Some(messages::ranging_response_frame(address, sid, self.channel.id, Some(&correction)))
        }
    }

    /// Gives a modem the lowest free SID, if there is one. A modem that has restarted first gives up its old SID.
    fn assign_sid(&mut self, address: MacAddress) -> Option<u32> {
        self.remove_modems(|modem| modem.address == address);
        let sid = (1..=MAX_UNICAST_SID).find(|sid| !self.modems_by_sid.contains_key(sid))?;
        let modem = Modem { address, is_ranged: false, maintenance_due_count: 0, unanswered_invitations: 0 };
        self.modems_by_sid.insert(sid, modem);
        Some(sid)
    }

    /// Removes the modems that match, and their requests.
    fn remove_modems(&mut self, should_remove: impl Fn(&Modem) -> bool) {
        self.modems_by_sid.retain(|_, modem| !should_remove(modem));
        self.requests.retain(|request| self.modems_by_sid.contains_key(&request.sid));
    }

    /// Makes the next MAP, unless the MAPs so far already reach `horizon_count`. The first is always made.
    pub fn next_map(&mut self, horizon_count: i64) -> Option<v1::Map> {
        let start_minislot = self.next_map_minislot;
        let start_count = start_minislot * self.channel.counts_per_minislot();
        if start_count >= horizon_count && start_minislot > self.first_map_minislot {
            return None;
        }
        let mut map = MapBuilder::new(self.channel);
        self.add_initial_maintenance(&mut map, start_count);
        self.add_station_maintenance(&mut map, start_count);
        map.pad_to_frame_end();

        self.add_grants(&mut map);
        map.add_interval(BROADCAST_SID, iuc::REQUEST, REQUEST_REGION_MINISLOTS);
        map.add_idle(self.minislots_covering(MIN_MAP_COUNTS).saturating_sub(map.length_minislots()));
        map.pad_to_frame_end();

        self.next_map_minislot += i64::from(map.length_minislots());
        let pending_sids = self.requests.iter().map(|request| request.sid);
        Some(map.finish(start_minislot as u32, pending_sids))
    }

    fn minislots_covering(&self, duration_counts: i64) -> u32 {
        (duration_counts as u32).div_ceil(self.channel.counts_per_minislot() as u32)
    }

    fn add_initial_maintenance(&mut self, map: &mut MapBuilder, map_start_count: i64) {
        if map_start_count < self.initial_maintenance_due_count {
            return;
        }
        // A new modem does not know its distance, so its burst may arrive up to a round trip late.
        let minislots = self.minislots_covering(MAX_ROUND_TRIP_COUNTS) + RANGING_MINISLOTS;
        map.add_interval(BROADCAST_SID, iuc::INITIAL_MAINTENANCE, minislots);
        let period_counts = if self.silent_regions < SILENT_REGIONS_UNTIL_IDLE {
            BUSY_INITIAL_MAINTENANCE_PERIOD_COUNTS
        } else {
            IDLE_INITIAL_MAINTENANCE_PERIOD_COUNTS
        };
        self.initial_maintenance_due_count = map_start_count + period_counts;
    }

    /// Invites the modems that are due, longest overdue first. Each burst has an idle minislot on either side, because
    /// its modem may not be on time yet.
    fn add_station_maintenance(&mut self, map: &mut MapBuilder, map_start_count: i64) {
        let is_due = |modem: &Modem| modem.maintenance_due_count <= map_start_count;
        self.remove_modems(|modem| modem.unanswered_invitations >= MAX_UNANSWERED_INVITATIONS && is_due(modem));
        let mut due_modems: Vec<_> = self.modems_by_sid.iter_mut().filter(|(_, modem)| is_due(modem)).collect();
        due_modems.sort_by_key(|(_, modem)| modem.maintenance_due_count);
        for (&sid, modem) in due_modems.into_iter().take(MAX_INVITATIONS_PER_MAP) {
            map.add_idle(1);
            map.add_interval(sid, iuc::STATION_MAINTENANCE, RANGING_MINISLOTS);
            modem.maintenance_due_count = map_start_count + INVITATION_TIMEOUT_COUNTS;
            modem.unanswered_invitations += 1;
        }
        let has_maintenance = map.length_minislots() > 0;
        if has_maintenance {
            map.add_idle(1);
        }
    }

    /// Grants requests in their order of arrival. Those that do not fit, or whose modem is not ranged, stay queued.
    fn add_grants(&mut self, map: &mut MapBuilder) {
        self.requests.retain(|request| {
            let minislots = request.minislots.min(MAX_GRANT_MINISLOTS);
            let is_ranged = self.modems_by_sid.get(&request.sid).is_some_and(|modem| modem.is_ranged);
            let fits = map.length_minislots() + minislots + REQUEST_REGION_MINISLOTS <= MAX_MAP_MINISLOTS;
            let is_granted = is_ranged && fits && map.can_take_grant();
            if is_granted {
                let iuc = if minislots <= MAX_SHORT_GRANT_MINISLOTS { iuc::SHORT_DATA } else { iuc::LONG_DATA };
                map.add_interval(request.sid, iuc, minislots);
            }
            !is_granted
        });
    }
}
