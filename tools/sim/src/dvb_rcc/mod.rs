//! DVB-RCC channels: terminals that send AAL5 messages, one ATM cell in each slot.
//!
//! Clause numbers are those of ETS 300 800.

mod terminals;
mod transmitter;

pub(crate) use self::terminals::ChannelTerminals;
pub use self::transmitter::transmit_cell;
