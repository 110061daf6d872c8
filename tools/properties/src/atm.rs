//! ATM cells, and the AAL5 messages in them.

use std::collections::{HashMap, VecDeque};

use headwater_phy::CodewordStatus;
use headwater_standards::Mac;
use headwater_standards::atm::{self, CELL_BYTES, Cell, Circuit, HEADER_BYTES, Header};
use headwater_standards::dvb_rcc::{Grade, MAC_CIRCUIT, Plan, Schedule};
use headwater_standards::radsl::{Cells, Key};

use crate::bursts::report_on;
use crate::input::Input;

/// The input has four circuits send messages, whose cells may be lost, damaged or preceded by a stray one. A message is
/// delivered if all its cells came, and nothing else ever is.
pub fn aal5(data: &[u8]) -> bool {
    let slot = Schedule::new(Plan::new(1, 20_000_000, Grade::B), 0.0).opportunity(0).slot;
    let mut mac = Mac::default();
    let mut read = |cell: &Cell| {
        let (batch, report) = report_on(&mut mac, &slot, cell, &[CodewordStatus::Clean]);
        assert!(batch.frames(&report).map(|frame| frame.data).eq([cell]));
        let message = batch.message(&report).map(Vec::from);
        if let Some((mac, bytes)) = batch.mac_message(&report).zip(message.as_ref()) {
            assert!(report.circuit == Some(MAC_CIRCUIT) && mac.message_type == bytes[1]);
            assert!(2 + mac.mac_address.map_or(0, |address| address.len()) + mac.fields.len() <= bytes.len());
        }
        message
    };
    let (mut input, mut delivered) = (Input(data), false);
    let mut senders = HashMap::<u16, (Vec<u8>, VecDeque<Cell>, bool)>::new();
    while !input.is_spent() {
        let circuit = Circuit { vpi: 0, vci: MAC_CIRCUIT.vci + u16::from(input.byte() % 4) };
        let (message, cells, spoiled) = senders.entry(circuit.vci).or_default();
        let fate = input.byte();
        if cells.is_empty() {
            if fate % 16 == 3 {
                // A trailer with any length, and a CRC that is right only if the fuzzer has solved for it.
                read(&Header::new(circuit, fate > 127).cell(&input.array()));
            }
            let start = input.array::<16>();
            *message = start.into_iter().cycle().take(1 + usize::from(input.byte())).collect();
            (*cells, *spoiled) = (atm::segment(circuit, message).into(), false);
        }
        let mut cell = cells.pop_front().unwrap();
        *spoiled |= matches!(fate % 16, 1 | 2);
        match fate % 16 {
            1 => continue,
            2 => cell[HEADER_BYTES + usize::from(input.byte()) % atm::PAYLOAD_BYTES] ^= fate,
            _ => {}
        }
        let got = read(&cell);
        delivered |= got.is_some();
        // Cells that were left over may be the same as those that were lost.
        assert!(got.as_ref() == cells.is_empty().then_some(message) || *spoiled && got.is_none());
    }
    delivered
}

/// The input has a line carry cells, bit slips and any bytes, as labels of any width. Cells come out in order, their
/// headers are sound, and until the first flaw none is lost.
pub fn cells(data: &[u8]) -> bool {
    let mut input = Input(data);
    let (width, lead, chunk) = (1 + usize::from(input.byte() % 8), input.byte(), 1 + usize::from(input.byte()));
    let bits_of = |byte: u8| (0..8).rev().map(move |bit| byte >> bit & 1);
    let (mut bits, mut flawless, mut intact) = (vec![0; 400 + usize::from(lead)], true, 0);
    // With a VPI of 255 no earlier bit starts a header.
    let header = Header::new(Circuit { vpi: 255, vci: 77 }, false);
    while !input.is_spent() {
        let (operation, count) = (input.byte() % 8, usize::from(input.byte()));
        flawless &= operation > 1;
        match operation {
            0 => bits.extend(input.bytes(count).iter().copied().flat_map(bits_of)),
            1 => bits.resize(bits.len() + count, 0),
            _ => {
                bits.extend(header.cell(&[0; _]).repeat(count % 12).into_iter().flat_map(bits_of));
                intact += if flawless { count % 12 } else { 0 };
            }
        }
    }
    bits.extend([0; 32]);
    let mut key = Key::default();
    bits.iter_mut().zip(std::iter::repeat_with(|| key.byte()).flat_map(bits_of)).for_each(|(bit, key)| *bit ^= key);
    let labels =
        Vec::from_iter(bits.chunks_exact(width).map(|bits| bits.iter().fold(0, |label, bit| label << 1 | bit)));
    let (mut cells, mut found) = (Cells::default(), Vec::new());
    for labels in labels.chunks(chunk) {
        cells.push(labels, width, true);
        found.extend(std::iter::from_fn(|| cells.poll()));
    }
    assert!(found.is_sorted_by(|a, b| a.number < b.number) && found.len() <= bits.len() / (8 * CELL_BYTES));
    assert!(found.iter().flat_map(|cell| cell.contents).all(|(header, cell)| Header::checked(&cell) == Some(header)));
    // It takes nine headers to find the cells.
    let whole = found.iter().take_while(|cell| cell.contents == Some((header, header.cell(&[0; _])))).count();
    assert!(intact < 10 || whole >= intact, "{whole} of {intact} cells");
    !found.is_empty()
}
