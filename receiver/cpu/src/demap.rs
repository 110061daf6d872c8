//! Demap: hard decisions on the equalized symbols, packed into bytes and descrambled.
//!
//! ```text
//! label[n] = the bits of the point nearest to y[n]
//! bytes    = the labels, first bit highest, XOR the scrambler's sequence
//! ```
//!
//! With differential coding, a label's first two bits are instead the Gray code of the quarter turns from the last
//! symbol's quadrant to this one's. Its other bits are those of the point, once rotated into the first quadrant.
//!
//! For a codeword that fails, [`reliability`] and [`second_choice`] give each byte's soft information.
//!
//! In: a burst's equalized symbols. Out: its coded bytes, in the order of their arrival. The twins are `demap.wgsl`,
//! `shared/labels.wgsl` and `shared/reliability.wgsl`.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x64, u16x32, u32x16, u64x8};
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::{IMPULSE_PENALTY, NEIGHBOURS, OUTLIER_RATIO};
use headwater_phy::{BurstFormat, Complex32, differential_bits, quadrant};

use crate::lanes::{LANES, Lanes, Planar};
use crate::slicer::Slicer;

/// The symbols that are labelled and packed at once: a vector of bytes, with a label in each.
pub const GROUP: usize = 4 * LANES;
/// The most levels on an axis for which every cell's label fits into one such vector.
const MAX_VECTOR_SIDE: usize = GROUP.isqrt();
/// For each quadrant, the factor that rotates it onto the first.
const TO_FIRST_QUADRANT: [Complex32; 4] =
    [Complex32::ONE, Complex32::new(0.0, -1.0), Complex32::new(-1.0, 0.0), Complex32::I];

/// A burst's equalized symbols.
#[derive(Clone, Copy)]
pub struct EqualizedSymbols<'a> {
    pub format: &'a BurstFormat,
    pub values: &'a Planar,
    /// The index in `values` of the first data symbol.
    pub first: usize,
    /// One past the index of the last data symbol.
    pub end: usize,
    /// The MSE of the symbols that no impulse hit.
    pub noise: f32,
}

/// Leaves `bytes` descrambled bytes at the start of `coded`. `labels` is scratch.
#[simd]
pub fn demap<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, bytes: usize, labels: &mut Vec<u8>, coded: &mut Vec<u8>) {
    let format = symbols.format;
    let bits = format.constellation.bits();
    let count = (8 * bytes).div_ceil(bits);
    // Both buffers only grow, and have slack for whole vectors.
    labels.resize(labels.len().max(count + GROUP), 0);
    coded.resize(coded.len().max(bytes + 2 * GROUP), 0);
    let labels = &mut labels[..count.next_multiple_of(GROUP)];
    let is_differential_qpsk = format.differential && format.constellation.side() == 2 && bits == 2;
    if is_differential_qpsk && symbols.first > 0 && count > 0 {
        label_differential_qpsk(simd, symbols, labels);
    } else if format.differential || format.constellation.side() > MAX_VECTOR_SIDE {
        for (label, at) in labels[..count].iter_mut().zip(symbols.first..) {
            *label = label_one(simd, symbols, at);
        }
    } else {
        label_by_shuffle(simd, symbols, labels);
    }
    pack(simd, labels, bits, coded);
    descramble(format, &mut coded[..bytes]);
}

/// XORs the bytes with the scrambler's sequence, which repeats if they outlast it.
#[inline(always)]
pub fn descramble(format: &BurstFormat, bytes: &mut [u8]) {
    if format.scrambler.is_empty() {
        return;
    }
    for chunk in bytes.chunks_mut(format.scrambler.len()) {
        for (byte, key) in chunk.iter_mut().zip(&format.scrambler) {
            *byte ^= key;
        }
    }
}

/// Labels a group of symbols at a time, by looking their cells up in the table of labels with one byte shuffle.
#[inline(always)]
fn label_by_shuffle<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, labels: &mut [u8]) {
    let constellation = &symbols.format.constellation;
    let slicer = Slicer::new(constellation);
    let side = constellation.side() as f32;
    let side_bits = constellation.side().ilog2();
    let table = u8x64::from_slice(simd, &constellation.labels()[..GROUP]);
    for (group, first) in labels.chunks_exact_mut(GROUP).zip((symbols.first..).step_by(GROUP)) {
        let re = &symbols.values.re[first..][..GROUP];
        let im = &symbols.values.im[first..][..GROUP];
        let mut cells = [u32x16::splat(simd, 0); 4];
        for (cells, at) in cells.iter_mut().zip([0, LANES, 2 * LANES, 3 * LANES]) {
            let mut values = Lanes::from_slices(simd, re, im, at);
            // On a square, finding the cell is the decision.
            if !slicer.is_square() {
                values = slicer.decide(simd, values);
            }
            // A cell is column × side + row.
            *cells = ((level_index(values.re, side) << side_bits) | level_index(values.im, side)).bitcast();
        }
        table.swizzle_dyn(narrow_to_bytes(cells)).store_slice(group);
    }
}

/// The nearest of an axis's `side` levels, counted from 0 at the most negative.
#[inline(always)]
fn level_index<S: Simd>(values: f32x16<S>, side: f32) -> i32x16<S> {
    values.mul_add(0.5, 0.5 * side).max(0.0).min(side - 0.5).to_int()
}

/// Joins four vectors of values below 256 into one vector of bytes.
#[inline(always)]
fn narrow_to_bytes<S: Simd>([a, b, c, d]: [u32x16<S>; 4]) -> u8x64<S> {
    a.relaxed_narrow(b).relaxed_narrow(c.relaxed_narrow(d))
}

/// Labels differential QPSK, which has no bits but those of the quarter turns. A symbol must precede the data.
#[inline(always)]
fn label_differential_qpsk<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, labels: &mut [u8]) {
    let slicer = Slicer::new(&symbols.format.constellation);
    for (group, first) in labels.chunks_exact_mut(GROUP).zip((symbols.first..).step_by(GROUP)) {
        let mut codes = [u32x16::splat(simd, 0); 4];
        for (codes, at) in codes.iter_mut().zip((first..).step_by(LANES)) {
            let previous = slicer.decide(simd, symbols.values.load(simd, at - 1));
            let rotation = slicer.decide(simd, symbols.values.load(simd, at)) * previous.conj();
            // 1.5 − 0.75 re − 0.25 im maps the rotations 2, 2j, −2 and −2j to the Gray code's 0, 1, 3 and 2.
            *codes = rotation.re.mul_add(-0.75, rotation.im.mul_add(-0.25, 1.5)).to_int::<i32x16<S>>().bitcast();
        }
        narrow_to_bytes(codes).store_slice(group);
    }
    // The first symbol refers to the preamble's last, which is known and need not be decided.
    labels[0] = label_one(simd, symbols, symbols.first);
}

/// The label of the symbol at index `at` of the values, for any format.
#[inline(always)]
pub fn label_one<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, at: usize) -> u8 {
    let constellation = &symbols.format.constellation;
    let slicer = Slicer::new(constellation);
    let point_label = |point: Complex32| {
        let level = |value: f32| ((value + slicer.edge) * 0.5) as usize;
        // The remainder changes nothing, but spares a bounds check.
        constellation.labels()[(level(point.re) * constellation.side() + level(point.im)) % 256]
    };
    let nearest = slicer.decide_one(simd, symbols.values.get(at));
    if !symbols.format.differential {
        return point_label(nearest);
    }
    let previous = match symbols.format.preamble.last() {
        Some(&known) if at == symbols.first => known,
        _ => symbols.values.get(at.saturating_sub(1)),
    };
    let first_quadrant_label = point_label(nearest * TO_FIRST_QUADRANT[quadrant(nearest)]);
    let low_bits = constellation.bits().saturating_sub(2);
    (differential_bits(previous, nearest) << low_bits) | (first_quadrant_label & ((1 << low_bits) - 1))
}

/// Joins labels of `bits` bits into bytes, first bit highest. Eight labels make `bits` bytes. It takes whole groups, and
/// may overwrite up to 16 bytes after theirs.
#[inline(always)]
pub fn pack<S: Simd>(simd: S, labels: &[u8], bits: usize, coded: &mut [u8]) {
    // Each 16 labels end up as two little-endian 64-bit words. This shuffle takes the `bits` low bytes of each,
    // highest first.
    let mut byte_order = [0; 16];
    for byte in 0..bits {
        byte_order[byte] = (bits - 1 - byte) as u8;
        byte_order[bits + byte] = (8 + bits - 1 - byte) as u8;
    }
    let byte_order = u8x64::from_fn(simd, |byte| byte_order[byte % 16]);
    let shift = bits as u32;
    for (group, at) in labels.chunks_exact(GROUP).zip((0..).step_by(8 * bits)) {
        // Each step joins the two halves of every lane, the earlier above the later, and then doubles the lanes' width.
        let ones: u16x32<S> = u8x64::from_slice(simd, group).bitcast();
        let twos: u32x16<S> = ((ones & 0xFF) << shift | ones >> 8).bitcast();
        let fours: u64x8<S> = ((twos & 0xFFFF) << (2 * shift) | twos >> 16).bitcast();
        let eights: u8x64<S> = ((fours & 0xFFFF_FFFF) << (4 * shift) | fours >> 32).bitcast();
        // Only the first 2 × `bits` bytes of a block count, and the next block overwrites the rest.
        for (block, bytes) in eights.swizzle_dyn_within_blocks(byte_order).as_slice().chunks_exact(16).enumerate() {
            coded[at + 2 * bits * block..][..16].copy_from_slice(bytes);
        }
    }
}

/// The symbols that carry the byte at `place`, if each carries this many `bits`.
#[inline(always)]
pub fn symbols_of_byte(bits: usize, place: usize) -> Range<usize> {
    8 * place / bits..(8 * place + 8).div_ceil(bits)
}

/// The reliability of the coded byte at `place`, which is at most 1:
///
/// ```text
/// its symbols' least margin − IMPULSE_PENALTY × max(nearby error − OUTLIER_RATIO × noise, 0)
/// ```
///
/// Within an impulse a wrong symbol may fall close to a point, but there are large errors on both sides of it. So the
/// nearby error is the smaller of two: the largest squared error up to the byte's last symbol, and the largest from its
/// first symbol on. Each reaches [`NEIGHBOURS`] symbols beyond the byte.
#[simd]
pub fn reliability<S: Simd>(simd: S, symbols: EqualizedSymbols<'_>, place: usize) -> f32 {
    let slicer = Slicer::new(&symbols.format.constellation);
    let data_span = symbols_of_byte(symbols.format.constellation.bits(), place);
    let own = symbols.first + data_span.start..symbols.first + data_span.end;
    // One vector holds the byte's symbols and their neighbours.
    let first = own.start.saturating_sub(NEIGHBOURS).max(symbols.first);
    let end = (own.end + NEIGHBOURS).min(symbols.end);
    let values = symbols.values.load(simd, first);
    let decisions = slicer.decide(simd, values);
    let squared_errors = (values - decisions).norm_sqr();
    let largest_error = |span: Range<usize>| {
        let errors = &squared_errors.as_slice()[span.start - first..span.end - first];
        errors.iter().fold(0.0, |largest, &error| error.max(largest))
    };
    let nearby_error = largest_error(first..own.end).min(largest_error(own.start..end));
    let least_margin = match second_choice(symbols, place) {
        // This leaves out the decisions whose second choice would change only a neighbouring byte.
        Some(choice) => choice.margin,
        None => own.map(|at| slicer.margin(values.lane(at - first), decisions.lane(at - first))).fold(1.0, f32::min),
    };
    least_margin - IMPULSE_PENALTY * (nearby_error - OUTLIER_RATIO * symbols.noise).max(0.0)
}

/// A byte's second most likely value: its least reliable decision on one axis goes to the second nearest level.
#[derive(Clone, Copy)]
pub struct SecondChoice {
    /// The bits of the byte that change.
    pub mask: u8,
    /// That decision's margin: 1 on the level, and 0 halfway to the next.
    pub margin: f32,
}

/// The second choice for the coded byte at `place`. Returns `None` for a checkerboard or with differential coding.
pub fn second_choice(symbols: EqualizedSymbols<'_>, place: usize) -> Option<SecondChoice> {
    let constellation = &symbols.format.constellation;
    if symbols.format.differential || constellation.checkerboard().is_some() {
        return None;
    }
    let bits = constellation.bits();
    let side = constellation.side();
    let cell_label = |[column, row]: [usize; 2]| constellation.labels()[column * side + row];
    let mut choice = SecondChoice { mask: 0, margin: 1.0 };
    for index in symbols_of_byte(bits, place) {
        let value = symbols.values.get(symbols.first + index);
        // On this scale, level n is decided from n to n + 1.
        let position = [value.re, value.im].map(|part| 0.5 * (part + side as f32));
        let cell = position.map(|coordinate| (coordinate as usize).min(side - 1));
        for axis in 0..2 {
            let within_cell = position[axis] - cell[axis] as f32;
            let mut neighbour = cell;
            // A step below level 0 wraps, so one comparison finds both edges of the grid.
            neighbour[axis] = cell[axis].wrapping_add_signed(if within_cell < 0.5 { -1 } else { 1 });
            if neighbour[axis] < side {
                let changed_bits = u32::from(cell_label(cell) ^ cell_label(neighbour));
                // The label may end up to 7 bits after the byte. Lining it up with bits 8 to 15 keeps the shift positive.
                let mask = (changed_bits << (8 * place + 16 - (index + 1) * bits) >> 8) as u8;
                let margin = 2.0 * within_cell.min(1.0 - within_cell);
                choice = if mask != 0 && margin < choice.margin { SecondChoice { mask, margin } } else { choice };
            }
        }
    }
    Some(choice)
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::{Code, Constellation};
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{grids, nearest_label, on_every_set, random_point};

    /// The first data symbol.
    const FIRST: usize = 3;
    const END: usize = 300;

    fn random_values(random: &mut impl Rng, limit: f32) -> Planar {
        let mut values = Planar::zeroed(END);
        for at in 0..END {
            values.set(at, random_point(random, limit));
        }
        values
    }

    #[test]
    fn demapping_matches_bit_by_bit_packing_at_every_length() {
        on_every_set!(|simd, random| for points in grids() {
            let format = BurstFormat {
                preamble: Vec::new(),
                constellation: Constellation::new(&points).unwrap(),
                differential: false,
                scrambler: (0..37).map(|_| random.random()).collect(),
                code: Code::Uncoded,
                reflect_bytes: false,
            };
            let values = random_values(random, format.constellation.side() as f32);
            let mut bits = Vec::new();
            for at in FIRST..END {
                let label = nearest_label(&points, values.get(at));
                bits.extend((0..points.len().ilog2()).rev().map(|bit| (label >> bit & 1) as u8));
            }
            let bytes = bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit));
            let expected: Vec<u8> = bytes.zip(format.scrambler.iter().cycle()).map(|(byte, key)| byte ^ key).collect();

            let symbols = EqualizedSymbols { format: &format, values: &values, first: FIRST, end: END, noise: 0.0 };
            // What the buffers held before must not matter.
            let mut labels = vec![0xFF; 9];
            let mut coded = vec![0xA5; 9];
            for length in 0..70 {
                demap(simd, symbols, length, &mut labels, &mut coded);
                assert_eq!(coded[..length], expected[..length]);
            }
        });
    }

    #[test]
    fn differential_qpsk_in_lanes_matches_one_symbol_at_a_time() {
        on_every_set!(|simd, random| {
            let format = BurstFormat {
                preamble: vec![Complex32::new(-1.0, 1.0); FIRST],
                constellation: Constellation::new(&[(-1, -1), (-1, 1), (1, -1), (1, 1)]).unwrap(),
                differential: true,
                scrambler: Vec::new(),
                code: Code::Uncoded,
                reflect_bytes: false,
            };
            let values = random_values(random, 2.0);
            let symbols = EqualizedSymbols { format: &format, values: &values, first: FIRST, end: END, noise: 0.0 };
            let mut labels = Vec::new();
            for length in 1..70 {
                demap(simd, symbols, length, &mut labels, &mut Vec::new());
                assert!((0..4 * length).all(|at| labels[at] == label_one(simd, symbols, FIRST + at)));
            }
        });
    }
}
