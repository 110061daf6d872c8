//! What the stages' tests share. Each stage tests its SIMD kernels against a plain reference, in its own file.

use headwater_phy::Complex32;
use headwater_phy::params::BurstParams;
use rand::Rng;

use crate::ring::{Ring, SAMPLE_TIME};

/// Runs the body once for each instruction set that the machine has, with the same random numbers.
macro_rules! on_every_set {
    (|$simd:ident, $random:pat_param| $body:expr) => {
        for set in InstructionSet::available() {
            println!("{set}");
            let $random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
            dispatch!(set.level, $simd => $body);
        }
    };
}
pub(super) use on_every_set;

/// A value whose parts are both uniform from −`limit` to `limit`.
pub(super) fn random_point(random: &mut impl Rng, limit: f32) -> Complex32 {
    Complex32::new(random.random_range(-limit..limit), random.random_range(-limit..limit))
}

/// `count` symbols, drawn from a constellation's `points`.
pub(super) fn random_symbols(random: &mut impl Rng, points: &[(i8, i8)], count: usize) -> Vec<Complex32> {
    let drawn = (0..count).map(|_| points[random.random_range(0..points.len())]);
    drawn.map(|(i, q)| Complex32::new(i.into(), q.into())).collect()
}

/// The points of three square constellations, from QPSK up, and of three checkerboards. A point's label is its index.
pub(super) fn grids() -> Vec<Vec<(i8, i8)>> {
    // A checkerboard uses the cells whose column + row has one parity.
    let grid = |side: i8, parity: Option<i8>| {
        let cells = (0..side).flat_map(move |column| (0..side).map(move |row| (column, row)));
        let used = cells.filter(|(column, row)| parity.is_none_or(|parity| (column + row) % 2 == parity));
        used.map(|(column, row)| (2 * column + 1 - side, 2 * row + 1 - side)).collect()
    };
    vec![grid(2, None), grid(4, None), grid(8, None), grid(4, Some(0)), grid(8, Some(1)), grid(16, Some(0))]
}

/// The index of the point that is nearest to a value, by trying them all.
pub(super) fn nearest_label(points: &[(i8, i8)], value: Complex32) -> usize {
    let distance = |label: usize| {
        let (i, q) = points[label];
        (value - Complex32::new(i.into(), q.into())).norm()
    };
    (0..points.len()).min_by(|&one, &other| distance(one).total_cmp(&distance(other))).unwrap()
}

/// A ring that holds each of the symbols for two samples, and the parameters that read it from its start.
pub(super) fn ring_of(symbols: &[Complex32]) -> (Ring, BurstParams) {
    const BLOCK_SYMBOLS: usize = 256;
    let mut ring = Ring::new(1 << 16).unwrap();
    for (first, block) in (0..).step_by(2 * BLOCK_SYMBOLS).zip(symbols.chunks(BLOCK_SYMBOLS)) {
        for (pair, &symbol) in ring.writable(first, 2 * block.len()).chunks_mut(2).zip(block) {
            pair.fill(symbol);
        }
        ring.commit(first, 2 * block.len());
    }
    (ring, BurstParams { step: (2 * SAMPLE_TIME).into(), mirrors: 1, ..bytemuck::Zeroable::zeroed() })
}
