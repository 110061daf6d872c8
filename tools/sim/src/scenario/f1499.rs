//! The named scenarios of ITU-R F.1499 that go beyond its reference capture.

use headwater_standards::Standard;
use headwater_standards::docsis::{Modulation, Ucd};

use super::catalogue::{Entry, base, echo, imix};
use super::profiles::{qam16, qpsk, with_data};
use super::{Impairments, ModemLimits, Scenario, Step, Traffic};
use crate::Fading;

pub(super) const CATALOGUE: [Entry; 5] = [
    ("f1499-joining", "F.1499 at 2.56 Msym/s: modems join 350 kHz off, and half are inverted", || {
        Scenario::f1499_joining(qam16(1, 60_000_000, 2_560_000))
    }),
    ("f1499-short", "F.1499 with codewords of 3 to 15 bytes, guards of 5 symbols, and 64QAM", short_codewords),
    ("f1499-fading", "F.1499 16QAM over echoes that turn, while each modem's level sinks and rises", fading),
    ("f1499-qpsk-sensitivity", "Uncoded F.1499 QPSK where its bit error rate must be 1e-6", || {
        sensitivity(Modulation::Qpsk, 15.04)
    }),
    ("f1499-16qam-sensitivity", "Uncoded F.1499 16QAM where its bit error rate must be 1e-6", || {
        sensitivity(Modulation::Qam16, 21.92)
    }),
];

/// One channel in a cell of 15 km. Every other modem is inverted.
fn wireless(ucd: Ucd, es_n0_db: f64) -> Scenario {
    let modems = ModemLimits { round_trip_s: 0.1e-3, ranged_inverted: true, ..ModemLimits::default() };
    let (rate_hz, centre_hz) = (f64::from(ucd.symbol_rate_hz), f64::from(ucd.frequency_hz));
    Scenario { standard: Standard::F1499, modems, ..base(2.0 * rate_hz, centre_hz, es_n0_db, [ucd]) }
}

impl Scenario {
    /// Modems keep joining this channel, inverted, and as far off as its rate allows.
    pub fn f1499_joining(ucd: Ucd) -> Self {
        let rate_hz = f64::from(ucd.symbol_rate_hz);
        let furthest_hz = if rate_hz < 2.56e6 { rate_hz / 8.0 } else { 350e3 };
        let mut scenario = Self { duration_s: 80e3 / rate_hz, ..wireless(ucd, 27.0) };
        scenario.traffic.steps = vec![Step::Join, Step::Packet, Step::Join, Step::Requests, Step::Piggyback];
        scenario.traffic.packet_bytes = vec![64, 200];
        scenario.modems.joining_carrier_hz = Some(0.9 * furthest_hz..=furthest_hz);
        scenario.modems.joining_inverted = true;
        scenario
    }
}

fn short_codewords() -> Scenario {
    let mut ucd = qam16(1, 60_000_000, 1_280_000);
    let codes = [(1, 1), (1, 1), (2, 2), (2, 7), (1, 1), (3, 9)];
    for (burst, (fec_t, fec_k)) in ucd.bursts.iter_mut().zip(codes) {
        (burst.fec_t, burst.fec_k, burst.shortened, burst.guard_symbols) = (fec_t, fec_k, false, 5);
    }
    (ucd.bursts[5].modulation, ucd.bursts[4].max_minislots) = (Modulation::Qam64, 12);
    Scenario { duration_s: 0.05, ..wireless(ucd, 32.0) }
}

/// The standard's fades take seconds. These are far faster, so that a short capture has them.
fn fading() -> Scenario {
    let impairments = Impairments {
        echoes: vec![echo(0.05, 0.2, -10.0), echo(0.2, 0.5, -18.0)],
        fading: Some(Fading { doppler_hz: 30.0, depth_db: 12.0, period_s: 0.04 }),
        ..Impairments::default()
    };
    let mut traffic = imix(6);
    traffic.steps.extend([Step::Packet; 30].into_iter().chain([Step::StationMaintenance]));
    Scenario { impairments, traffic, duration_s: 0.05, ..wireless(qam16(1, 60_000_000, 10_240_000), 37.0) }
}

/// With no code, the share of frames lost tells the bit error rate.
fn sensitivity(modulation: Modulation, es_n0_db: f64) -> Scenario {
    let ucd =
        if modulation == Modulation::Qpsk { qpsk(1, 60_000_000, 5_120_000) } else { qam16(1, 60_000_000, 5_120_000) };
    let mut scenario = wireless(with_data(ucd, |burst| burst.fec_t = 0), es_n0_db);
    scenario.modems.level_db = 0.0;
    Scenario { traffic: Traffic { packet_bytes: vec![1518], ..imix(8) }, duration_s: 1.0, ..scenario }
}
