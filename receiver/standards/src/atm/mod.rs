//! ATM cells (ITU-T I.361 and I.432) and their AAL5 messages (I.363.5), which DVB-RCC and RADSL both carry.

mod aal5;

use std::ops::Range;

pub(crate) use aal5::Reassembly;
pub use aal5::segment;
use crc::{CRC_8_I_432_1, Crc};

use crate::{Report, ReportBatch, Status};

pub const HEADER_BYTES: usize = 5;
pub const PAYLOAD_BYTES: usize = 48;
pub const CELL_BYTES: usize = HEADER_BYTES + PAYLOAD_BYTES;

pub type Cell = [u8; CELL_BYTES];

static HEC: Crc<u8> = Crc::<u8>::new(&CRC_8_I_432_1);

/// A virtual channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Circuit {
    pub vpi: u8,
    pub vci: u16,
}

/// A header of the user-network interface, without its HEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header(u32);

impl Header {
    /// That of the cells which fill a line that has nothing to carry.
    pub const IDLE: Self = Self(1);

    /// For user data. `last` marks the end of a message.
    pub fn new(circuit: Circuit, last: bool) -> Self {
        Self(u32::from(circuit.vpi) << 20 | u32::from(circuit.vci) << 4 | u32::from(last) << 1)
    }

    /// The header at the start of `bytes`, if its HEC is right.
    pub fn checked(bytes: &[u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk()?;
        (HEC.checksum(header) == *rest.first()?).then_some(Self(u32::from_be_bytes(*header)))
    }

    pub fn circuit(self) -> Circuit {
        Circuit { vpi: (self.0 >> 20) as u8, vci: (self.0 >> 4) as u16 }
    }

    /// Not a maintenance or resource management cell.
    fn carries_user_data(self) -> bool {
        self.0 & 0b1000 == 0
    }

    fn ends_message(self) -> bool {
        self.0 & 0b10 != 0
    }

    pub fn cell(self, payload: &[u8; PAYLOAD_BYTES]) -> Cell {
        let (mut cell, header) = ([0; CELL_BYTES], self.0.to_be_bytes());
        cell[..4].copy_from_slice(&header);
        cell[4] = HEC.checksum(&header);
        cell[HEADER_BYTES..].copy_from_slice(payload);
        cell
    }
}

impl ReportBatch {
    /// Makes these of the batch's bytes the report's frame, and adds the message that they complete.
    pub(crate) fn deliver_cell(
        &mut self,
        report: &mut Report,
        cell: Range<usize>,
        header: Header,
        reassembly: &mut Reassembly,
    ) {
        if let Some(message) = reassembly.push(header, &self.bytes[cell.start + HEADER_BYTES..cell.end]) {
            report.message = self.bytes.len()..self.bytes.len() + message.len();
            self.bytes.extend_from_slice(message);
        }
        report.frames = self.frames.len()..self.frames.len() + 1;
        self.frames.push((cell, crate::Crc::Good));
        (report.status, report.circuit) = (Status::Ok, Some(header.circuit()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idle_header_has_the_hec_of_i_432() {
        assert_eq!(Header::IDLE.cell(&[0; PAYLOAD_BYTES])[..HEADER_BYTES], [0, 0, 0, 1, 0x52]);
        assert_eq!(Header::checked(&[0, 0, 0, 1, 0x52]), Some(Header::IDLE));
        assert_eq!(Header::checked(&[0, 0, 0, 1, 0x53]).or(Header::checked(&[0, 0, 0, 1])), None);
    }
}
