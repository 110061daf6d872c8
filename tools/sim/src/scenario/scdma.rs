//! S-CDMA channels, and the scenarios that use them.

use headwater_standards::docsis::{Iuc, Modulation, Scdma, ScdmaBurst, Snapshot, Ucd};

use super::common::{NamedScenario, base_scenario, complex_feed, qam64_channel};
use super::docsis::{full_port, plant_ingress};
use super::profiles::{atdma, with_data, with_long_code};
use super::settings::{ChannelPlan, Impairments, Scenario};
use super::traffic::Step;

pub(super) const SCENARIOS: [NamedScenario; 7] = [
    NamedScenario {
        name: "scdma",
        description: "One S-CDMA 64QAM channel of 128 codes, with no hopping",
        build: plain,
    },
    NamedScenario {
        name: "scdma-hopping",
        description: "S-CDMA with code hopping, over 126 codes (16QAM) and over 128 (64QAM)",
        build: with_hopping,
    },
    NamedScenario {
        name: "scdma-tcm",
        description: "Six trellis-coded channels, from QPSK to 128QAM, with provisional labels",
        build: trellis_coded,
    },
    NamedScenario {
        name: "scdma-shared",
        description: "An A-TDMA and an S-CDMA logical channel that take turns in one band",
        build: sharing_a_band,
    },
    NamedScenario {
        name: "scdma-ingress",
        description: "One S-CDMA 64QAM channel under two carriers and a modulated interferer",
        build: under_ingress,
    },
    NamedScenario {
        name: "scdma-port",
        description: "Twelve fully loaded S-CDMA 64QAM channels of 5.12 Mchip/s",
        build: || scdma_port(false),
    },
    NamedScenario {
        name: "scdma-tcm-port",
        description: "The channels of scdma-port with the trellis code",
        build: || scdma_port(true),
    },
];

/// A channel's frames, with no hopping. The snapshot makes all three counters wrap near the start of a feed that begins at
/// count 0.
pub fn frames(intervals_per_frame: u8, codes_per_minislot: u8, active_codes: u8) -> Scdma {
    let snapshot = Snapshot { timestamp: u32::MAX - 19_455, minislot: u32::MAX - 200, frame: 250 };
    Scdma { intervals_per_frame, codes_per_minislot, active_codes, hopping_seed: 0, clock_ratio: [78, 149], snapshot }
}

/// Turns an A-TDMA channel into an S-CDMA one with the same codes and preambles, and subframes of about a codeword.
///
/// Only initial maintenance has the spreader off.
pub fn spread(mut ucd: Ucd, scdma: Scdma) -> Ucd {
    let intervals = usize::from(scdma.intervals_per_frame).max(1);
    for burst in &mut ucd.bursts {
        let codeword_rows = (8 * burst.codeword_bytes()).div_ceil(burst.modulation.bits() * intervals);
        // S-CDMA has no guard time, and no byte interleaver.
        burst.guard_symbols = 0;
        burst.interleaver_depth = 1;
        burst.interleaver_block_bytes = 0;
        burst.scdma = Some(ScdmaBurst {
            spreader: burst.iuc != Iuc::INITIAL_MAINTENANCE,
            codes_per_subframe: codeword_rows.min(scdma.active_codes.into()) as u8,
            interleaving_step: (intervals / 4 + 1).min(intervals - 1).max(1) as u8,
            trellis: false,
        });
    }
    Ucd { scdma: Some(scdma), ..ucd }
}

/// Turns the trellis code on for all bursts that carry data.
pub fn with_trellis(mut ucd: Ucd) -> Ucd {
    let data = ucd.bursts.iter_mut().filter(|burst| burst.iuc != Iuc::REQUEST && !burst.iuc.is_ranging());
    for settings in data.flat_map(|burst| &mut burst.scdma) {
        settings.trellis = true;
    }
    ucd
}

/// Turns the spreader off for station maintenance, which then yields pre-equalizer taps.
pub fn with_unspread_ranging(mut ucd: Ucd) -> Ucd {
    let ranging = ucd.bursts.iter_mut().filter(|burst| burst.iuc.is_ranging());
    for settings in ranging.flat_map(|burst| &mut burst.scdma) {
        settings.spreader = false;
    }
    ucd
}

fn hopping(scdma: Scdma, hopping_seed: u16) -> Scdma {
    Scdma { hopping_seed, ..scdma }
}

fn plain() -> Scenario {
    base_scenario(complex_feed(10.24e6, 12.5e6), 32.0, [spread(qam64_channel(5, 12_000_000), frames(16, 4, 128))])
}

fn with_hopping() -> Scenario {
    let slow = spread(atdma(1, 10_000_000, 2_560_000, Modulation::Qam16), hopping(frames(18, 3, 126), 0x3C91));
    let fast = spread(qam64_channel(2, 14_800_000), hopping(frames(32, 2, 128), 0x1129));
    Scenario {
        duration_s: 0.03,
        ..base_scenario(complex_feed(12.5e6, 13e6), 32.0, [slow, with_unspread_ranging(fast)])
    }
}

/// Every constellation, each at a level too low to be received without the code.
fn trellis_coded() -> Scenario {
    use Modulation::*;
    let ucds = (1..).zip([Qpsk, Qam8, Qam16, Qam32, Qam64, Qam128]).map(|(id, modulation)| {
        let ucd = atdma(id, 8_800_000 + 3_200_000 * u32::from(id), 2_560_000, modulation);
        with_trellis(spread(ucd, hopping(frames(16, 4, 128), 0x0451 * u16::from(id))))
    });
    let mut scenario = base_scenario(complex_feed(25e6, 20e6), 27.0, ucds);
    for (channel, gain_db) in scenario.channels.iter_mut().zip([-8.0, -8.0, -8.0, -6.0, -3.0, 0.0]) {
        channel.gain_db = gain_db;
    }
    scenario.modems.level_db = 1.0;
    Scenario { duration_s: 0.03, ..scenario }
}

fn sharing_a_band() -> Scenario {
    let tdma = qam64_channel(1, 20_000_000);
    let scdma = spread(qam64_channel(2, 20_000_000), hopping(frames(8, 8, 112), 0x2B67));
    let turns = [&tdma, &scdma, &tdma, &scdma].into_iter().zip([0.0..0.25, 0.25..0.5, 0.5..0.75, 0.75..1.0]);
    let channels = turns.map(|(ucd, active)| ChannelPlan { active, ..ucd.clone().into() }).collect();
    Scenario { channels, duration_s: 0.03, ..base_scenario(complex_feed(8e6, 20e6), 32.0, []) }
}

/// The carriers of `plant-ingress`, of which the second is modulated and raised to 0 dBc.
fn under_ingress() -> Scenario {
    let mut scenario = Scenario::comparison(Access::Scdma, Modulation::Qam64, 594, 33.0);
    let tdma_scenario = plant_ingress();
    scenario.impairments.ingress = tdma_scenario.impairments.ingress;
    scenario.impairments.ingress[1].bandwidth_hz = 20e3;
    scenario.impairments.ingress[1].level_db = 0.0;
    scenario.channels[0].active = tdma_scenario.channels[0].active.clone();
    scenario
}

/// The channels and the traffic of `full-port`. S-CDMA modems pre-equalize, so there are no echoes.
fn scdma_port(trellis: bool) -> Scenario {
    let mut scenario = Scenario { impairments: Impairments::default(), ..full_port(12, 5_120_000) };
    for ChannelPlan { ucd, .. } in &mut scenario.channels {
        let uncoded = spread(ucd.clone(), hopping(frames(32, 2, 128), 0x0451 * u16::from(ucd.channel_id)));
        *ucd = if trellis { with_trellis(uncoded) } else { uncoded };
    }
    scenario
}

/// The ways to send a packet that [`Scenario::comparison`] sets side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A-TDMA with the dynamic interleaver at its largest block.
    Atdma,
    /// S-CDMA with the longest frame.
    Scdma,
    /// S-CDMA with the longest frame and the trellis code, which takes one of each symbol's bits.
    ScdmaTrellis,
}

impl Scenario {
    /// One channel of 5.12 Msym/s in white noise, on which equal modems send packets of one length under RS(240,220).
    pub fn comparison(access: Access, modulation: Modulation, packet_bytes: usize, es_n0_db: f64) -> Self {
        let ucd = with_long_code(atdma(1, 30_000_000, 5_120_000, modulation), 10, 220);
        let ucd = match access {
            Access::Atdma => with_data(ucd, |burst| burst.interleaver_depth = 0),
            Access::Scdma => spread(ucd, frames(32, 2, 128)),
            Access::ScdmaTrellis => with_trellis(spread(ucd, frames(32, 2, 128))),
        };
        let mut scenario = Self { level_dbfs: -22.0, ..base_scenario(complex_feed(7.5e6, 30e6), es_n0_db, [ucd]) };
        scenario.traffic.steps = vec![Step::Packet];
        scenario.traffic.packet_bytes = vec![packet_bytes];
        scenario.modems.level_db = 0.0;
        scenario
    }
}
