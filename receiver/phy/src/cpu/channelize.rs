//! Channelize: one forward transform of the feed, then each band's matched filter and inverse transform.

use fearless_simd::{i32x16, prelude::*, u8x64};
use fearless_simd_macros::simd;

use super::fft::{Fft, Row, Square, transform_columns, turn};
use super::lanes::{LANES, Lanes, load, prefetch, splat};
use super::ring::Ring;
use crate::plan::BandPlan;
use crate::plan::tuning::LARGEST_SAMPLE;
use crate::{Complex32, Encoding, SampleFormat};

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

/// Scales raw samples into rows.
#[simd]
pub fn convert<S: Simd>(simd: S, format: SampleFormat, bytes: &[u8], rows: &mut [Row]) {
    match format.encoding {
        Encoding::U8 => spread(format, bytes, rows, |[byte]| (f32::from(byte) - 127.5) / 128.0),
        Encoding::I8 => spread(format, bytes, rows, |[byte]| f32::from(byte as i8) / 128.0),
        // Whole words, so that the parts come apart by shifts.
        Encoding::I16 if format.complex => {
            for (row, raw) in rows.iter_mut().zip(bytes.chunks_exact(4 * LANES)) {
                let pairs: i32x16<S> = u8x64::from_slice(simd, raw).bitcast();
                let parts = Lanes { re: (pairs << 16 >> 16).to_float(), im: (pairs >> 16).to_float() };
                row.store(parts.scale(splat(simd, 1.0 / 32768.0)));
            }
        }
        Encoding::I16 => spread(format, bytes, rows, |pair| f32::from(i16::from_le_bytes(pair)) / 32768.0),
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

/// One band's half of the channelizer. Its inverse transform is a forward one between two conjugations.
pub struct Extractor {
    /// Also undoes, within each sixteenth of a block, the carrier that the choice of a whole row of bins leaves.
    fft: Fft,
    /// The same, from one sixteenth to the next.
    derotation: Row,
    /// For each row of the input, the forward transform's row, unless the filter passes none of it.
    sources: Vec<Option<usize>>,
}

impl Extractor {
    /// `forward` is the transform of the plan's blocks.
    pub fn new(plan: &BandPlan, forward: &Fft) -> Self {
        let size = plan.inverse_size;
        let sources = plan.response.chunks_exact(LANES).zip((0..size).step_by(LANES)).map(|(gains, bin)| {
            let signed = if bin < size / 2 { bin as i64 } else { bin as i64 - size as i64 };
            let source = (plan.centre_bin + signed).rem_euclid(plan.blocking.size as i64) as usize;
            gains.iter().any(|&gain| gain != 0.0).then(|| forward.row_of(source))
        });
        Self {
            fft: Fft::new(size, plan.residual_turns),
            derotation: Row::from_fn(|part| turn(plan.residual_turns * (part * size / LANES) as f64)),
            sources: sources.collect(),
        }
    }
}

/// Appends one block of a band to its ring. `rows`, at least a sixteenth of the inverse size, and `bins` are scratch.
///
/// Spectra and rings outgrow a core's cache, so it prefetches the next block's as it goes.
#[simd]
pub fn extract<S: Simd>(
    simd: S,
    (extractor, plan): (&Extractor, &BandPlan),
    block: i64,
    spectrum: &[Row],
    (rows, bins): (&mut [Row], &mut Square),
    ring: &mut Ring,
) {
    let (first, rows) = (block.wrapping_mul(plan.ring_hop() as i64) as u32, &mut rows[..extractor.sources.len()]);
    for ((row, source), gains) in rows.iter_mut().zip(&extractor.sources).zip(plan.response.chunks_exact(LANES)) {
        row.store(match *source {
            Some(at) => {
                prefetch(spectrum, at + plan.blocking.size / LANES);
                spectrum[at].load(simd).conj().scale(load(simd, gains, 0))
            }
            None => Lanes::zero(simd),
        });
    }
    transform_columns(simd, &extractor.fft, rows);

    let phase = plan.carrier_phase(block) as i32 as f32 * (std::f32::consts::TAU / 2f32.powi(32));
    let mut turns = Row::ZERO;
    turns.store(extractor.derotation.load(simd) * Lanes::phasors(simd, splat(simd, phase)));
    let (dropped, next_block) = (plan.ring_margin() / rows.len(), 2 * plan.ring_hop());
    let out: &mut [f32] = bytemuck::must_cast_slice_mut(ring.room(first, plan.ring_hop() + LANES));
    // Backwards, so that whole groups overwrite the junk of the last.
    for group in (0..extractor.fft.groups()).rev() {
        extractor.fft.finish(simd, rows, group, bins);
        for (part, samples) in bins.iter().enumerate().take(LANES - dropped).skip(dropped) {
            let turn = Lanes::splat(simd, Complex32::new(turns.re[part], turns.im[part]));
            let samples = (samples.load(simd) * turn).conj();
            let at = 2 * ((part - dropped) * rows.len() + group * LANES);
            let ((low, high), out) = (samples.re.interleave(samples.im), &mut out[at..at + 2 * LANES]);
            prefetch(out, next_block);
            low.store_slice(&mut out[..LANES]);
            high.store_slice(&mut out[LANES..]);
        }
    }
    ring.commit(first, plan.ring_hop());
}
