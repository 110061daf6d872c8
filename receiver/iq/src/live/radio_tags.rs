//! Follows the stream tags of a radio source in GNU Radio.
//!
//! The USRP Source tags its first sample with `rx_time`, `rx_rate` and `rx_freq`. It does so again after an overflow or a
//! retune, but its count of samples runs on unbroken. So only the time between two tags shows how many samples were lost.

use super::tag_header::RadioTime;

/// A resampler moves a tag to the nearest sample, so two tags may disagree by this much with no loss.
const TOLERANCE_SAMPLES: f64 = 1.0;
/// A longer step forward is no overflow: the radio's clock has been set.
const MAX_OVERFLOW_S: f64 = 10.0;

/// How a tagged sample follows the one before it.
pub(super) enum Continuity {
    Unbroken,
    Gap {
        missing_samples: u64,
    },
    /// Any number of samples may be missing.
    Unknown,
}

#[derive(Clone, Copy)]
struct TimeReference {
    position: i64,
    time: RadioTime,
}

pub(super) struct RadioTags {
    sample_rate_hz: f64,
    reference: Option<TimeReference>,
    tagged_rate_hz: Option<f64>,
    tagged_frequency_hz: Option<f64>,
    has_warned_of_overflow: bool,
    /// Whether the last `rx_time` tag was of no use.
    is_time_unknown: bool,
}

impl RadioTags {
    pub fn new(sample_rate_hz: f64) -> Self {
        Self {
            sample_rate_hz,
            reference: None,
            tagged_rate_hz: None,
            tagged_frequency_hz: None,
            has_warned_of_overflow: false,
            is_time_unknown: false,
        }
    }

    /// Call this when the sender has restarted.
    pub fn forget_time(&mut self) {
        self.reference = None;
    }

    /// Takes the `rx_time` tag of the sample that is due at `position`, and that may be the first of its sender's to come.
    pub fn check_time(&mut self, position: i64, time: RadioTime, is_first_sample: bool) -> Continuity {
        let Some(reference) = self.reference else {
            self.reference = Some(TimeReference { position, time });
            if is_first_sample {
                return Continuity::Unbroken;
            }
            tracing::warn!(
                "an rx_time tag at sample {position} marks an overflow or a retune; the samples lost cannot be counted, as \
                 no earlier tag was received"
            );
            return Continuity::Unknown;
        };
        let whole_s = time.whole_s.wrapping_sub(reference.time.whole_s) as i64;
        let elapsed_s = whole_s as f64 + (time.fraction_s - reference.time.fraction_s);
        let step_samples = (elapsed_s * self.sample_rate_hz - (position - reference.position) as f64).round();
        let was_time_unknown = std::mem::take(&mut self.is_time_unknown);
        if step_samples.abs() <= TOLERANCE_SAMPLES {
            return Continuity::Unbroken;
        }
        if (0.0..=MAX_OVERFLOW_S * self.sample_rate_hz).contains(&step_samples) {
            let missing_samples = step_samples as u64;
            if !std::mem::replace(&mut self.has_warned_of_overflow, true) {
                tracing::warn!(
                    "an rx_time tag shows that the radio lost {missing_samples} samples at sample {position} (an overflow); \
                     more such gaps are only counted"
                );
            }
            self.reference = Some(TimeReference { position: position + missing_samples as i64, time });
            return Continuity::Gap { missing_samples };
        }
        if !was_time_unknown {
            let step_s = step_samples / self.sample_rate_hz;
            tracing::warn!(
                "the rx_time tag at sample {position} is off by {step_s:+.6} s: the radio's clock was set, or --sample-rate \
                 is wrong"
            );
        }
        self.is_time_unknown = true;
        self.reference = Some(TimeReference { position, time });
        Continuity::Unknown
    }

    /// Warns if `rx_rate` or `rx_freq` has changed. Neither need be the feed's own, as a flowgraph may resample and mix.
    pub fn check_tuning(&mut self, rate_hz: Option<f64>, frequency_hz: Option<f64>) {
        warn_of_change("rx_rate", &mut self.tagged_rate_hz, rate_hz);
        warn_of_change("rx_freq", &mut self.tagged_frequency_hz, frequency_hz);
    }
}

fn warn_of_change(key: &str, last_hz: &mut Option<f64>, tagged_hz: Option<f64>) {
    if let Some(new_hz) = tagged_hz
        && let Some(old_hz) = last_hz.replace(new_hz)
        && old_hz != new_hz
    {
        tracing::warn!(
            "the radio's {key} tag has changed from {old_hz} to {new_hz} Hz, which the feed does not follow"
        );
    }
}
