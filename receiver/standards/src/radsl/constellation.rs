//! The constellations of data mode and their trellis code (5.5).

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use headwater_phy::Complex32;
use headwater_phy::stream::{BRANCHES, StreamCode};

use crate::Fault;

/// The mean squared error, in dB against the grid of odd integers, at which one bit in 1e7 is wrong: with no code,
/// and with the code on a square grid.
const UNCODED_LIMIT_DB: f32 = -11.1;
const CODED_LIMIT_DB: f32 = -5.25;

/// From the slowest to the fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constellation {
    /// Eight points, each symbol sent three times.
    Cap8Er,
    Cap8,
    Cap16,
    Cap32,
    Cap64,
    Cap128,
    Cap256,
    Cap256Uncoded,
}

/// The convolutional encoder of ITU-T V.32, whose input is Y1 and Y2. Its redundant bit is a state's lowest.
pub fn next_state(state: u8, input: u8) -> u8 {
    let (y1, y2) = (input >> 1 & 1, input & 1);
    let (oldest, middle, y0) = (state >> 2 & 1, state >> 1 & 1, state & 1);
    y0 << 2 | (oldest ^ y1 ^ y2 ^ (y0 & (middle ^ y2))) << 1 | (middle ^ y2 ^ (y0 & y1))
}

impl Constellation {
    pub const ALL: [Self; 8] = [
        Self::Cap8Er,
        Self::Cap8,
        Self::Cap16,
        Self::Cap32,
        Self::Cap64,
        Self::Cap128,
        Self::Cap256,
        Self::Cap256Uncoded,
    ];

    /// Data bits in a symbol.
    pub fn bits(self) -> usize {
        (self as usize + 1).max(2)
    }

    pub fn repeats(self) -> usize {
        if self == Self::Cap8Er { 3 } else { 1 }
    }

    /// Tables 5 and 6.
    pub fn bit_rate(self, symbol_rate: u32) -> u32 {
        (f64::from(symbol_rate) * self.bits() as f64 / self.repeats() as f64).round() as u32
    }

    /// Levels on each axis. The precoder's output lies within ± this many grid units.
    pub fn side(self) -> usize {
        1 << (self.bits() / 2 + 1).min(4)
    }

    pub(super) fn is_checkerboard(self) -> bool {
        self.bits().is_multiple_of(2) && self != Self::Cap256Uncoded
    }

    /// The precoder's output is spread evenly over its square.
    pub fn precoded_energy(self) -> f32 {
        2.0 / 3.0 * (self.side() * self.side()) as f32
    }

    fn limit_db(self) -> f32 {
        let gain = self.repeats() as f32 * if self.is_checkerboard() { 2.0 } else { 1.0 };
        if self == Self::Cap256Uncoded { UNCODED_LIMIT_DB } else { CODED_LIMIT_DB + 10.0 * gain.log10() }
    }

    /// For a bit error rate of 1e-7.
    pub fn required_snr_db(self) -> f32 {
        10.0 * self.precoded_energy().log10() - self.limit_db()
    }

    /// The points in grid units, by their label: the redundant bit if there is one, then the data, first bit highest.
    ///
    /// All of this is provisional, as the figures are lost. The eight subsets lie as in V.32. Where the points are not
    /// a square they are a checkerboard, which unlike a cross fills the precoder's square. The bits after Y1 and Y2
    /// count a subset's points column by column. With no code, each axis has a Gray code, I first.
    pub fn points(self) -> Vec<Complex32> {
        const SUBSETS: [(i32, i32); 8] = [(0, 1), (0, 3), (2, 3), (2, 1), (1, 2), (3, 2), (1, 0), (3, 0)];
        let side = self.side() as i32;
        let place = |(column, row): (i32, i32)| match self.is_checkerboard() {
            true => (column & 3, row & 3),
            false => ((column - row) & 3, (column + row + 1) & 3),
        };
        let key = |(column, row): (i32, i32)| match self {
            Self::Cap256Uncoded => Some((((column ^ column >> 1) << 4 | row ^ row >> 1) as usize, column, row)),
            _ => Some((SUBSETS.iter().position(|&subset| subset == place((column, row)))?, column, row)),
        };
        let mut cells = Vec::from_iter((0..side * side).filter_map(|cell| key((cell / side, cell % side))));
        cells.sort_unstable();
        let level = |index: i32| (2 * index + 1 - side) as f32;
        cells.into_iter().map(|(_, column, row)| Complex32::new(level(column), level(row))).collect()
    }

    /// For the stages. With no code, the trellis has one subset, which holds every point.
    pub(super) fn code(self) -> Arc<StreamCode> {
        static CODES: [OnceLock<Arc<StreamCode>>; 8] = [const { OnceLock::new() }; 8];
        CODES[self as usize].get_or_init(|| Arc::new(self.make_code())).clone()
    }

    fn make_code(self) -> StreamCode {
        let (points, side) = (self.points(), self.side());
        let (spacing, worst_error) = match self {
            // Noise alone leaves 0.67 with no code, and about three times the limit with one.
            Self::Cap256Uncoded => (Complex32::new(2.0, 0.0), 0.35),
            _ if self.is_checkerboard() => (Complex32::new(8.0, 0.0), 2.2 * 10f32.powf(self.limit_db() / 10.0)),
            _ => (Complex32::new(4.0, 4.0), 2.2 * 10f32.powf(self.limit_db() / 10.0)),
        };
        let (origins, labels) = ([0; BRANCHES], [0; 256]);
        let (side_length, repeats) = (side as u32, self.repeats() as u32);
        let mut code = StreamCode {
            side: side_length,
            repeats,
            worst_error,
            spacing,
            origins,
            points: [points[0]; BRANCHES],
            labels,
        };
        let mut branches = [0; 8];
        for (state, input) in (0..8).flat_map(|state| (0..4).map(move |input| (state, input))) {
            let next = usize::from(next_state(state, input));
            let (branch, subset) = (8 * branches[next] + next, usize::from(state & 1) << 2 | usize::from(input));
            (code.origins[branch], code.points[branch]) = (state.into(), points[subset * points.len() / 8]);
            branches[next] += 1;
        }
        for (label, point) in points.iter().enumerate() {
            let index = |level: f32| (level + side as f32) as usize / 2;
            code.labels[index(point.re) * side + index(point.im)] = (label % (1 << self.bits())) as u8;
        }
        code
    }
}

impl fmt::Display for Constellation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["8er", "8", "16", "32", "64", "128", "256", "256uc"][*self as usize])
    }
}

impl FromStr for Constellation {
    type Err = Fault;

    fn from_str(name: &str) -> Result<Self, Fault> {
        let found = Self::ALL.into_iter().find(|constellation| name.eq_ignore_ascii_case(&constellation.to_string()));
        found.ok_or_else(|| {
            Fault::new("constellation", format_args!("`{name:.60}`"), "8er, 8, 16, 32, 64, 128, 256 or 256uc")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_rates_are_those_of_table_5() {
        let rates = Constellation::ALL.map(|constellation| constellation.bit_rate(136_000));
        assert_eq!(rates, [90_667, 272_000, 408_000, 544_000, 680_000, 816_000, 952_000, 1_088_000]);
    }

    /// The least squared distance between two paths that part and meet again, on the grid that repeats.
    fn free_distance(constellation: Constellation) -> f32 {
        let (points, period) = (constellation.points(), 2.0 * constellation.side() as f32);
        let subset =
            |state: u8, input: u8| points.chunks(points.len() / 8).nth(usize::from((state & 1) << 2 | input)).unwrap();
        let wrapped = |level: f32| level - period * (level / period).round();
        let between = |a: &[Complex32], b: &[Complex32]| {
            b.iter().map(|b| wrapped(a[0].re - b.re).powi(2) + wrapped(a[0].im - b.im).powi(2)).fold(f32::MAX, f32::min)
        };
        let (mut apart, mut least) = ([[f32::MAX; 8]; 8], f32::MAX);
        for pair in (0..6).flat_map(|_| 0..1024u32) {
            let [a, b, input_a, input_b] = [pair >> 7, pair >> 4 & 7, pair >> 2 & 3, pair & 3].map(|field| field as u8);
            let so_far = if a == b && input_a != input_b { 0.0 } else { apart[usize::from(a)][usize::from(b)] };
            let distance = so_far + between(subset(a, input_a), subset(b, input_b));
            let (a, b) = (usize::from(next_state(a, input_a)), usize::from(next_state(b, input_b)));
            let known = if a == b { &mut least } else { &mut apart[a][b] };
            *known = known.min(distance);
        }
        least
    }

    #[test]
    fn the_code_has_five_times_the_grids_squared_distance() {
        for constellation in &Constellation::ALL[..7] {
            assert_eq!(constellation.points().len(), 2 << constellation.bits());
            assert_eq!(free_distance(*constellation), if constellation.is_checkerboard() { 40.0 } else { 20.0 });
        }
    }
}
