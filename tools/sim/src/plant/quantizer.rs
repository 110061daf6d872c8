//! The analogue-to-digital converter: a uniform quantizer that clips at full scale.
//!
//! ```text
//! signed, b bits:    code = clip(floor(x · 2^(b−1) + 1/2))
//! unsigned, 8 bits:  code = clip(floor(x · 128 + 128)),  so that 0 lies between codes 127 and 128
//! ```
//!
//! In: real components, with full scale at ±1. Out: their bytes in the feed's encoding. Floats pass unchanged.

use headwater_phy::Encoding;

/// The distance between neighbouring codes, as a fraction of full scale.
pub(super) fn quantizer_step(encoding: Encoding) -> f64 {
    match encoding {
        Encoding::U8 | Encoding::I8 => 1.0 / 128.0,
        Encoding::I16 | Encoding::I16BigEndian => 1.0 / 32768.0,
        Encoding::F32 => 0.0,
    }
}

pub(crate) fn quantize(components: &[f32], encoding: Encoding) -> Vec<u8> {
    // A cast truncates towards 0 and saturates. So a signed value is cast as offset binary, where truncating is rounding
    // down, and flipping its top bit then gives two's complement.
    let signed_8_bits = |value: &f32| (value * 128.0 + 128.5) as u8 ^ 0x80;
    let signed_16_bits = |value: &f32| (value * 32768.0 + 32768.5) as u16 ^ 0x8000;
    let values = components.iter();
    match encoding {
        Encoding::U8 => values.map(|value| (value * 128.0 + 128.0) as u8).collect(),
        Encoding::I8 => values.map(signed_8_bits).collect(),
        Encoding::I16BigEndian => values.map(signed_16_bits).flat_map(u16::to_be_bytes).collect(),
        Encoding::I16 => values.map(signed_16_bits).flat_map(u16::to_le_bytes).collect(),
        Encoding::F32 => values.flat_map(|value| value.to_le_bytes()).collect(),
    }
}
