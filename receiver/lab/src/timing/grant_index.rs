//! The grants of a plan, by band and time.

use std::collections::BTreeMap;

use headwater_standards::Opportunity;
use headwater_standards::docsis::{Iuc, Schedule};

use crate::blind::Arrival;

/// The time and size of the burst that one opportunity allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct IndexedGrant {
    /// The master clock's count at the burst's start, not wrapped.
    pub start_count: i64,
    coded_bytes: u32,
    preamble_symbols: u16,
}

impl IndexedGrant {
    pub fn has_size_of(&self, arrival: &Arrival) -> bool {
        self.coded_bytes == arrival.coded_bytes && usize::from(self.preamble_symbols) == arrival.preamble_symbols
    }
}

#[derive(Default)]
pub(super) struct GrantIndex {
    /// The key is a band's frequency and its symbol rate, in hertz.
    by_band: BTreeMap<(u32, u32), Vec<IndexedGrant>>,
    len: usize,
}

impl GrantIndex {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Serves all of a schedule's opportunities, and adds those whose bursts show the time.
    pub fn add_all(&mut self, schedule: &mut Schedule) {
        while let Some(opportunity) = schedule.peek() {
            schedule.advance();
            // A joining modem is not on time, a request would fit anywhere, and a spread burst is never detected.
            let is_request = opportunity.slot.iuc == Iuc::REQUEST.get();
            if !opportunity.slot.is_initial_ranging && !is_request && !opportunity.burst.is_spread() {
                self.add(&opportunity);
            }
        }
    }

    fn add(&mut self, opportunity: &Opportunity) {
        let band = (opportunity.tuning.frequency_hz, opportunity.tuning.symbol_rate_hz);
        self.by_band.entry(band).or_default().push(IndexedGrant {
            start_count: opportunity.slot.start_count,
            coded_bytes: opportunity.burst.coded_bytes,
            preamble_symbols: opportunity.burst.format.preamble.len() as u16,
        });
        self.len += 1;
    }

    pub fn sort_by_time(&mut self) {
        for grants in self.by_band.values_mut() {
            grants.sort_by_key(|grant| grant.start_count);
        }
    }

    pub fn in_band_of(&self, arrival: &Arrival) -> &[IndexedGrant] {
        self.by_band.get(&(arrival.frequency_hz, arrival.symbol_rate_hz)).map_or(&[], Vec::as_slice)
    }
}
