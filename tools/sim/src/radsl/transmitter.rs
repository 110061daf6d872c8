//! A far end's transmitter from RS1 on (5.4 to 5.6): a scrambler, the trellis code of V.32, and Tomlinson-Harashima
//! precoding.
//!
//! RS1 and RS2 are known training symbols. RS3 is scrambled zeros, and the cells follow. Both go through the precoder:
//!
//! ```text
//! x(n) = (a(n) − Σ b_k · x(n − k)) mod 2M,   k = 1, 2, …
//! ```
//!
//! a is a point on the grid of odd integers, with M levels on each axis. The modulo folds each axis into ±M.
//!
//! In: ATM cells, and the precoder's taps b. Out: symbols with a mean energy of about 1.

use std::collections::VecDeque;

use headwater_phy::Complex32;
use headwater_standards::atm::CELL_BYTES;
use headwater_standards::radsl::{Constellation, Plan, Scrambler, next_state, training_symbols};

use super::cells::CellSource;
use crate::expected::Expected;

// The standard's timers make the three training signals some 50 times as long as these.
const RS1_SYMBOLS: u64 = 2304;
/// The shortest RS2. It goes on until the far end has precoder taps.
const RS2_SYMBOLS: u64 = 1152;
const RS3_SYMBOLS: u64 = 2304;
/// The symbols that a receiver holds back undecided. The last so many of a signal carry no data.
const RECEIVER_DELAY_SYMBOLS: u64 = 320;
/// The cells that a receiver needs to delineate any. A signal with fewer carries no data.
const DELINEATION_CELLS: u64 = 10;
/// The mean energy of the training symbols, which are 16-CAP on the grid of odd integers.
const TRAINING_ENERGY: f32 = 10.0;
/// The levels on each axis of the training symbols.
const TRAINING_LEVELS: f32 = 4.0;

/// A byte's bits, the highest first.
fn bits(byte: u8) -> impl Iterator<Item = u8> {
    (0..8).rev().map(move |bit| byte >> bit & 1)
}

pub(super) struct LineTransmitter {
    constellation: Constellation,
    /// The constellation's points by their labels.
    points: Vec<Complex32>,
    cells: CellSource,
    training: Box<dyn Iterator<Item = Complex32> + Send>,
    symbols_sent: u64,
    /// The symbols that there is time for before the signal ends.
    total_symbols: u64,
    /// The number of RS3's first symbol, once that is sent.
    rs3_start: Option<u64>,
    scrambler: Scrambler,
    /// Bits of the scrambler's sequence that are not used yet.
    scrambler_bits: VecDeque<u8>,
    /// Bits of RS3 or of a cell that are not sent yet.
    data_bits: VecDeque<u8>,
    trellis_state: u8,
    /// The latest a(n), which a constellation with repeats sends several times.
    point: Complex32,
    /// `None` while the far end waits for taps.
    precoder_taps: Option<Vec<Complex32>>,
    /// The latest x(n), the newest first.
    precoder_outputs: VecDeque<Complex32>,
}

impl LineTransmitter {
    pub fn new(plan: &Plan, cells: CellSource, total_symbols: u64) -> Self {
        Self {
            constellation: plan.constellation,
            points: plan.constellation.points(),
            cells,
            training: Box::new(training_symbols()),
            symbols_sent: 0,
            total_symbols,
            rs3_start: None,
            scrambler: Scrambler::default(),
            scrambler_bits: VecDeque::new(),
            data_bits: VecDeque::new(),
            trellis_state: 0,
            point: Complex32::ZERO,
            precoder_taps: plan.precoder.clone(),
            precoder_outputs: VecDeque::new(),
        }
    }

    /// Takes the taps, unless the precoder has some already.
    pub fn offer_precoder(&mut self, taps: &[Complex32]) {
        self.precoder_taps.get_or_insert_with(|| taps.to_vec());
    }

    /// The next symbol. If it starts a cell of data, that cell's report is added to `expected`.
    pub fn next_symbol(&mut self, expected: &mut Vec<Expected>) -> Complex32 {
        let index = self.symbols_sent;
        self.symbols_sent += 1;
        if index == RS1_SYMBOLS {
            // RS2 starts the same sequence over.
            self.training = Box::new(training_symbols());
        }
        if self.rs3_start.is_none() && index >= RS1_SYMBOLS + RS2_SYMBOLS && self.precoder_taps.is_some() {
            self.begin_rs3(index);
        }
        let Some(rs3_start) = self.rs3_start else {
            return self.training.next().unwrap_or_default() / TRAINING_ENERGY.sqrt();
        };
        if (index - rs3_start).is_multiple_of(self.constellation.repeats() as u64) {
            self.point = self.encode_next_point(expected);
        }
        // Every constellation is scaled to fill the same square as the training symbols.
        let scale = TRAINING_LEVELS / self.constellation.side() as f32 / TRAINING_ENERGY.sqrt();
        self.precode(self.point) * scale
    }

    fn begin_rs3(&mut self, first_symbol: u64) {
        let constellation = self.constellation;
        let bits_in = |symbols: u64| symbols / constellation.repeats() as u64 * constellation.bits() as u64;
        // The scrambler runs on from RS2, which took one of its bytes for every two symbols.
        for _ in 0..(first_symbol - RS1_SYMBOLS) / 2 {
            self.scrambler.next_byte();
        }
        self.data_bits.resize(bits_in(RS3_SYMBOLS) as usize, 0);
        let data_symbols = self.total_symbols.saturating_sub(first_symbol + RS3_SYMBOLS + RECEIVER_DELAY_SYMBOLS);
        let whole_cells = bits_in(data_symbols) / (8 * CELL_BYTES as u64);
        self.cells.deliverable_cells = if whole_cells < DELINEATION_CELLS { 0 } else { whole_cells };
        self.rs3_start = Some(first_symbol);
    }

    /// Scrambles one symbol's bits, and runs the trellis encoder on them.
    fn encode_next_point(&mut self, expected: &mut Vec<Expected>) -> Complex32 {
        let bit_count = self.constellation.bits();
        if self.scrambler_bits.len() < bit_count {
            self.scrambler_bits.extend(bits(self.scrambler.next_byte()));
        }
        if self.data_bits.len() < bit_count {
            self.data_bits.extend(self.cells.next_cell(expected).into_iter().flat_map(bits));
        }
        let mut scrambled = 0;
        for (scrambler_bit, data_bit) in self.scrambler_bits.drain(..bit_count).zip(self.data_bits.drain(..bit_count)) {
            scrambled = scrambled << 1 | (scrambler_bit ^ data_bit);
        }
        // The redundant bit is the state's lowest, and the encoder's input is the symbol's first two bits.
        let redundant_bit = usize::from(self.trellis_state & 1);
        self.trellis_state = next_state(self.trellis_state, scrambled >> (bit_count - 2));
        let label = redundant_bit << bit_count | usize::from(scrambled);
        // The uncoded constellation has no points for the redundant bit to choose, so the remainder drops that bit.
        self.points[label % self.points.len()]
    }

    fn precode(&mut self, point: Complex32) -> Complex32 {
        let taps = self.precoder_taps.as_deref().unwrap_or_default();
        let modulus = 2.0 * self.constellation.side() as f32;
        let postcursor: Complex32 = taps.iter().zip(&self.precoder_outputs).map(|(tap, output)| tap * output).sum();
        let unfolded = point - postcursor;
        let wraps = Complex32::new((unfolded.re / modulus).round(), (unfolded.im / modulus).round());
        let output = unfolded - wraps * modulus;
        self.precoder_outputs.push_front(output);
        self.precoder_outputs.truncate(taps.len());
        output
    }
}
