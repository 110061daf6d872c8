//! The named scenarios of DOCSIS 3.0 bonding.

use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Ucd};

use super::common::{NamedScenario, base_scenario, complex_feed};
use super::docsis::full_port;
use super::profiles::atdma;
use super::settings::Scenario;
use super::traffic::BondedTraffic;

pub(super) const SCENARIOS: [NamedScenario; 3] = [
    NamedScenario {
        name: "bonded",
        description: "Eight flows that each span eight channels under one SID, beside DOCSIS 2.0 modems",
        build: || eight_channels(false),
    },
    NamedScenario {
        name: "bonded-clusters",
        description: "Eight flows that each span eight channels in two SID clusters, which their registrations name",
        build: || eight_channels(true),
    },
    NamedScenario {
        name: "bonded-port",
        description: "The grants of full-port, filled with the segments of twelve flows that each span eight channels",
        build: bonded_port,
    },
];

/// A request's preamble is short enough for a queue-depth request to fit in one minislot.
const REQUEST_PREAMBLE_BITS: u16 = 56;

/// The same channel as a type 35 UCD, which also describes IUC 5 and 6.
fn as_type_35(mut ucd: Ucd) -> Ucd {
    for (iuc, model) in [(Iuc::SHORT_DATA, Iuc::ADVANCED_SHORT_DATA), (Iuc::LONG_DATA, Iuc::ADVANCED_LONG_DATA)] {
        let copy = ucd.burst(model).map(|&burst| BurstDescriptor { iuc, ..burst });
        ucd.bursts.extend(copy);
    }
    Ucd { is_docsis_3: true, ..ucd }
}

/// Channels of three rates, up to the top of the DOCSIS 3.0 band. Every other one has a type 35 UCD.
fn eight_channels(has_registration: bool) -> Scenario {
    let rates_hz = [5_120_000, 2_560_000, 2_560_000, 1_280_000, 2_560_000, 1_280_000, 2_560_000, 1_280_000];
    let mut lower_edge_hz = 61_000_000;
    let mut ucds = Vec::new();
    for (channel_id, symbol_rate_hz) in (1..).zip(rates_hz) {
        // With a roll-off of 0.25, a channel is 5/4 of its symbol rate wide.
        let width_hz = symbol_rate_hz / 4 * 5;
        let modulation = if channel_id % 3 == 0 { Modulation::Qam16 } else { Modulation::Qam64 };
        let mut ucd = atdma(channel_id, lower_edge_hz + width_hz / 2, symbol_rate_hz, modulation);
        lower_edge_hz += width_hz;
        for request in ucd.bursts.iter_mut().filter(|burst| burst.iuc == Iuc::REQUEST) {
            request.preamble_bits = REQUEST_PREAMBLE_BITS;
        }
        ucds.push(if channel_id % 2 == 0 { as_type_35(ucd) } else { ucd });
    }
    let mut scenario = base_scenario(complex_feed(30.72e6, 73e6), 32.0, ucds);
    scenario.modems.round_trip_s = 0.2e-3;
    scenario.traffic.modems = 11;
    scenario.traffic.bonded = Some(BondedTraffic {
        channels_per_flow: 8,
        has_registration,
        encrypted_fraction: 0.3,
        idle_probability: 0.1,
        max_disorder_s: 0.5e-3,
    });
    scenario
}

fn bonded_port() -> Scenario {
    let mut scenario = full_port(12, 5_120_000);
    scenario.traffic.bonded = Some(BondedTraffic {
        channels_per_flow: 8,
        has_registration: false,
        encrypted_fraction: 0.0,
        idle_probability: 0.0,
        max_disorder_s: 0.0,
    });
    scenario
}
