//! What a burst transmitter hands to the plant.

use headwater_standards::docsis::Place;

/// One burst after each stage of its transmitter. The plant sends the last stage, and tests read the others.
#[derive(Clone, Debug, PartialEq)]
pub struct TransmittedBurst {
    pub codewords: Vec<Vec<u8>>,
    pub interleaved: Vec<u8>,
    pub scrambled: Vec<u8>,
    /// The (I, Q) of the preamble and the data. DOCSIS uses the grid on which QPSK0 is ±8. A spread burst's symbols are
    /// listed row by row.
    pub symbols: Vec<(i8, i8)>,
    /// The (I, Q) of the chips that a spread burst sends in place of its symbols, from the start of its first frame.
    /// Empty if the burst is not spread.
    pub chips: Vec<(i16, i16)>,
    /// The mean of I² + Q² over the data constellation. For a spread burst, the mean energy that a chip would have if the
    /// burst held all active codes.
    pub mean_energy: f32,
}

impl TransmittedBurst {
    pub(crate) fn is_spread(&self) -> bool {
        !self.chips.is_empty()
    }

    /// The master clock's count at which a DOCSIS burst is due, given the `place` of its first minislot. A spread burst
    /// starts with its frame.
    pub fn start_count(&self, place: Place) -> i64 {
        if self.is_spread() { place.frame_start_count } else { place.count }
    }
}
