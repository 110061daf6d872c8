//! AAL5 segmentation and reassembly (ITU-T I.363.5).
//!
//! A message travels as a protocol data unit (PDU) that fills whole cells of one virtual channel:
//!
//! ```text
//! field:  message  padding  UU  CPI  length  CRC-32
//! bytes:           0 to 47   1   1     2       4
//! ```

use crc::{CRC_32_BZIP2, Crc, Table};

use super::cell::{Cell, Circuit, Header, PAYLOAD_BYTES};

const TRAILER_BYTES: usize = 8;
const LENGTH_BYTES: usize = 2;
const CRC_BYTES: usize = 4;
const MAX_PDU_BYTES: usize = pdu_bytes(u16::MAX as usize);
/// The limits on one channel's unfinished messages. Past either of them, the oldest message is dropped.
const MAX_OPEN_MESSAGES: usize = 256;
const MAX_HELD_BYTES: usize = 1 << 20;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_BZIP2);

const fn pdu_bytes(message_bytes: usize) -> usize {
    (message_bytes + TRAILER_BYTES).next_multiple_of(PAYLOAD_BYTES)
}

/// The cells of a message of 1 to 65,535 bytes.
pub fn segment(circuit: Circuit, message: &[u8]) -> Vec<Cell> {
    let mut pdu = message.to_vec();
    pdu.resize(pdu_bytes(message.len()) - LENGTH_BYTES - CRC_BYTES, 0);
    pdu.extend((message.len() as u16).to_be_bytes());
    pdu.extend(CRC.checksum(&pdu).to_be_bytes());

    let (payloads, _) = pdu.as_chunks();
    let cell = |(index, payload)| Header::new(circuit, index + 1 == payloads.len()).cell(payload);
    payloads.iter().enumerate().map(cell).collect()
}

/// The message whose trailer ends `payloads`, if its CRC is right. Any cells before its PDU are left over from a
/// message whose last cell was lost, and are ignored.
fn extract_message(payloads: &[u8]) -> Option<&[u8]> {
    let &[_uu, _cpi, length_high, length_low, crc @ ..] = payloads.last_chunk::<TRAILER_BYTES>()?;
    let length = usize::from(u16::from_be_bytes([length_high, length_low]));
    if length == 0 {
        // The sender has aborted the message.
        return None;
    }
    let pdu = &payloads[payloads.len().checked_sub(pdu_bytes(length))?..];
    let is_intact = CRC.checksum(&pdu[..pdu.len() - CRC_BYTES]) == u32::from_be_bytes(crc);
    is_intact.then(|| &pdu[..length])
}

/// A message whose last cell has not come yet.
#[derive(Debug)]
struct OpenMessage {
    circuit: Circuit,
    payloads: Vec<u8>,
}

/// One channel's unfinished messages.
#[derive(Debug, Default)]
pub(crate) struct Reassembly {
    /// The oldest comes first.
    open: Vec<OpenMessage>,
    held_bytes: usize,
    /// The buffer of the message that ended last, which the next new message reuses.
    finished: Vec<u8>,
}

impl Reassembly {
    /// Takes a cell's payload. Returns the message that it completes.
    pub fn push(&mut self, header: Header, payload: &[u8]) -> Option<&[u8]> {
        if !header.carries_user_data() {
            return None;
        }
        let index = self.find_or_open(header.circuit());
        let payloads = &mut self.open[index].payloads;
        payloads.extend_from_slice(payload);
        self.held_bytes += payload.len();
        if header.ends_message() {
            self.finished = self.open.remove(index).payloads;
            self.held_bytes -= self.finished.len();
            return extract_message(&self.finished);
        }
        if payloads.len() >= 2 * MAX_PDU_BYTES {
            // No message can reach back into the older half.
            payloads.drain(..MAX_PDU_BYTES);
            self.held_bytes -= MAX_PDU_BYTES;
        }
        while self.open.len() > MAX_OPEN_MESSAGES || self.held_bytes > MAX_HELD_BYTES {
            self.held_bytes -= self.open.remove(0).payloads.len();
        }
        None
    }

    /// The index of a circuit's open message. It opens one if there is none.
    fn find_or_open(&mut self, circuit: Circuit) -> usize {
        if let Some(index) = self.open.iter().rposition(|message| message.circuit == circuit) {
            return index;
        }
        self.finished.clear();
        self.open.push(OpenMessage { circuit, payloads: std::mem::take(&mut self.finished) });
        self.open.len() - 1
    }

    /// Whether [`Self::push`] would return a message.
    pub fn would_complete(&self, header: Header, payload: &[u8]) -> bool {
        if !header.carries_user_data() || !header.ends_message() {
            return false;
        }
        let open = self.open.iter().find(|message| message.circuit == header.circuit());
        let earlier_payloads = open.map_or(&[][..], |message| &message.payloads);
        extract_message(&[earlier_payloads, payload].concat()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::atm::HEADER_BYTES;

    /// Pushes the cells, and returns the messages that they complete.
    fn reassemble(reassembly: &mut Reassembly, cells: &[Cell]) -> Vec<Vec<u8>> {
        let push = |cell: &Cell| reassembly.push(Header::checked(cell).unwrap(), &cell[HEADER_BYTES..]).map(Vec::from);
        cells.iter().filter_map(push).collect()
    }

    fn cells_of(vci: u16, message: &[u8]) -> Vec<Cell> {
        segment(Circuit { vpi: 1, vci }, message)
    }

    #[test]
    fn messages_of_any_length_come_back() {
        for length in (1..100).chain([65_535]) {
            let message = Vec::from_iter((0..length).map(|index: u32| (index % 251) as u8));
            assert_eq!(reassemble(&mut Reassembly::default(), &cells_of(40, &message)), [message]);
        }
    }

    #[test]
    fn circuits_interleave_and_a_lost_cell_costs_only_its_own_message() {
        let lossy = cells_of(40, &[1; 100]);
        let other_circuit = cells_of(41, &[2; 60]);
        let same_circuit = cells_of(40, &[3; 50]);
        let lacking_last_cell = [lossy[0], other_circuit[0], lossy[1], other_circuit[1]];
        let lacking_middle_cell = [lossy[0], lossy[2]];
        let cells = [&lacking_last_cell[..], &same_circuit, &lacking_middle_cell].concat();
        assert_eq!(reassemble(&mut Reassembly::default(), &cells), [vec![2; 60], vec![3; 50]]);
    }

    #[test]
    fn unfinished_messages_take_bounded_memory() {
        let mut reassembly = Reassembly::default();
        for (circuit_count, cell_count) in [(2000, 1), (20, 3000)] {
            for vci in 0..circuit_count {
                let first_cell = cells_of(vci, &[0; 60])[0];
                reassemble(&mut reassembly, &vec![first_cell; cell_count]);
            }
            let held_bytes: usize = reassembly.open.iter().map(|message| message.payloads.len()).sum();
            assert_eq!(held_bytes, reassembly.held_bytes);
            assert!(held_bytes <= MAX_HELD_BYTES);
            assert!(reassembly.open.len() <= MAX_OPEN_MESSAGES);
        }
        assert_eq!(reassemble(&mut reassembly, &cells_of(19, &[7; 90])), [[7; 90]]);
    }

    #[test]
    fn the_oldest_message_is_dropped_at_either_limit() {
        for (max_circuits, held_cells) in [(MAX_OPEN_MESSAGES, 1), (MAX_HELD_BYTES / (1000 * PAYLOAD_BYTES), 1000)] {
            // The trailer takes one more cell, which is held back.
            let message = vec![7; held_cells * PAYLOAD_BYTES];
            for (circuit_count, expected_messages) in [(max_circuits, 1), (max_circuits + 1, 0)] {
                let mut reassembly = Reassembly::default();
                for vci in 0..circuit_count {
                    reassemble(&mut reassembly, &cells_of(vci as u16, &message)[..held_cells]);
                }
                let completed = reassemble(&mut reassembly, &cells_of(0, &message)[held_cells..]);
                assert_eq!(completed.len(), expected_messages);
            }
        }
    }
}
