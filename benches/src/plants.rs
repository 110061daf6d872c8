//! The fraction of frames that is lost on each impaired plant, over many seeds.

use std::io::{Write, stdout};

use anyhow::Result;
use headwater_sim::{Ingress, Scenario};

use crate::measure::{SIGNAL_PER_SEED_S, frame_loss};

const STRONG_INGRESS_DB: f64 = 10.0;
const MODULATED_INGRESS_BANDWIDTH_HZ: f64 = 20e3;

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

    for name in ["noise-hump", "short-wave", "iq-imbalance", "ingress-and-impulses"] {
        print_loss(name, &plant(name)?, packets)?;
    }
    let mut impulses_alone = plant("ingress-and-impulses")?;
    impulses_alone.impairments.ingress.clear();
    print_loss("ingress-and-impulses, without the carrier", &impulses_alone, packets)?;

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
