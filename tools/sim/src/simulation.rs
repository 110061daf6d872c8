//! Runs a scenario, block by block.

use std::collections::BTreeMap;

use headwater_phy::Complex32;
use headwater_standards::{IllegalValue, PlannedChannel};
use rand::{Rng, SeedableRng};

use crate::block::Block;
use crate::docsis::{BondedFlows, ChannelScheduler, send_segments};
use crate::dvb_rcc::ChannelTerminals;
use crate::plant::{CablePlant, ChannelTuning, Impulses, Ingress, PlantNoise, WideNoise};
use crate::radsl::{LineFeed, SimulatedLine, SimulatedLoop};
use crate::random::Random;
use crate::scenario::Scenario;

/// Where a scenario's channels lie in the feed, and how they divide its power.
struct ChannelLevels {
    /// The channels that have UCDs, and then those of DVB-RCC. The plant numbers its channels in the same order.
    tunings: Vec<ChannelTuning>,
    /// The index of the widest channel at each frequency. Logical channels at one frequency take turns, so only that one
    /// counts towards the feed's power.
    widest_channels: Vec<usize>,
    /// The density of every channel at its nominal level.
    density_dbfs_per_hz: f64,
}

impl ChannelLevels {
    fn new(scenario: &Scenario) -> Self {
        let mut tunings = Vec::new();
        for ucd in scenario.channels.iter().map(|channel| &channel.ucd) {
            tunings.push(ChannelTuning { frequency_hz: ucd.frequency_hz, symbol_rate_hz: ucd.symbol_rate_hz });
        }
        for plan in scenario.dvb_channels.iter().map(|channel| &channel.plan) {
            tunings
                .push(ChannelTuning { frequency_hz: plan.frequency_hz, symbol_rate_hz: plan.grade.symbol_rate_hz() });
        }
        let mut widest_by_frequency = BTreeMap::new();
        for (index, tuning) in tunings.iter().enumerate() {
            let widest = widest_by_frequency.entry(tuning.frequency_hz).or_insert(index);
            if tuning.symbol_rate_hz >= tunings[*widest].symbol_rate_hz {
                *widest = index;
            }
        }
        let widest_channels: Vec<usize> = widest_by_frequency.into_values().collect();
        let total_hz: f64 = widest_channels.iter().map(|&index| f64::from(tunings[index].symbol_rate_hz)).sum();
        let density_dbfs_per_hz = scenario.level_dbfs - 10.0 * total_hz.max(1.0).log10();
        Self { tunings, widest_channels, density_dbfs_per_hz }
    }

    fn nominal_dbfs(&self, channel_index: usize) -> f64 {
        self.density_dbfs_per_hz + 10.0 * f64::from(self.tunings[channel_index].symbol_rate_hz).log10()
    }
}

/// Builds a scenario's plant. The scenario gives noise and ingress relative to the signal, and the plant takes dBFS.
fn build_plant(scenario: &Scenario, levels: &ChannelLevels, seed: u64) -> CablePlant {
    let impairments = &scenario.impairments;
    let in_dbfs =
        |impulses: Impulses| Impulses { level_db: levels.density_dbfs_per_hz + impulses.level_db, ..impulses };
    let noise = PlantNoise {
        density_dbfs_per_hz: levels.density_dbfs_per_hz - scenario.es_n0_db,
        impulses: impairments.impulses.map(in_dbfs),
        hum_depth: impairments.hum_depth,
    };
    let mut plant = CablePlant::new(scenario.feed, &levels.tunings, noise, seed);
    let mut add_ingress = |channel_index: usize, carriers: &[Ingress]| {
        for carrier in carriers {
            let level_db = levels.nominal_dbfs(channel_index) + carrier.level_db;
            plant.add_ingress(channel_index, Ingress { level_db, ..*carrier });
        }
    };
    for &index in &levels.widest_channels {
        add_ingress(index, &impairments.ingress);
    }
    for (index, channel) in scenario.channels.iter().enumerate() {
        add_ingress(index, &channel.ingress);
    }
    // Each noise has a generator of its own, whose seed differs from that of the white noise.
    let mut noise_seeds = Random::seed_from_u64(!seed);
    for &index in &levels.widest_channels {
        for noise in &impairments.wide_noise {
            let level_db = levels.nominal_dbfs(index) + noise.level_db;
            plant.add_wide_noise(index, WideNoise { level_db, ..*noise }, noise_seeds.random());
        }
    }
    plant
}

/// Yields the same blocks for the same scenario and seed, in memory that does not grow with the duration.
pub struct Simulation {
    plant: CablePlant,
    docsis_channels: Vec<ChannelScheduler>,
    bonded_flows: Option<BondedFlows>,
    dvb_channels: Vec<ChannelTerminals>,
    /// If the scenario has RADSL lines, the samples come from here and the plant is not used.
    line_feed: Option<LineFeed>,
    /// The UCDs and the registrations as MAC frames, until the first block takes them.
    unsent_messages: Vec<Vec<u8>>,
    total_samples: i64,
    bytes_per_sample: usize,
}

impl Simulation {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, IllegalValue> {
        scenario.validate()?;
        // Each part gets a seed of its own from this generator.
        let mut random = Random::seed_from_u64(seed);
        let levels = ChannelLevels::new(scenario);
        let mut docsis_channels = Vec::new();
        for index in 0..scenario.channels.len() {
            docsis_channels.push(ChannelScheduler::new(scenario, index, levels.nominal_dbfs(index), random.random())?);
        }
        let mut dvb_channels = Vec::new();
        for (index, channel) in (scenario.channels.len()..).zip(&scenario.dvb_channels) {
            let nominal_dbfs = levels.nominal_dbfs(index);
            dvb_channels.push(ChannelTerminals::new(scenario, channel, index, nominal_dbfs, random.random())?);
        }
        let plant = build_plant(scenario, &levels, random.random());
        let line_feed = if scenario.lines.is_empty() { None } else { Some(LineFeed::new(scenario, &mut random)?) };
        let bonded_flows = BondedFlows::new(scenario, random.random());
        let ucds = scenario.channels.iter().map(|channel| channel.ucd.encode());
        let unsent_messages = ucds.chain(bonded_flows.iter().flat_map(|flows| flows.registrations(scenario))).collect();
        Ok(Self {
            plant,
            docsis_channels,
            bonded_flows,
            dvb_channels,
            line_feed,
            unsent_messages,
            total_samples: (scenario.duration_s * scenario.feed.sample_rate_hz).round() as i64,
            bytes_per_sample: scenario.feed.format.bytes_per_sample(),
        })
    }

    fn simulated_lines(&self) -> &[SimulatedLine] {
        self.line_feed.as_ref().map_or(&[], |line_feed| &line_feed.lines)
    }

    /// The channels that have no UCDs, for a TOML plan.
    pub fn planned(&self) -> Vec<PlannedChannel> {
        let dvb_channels = self.dvb_channels.iter().map(|terminals| PlannedChannel::DvbRcc(terminals.plan().clone()));
        let lines = self.simulated_lines().iter().map(|line| PlannedChannel::Radsl(line.plan.clone()));
        dvb_channels.chain(lines).collect()
    }

    /// The loop that was drawn for each RADSL line.
    pub fn lines(&self) -> Vec<SimulatedLoop> {
        self.simulated_lines().iter().map(|line| line.drawn_loop).collect()
    }

    /// Does what a controller does downstream: gives precoder taps to a line's far end that is waiting for them.
    pub fn send_precoder(&mut self, line_id: u8, taps: &[Complex32]) {
        if let Some(line_feed) = &mut self.line_feed {
            line_feed.send_precoder(line_id, taps);
        }
    }

    /// The samples in all blocks together. A feed of lines has this many of each.
    pub fn total_samples(&self) -> u64 {
        self.total_samples as u64
    }

    fn next_plant_block(&mut self, max_samples: usize) -> Block {
        let plan = std::mem::take(&mut self.unsent_messages);
        let mut block = Block { plan, first_sample: self.plant.next_sample(), ..Block::default() };
        let until_s = self.plant.horizon_s();
        for scheduler in &mut self.docsis_channels {
            scheduler.run(until_s, &mut self.plant, &mut block);
        }
        if let Some(flows) = &mut self.bonded_flows {
            send_segments(&mut self.docsis_channels, flows, until_s, &mut self.plant, &mut block.expected);
        }
        for terminals in &mut self.dvb_channels {
            terminals.run(until_s, &mut self.plant, &mut block.expected);
        }
        block.samples = self.plant.next_block();
        block.samples.truncate(max_samples * self.bytes_per_sample);
        block
    }
}

impl Iterator for Simulation {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        let next_sample = match &self.line_feed {
            Some(line_feed) => line_feed.next_sample as i64,
            None => self.plant.next_sample(),
        };
        let samples_left = usize::try_from(self.total_samples - next_sample).ok().filter(|&samples| samples > 0)?;
        Some(match &mut self.line_feed {
            Some(line_feed) => line_feed.next_block(samples_left),
            None => self.next_plant_block(samples_left),
        })
    }
}
