//! Working memory that a burst's stages share, so that they allocate nothing.

use headwater_phy::params::tuning::MAX_TRAINING_SYMBOLS;
use headwater_phy::{Complex32, MAX_PREAMBLE_SYMBOLS};

use crate::lanes::Planar;
use crate::ring::Window;
use crate::whiten::ReadScratch;

/// The longest FFT of the preamble search, and so the most symbols that it reads at once.
pub const MAX_SEARCH_POINTS: usize = 2048;

pub struct BurstScratch {
    /// For reading symbols through the equalizer and the whitening filter.
    pub reader: ReadScratch,
    /// The band at two samples a symbol: those on the symbols, and those halfway after them.
    pub halves: [Planar; 2],
    /// The output that training wants of the equalizer.
    pub target: Planar,
    /// The preamble, conjugated or rotated as the running stage needs it.
    pub reference: Planar,
    /// The preamble as it is behind the whitening filter.
    pub whitened_preamble: Planar,
    /// The correlation with the preamble at each half symbol, for the interpolator to find its peak.
    pub correlation: Window,
    /// The equalized burst, preamble included.
    pub symbols: Planar,
    /// Each data symbol's bits.
    pub labels: Vec<u8>,
    /// The descrambled bytes, in the order of their arrival.
    pub coded: Vec<u8>,
}

impl Default for BurstScratch {
    fn default() -> Self {
        Self {
            reader: ReadScratch::default(),
            halves: std::array::from_fn(|_| Planar::zeroed(MAX_SEARCH_POINTS)),
            target: Planar::zeroed(MAX_TRAINING_SYMBOLS),
            reference: Planar::zeroed(MAX_PREAMBLE_SYMBOLS),
            whitened_preamble: Planar::zeroed(MAX_PREAMBLE_SYMBOLS),
            correlation: [Complex32::ZERO; _],
            symbols: Planar::default(),
            labels: Vec::new(),
            coded: Vec::new(),
        }
    }
}
