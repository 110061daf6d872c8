//! Cuts bytes into labels, the groups of bits that each choose one constellation point.

/// `count` labels of `label_bits` each, from `first_bit` on. Bits are read highest first, and the last label is filled
/// up with zeros.
pub(super) fn labels(bytes: &[u8], first_bit: usize, label_bits: usize, count: usize) -> impl Iterator<Item = u8> {
    (0..count).map(move |index| {
        let bit = first_bit + index * label_bits;
        // A label lies within two bytes. The left shift drops the bits before it, and the right shift those after it.
        let two_bytes = u16::from_be_bytes([bytes[bit / 8], bytes.get(bit / 8 + 1).copied().unwrap_or(0)]);
        (two_bytes << (bit % 8) >> (16 - label_bits)) as u8
    })
}

/// As many labels as it takes to hold all of `bytes`.
pub(super) fn all_labels(bytes: &[u8], label_bits: usize) -> impl Iterator<Item = u8> {
    labels(bytes, 0, label_bits, (8 * bytes.len()).div_ceil(label_bits))
}
