//! DOCSIS upstreams, and ITU-R F.1499's. Clause numbers are those of the DOCSIS 2.0 RFI.
//!
//! | Files | Job |
//! |---|---|
//! | `management`, `ucd`, `ucd_wire`, `tlv`, `map` | The downstream's UCDs and MAPs, and their encoding |
//! | `limits` | What each standard allows in a UCD |
//! | `scrambler`, `preamble`, `modulation`, `trellis`, `scdma` | How a modem turns bytes into symbols |
//! | `schedule`, `timeline`, `profile`, `search` | From UCDs and MAPs to opportunities |
//! | `map_log` | Past MAPs, for captures of the feed |
//! | `burst`, `deframe`, [`frame`], `reassembly` | From a decoded burst to its report |
//! | `segment`, `sid_assignment` | What [bonding](crate::bonding) reads |

mod burst;
mod deframe;
pub mod frame;
mod ids;
mod limits;
mod management;
mod map;
mod map_log;
mod modulation;
mod parse_error;
mod preamble;
mod profile;
mod reassembly;
mod scdma;
mod schedule;
mod scrambler;
mod search;
mod segment;
mod sid_assignment;
mod timeline;
mod tlv;
mod trellis;
mod ucd;
mod ucd_wire;

pub(crate) use burst::report_burst;
pub use ids::{Iuc, Sid};
pub use management::{
    Message, bonded_initial_ranging_request, bonding_change_request, initial_ranging_request, ranging_request,
    registration_response,
};
pub use map::{Interval, Map, MapElement};
pub use map_log::{LoggedMap, MapLog, MinislotSpan};
pub use modulation::{Modulation, ROLL_OFF_PERCENT};
pub use parse_error::ParseError;
pub use profile::{BurstSize, Profile};
pub(crate) use reassembly::Reassembly;
pub use scdma::CODE_SEQUENCE;
pub use schedule::{MapError, QueuedMap, Schedule};
pub use scrambler::scrambler_bytes;
pub use segment::SegmentHeader;
pub use sid_assignment::{ChannelSid, SidAssignment};
pub use timeline::{Place, Timeline};
pub use trellis::{trellis_byte_pattern, trellis_step};
pub use ucd::{BurstDescriptor, Scdma, ScdmaBurst, Snapshot, Ucd};
