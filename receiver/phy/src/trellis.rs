//! The trellis-coded modulation of a spread burst, as in S-CDMA (DOCSIS 2.0, 6.2.8).

/// The states of a trellis, and also the subsets of its constellation.
pub const STATES: usize = 8;

/// A label's lowest bits, which name its subset.
pub const SUBSET_BITS: usize = 3;
/// The input bits that bring the encoder back to state 0, one for each bit of its state.
const TAIL_BITS: usize = 3;

/// A trellis code that starts and ends in state 0. Sending subset 0 keeps it in that state.
///
/// A label's three lowest bits are its subset: the parity bit lowest, and then the coded bits. They follow the preamble
/// row by row, while the label's other, uncoded bits go where the data of a burst with no trellis code would.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trellis {
    /// The four branches into each state, each as the state that it leaves and the subset that is sent.
    pub branches: [[(u8, u8); 4]; STATES],
    /// Byte n goes to the coded bits if bit (n mod `period`) is set, and otherwise to the uncoded bits.
    pub coded_pattern: u8,
    /// The bytes after which that pattern repeats: 1 to 8.
    pub period: u8,
}

impl Trellis {
    /// The coded bits in each symbol: two, or one for QPSK.
    pub fn coded_bits(label_bits: usize) -> usize {
        (label_bits - 1).min(SUBSET_BITS - 1)
    }

    /// Whether a burst's byte of this index goes to the coded bits.
    pub fn is_coded(&self, byte: usize) -> bool {
        self.coded_pattern >> (byte % usize::from(self.period)) & 1 == 1
    }

    /// How many of a burst's first `bytes` go to the coded bits.
    pub fn coded_bytes_among(&self, bytes: usize) -> usize {
        let period = usize::from(self.period);
        let set_bits_below = |bit: usize| (u32::from(self.coded_pattern) & ((1 << bit) - 1)).count_ones() as usize;
        bytes / period * set_bits_below(period) + set_bits_below(bytes % period)
    }

    /// The symbols whose coded bits carry their share of `bytes`, and then the tail that returns to state 0.
    pub fn coded_symbols(&self, bytes: usize, label_bits: usize) -> usize {
        let coded_bits = Self::coded_bits(label_bits);
        8 * self.coded_bytes_among(bytes) / coded_bits + TAIL_BITS.div_ceil(coded_bits)
    }

    /// The symbols that `bytes` need, which is enough for both the coded and the uncoded bits.
    pub fn symbols(&self, bytes: usize, label_bits: usize) -> usize {
        let uncoded_bytes = bytes - self.coded_bytes_among(bytes);
        let uncoded_bits_per_symbol = label_bits.saturating_sub(SUBSET_BITS).max(1);
        self.coded_symbols(bytes, label_bits).max((8 * uncoded_bytes).div_ceil(uncoded_bits_per_symbol))
    }
}
