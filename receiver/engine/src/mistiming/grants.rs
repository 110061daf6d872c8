//! Judges whether a channel hears the bursts that it grants, from the reports of a few grants at a time.

use headwater_standards::docsis::{Iuc, Sid};
use headwater_standards::{Report, Status};

/// The grants that make one verdict.
const GRANTS_PER_VERDICT: u32 = 24;
/// Bursts are being missed if one in this many of the grants with energy has no preamble.
const MISSED_ONE_IN: u32 = 3;
/// They must also be at least this many, as an impulse can destroy a preamble.
const MIN_MISSED_BURSTS: u32 = 4;
/// A channel is unheard if no more than one in this many of the grants with energy is received.
const UNHEARD_ONE_IN: u32 = 8;
/// The bursts of one modem tell only of that modem's timing.
pub(super) const MIN_SENDERS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Heard,
    /// Many grants have energy and no preamble, and they are those of most modems.
    Missed,
    /// Next to nothing is received. A preamble that repeats itself may have been found in the wrong place.
    Unheard,
    /// No grant has energy. They may be unused, or their bursts may be wholly outside them.
    Silent,
}

/// A set of SIDs. Those that are equal modulo 128 count as one.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Senders(u128);

impl Senders {
    pub fn insert(&mut self, sid: u16) {
        self.0 |= 1 << (u32::from(sid) % u128::BITS);
    }

    pub fn count(self) -> u32 {
        self.0.count_ones()
    }
}

/// The grants since the last verdict.
#[derive(Debug, Default)]
pub(super) struct GrantTally {
    grants: u32,
    with_energy: u32,
    without_preamble: u32,
    received: u32,
    senders_with_energy: Senders,
    senders_without_preamble: Senders,
}

impl GrantTally {
    /// Counts a report if it is of a grant. Returns a verdict whenever there are enough.
    #[inline]
    pub fn add(&mut self, report: &Report) -> Option<Verdict> {
        // A poll for requests goes unused as a rule.
        let is_grant = Sid::masked(report.sid).is_unicast() && report.iuc >= Iuc::STATION_MAINTENANCE.get();
        if is_grant && report.status != Status::NoSamples { self.add_grant(report.sid, report.status) } else { None }
    }

    #[inline]
    fn add_grant(&mut self, sid: u16, status: Status) -> Option<Verdict> {
        self.grants += 1;
        self.received += u32::from(status == Status::Ok);
        if status != Status::NoEnergy {
            self.with_energy += 1;
            self.senders_with_energy.insert(sid);
        }
        if status == Status::NoPreamble {
            self.without_preamble += 1;
            self.senders_without_preamble.insert(sid);
        }
        (self.grants == GRANTS_PER_VERDICT).then(|| std::mem::take(self).verdict())
    }

    fn verdict(&self) -> Verdict {
        let missed_senders = self.senders_without_preamble.count();
        let are_many_bursts =
            self.without_preamble >= MIN_MISSED_BURSTS && MISSED_ONE_IN * self.without_preamble >= self.with_energy;
        let are_most_senders = missed_senders >= MIN_SENDERS && 2 * missed_senders > self.senders_with_energy.count();
        if are_many_bursts && are_most_senders {
            Verdict::Missed
        } else if self.with_energy == 0 {
            Verdict::Silent
        } else if UNHEARD_ONE_IN * self.received <= self.with_energy {
            Verdict::Unheard
        } else {
            Verdict::Heard
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict on grants that repeat this pattern.
    fn verdict_on(pattern: &[(u16, Status)]) -> Option<Verdict> {
        let mut tally = GrantTally::default();
        pattern.iter().cycle().find_map(|&(sid, status)| tally.add_grant(sid, status))
    }

    #[test]
    fn only_the_misses_of_most_modems_count() {
        use Status::{NoEnergy, NoPreamble, Ok};
        assert_eq!(verdict_on(&[(1, NoPreamble), (2, NoPreamble), (3, Ok)]), Some(Verdict::Missed));
        assert_eq!(verdict_on(&[(1, NoPreamble), (1, NoPreamble), (1, NoPreamble), (2, Ok)]), Some(Verdict::Heard));
        assert_eq!(verdict_on(&[(1, NoEnergy), (2, NoEnergy), (3, NoEnergy), (3, Ok)]), Some(Verdict::Heard));
        assert_eq!(verdict_on(&[(1, NoPreamble), (2, NoEnergy)]), Some(Verdict::Unheard));
        assert_eq!(verdict_on(&[(1, NoEnergy), (2, NoEnergy)]), Some(Verdict::Silent));
    }
}
