//! The trellis-coded modulation (TCM) of S-CDMA (6.2.8), with an eight-state convolutional encoder of rate 2/3.
//!
//! ```text
//! (next state, subset x3 x2 x1) = trellis_step(state s2 s1 s0, input i2 i1)
//! label = uncoded bits, then x3 x2 x1
//! ```
//!
//! The encoder starts in state 0, and a tail brings it back there. With QPSK it takes i1 alone.
//!
//! In: a burst's scrambled bytes. Out: the coded and the uncoded bits of its labels, which the framer places separately.

use headwater_standards::docsis::{Modulation, trellis_byte_pattern, trellis_step};

use super::labels::{all_labels, labels};

/// The low bits of a label, which the encoder sets.
const SUBSET_BITS: u32 = 3;
/// How [`trellis_byte_pattern`] marks a byte that goes through the encoder.
const CODED_BYTE: u8 = b'C';
/// How [`trellis_byte_pattern`] marks a byte that bypasses the encoder.
const UNCODED_BYTE: u8 = b'U';

/// The two parts of a burst's labels. Each part's bits stand where they do in a label.
pub(super) struct LabelParts {
    pub coded: Vec<u8>,
    pub uncoded: Vec<u8>,
}

pub(super) fn trellis_encode(modulation: Modulation, bytes: &[u8]) -> LabelParts {
    let bytes_marked = |wanted: u8| -> Vec<u8> {
        let marks = trellis_byte_pattern(modulation).iter().cycle();
        bytes.iter().zip(marks).filter(|&(_, &mark)| mark == wanted).map(|(&byte, _)| byte).collect()
    };
    let information_bits = modulation.bits() - 1;
    let input_bits = information_bits.min(2);
    // QPSK and 8QAM have no uncoded bits, and no uncoded bytes either. The floor of 1 only avoids dividing by 0.
    let uncoded_bits = (information_bits - input_bits).max(1);
    LabelParts {
        coded: encode_subsets(&bytes_marked(CODED_BYTE), input_bits),
        uncoded: all_labels(&bytes_marked(UNCODED_BYTE), uncoded_bits).map(|bits| bits << SUBSET_BITS).collect(),
    }
}

/// The subset of each symbol, tail included, for an encoder that takes `input_bits` of `bytes` at a time.
fn encode_subsets(bytes: &[u8], input_bits: usize) -> Vec<u8> {
    let input_count = 8 * bytes.len() / input_bits;
    // The tail feeds s2 s1 back through these masks: i1 = s1 throughout, and i2 = s2 in the last of two symbols.
    let tail_masks: &[u8] = if input_bits == 1 { &[0b01, 0b01, 0b01] } else { &[0b01, 0b11] };
    let mut subsets = Vec::with_capacity(input_count + tail_masks.len());
    let mut state = 0;
    for input in labels(bytes, 0, input_bits, input_count) {
        let (next_state, subset) = trellis_step(state, input);
        subsets.push(subset);
        state = next_state;
    }
    for mask in tail_masks {
        let (next_state, subset) = trellis_step(state, state >> 1 & mask);
        subsets.push(subset);
        state = next_state;
    }
    subsets
}
