//! One channel's modems: their SIDs, and the ranging that brings them online and keeps them there (11.2.4).

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use headwater_client::v1::{self, BurstStatus};

use crate::channel::{RANGING_MINISLOTS, UpstreamChannel};
use crate::clock::COUNTS_PER_MS;
use crate::frames::{MacAddress, RangingRequest};
use crate::mac_domain::MacDomain;
use crate::map_builder::{BROADCAST_SID, MapBuilder};
use crate::messages;
use crate::profiles::iuc;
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
/// The longest idle time before an invitation that serves the receiver's search for its anchor.
const MAX_SEARCH_GAP_MINISLOTS: u64 = 16;

struct Modem {
    address: MacAddress,
    can_bond: bool,
    /// Whether one of its bursts has needed no correction. It gets grants from then on.
    is_ranged: bool,
    /// The count from which the modem is due for station maintenance.
    maintenance_due_count: i64,
    unanswered_invitations: u32,
}

pub struct Maintenance {
    channel: UpstreamChannel,
    target_power_dbfs: f32,
    modems_by_sid: BTreeMap<u32, Modem>,
    initial_maintenance_due_count: i64,
    /// How many initial maintenance regions in a row have held no energy.
    silent_regions: u32,
}

impl Maintenance {
    pub fn new(channel: UpstreamChannel, level_dbfs: f32) -> Self {
        let bandwidth_ratio_db = 10.0 * (channel.symbol_rate_hz as f32 / REFERENCE_SYMBOL_RATE_HZ).log10();
        Self {
            channel,
            target_power_dbfs: level_dbfs + bandwidth_ratio_db,
            modems_by_sid: BTreeMap::new(),
            initial_maintenance_due_count: 0,
            silent_regions: 0,
        }
    }

    pub fn has_sid(&self, sid: u32) -> bool {
        self.modems_by_sid.contains_key(&sid)
    }

    pub fn is_ranged(&self, sid: u32) -> bool {
        self.modems_by_sid.get(&sid).is_some_and(|modem| modem.is_ranged)
    }

    pub fn ranged_sids(&self) -> impl Iterator<Item = u32> {
        self.modems_by_sid.iter().filter(|(_, modem)| modem.is_ranged).map(|(&sid, _)| sid)
    }

    /// Makes every modem due for station maintenance, from which a new run of the receiver learns its taps.
    pub fn invite_all(&mut self) {
        for modem in self.modems_by_sid.values_mut() {
            modem.maintenance_due_count = 0;
        }
    }

    /// Call this for every report, before its ranging requests are handled.
    pub fn note_report(&mut self, report: &v1::Report, start_count: i64) {
        if report.iuc == iuc::INITIAL_MAINTENANCE {
            let is_silent = report.status() == BurstStatus::NoEnergy;
            self.silent_regions = if is_silent { self.silent_regions.saturating_add(1) } else { 0 };
        }
        if report.iuc == iuc::STATION_MAINTENANCE
            && let Some(modem) = self.modems_by_sid.get_mut(&report.sid)
        {
            // The modem is invited again at once, unless its ranging request shows that it needs no correction.
            modem.maintenance_due_count = start_count;
        }
    }

    /// Answers with a RNG-RSP, unless a measurement is missing, no SID is free, or the SID is not this modem's.
    pub fn handle_request(
        &mut self,
        request: RangingRequest,
        burst: &v1::Report,
        start_count: i64,
        domain: &mut MacDomain,
    ) {
        let Some(correction) = RangingCorrection::new(burst, self.target_power_dbfs) else { return };
        let is_initial_ranging = burst.iuc == iuc::INITIAL_MAINTENANCE;
        let Some(sid) = (if is_initial_ranging { self.assign_sid(request, domain) } else { Some(burst.sid) }) else {
            return;
        };
        let Some(modem) = self.modems_by_sid.get_mut(&sid).filter(|modem| modem.address == request.address) else {
            return;
        };
        let channel_id = self.channel.id.into();
        modem.unanswered_invitations = 0;

        let needs_correction = is_initial_ranging || !correction.is_negligible(&self.channel);
        if needs_correction {
            modem.maintenance_due_count = start_count;
            // The modem's grants go on. From the next MAP, the taps that the receiver has just learnt no longer fit them.
            if modem.is_ranged {
                domain.sid_updates.new_taps.push(v1::NewTaps { channel_id, sid, from_minislot: None });
            }
        } else {
            modem.maintenance_due_count = start_count + STATION_MAINTENANCE_PERIOD_COUNTS;
            if modem.can_bond && !modem.is_ranged {
                domain.flows.add_sid(modem.address, v1::ChannelSid { channel_id, sid });
            }
            modem.is_ranged = true;
        }
        let correction = needs_correction.then_some(&correction);
        domain.downstream.extend(messages::ranging_response_frame(modem.address, sid, self.channel.id, correction));
    }

    /// Gives a modem the lowest free SID, if there is one. A modem that has restarted first gives up its old SID.
    fn assign_sid(&mut self, request: RangingRequest, domain: &mut MacDomain) -> Option<u32> {
        self.remove_modems(|modem| modem.address == request.address, domain);
        let sid = (1..=MAX_UNICAST_SID).find(|&sid| !self.has_sid(sid))?;
        let modem = Modem {
            address: request.address,
            can_bond: request.can_bond && self.channel.has_bonding,
            is_ranged: false,
            maintenance_due_count: 0,
            unanswered_invitations: 0,
        };
        self.modems_by_sid.insert(sid, modem);
        Some(sid)
    }

    fn remove_modems(&mut self, should_remove: impl Fn(&Modem) -> bool, domain: &mut MacDomain) {
        for (sid, _) in self.modems_by_sid.extract_if(.., |_, modem| should_remove(modem)) {
            domain.release_sid(v1::ChannelSid { channel_id: self.channel.id.into(), sid });
        }
    }

    pub fn add_initial_maintenance(&mut self, map: &mut MapBuilder, map_start_count: i64) {
        if map_start_count < self.initial_maintenance_due_count {
            return;
        }
        // A new modem does not know its distance, so its burst may arrive up to a round trip late.
        let minislots = self.channel.minislots_covering(MAX_ROUND_TRIP_COUNTS) + RANGING_MINISLOTS;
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
    pub fn add_station_maintenance(&mut self, map: &mut MapBuilder, map_start_count: i64, domain: &mut MacDomain) {
        let is_due = |modem: &Modem| modem.maintenance_due_count <= map_start_count;
        self.remove_modems(|modem| modem.unanswered_invitations >= MAX_UNANSWERED_INVITATIONS && is_due(modem), domain);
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

    /// Invites ranged modems at random, so that the receiver has bursts from which to find its anchor. Their spacing is random
    /// too, as a pattern that repeats would fit in more than one place.
    pub fn add_search_invitations(&self, map: &mut MapBuilder) {
        // Each `RandomState` has random keys, so its hash of anything is a random number.
        let random_below = |limit: u64| RandomState::new().hash_one(()) % limit;
        let sids = Vec::from_iter(self.ranged_sids());
        for _ in 0..MAX_INVITATIONS_PER_MAP.min(sids.len()) {
            map.add_idle(1 + random_below(MAX_SEARCH_GAP_MINISLOTS) as u32);
            map.add_interval(
                sids[random_below(sids.len() as u64) as usize],
                iuc::STATION_MAINTENANCE,
                RANGING_MINISLOTS,
            );
        }
    }
}
