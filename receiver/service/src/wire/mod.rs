//! Conversions between the engine's types and the protobuf messages of the gRPC API.

mod bonding;
mod docsis;
mod planned;
mod report;
mod status;

pub use self::bonding::{bonding_counts, parse_flows};
pub use self::docsis::{MAX_IUC, MAX_SID, parse_map, parse_ucd};
pub use self::planned::{parse_dvb_rcc_channel, parse_radsl_channel};
pub use self::report::{ReportDetail, burst_status, fill_report, ranging};
pub use self::status::{backend_status, channel_status, feed_time, impulse_noise};
