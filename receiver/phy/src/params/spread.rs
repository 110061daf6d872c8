//! Checks of spread jobs, and the numbers that their stages need.

use std::ops::Range;
use std::sync::Arc;

use super::BandParams;
use crate::{Batch, BurstSpec, CODES, Codes, Constellation, FrameJob, MAX_INTERVALS, STATES, Spread, Trellis};

/// Stands for a class of points that a subset lacks.
pub const NO_CLASS: u8 = 16;
const MAX_DRIFT: f32 = 1e-2;

/// A frame job, in the units that despreading works in.
#[derive(Clone, Debug)]
pub struct FrameParams {
    pub codes: Arc<Codes>,
    /// Its place in the cycle of code hopping.
    pub number: u32,
    /// Its first chip, in ring samples with 32 bits of fraction.
    pub start: u64,
    pub drift: f32,
}

impl FrameParams {
    pub(super) fn new(job: &FrameJob, band: &BandParams) -> Self {
        let chips_later = u64::from(job.frames_later) * job.codes.frame_chips() as u64;
        let nominal_delay = band.ring_step().wrapping_mul(chips_later);
        let drift_delay = (nominal_delay as f32 * job.drift) as i64;
        let start = band.ring_time(job.origin).wrapping_add(nominal_delay).wrapping_add_signed(drift_delay);
        Self { codes: job.codes.clone(), number: job.number, start, drift: job.drift }
    }

    /// Whether the two are the same frame on the air, as the last of one batch and the first of the next may be.
    pub fn is_same_frame(&self, other: &Self) -> bool {
        /// A thousandth of a sample, for rounding.
        const TOLERANCE: u64 = 1 << 22;

        (self.start.wrapping_sub(other.start) as i64).unsigned_abs() < TOLERANCE
            && Arc::ptr_eq(&self.codes, &other.codes)
            && self.codes.frame_hops(self.number) == other.codes.frame_hops(other.number)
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

pub(super) fn check(job: &BurstSpec, spread: &Spread) -> Result<(), String> {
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
    require(!format.differential, "no differential code")?;
    let Some(trellis) = &framer.trellis else { return Ok(()) };
    let (bits, bytes) = (format.constellation.bits(), job.coded_bytes as usize);
    let Trellis { branches, period, .. } = trellis;
    let in_range = branches.as_flattened().iter().all(|&(state, subset)| usize::from(state.max(subset)) < STATES);
    require(in_range && (1..=8).contains(period) && (2..=7).contains(&bits), "a trellis of 8 states")?;
    require(bits > 3 || trellis.coded_among(bytes) == bytes, "uncoded bits for its uncoded bytes")?;
    require(trellis.symbols(bytes, bits) <= job.data_symbols as usize, "room for its bytes and the tail")
}

/// Checks that each spread burst of a batch has its frame jobs, and that there are no others.
pub(super) fn check_frames(batch: &Batch) -> Result<(), String> {
    let mut uses = 0;
    for (index, job) in batch.bursts.iter().enumerate() {
        let Some(spread) = job.spec.spread() else { continue };
        let frames = &batch.frames[batch.frames_of(index)];
        let is_its_own = |frame: &FrameJob| frame.band == job.band && Arc::ptr_eq(&frame.codes, &spread.framer.codes);
        if frames.len() != spread.frames(job.spec.symbols()) || !frames.iter().all(is_its_own) {
            return Err(format!("burst job {index} lacks the jobs of its frames"));
        }
        uses += frames.len();
    }
    let claimed_uses = batch.frames.iter().map(|frame| frame.bursts.len().max(1)).fold(0, usize::saturating_add);
    if claimed_uses != uses {
        return Err("a frame job is not one of a spread burst's".into());
    }
    if !batch.frames.iter().all(|frame| frame.drift.abs() <= MAX_DRIFT) {
        return Err("a frame job needs a drift of at most 1%".into());
    }
    Ok(())
}
