//! Preamble superstrings, and where a burst takes its preamble from if the plan does not say.

use headwater_standards::docsis::Iuc;

/// The usual pattern repeats this byte, and then ends with [`USUAL_END_BYTE`].
const USUAL_FILL_BYTE: u8 = 0xCC;
const USUAL_END_BYTE: u8 = 0x0D;
const PATTERN_BYTES: usize = 128;

/// The OpenRPD pattern has two halves. Each repeats its own four bytes, and both end with the same 32.
const OPENRPD_FIRST_BYTES: [u8; 2] = [0x03, 0x0D];
const OPENRPD_REPEATED_BYTES: [[u8; 4]; 2] = [[0xF0, 0x28, 0x33, 0xEB], [0xF3, 0xDE, 0xC0, 0xED]];
const OPENRPD_COMMON_BYTES: [u8; 32] = [
    0xF1, 0x64, 0x28, 0x92, 0xA9, 0x97, 0x47, 0x67, 0xDA, 0x04, 0x17, 0xBB, 0xC2, 0x75, 0x8F, 0x36, 0xFF, 0x57, 0x39,
    0x35, 0x0D, 0xC1, 0x87, 0x19, 0x88, 0xD3, 0xD2, 0x2B, 0x60, 0x3F, 0x29, 0x6B,
];

pub(super) struct PreamblePattern {
    pub bytes: Vec<u8>,
    layout: Layout,
}

enum Layout {
    /// Each preamble ends where the pattern does, but for some last bytes that only ranging bursts send.
    FromEnd { ranging_only_bytes: usize },
    /// Each preamble starts at one of two places.
    FromOffsets { ranging_bits: u16, other_bits: u16 },
}

impl PreamblePattern {
    /// A pattern that a plan gives.
    pub fn typed(bytes: Vec<u8>) -> Self {
        Self { bytes, layout: Layout::FromEnd { ranging_only_bytes: 0 } }
    }

    /// `CC` repeated, and then `0D`.
    pub fn usual() -> Self {
        Self::usual_with(0)
    }

    /// The same, but ranging preambles end in `0D 0D`.
    pub fn usual_with_long_ranging_end() -> Self {
        Self::usual_with(1)
    }

    fn usual_with(ranging_only_bytes: usize) -> Self {
        let end_bytes = 1 + ranging_only_bytes;
        let mut bytes = vec![USUAL_FILL_BYTE; PATTERN_BYTES - end_bytes];
        bytes.resize(PATTERN_BYTES, USUAL_END_BYTE);
        Self { bytes, layout: Layout::FromEnd { ranging_only_bytes } }
    }

    /// The pattern of the UCD in the tests of CableLabs' OpenRPD.
    pub fn openrpd() -> Self {
        let mut bytes = Vec::new();
        for (first_byte, repeated) in OPENRPD_FIRST_BYTES.into_iter().zip(OPENRPD_REPEATED_BYTES) {
            bytes.push(first_byte);
            bytes.extend(repeated.repeat(4));
            bytes.extend(OPENRPD_COMMON_BYTES);
        }
        bytes.resize(PATTERN_BYTES, 0);
        Self { bytes, layout: Layout::FromOffsets { ranging_bits: 6, other_bits: 396 } }
    }

    pub fn default_offset_bits(&self, iuc: Iuc, preamble_bits: u16) -> u16 {
        match self.layout {
            Layout::FromOffsets { ranging_bits, .. } if iuc.is_ranging() => ranging_bits,
            Layout::FromOffsets { other_bits, .. } => other_bits,
            Layout::FromEnd { ranging_only_bytes } => {
                let unused_bytes = if iuc.is_ranging() { 0 } else { ranging_only_bytes };
                let end_bit = 8 * (self.bytes.len() - unused_bytes);
                u16::try_from(end_bit).unwrap_or(u16::MAX).saturating_sub(preamble_bits)
            }
        }
    }
}
