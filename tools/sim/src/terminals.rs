//! One DVB-RCC channel of a simulation: terminals that send AAL5 messages, a cell to a slot (ETS 300 800).

use std::collections::VecDeque;

use headwater_standards::atm::{Cell, Circuit, segment};
use headwater_standards::dvb_rcc::{self, MAC_CIRCUIT, Plan, Role, randomizer_bytes, unique_word_point};
use headwater_standards::{Fault, Status};
use rand::{Rng, SeedableRng};

use crate::modem::Population;
use crate::reed_solomon::append_parity;
use crate::{Burst, Expected, Hex, Plant, Random, Scenario, Sender};

/// The upstream MAC messages: each one's type and the length of its fields.
const MAC_MESSAGES: [(u8, usize); 9] =
    [(0x06, 1), (0x21, 4), (0x22, 3), (0x26, 4), (0x27, 2), (0x2A, 3), (0x2B, 6), (0x42, 2), (0x44, 5)];
const SIGN_ON_RESPONSE: (u8, usize) = (0x04, 7);

/// A DVB-RCC channel and its load. A new terminal signs on in every ranging slot.
#[derive(Clone, Debug, PartialEq)]
pub struct DvbChannel {
    /// The simulation sets `slots` and `target_power_dbfs`.
    pub plan: Plan,
    /// The shares of the other slots that nobody uses, and that two terminals use at once.
    pub empty_share: f64,
    pub collision_share: f64,
}

/// A cell, and the message that it completes.
pub(crate) type Queued = (Cell, Option<Vec<u8>>);

/// The cells of a message.
pub(crate) fn queued(circuit: Circuit, message: Vec<u8>) -> VecDeque<Queued> {
    let mut cells = VecDeque::from_iter(segment(circuit, &message).into_iter().map(|cell| (cell, None)));
    if let Some(last) = cells.back_mut() {
        last.1 = Some(message);
    }
    cells
}

/// A terminal's transmitter, from a cell to its slot's symbols (5.2.3, 5.3.3).
pub fn transmit_cell(cell: &Cell) -> Burst {
    let mut codeword = cell.to_vec();
    append_parity(&mut codeword, usize::from(dvb_rcc::CODE.parity_bytes) / 2);
    let scrambled = Vec::from_iter(codeword.iter().zip(randomizer_bytes()).map(|(byte, key)| byte ^ key));
    let pairs = |byte: &u8| [6, 4, 2, 0].map(|shift| byte >> shift & 0b11);
    let mut symbols = Vec::from_iter(dvb_rcc::UNIQUE_WORD.iter().flat_map(pairs).map(unique_word_point));
    for pair in scrambled.iter().flat_map(pairs) {
        let (i, q) = symbols[symbols.len() - 1];
        symbols.push([(i, q), (-q, i), (q, -i), (-i, -q)][usize::from(pair)]);
    }
    Burst {
        interleaved: codeword.clone(),
        codewords: vec![codeword],
        scrambled,
        symbols,
        mean_energy: 2.0,
        chips: Vec::new(),
    }
}

pub(crate) struct Terminals {
    /// Which of the plant's channels this is.
    index: usize,
    pub channel: DvbChannel,
    population: Population,
    /// Each has a virtual channel of its own.
    terminals: Vec<(Sender, VecDeque<Queued>)>,
    packet_bytes: Vec<usize>,
    random: Random,
    /// Only on a plant that adds nothing but noise are the true estimates defined.
    clean: bool,
    slot: u32,
}

impl Terminals {
    pub fn new(
        scenario: &Scenario,
        channel: &DvbChannel,
        index: usize,
        nominal_dbfs: f64,
        seed: u64,
    ) -> Result<Self, Fault> {
        let (mut random, mut channel) = (Random::seed_from_u64(seed), channel.clone());
        let plan = &mut channel.plan;
        let slots = plan.slot_from(scenario.duration_s).saturating_sub(2).max(1).try_into().unwrap_or(u32::MAX);
        (plan.slots, plan.target_power_dbfs) = (Some(slots), nominal_dbfs.round() as f32);
        plan.validate()?;
        let population = Population::new(scenario, plan.frequency_hz, nominal_dbfs);
        let terminal = |index| (population.ranged(index, &mut random), VecDeque::new());
        Ok(Self {
            index,
            channel,
            terminals: (0..scenario.traffic.modems).map(terminal).collect(),
            population,
            packet_bytes: scenario.traffic.packet_bytes.clone(),
            random,
            clean: scenario.has_clean_plant(),
            slot: 0,
        })
    }

    /// Sends the bursts that may start before `until_s`.
    pub fn run(&mut self, until_s: f64, plant: &mut Plant, expected: &mut Vec<Expected>) {
        let Plan { id, grade, slots, .. } = self.channel.plan;
        while Some(self.slot) < slots && self.channel.plan.slot_time_s(self.slot.saturating_sub(1).into()) < until_s {
            let empty = Expected {
                channel_id: id,
                minislot: self.slot,
                symbol_rate: grade.symbol_rate_hz(),
                ..Expected::default()
            };
            let draw: f64 = self.random.random();
            expected.extend(match self.channel.plan.role(self.slot.into()) {
                Role::Guard => None,
                Role::Ranging => Some(self.sign_on(plant, empty)),
                Role::Data if draw < self.channel.empty_share => {
                    Some(Expected { status: Some(Status::NoEnergy.name().into()), ..empty })
                }
                Role::Data if 1.0 - draw < self.channel.collision_share => Some(self.collide(plant, empty)),
                Role::Data => Some(self.send_next(plant, empty)),
            });
            self.slot += 1;
        }
    }

    fn mac_cell(&mut self, (message_type, field_bytes): (u8, usize)) -> Queued {
        // Protocol version 2, and a locally administered address.
        let mut message = vec![0x11, message_type, 0x02];
        message.extend((0..5 + field_bytes).map(|_| self.random.random::<u8>()));
        (segment(MAC_CIRCUIT, &message)[0], Some(message))
    }

    fn any_mac_cell(&mut self) -> Queued {
        let kind = MAC_MESSAGES[self.random.random_range(0..MAC_MESSAGES.len())];
        self.mac_cell(kind)
    }

    fn sign_on(&mut self, plant: &mut Plant, empty: Expected) -> Expected {
        let (cell, mut sender) = (self.mac_cell(SIGN_ON_RESPONSE), self.population.joining(&mut self.random));
        // One in ten is a whole slot off.
        let share = self.random.random_range(-1.1..1.1f64).clamp(-1.0, 1.0);
        self.send(cell, &mut sender, share * 256.0 / f64::from(empty.symbol_rate), plant, empty)
    }

    fn collide(&mut self, plant: &mut Plant, empty: Expected) -> Expected {
        let (first, count) = (self.random.random_range(0..self.terminals.len()), self.terminals.len());
        let sent = [first, (first + 1) % count].map(|terminal| {
            let cell = self.any_mac_cell();
            self.send_ranged(terminal, cell, plant, empty.clone()).frames
        });
        Expected { may_deliver: Some(sent.concat()), ..empty }
    }

    fn send_next(&mut self, plant: &mut Plant, empty: Expected) -> Expected {
        let terminal = self.random.random_range(0..self.terminals.len());
        if self.terminals[terminal].1.is_empty() && self.random.random_bool(0.7) {
            let length = self.packet_bytes[self.random.random_range(0..self.packet_bytes.len())];
            let packet = (0..length).map(|_| self.random.random()).collect();
            self.terminals[terminal].1 = queued(Circuit { vpi: 0, vci: 0x100 + terminal as u16 }, packet);
        }
        let cell = self.terminals[terminal].1.pop_front().unwrap_or_else(|| self.any_mac_cell());
        self.send_ranged(terminal, cell, plant, empty)
    }

    fn send_ranged(&mut self, terminal: usize, cell: Queued, plant: &mut Plant, empty: Expected) -> Expected {
        let late_s = self.population.ranged_lateness_s(empty.symbol_rate, &mut self.random);
        let mut sender = std::mem::take(&mut self.terminals[terminal].0);
        let expected = self.send(cell, &mut sender, late_s, plant, empty);
        self.terminals[terminal].0 = sender;
        expected
    }

    fn send(
        &mut self,
        (cell, message): Queued,
        sender: &mut Sender,
        late_s: f64,
        plant: &mut Plant,
        empty: Expected,
    ) -> Expected {
        let (burst, nominal_s) = (transmit_cell(&cell), self.channel.plan.slot_time_s(self.slot.into()));
        sender.roll_off_percent = Some(dvb_rcc::ROLL_OFF_PERCENT);
        plant.send(self.index, &burst, sender, nominal_s + late_s, self.random.random());
        Expected {
            status: Some(Status::Ok.name().into()),
            symbols: Some(burst.symbols.len()),
            frames: vec![Hex(cell.to_vec())],
            message: message.map(Hex),
            timing_error_ns: self.clean.then_some(late_s * 1e9),
            power_dbfs: self.clean.then_some(sender.power_dbfs),
            ..empty
        }
    }
}
