//! Between the engine's types and the API's.

mod docsis;
mod filter;
mod planned;
mod report;
mod status;

pub(super) use self::docsis::{map, ucd};
pub(super) use self::filter::{Filter, Subject};
pub(super) use self::planned::{dvb_rcc_channel, radsl_channel};
pub(crate) use self::report::{burst_status, fill_report};
pub(crate) use self::status::{backend_status, channel_status, feed_time};
