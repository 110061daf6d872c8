//! Demap: symbols to descrambled bytes, and how far each byte can be trusted.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x64, u16x32, u32x16, u64x8};
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{IMPULSE_PENALTY, NEIGHBOURS, OUTLIER_RATIO};
use headwater_phy::{BurstFormat, Complex32};

use crate::lanes::{LANES, Lanes, Planar};
use crate::slicer::Slicer;

/// Symbols that one round of the packer takes.
const GROUP: usize = 4 * LANES;

/// A burst's equalized symbols.
#[derive(Clone, Copy)]
pub struct EqualizedSymbols<'a> {
    pub format: &'a BurstFormat,
    pub values: &'a Planar,
    /// Where the data starts and ends among the values.
    pub first: usize,
    pub end: usize,
    /// The squared error of a symbol that no impulse hit.
    pub noise: f32,
}

/// Leaves `bytes` bytes at the start of `coded`.
#[simd]
pub fn demap<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, bytes: usize, labels: &mut Vec<u8>, coded: &mut Vec<u8>) {
    let format = symbols.format;
    let bits = format.constellation.bits();
    let count = (8 * bytes).div_ceil(bits);
    labels.resize(labels.len().max(count + GROUP), 0);
    coded.resize(coded.len().max(bytes + 2 * GROUP), 0);
    let labels = &mut labels[..count.next_multiple_of(GROUP)];
    if format.differential && format.constellation.side() == 2 && bits == 2 && symbols.first > 0 && count > 0 {
        label_turns(simd, symbols, labels);
    } else if format.differential || format.constellation.side() > 8 {
        for (label, at) in labels[..count].iter_mut().zip(symbols.first..) {
            *label = label_one(simd, symbols, at);
        }
    } else {
        label_all(simd, symbols, labels);
    }
    pack(simd, labels, bits, coded);
    descramble(format, &mut coded[..bytes]);
}

#[inline(always)]
pub fn descramble(format: &BurstFormat, bytes: &mut [u8]) {
    if !format.scrambler.is_empty() {
        for chunk in bytes.chunks_mut(format.scrambler.len()) {
            chunk.iter_mut().zip(&format.scrambler).for_each(|(byte, key)| *byte ^= key);
        }
    }
}

#[inline(always)]
fn label_all<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, labels: &mut [u8]) {
    let constellation = &symbols.format.constellation;
    let (slicer, side) = (Slicer::new(constellation), constellation.side() as f32);
    let side_bits = constellation.side().ilog2();
    let table = u8x64::from_slice(simd, &constellation.labels()[..GROUP]);
    for (group, first) in labels.chunks_exact_mut(GROUP).zip((symbols.first..).step_by(GROUP)) {
        let (re, im) = (&symbols.values.re[first..][..GROUP], &symbols.values.im[first..][..GROUP]);
        let mut cells = [u32x16::splat(simd, 0); 4];
        for (cells, at) in cells.iter_mut().zip([0, LANES, 2 * LANES, 3 * LANES]) {
            let mut values = Lanes::from_slices(simd, re, im, at);
            if !slicer.is_square() {
                values = slicer.decide(simd, values);
            }
            *cells = ((level_index(values.re, side) << side_bits) | level_index(values.im, side)).bitcast();
        }
        let cells = cells[0].relaxed_narrow(cells[1]).relaxed_narrow(cells[2].relaxed_narrow(cells[3]));
        table.swizzle_dyn(cells).store_slice(group);
    }
}

/// The nearest of an axis's `side` levels, counted from 0.
#[inline(always)]
fn level_index<S: Simd>(values: f32x16<S>, side: f32) -> i32x16<S> {
    values.mul_add(0.5, 0.5 * side).max(0.0).min(side - 0.5).to_int()
}

/// Differential QPSK, whose labels are the turns alone.
#[inline(always)]
fn label_turns<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, labels: &mut [u8]) {
    let slicer = Slicer::new(&symbols.format.constellation);
    for (group, first) in labels.chunks_exact_mut(GROUP).zip((symbols.first..).step_by(GROUP)) {
        let mut turns = [u32x16::splat(simd, 0); 4];
        for (turns, at) in turns.iter_mut().zip((first..).step_by(LANES)) {
            let before = slicer.decide(simd, symbols.values.load(simd, at - 1));
            // 2, 2j, −2 and −2j give 0, 1, 3 and 2.
            let turn = slicer.decide(simd, symbols.values.load(simd, at)) * before.conj();
            *turns = turn.re.mul_add(-0.75, turn.im.mul_add(-0.25, 1.5)).to_int::<i32x16<S>>().bitcast();
        }
        turns[0].relaxed_narrow(turns[1]).relaxed_narrow(turns[2].relaxed_narrow(turns[3])).store_slice(group);
    }
    labels[0] = label_one(simd, symbols, symbols.first);
}

/// The plain way to one symbol's label.
#[inline(always)]
pub fn label_one<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, at: usize) -> u8 {
    let constellation = &symbols.format.constellation;
    let slicer = Slicer::new(constellation);
    let label = |point: Complex32| {
        let level = |value: f32| ((value + slicer.edge) * 0.5) as usize;
        constellation.labels()[(level(point.re) * constellation.side() + level(point.im)) % 256]
    };
    let point = slicer.decide_one(simd, symbols.values.get(at));
    if !symbols.format.differential {
        return label(point);
    }
    let quadrant = |point: Complex32| [[0, 3], [1, 2]][usize::from(point.re < 0.0)][usize::from(point.im < 0.0)];
    let before = match symbols.format.preamble.last() {
        Some(&known) if at == symbols.first => known,
        _ => symbols.values.get(at.saturating_sub(1)),
    };
    let turn = (4 + quadrant(point) - quadrant(before)) % 4;
    let upright = point * [Complex32::ONE, -Complex32::I, -Complex32::ONE, Complex32::I][quadrant(point)];
    let low_bits = constellation.bits().saturating_sub(2);
    [0b00, 0b01, 0b11, 0b10][turn] << low_bits | label(upright) & ((1 << low_bits) - 1)
}

/// Joins labels of `bits` bits, first bit highest. Eight labels make `bits` bytes.
#[inline(always)]
pub fn pack<S: Simd>(simd: S, labels: &[u8], bits: usize, coded: &mut [u8]) {
    let mut order = [0; 16];
    for byte in 0..bits {
        (order[byte], order[bits + byte]) = ((bits - 1 - byte) as u8, (8 + bits - 1 - byte) as u8);
    }
    let (order, shift) = (u8x64::from_fn(simd, |byte| order[byte % 16]), bits as u32);
    for (group, at) in labels.chunks_exact(GROUP).zip((0..).step_by(8 * bits)) {
        let ones: u16x32<S> = u8x64::from_slice(simd, group).bitcast();
        let twos: u32x16<S> = ((ones & 0xFF) << shift | ones >> 8).bitcast();
        let fours: u64x8<S> = ((twos & 0xFFFF) << (2 * shift) | twos >> 16).bitcast();
        let eights: u8x64<S> = ((fours & 0xFFFF_FFFF) << (4 * shift) | fours >> 32).bitcast();
        for (block, bytes) in eights.swizzle_dyn_within_blocks(order).as_slice().chunks_exact(16).enumerate() {
            coded[at + 2 * bits * block..][..16].copy_from_slice(bytes);
        }
    }
}

/// How far the byte at `place` can be trusted: its symbols' least margin, less a penalty if they lie in an impulse.
///
/// Within an impulse a wrong symbol may fall close to a point, but there are large errors on both sides of it.
#[simd]
pub fn reliability<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, place: usize) -> f32 {
    let slicer = Slicer::new(&symbols.format.constellation);
    let bits = symbols.format.constellation.bits();
    let own = symbols.first + 8 * place / bits..symbols.first + (8 * place + 8).div_ceil(bits);
    let from = own.start.saturating_sub(NEIGHBOURS).max(symbols.first);
    let values = symbols.values.load(simd, from);
    let decided = slicer.decide(simd, values);
    let errors = (values - decided).norm_sqr();
    let worst =
        |span: Range<usize>| errors.as_slice()[span.start - from..span.end - from].iter().fold(0.0, |a, &b| b.max(a));
    let around = worst(from..own.end).min(worst(own.start..(own.end + NEIGHBOURS).min(symbols.end)));
    let margins = own.map(|at| slicer.margin(values.lane(at - from), decided.lane(at - from)));
    let margin = second_choice(symbols, place).map_or_else(|| margins.fold(1.0, f32::min), |(_, margin)| margin);
    margin - IMPULSE_PENALTY * (around - OUTLIER_RATIO * symbols.noise).max(0.0)
}

/// The bits of the byte at `place` that change if its least sure decision goes to the next nearest level, and that
/// decision's margin. `None` unless the constellation is a plain square.
pub fn second_choice(symbols: EqualizedSymbols<'_>, place: usize) -> Option<(u8, f32)> {
    let constellation = &symbols.format.constellation;
    if symbols.format.differential || constellation.checkerboard().is_some() {
        return None;
    }
    let (bits, side) = (constellation.bits(), constellation.side());
    let mut choice = (0, 1.0);
    for index in 8 * place / bits..(8 * place + 8).div_ceil(bits) {
        let value = symbols.values.get(symbols.first + index);
        // Cell n spans n to n + 1.
        let axes = [value.re, value.im].map(|part| 0.5 * (part + side as f32));
        let cells = axes.map(|axis| (axis as usize).min(side - 1));
        for axis in 0..2 {
            let (within, mut other) = (axes[axis] - cells[axis] as f32, cells);
            other[axis] = cells[axis].wrapping_add_signed(if within < 0.5 { -1 } else { 1 });
            if other[axis] < side {
                let [a, b] = [cells, other].map(|[column, row]| constellation.labels()[column * side + row]);
                let mask = (u32::from(a ^ b) << (8 * place + 16 - (index + 1) * bits) >> 8) as u8;
                let margin = 2.0 * within.min(1.0 - within);
                choice = if mask != 0 && margin < choice.1 { (mask, margin) } else { choice };
            }
        }
    }
    Some(choice)
}
