//! A port's recent reports, which its subscribers read.
//!
//! Reports are numbered in one sequence. A subscriber is only a filter and a position in that sequence, so a stalled
//! one holds no memory. Each report is encoded once, when a subscriber first wants it, and all share those bytes.

mod filter;
mod queue;
mod stored_batch;

pub use self::filter::ReportFilter;
pub use self::queue::{HistoryRead, ReportHistory, ReportSpan, SubscriberId};
