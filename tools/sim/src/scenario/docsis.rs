//! The named scenarios of DOCSIS TDMA and A-TDMA.

use headwater_phy::Encoding;
use headwater_standards::docsis::{Modulation, Ucd};

use super::common::{NamedScenario, base_scenario, complex_feed, echo_us, imix_traffic, qam64_channel, real_feed};
use super::profiles::{atdma, qam16, qpsk, with_data, with_long_code};
use super::settings::{Impairments, LateModem, Scenario};
use super::traffic::{Periodic, Step, TrafficPattern};
use crate::plant::{Impulses, Ingress};

pub(super) const SCENARIOS: [NamedScenario; 23] = [
    NamedScenario {
        name: "qpsk-classic",
        description: "One DOCSIS 1.x QPSK channel with the CC..0D preamble, and modems joining from afar",
        build: qpsk_classic,
    },
    NamedScenario {
        name: "qam16-legacy",
        description: "Two DOCSIS 1.x 16QAM channels, one Gray-coded and one differential, in 8 bits",
        build: qam16_legacy,
    },
    NamedScenario {
        name: "qam64-atdma",
        description: "One A-TDMA 64QAM channel, while the timestamp wraps",
        build: qam64_atdma,
    },
    NamedScenario {
        name: "atdma-8qam",
        description: "One A-TDMA 8QAM channel, with provisional labels",
        build: || single_atdma_channel(Modulation::Qam8, 25.0),
    },
    NamedScenario {
        name: "atdma-32qam",
        description: "One A-TDMA 32QAM channel, with provisional labels",
        build: || single_atdma_channel(Modulation::Qam32, 30.0),
    },
    NamedScenario {
        name: "interleaved",
        description: "Two A-TDMA channels, with the fixed and the dynamic interleaver",
        build: interleaved,
    },
    NamedScenario {
        name: "long-bursts",
        description: "The longest 64QAM grants, from modems with the worst symbol clocks",
        build: long_bursts,
    },
    NamedScenario {
        name: "mixed-port",
        description: "Eight channels at all six symbol rates, in a real-valued feed",
        build: mixed_port,
    },
    NamedScenario {
        name: "changes",
        description: "Two logical channels at one frequency, of which one changes its UCD",
        build: changes,
    },
    NamedScenario {
        name: "joining-together",
        description: "Several modems join in each ranging region, one after another and some back to back",
        build: joining_together,
    },
    NamedScenario {
        name: "collisions",
        description: "Two ranged modems ask in each request opportunity, between packets",
        build: collisions,
    },
    NamedScenario {
        name: "full-port",
        description: "Twelve fully loaded 64QAM channels of 5.12 Msym/s, with mild echoes",
        build: || full_port(12, 5_120_000),
    },
    NamedScenario {
        name: "working-port",
        description: "Full-port with ranging and request regions, ingress on two channels and one late modem",
        build: working_port,
    },
    NamedScenario {
        name: "ingress-port",
        description: "Full-port with a carrier in every channel",
        build: ingress_port,
    },
    NamedScenario {
        name: "ranging-port",
        description: "The channels of full-port with nothing but empty initial ranging regions",
        build: ranging_port,
    },
    NamedScenario {
        name: "48-channels",
        description: "The load of full-port on 48 channels of 1.28 Msym/s",
        build: || full_port(48, 1_280_000),
    },
    NamedScenario {
        name: "idle-port",
        description: "The channels of full-port with nothing scheduled",
        build: idle_port,
    },
    NamedScenario {
        name: "strong-neighbour",
        description: "A 64QAM channel between two that are 10 dB stronger",
        build: strong_neighbour,
    },
    NamedScenario {
        name: "plant-echoes",
        description: "64QAM with the worst echoes, tilt, group delay and hum that DOCSIS 2.0 assumes",
        build: plant_echoes,
    },
    NamedScenario {
        name: "plant-ingress",
        description: "64QAM with three carriers in the channel",
        build: plant_ingress,
    },
    NamedScenario {
        name: "plant-impulses",
        description: "Interleaved 64QAM under 20 µs impulses, which take erasures to correct",
        build: plant_impulses,
    },
    NamedScenario {
        name: "plant-docsis10",
        description: "16QAM with no interleaver on the worst plant that DOCSIS 1.0 assumes",
        build: plant_docsis10,
    },
    NamedScenario {
        name: "plant-all",
        description: "The load of full-port under every impairment at once",
        build: plant_all,
    },
];

fn qpsk_classic() -> Scenario {
    Scenario { duration_s: 0.03, ..base_scenario(complex_feed(5e6, 24e6), 25.0, [qpsk(1, 24_300_000, 2_560_000)]) }
}

fn qam16_legacy() -> Scenario {
    let mut differential = qam16(2, 21_600_000, 2_560_000);
    for burst in &mut differential.bursts {
        burst.differential = true;
    }
    let mut scenario = base_scenario(complex_feed(8e6, 20e6), 27.0, [qam16(1, 18_400_000, 2_560_000), differential]);
    scenario.feed.format.encoding = Encoding::U8;
    scenario
}

fn single_atdma_channel(modulation: Modulation, es_n0_db: f64) -> Scenario {
    base_scenario(complex_feed(10.24e6, 30e6), es_n0_db, [atdma(3, 30_800_000, 5_120_000, modulation)])
}

fn qam64_atdma() -> Scenario {
    let mut scenario = single_atdma_channel(Modulation::Qam64, 32.0);
    scenario.feed.timestamp = u32::MAX - 25_000;
    scenario
}

fn interleaved() -> Scenario {
    let fixed = with_data(with_long_code(atdma(1, 26_800_000, 5_120_000, Modulation::Qam16), 8, 220), |burst| {
        burst.interleaver_depth = 4;
        burst.qpsk1_preamble = false;
    });
    let dynamic = with_data(qam64_channel(2, 33_200_000), |burst| {
        // A depth of 0 selects the dynamic interleaver.
        burst.interleaver_depth = 0;
        burst.interleaver_block_bytes = 1536;
    });
    let mut scenario = base_scenario(complex_feed(15.36e6, 30e6), 32.0, [fixed, dynamic]);
    scenario.traffic.steps.push(Step::Concatenation(3700));
    scenario
}

fn long_bursts() -> Scenario {
    let traffic = TrafficPattern { steps: vec![Step::Concatenation(usize::MAX)], ..imix_traffic(2) };
    Scenario { traffic, ..base_scenario(complex_feed(7.5e6, 30e6), 32.0, [qam64_channel(1, 30_000_000)]) }
}

fn mixed_port() -> Scenario {
    let ucds = [
        qam16(1, 7_100_000, 160_000),
        qam16(2, 7_400_000, 320_000),
        qam16(3, 8_000_000, 640_000),
        qam16(4, 9_200_000, 1_280_000),
        atdma(5, 11_600_000, 2_560_000, Modulation::Qam64),
        qam64_channel(6, 16_400_000),
        qam64_channel(7, 22_800_000),
        qam64_channel(8, 29_200_000),
    ];
    Scenario { duration_s: 0.03, ..base_scenario(real_feed(102.4e6), 31.0, ucds) }
}

fn changes() -> Scenario {
    let changed = Ucd { change_count: 2, ..qam16(1, 20_000_000, 2_560_000) };
    let mut scenario = base_scenario(
        complex_feed(8e6, 20e6),
        32.0,
        [qpsk(1, 20_000_000, 2_560_000), qam64_channel(2, 20_000_000), changed],
    );
    for (channel, active) in scenario.channels.iter_mut().zip([0.0..0.4, 0.4..0.65, 0.65..1.0]) {
        channel.active = active;
    }
    Scenario { duration_s: 0.04, ..scenario }
}

fn joining_together() -> Scenario {
    let mut scenario = base_scenario(complex_feed(10.24e6, 30e6), 32.0, [qam64_channel(1, 30_000_000)]);
    // The last region is as full as it can be.
    scenario.traffic.steps = [2, 3, 6, u8::MAX].map(Step::JoinTogether).to_vec();
    scenario
}

fn collisions() -> Scenario {
    let mut scenario = base_scenario(complex_feed(10.24e6, 30e6), 29.0, [qam64_channel(1, 30_000_000)]);
    scenario.traffic.steps = vec![Step::Collisions(2), Step::Packet];
    // Ranging holds the modems' levels close together.
    scenario.modems.level_db = 1.0;
    scenario
}

/// Fully loaded 64QAM channels side by side from 6.6 MHz up, with one mild echo. The named ports reach 83.4 MHz.
pub(super) fn full_port(channel_count: u8, symbol_rate_hz: u32) -> Scenario {
    // With a roll-off of 0.25, a channel is 5/4 of its symbol rate wide.
    let width_hz = symbol_rate_hz / 4 * 5;
    let frequency_hz = |id: u8| 6_600_000 + u32::from(id) * width_hz - width_hz / 2;
    let ucd = |id| with_long_code(atdma(id, frequency_hz(id), symbol_rate_hz, Modulation::Qam64), 10, 220);
    let impairments = Impairments { echoes: vec![echo_us(0.2, 1.0, -27.0)], ..Impairments::default() };
    Scenario {
        traffic: imix_traffic(8),
        impairments,
        ..base_scenario(complex_feed(102.4e6, 45e6), 33.0, (1..=channel_count).map(ucd))
    }
}

/// `full-port` as a CMTS runs it.
fn working_port() -> Scenario {
    let mut scenario = full_port(12, 5_120_000);
    // Ranging holds the modems' levels close together. The weakest has the same Es/N0 as in `full-port`.
    scenario.modems.level_db = 1.0;
    scenario.es_n0_db = 31.0;
    scenario.traffic.periodic = vec![
        Periodic { steps: vec![Step::Join, Step::EmptyInitialMaintenance], period_s: 60e-3, stagger_s: 5e-3 },
        Periodic { steps: vec![Step::SparseRequests], period_s: 2e-3, stagger_s: 2e-3 / 12.0 },
        Periodic { steps: vec![Step::StationMaintenance], period_s: 20e-3, stagger_s: 2e-3 },
    ];
    // Ingress is worst at the low end of the band.
    scenario.channels[0].ingress = vec![steady_carrier(-800e3, -5.0)];
    scenario.channels[1].ingress = vec![steady_carrier(-800e3, -10.0)];
    scenario.channels[5].late_modem = Some(LateModem { modem: 1, late_s: 2e-6 });
    // Ingress, and the end of a late burst, put energy into opportunities that nobody uses.
    scenario.scores_unused_opportunities = false;
    scenario
}

fn ingress_port() -> Scenario {
    let mut scenario = full_port(12, 5_120_000);
    scenario.impairments.ingress = vec![steady_carrier(-800e3, -10.0)];
    scenario
}

fn ranging_port() -> Scenario {
    let mut scenario = full_port(12, 5_120_000);
    scenario.traffic.steps = vec![Step::EmptyInitialMaintenance];
    scenario
}

fn idle_port() -> Scenario {
    let mut scenario = full_port(12, 5_120_000);
    scenario.traffic.steps.clear();
    scenario
}

fn strong_neighbour() -> Scenario {
    let ucds = [qam64_channel(1, 23_600_000), qam64_channel(2, 30_000_000), qam64_channel(3, 36_400_000)];
    let mut scenario =
        Scenario { level_dbfs: -26.0, duration_s: 0.01, ..base_scenario(complex_feed(25e6, 30e6), 31.0, ucds) };
    scenario.channels[0].gain_db = 10.0;
    scenario.channels[2].gain_db = 10.0;
    scenario
}

/// The worst linear distortion and hum of DOCSIS 2.0 Table 4-2 and DOCSIS 1.0 Table 2-2.
pub(super) fn worst_path() -> Impairments {
    Impairments {
        echoes: vec![echo_us(0.1, 0.5, -10.0), echo_us(0.5, 1.0, -20.0), echo_us(1.0, 1.5, -30.0)],
        tilt_db_per_mhz: 0.5,
        group_delay_ns_per_mhz: 200.0,
        hum_depth: 0.07,
        ..Impairments::default()
    }
}

pub(super) fn steady_carrier(offset_hz: f64, level_db: f64) -> Ingress {
    Ingress { offset_hz, level_db, bandwidth_hz: 0.0, period_s: None }
}

pub(super) fn impaired_channel(ucd: Ucd, es_n0_db: f64, impairments: Impairments) -> Scenario {
    Scenario {
        traffic: imix_traffic(6),
        impairments,
        level_dbfs: -22.0,
        ..base_scenario(complex_feed(10.24e6, 30e6), es_n0_db, [ucd])
    }
}

fn plant_echoes() -> Scenario {
    impaired_channel(qam64_channel(1, 30_000_000), 35.0, worst_path())
}

pub(super) fn plant_ingress() -> Scenario {
    let ingress = vec![steady_carrier(730e3, 0.0), steady_carrier(-1410e3, -10.0), steady_carrier(1970e3, -15.0)];
    let mut scenario =
        impaired_channel(qam64_channel(1, 30_000_000), 33.0, Impairments { ingress, ..Impairments::default() });
    // For the first millisecond, the feed holds the ingress alone.
    scenario.channels[0].active.start = 0.05;
    scenario
}

fn plant_impulses() -> Scenario {
    let ucd = with_data(with_long_code(qam64_channel(1, 30_000_000), 8, 220), |burst| burst.interleaver_depth = 8);
    // The jitter keeps impulses apart: two in one burst would be more than any decoder of this code can correct.
    let impulses = Some(Impulses { rate_hz: 1e3, length_s: 20e-6, jitter: 0.5, level_db: 0.0 });
    let mut scenario = impaired_channel(ucd, 33.0, Impairments { impulses, ..Impairments::default() });
    scenario.traffic.packet_bytes = vec![1518];
    Scenario { duration_s: 0.05, ..scenario }
}

fn plant_docsis10() -> Scenario {
    let impulses = Some(Impulses { rate_hz: 1e3, length_s: 10e-6, jitter: 1.0, level_db: 0.0 });
    let impairments = Impairments { impulses, ingress: vec![steady_carrier(410e3, -25.0)], ..worst_path() };
    let ucd = with_data(qam16(1, 30_000_000, 2_560_000), |burst| burst.fec_t = 10);
    let mut scenario = impaired_channel(ucd, 25.0, impairments);
    // All modems have the same level, so that the standard's ratios of carrier to noise and ingress hold for each.
    scenario.modems.level_db = 0.0;
    Scenario { duration_s: 0.1, ..scenario }
}

fn plant_all() -> Scenario {
    let mut impairments = Impairments {
        edge_loss_db: 1.0,
        ingress: vec![
            steady_carrier(730e3, -5.0),
            Ingress { bandwidth_hz: 20e3, ..steady_carrier(-1410e3, -10.0) },
            Ingress { period_s: Some(0.02), ..steady_carrier(1970e3, -15.0) },
        ],
        impulses: Some(Impulses { rate_hz: 1e3, length_s: 2e-6, jitter: 1.0, level_db: 0.0 }),
        ..worst_path()
    };
    impairments.echoes.push(echo_us(-0.4, -0.1, -25.0));
    Scenario { impairments, es_n0_db: 36.0, level_dbfs: -20.0, ..full_port(12, 5_120_000) }
}
