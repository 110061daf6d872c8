//! Transform, the first half of overlap-save: the forward FFT of one block of the feed, which all bands share.
//!
//! ```text
//! X[k] = Σ x[n] e^(−j2πkn/N),   n = 0 … N − 1
//! ```
//!
//! In: the block's raw samples. Out: X, in the order that [`Fft::output_row`] gives, and still to be multiplied by
//! [`spectrum_scale`]. The twin is `transform.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::{Encoding, SampleFormat};

use super::feed::convert;
use crate::fft::{Fft, FftInput, Row, Workspace};
use crate::lanes::{LANES, Native, SplitComplex, prefetch};

/// The bytes of a complex 16-bit sample.
const SAMPLE_BYTES: usize = 4;
/// Samples from one block to the next at the usual size, of 4096 points. It only steers a prefetch.
const USUAL_HOP_SAMPLES: usize = 3584;

/// Complex 16-bit samples, which are the usual feed. The FFT reads them straight from their bytes.
#[derive(Clone, Copy)]
struct Complex16Input<'a, const BIG_ENDIAN: bool> {
    rows: &'a [[u8; SAMPLE_BYTES * LANES]],
}

impl<'a, S: Simd, const BIG_ENDIAN: bool> FftInput<S> for Complex16Input<'a, BIG_ENDIAN> {
    type RowRef = &'a [u8; SAMPLE_BYTES * LANES];

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self { rows: &self.rows[first..][..count] }
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::RowRef {
        // Fetches the same row of the next block.
        prefetch(self.rows, index + USUAL_HOP_SAMPLES / LANES, 1);
        &self.rows[index]
    }

    #[inline(always)]
    fn load(simd: S, row: Self::RowRef, first: usize) -> Native<S> {
        let components: S::u16s = S::u8s::from_slice(simd, &row[SAMPLE_BYTES * first..][..S::u8s::LEN]).bitcast();
        let samples: S::i32s = if BIG_ENDIAN { components.swap_bytes() } else { components }.bitcast();
        // I is a word's lower half and Q its upper. Each is converted from the upper half, where it needs no sign
        // extension. So full scale is 2³¹.
        SplitComplex { re: (samples << 16).to_float(), im: (samples & !0xFFFF).to_float() }
    }
}

fn is_complex_16_bit(format: SampleFormat) -> bool {
    matches!(format.encoding, Encoding::I16 | Encoding::I16BigEndian) && format.complex
}

/// The factor that brings the output of [`transform_block`] to a full scale of 1. Each band's filter applies it at no cost.
pub fn spectrum_scale(format: SampleFormat) -> f32 {
    if is_complex_16_bit(format) { 0.5f32.powi(31) } else { 1.0 }
}

/// Writes the FFT of one block of raw samples to `spectrum`.
#[simd]
pub fn transform_block<S: Simd>(
    simd: S,
    fft: &Fft,
    format: SampleFormat,
    bytes: &[u8],
    spectrum: &mut [Row],
    workspace: &mut Workspace,
) {
    let (raw_rows, _) = bytes.as_chunks();
    if !is_complex_16_bit(format) {
        let (rows, _) = workspace.rows_and_tile(spectrum.len());
        convert(simd, format, bytes, rows);
        fft.transform_columns(simd, &*rows, spectrum);
    } else if format.encoding == Encoding::I16BigEndian {
        fft.transform_columns(simd, Complex16Input::<true> { rows: raw_rows }, spectrum);
    } else {
        fft.transform_columns(simd, Complex16Input::<false> { rows: raw_rows }, spectrum);
    }
    fft.transform_rows_in_place(simd, spectrum, workspace.tile());
}
