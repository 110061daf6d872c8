//! The air interfaces: DOCSIS and F.1499, DVB-RCC, and CAP RADSL.
//!
//! ```text
//! UCDs and MAPs, or a plan ─► Schedule ─► Opportunity ─► (backend) ─► DecodedBurst ─► Mac ─► Report
//! ```
//!
//! [`docsis`] and [`dvb_rcc`] each have a schedule that yields [`Opportunity`]s, and [`Mac`] turns their
//! [`DecodedBurst`]s into [`Report`]s. A RADSL line is continuous and has no schedule, so [`radsl::Receiver`] makes its
//! jobs and its reports itself.
//!
//! This crate is internal to Headwater and is no public API.

pub mod atm;
pub mod bonding;
mod decoded;
pub mod docsis;
pub mod dvb_rcc;
mod illegal_value;
mod mac;
mod opportunity;
mod other_bursts;
mod planned;
pub mod radsl;
mod ranging;
mod report;
mod report_batch;
mod standard;

pub use decoded::DecodedBurst;
pub use illegal_value::IllegalValue;
pub use mac::Mac;
pub use opportunity::{MASTER_CLOCK_HZ, Opportunity, Slot, Tuning, unwrap_count};
pub use planned::PlannedChannel;
pub use ranging::{Echo, Ranging};
pub use report::{CodewordCounts, Crc, FailedBurst, Frame, QueueRequest, Report, Request, Segment, Status};
pub use report_batch::ReportBatch;
pub use standard::{Standard, UnknownStandard};
