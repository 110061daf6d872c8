//! The named scenarios of DVB-RCC.

use headwater_standards::dvb_rcc::{Grade, Plan};

use super::catalogue::{Entry, base};
use super::profiles::qam16;
use super::{ModemLimits, Scenario};
use crate::DvbChannel;

pub(super) const CATALOGUE: [Entry; 4] = [
    ("dvb-rcc", "DVB-RCC grades A, B and C, with ranging, empty slots and collisions", dvb_rcc),
    ("dvb-rcc-48", "48 fully loaded DVB-RCC channels of grade C", dvb_rcc_48),
    (
        "dvb-rcc-sensitivity",
        "One full DVB-RCC channel of grade C, every terminal at 11.6 dB Es/N0",
        dvb_rcc_sensitivity,
    ),
    ("dvb-rcc-docsis", "A DVB-RCC channel beside a DOCSIS channel, in one feed", dvb_rcc_docsis),
];

/// Every slot is used, and none is for ranging.
fn full(id: u8, frequency_hz: u32, grade: Grade) -> DvbChannel {
    let plan = Plan { first_slot_s: 1e-3, ..Plan::new(id, frequency_hz, grade) };
    DvbChannel { plan, empty_share: 0.0, collision_share: 0.0 }
}

fn ranging_every(period: u32, mut channel: DvbChannel) -> DvbChannel {
    (channel.plan.ranging_slots, channel.plan.ranging_period) = (vec![1], Some(period));
    channel
}

fn mixed(id: u8, frequency_hz: u32, grade: Grade) -> DvbChannel {
    DvbChannel { empty_share: 0.15, collision_share: 0.05, ..ranging_every(18, full(id, frequency_hz, grade)) }
}

fn dvb(sample_rate_hz: f64, centre_hz: f64, es_n0_db: f64, dvb_channels: Vec<DvbChannel>) -> Scenario {
    let modems = ModemLimits { timing_s: 0.0, timing_symbols: 0.625, ..ModemLimits::default() };
    let mut scenario = Scenario { dvb_channels, modems, ..base(sample_rate_hz, centre_hz, es_n0_db, []) };
    scenario.traffic.packet_bytes = vec![40, 41, 64, 200, 594];
    scenario
}

fn dvb_rcc() -> Scenario {
    let channels = vec![mixed(1, 18_400_000, Grade::A), mixed(2, 19_000_000, Grade::B), mixed(3, 20_700_000, Grade::C)];
    Scenario { duration_s: 0.05, ..dvb(4e6, 20e6, 22.0, channels) }
}

/// At the standard's spacing of 2 MHz, with a ranging slot every 30 ms.
fn dvb_rcc_48() -> Scenario {
    let channel = |id: u8| ranging_every(180, full(id, 4_000_000 + 2_000_000 * u32::from(id), Grade::C));
    dvb(102.4e6, 53e6, 22.0, (1..=48).map(channel).collect())
}

/// At the top of the band, where carriers are furthest off.
fn dvb_rcc_sensitivity() -> Scenario {
    let mut scenario = Scenario { duration_s: 1.0, ..dvb(2.5e6, 64e6, 11.6, vec![full(1, 64_000_000, Grade::C)]) };
    (scenario.modems.level_db, scenario.traffic.modems) = (0.0, 16);
    scenario
}

fn dvb_rcc_docsis() -> Scenario {
    let dvb_channels = vec![mixed(2, 21_300_000, Grade::C)];
    Scenario { dvb_channels, ..base(8e6, 20e6, 27.0, [qam16(1, 18_400_000, 2_560_000)]) }
}
