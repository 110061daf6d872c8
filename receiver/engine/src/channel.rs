//! A logical channel: all that the pipeline asks of it, whatever its kind.

use std::collections::BTreeMap;

use headwater_phy::Position;
use headwater_standards::{Opportunity, Slot, Tuning, docsis, dvb_rcc, radsl};

use crate::clock::Clock;
use crate::overload::{Sacrifice, Waste};
use crate::slotted;
use crate::{AirInterface, ChannelCounters};

/// By upstream channel ID.
pub(crate) type Channels = BTreeMap<u8, Channel>;

/// Opportunities that have no samples. There may be millions, so they are made only as their reports are polled.
pub(crate) type Backlog = Box<dyn Iterator<Item = Slot> + Send>;

/// A source of opportunities.
#[derive(Debug)]
pub(crate) enum Kind {
    Docsis(docsis::Schedule),
    DvbRcc(dvb_rcc::Schedule),
    /// It has no opportunities: its jobs are stream jobs.
    Line(Box<radsl::Receiver>),
}

#[derive(Debug)]
pub(crate) struct Channel {
    pub kind: Kind,
    pub counters: ChannelCounters,
    pub keep_symbols: bool,
    pub waste: Waste,
    pub sacrifice: Sacrifice,
}

impl Channel {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            counters: ChannelCounters::default(),
            keep_symbols: false,
            waste: Waste::default(),
            sacrifice: Sacrifice::default(),
        }
    }

    /// The schedule of a channel that UCDs and MAPs describe.
    pub fn schedule(&self) -> Option<&docsis::Schedule> {
        if let Kind::Docsis(schedule) = &self.kind { Some(schedule) } else { None }
    }

    pub fn schedule_mut(&mut self) -> Option<&mut docsis::Schedule> {
        if let Kind::Docsis(schedule) = &mut self.kind { Some(schedule) } else { None }
    }

    pub fn air_interface(&self) -> AirInterface {
        match self.kind {
            Kind::Docsis(_) => AirInterface::Docsis,
            Kind::DvbRcc(_) => AirInterface::DvbRcc,
            Kind::Line(_) => AirInterface::Radsl,
        }
    }

    /// The band in use now.
    pub fn tuning(&self) -> Tuning {
        match &self.kind {
            Kind::Docsis(schedule) => schedule.current().tuning(),
            Kind::DvbRcc(schedule) => schedule.tuning(),
            Kind::Line(line) => line.plan().tuning(),
        }
    }

    /// The band that its latest description asks for.
    pub fn newest_tuning(&self) -> Tuning {
        self.schedule().map_or_else(|| self.tuning(), |schedule| schedule.newest().tuning())
    }

    /// The bands needed before the count `until`, each with the count at which that need ends.
    pub fn tunings(&self, until: i64) -> impl Iterator<Item = (Tuning, i64)> {
        let fixed = matches!(self.kind, Kind::DvbRcc(_)).then(|| (self.tuning(), i64::MAX));
        self.schedule().into_iter().flat_map(move |schedule| schedule.tunings(until)).chain(fixed)
    }

    /// The next opportunity, and where it starts in the feed. It stays next until [`Self::advance`].
    #[inline]
    pub fn peek(&self, clock: &Clock) -> Option<(Opportunity, Position)> {
        match &self.kind {
            Kind::Docsis(schedule) => {
                let next = schedule.peek()?;
                let start = clock.position(next.slot.start_count);
                Some((next, start))
            }
            Kind::DvbRcc(schedule) => slotted::peek(schedule, clock),
            Kind::Line(_) => None,
        }
    }

    pub fn advance(&mut self) {
        match &mut self.kind {
            Kind::Docsis(schedule) => schedule.advance(),
            Kind::DvbRcc(schedule) => schedule.advance(),
            Kind::Line(_) => {}
        }
    }

    pub fn opportunities_left(&self) -> u64 {
        match &self.kind {
            Kind::Docsis(schedule) => schedule.opportunities_left(),
            Kind::DvbRcc(schedule) => schedule.opportunities_left(),
            Kind::Line(_) => 0,
        }
    }

    /// Hands over the parts of the schedule that end by the count `until`, and counts what is dropped instead.
    pub fn split_off_until(&mut self, until: i64, clock: Clock) -> Option<(Backlog, u64)> {
        if let Kind::DvbRcc(schedule) = &mut self.kind {
            let (slots, dropped) = slotted::split_off_until(schedule, until, clock)?;
            return Some((Box::new(slots), dropped));
        }
        let mut schedule = self.schedule_mut()?.split_off_until(until)?;
        let slots = std::iter::from_fn(move || schedule.peek().map(|next| next.slot).inspect(|_| schedule.advance()));
        Some((Box::new(slots), 0))
    }
}
