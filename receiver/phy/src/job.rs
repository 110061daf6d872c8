//! A burst job: where one transmit opportunity lies and what to expect in it.

use std::ops::Range;
use std::sync::Arc;

use crate::params::Blocking;
use crate::params::passes::fact;
use crate::params::tuning::EXCISION_MARGIN;
use crate::{BandId, BandSpec, BurstFormat, FeedSpec, Position, Spread};

/// Senders whose equalizer taps one band can remember.
pub const MAX_SENDERS: usize = 16384;
/// The longest burst, preamble included.
pub const MAX_BURST_SYMBOLS: usize = 1 << 17;

/// How far past a burst the equalizer and the interpolator read.
const LOOKAHEAD_SYMBOLS: f64 = 24.0;

/// One transmit opportunity.
#[derive(Clone, Debug)]
pub struct BurstJob {
    pub band: BandId,
    pub format: Arc<BurstFormat>,
    /// The centre of the first symbol of a burst that is on time.
    pub start: Position,
    /// How much earlier than `start` the burst may begin.
    pub early_symbols: u32,
    /// How much later.
    pub late_symbols: u32,
    /// Symbols after the preamble. Those beyond `coded_bytes` are measured and not decoded.
    pub data_symbols: u32,
    /// Bytes to decode, parity included. A last codeword that is shortened holds at least one information byte.
    pub coded_bytes: u32,
    /// The largest carrier error to search for.
    pub max_frequency_error_hz: f32,
    /// The sender's spectrum may be mirrored. Not for a checkerboard constellation.
    pub may_be_mirrored: bool,
    /// Where the band remembers this sender's equalizer taps, below [`MAX_SENDERS`]. `None` if the sender is unknown.
    pub sender_id: Option<u16>,
    /// Train the equalizer afresh, before the batch's other bursts are equalized, and return its taps.
    pub train: bool,
    /// Return the equalized symbols.
    pub keep_symbols: bool,
    /// For a burst that shares frames with others.
    pub spread: Option<Spread>,
}

impl BurstJob {
    /// Preamble and data.
    pub fn symbols(&self) -> usize {
        self.format.preamble.len() + self.data_symbols as usize
    }

    /// Those of the [facts](fact) that the job itself settles.
    #[inline]
    pub fn facts(&self) -> u32 {
        let flag = |holds: bool, fact: u32| if holds { fact } else { 0 };
        flag(self.spread.is_some(), fact::SPREAD)
            | flag(self.train, fact::RANGING)
            | flag(self.sender_id.is_some(), fact::UNICAST)
    }

    /// How long it lasts, in symbols or chips.
    #[inline]
    pub fn duration_symbols(&self) -> usize {
        let symbols = self.symbols();
        self.spread.as_ref().map_or(symbols, |spread| spread.frames(symbols) * spread.framer.codes.frame_chips())
    }

    /// The feed samples that the burst may occupy.
    #[inline]
    pub fn span(&self, feed: &FeedSpec, band: &BandSpec) -> Range<i64> {
        let per_symbol = feed.sample_rate_hz / band.symbol_rate_hz;
        let last = f64::from(self.late_symbols) + self.duration_symbols() as f64;
        self.start.plus(-f64::from(self.early_symbols) * per_symbol).sample..self.start.plus(last * per_symbol).sample
    }

    /// The job may join a batch that ends at or after this feed sample: the filters have then seen all of it.
    #[inline]
    pub fn ready_sample(&self, feed: &FeedSpec, band: &BandSpec) -> i64 {
        let per_symbol = feed.sample_rate_hz / band.symbol_rate_hz;
        let lookahead = LOOKAHEAD_SYMBOLS + if self.spread.is_some() { EXCISION_MARGIN as f64 } else { 0.0 };
        let last_read = self.span(feed, band).end.saturating_add((lookahead * per_symbol) as i64);
        Blocking::for_symbol_length(per_symbol).map_or(last_read, |blocking| blocking.samples_to_filter(last_read))
    }
}
