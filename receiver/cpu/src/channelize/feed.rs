//! The feed's raw samples, as floats with a full scale of 1. The twin is `shared/feed.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::LARGEST_SAMPLE;
use headwater_phy::{Encoding, SampleFormat};

use crate::fft::Row;
use crate::lanes::LANES;

pub const FULL_SCALE_8_BIT: f32 = 128.0;
pub const FULL_SCALE_16_BIT: f32 = 32768.0;
/// The middle of an unsigned byte's range, which stands for 0.
pub const UNSIGNED_8_BIT_ZERO: f32 = 127.5;

/// Consecutive raw samples of the feed.
#[derive(Clone, Copy)]
pub struct FeedSegment<'a> {
    /// The index in the feed of the first of them.
    pub first_sample: i64,
    pub bytes: &'a [u8],
}

/// The bytes of `count` samples from `first_sample` on. The `segments` are in order, and what none covers is silence.
///
/// If one segment has all the samples, they are not copied. Otherwise they are put together in `joined`.
pub fn gather<'a>(
    format: SampleFormat,
    segments: &[FeedSegment<'a>],
    first_sample: i64,
    count: usize,
    joined: &'a mut Vec<u8>,
) -> &'a [u8] {
    let sample_bytes = format.bytes_per_sample();
    joined.clear();
    for segment in segments {
        // These four count samples from `first_sample`.
        let segment_start = segment.first_sample - first_sample;
        let segment_end = segment_start + (segment.bytes.len() / sample_bytes) as i64;
        let start = segment_start.clamp(0, count as i64) as usize;
        let end = segment_end.clamp(0, count as i64) as usize;
        if start < end {
            let skipped_samples = (start as i64 - segment_start) as usize;
            let bytes = &segment.bytes[skipped_samples * sample_bytes..][..(end - start) * sample_bytes];
            if end - start == count {
                return bytes;
            }
            joined.resize(start * sample_bytes, format.silent_byte());
            joined.extend_from_slice(bytes);
        }
    }
    joined.resize(count * sample_bytes, format.silent_byte());
    joined
}

/// Converts raw samples into `rows`. A float beyond [`LARGEST_SAMPLE`], or not finite, becomes 0.
///
/// The loops are plain, and the compiler vectorizes them for the instruction set.
#[simd]
pub fn convert<S: Simd>(_simd: S, format: SampleFormat, bytes: &[u8], rows: &mut [Row]) {
    match format.encoding {
        Encoding::U8 => {
            fill_rows(format, bytes, rows, |[byte]| (f32::from(byte) - UNSIGNED_8_BIT_ZERO) / FULL_SCALE_8_BIT);
        }
        Encoding::I8 => fill_rows(format, bytes, rows, |[byte]| f32::from(byte as i8) / FULL_SCALE_8_BIT),
        Encoding::I16 => fill_rows(format, bytes, rows, |raw| f32::from(i16::from_le_bytes(raw)) / FULL_SCALE_16_BIT),
        Encoding::I16BigEndian => {
            fill_rows(format, bytes, rows, |raw| f32::from(i16::from_be_bytes(raw)) / FULL_SCALE_16_BIT);
        }
        Encoding::F32 => fill_rows(format, bytes, rows, |raw| {
            let value = f32::from_le_bytes(raw);
            if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 }
        }),
    }
}

/// `component` converts one I, Q or real value, which is `BYTES` long.
#[inline(always)]
fn fill_rows<const BYTES: usize>(
    format: SampleFormat,
    bytes: &[u8],
    rows: &mut [Row],
    component: impl Fn([u8; BYTES]) -> f32,
) {
    let (components, _) = bytes.as_chunks();
    if format.complex {
        for (row, raw) in rows.iter_mut().zip(components.as_chunks::<{ 2 * LANES }>().0) {
            for lane in 0..LANES {
                let re = component(raw[2 * lane]);
                let im = component(raw[2 * lane + 1]);
                row.re[lane] = re;
                row.im[lane] = im;
            }
        }
    } else {
        for (row, raw) in rows.iter_mut().zip(components.as_chunks::<LANES>().0) {
            for (value, &raw) in row.re.iter_mut().zip(raw) {
                *value = component(raw);
            }
            row.im = [0.0; LANES];
        }
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Complex32;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::on_every_set;

    #[test]
    fn every_encoding_is_scaled_and_wild_floats_become_silence() {
        let floats = [0.5f32, f32::NAN, f32::INFINITY, -1e30].map(f32::to_le_bytes).concat();
        // The bytes of four components, and their values.
        let cases = [
            (Encoding::U8, vec![255, 0, 128, 127], [127.5 / 128.0, -127.5 / 128.0, 0.5 / 128.0, -0.5 / 128.0]),
            (Encoding::I8, vec![64, 128, 0, 255], [0.5, -1.0, 0.0, -1.0 / 128.0]),
            (Encoding::I16, vec![0, 64, 0, 128, 1, 0, 0, 0], [0.5, -1.0, 1.0 / 32768.0, 0.0]),
            (Encoding::I16BigEndian, vec![64, 0, 128, 0, 0, 1, 0, 0], [0.5, -1.0, 1.0 / 32768.0, 0.0]),
            (Encoding::F32, floats, [0.5, 0.0, 0.0, 0.0]),
        ];
        on_every_set!(|simd, _| for (encoding, bytes, values) in &cases {
            let as_complex = [Complex32::new(values[0], values[1]), Complex32::new(values[2], values[3])];
            let as_real = [values[0], values[1]].map(Complex32::from);
            for (complex, expected) in [(true, as_complex), (false, as_real)] {
                let format = SampleFormat { encoding: *encoding, complex };
                // Both buffers start with junk, and the segment starts at the row's lane 1.
                let mut joined = vec![7; 3];
                let mut rows = [Row::from_fn(|_| Complex32::I)];
                let row_bytes = gather(format, &[FeedSegment { first_sample: 11, bytes }], 10, LANES, &mut joined);
                convert(simd, format, row_bytes, &mut rows);
                assert_eq!([rows[0].get(1), rows[0].get(2)], expected);
                for silent_lane in [0, 5, 15] {
                    assert!(rows[0].get(silent_lane).norm() < 0.006);
                }
            }
        });
    }
}
