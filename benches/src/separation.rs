//! How many requests are heard when modems collide, and how many are invented.

use std::io::{Write, stdout};

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::{Hex, Observed, Scenario, Step};

use crate::measure::{SIGNAL_PER_SEED_S, single_thread_backend};

/// The collisions in each case that measures only how many requests are heard.
const FEW_COLLISIONS: usize = 20_000;

#[derive(Default)]
struct Tally {
    collisions: usize,
    sent: usize,
    heard: usize,
    invented: usize,
}

fn tally(scenario: &Scenario, least_collisions: usize, is_patient: bool) -> Result<Tally> {
    let mut tally = Tally::default();
    for seed in 1.. {
        let mut workload = Workload::new(scenario, seed, RECORDING_BATCH_S)?;
        workload.config.patient = is_patient;
        let mut reports = Vec::new();
        workload.receive(&single_thread_backend, |batch| {
            reports.extend(batch.reports.iter().map(|report| Observed::new(&batch, report)));
        })?;
        // With one channel, the reports are in the order of the opportunities.
        for (report, expected) in reports.iter().zip(&workload.capture.expected) {
            let Some(sent) = &expected.may_deliver else { continue };
            let delivered = Vec::from_iter(report.bursts().flat_map(|burst| &burst.frames).map(|(frame, _)| frame));
            let heard = sent.iter().filter(|Hex(frame)| delivered.contains(&frame)).count();
            tally.collisions += 1;
            tally.sent += sent.len();
            tally.heard += heard;
            tally.invented += delivered.len().saturating_sub(heard);
        }
        if tally.collisions >= least_collisions {
            break;
        }
    }
    Ok(tally)
}

fn colliding(name: &str, senders: u8) -> Result<Scenario> {
    let mut scenario = Scenario { duration_s: SIGNAL_PER_SEED_S, ..Scenario::named(name)? };
    scenario.channels.truncate(1);
    scenario.traffic.steps = vec![Step::Collisions(senders)];
    scenario.modems.level_db = 1.0;
    Ok(scenario)
}

fn print_tally(label: &str, tally: Tally) -> Result<()> {
    let Tally { collisions, sent, heard, invented } = tally;
    let lost_percent = 100.0 * (sent - heard) as f64 / sent as f64;
    let counts = format!("{invented} invented in {collisions} collisions");
    Ok(writeln!(stdout(), "{label}: {lost_percent:.1}% of the requests lost; {counts}")?)
}

pub fn run(least_collisions: usize) -> Result<()> {
    let plain = colliding("collisions", 2)?;
    let changed = |change: fn(&mut Scenario)| {
        let mut scenario = plain.clone();
        change(&mut scenario);
        scenario
    };
    let cases = [
        ("levels within 3 dB", changed(|scenario| scenario.modems.level_db = 3.0)),
        ("timing within half a symbol", changed(|scenario| scenario.modems.timing_s = 0.0)),
        (
            "timing within 0.02 symbols",
            changed(|scenario| {
                scenario.modems.timing_s = 0.0;
                scenario.modems.timing_symbols = 0.02;
            }),
        ),
        ("a preamble of 64 symbols", changed(|scenario| scenario.channels[0].ucd.bursts[0].preamble_bits = 128)),
        ("Es/N0 of 22 dB", changed(|scenario| scenario.es_n0_db = 22.0)),
        ("Es/N0 of 18 dB", changed(|scenario| scenario.es_n0_db = 18.0)),
    ];
    for (label, scenario) in cases {
        print_tally(label, tally(&scenario, FEW_COLLISIONS, false)?)?;
    }
    for name in ["collisions", "full-port", "qam16-legacy", "qpsk-classic", "plant-echoes", "plant-ingress"] {
        print_tally(name, tally(&colliding(name, 2)?, FEW_COLLISIONS, false)?)?;
    }
    // Retries that fail would soon use up their budget, and most collisions would then not be tried.
    for senders in 2..=4 {
        let unlimited = tally(&colliding("collisions", senders)?, least_collisions, true)?;
        print_tally(&format!("{senders} modems, with unlimited retries"), unlimited)?;
    }
    Ok(())
}
