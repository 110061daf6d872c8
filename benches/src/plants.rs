//! The fraction of frames that is lost on each impaired plant, over many seeds.

use std::io::{Write, stdout};

use anyhow::Result;
use headwater_sim::{Ingress, Scenario, profiles};

use crate::measure::{SIGNAL_PER_SEED_S, frame_loss};

const STRONG_INGRESS_DB: f64 = 10.0;
const MODULATED_INGRESS_BANDWIDTH_HZ: f64 = 20e3;
/// In this time, each modem of `never-ranged` sends about one burst.
const FIRST_BURSTS_S: f64 = 0.012;

fn plant(name: &str) -> Result<Scenario> {
    Ok(Scenario { duration_s: SIGNAL_PER_SEED_S, ..Scenario::named(name)? })
}

/// The scenario `plant-ingress`, with a change to each of its carriers.
fn ingress_plant(change: impl Fn(&mut Ingress)) -> Result<Scenario> {
    let mut scenario = plant("plant-ingress")?;
    for carrier in &mut scenario.impairments.ingress {
        change(carrier);
    }
    Ok(scenario)
}

fn print_loss(name: &str, scenario: &Scenario, packets: usize) -> Result<()> {
    let loss_percent = 100.0 * frame_loss(scenario, packets)?;
    writeln!(stdout(), "{name}, {} dB: {loss_percent:.2}%", scenario.es_n0_db)?;
    Ok(())
}

pub fn run(packets: usize) -> Result<()> {
    for name in ["plant-echoes", "plant-ingress", "plant-impulses", "plant-docsis10", "plant-all", "noisy-modems"] {
        print_loss(name, &plant(name)?, packets)?;
    }

    for name in ["noise-hump", "short-wave", "iq-imbalance", "never-ranged", "ingress-and-impulses"] {
        print_loss(name, &plant(name)?, packets)?;
    }
    let first_bursts = Scenario { duration_s: FIRST_BURSTS_S, ..plant("never-ranged")? };
    print_loss("never-ranged, first bursts", &first_bursts, packets)?;
    let mut short_preambles = first_bursts;
    let ucd = &mut short_preambles.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| burst.preamble_bits = 64);
    print_loss("never-ranged, first bursts with 32 symbols of preamble", &short_preambles, packets)?;

    for name in ["ingress-and-impulses", "plant-all"] {
        let mut without_ingress = plant(name)?;
        without_ingress.impairments.ingress.clear();
        print_loss(&format!("{name}, without ingress"), &without_ingress, packets)?;
    }
    let mut without_impulses = plant("plant-all")?;
    without_impulses.impairments.impulses = None;
    print_loss("plant-all, without impulses", &without_impulses, packets)?;

    let strong = ingress_plant(|carrier| carrier.level_db = STRONG_INGRESS_DB)?;
    print_loss("plant-ingress, all at +10 dB", &strong, packets)?;

    let modulated = ingress_plant(|carrier| carrier.bandwidth_hz = MODULATED_INGRESS_BANDWIDTH_HZ)?;
    print_loss("plant-ingress, all modulated", &modulated, packets)?;

    let strong_and_modulated = ingress_plant(|carrier| {
        carrier.level_db = STRONG_INGRESS_DB;
        carrier.bandwidth_hz = MODULATED_INGRESS_BANDWIDTH_HZ;
    })?;
    print_loss("plant-ingress, all modulated at +10 dB", &strong_and_modulated, packets)?;

    let mut switched = plant("plant-ingress")?;
    if let Some(carrier) = switched.impairments.ingress.first_mut() {
        carrier.level_db = STRONG_INGRESS_DB;
        carrier.period_s = Some(0.05);
    }
    print_loss("plant-ingress, one at +10 dB switched every 25 ms", &switched, packets)
}
