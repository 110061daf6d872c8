//! Gives each of SigMF's capture segments its position in the recording.

use super::metadata::SigmfCapture;
use crate::error::{Fault, Warning};
use crate::rates::MASTER_CLOCK_HZ;
use crate::recording::dataset::{CaptureSegment, MAX_POSITION};
use crate::recording::stated_time::Continuity;
use crate::recording::warnings::SharedWarnings;

/// Places each capture segment by its global index, else by its timestamp, else by its date, else straight after the one
/// before. There must be at least one.
pub(super) fn place_segments(
    captures: &[SigmfCapture],
    sample_rate_hz: f64,
    warnings: &SharedWarnings,
) -> Result<Vec<CaptureSegment>, Fault> {
    let dated_gaps = gaps_by_date(captures, sample_rate_hz, warnings);
    let first = captures[0];
    let first_global_index = first.global_index.unwrap_or(first.sample_start);
    let mut has_warned = false;
    let mut segments = vec![CaptureSegment::default()];
    for (previous_index, [previous_capture, capture]) in captures.array_windows().enumerate() {
        let misplaced = |why| Fault::Malformed(format!("capture segment {} {why}", previous_index + 1));
        let previous = &mut segments[previous_index];
        let previous_samples = capture
            .sample_start
            .checked_sub(previous_capture.sample_start)
            .ok_or_else(|| misplaced("is out of order in core:sample_start"))?;
        previous.samples = Some(previous_samples);
        let previous_end = (previous.first_sample as u64).saturating_add(previous_samples);

        let position = if let Some(global_index) = capture.global_index {
            global_index.checked_sub(first_global_index)
        } else if let Some(timestamp) = capture.timestamp {
            let elapsed_counts = timestamp.wrapping_sub(first.timestamp.unwrap_or(0));
            previous_end.checked_add_signed(gap_by_timestamp(previous_end, elapsed_counts, sample_rate_hz))
        } else if let Some(&Continuity::Gap { samples, is_rough }) = dated_gaps.get(previous_index) {
            if is_rough && !std::mem::replace(&mut has_warned, true) {
                let resolution_s = capture.time.map_or(0.0, |time| time.resolution_s);
                warnings.add(Warning::RoughGap { sample: previous_end as i64, resolution_s });
            }
            Some(previous_end.saturating_add(samples))
        } else {
            Some(previous_end)
        };
        let position = position
            .filter(|&position| position >= previous_end)
            .ok_or_else(|| misplaced("starts before the one before it ends"))?;
        if position > MAX_POSITION {
            return Err(misplaced("starts more than 2^52 samples after the first"));
        }

        let stated_retune_hz = capture.frequency_hz.zip(first.frequency_hz).map(|(hz, first_hz)| hz - first_hz);
        let retune_hz = stated_retune_hz.unwrap_or(previous.retune_hz);
        segments.push(CaptureSegment {
            skip_bytes: capture.header_bytes,
            first_sample: position as i64,
            samples: None,
            retune_hz,
        });
    }
    Ok(segments)
}

/// How each segment but the first lies to the one before. The list is empty if any would overlap: the dates are then those of the
/// recorder's host, whose jitter would make false gaps as well.
fn gaps_by_date(captures: &[SigmfCapture], sample_rate_hz: f64, warnings: &SharedWarnings) -> Vec<Continuity> {
    let mut continuities = Vec::new();
    let mut last_dated = captures[0];
    for capture in &captures[1..] {
        let samples_between = capture.sample_start.saturating_sub(last_dated.sample_start);
        let times = capture.time.zip(last_dated.time);
        continuities.push(times.map_or(Continuity::Contiguous, |(time, earlier)| {
            time.continuity(earlier, samples_between, sample_rate_hz)
        }));
        if capture.time.is_some() || capture.global_index.is_some() || capture.timestamp.is_some() {
            last_dated = *capture;
        }
    }
    if !continuities.contains(&Continuity::Overlapping) {
        return continuities;
    }
    let needs_its_date = |capture: &SigmfCapture| capture.global_index.is_none() && capture.timestamp.is_none();
    if continuities
        .iter()
        .zip(&captures[1..])
        .any(|(continuity, capture)| matches!(continuity, Continuity::Gap { .. }) && needs_its_date(capture))
    {
        warnings.add(Warning::UnusableDates);
    }
    Vec::new()
}

/// How many samples after `expected_position` a segment starts, if its timestamp is `elapsed_counts` after that of position 0,
/// modulo 2^32.
pub(in crate::recording) fn gap_by_timestamp(expected_position: u64, elapsed_counts: u32, sample_rate_hz: f64) -> i64 {
    let samples_per_count = sample_rate_hz / MASTER_CLOCK_HZ;
    let expected_counts = expected_position as f64 / samples_per_count;
    // The difference is taken modulo 2^32, and then read as signed.
    let whole_late_counts = elapsed_counts.wrapping_sub(expected_counts as u64 as u32) as i32;
    let late_counts = f64::from(whole_late_counts) - expected_counts.fract();
    // A timestamp is rounded to a count, which may be many samples. So less than one count is no gap.
    if late_counts.abs() < 1.0 { 0 } else { (late_counts * samples_per_count).round() as i64 }
}
