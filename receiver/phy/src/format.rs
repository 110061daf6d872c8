//! How a burst carries its bytes: preamble, constellation, scrambler, interleaver and code.

use num_complex::Complex32;

/// The most cells in a constellation's grid: 16 × 16.
const MAX_CELLS: usize = 256;

/// Points on a square grid whose levels are the odd integers: ±1, ±3 and so on. These are *grid units*.
///
/// A *label* is the bits that a point carries. A *checkerboard* (double-square) constellation, such as 8QAM, uses every
/// other cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Constellation {
    side: u8,
    bits: u8,
    checkerboard_parity: Option<u8>,
    labels: [u8; MAX_CELLS],
    mean_energy: f32,
}

impl Constellation {
    /// `points[label]` is that label's (I, Q) in grid units; a label's first bit is its highest.
    ///
    /// Returns `None` unless the points fill a square of 2, 4, 8 or 16 a side, or one colour of it as a checkerboard.
    pub fn new(points: &[(i8, i8)]) -> Option<Self> {
        let highest_level = points.iter().map(|&(i, q)| i.unsigned_abs().max(q.unsigned_abs())).max()?;
        let side = i32::from(highest_level) + 1;
        let cells = (side * side) as usize;
        if ![2, 4, 8, 16].contains(&side) || ![cells, cells / 2].contains(&points.len()) {
            return None;
        }
        // A level's column or row, counted from the most negative.
        let index_of = |level: i8| (i32::from(level) + side - 1) / 2;
        let parity_of = |(i, q): (i8, i8)| ((index_of(i) + index_of(q)) % 2) as u8;
        let checkerboard_parity = (points.len() < cells).then(|| parity_of(points[0]));

        let mut labels = [0; MAX_CELLS];
        let mut is_taken = [false; MAX_CELLS];
        for (label, &(i, q)) in points.iter().enumerate() {
            let cell = (index_of(i) * side + index_of(q)) as usize;
            let is_on_grid = i % 2 != 0 && q % 2 != 0;
            let is_right_colour = checkerboard_parity.is_none_or(|parity| parity == parity_of((i, q)));
            if !is_on_grid || !is_right_colour || is_taken[cell] {
                return None;
            }
            labels[cell] = label as u8;
            is_taken[cell] = true;
        }
        let energy: f32 = points.iter().map(|&(i, q)| f32::from(i).powi(2) + f32::from(q).powi(2)).sum();
        Some(Self {
            side: side as u8,
            bits: points.len().ilog2() as u8,
            checkerboard_parity,
            labels,
            mean_energy: energy / points.len() as f32,
        })
    }

    /// Levels on each axis.
    pub fn side(&self) -> usize {
        self.side.into()
    }

    /// Bits in a label.
    pub fn bits(&self) -> usize {
        self.bits.into()
    }

    /// For a checkerboard, the parity of column + row on the cells in use.
    pub fn checkerboard(&self) -> Option<u8> {
        self.checkerboard_parity
    }

    /// The label of each cell. A cell is column × side + row, both counted from the most negative level.
    pub fn labels(&self) -> &[u8; MAX_CELLS] {
        &self.labels
    }

    /// The mean of I² + Q² over the points, in grid units.
    pub fn mean_energy(&self) -> f32 {
        self.mean_energy
    }
}

/// A byte interleaver that writes one codeword to a row and reads columns, skipping empty cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interleaver {
    Off,
    /// Blocks of `depth` rows; the last block takes what is left.
    Fixed {
        depth: u16,
    },
    /// The fewest blocks of at most `max_depth` rows, with depths that differ by at most one, the shallower first.
    Even {
        max_depth: u16,
    },
}

/// A burst's outer code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Uncoded,
    ReedSolomon(ReedSolomon),
}

/// Reed-Solomon over GF(256) with the polynomial 0x11D and roots α^0 to α^(parity − 1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReedSolomon {
    /// k: the information bytes in a whole codeword. With the parity, at most 255.
    pub data_bytes: u8,
    /// 2T: even, and from 2 to 32.
    pub parity_bytes: u8,
    pub interleaver: Interleaver,
}

/// Everything that the bursts of one profile share.
#[derive(Clone, Debug, PartialEq)]
pub struct BurstFormat {
    /// The symbols as sent, in the data constellation's grid units. A constant rotation by quadrants does no harm
    /// when `differential` is set.
    pub preamble: Vec<Complex32>,
    pub constellation: Constellation,
    /// Differential coding. The first two bits give the rotation from the previous symbol's quadrant (00: 0°, 01: +90°,
    /// 11: 180°, 10: 270°). The other bits are those of the point once it is rotated back to the (+, +) quadrant.
    pub differential: bool,
    /// XORed with the bytes as they arrive, first bit highest, and repeated as needed. Empty for no scrambler.
    pub scrambler: Vec<u8>,
    pub code: Code,
    /// Reverse the bits of each decoded byte.
    pub reflect_bytes: bool,
}

/// How a burst's coded bytes divide into codewords: whole ones, then perhaps a shortened one. With no code, every count
/// but `data_bytes` is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodeLayout {
    pub codewords: usize,
    /// The length of every codeword but the last, parity included.
    pub whole_bytes: usize,
    /// The length of the last codeword, parity included.
    pub last_bytes: usize,
    /// The parity in each codeword.
    pub parity_bytes: usize,
    /// Information bytes in the burst.
    pub data_bytes: usize,
    pub interleaver: Interleaver,
}

impl Code {
    #[inline]
    pub fn layout(self, coded_bytes: usize) -> CodeLayout {
        let Self::ReedSolomon(code) = self else {
            return CodeLayout {
                codewords: 0,
                whole_bytes: 0,
                last_bytes: 0,
                parity_bytes: 0,
                data_bytes: coded_bytes,
                interleaver: Interleaver::Off,
            };
        };
        let parity_bytes = usize::from(code.parity_bytes);
        let whole_bytes = usize::from(code.data_bytes) + parity_bytes;
        let codewords = coded_bytes.div_ceil(whole_bytes.max(1));
        CodeLayout {
            codewords,
            whole_bytes,
            last_bytes: coded_bytes - codewords.saturating_sub(1) * whole_bytes,
            parity_bytes,
            data_bytes: coded_bytes.saturating_sub(codewords * parity_bytes),
            interleaver: code.interleaver,
        }
    }
}

impl Interleaver {
    /// The first row and the depth of the block that holds `row`, of `rows` in all.
    fn block(self, row: usize, rows: usize) -> (usize, usize) {
        match self {
            Self::Off => (row, 1),
            Self::Fixed { depth } => {
                let depth = usize::from(depth).max(1);
                let first = row / depth * depth;
                (first, depth.min(rows - first))
            }
            Self::Even { max_depth } => {
                let blocks = rows.div_ceil(usize::from(max_depth).max(1));
                let depth = rows / blocks;
                // The first blocks have `depth` rows, and the last `rows % blocks` have one more.
                let shallow_rows = (blocks - rows % blocks) * depth;
                match row.checked_sub(shallow_rows) {
                    None => (row / depth * depth, depth),
                    Some(deep_row) => (shallow_rows + deep_row / (depth + 1) * (depth + 1), depth + 1),
                }
            }
        }
    }
}

impl CodeLayout {
    /// One codeword's bytes, parity included.
    #[inline]
    pub fn length(&self, codeword: usize) -> usize {
        if codeword + 1 == self.codewords { self.last_bytes } else { self.whole_bytes }
    }

    /// Deinterleaves a codeword: the *place* of each of its bytes, which is its index in the order of arrival.
    #[inline]
    pub fn places(&self, codeword: usize) -> impl Iterator<Item = usize> + use<> {
        let (first_row, depth) = self.interleaver.block(codeword, self.codewords);
        let is_last_block = first_row + depth == self.codewords;
        // Past the end of a shortened last codeword, each column has one byte fewer.
        let full_columns = if is_last_block { self.last_bytes } else { self.whole_bytes };
        let first_place = first_row * self.whole_bytes + codeword - first_row;
        (0..self.length(codeword)).map(move |column| first_place + column * depth - column.saturating_sub(full_columns))
    }
}
