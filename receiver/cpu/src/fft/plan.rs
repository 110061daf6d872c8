//! The tables for an FFT of one size, and the calls that run its steps.

use fearless_simd::prelude::*;

use super::butterflies::cis_turns;
use super::columns::{self, FftInput, RadixPass};
use super::matrix::{Row, Tile};
use super::quads::Quads;
use super::rows::{self, FftOutput};
use crate::lanes::{LANES, SplitComplex};

/// A forward FFT of N = 2ⁿ or 3 × 2ⁿ points, where N is at least 192. Its matrix has R = N / 16 rows.
///
/// Call [`Self::transform_columns`] first. Then call either [`Self::transform_rows_in_place`], or for each group
/// [`Self::begin_group`] and [`Self::end_group`].
pub struct Fft {
    column_passes: Vec<RadixPass>,
    /// For each group, the rows in which the columns' FFTs leave its 16 bins.
    group_rows: Vec<[usize; LANES]>,
    /// For each group, the twiddle factors between the columns' FFTs and the rows'.
    group_twiddles: Vec<Tile>,
}

impl Fft {
    pub fn new(size: usize) -> Self {
        Self::with_output(size, 0.0, std::array::from_fn(|lane| lane))
    }

    /// An FFT whose output is rotated and reordered, at no cost.
    ///
    /// Bin k is multiplied by e^(j2π `turns_per_bin` (k mod R)). Lane n of a group holds that group's bin `lane_order[n]`.
    pub fn with_output(size: usize, turns_per_bin: f64, lane_order: [usize; LANES]) -> Self {
        let row_count = size / LANES;
        let column_passes = columns::plan_passes(row_count);
        let twiddle = |bin: usize, column: usize| cis_turns(bin as f64 * (turns_per_bin - column as f64 / size as f64));
        let mut group_rows = Vec::new();
        let mut group_twiddles = Vec::new();
        for first_bin in (0..row_count).step_by(LANES) {
            let bins = lane_order.map(|bin| first_bin + bin);
            group_rows.push(bins.map(|bin| columns::digit_reversed(&column_passes, bin % row_count)));
            group_twiddles.push(rows::arrange_twiddles(|lane, column| twiddle(bins[lane], column)));
        }
        Self { column_passes, group_rows, group_twiddles }
    }

    /// The row of the signal that the input must give at `index`. That is row `index` itself, unless N has a factor of 3.
    pub fn input_row(&self, index: usize) -> usize {
        let RadixPass { radix, span: row_count, .. } = self.column_passes[0];
        let third = row_count / 3;
        // The prime-factor algorithm's index map: element n of third t is row (t R / 3 + 3 n) mod R.
        if radix == 3 { (index / third * third + 3 * (index % third)) % row_count } else { index }
    }

    /// The number of groups: R / 16, rounded up.
    pub fn groups(&self) -> usize {
        self.group_rows.len()
    }

    /// The row in which [`Self::transform_rows_in_place`] leaves a bin.
    pub fn output_row(&self, bin: usize) -> usize {
        let row_count = self.groups() * LANES;
        let group = bin % row_count / LANES;
        let sixteenth = bin / row_count;
        self.group_rows[group][sixteenth]
    }

    /// Writes the FFTs of the input's 16 columns to the R `rows`.
    #[inline(always)]
    pub fn transform_columns<S: Simd>(&self, simd: S, input: impl FftInput<S>, rows: &mut [Row]) {
        columns::transform(simd, &self.column_passes, input, rows);
    }

    /// The first half of one group's row FFTs, from `rows` into `tile`.
    #[inline(always)]
    pub fn begin_group<S: Simd>(&self, simd: S, rows: &[Row], group: usize, tile: &mut Tile) {
        let wanted_lanes = rows.len() - group * LANES;
        rows::begin(simd, rows, &self.group_rows[group], &self.group_twiddles[group], wanted_lanes, tile);
    }

    /// The second half, from `tile` to `out`. Sixteenth s gets the 16 bins from s R + 16 `group` on.
    ///
    /// If R is no multiple of 16, the last group's last lanes lie beyond their sixteenth. They then hold the next one's
    /// first bins, or are left out.
    #[inline(always)]
    pub fn end_group<S: Simd>(&self, simd: S, group: usize, tile: &Tile, out: &mut impl FftOutput<S>) {
        let wanted_lanes = self.column_passes[0].span - group * LANES;
        rows::end(simd, tile, wanted_lanes, out);
    }

    /// All groups' row FFTs, in place. N must be a power of two. Each row gets 16 consecutive bins, and
    /// [`Self::output_row`] tells which.
    #[inline(always)]
    pub fn transform_rows_in_place<S: Simd>(&self, simd: S, rows: &mut [Row], tile: &mut Tile) {
        for (group, group_rows) in self.group_rows.iter().enumerate() {
            self.begin_group(simd, rows, group, tile);
            self.end_group(simd, group, tile, &mut InPlaceOutput { rows, group_rows });
        }
    }
}

/// Writes a group's bins over the rows that they were computed from.
struct InPlaceOutput<'a> {
    rows: &'a mut [Row],
    group_rows: &'a [usize; LANES],
}

impl<S: Simd> FftOutput<S> for InPlaceOutput<'_> {
    #[inline(always)]
    fn store<V: Quads<S>>(&mut self, _simd: S, sixteenth: usize, first: usize, values: SplitComplex<V>) {
        self.rows[self.group_rows[sixteenth]].store(first, values);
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
    use crate::tests::{on_every_set, random_point};

    #[test]
    fn the_fft_matches_rustfft_at_every_size() {
        on_every_set!(|simd, random| for size in (6..=12).flat_map(|power| [3 << power, 4 << power]) {
            let signal = Vec::from_iter((0..size).map(|_| random_point(random, 1.0)));
            let mut expected = signal.clone();
            rustfft::FftPlanner::new().plan_fft_forward(size).process(&mut expected);

            let fft = Fft::new(size);
            let row_count = size / LANES;
            let input_row = |index: usize| Row::from_fn(|lane| signal[LANES * fft.input_row(index) + lane]);
            let input = Vec::from_iter((0..row_count).map(input_row));
            // What the buffers held before must not matter.
            let junk = Row::from_fn(|_| Complex32::I);
            let mut rows = vec![junk; row_count];
            fft.transform_columns(simd, &input[..], &mut rows);
            for group in 0..fft.groups() {
                let mut tile = [junk; LANES];
                let mut output = [junk; LANES];
                fft.begin_group(simd, &rows, group, &mut tile);
                fft.end_group(simd, group, &tile, &mut output);
                for (sixteenth, bins) in output.iter().enumerate() {
                    for (lane, k) in (group * LANES..row_count).take(LANES).enumerate() {
                        assert!((bins.get(lane) - expected[sixteenth * row_count + k]).norm() < 2e-4, "{size} points");
                    }
                }
            }
        });
    }
}
