//! Checks that a batch's spread bursts and frame jobs are within the stages' limits, and agree with each other.

use std::sync::Arc;

use crate::{Batch, BurstSpec, CODES, FrameJob, MAX_INTERVALS, STATES, Spread, Trellis};

/// The largest relative error of a frame's chip clock.
const MAX_DRIFT: f32 = 1e-2;

fn require(holds: bool, what: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("a spread job needs {what}")) }
}

pub(super) fn check_spread(spec: &BurstSpec, spread: &Spread) -> Result<(), String> {
    let framer = &spread.framer;
    let intervals = usize::from(framer.codes.intervals);
    let active_rows = usize::from(framer.codes.active);
    require((1..=MAX_INTERVALS).contains(&intervals), "1 to 32 intervals in a frame")?;
    require((CODES / 2..=CODES).contains(&active_rows), "64 to 128 active codes")?;
    require(framer.codes.hops.len().is_multiple_of(intervals), "hops for whole frames")?;
    require(usize::from(spread.first_row) < active_rows && framer.subframe_rows > 0, "rows within its frame")?;
    require(spec.symbols() > 0 && spec.symbols().is_multiple_of(intervals), "symbols that fill whole rows")?;
    require(is_permutation(&framer.fill_positions[..intervals]), "a different fill position for each interval")?;
    require(!spec.format.differential, "no differential code")?;
    match &framer.trellis {
        Some(trellis) => check_trellis(spec, trellis),
        None => Ok(()),
    }
}

/// Whether the `positions`, of which there are fewer than 64, hold each number below their count.
fn is_permutation(positions: &[u8]) -> bool {
    // A bit for each number that occurs.
    let occurring = positions.iter().fold(0u64, |bits, &position| bits | 1 << position.min(63));
    occurring == (1 << positions.len()) - 1
}

fn check_trellis(spec: &BurstSpec, trellis: &Trellis) -> Result<(), String> {
    let label_bits = spec.format.constellation.bits();
    let bytes = spec.coded_bytes as usize;
    let is_legal = |&(origin, subset): &(u8, u8)| usize::from(origin.max(subset)) < STATES;
    let has_legal_branches = trellis.branches.as_flattened().iter().all(is_legal);
    let has_legal_sizes = (1..=8).contains(&trellis.period) && (2..=7).contains(&label_bits);
    require(has_legal_branches && has_legal_sizes, "a trellis of 8 states")?;
    let has_uncoded_bits = label_bits > 3;
    require(has_uncoded_bits || trellis.coded_bytes_among(bytes) == bytes, "uncoded bits for its uncoded bytes")?;
    require(trellis.symbols(bytes, label_bits) <= spec.data_symbols as usize, "room for its bytes and the tail")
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
    // A frame job that names no burst counts once, so that it cannot go unnoticed.
    let claimed_uses = batch.frames.iter().map(|frame| frame.bursts.len().max(1)).fold(0, usize::saturating_add);
    if claimed_uses != uses {
        return Err("a frame job is not one of a spread burst's".into());
    }
    if !batch.frames.iter().all(|frame| frame.drift.abs() <= MAX_DRIFT) {
        return Err("a frame job needs a drift of at most 1%".into());
    }
    Ok(())
}
