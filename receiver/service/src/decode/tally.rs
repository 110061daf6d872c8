//! Counts a run's opportunities by outcome, from which a failed run is diagnosed.

use headwater_engine::docsis::{Iuc, Sid};
use headwater_engine::{ReportBatch, Status};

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
}

impl OpportunityTally {
    pub fn add(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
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
