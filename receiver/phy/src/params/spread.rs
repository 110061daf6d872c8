//! Checks of spread jobs, and the numbers that their stages need.

use std::ops::Range;
use std::sync::Arc;

use super::BurstParams;
use crate::{BurstJob, CODES, Codes, Constellation, MAX_INTERVALS, STATES, Spread, Trellis};

/// Stands for a class of points that a subset lacks.
pub const NO_CLASS: u8 = 16;

/// A frame job: all that despreading needs to know. The bursts in a frame each imply it.
#[derive(Clone, Debug)]
pub struct FrameKey {
    pub codes: Arc<Codes>,
    /// Its place in the cycle of hops.
    pub frame: u32,
    /// In ring samples, with 32 bits of fraction.
    pub start: u64,
    pub drift: f32,
}

impl FrameKey {
    /// For the frame that is `later` frames after a burst's first.
    pub fn new(spread: &Spread, params: &BurstParams, later: usize) -> Self {
        let codes = spread.framer.codes.clone();
        let since = params.step.get() * (later * codes.frame_chips()) as u64;
        let start = params.start.get().wrapping_add(since).wrapping_add_signed((since as f32 * spread.drift) as i64);
        Self { codes, frame: spread.frame.wrapping_add(later as u32), start, drift: spread.drift }
    }

    /// Starts may differ by a thousandth of a sample, for rounding.
    pub fn is_same_frame(&self, other: &Self) -> bool {
        (self.start.wrapping_sub(other.start) as i64).unsigned_abs() < 1 << 22
            && Arc::ptr_eq(&self.codes, &other.codes)
            && self.codes.frame_hops(self.frame) == other.codes.frame_hops(other.frame)
    }
}

/// A burst's share of one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Frames since the burst's first.
    pub frame: usize,
    /// Among all the frame's rows.
    pub rows: Range<usize>,
    /// The burst's rows in earlier frames.
    pub rows_before: usize,
}

/// The parts of a burst of `symbols`, in order.
pub fn parts(spread: &Spread, symbols: usize) -> impl Iterator<Item = Part> + use<> {
    let codes = &spread.framer.codes;
    let (active, first) = (usize::from(codes.active), usize::from(spread.first_row));
    let end = first + symbols / usize::from(codes.intervals);
    (0..spread.frames(symbols)).map(move |frame| {
        let (from, to) = (first.max(frame * active), end.min((frame + 1) * active));
        let row = |counted: usize| counted - frame * active + CODES - active;
        Part { frame, rows: row(from)..row(to), rows_before: from - first }
    })
}

/// The one or two classes of points in each subset. A class is (column modulo 4) × 4 + (row modulo 4).
///
/// Returns `None` unless the labels' three lowest bits divide the constellation that way.
pub fn subset_classes(constellation: &Constellation) -> Option<[[u8; 2]; STATES]> {
    let side = constellation.side();
    let mut subsets = [None; 16];
    for (cell, label) in constellation.labels()[..side * side].iter().enumerate() {
        let (column, row) = (cell / side, cell % side);
        let used = constellation.checkerboard().is_none_or(|parity| (column + row) % 2 == parity.into());
        if used && *subsets[column % 4 * 4 + row % 4].get_or_insert(label % 8) != label % 8 {
            return None;
        }
    }
    let mut classes = [[NO_CLASS; 2]; STATES];
    for (class, subset) in (0..).zip(subsets).filter_map(|(class, subset)| Some((class, subset?))) {
        *classes[usize::from(subset)].iter_mut().find(|free| **free == NO_CLASS)? = class;
    }
    Some(classes)
}

pub(super) fn check(job: &BurstJob, spread: &Spread) -> Result<(), String> {
    let (framer, codes, format) = (&spread.framer, &spread.framer.codes, &job.format);
    let (intervals, active) = (usize::from(codes.intervals), usize::from(codes.active));
    let require = |ok: bool, what: &str| if ok { Ok(()) } else { Err(format!("a spread job needs {what}")) };
    require((1..=MAX_INTERVALS).contains(&intervals), "1 to 32 intervals in a frame")?;
    require((CODES / 2..=CODES).contains(&active), "64 to 128 active codes")?;
    require(codes.hops.len().is_multiple_of(intervals), "hops for whole frames")?;
    require(usize::from(spread.first_row) < active && framer.subframe_rows > 0, "rows within its frame")?;
    require(job.symbols() > 0 && job.symbols().is_multiple_of(intervals), "symbols that fill whole rows")?;
    let turns = framer.turns[..intervals].iter().fold(0u64, |seen, &turn| seen | 1 << turn.min(63));
    require(turns == (1 << intervals) - 1, "one turn for each interval")?;
    require(spread.drift.abs() <= 1e-2, "a drift of at most 1%")?;
    require(!(job.train || job.may_be_mirrored || format.differential), "no training, mirror or differential code")?;
    let Some(trellis) = &framer.trellis else { return Ok(()) };
    let (bits, bytes) = (format.constellation.bits(), job.coded_bytes as usize);
    let Trellis { branches, period, .. } = trellis;
    let in_range = branches.as_flattened().iter().all(|&(state, subset)| usize::from(state.max(subset)) < STATES);
    require(in_range && (1..=8).contains(period) && (2..=7).contains(&bits), "a trellis of 8 states")?;
    require(bits > 3 || trellis.coded_among(bytes) == bytes, "uncoded bits for its uncoded bytes")?;
    require(trellis.symbols(bytes, bits) <= job.data_symbols as usize, "room for its bytes and the tail")
}
