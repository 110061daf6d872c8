//! The named scenarios of noise that real return paths have, beyond what the standards' tables assume.

use super::common::{NamedScenario, qam64_channel};
use super::docsis::{impaired_channel, steady_carrier, worst_path};
use super::profiles::with_data;
use super::settings::{Impairments, Scenario};
use crate::plant::{Impulses, Ingress, IqImage, WideNoise};

pub(super) const SCENARIOS: [NamedScenario; 5] = [
    NamedScenario { name: "noise-hump", description: "64QAM with 300 kHz of noise at -12 dBc", build: noise_hump },
    NamedScenario {
        name: "short-wave",
        description: "64QAM with sixteen weak stations in the channel",
        build: short_wave,
    },
    NamedScenario {
        name: "ingress-and-impulses",
        description: "Interleaved 64QAM with a carrier at 0 dBc, and 10 µs impulses at +10 dBc",
        build: ingress_and_impulses,
    },
    NamedScenario {
        name: "iq-imbalance",
        description: "64QAM from a direct-conversion recorder, with its image 20 dB down",
        build: iq_imbalance,
    },
    NamedScenario {
        name: "never-ranged",
        description: "64QAM behind the worst echoes, from modems that the receiver has not heard ranging",
        build: never_ranged,
    },
];

const ES_N0_DB: f64 = 31.0;

fn noisy_channel(impairments: Impairments) -> Scenario {
    let mut scenario = impaired_channel(qam64_channel(1, 30_000_000), ES_N0_DB, impairments);
    // Ranging holds the modems' levels close together.
    scenario.modems.level_db = 1.0;
    scenario
}

fn noise_hump() -> Scenario {
    let hump = WideNoise { offset_hz: 900e3, bandwidth_hz: 300e3, level_db: -12.0, start_s: 0.0 };
    noisy_channel(Impairments { wide_noise: vec![hump], ..Impairments::default() })
}

fn short_wave() -> Scenario {
    const STATION_BANDWIDTH_HZ: f64 = 9e3;
    /// Each station's offset in kHz and its level in dBc. Most are in two broadcast bands, and a few are between them.
    const STATIONS: [(f64, f64); 16] = [
        (-2210.0, -30.0),
        (-1580.0, -24.0),
        (-1505.0, -31.0),
        (-1440.0, -22.0),
        (-1335.0, -28.0),
        (-1260.0, -33.0),
        (-1125.0, -26.0),
        (-480.0, -29.0),
        (115.0, -34.0),
        (620.0, -27.0),
        (735.0, -21.0),
        (810.0, -32.0),
        (905.0, -25.0),
        (1050.0, -30.0),
        (1690.0, -33.0),
        (2280.0, -27.0),
    ];
    let station = |(offset_khz, level_db): (f64, f64)| Ingress {
        bandwidth_hz: STATION_BANDWIDTH_HZ,
        ..steady_carrier(1e3 * offset_khz, level_db)
    };
    noisy_channel(Impairments { ingress: STATIONS.map(station).into(), ..Impairments::default() })
}

fn ingress_and_impulses() -> Scenario {
    let mut scenario = noisy_channel(Impairments {
        ingress: vec![steady_carrier(730e3, 0.0)],
        impulses: Some(Impulses { rate_hz: 1e3, length_s: 10e-6, jitter: 1.0, level_db: 10.0 }),
        ..Impairments::default()
    });
    // A depth of 0 selects the dynamic interleaver.
    scenario.channels[0].ucd = with_data(scenario.channels[0].ucd.clone(), |burst| burst.interleaver_depth = 0);
    scenario
}

fn iq_imbalance() -> Scenario {
    let mut scenario = noisy_channel(Impairments::default());
    scenario.feed.image = Some(IqImage { level_db: -20.0, phase_rad: 1.0 });
    scenario
}

fn never_ranged() -> Scenario {
    let mut scenario = noisy_channel(worst_path());
    scenario.traffic.starts_with_ranging = false;
    // With so many modems, much of a run is their first bursts.
    scenario.traffic.modems = 100;
    scenario
}
