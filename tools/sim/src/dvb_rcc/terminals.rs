//! One DVB-RCC channel's terminals: who sends what in each slot, and what a receiver should report of it.

use std::collections::VecDeque;

use headwater_standards::atm::{Circuit, segment};
use headwater_standards::dvb_rcc::{MAC_CIRCUIT, Plan, ROLL_OFF_PERCENT, Role};
use headwater_standards::{IllegalValue, Status};
use rand::{Rng, SeedableRng};

use super::transmitter::transmit_cell;
use crate::aal5::{QueuedCell, random_message_cells};
use crate::expected::{Expected, Hex};
use crate::plant::{CablePlant, ModemSignal};
use crate::population::ModemPopulation;
use crate::random::{Random, choose};
use crate::scenario::{DvbChannel, Scenario};

/// A slot's length, with its guard.
const SLOT_SYMBOLS: f64 = 256.0;
/// The chance that a terminal with nothing queued starts a packet. Otherwise it sends a MAC message.
const PACKET_PROBABILITY: f64 = 0.7;
/// Terminal n sends its packets on this VCI plus n.
const FIRST_DATA_VCI: u16 = 0x100;
/// The first byte of a MAC message: protocol version 2, with a MAC address to follow.
const MAC_PROTOCOL_BYTE: u8 = 0x11;
/// The first byte of a locally administered MAC address.
const LOCAL_ADDRESS_BYTE: u8 = 0x02;
const ADDRESS_BYTES: usize = 6;

#[derive(Clone, Copy)]
struct MacMessageKind {
    message_type: u8,
    /// The length of the fields after the address.
    field_bytes: usize,
}

const SIGN_ON_RESPONSE: MacMessageKind = MacMessageKind { message_type: 0x04, field_bytes: 7 };
/// The other upstream MAC messages.
const MAC_MESSAGES: [MacMessageKind; 9] = [
    MacMessageKind { message_type: 0x06, field_bytes: 1 },
    MacMessageKind { message_type: 0x21, field_bytes: 4 },
    MacMessageKind { message_type: 0x22, field_bytes: 3 },
    MacMessageKind { message_type: 0x26, field_bytes: 4 },
    MacMessageKind { message_type: 0x27, field_bytes: 2 },
    MacMessageKind { message_type: 0x2A, field_bytes: 3 },
    MacMessageKind { message_type: 0x2B, field_bytes: 6 },
    MacMessageKind { message_type: 0x42, field_bytes: 2 },
    MacMessageKind { message_type: 0x44, field_bytes: 5 },
];

struct RangedTerminal {
    signal: ModemSignal,
    /// The rest of the packet that the terminal is sending.
    queue: VecDeque<QueuedCell>,
}

pub(crate) struct ChannelTerminals {
    /// The channel's index in the plant.
    channel_index: usize,
    channel: DvbChannel,
    population: ModemPopulation,
    terminals: Vec<RangedTerminal>,
    packet_bytes: Vec<usize>,
    random: Random,
    /// The true estimates are defined only on a plant that adds nothing but white noise.
    has_true_estimates: bool,
    /// The slot that is being filled.
    slot: u32,
}

impl ChannelTerminals {
    pub fn new(
        scenario: &Scenario,
        channel: &DvbChannel,
        channel_index: usize,
        nominal_dbfs: f64,
        seed: u64,
    ) -> Result<Self, IllegalValue> {
        let mut channel = channel.clone();
        let plan = &mut channel.plan;
        // The last two slots are left out, so that even a late burst ends within the feed.
        let slots = plan.slot_from(scenario.duration_s).saturating_sub(2).max(1);
        plan.slots = Some(slots.try_into().unwrap_or(u32::MAX));
        plan.target_power_dbfs = nominal_dbfs.round() as f32;
        plan.validate()?;
        let mut random = Random::seed_from_u64(seed);
        let population = ModemPopulation::new(scenario, plan.frequency_hz, nominal_dbfs);
        let draw_terminal =
            |index| RangedTerminal { signal: population.draw_ranged(index, &mut random), queue: VecDeque::new() };
        Ok(Self {
            channel_index,
            channel,
            terminals: (0..scenario.traffic.modems).map(draw_terminal).collect(),
            population,
            packet_bytes: scenario.traffic.packet_bytes.clone(),
            random,
            has_true_estimates: scenario.has_clean_plant(),
            slot: 0,
        })
    }

    /// The channel as a receiver's plan must describe it.
    pub fn plan(&self) -> &Plan {
        &self.channel.plan
    }

    /// Sends the bursts that may start before `until_s`.
    pub fn run(&mut self, until_s: f64, plant: &mut CablePlant, expected: &mut Vec<Expected>) {
        // A ranging burst may be a whole slot early, so each slot is filled by the start of the one before.
        while self.plan().slots.is_some_and(|slots| self.slot < slots)
            && self.plan().slot_time_s(self.slot.saturating_sub(1).into()) < until_s
        {
            if let Some(report) = self.fill_slot(plant) {
                expected.push(report);
            }
            self.slot += 1;
        }
    }

    /// Sends the slot's bursts, and returns the report to expect. A guard slot has none.
    fn fill_slot(&mut self, plant: &mut CablePlant) -> Option<Expected> {
        let draw: f64 = self.random.random();
        match self.plan().role(self.slot.into()) {
            Role::Guard => None,
            Role::Ranging => Some(self.sign_on(plant)),
            Role::Data if draw < self.channel.empty_fraction => {
                Some(Expected { status: Some(Status::NoEnergy.name().into()), ..self.blank_report() })
            }
            Role::Data if 1.0 - draw < self.channel.collision_share => Some(self.send_collision(plant)),
            Role::Data => Some(self.send_data(plant)),
        }
    }

    fn symbol_rate_hz(&self) -> u32 {
        self.plan().grade.symbol_rate_hz()
    }

    /// An expected report that names the slot, and says nothing yet of what it held.
    fn blank_report(&self) -> Expected {
        let symbol_rate = self.symbol_rate_hz();
        Expected { channel_id: self.plan().id, minislot: self.slot, symbol_rate, ..Expected::default() }
    }

    /// A MAC message with a random address and random fields. Each fits in one cell.
    fn draw_mac_cell(&mut self, kind: MacMessageKind) -> QueuedCell {
        let mut message = vec![MAC_PROTOCOL_BYTE, kind.message_type, LOCAL_ADDRESS_BYTE];
        message.extend((0..ADDRESS_BYTES - 1 + kind.field_bytes).map(|_| self.random.random::<u8>()));
        QueuedCell { cell: segment(MAC_CIRCUIT, &message)[0], completed_message: Some(message) }
    }

    fn draw_any_mac_cell(&mut self) -> QueuedCell {
        let kind = choose(&MAC_MESSAGES, &mut self.random);
        self.draw_mac_cell(kind)
    }

    /// A new terminal sends a sign-on response, up to a slot early or late.
    fn sign_on(&mut self, plant: &mut CablePlant) -> Expected {
        let cell = self.draw_mac_cell(SIGN_ON_RESPONSE);
        let mut signal = self.population.draw_joining(&mut self.random);
        // About one in ten is a whole slot off.
        let timing_error_slots = self.random.random_range(-1.1..1.1f64).clamp(-1.0, 1.0);
        let timing_error_s = timing_error_slots * SLOT_SYMBOLS / f64::from(self.symbol_rate_hz());
        self.send(cell, &mut signal, timing_error_s, plant)
    }

    /// Two terminals send a MAC message each.
    fn send_collision(&mut self, plant: &mut CablePlant) -> Expected {
        let first = self.random.random_range(0..self.terminals.len());
        let second = (first + 1) % self.terminals.len();
        let mut frames = Vec::new();
        for terminal in [first, second] {
            let cell = self.draw_any_mac_cell();
            frames.extend(self.send_from_ranged(terminal, cell, plant).frames);
        }
        Expected { may_deliver: Some(frames), ..self.blank_report() }
    }

    /// One terminal sends the next cell of a packet, or else a MAC message.
    fn send_data(&mut self, plant: &mut CablePlant) -> Expected {
        let terminal = self.random.random_range(0..self.terminals.len());
        let queue = &mut self.terminals[terminal].queue;
        if queue.is_empty() && self.random.random_bool(PACKET_PROBABILITY) {
            let circuit = Circuit { vpi: 0, vci: FIRST_DATA_VCI + terminal as u16 };
            *queue = random_message_cells(circuit, &self.packet_bytes, &mut self.random);
        }
        let cell = queue.pop_front().unwrap_or_else(|| self.draw_any_mac_cell());
        self.send_from_ranged(terminal, cell, plant)
    }

    fn send_from_ranged(&mut self, terminal: usize, cell: QueuedCell, plant: &mut CablePlant) -> Expected {
        let timing_error_s = self.population.draw_timing_error_s(self.symbol_rate_hz(), &mut self.random);
        // The signal is moved out and back, since `send` borrows all of `self`.
        let mut signal = std::mem::take(&mut self.terminals[terminal].signal);
        let expected = self.send(cell, &mut signal, timing_error_s, plant);
        self.terminals[terminal].signal = signal;
        expected
    }

    /// Sends one cell, and returns the report to expect if it is alone in its slot.
    fn send(
        &mut self,
        QueuedCell { cell, completed_message }: QueuedCell,
        signal: &mut ModemSignal,
        timing_error_s: f64,
        plant: &mut CablePlant,
    ) -> Expected {
        let burst = transmit_cell(&cell);
        let due_s = self.plan().slot_time_s(self.slot.into());
        let phase_turns = self.random.random();
        signal.roll_off_percent = Some(ROLL_OFF_PERCENT);
        plant.send(self.channel_index, &burst, signal, due_s + timing_error_s, phase_turns);
        Expected {
            status: Some(Status::Ok.name().into()),
            symbols: Some(burst.symbols.len()),
            frames: vec![Hex(cell.to_vec())],
            message: completed_message.map(Hex),
            timing_error_ns: self.has_true_estimates.then_some(timing_error_s * 1e9),
            power_dbfs: self.has_true_estimates.then_some(signal.power_dbfs),
            ..self.blank_report()
        }
    }
}
