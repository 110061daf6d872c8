//! DOCSIS and ITU-R F.1499 channels: the scheduler that writes their MAPs, the traffic, and the modems' transmitter.
//!
//! Clause numbers are those of the DOCSIS 2.0 Radio Frequency Interface.

mod bonding;
mod framer;
mod labels;
mod modems;
mod scheduler;
mod spreader;
mod timers;
mod traffic;
mod transmitter;
mod trellis;

pub(crate) use self::bonding::BondedFlows;
pub use self::bonding::{FilledSegment, Segmenter};
pub(crate) use self::scheduler::{ChannelScheduler, send_segments};
pub use self::transmitter::transmit;
