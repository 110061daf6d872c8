//! The bytes of a trellis-coded burst, from the Viterbi decoder's path (6.2.8.1).
//!
//! ```text
//! label = uncoded bits, coded bits, parity bit   (the last three bits are its subset)
//! ```
//!
//! The path gives the coded bits, in the order of its steps. The nearest point within each subset gives the uncoded
//! bits, in the order of the data symbols. Both streams are packed, and their bytes merged by the trellis's pattern.
//!
//! In: the path and the data symbols. Out: descrambled bytes, and each symbol's error. The twins are
//! `shared/trellis_bytes.wgsl`, and `choose_point` in `viterbi.wgsl`.

use fearless_simd::i32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::{BurstSpec, SUBSET_BITS, Trellis};

use super::deinterleave::DataSymbols;
use super::subsets::Subsets;
use crate::demap::{GROUP, descramble, pack};
use crate::lanes::LANES;

/// Scratch for a trellis-coded burst's labels. Its lists may be longer than the burst.
#[derive(Default)]
pub struct LabelScratch {
    /// For each data symbol, its squared distance from the point that was chosen, in grid units.
    pub squared_errors: Vec<f32>,
    /// For each data symbol, that point's uncoded bits. Once those are packed, each step's coded bits.
    bits: Vec<u8>,
    /// The coded bits, packed into bytes.
    coded_stream: Vec<u8>,
    /// The uncoded bits, likewise.
    uncoded_stream: Vec<u8>,
}

impl LabelScratch {
    /// Chooses the point of each of `count` symbols, within the subset that the `path` has at its step.
    pub fn choose_points<S: Simd>(
        &mut self,
        simd: S,
        subsets: Subsets<'_>,
        symbols: &DataSymbols,
        count: usize,
        path: &[u8],
    ) {
        let padded_count = count.next_multiple_of(GROUP);
        grow_to(&mut self.squared_errors, padded_count);
        grow_to(&mut self.bits, padded_count);
        choose_points(simd, subsets, symbols, count, path, self);
        self.bits[count..padded_count].fill(0);
    }
}

#[simd]
fn choose_points<S: Simd>(
    simd: S,
    subsets: Subsets<'_>,
    symbols: &DataSymbols,
    count: usize,
    path: &[u8],
    out: &mut LabelScratch,
) {
    let classes = subsets.packed_classes();
    for at in (0..count).step_by(LANES) {
        // The lanes past the last symbol may hold any step.
        let steps = &symbols.steps[at..at + LANES];
        let chosen = i32x16::from_fn(simd, |lane| path.get(steps[lane] as usize).copied().unwrap_or(0).into());
        let points = subsets.nearest_points(simd, classes, symbols.values.load(simd, at), chosen);
        points.squared_errors.store_slice(&mut out.squared_errors[at..at + LANES]);
        for (bits, cell) in out.bits[at..at + LANES].iter_mut().zip(points.cells.to_array()) {
            *bits = subsets.constellation.labels()[usize::from(cell as u8)] >> SUBSET_BITS;
        }
    }
}

/// After [`LabelScratch::choose_points`], leaves the burst's descrambled bytes at the start of `out`.
#[simd]
pub fn trellis_bytes<S: Simd>(
    simd: S,
    spec: &BurstSpec,
    trellis: &Trellis,
    path: &[u8],
    scratch: &mut LabelScratch,
    out: &mut Vec<u8>,
) {
    let label_bits = spec.format.constellation.bits();
    let padded_count = (spec.data_symbols as usize).next_multiple_of(GROUP);
    // The packer stores whole vectors.
    grow_to(&mut scratch.coded_stream, padded_count + GROUP);
    grow_to(&mut scratch.uncoded_stream, padded_count + GROUP);
    let bits = &mut scratch.bits[..padded_count];
    if label_bits > SUBSET_BITS {
        pack(simd, bits, label_bits - SUBSET_BITS, &mut scratch.uncoded_stream);
    }

    let coded_bits = Trellis::coded_bits(label_bits);
    let coded_mask = (1 << coded_bits) - 1;
    for (bits, subset) in bits.iter_mut().zip(path) {
        // The shift drops the parity bit.
        *bits = subset >> 1 & coded_mask;
    }
    pack(simd, bits, coded_bits, &mut scratch.coded_stream);

    let bytes = spec.coded_bytes as usize;
    grow_to(out, bytes);
    merge(trellis, &scratch.coded_stream, &scratch.uncoded_stream, &mut out[..bytes]);
    descramble(&spec.format, &mut out[..bytes]);
}

/// Fills `out` from the two streams. It takes one place of the trellis's pattern at a time, through all periods.
#[inline(always)]
fn merge(trellis: &Trellis, coded_stream: &[u8], uncoded_stream: &[u8], out: &mut [u8]) {
    let period = usize::from(trellis.period);
    let coded_per_period = trellis.coded_bytes_among(period);
    for first in 0..period.min(out.len()) {
        let coded_before = trellis.coded_bytes_among(first);
        let source = if trellis.is_coded(first) {
            coded_stream[coded_before..].iter().step_by(coded_per_period)
        } else {
            uncoded_stream[first - coded_before..].iter().step_by(period - coded_per_period)
        };
        for (out, byte) in out[first..].iter_mut().step_by(period).zip(source) {
            *out = *byte;
        }
    }
}

/// Never shrinks, so that a long burst after a short one need not clear the list again.
#[inline(always)]
fn grow_to<T: Clone + Default>(list: &mut Vec<T>, length: usize) {
    list.resize(list.len().max(length), T::default());
}
