//! What alignment with the MAPs needs to know of a burst.

/// The time, band and size of a burst that was received with no error.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The time since the feed's sample 0, by the feed's clock.
    pub(crate) time_s: f64,
    pub(crate) frequency_hz: u32,
    pub(crate) symbol_rate_hz: u32,
    pub(crate) preamble_symbols: usize,
    pub(crate) coded_bytes: u32,
    /// The carrier's error, or `None` if the burst was too short for a reliable estimate.
    pub(crate) frequency_error_hz: Option<f32>,
}
