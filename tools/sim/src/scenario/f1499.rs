//! The named scenarios of ITU-R F.1499, which is DOCSIS over fixed wireless links.

use headwater_standards::Standard;
use headwater_standards::docsis::{Iuc, Modulation, Ucd};

use super::common::{NamedScenario, base_scenario, complex_feed, echo_us, imix_traffic};
use super::profiles::{qam16, qpsk, with_data};
use super::settings::{Impairments, ModemLimits, Scenario};
use super::traffic::{Step, TrafficPattern};
use crate::plant::Fading;

pub(super) const SCENARIOS: [NamedScenario; 6] = [
    NamedScenario {
        name: "f1499",
        description: "ITU-R F.1499 at its two highest rates; joining modems are far off and inverted",
        build: highest_rates,
    },
    NamedScenario {
        name: "f1499-joining",
        description: "F.1499 at 2.56 Msym/s: modems join 350 kHz off, and half are inverted",
        build: || Scenario::f1499_joining(qam16(1, 60_000_000, 2_560_000)),
    },
    NamedScenario {
        name: "f1499-short",
        description: "F.1499 with codewords of 3 to 15 bytes, guards of 5 symbols, and 64QAM",
        build: short_codewords,
    },
    NamedScenario {
        name: "f1499-fading",
        description: "F.1499 16QAM over echoes that turn, while each modem's level sinks and rises",
        build: fading,
    },
    NamedScenario {
        name: "f1499-qpsk-sensitivity",
        description: "Uncoded F.1499 QPSK where its bit error rate must be 1e-6",
        build: || sensitivity(Modulation::Qpsk, 15.04),
    },
    NamedScenario {
        name: "f1499-16qam-sensitivity",
        description: "Uncoded F.1499 16QAM where its bit error rate must be 1e-6",
        build: || sensitivity(Modulation::Qam16, 21.92),
    },
];

fn highest_rates() -> Scenario {
    let mut ucds = [qam16(1, 60_000_000, 20_480_000), qam16(2, 80_000_000, 10_240_000)];
    for burst in ucds.iter_mut().flat_map(|ucd| &mut ucd.bursts) {
        burst.guard_symbols = burst.guard_symbols.max(24);
    }
    let modems = ModemLimits {
        round_trip_s: 0.2e-3,
        joining_carrier_hz: Some(300e3..=350e3),
        joining_inverted: true,
        ..ModemLimits::default()
    };
    Scenario {
        standard: Standard::F1499,
        modems,
        duration_s: 0.005,
        ..base_scenario(complex_feed(50e6, 67e6), 27.0, ucds)
    }
}

/// One channel in a cell of 15 km. Every other ranged modem has its spectrum inverted.
fn wireless_channel(ucd: Ucd, es_n0_db: f64) -> Scenario {
    let modems = ModemLimits { round_trip_s: 0.1e-3, ranged_inverted: true, ..ModemLimits::default() };
    let feed = complex_feed(2.0 * f64::from(ucd.symbol_rate_hz), ucd.frequency_hz.into());
    Scenario { standard: Standard::F1499, modems, ..base_scenario(feed, es_n0_db, [ucd]) }
}

impl Scenario {
    /// Modems keep joining this channel, with inverted spectra and with carriers as far off as its symbol rate allows.
    pub fn f1499_joining(ucd: Ucd) -> Self {
        let symbol_rate_hz = f64::from(ucd.symbol_rate_hz);
        let max_carrier_error_hz = if symbol_rate_hz < 2.56e6 { symbol_rate_hz / 8.0 } else { 350e3 };
        let duration_symbols = 80e3;
        let mut scenario = Self { duration_s: duration_symbols / symbol_rate_hz, ..wireless_channel(ucd, 27.0) };
        scenario.traffic.steps = vec![Step::Join, Step::Packet, Step::Join, Step::Requests, Step::Piggyback];
        scenario.traffic.packet_bytes = vec![64, 200];
        scenario.modems.joining_carrier_hz = Some(0.9 * max_carrier_error_hz..=max_carrier_error_hz);
        scenario.modems.joining_inverted = true;
        scenario
    }
}

fn short_codewords() -> Scenario {
    let mut ucd = qam16(1, 60_000_000, 1_280_000);
    // The T and k of each descriptor.
    let codes = [(1, 1), (1, 1), (2, 2), (2, 7), (1, 1), (3, 9)];
    for (burst, (fec_t, fec_k)) in ucd.bursts.iter_mut().zip(codes) {
        burst.fec_t = fec_t;
        burst.fec_k = fec_k;
        burst.shortened = false;
        burst.guard_symbols = 5;
        if burst.iuc == Iuc::SHORT_DATA {
            burst.max_minislots = 12;
        }
        if burst.iuc == Iuc::LONG_DATA {
            burst.modulation = Modulation::Qam64;
        }
    }
    Scenario { duration_s: 0.05, ..wireless_channel(ucd, 32.0) }
}

/// The standard's fades take seconds. These are far faster, so that a short capture has them.
fn fading() -> Scenario {
    let impairments = Impairments {
        echoes: vec![echo_us(0.05, 0.2, -10.0), echo_us(0.2, 0.5, -18.0)],
        fading: Some(Fading { doppler_hz: 30.0, depth_db: 12.0, period_s: 0.04 }),
        ..Impairments::default()
    };
    let mut traffic = imix_traffic(6);
    traffic.steps.extend([Step::Packet; 30].into_iter().chain([Step::StationMaintenance]));
    Scenario { impairments, traffic, duration_s: 0.05, ..wireless_channel(qam16(1, 60_000_000, 10_240_000), 37.0) }
}

/// Data with no FEC, so that the fraction of frames lost gives the bit error rate.
fn sensitivity(modulation: Modulation, es_n0_db: f64) -> Scenario {
    let ucd =
        if modulation == Modulation::Qpsk { qpsk(1, 60_000_000, 5_120_000) } else { qam16(1, 60_000_000, 5_120_000) };
    let mut scenario = wireless_channel(with_data(ucd, |burst| burst.fec_t = 0), es_n0_db);
    scenario.modems.level_db = 0.0;
    Scenario { traffic: TrafficPattern { packet_bytes: vec![1518], ..imix_traffic(8) }, duration_s: 1.0, ..scenario }
}
