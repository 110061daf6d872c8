//! DOCSIS upstreams, and ITU-R F.1499's. Clause numbers are those of the DOCSIS 2.0 RFI.

mod burst;
mod deframe;
pub mod frame;
mod ids;
mod limits;
mod management;
mod map;
mod modulation;
mod profile;
mod reassembly;
mod scdma;
mod schedule;
mod timeline;
mod tlv;
mod trellis;
mod ucd;
mod ucd_wire;

pub(crate) use burst::Framing;
pub use ids::{Iuc, Sid};
pub use management::{Message, ParseError, initial_ranging_request, ranging_request};
pub use map::{Interval, Map, MapElement};
pub use modulation::{Modulation, scrambler_bytes};
pub use profile::{BurstSize, Profile, ROLL_OFF_PERCENT};
pub(crate) use reassembly::Reassembly;
pub use scdma::CODE_SEQUENCE;
pub use schedule::{MapError, QueuedMap, Schedule};
pub use timeline::{Place, Timeline};
pub use trellis::{trellis_byte_pattern, trellis_step};
pub use ucd::{BurstDescriptor, Scdma, ScdmaBurst, Snapshot, Ucd};
