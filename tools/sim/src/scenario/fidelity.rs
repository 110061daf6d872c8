//! The scenario whose modems are as unsteady as DOCSIS 2.0 allows (6.2.21).

use super::common::{NamedScenario, base_scenario, complex_feed, qam64_channel};
use super::scdma::{frames, spread};
use super::settings::Scenario;
use crate::plant::{PhaseNoise, TimingJitter};

pub(super) const SCENARIOS: [NamedScenario; 1] = [NamedScenario {
    name: "noisy-modems",
    description: "An A-TDMA and an S-CDMA 64QAM channel, whose modems have all the phase noise and jitter that is legal",
    build: noisy_modems,
}];

/// 6.2.21.5 allows −46 dBc from 200 Hz to 400 kHz, and −44 dBc from 8 kHz to 3.2 MHz. These bands reach both limits, with half
/// of the first in the offsets that the two share.
fn phase_noise() -> Vec<PhaseNoise> {
    vec![
        PhaseNoise { offsets_hz: 200.0..=8e3, level_dbc: -49.0 },
        PhaseNoise { offsets_hz: 8e3..=400e3, level_dbc: -49.0 },
        PhaseNoise { offsets_hz: 400e3..=3.2e6, level_dbc: -45.65 },
    ]
}

/// 6.2.21.8 lets a TDMA modem's time wander over 0.04 symbols, and its symbols' lengths differ by 0.02. A sinusoid of 0.08
/// cycles a symbol reaches both limits. An S-CDMA modem's time may be off by 0.005 chips RMS.
fn timing_jitter() -> TimingJitter {
    TimingJitter { peak_symbols: 0.02, locked_rms_chips: 0.005, cycles_per_symbol: 1e-5..=0.08 }
}

fn noisy_modems() -> Scenario {
    let ucds = [qam64_channel(1, 26_800_000), spread(qam64_channel(2, 33_200_000), frames(16, 4, 128))];
    let mut scenario = base_scenario(complex_feed(15.36e6, 30e6), 32.0, ucds);
    scenario.modems.phase_noise = phase_noise();
    scenario.modems.timing_jitter = Some(timing_jitter());
    scenario
}
