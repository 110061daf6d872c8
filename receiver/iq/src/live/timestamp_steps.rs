//! Compares the step in time from each packet to the next with the samples that the packet held.
//!
//! A sender that reads its timestamps from a clock coarser than its samples makes nearly every step a little wrong, whereas a
//! loss makes one step wrong. Rounded timestamps cannot place a packet exactly, so its samples are counted instead.

/// A timestamp may be rounded by up to the longer of these two.
const MAX_ROUNDING_S: f64 = 2e-6;
const MAX_ROUNDING_SAMPLES: f64 = 2.0;
/// A step that is wrong by less is exact. Whole picoseconds alone make up to half of this at the highest rate.
const MIN_ROUNDING_SAMPLES: f64 = 0.004;
/// Timestamps are rounded if so many of the last 32 steps were slightly wrong.
const MIN_ROUNDED_STEPS: u32 = 8;

/// The end of a packet by its timestamp: a position, and the fraction of a sample to add to it.
#[derive(Clone, Copy)]
struct PacketEnd {
    position: i128,
    fraction: f64,
    packet_samples: usize,
}

pub(super) struct TimestampSteps {
    max_rounding_samples: f64,
    last_end: Option<PacketEnd>,
    /// One bit for each of the last 32 steps, which is set if it was slightly wrong.
    rounded_steps: u32,
    /// The same for steps that were too wrong for rounding.
    wrong_steps: u32,
    are_rounded: bool,
    has_warned: bool,
}

impl TimestampSteps {
    pub fn new(sample_rate_hz: f64) -> Self {
        Self {
            max_rounding_samples: (MAX_ROUNDING_S * sample_rate_hz).max(MAX_ROUNDING_SAMPLES),
            last_end: None,
            rounded_steps: 0,
            wrong_steps: 0,
            are_rounded: false,
            has_warned: false,
        }
    }

    /// Takes each packet once, in the order of arrival. Its timestamp puts it at `position` + `fraction`.
    pub fn observe(&mut self, position: i128, fraction: f64, packet_samples: usize) {
        let end = PacketEnd { position: position + packet_samples as i128, fraction, packet_samples };
        let Some(last) = self.last_end.replace(end) else { return };
        if position == last.position && (fraction - last.fraction).abs() <= MIN_ROUNDING_SAMPLES {
            // The usual case, which is kept short.
            self.rounded_steps <<= 1;
            self.wrong_steps <<= 1;
        } else {
            self.observe_inexact_step(last, position, fraction);
        }
    }

    fn observe_inexact_step(&mut self, last: PacketEnd, position: i128, fraction: f64) {
        let whole_error = i64::try_from(position - last.position).unwrap_or(i64::MAX);
        let error_samples = whole_error as f64 + fraction - last.fraction;
        let is_wrong = error_samples.abs() > self.rounding_limit_samples(last.packet_samples);
        let is_rounded = !is_wrong && error_samples.abs() > MIN_ROUNDING_SAMPLES;
        self.rounded_steps = self.rounded_steps << 1 | u32::from(is_rounded);
        self.wrong_steps = self.wrong_steps << 1 | u32::from(is_wrong);
        if is_rounded && !self.are_rounded && self.rounded_steps.count_ones() >= MIN_ROUNDED_STEPS {
            self.are_rounded = true;
            tracing::info!("the feed's timestamps are rounded, so the samples of consecutive packets are counted");
        }
        if self.wrong_steps == u32::MAX && !self.has_warned {
            self.has_warned = true;
            tracing::warn!(
                "the feed's timestamps advance by {:.1} samples for a packet that holds {}; check --sample-rate and --format",
                last.packet_samples as f64 + error_samples,
                last.packet_samples
            );
        }
    }

    /// How far from its timestamp a packet of this length may truly lie. It is 0 while timestamps are exact.
    pub fn tolerance_samples(&self, packet_samples: usize) -> i128 {
        if self.are_rounded { self.rounding_limit_samples(packet_samples) as i64 as i128 } else { 0 }
    }

    /// It is less than half of a packet, so that a lost packet is never taken for rounding.
    fn rounding_limit_samples(&self, packet_samples: usize) -> f64 {
        self.max_rounding_samples.min((packet_samples as f64 - 0.5) / 2.0)
    }
}
