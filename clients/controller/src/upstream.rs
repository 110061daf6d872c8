//! The MAC of one upstream channel: reports in; MAPs, ranging responses and packets out. It does no I/O.

use std::collections::{BTreeMap, VecDeque};

use headwater_client::v1::{self, BurstStatus};

use crate::channel::{COUNTS_PER_MS, Channel, RANGING_MINISLOTS, SHORT_GRANT_MINISLOTS, iuc};
use crate::layout::{EVERYBODY, Layout};
use crate::mac::{self, Address, Received};
use crate::ranging::Correction;

/// To the farthest modem and back: 160 km each way.
const ROUND_TRIP_COUNTS: i64 = 16 * COUNTS_PER_MS / 10;
/// Initial maintenance comes this often until so many regions in a row were silent, and seldom after that.
const BUSY_JOINING_COUNTS: i64 = 4 * COUNTS_PER_MS;
const SILENT_REGIONS: u32 = 64;
const IDLE_JOINING_COUNTS: i64 = 50 * COUNTS_PER_MS;
/// Between station maintenance bursts of a modem that is ranged.
const MAINTENANCE_COUNTS: i64 = 1000 * COUNTS_PER_MS;
/// An invitation is repeated after this long if its report never comes.
const INVITATION_COUNTS: i64 = 200 * COUNTS_PER_MS;
const INVITATIONS_PER_MAP: usize = 6;
/// A modem is forgotten after so many invitations without an answer (Annex B).
const MAX_UNANSWERED: u32 = 16;
const MAX_SID: u32 = 0x1FFF;

const REQUEST_MINISLOTS: u32 = 12;
/// A modem that asks for more gets this much, sends a fragment and asks for the rest (10.3.2).
const MAX_GRANT_MINISLOTS: u32 = 24;
const MIN_MAP_COUNTS: i64 = 16 * COUNTS_PER_MS / 10;
/// A whole number of S-CDMA frames, with room for all the maintenance of one MAP and some grants.
const MAX_MAP_MINISLOTS: u32 = 320;

struct Modem {
    address: Address,
    /// Only a modem that is ranged gets grants.
    ranged: bool,
    /// The count from which it is due for station maintenance.
    due: i64,
    unanswered: u32,
}

pub struct Upstream {
    pub channel: Channel,
    target_dbfs: f32,
    /// By SID.
    modems: BTreeMap<u32, Modem>,
    /// Oldest first, and at most one for each SID.
    requests: VecDeque<v1::BandwidthRequest>,
    /// Where the first MAP starts and where the next will. Neither wraps.
    first_minislot: i64,
    next_minislot: i64,
    ack_minislot: u32,
    next_joining: i64,
    silent_regions: u32,
}

impl Upstream {
    /// `horizon` is what [`Self::next_map`] would be given now. A controller that has just died may have sent a MAP
    /// that starts as late as that, so the first MAP leaves room for one.
    pub fn new(channel: Channel, level_dbfs: f32, horizon: i64) -> Self {
        let first_minislot = channel.frame_after(horizon) + i64::from(MAX_MAP_MINISLOTS);
        Self {
            channel,
            target_dbfs: level_dbfs + 10.0 * (channel.symbol_rate_hz as f32 / 5.12e6).log10(),
            modems: BTreeMap::new(),
            requests: VecDeque::new(),
            first_minislot,
            next_minislot: first_minislot,
            ack_minislot: first_minislot as u32,
            next_joining: 0,
            silent_regions: 0,
        }
    }

    /// All opportunities before this one have been reported.
    pub fn ack_minislot(&self) -> u32 {
        self.ack_minislot
    }

    /// Takes the report of an opportunity that starts at `count`, and adds any answers to `downstream`.
    pub fn handle_report(&mut self, report: &v1::Report, count: i64, downstream: &mut Vec<u8>) {
        if count < (self.first_minislot - 1) * self.channel.minislot_counts() {
            // Its MAP was an earlier controller's, whose SIDs mean nothing now.
            return;
        }
        self.ack_minislot = report.minislot.wrapping_add(1);
        if report.iuc == iuc::INITIAL_MAINTENANCE {
            let silent = report.status() == BurstStatus::NoEnergy;
            self.silent_regions = if silent { self.silent_regions.saturating_add(1) } else { 0 };
        }
        if let (iuc::STATION_MAINTENANCE, Some(modem)) = (report.iuc, self.modems.get_mut(&report.sid)) {
            // It is invited again at once, unless its answer below says that it is ranged.
            modem.due = count;
        }
        // The receiver has found the piggybacked requests, split concatenations and joined fragments.
        report.requests.iter().for_each(|&request| self.queue(request));
        for frame in &report.frames {
            match mac::read(&frame.data) {
                Some(Received::RangingRequest(address)) => {
                    downstream.extend(self.range(address, report, count).unwrap_or_default());
                }
                // A CMTS would route it. This one has no other network, so it goes back down.
                Some(Received::Packet(ethernet)) => downstream.extend(mac::packet(ethernet)),
                None => {}
            }
        }
    }

    fn queue(&mut self, request: v1::BandwidthRequest) {
        match self.requests.iter_mut().find(|queued| queued.sid == request.sid) {
            Some(queued) => *queued = request,
            None if self.modems.contains_key(&request.sid) => self.requests.push_back(request),
            None => {}
        }
    }

    /// The RNG-RSP to a ranging request, if it deserves one.
    fn range(&mut self, address: Address, report: &v1::Report, count: i64) -> Option<Vec<u8>> {
        let correction = Correction::new(report, self.target_dbfs)?;
        let joining = report.iuc == iuc::INITIAL_MAINTENANCE;
        let sid = if joining { self.admit(address)? } else { report.sid };
        let modem = self.modems.get_mut(&sid).filter(|modem| modem.address == address)?;
        // The receiver equalizes a SID's data with the taps of its last ranging burst. A correction outdates those,
        // so a modem is ranged only by a burst of its own SID that needs none.
        modem.ranged = !joining && correction.is_negligible(&self.channel);
        modem.due = if modem.ranged { count + MAINTENANCE_COUNTS } else { count };
        modem.unanswered = 0;
        Some(mac::ranging_response(address, sid, self.channel.id, (!modem.ranged).then_some(&correction)))
    }

    /// Gives a modem a SID, if one is free. A modem that has restarted gives up its old one.
    fn admit(&mut self, address: Address) -> Option<u32> {
        self.forget(|modem| modem.address == address);
        let sid = (1..=MAX_SID).find(|sid| !self.modems.contains_key(sid))?;
        self.modems.insert(sid, Modem { address, ranged: false, due: 0, unanswered: 0 });
        Some(sid)
    }

    fn forget(&mut self, gone: impl Fn(&Modem) -> bool) {
        self.modems.retain(|_, modem| !gone(modem));
        self.requests.retain(|request| self.modems.contains_key(&request.sid));
    }

    /// The next MAP, unless those so far reach the count `horizon`.
    pub fn next_map(&mut self, horizon: i64) -> Option<v1::Map> {
        let (start_minislot, start) = (self.next_minislot, self.next_minislot * self.channel.minislot_counts());
        if start >= horizon && start_minislot > self.first_minislot {
            return None;
        }
        let mut layout = Layout::new(self.channel);
        self.add_initial_maintenance(&mut layout, start);
        self.add_station_maintenance(&mut layout, start);
        layout.end_frame();
        self.add_grants(&mut layout);
        layout.add(EVERYBODY, iuc::REQUEST, REQUEST_MINISLOTS);
        layout.idle(self.minislots_in(MIN_MAP_COUNTS).saturating_sub(layout.minislots()));
        layout.end_frame();
        self.next_minislot += i64::from(layout.minislots());
        Some(layout.finish(start_minislot as u32, self.requests.iter().map(|request| request.sid)))
    }

    fn minislots_in(&self, counts: i64) -> u32 {
        (counts as u32).div_ceil(self.channel.minislot_counts() as u32)
    }

    /// A new modem does not know its distance, so its burst may arrive up to a round trip late.
    fn add_initial_maintenance(&mut self, layout: &mut Layout, start: i64) {
        if start >= self.next_joining {
            layout.add(EVERYBODY, iuc::INITIAL_MAINTENANCE, self.minislots_in(ROUND_TRIP_COUNTS) + RANGING_MINISLOTS);
            let busy = self.silent_regions < SILENT_REGIONS;
            self.next_joining = start + if busy { BUSY_JOINING_COUNTS } else { IDLE_JOINING_COUNTS };
        }
    }

    /// Each burst has a quiet minislot on either side, as its modem may not be on time yet.
    fn add_station_maintenance(&mut self, layout: &mut Layout, start: i64) {
        self.forget(|modem| modem.unanswered >= MAX_UNANSWERED && modem.due <= start);
        let mut due = Vec::from_iter(self.modems.iter_mut().filter(|(_, modem)| modem.due <= start));
        due.sort_by_key(|(_, modem)| modem.due);
        for (&sid, modem) in due.into_iter().take(INVITATIONS_PER_MAP) {
            layout.idle(1);
            layout.add(sid, iuc::STATION_MAINTENANCE, RANGING_MINISLOTS);
            modem.due = start + INVITATION_COUNTS;
            modem.unanswered += 1;
        }
        layout.idle(layout.minislots().min(1));
    }

    /// First come, first served. Requests that do not fit stay queued.
    fn add_grants(&mut self, layout: &mut Layout) {
        self.requests.retain(|request| {
            let minislots = request.minislots.min(MAX_GRANT_MINISLOTS);
            let granted = self.modems.get(&request.sid).is_some_and(|modem| modem.ranged)
                && layout.minislots() + minislots + REQUEST_MINISLOTS <= MAX_MAP_MINISLOTS
                && !layout.is_crowded();
            if granted {
                let iuc = if minislots <= SHORT_GRANT_MINISLOTS { iuc::SHORT_DATA } else { iuc::LONG_DATA };
                layout.add(request.sid, iuc, minislots);
            }
            !granted
        });
    }
}
