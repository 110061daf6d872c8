//! The parts from which the named scenarios of every standard are built.

use headwater_phy::{Encoding, SampleFormat};
use headwater_standards::Standard;
use headwater_standards::docsis::{Modulation, Ucd};

use super::profiles::atdma;
use super::settings::{ChannelPlan, EchoLimits, Impairments, ModemLimits, Scenario};
use super::traffic::{Step, TrafficPattern};
use crate::plant::SimulatedFeed;

/// Lengths of AAL5 messages. The first just fits in one cell with its trailer, and the second just does not.
pub(super) const AAL5_MESSAGE_BYTES: [usize; 5] = [40, 41, 64, 200, 594];

/// An entry of the catalogue.
pub(super) struct NamedScenario {
    pub name: &'static str,
    pub description: &'static str,
    pub build: fn() -> Scenario,
}

/// A feed of complex 16-bit samples that starts at count 0 of the master clock.
pub(super) fn complex_feed(sample_rate_hz: f64, centre_hz: f64) -> SimulatedFeed {
    let format = SampleFormat { encoding: Encoding::I16, complex: true };
    SimulatedFeed { sample_rate_hz, format, centre_hz, timestamp: 0, image: None }
}

/// A feed of real 16-bit samples, which shows each frequency as it is on the cable.
pub(super) fn real_feed(sample_rate_hz: f64) -> SimulatedFeed {
    let format = SampleFormat { encoding: Encoding::I16, complex: false };
    SimulatedFeed { format, ..complex_feed(sample_rate_hz, 0.0) }
}

/// Four modems on each channel send every kind of traffic, on a plant that adds only white noise.
pub(super) fn base_scenario(feed: SimulatedFeed, es_n0_db: f64, ucds: impl IntoIterator<Item = Ucd>) -> Scenario {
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
    Scenario {
        description: String::new(),
        feed,
        standard: Standard::Docsis,
        duration_s: 0.02,
        level_dbfs: -17.0,
        es_n0_db,
        channels: ucds.into_iter().map(ChannelPlan::from).collect(),
        dvb_channels: Vec::new(),
        lines: Vec::new(),
        traffic: TrafficPattern {
            modems: 4,
            starts_with_ranging: true,
            steps,
            periodic: Vec::new(),
            packet_bytes: vec![64, 64, 90, 200, 280, 594, 1518],
            bonded: None,
        },
        modems: ModemLimits::default(),
        impairments: Impairments::default(),
        scores_unused_opportunities: true,
    }
}

/// Plain packets back to back, in the lengths of the simple IMIX: 64, 594 and 1518 bytes, in the ratio 7:4:1.
pub(super) fn imix_traffic(modems: usize) -> TrafficPattern {
    let packet_bytes = [&[64; 7][..], &[594; 4], &[1518]].concat();
    TrafficPattern {
        modems,
        starts_with_ranging: true,
        steps: vec![Step::Packet],
        periodic: Vec::new(),
        packet_bytes,
        bonded: None,
    }
}

/// An A-TDMA channel of 64QAM at 5.12 Msym/s.
pub(super) fn qam64_channel(channel_id: u8, frequency_hz: u32) -> Ucd {
    atdma(channel_id, frequency_hz, 5_120_000, Modulation::Qam64)
}

/// An echo whose delay lies between two times in microseconds.
pub(super) fn echo_us(from_us: f64, to_us: f64, level_db: f64) -> EchoLimits {
    EchoLimits { delay_s: from_us * 1e-6..=to_us * 1e-6, level_db }
}
