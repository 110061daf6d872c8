//! ATM cells (ITU-T I.361 and I.432) and their AAL5 messages (I.363.5), which DVB-RCC and RADSL both carry.

mod aal5;
mod cell;

pub(crate) use aal5::Reassembly;
pub use aal5::segment;
pub use cell::{CELL_BYTES, Cell, Circuit, HEADER_BYTES, Header, PAYLOAD_BYTES};
