//! Burst detection: its false alarms in opportunities that hold only noise, its calls of collisions, and the modems that it
//! finds in a shared ranging region.

mod collisions;
mod joining;

use std::io::{Write, stdout};

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::{Capture, Scenario, Step};
use headwater_standards::Status;

use crate::measure::single_thread_backend;

pub fn run(least_opportunities: u64) -> Result<()> {
    collisions::run()?;
    joining::run()?;
    print_false_alarms(least_opportunities)
}

fn print_false_alarms(least_opportunities: u64) -> Result<()> {
    for name in ["qpsk-classic", "qam64-atdma"] {
        let mut scenario = Scenario { duration_s: 0.25, ..Scenario::named(name)? };
        scenario.traffic.steps = vec![Step::Requests];
        let mut workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
        // The workload keeps its MAPs, but its samples are replaced by ones in which no modem transmits.
        scenario.channels[0].active = 0.0..0.0;
        let mut opportunities = 0;
        let mut false_energy = 0;
        let mut false_bursts = 0;
        for seed in 1.. {
            workload.capture.samples = Capture::new(&scenario, seed)?.samples;
            workload.receive(&single_thread_backend, |batch| {
                for report in &batch.reports {
                    opportunities += u64::from(report.status != Status::NoSamples);
                    false_energy += u64::from(report.status == Status::NoPreamble);
                    false_bursts += u64::from(report.mer_db.is_some());
                }
            })?;
            if opportunities >= least_opportunities {
                break;
            }
        }
        writeln!(
            stdout(),
            "{name}: {false_bursts} false bursts and {false_energy} with false energy, \
             in {opportunities} empty request opportunities"
        )?;
    }
    Ok(())
}
