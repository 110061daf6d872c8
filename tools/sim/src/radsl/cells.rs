//! The stream of ATM cells that a line carries in data mode (6.1): random AAL5 messages on four circuits, and idle cells.
//!
//! Payloads pass through the self-synchronizing scrambler x^43 + 1, and headers bypass it:
//!
//! ```text
//! y(n) = x(n) ⊕ y(n − 43)
//! ```
//!
//! Out: each cell as it is sent, and the report to expect for each that is not idle.

use std::collections::VecDeque;

use headwater_standards::Status;
use headwater_standards::atm::{Cell, Circuit, HEADER_BYTES, Header, PAYLOAD_BYTES};
use headwater_standards::radsl::Plan;
use rand::{Rng, SeedableRng};

use crate::aal5::{QueuedCell, random_message_cells};
use crate::expected::{Expected, Hex};
use crate::random::Random;

const CIRCUITS: usize = 4;
/// The byte that fills an idle cell's payload.
const IDLE_PAYLOAD_BYTE: u8 = 0x6A;
const SCRAMBLER_DELAY_BITS: u32 = 43;

pub(super) struct CellSource {
    line_id: u8,
    symbol_rate_hz: u32,
    idle_fraction: f64,
    packet_bytes: Vec<usize>,
    random: Random,
    /// The rest of the message that each circuit is sending.
    queues: [VecDeque<QueuedCell>; CIRCUITS],
    /// The number of the next cell, which a report gives as its minislot.
    cell_number: u32,
    /// The scrambler's latest output, with the newest bit lowest.
    scrambler_history: u64,
    /// Cells from this number on are idle, because the signal ends before a receiver could deliver them.
    pub deliverable_cells: u64,
}

impl CellSource {
    pub fn new(plan: &Plan, idle_fraction: f64, packet_bytes: &[usize], seed: u64) -> Self {
        Self {
            line_id: plan.id,
            symbol_rate_hz: plan.symbol_rate,
            idle_fraction,
            packet_bytes: packet_bytes.to_vec(),
            random: Random::seed_from_u64(seed),
            queues: Default::default(),
            cell_number: 0,
            scrambler_history: 0,
            deliverable_cells: 0,
        }
    }

    pub fn next_cell(&mut self, expected: &mut Vec<Expected>) -> Cell {
        let mut cell = Header::IDLE.cell(&[IDLE_PAYLOAD_BYTE; PAYLOAD_BYTES]);
        if let Some(queued) = self.draw_data_cell() {
            cell = queued.cell;
            expected.push(Expected {
                channel_id: self.line_id,
                minislot: self.cell_number,
                symbol_rate: self.symbol_rate_hz,
                status: Some(Status::Ok.name().into()),
                frames: vec![Hex(cell.to_vec())],
                message: queued.completed_message.map(Hex),
                ..Expected::default()
            });
        }
        self.cell_number = self.cell_number.wrapping_add(1);
        for byte in &mut cell[HEADER_BYTES..] {
            // These are the eight bits that were put out 43 bits before the byte's own.
            *byte ^= (self.scrambler_history >> (SCRAMBLER_DELAY_BITS - 8)) as u8;
            self.scrambler_history = self.scrambler_history << 8 | u64::from(*byte);
        }
        cell
    }

    /// The next cell of a random circuit, or `None` if the line is to send an idle cell.
    fn draw_data_cell(&mut self) -> Option<QueuedCell> {
        let is_deliverable = u64::from(self.cell_number) < self.deliverable_cells;
        if !is_deliverable || self.random.random_bool(self.idle_fraction.clamp(0.0, 1.0)) {
            return None;
        }
        let vci = self.random.random_range(0..CIRCUITS);
        if self.queues[vci].is_empty() {
            let circuit = Circuit { vpi: 1, vci: vci as u16 };
            self.queues[vci] = random_message_cells(circuit, &self.packet_bytes, &mut self.random);
        }
        self.queues[vci].pop_front()
    }
}
