//! The named scenarios of CAP RADSL.

use headwater_standards::radsl::{Constellation, Plan};

use super::common::{AAL5_MESSAGE_BYTES, NamedScenario, base_scenario, real_feed};
use super::settings::{Line, Scenario};

pub(super) const SCENARIOS: [NamedScenario; 2] = [
    NamedScenario {
        name: "radsl",
        description: "24 RADSL lines of different lengths and rates, from start-up on",
        build: mixed_lines,
    },
    NamedScenario {
        name: "radsl-48",
        description: "48 fully loaded RADSL lines at 136 kBd with 256 points, from start-up on",
        build: fully_loaded_lines,
    },
];

impl Scenario {
    /// A feed of these lines, with four samples to the fastest symbol.
    pub fn of_lines(lines: Vec<Line>, duration_s: f64) -> Self {
        let mut scenario = Self { lines, duration_s, ..base_scenario(real_feed(544e3), 0.0, []) };
        scenario.traffic.packet_bytes = AAL5_MESSAGE_BYTES.to_vec();
        scenario
    }
}

impl Line {
    /// A line with 6 dB of margin, a bridged tap, ten disturbers and the fastest legal clock. No cell is idle.
    pub fn new(symbol_rate_hz: u32, constellation: Constellation) -> Self {
        Self {
            plan: Plan::new(1, symbol_rate_hz, constellation),
            margin_db: 6.0,
            bridged_taps: 1,
            disturbers: 10,
            clock_error_ppm: 25.0,
            idle_fraction: 0.0,
            outage_s: None,
            waits_for_precoder: false,
        }
    }
}

/// Every constellation at the two highest rates, and every other one at the two lowest.
fn mixed_lines() -> Scenario {
    let line = |index: usize| {
        let (symbol_rate_hz, constellation_index) = match index {
            0..8 => (136_000, index),
            8..16 => (68_000, index - 8),
            _ if index.is_multiple_of(2) => (34_000, 23 - index),
            _ => (17_000, 23 - index),
        };
        // The lists have different lengths, so that their values meet in many combinations.
        let mut line = Line {
            margin_db: 5.0 + (index % 4) as f64,
            bridged_taps: index % 3,
            disturbers: [10, 24, 49, 4, 1][index % 5],
            clock_error_ppm: [25.0, -25.0, 11.0, -25.0, 25.0, 0.0, -7.0][index % 7],
            idle_fraction: 0.3,
            ..Line::new(symbol_rate_hz, Constellation::ALL[constellation_index])
        };
        line.plan.start_frequency_hz = [25_000, 25_000, 35_000][index % 3];
        line
    };
    Scenario::of_lines((0..24).map(line).collect(), 0.9)
}

/// The lines' clock errors are spread from −24 to +23 ppm.
fn fully_loaded_lines() -> Scenario {
    let line =
        |index: i32| Line { clock_error_ppm: f64::from(index - 24), ..Line::new(136_000, Constellation::Cap256) };
    Scenario::of_lines((0..48).map(line).collect(), 1.0)
}
