//! The scenarios that have names.

use headwater_phy::{Encoding, SampleFormat};
use headwater_standards::Standard;
use headwater_standards::docsis::{Modulation, Ucd};

use super::profiles::{atdma, qam16, qpsk, with_data, with_long_code};
use super::{
    ChannelPlan, EchoLimits, Impairments, LateModem, ModemLimits, Periodic, Scenario, Step, Traffic, dvb_rcc, scdma,
};
use crate::{Feed, Impulses, Ingress};

pub(super) type Entry = (&'static str, &'static str, fn() -> Scenario);

const CATALOGUE: [Entry; 29] = [
    (
        "qpsk-classic",
        "One DOCSIS 1.x QPSK channel with the CC..0D preamble, and modems joining from afar",
        qpsk_classic,
    ),
    ("qam16-legacy", "Two DOCSIS 1.x 16QAM channels, one Gray-coded and one differential, in 8 bits", qam16_legacy),
    ("qam64-atdma", "One A-TDMA 64QAM channel, while the timestamp wraps", qam64_atdma),
    ("atdma-8qam", "One A-TDMA 8QAM channel, with provisional labels", || single(Modulation::Qam8, 25.0)),
    ("atdma-32qam", "One A-TDMA 32QAM channel, with provisional labels", || single(Modulation::Qam32, 30.0)),
    ("interleaved", "Two A-TDMA channels, with the fixed and the dynamic interleaver", interleaved),
    ("long-bursts", "The longest 64QAM grants, from modems with the worst symbol clocks", long_bursts),
    ("mixed-port", "Eight channels at all six symbol rates, in a real-valued feed", mixed_port),
    ("changes", "Two logical channels at one frequency, of which one changes its UCD", changes),
    ("full-port", "Twelve fully loaded 64QAM channels of 5.12 Msym/s, with mild echoes", || port(12, 5_120_000)),
    (
        "working-port",
        "Full-port with ranging and request regions, ingress on two channels and one late modem",
        working_port,
    ),
    ("ingress-port", "Full-port with a carrier in every channel", ingress_port),
    ("ranging-port", "The channels of full-port with nothing but empty initial ranging regions", ranging_port),
    ("48-channels", "The load of full-port on 48 channels of 1.28 Msym/s", || port(48, 1_280_000)),
    ("idle-port", "The channels of full-port with nothing scheduled", idle_port),
    ("strong-neighbour", "A 64QAM channel between two that are 10 dB stronger", strong_neighbour),
    ("plant-echoes", "64QAM with the worst echoes, tilt, group delay and hum that DOCSIS 2.0 assumes", plant_echoes),
    ("plant-ingress", "64QAM with three carriers in the channel", plant_ingress),
    ("plant-impulses", "Interleaved 64QAM under 20 µs impulses, which take erasures to correct", plant_impulses),
    ("plant-docsis10", "16QAM with no interleaver on the worst plant that DOCSIS 1.0 assumes", plant_docsis10),
    ("plant-all", "The load of full-port under every impairment at once", plant_all),
    ("scdma", "One S-CDMA 64QAM channel of 128 codes, with no hopping", scdma::plain),
    ("scdma-hopping", "S-CDMA with code hopping, over 126 codes (16QAM) and over 128 (64QAM)", scdma::with_hopping),
    ("scdma-tcm", "Six trellis-coded channels, from QPSK to 128QAM, with provisional labels", scdma::trellis_coded),
    ("scdma-shared", "An A-TDMA and an S-CDMA logical channel that take turns in one band", scdma::sharing_a_band),
    ("scdma-ingress", "One S-CDMA 64QAM channel under two carriers and a modulated interferer", scdma::under_ingress),
    ("scdma-port", "Twelve fully loaded S-CDMA 64QAM channels of 5.12 Mchip/s", || scdma::full_port(false)),
    ("scdma-tcm-port", "The channels of scdma-port with the trellis code", || scdma::full_port(true)),
    ("f1499", "ITU-R F.1499 at its two highest rates; joining modems are far off and inverted", f1499),
];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown scenario {name:?}: expected one of {}", Scenario::names().collect::<Vec<_>>().join(", "))]
pub struct UnknownScenario {
    name: String,
}

fn entries() -> impl Iterator<Item = &'static Entry> + Clone {
    CATALOGUE.iter().chain(&super::f1499::CATALOGUE).chain(&dvb_rcc::CATALOGUE).chain(&super::radsl::CATALOGUE)
}

impl Scenario {
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        entries().map(|entry| entry.0)
    }

    pub fn named(name: &str) -> Result<Self, UnknownScenario> {
        let found = entries().find(|entry| entry.0.eq_ignore_ascii_case(name));
        let (_, description, build) = found.ok_or_else(|| UnknownScenario { name: name.to_owned() })?;
        Ok(Self { description: format!("{description}."), ..build() })
    }
}

/// Every kind of traffic, on a clean plant.
pub(super) fn base(
    sample_rate_hz: f64,
    centre_hz: f64,
    es_n0_db: f64,
    ucds: impl IntoIterator<Item = Ucd>,
) -> Scenario {
    let steps = vec![
        Step::Join,
        Step::Requests,
        Step::Packet,
        Step::Piggyback,
        Step::Encrypted,
        Step::EmptyGrant,
        Step::Concatenation(700),
        Step::Fragments { encrypted: false },
        Step::Idle(5),
        Step::RequestData,
        Step::Fragments { encrypted: true },
        Step::Unmapped(3),
        Step::StationMaintenance,
        Step::Packet,
    ];
    let format = SampleFormat { encoding: Encoding::I16, complex: true };
    Scenario {
        description: String::new(),
        feed: Feed { sample_rate_hz, format, centre_hz, timestamp: 0 },
        standard: Standard::Docsis,
        duration_s: 0.02,
        level_dbfs: -17.0,
        es_n0_db,
        channels: ucds.into_iter().map(ChannelPlan::from).collect(),
        dvb_channels: Vec::new(),
        lines: Vec::new(),
        traffic: Traffic {
            modems: 4,
            steps,
            periodic: Vec::new(),
            packet_bytes: vec![64, 64, 90, 200, 280, 594, 1518],
        },
        modems: ModemLimits::default(),
        impairments: Impairments::default(),
        judge_unused: true,
    }
}

/// Plain packets of the IMIX lengths, back to back.
pub(super) fn imix(modems: usize) -> Traffic {
    let packet_bytes = [&[64; 7][..], &[594; 4], &[1518]].concat();
    Traffic { modems, steps: vec![Step::Packet], periodic: Vec::new(), packet_bytes }
}

pub(super) fn qam64(channel_id: u8, frequency_hz: u32) -> Ucd {
    atdma(channel_id, frequency_hz, 5_120_000, Modulation::Qam64)
}

fn qpsk_classic() -> Scenario {
    Scenario { duration_s: 0.03, ..base(5e6, 24e6, 25.0, [qpsk(1, 24_300_000, 2_560_000)]) }
}

fn qam16_legacy() -> Scenario {
    let mut differential = qam16(2, 21_600_000, 2_560_000);
    differential.bursts.iter_mut().for_each(|burst| burst.differential = true);
    let mut scenario = base(8e6, 20e6, 27.0, [qam16(1, 18_400_000, 2_560_000), differential]);
    scenario.feed.format.encoding = Encoding::U8;
    scenario
}

fn single(modulation: Modulation, es_n0_db: f64) -> Scenario {
    base(10.24e6, 30e6, es_n0_db, [atdma(3, 30_800_000, 5_120_000, modulation)])
}

fn qam64_atdma() -> Scenario {
    let mut scenario = single(Modulation::Qam64, 32.0);
    scenario.feed.timestamp = u32::MAX - 25_000;
    scenario
}

fn interleaved() -> Scenario {
    let fixed = with_data(with_long_code(atdma(1, 26_800_000, 5_120_000, Modulation::Qam16), 8, 220), |burst| {
        (burst.interleaver_depth, burst.qpsk1_preamble) = (4, false);
    });
    let dynamic = with_data(qam64(2, 33_200_000), |burst| {
        (burst.interleaver_depth, burst.interleaver_block_bytes) = (0, 1536);
    });
    let mut scenario = base(15.36e6, 30e6, 32.0, [fixed, dynamic]);
    scenario.traffic.steps.push(Step::Concatenation(3700));
    scenario
}

fn long_bursts() -> Scenario {
    let traffic = Traffic { steps: vec![Step::Concatenation(usize::MAX)], ..imix(2) };
    Scenario { traffic, ..base(7.5e6, 30e6, 32.0, [qam64(1, 30_000_000)]) }
}

fn mixed_port() -> Scenario {
    let slow = [(1, 7_100_000), (2, 7_400_000), (3, 8_000_000), (4, 9_200_000)];
    let slow = slow.map(|(id, frequency_hz)| qam16(id, frequency_hz, 80_000 << id));
    let fast = [(6, 16_400_000), (7, 22_800_000), (8, 29_200_000)].map(|(id, frequency_hz)| qam64(id, frequency_hz));
    let ucds = slow.into_iter().chain([atdma(5, 11_600_000, 2_560_000, Modulation::Qam64)]).chain(fast);
    let mut scenario = Scenario { duration_s: 0.03, ..base(102.4e6, 0.0, 31.0, ucds) };
    scenario.feed.format.complex = false;
    scenario
}

fn changes() -> Scenario {
    let changed = Ucd { change_count: 2, ..qam16(1, 20_000_000, 2_560_000) };
    let mut scenario = base(8e6, 20e6, 32.0, [qpsk(1, 20_000_000, 2_560_000), qam64(2, 20_000_000), changed]);
    for (channel, active) in scenario.channels.iter_mut().zip([0.0..0.4, 0.4..0.65, 0.65..1.0]) {
        channel.active = active;
    }
    Scenario { duration_s: 0.04, ..scenario }
}

pub(super) fn echo(from_us: f64, to_us: f64, level_db: f64) -> EchoLimits {
    EchoLimits { delay_s: from_us * 1e-6..=to_us * 1e-6, level_db }
}

/// Adjacent channels from 6.6 MHz to 83.4 MHz.
pub(super) fn port(count: u8, symbol_rate_hz: u32) -> Scenario {
    let width_hz = symbol_rate_hz / 4 * 5;
    let frequency_hz = |id: u8| 6_600_000 + u32::from(id) * width_hz - width_hz / 2;
    let ucd = |id| with_long_code(atdma(id, frequency_hz(id), symbol_rate_hz, Modulation::Qam64), 10, 220);
    let impairments = Impairments { echoes: vec![echo(0.2, 1.0, -27.0)], ..Impairments::default() };
    Scenario { traffic: imix(8), impairments, ..base(102.4e6, 45e6, 33.0, (1..=count).map(ucd)) }
}

/// `full-port` as a CMTS runs it.
fn working_port() -> Scenario {
    let mut scenario = port(12, 5_120_000);
    // Ranging holds the modems' levels close together. The weakest has the same Es/N0 as in `full-port`.
    scenario.modems.level_db = 1.0;
    scenario.es_n0_db = 31.0;
    scenario.traffic.periodic = vec![
        Periodic { steps: vec![Step::Join, Step::EmptyInitialMaintenance], period_s: 60e-3, stagger_s: 5e-3 },
        Periodic { steps: vec![Step::SparseRequests], period_s: 2e-3, stagger_s: 2e-3 / 12.0 },
        Periodic { steps: vec![Step::StationMaintenance], period_s: 20e-3, stagger_s: 2e-3 },
    ];
    // Ingress is worst at the low end of the band.
    scenario.channels[0].ingress = vec![carrier(-800e3, -5.0)];
    scenario.channels[1].ingress = vec![carrier(-800e3, -10.0)];
    scenario.channels[5].late_modem = Some(LateModem { modem: 1, late_s: 2e-6 });
    // Ingress, and the end of a late burst, put energy into opportunities that nobody uses.
    scenario.judge_unused = false;
    scenario
}

fn ingress_port() -> Scenario {
    let mut scenario = port(12, 5_120_000);
    scenario.impairments.ingress = vec![carrier(-800e3, -10.0)];
    scenario
}

fn ranging_port() -> Scenario {
    let mut scenario = port(12, 5_120_000);
    scenario.traffic.steps = vec![Step::EmptyInitialMaintenance];
    scenario
}

fn idle_port() -> Scenario {
    let mut scenario = port(12, 5_120_000);
    scenario.traffic.steps.clear();
    scenario
}

fn strong_neighbour() -> Scenario {
    let ucds = [qam64(1, 23_600_000), qam64(2, 30_000_000), qam64(3, 36_400_000)];
    let mut scenario = Scenario { level_dbfs: -26.0, duration_s: 0.01, ..base(25e6, 30e6, 31.0, ucds) };
    [0, 2].into_iter().for_each(|index| scenario.channels[index].gain_db = 10.0);
    scenario
}

/// DOCSIS 2.0 Table 4-2 and DOCSIS 1.0 Table 2-2.
fn worst_path() -> Impairments {
    Impairments {
        echoes: vec![echo(0.1, 0.5, -10.0), echo(0.5, 1.0, -20.0), echo(1.0, 1.5, -30.0)],
        tilt_db_per_mhz: 0.5,
        group_delay_ns_per_mhz: 200.0,
        hum: 0.07,
        ..Impairments::default()
    }
}

fn carrier(offset_hz: f64, level_db: f64) -> Ingress {
    Ingress { offset_hz, level_db, bandwidth_hz: 0.0, period_s: None }
}

fn plant(ucd: Ucd, es_n0_db: f64, impairments: Impairments) -> Scenario {
    Scenario { traffic: imix(6), impairments, level_dbfs: -22.0, ..base(10.24e6, 30e6, es_n0_db, [ucd]) }
}

fn plant_echoes() -> Scenario {
    plant(qam64(1, 30_000_000), 35.0, worst_path())
}

pub(super) fn plant_ingress() -> Scenario {
    let ingress = vec![carrier(730e3, 0.0), carrier(-1410e3, -10.0), carrier(1970e3, -15.0)];
    let mut scenario = plant(qam64(1, 30_000_000), 33.0, Impairments { ingress, ..Impairments::default() });
    // The receiver hears the ingress alone for a millisecond.
    scenario.channels[0].active.start = 0.05;
    scenario
}

fn plant_impulses() -> Scenario {
    let ucd = with_data(with_long_code(qam64(1, 30_000_000), 8, 220), |burst| burst.interleaver_depth = 8);
    // Two in one burst would be more than any decoder of this code can mend.
    let impulses = Some(Impulses { rate_hz: 1e3, length_s: 20e-6, jitter: 0.5, level_db: 0.0 });
    let mut scenario = plant(ucd, 33.0, Impairments { impulses, ..Impairments::default() });
    scenario.traffic.packet_bytes = vec![1518];
    Scenario { duration_s: 0.05, ..scenario }
}

fn plant_docsis10() -> Scenario {
    let impulses = Some(Impulses { rate_hz: 1e3, length_s: 10e-6, jitter: 1.0, level_db: 0.0 });
    let impairments = Impairments { impulses, ingress: vec![carrier(410e3, -25.0)], ..worst_path() };
    let ucd = with_data(qam16(1, 30_000_000, 2_560_000), |burst| burst.fec_t = 10);
    let mut scenario = plant(ucd, 25.0, impairments);
    // The table's ratios hold for every modem.
    scenario.modems.level_db = 0.0;
    Scenario { duration_s: 0.1, ..scenario }
}

fn plant_all() -> Scenario {
    let mut impairments = Impairments {
        edge_loss_db: 1.0,
        ingress: vec![
            carrier(730e3, -5.0),
            Ingress { bandwidth_hz: 20e3, ..carrier(-1410e3, -10.0) },
            Ingress { period_s: Some(0.02), ..carrier(1970e3, -15.0) },
        ],
        impulses: Some(Impulses { rate_hz: 1e3, length_s: 2e-6, jitter: 1.0, level_db: 0.0 }),
        ..worst_path()
    };
    impairments.echoes.push(echo(-0.4, -0.1, -25.0));
    Scenario { impairments, es_n0_db: 36.0, level_dbfs: -20.0, ..port(12, 5_120_000) }
}

fn f1499() -> Scenario {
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
    Scenario { standard: Standard::F1499, modems, duration_s: 0.005, ..base(50e6, 67e6, 27.0, ucds) }
}
