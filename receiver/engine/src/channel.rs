//! A logical channel: one interface to its schedule, whatever its standard.

use std::collections::BTreeMap;

use headwater_phy::Position;
use headwater_standards::{Opportunity, Slot, Tuning, docsis, dvb_rcc, radsl};

use crate::clock::Clock;
use crate::dvb_slots;
use crate::impulses::ImpulseMeter;
use crate::mistiming::TimingWatch;
use crate::stale_taps::StaleTaps;
use crate::status::{AirInterface, ChannelCounters};
use crate::waste::Waste;

/// A port's channels, by upstream channel ID.
pub(crate) type Channels = BTreeMap<u8, Channel>;

/// Opportunities whose samples are gone or never came. There may be millions, so each is generated only when its
/// report is polled.
pub(crate) type MissedSlots = Box<dyn Iterator<Item = Slot> + Send>;

/// Where a channel's work comes from.
#[derive(Debug)]
pub(crate) enum ChannelKind {
    Docsis(docsis::Schedule),
    DvbRcc(dvb_rcc::Schedule),
    /// A continuous line has no opportunities: its jobs are stream jobs.
    Line(Box<radsl::Receiver>),
}

/// What a channel of an overloaded port gives up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Shed {
    #[default]
    Nothing,
    Retries,
    Bursts,
}

/// A band that a channel needs.
pub(crate) struct BandNeed {
    pub tuning: Tuning,
    /// The count at which the need ends, or `i64::MAX` if it has no end.
    pub end_count: i64,
}

#[derive(Debug)]
pub(crate) struct Channel {
    pub kind: ChannelKind,
    pub counters: ChannelCounters,
    /// Whether its reports carry their equalized symbols.
    pub keep_symbols: bool,
    pub waste: Waste,
    pub shed: Shed,
    pub timing_watch: TimingWatch,
    pub impulses: ImpulseMeter,
    pub stale_taps: StaleTaps,
    pub map_log: docsis::MapLog,
}

impl Channel {
    pub fn new(kind: ChannelKind) -> Self {
        Self {
            kind,
            counters: ChannelCounters::default(),
            keep_symbols: false,
            waste: Waste::default(),
            shed: Shed::Nothing,
            timing_watch: TimingWatch::default(),
            impulses: ImpulseMeter::default(),
            stale_taps: StaleTaps::default(),
            map_log: docsis::MapLog::default(),
        }
    }

    /// The schedule of a channel that UCDs and MAPs describe.
    pub fn docsis_schedule(&self) -> Option<&docsis::Schedule> {
        if let ChannelKind::Docsis(schedule) = &self.kind { Some(schedule) } else { None }
    }

    pub fn docsis_schedule_mut(&mut self) -> Option<&mut docsis::Schedule> {
        if let ChannelKind::Docsis(schedule) = &mut self.kind { Some(schedule) } else { None }
    }

    pub fn is_line(&self) -> bool {
        matches!(self.kind, ChannelKind::Line(_))
    }

    pub fn air_interface(&self) -> AirInterface {
        match self.kind {
            ChannelKind::Docsis(_) => AirInterface::Docsis,
            ChannelKind::DvbRcc(_) => AirInterface::DvbRcc,
            ChannelKind::Line(_) => AirInterface::Radsl,
        }
    }

    /// The band that it uses now.
    pub fn tuning(&self) -> Tuning {
        match &self.kind {
            ChannelKind::Docsis(schedule) => schedule.current().tuning(),
            ChannelKind::DvbRcc(schedule) => schedule.tuning(),
            ChannelKind::Line(line) => line.plan().tuning(),
        }
    }

    /// The band that its latest description asks for, which may not be in force yet.
    pub fn newest_tuning(&self) -> Tuning {
        match self.docsis_schedule() {
            Some(schedule) => schedule.newest().tuning(),
            None => self.tuning(),
        }
    }

    /// The bands that it needs before `until_count`. A RADSL line needs none, as it bypasses the channelizer.
    pub fn band_needs(&self, until_count: i64) -> impl Iterator<Item = BandNeed> {
        let docsis_needs = self.docsis_schedule().into_iter().flat_map(move |schedule| schedule.tunings(until_count));
        let dvb_need = matches!(self.kind, ChannelKind::DvbRcc(_)).then(|| (self.tuning(), i64::MAX));
        docsis_needs.chain(dvb_need).map(|(tuning, end_count)| BandNeed { tuning, end_count })
    }

    /// The next opportunity, and where it starts in the feed. It stays next until [`Self::advance`].
    #[inline]
    pub fn peek(&self, clock: &Clock) -> Option<(Opportunity, Position)> {
        match &self.kind {
            ChannelKind::Docsis(_) if !clock.is_anchored => None,
            ChannelKind::Docsis(schedule) => {
                let next = schedule.peek()?;
                let start = clock.position(next.slot.start_count);
                Some((next, start))
            }
            ChannelKind::DvbRcc(schedule) => dvb_slots::peek(schedule, clock),
            ChannelKind::Line(_) => None,
        }
    }

    pub fn advance(&mut self) {
        match &mut self.kind {
            ChannelKind::Docsis(schedule) => schedule.advance(),
            ChannelKind::DvbRcc(schedule) => schedule.advance(),
            ChannelKind::Line(_) => {}
        }
    }

    pub fn opportunities_left(&self) -> u64 {
        match &self.kind {
            ChannelKind::Docsis(schedule) => schedule.opportunities_left(),
            ChannelKind::DvbRcc(schedule) => schedule.opportunities_left(),
            ChannelKind::Line(_) => 0,
        }
    }

    /// Removes the parts of the schedule that end by `until_count`, if there are any. Returns the opportunities to
    /// report, and the number of further ones that are dropped because there are too many.
    pub fn take_missed(&mut self, until_count: i64, clock: Clock) -> Option<(MissedSlots, u64)> {
        match &mut self.kind {
            ChannelKind::Docsis(schedule) => {
                let mut past = schedule.split_off_until(until_count)?;
                let slots = std::iter::from_fn(move || {
                    let slot = past.peek()?.slot;
                    past.advance();
                    Some(slot)
                });
                Some((Box::new(slots), 0))
            }
            ChannelKind::DvbRcc(schedule) => {
                let (slots, dropped) = dvb_slots::split_off_until(schedule, until_count, clock)?;
                Some((Box::new(slots), dropped))
            }
            ChannelKind::Line(_) => None,
        }
    }
}
