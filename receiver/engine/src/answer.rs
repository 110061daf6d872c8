//! What a port's `handle_*` methods return.

use headwater_phy::BackendError;
use headwater_standards::IllegalValue;
use headwater_standards::docsis::{MapError, ParseError};

/// A downstream frame that the port accepted.
#[derive(Clone, Debug, PartialEq)]
pub enum Accepted {
    Ucd {
        channel_id: u8,
        /// The port already had an identical UCD.
        repeated: bool,
    },
    Map {
        channel_id: u8,
        start_minislot: u32,
        /// The feed's sample at which the MAP ends, or `i64::MAX` if the port has no anchor.
        end_sample: i64,
        /// How far the feed was past the MAP's start. Bursts whose samples are no longer held are `no_samples`.
        late_s: Option<f64>,
        /// Why the first illegal interval was left out, if there was one. The legal intervals are received.
        skipped: Option<IllegalValue>,
    },
    /// Neither a UCD nor a MAP.
    Other,
}

/// A downstream frame, or a planned channel, that the port rejected. The port keeps running.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Malformed(#[from] ParseError),
    #[error("UCD of channel {channel_id}: type {message_type} is of DOCSIS 3.1, which is not supported")]
    LaterDocsis { channel_id: u8, message_type: u8 },
    #[error("UCD of channel {channel_id}: {error}")]
    IllegalUcd { channel_id: u8, error: IllegalValue },
    /// The channel's band lies outside the feed's.
    #[error("UCD of channel {channel_id}: {cause}")]
    OutsideFeed { channel_id: u8, cause: BackendError },
    /// A DVB-RCC channel or a RADSL line has an illegal setting.
    #[error("channel {channel_id}: {error}")]
    IllegalPlan { channel_id: u8, error: IllegalValue },
    /// The band of a DVB-RCC channel or a RADSL line lies outside the feed's.
    #[error("channel {channel_id}: {cause}")]
    PlanOutsideFeed { channel_id: u8, cause: BackendError },
    /// The port's bands would need too much memory. Remove other channels first, or give them another port.
    #[error("channel {channel_id}: {error}")]
    OverCapacity { channel_id: u8, error: IllegalValue },
    /// Remove that channel first, or choose another ID.
    #[error("channel {channel_id}: a channel of another standard has this ID")]
    OtherStandard { channel_id: u8 },
    /// Send the channel's UCD, then the MAP again.
    #[error("MAP of channel {channel_id}: the channel has no usable UCD")]
    UnknownChannel { channel_id: u8 },
    #[error("MAP of channel {channel_id} at minislot {start_minislot}: {cause}")]
    BadMap { channel_id: u8, start_minislot: u32, cause: MapError },
    /// Remove some flows first.
    #[error(transparent)]
    TooManySids(IllegalValue),
    /// Send it again once more samples have gone in.
    #[error("MAP of channel {channel_id}: the port already holds its limit of {limit_bytes} bytes of MAPs")]
    ScheduleFull { channel_id: u8, limit_bytes: usize },
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PortError {
    /// A setting or a position is out of range. Nothing has changed.
    #[error(transparent)]
    Illegal(#[from] IllegalValue),
    #[error("the feed has ended")]
    Finished,
    /// The batches in flight are lost, and the port cannot go on.
    #[error(transparent)]
    Backend(#[from] BackendError),
}
