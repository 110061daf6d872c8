//! The named scenarios of CAP RADSL.

use headwater_standards::radsl::{Constellation, Plan};

use super::Scenario;
use super::catalogue::{Entry, base};
use crate::Line;

pub(super) const CATALOGUE: [Entry; 2] = [
    ("radsl", "24 RADSL lines of different lengths and rates, from start-up on", mixed),
    ("radsl-48", "48 fully loaded RADSL lines at 136 kBd with 256 points, from start-up on", busy),
];

impl Scenario {
    /// A feed of these lines, with four samples to the fastest symbol.
    pub fn of_lines(lines: Vec<Line>, duration_s: f64) -> Self {
        let mut scenario = Self { lines, duration_s, ..base(544e3, 0.0, 0.0, []) };
        scenario.feed.format.complex = false;
        scenario.traffic.packet_bytes = vec![40, 41, 64, 200, 594];
        scenario
    }
}

impl Line {
    /// With 6 dB of margin, a bridged tap, ten disturbers and the fastest clock. No cell is idle.
    pub fn new(symbol_rate: u32, constellation: Constellation) -> Self {
        Self {
            plan: Plan::new(1, symbol_rate, constellation),
            margin_db: 6.0,
            bridged_taps: 1,
            disturbers: 10,
            clock_error_ppm: 25.0,
            idle_share: 0.0,
            outage_s: None,
            waits_for_precoder: false,
        }
    }
}

/// Every constellation at the two highest rates, and every other one at the two lowest.
fn mixed() -> Scenario {
    let line = |index: usize| {
        let (symbol_rate, constellation) = match index {
            ..16 => ([136_000, 68_000][index / 8], index % 8),
            _ => ([34_000, 17_000][index % 2], 23 - index),
        };
        let mut line = Line {
            margin_db: 5.0 + (index % 4) as f64,
            bridged_taps: index % 3,
            disturbers: [10, 24, 49, 4, 1][index % 5],
            clock_error_ppm: [25.0, -25.0, 11.0, -25.0, 25.0, 0.0, -7.0][index % 7],
            idle_share: 0.3,
            ..Line::new(symbol_rate, Constellation::ALL[constellation])
        };
        line.plan.start_frequency_hz = [25_000, 25_000, 35_000][index % 3];
        line
    };
    Scenario::of_lines((0..24).map(line).collect(), 0.9)
}

fn busy() -> Scenario {
    let line =
        |index: i32| Line { clock_error_ppm: f64::from(index - 24), ..Line::new(136_000, Constellation::Cap256) };
    Scenario::of_lines((0..48).map(line).collect(), 1.0)
}
