//! Despread: from a frame's chips to its rows (6.2.14), with code hopping (6.2.14.1). Respreading is the inverse.
//!
//! ```text
//! y[i, r] = Σ C[code(i, r), n] x[128 i + n] / √128,   n = 0 … 127
//! ```
//!
//! C is the matrix of codes, by which `correlator` multiplies. In interval i, row r is sent on the code that is that
//! interval's hop lower, counted round the codes that hop.
//!
//! In: a frame's chips x. Out: its rows y, in their place. The twins are `despread.wgsl` and `respread.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::spread::FrameParams;
use headwater_phy::{CODES, Codes};

use super::correlator::{Correlator, Tables, load_run, store_twice};
use crate::lanes::Planar;

/// The codes of one frame.
#[derive(Clone, Copy)]
pub struct Spreader<'a> {
    correlator: &'a Correlator,
    codes: &'a Codes,
    /// The frame's place in the cycle of code hopping.
    frame_number: u32,
}

#[derive(Clone, Copy)]
enum HopDirection {
    CodesToRows,
    RowsToCodes,
}

impl<'a> Spreader<'a> {
    /// Makes the `correlator` anew if it is not for the frame's sequence.
    pub fn new(correlator: &'a mut Correlator, frame: &'a FrameParams) -> Self {
        if correlator.sequence != frame.codes.sequence {
            *correlator = Correlator::new(frame.codes.sequence);
        }
        Self { correlator, codes: &frame.codes, frame_number: frame.number }
    }

    /// Rotates an interval's values, from `at` on, by its `hop`.
    #[inline(always)]
    fn hop<S: Simd>(
        self,
        simd: S,
        hop: u8,
        direction: HopDirection,
        values: &mut Planar,
        at: usize,
        Tables(tables): &mut Tables,
    ) {
        let fixed_codes = usize::from(!self.codes.all_hop);
        let hopping_codes = CODES - fixed_codes;
        let hop = usize::from(hop) % hopping_codes;
        let rotation = match direction {
            HopDirection::CodesToRows => hopping_codes - hop,
            HopDirection::RowsToCodes => hop,
        };
        // If code 0 is fixed, whole vectors reach the next interval's first value, which is then put back.
        let span = at + fixed_codes..=at + CODES;
        let mut axes = [&mut values.re[span.clone()], &mut values.im[span]];
        for (axis, table) in axes.iter().zip(&mut *tables) {
            store_twice(load_run(simd, axis, 0), hopping_codes, table);
        }
        for (axis, table) in axes.iter_mut().zip(&*tables) {
            let next_interval = axis[hopping_codes];
            axis[..CODES].copy_from_slice(&table[rotation..rotation + CODES]);
            axis[hopping_codes] = next_interval;
        }
    }
}

/// Replaces a frame's chips by its rows, interval after interval.
#[simd]
pub fn despread<S: Simd>(simd: S, spreader: Spreader<'_>, values: &mut Planar, tables: &mut Tables) {
    let hops = spreader.codes.frame_hops(spreader.frame_number);
    for interval in 0..spreader.codes.intervals.into() {
        let at = interval * CODES;
        spreader.correlator.correlate(simd, values, at, tables);
        if let Some(&hop) = hops.get(interval) {
            spreader.hop(simd, hop, HopDirection::CodesToRows, values, at, tables);
        }
    }
}

/// Replaces a frame's rows by its chips. The inverse of C is its transpose Cᵀ = J C J, with J as in [`reflect`].
#[simd]
pub fn respread<S: Simd>(simd: S, spreader: Spreader<'_>, values: &mut Planar, tables: &mut Tables) {
    let hops = spreader.codes.frame_hops(spreader.frame_number);
    for interval in 0..spreader.codes.intervals.into() {
        let at = interval * CODES;
        if let Some(&hop) = hops.get(interval) {
            spreader.hop(simd, hop, HopDirection::RowsToCodes, values, at, tables);
        }
        reflect(values, at);
        spreader.correlator.correlate(simd, values, at, tables);
        reflect(values, at);
    }
}

/// J: negates an interval's value 0, and reverses the cycle of the other 127 about value 1.
#[inline(always)]
fn reflect(values: &mut Planar, at: usize) {
    for axis in [&mut values.re, &mut values.im] {
        axis[at] = -axis[at];
        axis[at + 2..at + CODES].reverse();
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Complex32;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    /// The weight of a chip in a row of frame 0.
    fn matrix_entry(codes: &Codes, interval: usize, row: usize, chip: usize) -> f32 {
        let fixed_codes = usize::from(!codes.all_hop);
        let hopping_codes = CODES - fixed_codes;
        let hop = usize::from(codes.hops[interval]);
        let code =
            if row < fixed_codes { 0 } else { fixed_codes + (row - fixed_codes + hopping_codes - hop) % hopping_codes };
        let is_negative = code > 0 && (chip == 0 || codes.sequence >> ((chip + 127 - code) % 127) & 1 == 1);
        let sign = if is_negative { -1.0 } else { 1.0 };
        sign / (CODES as f32).sqrt()
    }

    #[test]
    fn despreading_is_the_matrix_product_and_respreading_its_transpose() {
        on_every_set!(|simd, random| for all_hop in [false, true] {
            let sequence = random.random::<u128>() >> 1;
            let codes = Codes { sequence, intervals: 3, active: 128, hops: vec![0, 127, 38], all_hop };
            let spreader = Spreader { correlator: &Correlator::new(sequence), codes: &codes, frame_number: 0 };
            let input = Vec::from_iter((0..codes.frame_chips()).map(|_| random_point(random, 1.0)));
            let mut rows = Planar::zeroed(input.len());
            rows.fill(&input, false);
            let mut chips = rows.clone();
            despread(simd, spreader, &mut rows, &mut Tables::default());
            respread(simd, spreader, &mut chips, &mut Tables::default());

            for at in 0..input.len() {
                let interval = at / CODES;
                let values = &input[interval * CODES..];
                let entry = |row, chip| matrix_entry(&codes, interval, row, chip);
                let expected_row: Complex32 = (0..CODES).map(|chip| values[chip] * entry(at % CODES, chip)).sum();
                let expected_chip: Complex32 = (0..CODES).map(|row| values[row] * entry(row, at % CODES)).sum();
                assert!((rows.get(at) - expected_row).norm() < 1e-5, "{at}");
                assert!((chips.get(at) - expected_chip).norm() < 1e-5, "{at}");
            }
        });
    }
}
