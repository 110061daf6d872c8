//! The air interfaces. Each turns its schedule into [`Opportunity`]s, and [`Mac`] turns [`DecodedBurst`]s into [`Report`]s.
//!
//! This crate is internal to Headwater and is no public API.

pub mod atm;
mod decoded;
pub mod docsis;
pub mod dvb_rcc;
mod fault;
mod mac;
mod opportunity;
mod planned;
pub mod radsl;
mod ranging;
mod report;
mod standard;

pub use decoded::DecodedBurst;
pub use fault::Fault;
pub use mac::Mac;
pub use opportunity::{MASTER_CLOCK_HZ, Opportunity, Slot, Tuning, unwrap_count};
pub use planned::Planned;
pub use ranging::{Echo, Ranging};
pub use report::{CodewordCounts, Crc, Frame, Report, ReportBatch, Request, Status};
pub use standard::{Standard, UnknownStandard};
