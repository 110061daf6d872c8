//! Gives each of SigMF's capture segments its position in the recording.

use super::metadata::SigmfCapture;
use crate::error::Fault;
use crate::rates::MASTER_CLOCK_HZ;
use crate::recording::dataset::CaptureSegment;

/// This limit keeps sums of positions far from overflow.
const MAX_POSITION: u64 = 1 << 52;

/// Places each capture segment by its global index, else by its timestamp, else straight after the one before. There must be
/// at least one.
pub(super) fn place_segments(captures: &[SigmfCapture], sample_rate_hz: f64) -> Result<Vec<CaptureSegment>, Fault> {
    let first = captures[0];
    let first_global_index = first.global_index.unwrap_or(first.sample_start);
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
            previous_end.checked_add_signed(gap_samples(previous_end, elapsed_counts, sample_rate_hz))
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

/// How many samples after `expected_position` a segment starts, if its timestamp is `elapsed_counts` after that of position 0,
/// modulo 2^32.
fn gap_samples(expected_position: u64, elapsed_counts: u32, sample_rate_hz: f64) -> i64 {
    let samples_per_count = sample_rate_hz / MASTER_CLOCK_HZ;
    let expected_counts = expected_position as f64 / samples_per_count;
    // The difference is taken modulo 2^32, and then read as signed.
    let whole_late_counts = elapsed_counts.wrapping_sub(expected_counts as u64 as u32) as i32;
    let late_counts = f64::from(whole_late_counts) - expected_counts.fract();
    // A timestamp is rounded to a count, which may be many samples. So less than one count is no gap.
    if late_counts.abs() < 1.0 { 0 } else { (late_counts * samples_per_count).round() as i64 }
}
