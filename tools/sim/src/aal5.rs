//! Random AAL5 messages, cut into the ATM cells that DVB-RCC terminals and RADSL lines send.

use std::collections::VecDeque;

use headwater_standards::atm::{Cell, Circuit, segment};
use rand::Rng;

use crate::random::{Random, choose};

/// A cell that waits to be sent.
pub(crate) struct QueuedCell {
    pub cell: Cell,
    /// The whole message, if this is its last cell.
    pub completed_message: Option<Vec<u8>>,
}

/// The cells of a message of random bytes, whose length is drawn from `lengths_bytes`.
pub(crate) fn random_message_cells(
    circuit: Circuit,
    lengths_bytes: &[usize],
    random: &mut Random,
) -> VecDeque<QueuedCell> {
    let length_bytes = choose(lengths_bytes, random);
    let message: Vec<u8> = (0..length_bytes).map(|_| random.random()).collect();
    let mut cells: VecDeque<_> =
        segment(circuit, &message).into_iter().map(|cell| QueuedCell { cell, completed_message: None }).collect();
    if let Some(last) = cells.back_mut() {
        last.completed_message = Some(message);
    }
    cells
}
