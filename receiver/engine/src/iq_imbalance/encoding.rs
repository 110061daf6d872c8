//! Reads and corrects complex samples in each of a feed's encodings. Values keep their own scale, which ε does not depend on.

use headwater_phy::{Complex32, Encoding};

/// Where 0 lies among unsigned bytes.
const U8_CENTRE: f32 = 127.5;
/// A float this large has no fraction. So a small value that is added to it is rounded, and lies in the sum's low bits.
const ROUNDER: f32 = 12_582_912.0;

/// Appends the samples to `out`.
pub(super) fn read_samples(encoding: Encoding, bytes: &[u8], out: &mut Vec<Complex32>) {
    fn read<const N: usize>(bytes: &[u8], out: &mut Vec<Complex32>, decode: impl Fn([u8; N]) -> f32) {
        let (samples, _) = bytes.as_chunks::<N>().0.as_chunks();
        out.extend(samples.iter().map(|&[re, im]| Complex32::new(decode(re), decode(im))));
    }
    match encoding {
        Encoding::U8 => read(bytes, out, decode_u8),
        Encoding::I8 => read(bytes, out, decode_i8),
        Encoding::I16 => read(bytes, out, decode_i16),
        Encoding::I16BigEndian => read(bytes, out, decode_i16_big_endian),
        Encoding::F32 => read(bytes, out, f32::from_le_bytes),
    }
}

/// Replaces each sample y by y − `image_gain` × y*. Integers are rounded, and clip at full scale.
pub(super) fn subtract_image(encoding: Encoding, bytes: &mut [u8], image_gain: Complex32) {
    let to_i16 = |value| round_within(value, i16::MIN.into(), i16::MAX.into()) as i16;
    let encode_u8 = |value: f32| [round_within(value + U8_CENTRE, 0.0, u8::MAX.into()) as u8];
    let encode_i8 = |value| [round_within(value, i8::MIN.into(), i8::MAX.into()) as u8];
    let encode_f32 = |value: f32| value.clamp(f32::MIN, f32::MAX).to_le_bytes();
    match encoding {
        Encoding::U8 => rewrite(bytes, image_gain, decode_u8, encode_u8),
        Encoding::I8 => rewrite(bytes, image_gain, decode_i8, encode_i8),
        Encoding::I16 => rewrite(bytes, image_gain, decode_i16, |value| to_i16(value).to_le_bytes()),
        Encoding::I16BigEndian => {
            rewrite(bytes, image_gain, decode_i16_big_endian, |value| to_i16(value).to_be_bytes())
        }
        Encoding::F32 => rewrite(bytes, image_gain, f32::from_le_bytes, encode_f32),
    }
}

#[inline]
fn rewrite<const N: usize>(
    bytes: &mut [u8],
    image_gain: Complex32,
    decode: impl Fn([u8; N]) -> f32,
    encode: impl Fn(f32) -> [u8; N],
) {
    let (samples, _) = bytes.as_chunks_mut::<N>().0.as_chunks_mut();
    for [re, im] in samples {
        let sample = Complex32::new(decode(*re), decode(*im));
        let corrected = sample - image_gain * sample.conj();
        *re = encode(corrected.re);
        *im = encode(corrected.im);
    }
}

/// The low 16 bits of the result are the nearest integer's. Unlike `round` and a cast, this compiles to vectors.
#[inline]
fn round_within(value: f32, lowest: f32, highest: f32) -> u32 {
    (value.clamp(lowest, highest) + ROUNDER).to_bits()
}

fn decode_u8([byte]: [u8; 1]) -> f32 {
    f32::from(byte) - U8_CENTRE
}

fn decode_i8(bytes: [u8; 1]) -> f32 {
    i8::from_le_bytes(bytes).into()
}

fn decode_i16(bytes: [u8; 2]) -> f32 {
    i16::from_le_bytes(bytes).into()
}

fn decode_i16_big_endian(bytes: [u8; 2]) -> f32 {
    i16::from_be_bytes(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_is_corrected_rounded_and_clipped() {
        let corrected = |encoding, mut bytes: Vec<u8>| {
            subtract_image(encoding, &mut bytes, Complex32::new(0.1, 0.0));
            let mut samples = Vec::new();
            read_samples(encoding, &bytes, &mut samples);
            [samples[0].re, samples[0].im]
        };
        assert_eq!(corrected(Encoding::U8, vec![27, 250]), [-90.5, 127.5]);
        assert_eq!(corrected(Encoding::I8, [-17_i8, -120].map(i8::cast_unsigned).into()), [-15.0, -128.0]);
        assert_eq!(corrected(Encoding::I16, [-1003_i16, 32000].map(i16::to_le_bytes).concat()), [-903.0, 32767.0]);
        assert_eq!(corrected(Encoding::I16BigEndian, [1003_i16, -10].map(i16::to_be_bytes).concat()), [903.0, -11.0]);
        assert_eq!(corrected(Encoding::F32, [10.0, f32::MAX].map(f32::to_le_bytes).concat()), [9.0, f32::MAX]);
    }
}
