//! The MAC controller of one simulated channel. It lays the steps of the traffic out in minislots, writes them as MAPs,
//! and has the channel's modems send in them.

use std::collections::VecDeque;

use headwater_standards::docsis::{Iuc, Map, MapElement, Profile, Sid, Timeline};
use headwater_standards::{IllegalValue, MASTER_CLOCK_HZ};
use rand::{Rng, SeedableRng};

use super::bonding::{BondedFlows, FlowLayout};
use super::modems::{ChannelModems, TransmitOpportunity};
use super::timers::{DueStep, PeriodicTimers};
use super::traffic::{Grant, TrafficGenerator};
use crate::block::Block;
use crate::expected::Expected;
use crate::plant::{CablePlant, SimulatedFeed};
use crate::random::Random;
use crate::scenario::{Scenario, Step};

/// A MAP is closed once it covers this time.
const MAP_DURATION_S: f64 = 2e-3;
/// A MAP is closed once it has this many elements, which keeps it within the 240 of 9.1.5.
const MAP_ELEMENTS: usize = 230;
/// Nothing is scheduled this near to either end of the time in which a channel is active.
const MARGIN_S: f64 = 50e-6;
/// Unicast SIDs run from 1 to this.
const MAX_UNICAST_SID: usize = 0x1FFF;
/// The step from one modem's SID to the next one's. It scatters them over the whole range.
const SID_STRIDE: usize = 997;
/// The pattern is given up once it has been tried about this many times over and no step has fitted.
const PATTERN_ATTEMPTS: usize = 4;

/// A step of the traffic, and the intervals that it takes in a MAP.
struct ScheduledStep {
    step: Step,
    grants: Vec<Grant>,
}

/// A grant that is in a MAP.
struct PlacedGrant {
    grant: Grant,
    /// Its first minislot, counted without wrapping.
    minislot: u64,
}

/// Sends the grants that start before `until_s` and wait for a segment, on all channels. A flow's grants are filled roughly in
/// the order of their starts, so every channel must have written its MAPs up to that time.
pub(crate) fn send_segments(
    channels: &mut [ChannelScheduler],
    flows: &mut BondedFlows,
    until_s: f64,
    plant: &mut CablePlant,
    expected: &mut Vec<Expected>,
) {
    loop {
        let due = channels.iter_mut().filter_map(|channel| {
            let start_s = channel.start_s(channel.unsent.front()?.minislot);
            (start_s < until_s).then(|| (start_s + flows.draw_fill_delay_s(), channel))
        });
        let Some((_, channel)) = due.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
        channel.send_oldest(flows, plant, expected);
    }
}

pub(crate) struct ChannelScheduler {
    profile: Profile,
    channel_index: usize,
    flows: FlowLayout,
    /// The grants from the first whose segment is not cut yet.
    unsent: VecDeque<PlacedGrant>,
    feed: SimulatedFeed,
    /// The steps that are repeated to the end.
    pattern: Vec<Step>,
    packet_bytes: Vec<usize>,
    timers: PeriodicTimers,
    /// Each modem's SID.
    sids: Vec<Sid>,
    modems: ChannelModems,
    random: Random,
    /// The timeline's origin is moved to the start of each MAP.
    timeline: Timeline,
    /// The next minislot to allocate, counted without wrapping.
    next_minislot: u64,
    /// The minislot at which the schedule ends, counted without wrapping.
    end_minislot: u64,
    /// The steps tried so far: first a station maintenance for each modem, then the pattern's. If the modems do not start
    /// with ranging, those first steps count as tried.
    steps_tried: usize,
    /// How many steps in a row have not fitted.
    consecutive_misfits: usize,
}

impl ChannelScheduler {
    /// The scheduler of the scenario's channel number `channel_index`, which has the same index in the plant.
    pub fn new(scenario: &Scenario, channel_index: usize, nominal_dbfs: f64, seed: u64) -> Result<Self, IllegalValue> {
        let channel = &scenario.channels[channel_index];
        let profile = Profile::new(channel.ucd.clone(), scenario.standard)?;

        let start_s = channel.active.start.clamp(0.0, 1.0) * scenario.duration_s;
        let end_s = channel.active.end.clamp(0.0, 1.0) * scenario.duration_s;
        let count_at = |time_s: f64| f64::from(scenario.feed.timestamp) + time_s * f64::from(MASTER_CLOCK_HZ);
        let start_count = count_at(start_s + MARGIN_S).ceil() as i64;
        let first_minislot = profile.timeline().first_minislot_from(start_count);
        let timeline = profile.timeline().moved_to(first_minislot, start_count);
        let active_counts = count_at(end_s - MARGIN_S) - timeline.place(first_minislot).count as f64;
        let active_frames = (active_counts / f64::from(timeline.frame_counts())) as u64;

        let mut random = Random::seed_from_u64(seed);
        let sid_offset = random.random_range(0..MAX_UNICAST_SID);
        let flows = FlowLayout::new(scenario);
        let sid = |modem: usize| {
            if modem < flows.bonded_modems {
                flows.sid(channel_index, modem, 0)
            } else {
                Sid::masked(((sid_offset + SID_STRIDE * modem) % MAX_UNICAST_SID + 1) as u16)
            }
        };
        let modems = ChannelModems::draw(scenario, channel_index, nominal_dbfs, &mut random);
        Ok(Self {
            profile,
            channel_index,
            flows,
            unsent: VecDeque::new(),
            feed: scenario.feed,
            pattern: channel.steps.as_ref().unwrap_or(&scenario.traffic.steps).clone(),
            packet_bytes: scenario.traffic.packet_bytes.clone(),
            timers: PeriodicTimers::new(&scenario.traffic.periodic, channel_index, start_s),
            sids: (0..scenario.traffic.modems).map(sid).collect(),
            modems,
            random,
            timeline,
            next_minislot: first_minislot.into(),
            end_minislot: u64::from(first_minislot) + active_frames * u64::from(timeline.frame_minislots()),
            steps_tried: if scenario.traffic.starts_with_ranging { 0 } else { scenario.traffic.modems },
            consecutive_misfits: 0,
        })
    }

    /// Adds to `block` the MAPs that start before `until_s`, and sends their bursts up to the first segment.
    pub fn run(&mut self, until_s: f64, plant: &mut CablePlant, block: &mut Block) {
        while self.minislots_left() > 0 && self.now_s() < until_s {
            self.write_map(plant, block);
        }
    }

    /// The start of a minislot's frame, counted from the feed's first sample.
    fn start_s(&self, minislot: u64) -> f64 {
        self.feed.time_s(self.timeline.place(minislot as u32).frame_start_count)
    }

    fn now_s(&self) -> f64 {
        self.start_s(self.next_minislot)
    }

    fn minislots_left(&self) -> u64 {
        self.end_minislot.saturating_sub(self.next_minislot)
    }

    /// The time that the channel takes for each minislot. On S-CDMA, a frame's time is divided among its minislots.
    fn minislot_s(&self) -> f64 {
        f64::from(self.timeline.frame_counts()) / f64::from(self.timeline.frame_minislots() * MASTER_CLOCK_HZ)
    }

    fn write_map(&mut self, plant: &mut CablePlant, block: &mut Block) {
        let start_minislot = self.next_minislot;
        self.timeline = self.timeline.moved_to(start_minislot as u32, self.timeline.place(start_minislot as u32).count);
        let end_s = self.now_s() + MAP_DURATION_S;
        let mut elements = Vec::new();
        let mut unmapped_minislots = 0;
        while unmapped_minislots == 0
            && self.minislots_left() > 0
            && elements.len() < MAP_ELEMENTS
            && self.now_s() < end_s
        {
            let ScheduledStep { step, grants } = self.next_step();
            for grant in grants {
                if matches!(step, Step::Unmapped(_)) {
                    unmapped_minislots = grant.minislots.into();
                } else {
                    let offset = (self.next_minislot - start_minislot) as u16;
                    elements.push(MapElement { sid: grant.sid, iuc: grant.iuc, offset });
                    self.allocate(grant, plant, &mut block.expected);
                }
            }
        }
        let map_minislots = (self.next_minislot - start_minislot) as u16;
        self.next_minislot += unmapped_minislots;
        if map_minislots > 0 {
            block.plan.push(self.finish_map(start_minislot, map_minislots, elements).encode());
        }
    }

    /// Ends a MAP's list with the null element. The last data grant is repeated after that as a pending grant of no length,
    /// which a receiver must pass over.
    fn finish_map(&self, start_minislot: u64, map_minislots: u16, mut elements: Vec<MapElement>) -> Map {
        let last_data_grant =
            elements.iter().rfind(|element| element.sid.is_unicast() && !element.iuc.is_ranging()).copied();
        elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset: map_minislots });
        if let Some(element) = last_data_grant {
            elements.push(MapElement { offset: map_minislots, ..element });
        }
        let ucd = self.profile.ucd();
        Map {
            channel_id: ucd.channel_id,
            ucd_count: ucd.change_count,
            start_minislot: start_minislot as u32,
            ack_minislot: start_minislot.saturating_sub(1) as u32,
            ranging_backoff: [3, 6],
            data_backoff: [3, 5],
            elements,
        }
    }

    /// Gives a grant the next minislots. It is sent at once, unless it or an earlier one waits for a segment.
    fn allocate(&mut self, grant: Grant, plant: &mut CablePlant, expected: &mut Vec<Expected>) {
        let minislot = self.next_minislot;
        self.next_minislot += u64::from(grant.minislots);
        if grant.segment.is_some() || !self.unsent.is_empty() {
            self.unsent.push_back(PlacedGrant { grant, minislot });
        } else {
            self.send(PlacedGrant { grant, minislot }, plant, expected);
        }
    }

    /// Sends the oldest grant that waits, with its flow's next segment if it is for one.
    fn send_oldest(&mut self, flows: &mut BondedFlows, plant: &mut CablePlant, expected: &mut Vec<Expected>) {
        let Some(mut placed) = self.unsent.pop_front() else { return };
        let Some(segment) = placed.grant.segment else { return self.send(placed, plant, expected) };
        let (message, truth) = flows.fill(segment);
        placed.grant.opportunities = vec![if segment.is_lost { Vec::new() } else { vec![message] }];
        self.send(placed, plant, expected);
        if let Some(report) = expected.last_mut() {
            report.flow = Some(truth.flow_id);
            report.order = Some(truth.order);
            report.segment = (!segment.is_lost).then(|| truth.header.into());
        }
    }

    /// Has the modems send in each of a grant's opportunities.
    fn send(
        &mut self,
        PlacedGrant { grant, minislot }: PlacedGrant,
        plant: &mut CablePlant,
        expected: &mut Vec<Expected>,
    ) {
        let opportunity_starts = (minislot..).step_by(grant.burst_minislots.max(1) as usize);
        for (minislot, messages) in opportunity_starts.zip(grant.opportunities) {
            let opportunity = TransmitOpportunity {
                profile: &self.profile,
                sid: grant.sid,
                iuc: grant.iuc,
                minislot: minislot as u32,
                place: self.timeline.place(minislot as u32),
                burst_minislots: grant.burst_minislots,
            };
            expected.push(self.modems.send_all(messages, &opportunity, plant, &mut self.random));
        }
    }

    /// A periodic step that is due, or else the next of the pattern. With neither, the channel idles.
    fn next_step(&mut self) -> ScheduledStep {
        self.next_periodic_step().or_else(|| self.next_pattern_step()).unwrap_or_else(|| self.idle_step())
    }

    fn next_periodic_step(&mut self) -> Option<ScheduledStep> {
        let modem_count = self.sids.len();
        let first_ranging_is_pending = self.steps_tried < modem_count && !self.pattern.is_empty();
        if first_ranging_is_pending {
            return None;
        }
        loop {
            let DueStep { step, turn } = self.timers.take_due(self.now_s())?;
            if let Some(scheduled) = self.try_step(step, turn % modem_count) {
                return Some(scheduled);
            }
        }
    }

    /// The next step of the pattern that fits. `None` once none does any more.
    fn next_pattern_step(&mut self) -> Option<ScheduledStep> {
        let modem_count = self.sids.len();
        let step_count = self.pattern.len();
        while step_count > 0 && self.consecutive_misfits < modem_count + PATTERN_ATTEMPTS * step_count {
            let scheduled = match self.steps_tried.checked_sub(modem_count) {
                None => self.try_step(Step::StationMaintenance, self.steps_tried),
                Some(turn) => {
                    let index = turn % step_count;
                    let repetition = turn / step_count;
                    // With each repetition of the pattern, every step passes to the next modem.
                    self.try_step(self.pattern[index], (index + repetition) % modem_count)
                }
            };
            self.steps_tried += 1;
            if scheduled.is_some() {
                self.consecutive_misfits = 0;
                return scheduled;
            }
            self.consecutive_misfits += 1;
        }
        None
    }

    /// Idles for the length of a MAP, or until a periodic step is due or the schedule ends.
    fn idle_step(&self) -> ScheduledStep {
        let until_due_s = self.timers.next_due_s().map_or(MAP_DURATION_S, |due_s| due_s - self.now_s());
        let wanted_minislots = (until_due_s.min(MAP_DURATION_S) / self.minislot_s()).ceil() as u64;
        let minislots = wanted_minislots.max(1).min(self.minislots_left()) as u32;
        ScheduledStep { step: Step::Idle(minislots as u16), grants: vec![Grant::idle(minislots)] }
    }

    /// Draws a step's traffic. `None` if the UCD cannot carry it, or if it does not fit before the schedule ends.
    fn try_step(&mut self, step: Step, modem: usize) -> Option<ScheduledStep> {
        let mut generator = TrafficGenerator {
            profile: &self.profile,
            channel_index: self.channel_index,
            flows: self.flows,
            sids: &self.sids,
            packet_bytes: &self.packet_bytes,
            round_trip_minislots: (self.modems.round_trip_s() / self.minislot_s()).ceil() as u32,
            random: &mut self.random,
        };
        let grants = generator.grants_for(step, modem)?;
        let grants = self.pad_unspread_grants(grants);
        let minislots: u64 = grants.iter().map(|grant| u64::from(grant.minislots)).sum();
        (minislots <= self.minislots_left()).then_some(ScheduledStep { step, grants })
    }

    /// On S-CDMA, gives a burst that is not spread whole frames to itself, and an idle minislot on each side (6.2.11.5).
    fn pad_unspread_grants(&self, grants: Vec<Grant>) -> Vec<Grant> {
        let ucd = self.profile.ucd();
        let is_unspread =
            |grant: &Grant| grant.iuc.is_ranging() && ucd.burst(grant.iuc).is_some_and(|burst| !burst.is_spread());
        if ucd.scdma.is_none() || !grants.iter().any(is_unspread) {
            return grants;
        }
        let frame_minislots = self.timeline.frame_minislots();
        let mut used_in_frame = u32::from(self.timeline.place(self.next_minislot as u32).index_in_frame);
        let mut padded = Vec::new();
        for mut grant in grants {
            let guard_minislots = if grant.sid.is_unicast() { 1 } else { 0 };
            if !grant.sid.is_unicast() {
                // An initial maintenance region has no idle minislots beside it. It grows to whole frames instead.
                grant.minislots = (grant.minislots + 1).next_multiple_of(frame_minislots);
            }
            let idle_before = used_in_frame.next_multiple_of(frame_minislots) - used_in_frame + guard_minislots;
            let whole_frames = (grant.minislots + 2 * guard_minislots).next_multiple_of(frame_minislots);
            let idle_after = whole_frames - grant.minislots - guard_minislots;
            padded.extend([Grant::idle(idle_before), grant, Grant::idle(idle_after)]);
            used_in_frame = 0;
        }
        padded.retain(|grant| grant.minislots > 0);
        padded
    }
}
