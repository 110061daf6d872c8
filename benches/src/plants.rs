//! The share of frames lost on each bad plant, over many seeds.

use anyhow::Result;
use headwater_sim::{Ingress, Scenario};

use crate::loss::loss;

const SEED_S: f64 = 0.1;

/// Alters the carrier of this index.
type Change = fn(usize, &mut Ingress);

pub fn run(packets: usize) -> Result<()> {
    let named = |name| anyhow::Ok(Scenario { duration_s: SEED_S, ..Scenario::named(name)? });
    let mut plants = Vec::new();
    for name in ["plant-echoes", "plant-ingress", "plant-impulses", "plant-docsis10", "plant-all"] {
        plants.push((name, named(name)?));
    }
    let changes: [(_, Change); 4] = [
        ("plant-ingress, all at +10 dB", |_, carrier| carrier.level_db = 10.0),
        ("plant-ingress, all modulated", |_, carrier| carrier.bandwidth_hz = 20e3),
        ("plant-ingress, all modulated at +10 dB", |_, carrier| {
            (carrier.level_db, carrier.bandwidth_hz) = (10.0, 20e3)
        }),
        ("plant-ingress, one at +10 dB switched every 25 ms", |index, carrier| {
            if index == 0 {
                (carrier.level_db, carrier.period_s) = (10.0, Some(0.05));
            }
        }),
    ];
    for (name, change) in changes {
        let mut plant = named("plant-ingress")?;
        plant.impairments.ingress.iter_mut().enumerate().for_each(|(index, carrier)| change(index, carrier));
        plants.push((name, plant));
    }
    for (name, plant) in plants {
        println!("{name}, {} dB: {:.2}%", plant.es_n0_db, 100.0 * loss(&plant, packets)?);
    }
    Ok(())
}
