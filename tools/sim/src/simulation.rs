//! Runs a scenario, block by block.

use std::collections::BTreeMap;

use headwater_phy::Complex32;
use headwater_standards::{Fault, Planned};
use rand::{Rng, SeedableRng};

use crate::radsl::Exchange;
use crate::scheduler::Scheduler;
use crate::terminals::Terminals;
use crate::{Expected, Impulses, Ingress, LineTruth, Noise, Plant, Random, Scenario};

/// A stretch of the feed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    /// Whole downstream MAC frames. All UCDs are in the first block, and each MAP comes ahead of its samples.
    pub plan: Vec<Vec<u8>>,
    /// For the opportunities of this block's MAPs.
    pub expected: Vec<Expected>,
    pub first_sample: i64,
    pub samples: Vec<u8>,
}

/// Yields the same blocks for the same scenario and seed, in memory that does not grow with the duration.
pub struct Simulation {
    plant: Plant,
    schedulers: Vec<Scheduler>,
    terminals: Vec<Terminals>,
    /// For a feed of lines, in place of the plant.
    exchange: Option<Exchange>,
    ucds: Vec<Vec<u8>>,
    total_samples: i64,
    bytes_per_sample: usize,
}

impl Simulation {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, Fault> {
        scenario.check()?;
        let mut random = Random::seed_from_u64(seed);
        let ucds = scenario.channels.iter().map(|channel| &channel.ucd);
        let dvb = scenario
            .dvb_channels
            .iter()
            .map(|channel| (channel.plan.frequency_hz, channel.plan.grade.symbol_rate_hz()));
        let tunings = Vec::from_iter(ucds.clone().map(|ucd| (ucd.frequency_hz, ucd.symbol_rate_hz)).chain(dvb));
        // Logical channels at one frequency take turns, so the band counts once: as its widest channel.
        let mut bands = BTreeMap::new();
        for (index, &(frequency_hz, symbol_rate_hz)) in tunings.iter().enumerate() {
            let widest = bands.entry(frequency_hz).or_insert((symbol_rate_hz, index));
            *widest = (symbol_rate_hz, index).max(*widest);
        }
        let total_hz: f64 = bands.values().map(|band| f64::from(band.0)).sum();
        let density_db = scenario.level_dbfs - 10.0 * total_hz.max(1.0).log10();
        let nominal_dbfs = |symbol_rate_hz: u32| density_db + 10.0 * f64::from(symbol_rate_hz).log10();
        let scheduler = |(index, rate_hz)| Scheduler::new(scenario, index, nominal_dbfs(rate_hz), random.random());
        let schedulers =
            ucds.clone().map(|ucd| ucd.symbol_rate_hz).enumerate().map(scheduler).collect::<Result<_, _>>()?;
        let terminals = scenario.dvb_channels.iter().zip(ucds.len()..).map(|(channel, index)| {
            Terminals::new(scenario, channel, index, nominal_dbfs(tunings[index].1), random.random())
        });
        let terminals = terminals.collect::<Result<_, _>>()?;

        let impairments = &scenario.impairments;
        let noise = Noise {
            density_dbfs_per_hz: density_db - scenario.es_n0_db,
            impulses: impairments.impulses.map(|all| Impulses { level_db: density_db + all.level_db, ..all }),
            hum: impairments.hum,
        };
        let channels: Vec<_> = tunings.iter().map(|tuning| (tuning.0.into(), tuning.1.into())).collect();
        let mut plant = Plant::new(scenario.feed, &channels, noise, random.random());
        for &(rate_hz, index) in bands.values() {
            for carrier in &impairments.ingress {
                plant.add_ingress(index, Ingress { level_db: nominal_dbfs(rate_hz) + carrier.level_db, ..*carrier });
            }
        }
        for (index, channel) in scenario.channels.iter().enumerate() {
            for carrier in &channel.ingress {
                let level_db = nominal_dbfs(channel.ucd.symbol_rate_hz) + carrier.level_db;
                plant.add_ingress(index, Ingress { level_db, ..*carrier });
            }
        }
        Ok(Self {
            plant,
            schedulers,
            terminals,
            exchange: if scenario.lines.is_empty() { None } else { Some(Exchange::new(scenario, &mut random)?) },
            ucds: ucds.map(|ucd| ucd.encode()).collect(),
            total_samples: (scenario.duration_s * scenario.feed.sample_rate_hz).round() as i64,
            bytes_per_sample: scenario.feed.format.bytes_per_sample(),
        })
    }

    /// The channels that have no UCDs, for a TOML plan.
    pub fn planned(&self) -> Vec<Planned> {
        let lines = self.exchange.iter().flat_map(Exchange::lines).map(|line| Planned::Radsl(line.0.clone()));
        self.terminals.iter().map(|terminals| Planned::DvbRcc(terminals.channel.plan.clone())).chain(lines).collect()
    }

    /// What was drawn for each RADSL line.
    pub fn lines(&self) -> Vec<LineTruth> {
        self.exchange.iter().flat_map(Exchange::lines).map(|line| line.1).collect()
    }

    /// Does what a controller does downstream: gives its taps to the far end of a line, which waits for them.
    pub fn send_precoder(&mut self, id: u8, taps: &[Complex32]) {
        self.exchange.iter_mut().for_each(|exchange| exchange.send_precoder(id, taps));
    }

    /// In all blocks together.
    pub fn total_samples(&self) -> u64 {
        self.total_samples as u64
    }
}

impl Iterator for Simulation {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        let first_sample = self.exchange.as_ref().map_or(self.plant.position(), |exchange| exchange.position as i64);
        let left = usize::try_from(self.total_samples - first_sample).ok().filter(|&left| left > 0)?;
        if let Some(exchange) = &mut self.exchange {
            return Some(exchange.next_block(left));
        }
        let mut block = Block { plan: std::mem::take(&mut self.ucds), first_sample, ..Block::default() };
        let until_s = self.plant.horizon_s();
        for scheduler in &mut self.schedulers {
            scheduler.run(until_s, &mut self.plant, &mut block);
        }
        for terminals in &mut self.terminals {
            terminals.run(until_s, &mut self.plant, &mut block.expected);
        }
        block.samples = self.plant.next_block();
        block.samples.truncate(left * self.bytes_per_sample);
        Some(block)
    }
}

/// A whole simulation, in memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Capture {
    pub planned: Vec<Planned>,
    pub plan: Vec<Vec<u8>>,
    pub expected: Vec<Expected>,
    pub samples: Vec<u8>,
}

impl Capture {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, Fault> {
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
