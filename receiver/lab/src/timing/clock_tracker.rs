//! Tracks a recorder's clock against the master clock, by a maximum-margin line fit.
//!
//! At master-clock time t, the recorder's clock is ahead by offset(t) = offset₀ + rate_error × t. Each burst bounds that
//! offset from below and above, as its modem is on time within a tolerance. The tracker takes the line that keeps furthest
//! inside all the bounds. Unlike a least-squares line, that one is not drawn towards the busiest modem.

use std::collections::{BTreeMap, BTreeSet};

use headwater_engine::docsis::Iuc;
use headwater_engine::{Anchor, ChannelStatus, MASTER_CLOCK_HZ, Port, PortError, Report, ReportBatch, Status};
use headwater_standards::unwrap_count;

use super::alignment::GrantMatch;
use super::clock::{MAX_RATE_ERROR, counts_to_seconds, tdma_tolerance_s};

/// Only the tightest bounds of each millisecond are kept.
const BUCKET_COUNTS: i64 = MASTER_CLOCK_HZ as i64 / 1000;
/// Only so many of the latest milliseconds that had bursts are kept.
const MAX_BUCKETS: usize = 512;
/// A fit is penalized by this times its change in rate. So bursts must span about this long to change the rate.
const RATE_CHANGE_PENALTY_S: f64 = 3e-3;
/// The search for the best rate ends at this resolution.
const RATE_RESOLUTION: f64 = 1e-9;
/// A rate counts as known once it is within about this fraction.
const KNOWN_RATE_UNCERTAINTY: f64 = 10e-6;
const TDMA_REFIT_INTERVAL_S: f64 = 5e-3;
/// S-CDMA needs a fresher fit, as its codes stay orthogonal only within a few hundredths of a chip.
const SCDMA_REFIT_INTERVAL_S: f64 = 1e-3;
/// How early or late an S-CDMA modem may be.
const SCDMA_TOLERANCE_CHIPS: f64 = 0.01;

/// A bound on the recorder's offset at one time of the master clock.
#[derive(Clone, Copy, Debug)]
struct OffsetBound {
    time_s: f64,
    offset_s: f64,
}

impl OffsetBound {
    /// offset₀ of the line that passes through this bound with a slope of `rate_error`.
    fn intercept_s(&self, rate_error: f64) -> f64 {
        self.offset_s - rate_error * self.time_s
    }
}

#[derive(Clone, Copy, Debug)]
struct OffsetBounds {
    lower: OffsetBound,
    upper: OffsetBound,
}

#[derive(Clone, Debug)]
pub struct ClockTracker {
    /// The rate that the recording states.
    nominal_sample_rate_hz: f64,
    /// The master clock's count at t = 0.
    origin_count: i64,
    /// offset₀ of the fitted line.
    offset_s: f64,
    /// The slope of the fitted line.
    rate_error: f64,
    /// The key is the master clock's count divided by [`BUCKET_COUNTS`].
    bounds_by_bucket: BTreeMap<i64, OffsetBounds>,
    next_refit_sample: i64,
    scdma_channel_ids: BTreeSet<u8>,
}

impl ClockTracker {
    /// Makes the first fit, from TDMA bursts whose grants are known.
    pub(super) fn new(
        nominal_sample_rate_hz: f64,
        matches: &[GrantMatch<'_>],
        scdma_channel_ids: BTreeSet<u8>,
    ) -> Self {
        let origin_count = matches.first().map_or(0, |first| first.start_count);
        let mut tracker = Self {
            nominal_sample_rate_hz,
            origin_count,
            offset_s: 0.0,
            rate_error: 0.0,
            bounds_by_bucket: BTreeMap::new(),
            next_refit_sample: 0,
            scdma_channel_ids,
        };
        for &GrantMatch { arrival, start_count } in matches {
            let offset_s = arrival.time_s - counts_to_seconds(start_count - origin_count);
            tracker.add_measurement(start_count, offset_s, tdma_tolerance_s(arrival.symbol_rate_hz));
        }
        tracker.refit();
        tracker
    }

    /// How much faster than its nominal rate the recorder samples.
    pub fn rate_error_ppm(&self) -> f64 {
        self.rate_error * 1e6
    }

    /// Whether the bursts span long enough to give the rate within about 10 ppm.
    pub fn knows_rate(&self) -> bool {
        let mut times_s = self.bounds_by_bucket.values().map(|bounds| bounds.lower.time_s);
        let Some((first_s, last_s)) = times_s.next().zip(times_s.next_back()) else { return false };
        let span_s = last_s - first_s;
        let (lowest_s, highest_s) = self.feasible_offsets_s(self.rate_error);
        span_s > 2.0 * RATE_CHANGE_PENALTY_S && highest_s - lowest_s < KNOWN_RATE_UNCERTAINTY * span_s
    }

    /// The master clock's count at a sample, on the plan's timeline and not wrapped.
    pub fn count_at(&self, sample: i64) -> i64 {
        self.origin_count + self.counts_since_origin(sample) as i64
    }

    /// The sample rate, as the master clock measures it.
    pub fn true_sample_rate_hz(&self) -> f64 {
        self.nominal_sample_rate_hz * (1.0 + self.rate_error)
    }

    fn counts_since_origin(&self, sample: i64) -> f64 {
        let time_s = (sample as f64 / self.nominal_sample_rate_hz - self.offset_s) / (1.0 + self.rate_error);
        time_s * f64::from(MASTER_CLOCK_HZ)
    }

    /// The anchor at a sample, for a port that takes the sample rate to be `port_rate_hz`.
    pub(super) fn anchor(&self, sample: i64, port_rate_hz: f64) -> Anchor {
        let counts = self.counts_since_origin(sample);
        Anchor {
            sample,
            timestamp: (self.origin_count + counts.floor() as i64) as u32,
            fraction: counts - counts.floor(),
            rate_error_ppm: (self.true_sample_rate_hz() / port_rate_hz - 1.0) * 1e6,
        }
    }

    /// Call this after each block of samples. When a refit is due, it takes the timing errors from the port's reports, moves
    /// those reports to `reports`, and gives the port a new anchor.
    pub fn follow(&mut self, port: &mut Port, reports: &mut impl Extend<ReportBatch>) -> Result<(), PortError> {
        let Some(now) = port.feed_time().filter(|now| now.sample >= self.next_refit_sample) else { return Ok(()) };
        // Timing errors are relative to the present line, so every burst that it timed must be reported before the refit.
        port.collect_all()?;
        let tolerances_s =
            BTreeMap::from_iter(port.channels().iter().map(|channel| (channel.channel_id, self.tolerance_s(channel))));
        let now_count = self.count_at(now.sample);
        while let Some(batch) = port.poll_reports() {
            for report in batch.reports.iter().filter(|report| is_from_ranged_modem(report)) {
                if let Some(timing_error_ns) = report.timing_error_ns
                    && let Some(&tolerance_s) = tolerances_s.get(&report.channel_id)
                {
                    let count = unwrap_count(report.timestamp, now_count);
                    let predicted_s = self.offset_s + self.rate_error * counts_to_seconds(count - self.origin_count);
                    self.add_measurement(count, predicted_s + timing_error_ns * 1e-9, tolerance_s);
                }
            }
            reports.extend([batch]);
        }
        self.refit();
        let interval_s = if self.scdma_channel_ids.is_empty() { TDMA_REFIT_INTERVAL_S } else { SCDMA_REFIT_INTERVAL_S };
        self.next_refit_sample = now.sample + (interval_s * self.nominal_sample_rate_hz) as i64;
        port.set_anchor(self.anchor(now.sample, port.config().sample_rate_hz))
    }

    fn tolerance_s(&self, channel: &ChannelStatus) -> f64 {
        if self.scdma_channel_ids.contains(&channel.channel_id) {
            SCDMA_TOLERANCE_CHIPS / f64::from(channel.symbol_rate_hz)
        } else {
            tdma_tolerance_s(channel.symbol_rate_hz)
        }
    }

    /// Notes that at the master clock's `count`, the recorder's offset was within `tolerance_s` of `offset_s`.
    fn add_measurement(&mut self, count: i64, offset_s: f64, tolerance_s: f64) {
        let time_s = counts_to_seconds(count - self.origin_count);
        let lower = OffsetBound { time_s, offset_s: offset_s - tolerance_s };
        let upper = OffsetBound { time_s, offset_s: offset_s + tolerance_s };
        let bucket = count.div_euclid(BUCKET_COUNTS);
        let tightest = self.bounds_by_bucket.entry(bucket).or_insert(OffsetBounds { lower, upper });
        if lower.intercept_s(self.rate_error) > tightest.lower.intercept_s(self.rate_error) {
            tightest.lower = lower;
        }
        if upper.intercept_s(self.rate_error) < tightest.upper.intercept_s(self.rate_error) {
            tightest.upper = upper;
        }
        if self.bounds_by_bucket.len() > MAX_BUCKETS {
            self.bounds_by_bucket.pop_first();
        }
    }

    /// The lowest and the highest offset₀ that the bounds allow at a rate. If no line fits them all, the two are crossed.
    fn feasible_offsets_s(&self, rate_error: f64) -> (f64, f64) {
        let mut lowest_s = f64::MIN;
        let mut highest_s = f64::MAX;
        for bounds in self.bounds_by_bucket.values() {
            lowest_s = lowest_s.max(bounds.lower.intercept_s(rate_error));
            highest_s = highest_s.min(bounds.upper.intercept_s(rate_error));
        }
        (lowest_s, highest_s)
    }

    /// Takes the rate with the widest margin, and the middle of its feasible offsets.
    fn refit(&mut self) {
        let margin_s = |rate_error: f64| {
            let (lowest_s, highest_s) = self.feasible_offsets_s(rate_error);
            highest_s - lowest_s - RATE_CHANGE_PENALTY_S * (rate_error - self.rate_error).abs()
        };
        // The margin is concave in the rate, so a ternary search finds its maximum.
        let mut slowest = -MAX_RATE_ERROR;
        let mut fastest = MAX_RATE_ERROR;
        while fastest - slowest > RATE_RESOLUTION {
            let third = (fastest - slowest) / 3.0;
            if margin_s(slowest + third) < margin_s(fastest - third) {
                slowest += third;
            } else {
                fastest -= third;
            }
        }
        self.rate_error = (slowest + fastest) / 2.0;
        let (lowest_s, highest_s) = self.feasible_offsets_s(self.rate_error);
        self.offset_s = (lowest_s + highest_s) / 2.0;
    }
}

/// Whether the report is of a correct DOCSIS burst that was meant to be on time. Other standards report an IUC of 0.
fn is_from_ranged_modem(report: &Report) -> bool {
    report.status == Status::Ok && report.iuc != 0 && report.iuc != Iuc::INITIAL_MAINTENANCE.get()
}
