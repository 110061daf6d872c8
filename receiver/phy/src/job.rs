//! Jobs: the work that a port asks of a backend.
//!
//! A [`BurstJob`] receives one burst of a transmit opportunity. A [`FrameJob`] despreads a frame that several bursts share. A
//! continuous line has [stream jobs](crate::stream::StreamJob).

use std::ops::Range;
use std::sync::Arc;

use crate::params::tuning::{ACQUIRE_REACH, MAX_SEPARATED_DATA_SYMBOLS};
use crate::{BandId, BurstFormat, Code, CodeLayout, Codes, Position, Spread};

/// Senders whose equalizer taps one band can remember.
pub const MAX_SENDERS: usize = 16384;
/// The longest burst, preamble included.
pub const MAX_BURST_SYMBOLS: usize = 1 << 17;
/// The most bursts that are looked for in one search window.
pub const MAX_WINDOW_BURSTS: usize = 32;
/// A preamble or a payload that is shorter than this says too little of two bursts to separate them.
const MIN_SEPARABLE_SYMBOLS: usize = 12;

/// How a burst's symbols are put on its band.
#[derive(Clone, Debug)]
pub enum Waveform {
    /// One after another, with the band to themselves, as in TDMA.
    SingleCarrier(SingleCarrier),
    /// On spreading codes, in frames that other bursts share, as in S-CDMA. Its sender is ranged, so it is on time.
    Spread(Spread),
}

/// Where to look for a single-carrier burst, and what to learn from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SingleCarrier {
    pub window: SearchWindow,
    /// The sender's spectrum may be inverted. Not for a checkerboard constellation.
    pub may_be_mirrored: bool,
    /// Train the equalizer afresh, before the batch's other bursts are equalized, and return its taps.
    pub is_ranging: bool,
    /// Set if several senders may arrive in the window, one after another. The window then has a job for each burst that
    /// [it can hold](BurstSpec::max_bursts), and these follow one another with ranks from 0 up. The first job searches for
    /// all, and each takes the peak of its rank, the highest first. A job for which no peak is left costs next to nothing.
    pub peak_rank: Option<u8>,
    /// Two ranged senders may both send in it. If the burst [is separable](BurstSpec::is_separable), the job may then have
    /// an outcome for each.
    pub may_collide: bool,
}

/// How far from its nominal start a burst may begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SearchWindow {
    pub early_symbols: u32,
    pub late_symbols: u32,
}

/// What to expect in a transmit opportunity, wherever it lies in the feed.
#[derive(Clone, Debug)]
pub struct BurstSpec {
    pub waveform: Waveform,
    pub format: Arc<BurstFormat>,
    /// Symbols after the preamble. Those beyond `coded_bytes` are measured and not decoded. A short, uncoded,
    /// single-carrier burst may instead have one byte beyond these symbols, which is decoded and not measured.
    pub data_symbols: u32,
    /// Bytes to decode, parity included. A last codeword that is shortened holds at least one information byte.
    pub coded_bytes: u32,
    /// The largest carrier error to search for.
    pub max_frequency_error_hz: f32,
    /// The band keeps the sender's equalizer taps under this ID, which is below [`MAX_SENDERS`]. `None` if the sender is
    /// unknown.
    pub sender_id: Option<u16>,
}

/// One transmit opportunity, at its place in the feed.
#[derive(Clone, Debug)]
pub struct BurstJob {
    pub band: BandId,
    /// The centre of the first symbol of a burst that is on time. For a spread burst, that of its first frame's first chip.
    pub start: Position,
    pub spec: BurstSpec,
    /// Return the equalized symbols.
    pub keep_symbols: bool,
}

/// One frame of spread bursts. It is despread once, and each of its bursts then reads its own rows.
#[derive(Clone, Debug)]
pub struct FrameJob {
    pub band: BandId,
    pub codes: Arc<Codes>,
    /// The frame starts `frames_later` frames after `origin`, which is the start of its first burst.
    pub origin: Position,
    pub frames_later: u32,
    /// Its place in the cycle of code hopping.
    pub number: u32,
    /// As in [`SymbolClock`].
    pub drift: f32,
    /// The batch's bursts that have rows in it, by their indices.
    pub bursts: Range<usize>,
}

/// A band's symbol or chip clock, measured in feed samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SymbolClock {
    /// The feed's nominal rate over the band's.
    pub samples_per_symbol: f64,
    /// The fraction by which a symbol is longer than that. Spread senders follow the master clock, and the feed may not.
    pub drift: f32,
}

impl BurstSpec {
    /// Preamble and data.
    #[inline]
    pub fn symbols(&self) -> usize {
        self.format.preamble.len() + self.data_symbols as usize
    }

    /// How long it lasts, in symbols or chips.
    #[inline]
    pub fn duration_symbols(&self) -> usize {
        match &self.waveform {
            Waveform::SingleCarrier(_) => self.symbols(),
            Waveform::Spread(spread) => spread.frames(self.symbols()) * spread.framer.codes.frame_chips(),
        }
    }

    #[inline]
    pub fn window(&self) -> SearchWindow {
        match &self.waveform {
            Waveform::SingleCarrier(single) => single.window,
            Waveform::Spread(_) => SearchWindow::default(),
        }
    }

    /// See [`SingleCarrier::is_ranging`].
    #[inline]
    pub fn is_ranging(&self) -> bool {
        matches!(self.waveform, Waveform::SingleCarrier(SingleCarrier { is_ranging: true, .. }))
    }

    /// See [`SingleCarrier::peak_rank`].
    #[inline]
    pub fn peak_rank(&self) -> Option<u8> {
        match &self.waveform {
            Waveform::SingleCarrier(single) => single.peak_rank,
            Waveform::Spread(_) => None,
        }
    }

    /// Whether two of these bursts can be told apart if they collide: they are short, uncoded QPSK, and about on time.
    #[inline]
    pub fn is_separable(&self) -> bool {
        let Waveform::SingleCarrier(SingleCarrier { may_collide: true, window, .. }) = self.waveform else {
            return false;
        };
        (MIN_SEPARABLE_SYMBOLS..=MAX_SEPARATED_DATA_SYMBOLS).contains(&(self.data_symbols as usize))
            && self.format.preamble.len() >= MIN_SEPARABLE_SYMBOLS
            && self.format.constellation.bits() == 2
            && self.format.code == Code::Uncoded
            && window.early_symbols.max(window.late_symbols) as usize <= ACQUIRE_REACH
    }

    /// How many bursts are looked for in its window: as many as fit without overlapping, if there may be several.
    #[inline]
    pub fn max_bursts(&self) -> u8 {
        // There is no search to share if the preamble has one symbol or none, or acquisition alone covers the window.
        if self.peak_rank().is_none() || self.format.preamble.len() < 2 {
            return 1;
        }
        let window = self.window();
        if window.early_symbols.max(window.late_symbols) as usize <= ACQUIRE_REACH {
            return 1;
        }
        let spare_symbols = window.early_symbols as usize + window.late_symbols as usize;
        (1 + spare_symbols / self.symbols()).min(MAX_WINDOW_BURSTS) as u8
    }

    /// The same burst in the same window, for the job that takes the peak of another rank.
    pub fn with_peak_rank(&self, rank: u8) -> Self {
        let mut spec = self.clone();
        if let Waveform::SingleCarrier(single) = &mut spec.waveform {
            single.peak_rank = Some(rank);
        }
        spec
    }

    #[inline]
    pub fn spread(&self) -> Option<&Spread> {
        match &self.waveform {
            Waveform::SingleCarrier(_) => None,
            Waveform::Spread(spread) => Some(spread),
        }
    }

    #[inline]
    pub fn is_spread(&self) -> bool {
        self.spread().is_some()
    }

    #[inline]
    pub fn code_layout(&self) -> CodeLayout {
        self.format.code.layout(self.coded_bytes as usize)
    }

    /// The feed samples that the burst may occupy, if it is due at `start`.
    #[inline]
    pub fn span(&self, start: Position, samples_per_symbol: f64) -> Range<i64> {
        let window = self.window();
        let first_symbol = -f64::from(window.early_symbols);
        let end_symbol = f64::from(window.late_symbols) + self.duration_symbols() as f64;
        start.plus(first_symbol * samples_per_symbol).sample..start.plus(end_symbol * samples_per_symbol).sample
    }
}

impl FrameJob {
    /// Whether the two are the same frame on the air, whichever bursts they were made for.
    pub(crate) fn is_same_frame(&self, other: &Self, clock: SymbolClock) -> bool {
        /// Enough for rounding.
        const TOLERANCE_CHIPS: f64 = 5e-4;

        let frames_apart = f64::from(self.frames_later) - f64::from(other.frames_later);
        let chips_apart = self.origin.samples_since(other.origin) / clock.samples_per_symbol
            + frames_apart * self.codes.frame_chips() as f64 * (1.0 + f64::from(clock.drift));
        self.band == other.band
            && Arc::ptr_eq(&self.codes, &other.codes)
            && chips_apart.abs() < TOLERANCE_CHIPS
            && self.codes.frame_hops(self.number) == other.codes.frame_hops(other.number)
    }
}
