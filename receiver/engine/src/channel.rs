//! A logical channel: all that the pipeline asks of it, whatever its kind.

use std::collections::BTreeMap;

use headwater_phy::{BandId, BatchOutput, BurstOutcome};
use headwater_standards::{Opportunity, Report, ReportBatch, Slot, Tuning, docsis};

use crate::ChannelCounters;

/// By upstream channel ID.
pub(crate) type Channels = BTreeMap<u8, Channel>;

/// Opportunities that have no samples. There may be millions, so they are made only as their reports are polled.
pub(crate) type Backlog = Box<dyn Iterator<Item = Slot> + Send>;

/// A source of opportunities, with the reader of their bursts.
#[derive(Debug)]
pub(crate) enum Kind {
    Tdma(docsis::Schedule, docsis::Receiver),
}

#[derive(Debug)]
pub(crate) struct Channel {
    pub kind: Kind,
    pub counters: ChannelCounters,
    pub keep_symbols: bool,
}

impl Channel {
    pub fn new(kind: Kind) -> Self {
        Self { kind, counters: ChannelCounters::default(), keep_symbols: false }
    }

    /// The schedule of a channel that UCDs and MAPs describe.
    pub fn schedule(&self) -> &docsis::Schedule {
        let Kind::Tdma(schedule, _) = &self.kind;
        schedule
    }

    pub fn schedule_mut(&mut self) -> &mut docsis::Schedule {
        let Kind::Tdma(schedule, _) = &mut self.kind;
        schedule
    }

    /// The bands needed before the count `until`, each with the count at which that need ends.
    pub fn tunings(&self, until: i64) -> impl Iterator<Item = (Tuning, i64)> {
        self.schedule().tunings(until)
    }

    /// The next opportunity, which stays next until [`Self::advance`].
    pub fn peek(&self) -> Option<Opportunity> {
        self.schedule().peek()
    }

    pub fn advance(&mut self) {
        self.schedule_mut().advance();
    }

    /// Hands over the parts of the schedule that end by the count `until`.
    pub fn split_off_until(&mut self, until: i64) -> Option<Backlog> {
        let mut schedule = self.schedule_mut().split_off_until(until)?;
        Some(Box::new(std::iter::from_fn(move || {
            schedule.peek().map(|next| next.slot).inspect(|_| schedule.advance())
        })))
    }

    pub fn read(
        &mut self,
        (slot, band): (&Slot, BandId),
        outcome: &BurstOutcome,
        output: &BatchOutput,
        batch: &mut ReportBatch,
        report: &mut Report,
    ) {
        let Kind::Tdma(_, receiver) = &mut self.kind;
        receiver.read(slot, band, outcome, output, batch, report);
    }
}
