//! False bursts in opportunities that hold only noise.

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::{Capture, Scenario, Step};
use headwater_standards::Status;

use crate::one_thread;

pub fn run(opportunities: u64) -> Result<()> {
    for name in ["qpsk-classic", "qam64-atdma"] {
        let mut scenario = Scenario { duration_s: 0.25, ..Scenario::named(name)? };
        scenario.traffic.steps = vec![Step::Requests];
        let mut workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
        // The plan stays, and the modems go.
        scenario.channels[0].active = 0.0..0.0;
        let (mut total, mut energy, mut bursts) = (0, 0, 0);
        for seed in 1.. {
            workload.capture.samples = Capture::new(&scenario, seed)?.samples;
            workload.receive(&one_thread, |batch| {
                for report in &batch.reports {
                    total += u64::from(report.status != Status::NoSamples);
                    energy += u64::from(report.status == Status::NoPreamble);
                    bursts += u64::from(report.mer_db.is_some());
                }
            })?;
            if total >= opportunities {
                break;
            }
        }
        println!(
            "{name}: {bursts} false bursts and {energy} with false energy, in {total} empty request opportunities"
        );
    }
    Ok(())
}
