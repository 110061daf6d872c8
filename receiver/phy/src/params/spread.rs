//! Where spread bursts lie: each frame in its band's ring, and each burst in its frames' rows.

use std::ops::Range;
use std::sync::Arc;

use super::band::BandParams;
use crate::{CODES, Codes, FrameJob, Spread};

/// A frame job, in the units that despreading works in.
#[derive(Clone, Debug)]
pub struct FrameParams {
    pub codes: Arc<Codes>,
    /// Its place in the cycle of code hopping.
    pub number: u32,
    /// Its first chip, in ring samples with 32 bits of fraction.
    pub start: u64,
    /// The chip clock's error, in chips a chip.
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

/// A burst's rows in one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// The frame, counted from the burst's first.
    pub frame: usize,
    /// The rows, counted among all of the frame's, active or not.
    pub rows: Range<usize>,
    /// The number of the burst's rows in earlier frames.
    pub rows_before: usize,
}

/// The parts of a burst of `symbols`, in order.
pub fn parts(spread: &Spread, symbols: usize) -> impl Iterator<Item = Part> + use<> {
    let codes = &spread.framer.codes;
    let active_rows = usize::from(codes.active);
    let inactive_rows = CODES - active_rows;
    // These count the active rows of one frame after the other.
    let burst_start = usize::from(spread.first_row);
    let burst_end = burst_start + symbols / usize::from(codes.intervals);
    (0..spread.frames(symbols)).map(move |frame| {
        let frame_start = frame * active_rows;
        let start = burst_start.max(frame_start);
        let end = burst_end.min(frame_start + active_rows);
        let rows = start - frame_start + inactive_rows..end - frame_start + inactive_rows;
        Part { frame, rows, rows_before: start - burst_start }
    })
}
