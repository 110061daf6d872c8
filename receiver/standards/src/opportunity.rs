//! A transmit opportunity, as any standard hands it to a port.

use headwater_phy::BurstSpec;

use crate::{docsis, dvb_rcc};

/// The rate of the clock in whose *counts* all schedules are timed.
pub const MASTER_CLOCK_HZ: u32 = 10_240_000;

/// The count nearest to `reference` whose low 32 bits are `timestamp`.
pub fn unwrap_count(timestamp: u32, reference: i64) -> i64 {
    reference + i64::from(timestamp.wrapping_sub(reference as u32) as i32)
}

/// The band that a channel needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tuning {
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
    pub roll_off_percent: u8,
    /// The longest job, search window included.
    pub longest_symbols: u32,
}

/// What is needed of an opportunity to report on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub channel_id: u8,
    pub minislot: u32,
    pub sid: u16,
    pub iuc: u8,
    /// When a burst is on time. It does not wrap.
    pub start_count: i64,
    /// Several modems may send.
    pub contention: bool,
    /// The sender has not ranged, and may arrive anywhere in the window.
    pub joining: bool,
    pub(crate) symbol_rate_hz: u32,
    pub(crate) framing: Framing,
}

/// How a burst's bytes are to be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Framing {
    Docsis(docsis::Framing),
    DvbRcc(dvb_rcc::Framing),
}

/// A port makes a job of it, once it has found its band and its place in the feed.
#[derive(Clone, Debug)]
pub struct Opportunity {
    pub slot: Slot,
    pub tuning: Tuning,
    pub burst: BurstSpec,
}
