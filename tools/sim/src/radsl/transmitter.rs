//! A far end's symbols: its start-up (5.6), and then its cells (6.1), scrambled, trellis coded and precoded.

use std::collections::VecDeque;

use headwater_phy::Complex32;
use headwater_standards::Status;
use headwater_standards::atm::{CELL_BYTES, Cell, Circuit, HEADER_BYTES, Header, PAYLOAD_BYTES};
use headwater_standards::radsl::{Key, Plan, alert_symbols, next_state, training_symbols};
use rand::{Rng, SeedableRng};

use crate::terminals::{Queued, queued};
use crate::{Expected, Hex, Random};

/// The lengths of RS1, RS2 and RS3. The standard's timers make them some 50 times as long.
const RS1_SYMBOLS: u64 = 2304;
const RS2_SYMBOLS: u64 = 1152;
const RS3_SYMBOLS: u64 = 2304;
/// A receiver holds back so many symbols, and needs so many cells to delineate any. No data is sent that the end of
/// the signal would leave with it.
const HELD_SYMBOLS: u64 = 320;
const LEAST_CELLS: u64 = 10;

/// RS0 and its trailer, which asks for the line's symbol rate (5.6.4).
pub(super) fn alert(plan: &Plan) -> Vec<Complex32> {
    let request = u64::from(136_000 / plan.symbol_rate / 2);
    let data: u64 = 0x0080_8080_8080_8080 | request << 32;
    let parity = data.count_ones().is_multiple_of(2);
    let trailer = [false].into_iter().chain((0..64).map(|bit| data >> bit & 1 == 1)).chain([parity, true, true]);
    let cycle = |one: bool| alert_symbols().take(63).map(move |symbol| if one { symbol } else { -Complex32::ONE });
    [true; 60].into_iter().chain(trailer).flat_map(cycle).collect()
}

/// A line's bits in data mode, before the scrambler.
struct Source {
    line: Expected,
    idle_share: f64,
    packet_bytes: Vec<usize>,
    random: Random,
    /// For each virtual channel.
    queues: [VecDeque<Queued>; 4],
    /// The last bits out of the payload's scrambler.
    history: u64,
    /// The cells that end in time.
    useful_cells: u64,
}

impl Source {
    fn next_cell(&mut self, expected: &mut Vec<Expected>) -> Cell {
        let mut cell = Header::IDLE.cell(&[0x6A; PAYLOAD_BYTES]);
        if u64::from(self.line.minislot) < self.useful_cells
            && !self.random.random_bool(self.idle_share.clamp(0.0, 1.0))
        {
            let vci = self.random.random_range(0..self.queues.len());
            if self.queues[vci].is_empty() {
                let length = self.packet_bytes[self.random.random_range(0..self.packet_bytes.len())];
                self.queues[vci] =
                    queued(Circuit { vpi: 1, vci: vci as u16 }, (0..length).map(|_| self.random.random()).collect());
            }
            if let Some((next, message)) = self.queues[vci].pop_front() {
                expected.push(Expected {
                    frames: vec![Hex(next.to_vec())],
                    message: message.map(Hex),
                    ..self.line.clone()
                });
                cell = next;
            }
        }
        self.line.minislot = self.line.minislot.wrapping_add(1);
        for byte in &mut cell[HEADER_BYTES..] {
            *byte ^= (self.history >> 35) as u8;
            self.history = self.history << 8 | u64::from(*byte);
        }
        cell
    }
}

pub(super) struct Transmitter {
    plan: Plan,
    points: Vec<Complex32>,
    source: Source,
    training: Box<dyn Iterator<Item = Complex32> + Send>,
    /// The symbols sent, and those that there is time for.
    sent: u64,
    total: u64,
    /// The first symbol of RS3, once that has begun.
    coded_from: Option<u64>,
    key: Key,
    /// Bits that wait: of the key, and of the data.
    waiting: [VecDeque<u8>; 2],
    state: u8,
    point: Complex32,
    /// The precoder's outputs, the newest first.
    outputs: VecDeque<Complex32>,
}

fn bits(byte: u8) -> impl Iterator<Item = u8> {
    (0..8).rev().map(move |bit| byte >> bit & 1)
}

impl Transmitter {
    pub fn new(plan: &Plan, idle_share: f64, packet_bytes: &[usize], total: u64, seed: u64) -> Self {
        let status = Some(Status::Ok.name().into());
        let line = Expected { channel_id: plan.id, symbol_rate: plan.symbol_rate, status, ..Expected::default() };
        let (packet_bytes, random) = (packet_bytes.to_vec(), Random::seed_from_u64(seed));
        Self {
            plan: plan.clone(),
            points: plan.constellation.points(),
            source: Source {
                line,
                idle_share,
                packet_bytes,
                random,
                queues: Default::default(),
                history: 0,
                useful_cells: 0,
            },
            training: Box::new(training_symbols()),
            sent: 0,
            total,
            coded_from: None,
            key: Key::default(),
            waiting: Default::default(),
            state: 0,
            point: Complex32::ZERO,
            outputs: VecDeque::new(),
        }
    }

    pub fn take_precoder(&mut self, taps: &[Complex32]) {
        self.plan.precoder.get_or_insert_with(|| taps.to_vec());
    }

    /// With a mean energy of about 1.
    pub fn next(&mut self, expected: &mut Vec<Expected>) -> Complex32 {
        let (index, constellation) = (self.sent, self.plan.constellation);
        self.sent += 1;
        if index == RS1_SYMBOLS {
            self.training = Box::new(training_symbols());
        }
        if self.coded_from.is_none() && index >= RS1_SYMBOLS + RS2_SYMBOLS && self.plan.precoder.is_some() {
            self.begin_rs3(index);
        }
        let Some(first) = self.coded_from else { return self.training.next().unwrap_or_default() / 10f32.sqrt() };
        if (index - first).is_multiple_of(constellation.repeats() as u64) {
            self.point = self.encode(expected);
        }
        self.precode(self.point) * (4.0 / constellation.side() as f32 / 10f32.sqrt())
    }

    fn begin_rs3(&mut self, index: u64) {
        let constellation = self.plan.constellation;
        let bits_in = |symbols: u64| symbols / constellation.repeats() as u64 * constellation.bits() as u64;
        // The scrambler runs on from RS2, which took four bits for each symbol.
        (0..(index - RS1_SYMBOLS) / 2).for_each(|_| _ = self.key.byte());
        self.waiting[1].resize(bits_in(RS3_SYMBOLS) as usize, 0);
        let cells = bits_in(self.total.saturating_sub(index + RS3_SYMBOLS + HELD_SYMBOLS)) / (8 * CELL_BYTES as u64);
        (self.coded_from, self.source.useful_cells) = (Some(index), if cells < LEAST_CELLS { 0 } else { cells });
    }

    fn encode(&mut self, expected: &mut Vec<Expected>) -> Complex32 {
        let (width, [keys, data]) = (self.plan.constellation.bits(), &mut self.waiting);
        if keys.len() < width {
            keys.extend(bits(self.key.byte()));
        }
        if data.len() < width {
            data.extend(self.source.next_cell(expected).into_iter().flat_map(bits));
        }
        let label = keys.drain(..width).zip(data.drain(..width)).fold(0, |label, (key, bit)| label << 1 | key ^ bit);
        let redundant = usize::from(self.state & 1);
        self.state = next_state(self.state, label >> (width - 2));
        // With no code there is no point for the redundant bit to choose.
        self.points[(redundant << width | usize::from(label)) % self.points.len()]
    }

    fn precode(&mut self, point: Complex32) -> Complex32 {
        let (taps, period) =
            (self.plan.precoder.as_deref().unwrap_or_default(), 2.0 * self.plan.constellation.side() as f32);
        let wanted = point - taps.iter().zip(&self.outputs).map(|(tap, output)| tap * output).sum::<Complex32>();
        let output = wanted - Complex32::new((wanted.re / period).round(), (wanted.im / period).round()) * period;
        self.outputs.push_front(output);
        self.outputs.truncate(taps.len());
        output
    }
}
