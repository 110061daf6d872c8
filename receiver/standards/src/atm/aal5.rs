//! AAL5: a message, padded and closed with its length and a CRC, over the cells of one virtual channel.

use crc::{CRC_32_BZIP2, Crc, Table};

use super::{Cell, Circuit, Header, PAYLOAD_BYTES};

const TRAILER_BYTES: usize = 8;
/// The longest message, padded.
const LONGEST_BYTES: usize = padded(u16::MAX as usize);
/// What one channel may hold of unfinished messages. Beyond either limit the oldest gives way.
const MAX_OPEN_MESSAGES: usize = 256;
const MAX_HELD_BYTES: usize = 1 << 20;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_BZIP2);

const fn padded(message_bytes: usize) -> usize {
    (message_bytes + TRAILER_BYTES).next_multiple_of(PAYLOAD_BYTES)
}

/// The cells of a message of 1 to 65,535 bytes.
pub fn segment(circuit: Circuit, message: &[u8]) -> Vec<Cell> {
    let mut unit = message.to_vec();
    unit.resize(padded(message.len()) - 6, 0);
    unit.extend((message.len() as u16).to_be_bytes());
    unit.extend(CRC.checksum(&unit).to_be_bytes());
    let payloads = unit.as_chunks().0;
    payloads
        .iter()
        .zip(1..)
        .map(|(payload, count)| Header::new(circuit, count == payloads.len()).cell(payload))
        .collect()
}

/// The message whose trailer ends `payloads`, if its CRC is right. Cells before it are left over from one whose last
/// cell was lost, and do it no harm.
fn unwrap_message(payloads: &[u8]) -> Option<&[u8]> {
    let &[_, _, high, low, a, b, c, d] = payloads.last_chunk::<TRAILER_BYTES>()?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    let unit = &payloads[payloads.len().checked_sub(padded(length))?..];
    // A length of 0 aborts the message.
    (length > 0 && CRC.checksum(&unit[..unit.len() - 4]) == u32::from_be_bytes([a, b, c, d])).then(|| &unit[..length])
}

/// One channel's unfinished messages.
#[derive(Debug, Default)]
pub(crate) struct Reassembly {
    /// The oldest first.
    open: Vec<(Circuit, Vec<u8>)>,
    held_bytes: usize,
    /// The buffer of the message that ended last.
    finished: Vec<u8>,
}

impl Reassembly {
    /// Takes a cell's payload. Returns the message that it completes.
    pub fn push(&mut self, header: Header, payload: &[u8]) -> Option<&[u8]> {
        if !header.carries_user_data() {
            return None;
        }
        let circuit = header.circuit();
        let index = self.open.iter().rposition(|open| open.0 == circuit).unwrap_or_else(|| {
            self.finished.clear();
            self.open.push((circuit, std::mem::take(&mut self.finished)));
            self.open.len() - 1
        });
        let payloads = &mut self.open[index].1;
        payloads.extend_from_slice(payload);
        self.held_bytes += payload.len();
        if header.ends_message() {
            self.finished = self.open.remove(index).1;
            self.held_bytes -= self.finished.len();
            return unwrap_message(&self.finished);
        }
        if payloads.len() >= 2 * LONGEST_BYTES {
            self.held_bytes -= payloads.drain(..LONGEST_BYTES).len();
        }
        while self.open.len() > MAX_OPEN_MESSAGES || self.held_bytes > MAX_HELD_BYTES {
            self.held_bytes -= self.open.remove(0).1.len();
        }
        None
    }

    /// Whether [`Self::push`] would return a message.
    pub fn would_complete(&self, header: Header, payload: &[u8]) -> bool {
        let before = self.open.iter().find(|open| open.0 == header.circuit()).map_or(&[][..], |open| &open.1);
        header.carries_user_data() && header.ends_message() && unwrap_message(&[before, payload].concat()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::atm::HEADER_BYTES;

    fn messages(reassembly: &mut Reassembly, cells: &[Cell]) -> Vec<Vec<u8>> {
        let push = |cell: &Cell| reassembly.push(Header::checked(cell).unwrap(), &cell[HEADER_BYTES..]).map(Vec::from);
        cells.iter().filter_map(push).collect()
    }

    fn on(vci: u16, message: &[u8]) -> Vec<Cell> {
        segment(Circuit { vpi: 1, vci }, message)
    }

    #[test]
    fn messages_of_any_length_come_back() {
        for length in (1..100).chain([65_535]) {
            let message = Vec::from_iter((0..length).map(|index: u32| (index % 251) as u8));
            assert_eq!(messages(&mut Reassembly::default(), &on(40, &message)), [message]);
        }
    }

    #[test]
    fn circuits_interleave_and_a_lost_cell_costs_only_its_own_message() {
        let (a, b, c) = (on(40, &[1; 100]), on(41, &[2; 60]), on(40, &[3; 50]));
        let cells = [a[0], b[0], a[1], b[1], c[0], c[1], a[0], a[2]];
        assert_eq!(messages(&mut Reassembly::default(), &cells), [vec![2; 60], vec![3; 50]]);
    }

    #[test]
    fn unfinished_messages_take_bounded_memory() {
        let mut reassembly = Reassembly::default();
        for (circuits, cells) in [(2000, 1), (20, 3000)] {
            for vci in 0..circuits {
                messages(&mut reassembly, &vec![on(vci, &[0; 60])[0]; cells]);
            }
            let held: usize = reassembly.open.iter().map(|open| open.1.len()).sum();
            assert!(held == reassembly.held_bytes && held <= MAX_HELD_BYTES);
            assert!(reassembly.open.len() <= MAX_OPEN_MESSAGES);
        }
        assert_eq!(messages(&mut reassembly, &on(19, &[7; 90])), [[7; 90]]);
    }

    #[test]
    fn the_oldest_message_gives_way_at_either_limit() {
        for (fitting, cells) in [(MAX_OPEN_MESSAGES, 1), (MAX_HELD_BYTES / (1000 * PAYLOAD_BYTES), 1000)] {
            for circuits in [fitting, fitting + 1] {
                let (mut reassembly, message) = (Reassembly::default(), vec![7; cells * PAYLOAD_BYTES]);
                (0..circuits).for_each(|vci| drop(messages(&mut reassembly, &on(vci as u16, &message)[..cells])));
                assert_eq!(
                    messages(&mut reassembly, &on(0, &message)[cells..]).len(),
                    usize::from(circuits == fitting)
                );
            }
        }
    }
}
