//! Decibels and order statistics.

/// The least power that is reported. It keeps the decibels of silence finite.
pub(crate) const MIN_POWER: f64 = 1e-30;

pub(crate) fn decibels(power_ratio: f64) -> f64 {
    10.0 * power_ratio.max(MIN_POWER).log10()
}

/// The value below which a `fraction` of the values lie, or 0 if there are none. The values are reordered.
pub(crate) fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let rank = (last as f64 * fraction).round() as usize;
    let (_, value, _) = values.select_nth_unstable_by(rank, f64::total_cmp);
    *value
}

/// The median, or 0 if there are no values. The values are reordered.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}
