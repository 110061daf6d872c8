//! Counts a run's opportunities by outcome, from which a failed run is diagnosed.

use headwater_engine::docsis::{Iuc, Sid};
use headwater_engine::{Report, ReportBatch, Status};

/// A burst that is found at a wrong offset has an MER at least this much lower than the plant's.
const MER_DROP_DB: f32 = 6.0;

/// Whether a DOCSIS burst decoded at its time. Initial ranging is left out: its wide window finds a burst that is not.
pub(super) fn is_in_place(report: &Report) -> bool {
    report.status == Status::Ok && report.iuc != 0 && report.iuc != Iuc::INITIAL_MAINTENANCE.get()
}

/// Whether a DOCSIS grant to one modem gave no good burst. One that is out of place may be found and fail, as a preamble
/// that repeats matches at several offsets.
pub(super) fn is_missed_grant(report: &Report) -> bool {
    !matches!(report.status, Status::Ok | Status::NoSamples) && Sid::masked(report.sid).is_unicast()
}

/// The grants that have been missed since the last burst that was in place, on any channel.
#[derive(Clone, Copy, Default)]
pub(super) struct FinalMisses {
    /// `None` if no burst was ever in place.
    pub last_found_sample: Option<i64>,
    pub grants: u64,
    /// The opportunities that had energy and no preamble, or that failed at a far lower MER than that burst's.
    pub new_failures: u64,
    /// [`OpportunityTally::failed`], as it was at that burst.
    pub earlier_failures: u64,
    last_mer_db: f32,
}

impl FinalMisses {
    fn add(&mut self, report: &Report, failures_so_far: u64) {
        if Some(report.sample) < self.last_found_sample {
            return;
        }
        let mer_db = report.mer_db.unwrap_or_default();
        if is_in_place(report) {
            *self = Self {
                last_found_sample: Some(report.sample),
                earlier_failures: failures_so_far,
                last_mer_db: mer_db,
                ..Self::default()
            };
        }
        self.grants += u64::from(is_missed_grant(report));
        match report.status {
            Status::NoPreamble => self.new_failures += 1,
            Status::FecFailed | Status::CheckFailed if mer_db < self.last_mer_db - MER_DROP_DB => {
                self.new_failures += 1
            }
            _ => {}
        }
    }
}

#[derive(Default)]
pub(super) struct OpportunityTally {
    /// Opportunities that lie outside the recording, or in its gaps.
    pub without_samples: u64,
    /// All other opportunities.
    pub with_samples: u64,
    /// Bursts that decoded. Initial ranging is left out: its wide window finds a burst even with a wrong timestamp.
    pub decoded: u64,
    /// Opportunities that had energy and no collision, but did not decode.
    pub failed: u64,
    /// Opportunities in which a preamble was found, whether its burst decoded or not.
    pub found: u64,
    /// Opportunities with energy and no preamble, and grants with no energy.
    pub missed: u64,
    pub final_misses: FinalMisses,
}

impl OpportunityTally {
    pub fn add(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
            self.final_misses.add(report, self.failed);
            match report.status {
                Status::NoSamples => self.without_samples += 1,
                _ => self.with_samples += 1,
            }
            match report.status {
                Status::Ok if report.iuc != Iuc::INITIAL_MAINTENANCE.get() => self.decoded += 1,
                Status::NoPreamble | Status::FecFailed | Status::CheckFailed => self.failed += 1,
                Status::Ok | Status::NoEnergy | Status::Collision | Status::NoSamples => {}
            }
            match report.status {
                Status::Ok | Status::Collision | Status::FecFailed | Status::CheckFailed => self.found += 1,
                Status::NoPreamble => self.missed += 1,
                Status::NoEnergy if Sid::masked(report.sid).is_unicast() => self.missed += 1,
                Status::NoEnergy | Status::NoSamples => {}
            }
        }
    }
}
