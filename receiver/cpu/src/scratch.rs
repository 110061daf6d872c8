//! Working memory for one burst at a time, so that the stages allocate nothing.

use crate::fft;
use crate::lanes::Planar;
use crate::notch::Reader;
use crate::ring::Window;
use crate::search::{Correlator, MAX_SEARCH_POINTS};
use crate::spread::Workspace;
use headwater_phy::params::tuning::MAX_HEAD;
use headwater_phy::{Complex32, MAX_PREAMBLE_SYMBOLS};

pub struct Scratch {
    pub reader: Reader,
    pub correlator: Correlator,
    /// Symbols on time and half a symbol later.
    pub halves: [Planar; 2],
    /// What training should make of them.
    pub target: Planar,
    /// The preamble, as the running stage needs it.
    pub reference: Planar,
    pub correlation: Window,
    /// The equalized burst, preamble included.
    pub symbols: Planar,
    pub transform: fft::Workspace,
    pub labels: Vec<u8>,
    /// The descrambled bytes, in the order of their arrival.
    pub coded: Vec<u8>,
    pub spread: Workspace,
}

impl Default for Scratch {
    fn default() -> Self {
        Self {
            reader: Reader::default(),
            correlator: Correlator::default(),
            halves: std::array::from_fn(|_| Planar::with_room(MAX_SEARCH_POINTS)),
            target: Planar::with_room(MAX_HEAD),
            reference: Planar::with_room(MAX_PREAMBLE_SYMBOLS),
            correlation: [Complex32::ZERO; _],
            symbols: Planar::default(),
            transform: fft::Workspace::new(),
            labels: Vec::new(),
            coded: Vec::new(),
            spread: Workspace::default(),
        }
    }
}
