//! Channelize: one forward transform of the feed, then each band's matched filter and inverse transform.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::BandParams;
use headwater_phy::params::tuning::LARGEST_SAMPLE;
use headwater_phy::{Complex32, Encoding, SampleFormat};

use crate::fft::{
    Bins, Blocks, Fft, INTERLEAVING_ORDER, Input, Row, Workspace, transform_columns, transform_rows, turn,
};
use crate::lanes::{LANES, Lanes, Native, Parts, prefetch, splat};
use crate::ring::Ring;

/// Raw samples, and the first one's place in the feed.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub first_sample: i64,
    pub bytes: &'a [u8],
}

/// The bytes of `count` samples from `first_sample` on, joined in `spare` unless one stretch has them all. What no
/// stretch covers is silence.
pub fn gather<'a>(
    format: SampleFormat,
    stretches: &[Stretch<'a>],
    first_sample: i64,
    count: usize,
    spare: &'a mut Vec<u8>,
) -> &'a [u8] {
    let width = format.bytes_per_sample();
    spare.clear();
    for stretch in stretches {
        let lead = stretch.first_sample - first_sample;
        let place = |offset: i64| offset.clamp(0, count as i64) as usize;
        let (from, to) = (place(lead), place(lead + (stretch.bytes.len() / width) as i64));
        if from < to {
            let bytes = &stretch.bytes[(from as i64 - lead) as usize * width..][..(to - from) * width];
            if to - from == count {
                return bytes;
            }
            spare.resize(from * width, format.silent_byte());
            spare.extend_from_slice(bytes);
        }
    }
    spare.resize(count * width, format.silent_byte());
    spare
}

const USUAL_HOP: usize = 3584;

/// Complex 16-bit samples, the usual feed, which the transform reads as they are: each part in the upper half of a word.
#[derive(Clone, Copy)]
struct WordPairs<'a, const BIG_ENDIAN: bool>(&'a [[u8; 4 * LANES]]);

impl<'a, S: Simd, const BIG_ENDIAN: bool> Input<S> for WordPairs<'a, BIG_ENDIAN> {
    type Row = &'a [u8; 4 * LANES];

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self(&self.0[first..][..count])
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::Row {
        // The same row of the next block, at the usual size.
        prefetch(self.0, index + USUAL_HOP / LANES, 1);
        &self.0[index]
    }

    #[inline(always)]
    fn load(simd: S, row: Self::Row, first: usize) -> Native<S> {
        let parts: S::u16s = S::u8s::from_slice(simd, &row[4 * first..][..S::u8s::LEN]).bitcast();
        let pairs: S::i32s = if BIG_ENDIAN { parts.swap_bytes() } else { parts }.bitcast();
        Parts { re: (pairs << 16).to_float(), im: (pairs & !0xFFFF).to_float() }
    }
}

fn is_word_pairs(format: SampleFormat) -> bool {
    matches!(format.encoding, Encoding::I16 | Encoding::I16BigEndian) && format.complex
}

/// The spectrum of one block of raw samples. That of 16-bit pairs is left 2^31 times too large.
#[simd]
pub fn transform_block<S: Simd>(
    simd: S,
    fft: &Fft,
    format: SampleFormat,
    bytes: &[u8],
    spectrum: &mut [Row],
    workspace: &mut Workspace,
) {
    let words = bytes.as_chunks().0;
    if !is_word_pairs(format) {
        let (rows, _) = workspace.split(spectrum.len());
        convert(simd, format, bytes, rows);
        transform_columns(simd, fft, &*rows, spectrum);
    } else if format.encoding == Encoding::I16BigEndian {
        transform_columns(simd, fft, WordPairs::<true>(words), spectrum);
    } else {
        transform_columns(simd, fft, WordPairs::<false>(words), spectrum);
    }
    transform_rows(simd, fft, spectrum, workspace.split(0).1);
}

/// Scales raw samples into rows.
#[simd]
pub fn convert<S: Simd>(_simd: S, format: SampleFormat, bytes: &[u8], rows: &mut [Row]) {
    match format.encoding {
        Encoding::U8 => spread(format, bytes, rows, |[byte]| (f32::from(byte) - 127.5) / 128.0),
        Encoding::I8 => spread(format, bytes, rows, |[byte]| f32::from(byte as i8) / 128.0),
        Encoding::I16 => spread(format, bytes, rows, |pair| f32::from(i16::from_le_bytes(pair)) / 32768.0),
        Encoding::I16BigEndian => spread(format, bytes, rows, |pair| f32::from(i16::from_be_bytes(pair)) / 32768.0),
        Encoding::F32 => spread(format, bytes, rows, |word| {
            let value = f32::from_le_bytes(word);
            if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 }
        }),
    }
}

#[inline(always)]
fn spread<const N: usize>(format: SampleFormat, bytes: &[u8], rows: &mut [Row], read: impl Fn([u8; N]) -> f32) {
    let components = bytes.as_chunks().0;
    if format.complex {
        for (row, raw) in rows.iter_mut().zip(components.as_chunks::<{ 2 * LANES }>().0) {
            for lane in 0..LANES {
                (row.re[lane], row.im[lane]) = (read(raw[2 * lane]), read(raw[2 * lane + 1]));
            }
        }
    } else {
        for (row, raw) in rows.iter_mut().zip(components.as_chunks::<LANES>().0) {
            for (value, &raw) in row.re.iter_mut().zip(raw) {
                *value = read(raw);
            }
            row.im = [0.0; LANES];
        }
    }
}

/// One band's half of the channelizer. Its inverse transform is a forward one, with the real and imaginary parts swapped before
/// and after.
pub struct Extractor {
    /// Also undoes, within each sixteenth of a block, the carrier that the choice of a whole row of bins leaves.
    fft: Fft,
    /// The same, from one sixteenth to the next.
    derotation: Row,
    /// One for each row of the input.
    taps: Vec<FilterRow>,
}

/// Sixteen bins of the matched filter.
#[repr(align(64))]
struct FilterRow {
    gains: [f32; LANES],
    /// The forward transform's row. Where the filter passes nothing, it is one that is read anyway.
    source: usize,
}

impl Extractor {
    /// `forward` is the transform of the band's blocks.
    pub fn new(params: &BandParams, forward: &Fft, format: SampleFormat) -> Self {
        let scale = if is_word_pairs(format) { 0.5f32.powi(31) } else { 1.0 };
        let size = params.inverse_size;
        let fft = Fft::with_output(size, params.residual_turns, INTERLEAVING_ORDER);
        let taps = (0..size / LANES).map(|place| {
            let row = fft.input_row(place);
            let gains = params.response.as_chunks().0[row];
            let bin = row * LANES;
            let signed = if bin < size / 2 { bin as i64 } else { bin as i64 - size as i64 };
            let from_centre = if gains == [0.0; LANES] { 0 } else { signed };
            let source = (params.centre_bin + from_centre).rem_euclid(params.blocking.size as i64) as usize;
            FilterRow { gains: gains.map(|gain| gain * scale), source: forward.row_of(source) }
        });
        Self {
            derotation: Row::from_fn(|part| turn(params.residual_turns * (part * size / LANES) as f64)),
            taps: taps.collect(),
            fft,
        }
    }
}

/// A band's bins through its matched filter, with their parts swapped.
#[derive(Clone, Copy)]
struct Filtered<'a> {
    taps: &'a [FilterRow],
    spectrum: &'a [Row],
    /// Rows from one block's spectrum to the next.
    block_rows: usize,
}

impl<'a, S: Simd> Input<S> for Filtered<'a> {
    type Row = (&'a Row, &'a [f32; LANES]);

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self { taps: &self.taps[first..][..count], ..self }
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::Row {
        let FilterRow { gains, source } = &self.taps[index];
        prefetch(self.spectrum, source + self.block_rows, 2);
        (&self.spectrum[*source], gains)
    }

    #[inline(always)]
    fn load(simd: S, (bins, gains): Self::Row, first: usize) -> Native<S> {
        Parts::from_slices(simd, &bins.im, &bins.re, first)
            .scale(S::f32s::from_slice(simd, &gains[first..][..S::f32s::LEN]))
    }
}

/// Takes one group of an inverse transform's samples to the ring: turned back, swapped back and interleaved.
/// So many sixteenths of the block are dropped at each end.
struct RingWriter<'a, const DROPPED: usize> {
    /// From the group's place in the first part that is kept.
    out: &'a mut [Complex32],
    turns: &'a Row,
    /// Samples in each sixteenth of the block.
    part_samples: usize,
}

impl<S: Simd, const DROPPED: usize> Bins<S> for RingWriter<'_, DROPPED> {
    #[inline(always)]
    fn put<V: Blocks<S>>(&mut self, simd: S, part: usize, first: usize, values: Parts<V>) {
        if !(DROPPED..LANES - DROPPED).contains(&part) {
            return;
        }
        let samples = values * Parts::splat(simd, Complex32::new(self.turns.re[part], self.turns.im[part]));
        let out = &mut self.out[(part - DROPPED) * self.part_samples + first..][..V::LEN];
        prefetch(out, LANES * self.part_samples, V::LEN / 8);
        V::store_interleaved(Parts { re: samples.im, im: samples.re }, bytemuck::must_cast_slice_mut(out));
    }
}

/// Appends one block of a band to its ring.
///
/// Spectra and rings outgrow a core's cache, so it prefetches the next block's as it goes.
#[simd]
pub fn extract<S: Simd>(
    simd: S,
    (extractor, params): (&Extractor, &BandParams),
    block: i64,
    spectrum: &[Row],
    workspace: &mut Workspace,
    ring: &mut Ring,
) {
    let Extractor { fft, derotation, taps } = extractor;
    let (rows, square) = workspace.split(taps.len());
    let phase = params.carrier_phase(block) as i32 as f32 * (std::f32::consts::TAU / 2f32.powi(32));
    let mut turns = Row::ZERO;
    turns.store(0, derotation.load(simd, 0) * Lanes::phasors(simd, splat(simd, phase)));
    transform_columns(simd, fft, Filtered { taps, spectrum, block_rows: params.blocking.size / LANES }, rows);

    let (hop, margin) = (params.ring_hop(), params.ring_margin());
    let first = block.wrapping_mul(hop as i64) as u32;
    let out = ring.writable(first, hop + LANES);
    // It is below the mask, and then the compiler knows that no index overflows.
    let part_samples = rows.len() & 0xFFFF;
    // The last group may run on into the next part. That gives the same samples twice, and some after the block's end.
    for group in 0..fft.groups() {
        fft.begin_group(simd, rows, group, square);
        // Hidden, or the compiler would spread each turn and each part's address over the stack before the loop.
        let turns = std::hint::black_box(&turns);
        let part_samples = std::hint::black_box(part_samples) & 0xFFFF;
        let out = &mut out[group * LANES..];
        if margin == part_samples {
            let out = &mut out[..13 * part_samples + LANES];
            fft.end_group(simd, group, square, &mut RingWriter::<1> { out, turns, part_samples });
        } else {
            let out = &mut out[..11 * part_samples + LANES];
            fft.end_group(simd, group, square, &mut RingWriter::<2> { out, turns, part_samples });
        }
    }
    ring.commit(first, hop);
}
