//! Extract, the second half of overlap-save: one band is mixed down, matched-filtered and resampled by M / N.
//!
//! ```text
//! y[m] = e^(−j (φ + 2π ρ m)) Σ X[c + k] H[k] e^(j2πkm/M),   k = −M/2 … M/2 − 1
//! ```
//!
//! X is a block's spectrum of N bins, c the band's centre bin, and H its root-raised-cosine response. φ is the carrier's
//! phase at the block's start, and ρ its frequency less that of bin c, in turns an output sample. The margins
//! at both ends of y have wrapped around, and are dropped.
//!
//! The inverse FFT is a forward one, with the real and imaginary parts swapped before and after. While they are swapped,
//! multiplying by e^(jθ) rotates the samples by −θ.
//!
//! In: X. Out: the rest of y, appended to the band's ring. The twin is `extract.wgsl`.

use std::f32::consts::TAU;
use std::hint::black_box;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::BandParams;
use headwater_phy::{Complex32, SampleFormat};

use super::transform::spectrum_scale;
use crate::fft::{Fft, FftInput, FftOutput, INTERLEAVING_ORDER, Quads, Row, Workspace, cis_turns};
use crate::lanes::{CACHE_LINE_BYTES, LANES, Lanes, Native, SplitComplex, prefetch, splat};
use crate::ring::Ring;

/// Masking a length with this changes nothing, but tells the compiler that no index made from it overflows.
const LENGTH_MASK: usize = 0xFFFF;

/// One band's matched filter and inverse FFT.
pub struct Extractor {
    /// Its twiddle factors also derotate by ρ, from the start of each sixteenth of the block.
    fft: Fft,
    /// e^(j2π ρ m) at the first sample m of each sixteenth.
    derotation: Row,
    /// H, in the order of the inverse FFT's input rows.
    response: Vec<ResponseRow>,
}

/// The matched filter's response at sixteen consecutive bins.
#[repr(align(64))]
struct ResponseRow {
    gains: [f32; LANES],
    /// The row of the block's spectrum that holds those bins.
    spectrum_row: usize,
}

impl Extractor {
    /// `forward` is the FFT of the band's blocks.
    pub fn new(params: &BandParams, forward: &Fft, format: SampleFormat) -> Self {
        let scale = spectrum_scale(format);
        let size = params.inverse_size;
        let fft = Fft::with_output(size, params.residual_turns, INTERLEAVING_ORDER);
        let (gain_rows, _) = params.response.as_chunks();
        let response = (0..size / LANES).map(|index| {
            let row = fft.input_row(index);
            let gains = gain_rows[row];
            let bin = row * LANES;
            let signed_bin = if bin < size / 2 { bin as i64 } else { bin as i64 - size as i64 };
            // Any bins will do in the stopband, so it reads the centre's, which are in the cache anyway.
            let from_centre = if gains == [0.0; LANES] { 0 } else { signed_bin };
            let forward_bin = (params.centre_bin + from_centre).rem_euclid(params.blocking.size as i64) as usize;
            ResponseRow { gains: gains.map(|gain| gain * scale), spectrum_row: forward.output_row(forward_bin) }
        });
        Self {
            derotation: Row::from_fn(|sixteenth| cis_turns(params.residual_turns * (sixteenth * size / LANES) as f64)),
            response: response.collect(),
            fft,
        }
    }
}

/// The inverse FFT's input: `X[c + k] H[k]`, with its parts swapped.
#[derive(Clone, Copy)]
struct FilteredBins<'a> {
    response: &'a [ResponseRow],
    spectrum: &'a [Row],
    /// Rows from one block's spectrum to the next one's.
    rows_per_block: usize,
}

impl<'a, S: Simd> FftInput<S> for FilteredBins<'a> {
    type RowRef = (&'a Row, &'a [f32; LANES]);

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self { response: &self.response[first..][..count], ..self }
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::RowRef {
        let ResponseRow { gains, spectrum_row } = &self.response[index];
        prefetch(self.spectrum, spectrum_row + self.rows_per_block, size_of::<Row>() / CACHE_LINE_BYTES);
        (&self.spectrum[*spectrum_row], gains)
    }

    #[inline(always)]
    fn load(simd: S, (bins, gains): Self::RowRef, first: usize) -> Native<S> {
        let swapped: Native<S> = SplitComplex::from_slices(simd, &bins.im, &bins.re, first);
        swapped.scale(S::f32s::from_slice(simd, &gains[first..][..S::f32s::LEN]))
    }
}

/// The inverse FFT's output for one group. It derotates the samples, swaps their parts back and writes them to the ring.
///
/// It drops `MARGIN` sixteenths of the block at each end.
struct RingWriter<'a, const MARGIN: usize> {
    /// The ring, from the group's samples in the first sixteenth that is kept to those in the last.
    out: &'a mut [Complex32],
    /// e^(j (φ + 2π ρ m)) at the first sample m of each sixteenth.
    phasors: &'a Row,
    sixteenth_samples: usize,
}

impl<'a, const MARGIN: usize> RingWriter<'a, MARGIN> {
    #[inline(always)]
    fn new(out: &'a mut [Complex32], phasors: &'a Row, sixteenth_samples: usize) -> Self {
        // One bounds check here spares one for each store.
        let kept_sixteenths = LANES - 2 * MARGIN;
        Self { out: &mut out[..(kept_sixteenths - 1) * sixteenth_samples + LANES], phasors, sixteenth_samples }
    }
}

impl<S: Simd, const MARGIN: usize> FftOutput<S> for RingWriter<'_, MARGIN> {
    #[inline(always)]
    fn store<V: Quads<S>>(&mut self, simd: S, sixteenth: usize, first: usize, values: SplitComplex<V>) {
        if !(MARGIN..LANES - MARGIN).contains(&sixteenth) {
            return;
        }
        let swapped = values * SplitComplex::splat(simd, self.phasors.get(sixteenth));
        let out = &mut self.out[(sixteenth - MARGIN) * self.sixteenth_samples + first..][..V::LEN];
        prefetch(out, LANES * self.sixteenth_samples, V::LEN * size_of::<Complex32>() / CACHE_LINE_BYTES);
        V::store_interleaved(SplitComplex { re: swapped.im, im: swapped.re }, bytemuck::must_cast_slice_mut(out));
    }
}

/// Appends one block of a band to its ring. `spectrum` starts with that block's.
///
/// Spectra and rings outgrow a core's cache, so it prefetches the next block's as it goes.
#[simd]
pub fn extract<S: Simd>(
    simd: S,
    extractor: &Extractor,
    params: &BandParams,
    block: i64,
    spectrum: &[Row],
    workspace: &mut Workspace,
    ring: &mut Ring,
) {
    let Extractor { fft, derotation, response } = extractor;
    let (rows, tile) = workspace.rows_and_tile(response.len());
    // The phase comes in 2⁻³² turns. Read as signed, it lies within half a turn of 0.
    let carrier_phase = params.carrier_phase(block) as i32 as f32 * (TAU / 2f32.powi(32));
    let mut phasors = Row::ZERO;
    phasors.store(0, derotation.load(simd, 0) * Lanes::phasors(simd, splat(simd, carrier_phase)));
    let input = FilteredBins { response, spectrum, rows_per_block: params.blocking.size / LANES };
    fft.transform_columns(simd, input, rows);

    let hop = params.ring_hop();
    let margin = params.ring_margin();
    let first_sample = block.wrapping_mul(hop as i64) as u32;
    // The last group may reach into the next sixteenth. It then writes some samples again, and some past the block's end.
    let out = ring.writable(first_sample, hop + LANES);
    let sixteenth_samples = rows.len() & LENGTH_MASK;
    for group in 0..fft.groups() {
        fft.begin_group(simd, rows, group, tile);
        // Without `black_box` the compiler hoists every phasor and address out of the loop, and spills them to the stack.
        let phasors = black_box(&phasors);
        let sixteenth_samples = black_box(sixteenth_samples) & LENGTH_MASK;
        let out = &mut out[group * LANES..];
        // A margin is a sixteenth of the block, or an eighth.
        if margin == sixteenth_samples {
            fft.end_group(simd, group, tile, &mut RingWriter::<1>::new(out, phasors, sixteenth_samples));
        } else {
            fft.end_group(simd, group, tile, &mut RingWriter::<2>::new(out, phasors, sixteenth_samples));
        }
    }
    ring.commit(first_sample, hop);
}
