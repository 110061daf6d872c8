//! The named scenarios of DVB-RCC.

use headwater_standards::dvb_rcc::{Grade, Plan};

use super::common::{AAL5_MESSAGE_BYTES, NamedScenario, base_scenario, complex_feed};
use super::profiles::qam16;
use super::settings::{DvbChannel, ModemLimits, Scenario};
use crate::plant::SimulatedFeed;

pub(super) const SCENARIOS: [NamedScenario; 4] = [
    NamedScenario {
        name: "dvb-rcc",
        description: "DVB-RCC grades A, B and C, with ranging, empty slots and collisions",
        build: dvb_rcc,
    },
    NamedScenario { name: "dvb-rcc-48", description: "48 fully loaded DVB-RCC channels of grade C", build: dvb_rcc_48 },
    NamedScenario {
        name: "dvb-rcc-sensitivity",
        description: "One full DVB-RCC channel of grade C, every terminal at 11.6 dB Es/N0",
        build: dvb_rcc_sensitivity,
    },
    NamedScenario {
        name: "dvb-rcc-docsis",
        description: "A DVB-RCC channel beside a DOCSIS channel, in one feed",
        build: dvb_rcc_docsis,
    },
];

/// A channel whose every slot carries data.
fn full_channel(id: u8, frequency_hz: u32, grade: Grade) -> DvbChannel {
    let plan = Plan { first_slot_s: 1e-3, ..Plan::new(id, frequency_hz, grade) };
    DvbChannel { plan, empty_fraction: 0.0, collision_share: 0.0 }
}

fn ranging_every(period_slots: u32, mut channel: DvbChannel) -> DvbChannel {
    channel.plan.ranging_slots = vec![1];
    channel.plan.ranging_period = Some(period_slots);
    channel
}

/// A channel with ranging, empty slots and collisions among its data.
fn mixed_channel(id: u8, frequency_hz: u32, grade: Grade) -> DvbChannel {
    DvbChannel {
        empty_fraction: 0.15,
        collision_share: 0.05,
        ..ranging_every(18, full_channel(id, frequency_hz, grade))
    }
}

fn dvb_scenario(feed: SimulatedFeed, es_n0_db: f64, dvb_channels: Vec<DvbChannel>) -> Scenario {
    let modems = ModemLimits { timing_s: 0.0, timing_symbols: 0.625, ..ModemLimits::default() };
    let mut scenario = Scenario { dvb_channels, modems, ..base_scenario(feed, es_n0_db, []) };
    scenario.traffic.packet_bytes = AAL5_MESSAGE_BYTES.to_vec();
    scenario
}

fn dvb_rcc() -> Scenario {
    let channels = vec![
        mixed_channel(1, 18_400_000, Grade::A),
        mixed_channel(2, 19_000_000, Grade::B),
        mixed_channel(3, 20_700_000, Grade::C),
    ];
    Scenario { duration_s: 0.05, ..dvb_scenario(complex_feed(4e6, 20e6), 22.0, channels) }
}

/// The channels are at the standard's spacing of 2 MHz, and have a ranging slot every 30 ms.
fn dvb_rcc_48() -> Scenario {
    let channel = |id: u8| ranging_every(180, full_channel(id, 4_000_000 + 2_000_000 * u32::from(id), Grade::C));
    dvb_scenario(complex_feed(102.4e6, 53e6), 22.0, (1..=48).map(channel).collect())
}

/// The channel is at the top of the band, where an error in ppm puts a carrier furthest off.
fn dvb_rcc_sensitivity() -> Scenario {
    let mut scenario = Scenario {
        duration_s: 1.0,
        ..dvb_scenario(complex_feed(2.5e6, 64e6), 11.6, vec![full_channel(1, 64_000_000, Grade::C)])
    };
    scenario.modems.level_db = 0.0;
    scenario.traffic.modems = 16;
    scenario
}

fn dvb_rcc_docsis() -> Scenario {
    let dvb_channels = vec![mixed_channel(2, 21_300_000, Grade::C)];
    Scenario { dvb_channels, ..base_scenario(complex_feed(8e6, 20e6), 27.0, [qam16(1, 18_400_000, 2_560_000)]) }
}
