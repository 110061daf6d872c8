//! Working memory for one frame or one spread burst at a time.

use headwater_phy::{CODES, MAX_INTERVALS};

use super::correlator::Tables;
use super::deinterleave::DataSymbols;
use super::detect::PreambleSamples;
use super::reliability::Reliabilities;
use super::trellis_bytes::LabelScratch;
use super::viterbi::ViterbiScratch;
use crate::lanes::Planar;

pub struct SpreadScratch {
    /// For despreading.
    pub(super) tables: Tables,
    /// For the polynomials of excision.
    pub(super) basis: Planar,
    pub(super) preamble_samples: PreambleSamples,
    /// The preamble's symbols in one part, laid out as the frame is.
    pub(super) framed_preamble: Planar,
    pub(super) symbols: DataSymbols,
    pub(super) viterbi: ViterbiScratch,
    pub(super) labels: LabelScratch,
    pub(super) reliabilities: Reliabilities,
}

impl Default for SpreadScratch {
    fn default() -> Self {
        Self {
            tables: Tables::default(),
            basis: Planar::default(),
            preamble_samples: PreambleSamples::default(),
            framed_preamble: Planar::zeroed(MAX_INTERVALS * CODES),
            symbols: DataSymbols::default(),
            viterbi: ViterbiScratch::default(),
            labels: LabelScratch::default(),
            reliabilities: Reliabilities::default(),
        }
    }
}
