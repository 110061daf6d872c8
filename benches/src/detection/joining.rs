//! The fraction of modems that is lost when several join in one ranging region, on each kind of plant.

use std::io::{Write, stdout};

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::LIVE_BATCH_S;
use headwater_sim::Scenario;

use crate::measure::{SIGNAL_PER_SEED_S, single_thread_backend};

/// The modems that join on each plant.
const MODEMS: usize = 2000;
/// The round trip of a cell of 75 km, in which several bursts fit.
const WIRELESS_ROUND_TRIP_S: f64 = 0.5e-3;

fn print_loss(label: &str, mut scenario: Scenario) -> Result<()> {
    scenario.duration_s = SIGNAL_PER_SEED_S;
    scenario.traffic.steps = Scenario::named("joining-together")?.traffic.steps;
    let mut sent = 0;
    let mut lost = 0;
    let mut seed = 0;
    while sent < MODEMS {
        seed += 1;
        let score = Workload::new(&scenario, seed, LIVE_BATCH_S)?.receive_and_score(&single_thread_backend)?.score;
        ensure!(!score.faults.iter().any(|fault| fault.contains("not sent")), "{label}, seed {seed}: {score}");
        sent += score.frames_sent;
        lost += score.frames_sent - score.frames_received;
    }
    writeln!(stdout(), "joining together on {label}: {lost} of {sent} lost, in {seed} seeds")?;
    Ok(())
}

pub fn run() -> Result<()> {
    for name in ["qam64-atdma", "qpsk-classic", "plant-echoes", "plant-ingress", "plant-docsis10", "scdma"] {
        print_loss(name, Scenario::named(name)?)?;
    }
    let mut wireless = Scenario::named("f1499-joining")?;
    wireless.modems.round_trip_s = WIRELESS_ROUND_TRIP_S;
    print_loss("f1499-joining", wireless)
}
