//! A transmit opportunity, as any standard hands it to a port.

use headwater_phy::{BurstSpec, Code};

/// The rate of the master clock. All schedules are timed in its cycles, which are called *counts*.
pub const MASTER_CLOCK_HZ: u32 = 10_240_000;

/// The count nearest to `reference` whose low 32 bits are `timestamp`.
pub fn unwrap_count(timestamp: u32, reference: i64) -> i64 {
    let signed_difference = timestamp.wrapping_sub(reference as u32) as i32;
    reference + i64::from(signed_difference)
}

/// A time in which a burst may arrive. A port makes jobs of it, once it has found its band and its position in the
/// feed.
#[derive(Clone, Debug)]
pub struct Opportunity {
    pub slot: Slot,
    pub tuning: Tuning,
    pub burst: BurstSpec,
}

/// The band that a channel needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tuning {
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
    pub roll_off_percent: u8,
    /// The length of the channel's longest job, search window included.
    pub longest_symbols: u32,
}

/// An opportunity's time slot: when it starts and whom it is for. A port keeps this much of it for the report.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub channel_id: u8,
    /// The number of its first minislot, or of the slot on DVB-RCC.
    pub minislot: u32,
    /// Its length in minislots, which is 1 on DVB-RCC.
    pub minislots: u16,
    /// The service ID, which is 0 on DVB-RCC.
    pub sid: u16,
    /// The interval usage code, which is 0 on DVB-RCC.
    pub iuc: u8,
    /// The count at which a burst that is on time starts. It does not wrap.
    pub start_count: i64,
    /// Whether several modems may send in it.
    pub contention: bool,
    /// Whether the sender has not ranged yet, and so may arrive anywhere in the search window.
    pub is_initial_ranging: bool,
    pub symbol_rate_hz: u32,
    /// The length of a burst, preamble included.
    pub(crate) burst_symbols: u32,
    pub(crate) framing: Framing,
}

/// Which standard's MAC framing reads a burst's bytes, and with what parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Framing {
    Docsis(DocsisFraming),
    DvbRcc(DvbRccFraming),
}

/// What MAC framing needs to know of a DOCSIS burst's profile.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DocsisFraming {
    pub code: Code,
    /// The MER that the slicer would measure on noise alone.
    pub noise_mer_db: f32,
    pub is_trellis_coded: bool,
    /// Its preamble's threshold is low enough for noise to pass it at times, as it is for a ranged modem on TDMA.
    pub has_low_threshold: bool,
    /// The length of the sender's pre-equalizer.
    pub equalizer_taps: u8,
}

/// What MAC framing needs to know of a DVB-RCC channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DvbRccFraming {
    /// The level that power corrections aim for.
    pub target_power_dbfs: f32,
}
