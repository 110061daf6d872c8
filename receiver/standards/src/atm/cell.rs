//! The ATM cell and its header (ITU-T I.361), with the header error control (HEC) of I.432.
//!
//! ```text
//! field:  GFC  VPI  VCI  payload type  CLP  HEC
//! bits:    4    8   16        3         1    8
//! ```

use crc::{CRC_8_I_432_1, Crc};

pub const HEADER_BYTES: usize = 5;
pub const PAYLOAD_BYTES: usize = 48;
pub const CELL_BYTES: usize = HEADER_BYTES + PAYLOAD_BYTES;
const HEC_INDEX: usize = HEADER_BYTES - 1;

const VPI_SHIFT: u32 = 20;
const VCI_SHIFT: u32 = 4;
/// The payload type's first bit, which marks maintenance and resource management cells.
const MANAGEMENT_BIT: u32 = 0b1000;
/// The payload type's last bit, with which AAL5 marks a message's last cell.
const END_OF_MESSAGE_BIT: u32 = 0b0010;

pub type Cell = [u8; CELL_BYTES];

static HEC: Crc<u8> = Crc::<u8>::new(&CRC_8_I_432_1);

/// A virtual channel, named by its virtual path and virtual channel identifiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Circuit {
    pub vpi: u8,
    pub vci: u16,
}

/// A header of the user-network interface, without its HEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header(u32);

impl Header {
    /// The header of the idle cells, which fill a line that has nothing to carry.
    pub const IDLE: Self = Self(1);

    /// The header of a cell of user data.
    pub fn new(circuit: Circuit, ends_message: bool) -> Self {
        let payload_type = if ends_message { END_OF_MESSAGE_BIT } else { 0 };
        Self(u32::from(circuit.vpi) << VPI_SHIFT | u32::from(circuit.vci) << VCI_SHIFT | payload_type)
    }

    /// The header at the start of `bytes`, if its HEC is right.
    pub fn checked(bytes: &[u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk()?;
        let hec = *rest.first()?;
        (HEC.checksum(header) == hec).then_some(Self(u32::from_be_bytes(*header)))
    }

    pub fn circuit(self) -> Circuit {
        Circuit { vpi: (self.0 >> VPI_SHIFT) as u8, vci: (self.0 >> VCI_SHIFT) as u16 }
    }

    pub(super) fn carries_user_data(self) -> bool {
        self.0 & MANAGEMENT_BIT == 0
    }

    pub(super) fn ends_message(self) -> bool {
        self.0 & END_OF_MESSAGE_BIT != 0
    }

    /// A whole cell: this header, its HEC and the payload.
    pub fn cell(self, payload: &[u8; PAYLOAD_BYTES]) -> Cell {
        let header = self.0.to_be_bytes();
        let mut cell = [0; CELL_BYTES];
        cell[..HEC_INDEX].copy_from_slice(&header);
        cell[HEC_INDEX] = HEC.checksum(&header);
        cell[HEADER_BYTES..].copy_from_slice(payload);
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idle_header_has_the_hec_of_i_432() {
        assert_eq!(Header::IDLE.cell(&[0; PAYLOAD_BYTES])[..HEADER_BYTES], [0, 0, 0, 1, 0x52]);
        assert_eq!(Header::checked(&[0, 0, 0, 1, 0x52]), Some(Header::IDLE));
        assert_eq!(Header::checked(&[0, 0, 0, 1, 0x53]), None);
        assert_eq!(Header::checked(&[0, 0, 0, 1]), None);
    }
}
