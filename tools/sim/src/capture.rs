//! A whole simulation, gathered in memory.

use headwater_standards::{IllegalValue, PlannedChannel};

use crate::expected::Expected;
use crate::scenario::Scenario;
use crate::simulation::Simulation;

/// A recording, its plan, and the reports to expect from it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Capture {
    /// The channels that have no UCDs.
    pub planned: Vec<PlannedChannel>,
    /// The UCDs and MAPs, as whole downstream MAC frames.
    pub plan: Vec<Vec<u8>>,
    pub expected: Vec<Expected>,
    /// The samples, encoded in the feed's format.
    pub samples: Vec<u8>,
}

impl Capture {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, IllegalValue> {
        let simulation = Simulation::new(scenario, seed)?;
        let mut capture = Self { planned: simulation.planned(), ..Self::default() };
        for block in simulation {
            capture.plan.extend(block.plan);
            capture.expected.extend(block.expected);
            capture.samples.extend(block.samples);
        }
        Ok(capture)
    }
}
