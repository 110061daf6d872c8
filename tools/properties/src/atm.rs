//! Checks of ATM: the reassembly of AAL5 messages, and the delineation of cells on a RADSL line.

use std::collections::{HashMap, VecDeque};

use headwater_phy::CodewordStatus;
use headwater_standards::atm::{self, CELL_BYTES, Cell, Circuit, HEADER_BYTES, Header};
use headwater_standards::dvb_rcc::{Grade, MAC_CIRCUIT, Plan, Schedule};
use headwater_standards::radsl::{CellDelineator, Scrambler};
use headwater_standards::{Mac, Slot};

use crate::input::FuzzInput;
use crate::mac_stage::report_on;

// What befalls a cell, by the low four bits of an input byte. Any other value leaves the cell alone.
const CELL_LOST: u8 = 1;
const CELL_DAMAGED: u8 = 2;
const STRAY_CELL_FIRST: u8 = 3;

/// The message that one circuit is sending.
#[derive(Default)]
struct MessageInProgress {
    message: Vec<u8>,
    unsent_cells: VecDeque<Cell>,
    /// Whether one of its cells was lost or damaged.
    is_corrupted: bool,
}

/// Passes a cell through the MAC stage, checks its report, and returns the message that it completes.
fn receive_cell(mac: &mut Mac, slot: &Slot, cell: &Cell) -> Option<Vec<u8>> {
    let (batch, report) = report_on(mac, slot, cell, &[CodewordStatus::Clean]);
    assert!(batch.frames(&report).map(|frame| frame.data).eq([cell]));
    let message = batch.message(&report).map(Vec::from);
    if let (Some(parsed), Some(bytes)) = (batch.mac_message(&report), &message) {
        // A MAC message is a protocol byte, a type, perhaps an address, and fields.
        assert!(report.circuit == Some(MAC_CIRCUIT) && parsed.message_type == bytes[1]);
        assert!(2 + parsed.mac_address.map_or(0, |address| address.len()) + parsed.fields.len() <= bytes.len());
    }
    message
}

/// The input has four circuits send messages, whose cells may be lost, damaged or preceded by a stray one. A message is
/// delivered if all its cells came, and nothing else ever is.
pub fn aal5(data: &[u8]) -> bool {
    let slot = Schedule::new(Plan::new(1, 20_000_000, Grade::B), 0.0).opportunity(0).slot;
    let mut mac = Mac::default();
    let mut input = FuzzInput::new(data);
    let mut senders = HashMap::<u16, MessageInProgress>::new();
    let mut any_delivered = false;
    while !input.is_empty() {
        let circuit = Circuit { vpi: 0, vci: MAC_CIRCUIT.vci + u16::from(input.byte() % 4) };
        let sender = senders.entry(circuit.vci).or_default();
        let fault_byte = input.byte();
        let fault = fault_byte % 16;
        if sender.unsent_cells.is_empty() {
            if fault == STRAY_CELL_FIRST {
                // Its trailer has any length, and a CRC that is valid only if the fuzzer has solved for it.
                let ends_message = fault_byte > 127;
                receive_cell(&mut mac, &slot, &Header::new(circuit, ends_message).cell(&input.array()));
            }
            let pattern = input.array::<16>();
            let message: Vec<u8> = pattern.into_iter().cycle().take(1 + usize::from(input.byte())).collect();
            let unsent_cells = atm::segment(circuit, &message).into();
            *sender = MessageInProgress { message, unsent_cells, is_corrupted: false };
        }
        let mut cell = sender.unsent_cells.pop_front().unwrap();
        sender.is_corrupted |= matches!(fault, CELL_LOST | CELL_DAMAGED);
        match fault {
            CELL_LOST => continue,
            CELL_DAMAGED => cell[HEADER_BYTES + usize::from(input.byte()) % atm::PAYLOAD_BYTES] ^= fault_byte,
            _ => {}
        }
        let delivered = receive_cell(&mut mac, &slot, &cell);
        any_delivered |= delivered.is_some();
        let completed = sender.unsent_cells.is_empty().then_some(&sender.message);
        // Even a corrupted message may be delivered: cells that were left over may be the same as those that were lost.
        assert!(delivered.as_ref() == completed || (sender.is_corrupted && delivered.is_none()));
    }
    any_delivered
}

// What a line carries next, by the low three bits of an input byte. Any other value stands for valid cells.
const ARBITRARY_BYTES: u8 = 0;
const BIT_SLIP: u8 = 1;
/// The zeros before the first cell, at least, on which the descrambler locks.
const LEAD_IN_BITS: usize = 400;
/// The zeros after the last cell, which flush it out of the receiver.
const LEAD_OUT_BITS: usize = 32;
/// It takes nine headers to find the cells, so a shorter run than this need not be found.
const MIN_DELINEATED_CELLS: usize = 10;

/// A byte's bits, the highest first.
fn bits_of(byte: u8) -> impl Iterator<Item = u8> {
    (0..8).rev().map(move |bit| byte >> bit & 1)
}

/// Scrambles bits as a line's transmitter does, and packs them into labels.
fn scrambled_labels(bits: &[u8], label_bits: usize) -> Vec<u8> {
    let mut scrambler = Scrambler::default();
    let sequence = std::iter::repeat_with(|| scrambler.next_byte()).flat_map(bits_of);
    let scrambled: Vec<u8> = bits.iter().zip(sequence).map(|(bit, sequence_bit)| bit ^ sequence_bit).collect();
    scrambled.chunks_exact(label_bits).map(|bits| bits.iter().fold(0, |label, bit| label << 1 | bit)).collect()
}

/// The input has a line carry cells, bit slips and arbitrary bytes, as labels of any width. Cells come out in order, their
/// headers are valid, and until the first flaw none is lost.
pub fn cells(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let label_bits = 1 + usize::from(input.byte() % 8);
    let mut bits = vec![0; LEAD_IN_BITS + usize::from(input.byte())];
    let labels_per_push = 1 + usize::from(input.byte());
    // With a VPI of 255 no earlier bit starts a header.
    let header = Header::new(Circuit { vpi: 255, vci: 77 }, false);
    let valid_cell = header.cell(&[0; _]);
    let mut has_flaw = false;
    let mut cells_before_flaw = 0;
    while !input.is_empty() {
        let operation = input.byte() % 8;
        let count = usize::from(input.byte());
        has_flaw |= matches!(operation, ARBITRARY_BYTES | BIT_SLIP);
        match operation {
            ARBITRARY_BYTES => bits.extend(input.bytes(count).iter().copied().flat_map(bits_of)),
            BIT_SLIP => bits.resize(bits.len() + count, 0),
            _ => {
                let cell_count = count % 12;
                bits.extend(valid_cell.repeat(cell_count).into_iter().flat_map(bits_of));
                if !has_flaw {
                    cells_before_flaw += cell_count;
                }
            }
        }
    }
    bits.extend([0; LEAD_OUT_BITS]);

    let mut delineator = CellDelineator::default();
    let mut found = Vec::new();
    for labels in scrambled_labels(&bits, label_bits).chunks(labels_per_push) {
        delineator.push(labels, label_bits, true);
        while let Some(cell) = delineator.poll() {
            found.push(cell);
        }
    }
    assert!(found.is_sorted_by(|a, b| a.number < b.number));
    assert!(found.len() <= bits.len() / (8 * CELL_BYTES));
    assert!(found.iter().flat_map(|cell| cell.contents).all(|(header, cell)| Header::checked(&cell) == Some(header)));
    let intact = found.iter().take_while(|cell| cell.contents == Some((header, valid_cell))).count();
    assert!(
        cells_before_flaw < MIN_DELINEATED_CELLS || intact >= cells_before_flaw,
        "{intact} of {cells_before_flaw} cells"
    );
    !found.is_empty()
}
