//! How often a failed contention burst is called a collision, when two modems sent it and when one did.

use std::io::{Write, stdout};

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::LIVE_BATCH_S;
use headwater_sim::{Scenario, Step};
use headwater_standards::{Report, Status};

use crate::measure::single_thread_backend;

const SIGNAL_PER_SEED_S: f64 = 0.05;
const SEEDS: u64 = 10;
/// At this Es/N0, noise alone makes many requests fail.
const POOR_ES_N0_DB: f64 = 9.0;

/// Counts of the opportunities that had the same number of senders.
#[derive(Default)]
struct Outcomes {
    sent: u64,
    failed: u64,
    called_collision: u64,
    without_preamble: u64,
}

impl Outcomes {
    fn add(&mut self, report: &Report) {
        self.sent += 1;
        self.failed += u64::from(report.status != Status::Ok);
        self.called_collision += u64::from(report.status == Status::Collision);
        self.without_preamble += u64::from(report.status == Status::NoPreamble);
    }

    fn describe(&self) -> String {
        let Self { sent, failed, called_collision, without_preamble } = self;
        format!("{failed} of {sent} failed, {called_collision} as collision and {without_preamble} as no_preamble")
    }
}

fn contended(name: &str) -> Result<Scenario> {
    let mut scenario = Scenario { duration_s: SIGNAL_PER_SEED_S, ..Scenario::named(name)? };
    scenario.traffic.steps = vec![Step::Requests, Step::RequestData];
    // Ranging holds the modems' levels close together.
    scenario.modems.level_db = 1.0;
    Ok(scenario)
}

fn print_outcomes(label: &str, scenario: &Scenario) -> Result<()> {
    let mut collided = Outcomes::default();
    let mut alone = Outcomes::default();
    for seed in 1..=SEEDS {
        let workload = Workload::new(scenario, seed, LIVE_BATCH_S)?;
        let mut reports = Vec::new();
        workload.receive(&single_thread_backend, |batch| reports.extend(batch.reports))?;
        // With one channel, the reports are in the order of the opportunities.
        for (report, expected) in reports.iter().zip(&workload.capture.expected) {
            if expected.may_deliver.is_some() {
                collided.add(report);
            } else if !expected.frames.is_empty() {
                alone.add(report);
            }
        }
    }
    writeln!(stdout(), "{label}\n  two modems: {}\n  one modem: {}", collided.describe(), alone.describe())?;
    Ok(())
}

pub fn run() -> Result<()> {
    for name in ["qam64-atdma", "qpsk-classic", "plant-echoes", "plant-ingress", "plant-impulses"] {
        print_outcomes(name, &contended(name)?)?;
    }
    let noisy = Scenario { es_n0_db: POOR_ES_N0_DB, ..contended("qpsk-classic")? };
    print_outcomes(&format!("qpsk-classic at {POOR_ES_N0_DB} dB"), &noisy)
}
