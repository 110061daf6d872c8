//! Follows a recorder's clock.
//!
//! Each burst says that the clock lies within its modem's tolerance of the arrival. The follower takes the straight
//! line that keeps furthest inside all those bounds. Unlike a mean, that is not drawn towards the busiest modem.

use std::collections::{BTreeMap, BTreeSet};

use headwater_engine::docsis::Iuc;
use headwater_engine::{Anchor, ChannelStatus, MASTER_CLOCK_HZ, Port, PortError, ReportBatch, Status};
use headwater_standards::unwrap_count;

use super::{MAX_RATE_ERROR, seconds, tolerance_s};

/// Only the tightest bounds of each millisecond are kept, for the last so many that had bursts.
const BUCKET_COUNTS: i64 = MASTER_CLOCK_HZ as i64 / 1000;
const MAX_BUCKETS: usize = 512;
/// Bursts must span about this long to change the rate.
const STIFFNESS_S: f64 = 3e-3;
const REFIT_S: f64 = 5e-3;
/// Codes stay orthogonal only within a few hundredths of a chip, and S-CDMA modems keep to one hundredth.
const SCDMA_REFIT_S: f64 = 1e-3;
const SCDMA_TOLERANCE_CHIPS: f64 = 0.01;

/// At `time_s` by the master clock, the recorder's was ahead by at least, or at most, `lead_s`.
#[derive(Clone, Copy, Debug)]
struct Bound {
    time_s: f64,
    lead_s: f64,
}

#[derive(Clone, Debug)]
pub struct Follower {
    /// What the recorder says.
    sample_rate_hz: f64,
    /// The count from which the master clock's times are taken.
    origin: i64,
    /// The recorder's clock is ahead by `lead_s` + `rate_error` × the time.
    lead_s: f64,
    rate_error: f64,
    /// A lower and an upper bound.
    buckets: BTreeMap<i64, [Bound; 2]>,
    next_refit_sample: i64,
    scdma_channels: BTreeSet<u8>,
}

impl Follower {
    /// From bursts: the count at which each was due, its arrival by the recorder's clock, and its symbol rate.
    pub(super) fn new(sample_rate_hz: f64, bursts: &[(i64, f64, u32)], scdma_channels: BTreeSet<u8>) -> Self {
        let origin = bursts.first().map_or(0, |burst| burst.0);
        let mut follower = Self {
            sample_rate_hz,
            origin,
            lead_s: 0.0,
            rate_error: 0.0,
            buckets: BTreeMap::new(),
            next_refit_sample: 0,
            scdma_channels,
        };
        for &(count, arrival_s, symbol_rate_hz) in bursts {
            follower.add(count, arrival_s - seconds(count - origin), tolerance_s(symbol_rate_hz));
        }
        follower.refit();
        follower
    }

    /// How much faster than it says the recorder samples.
    pub fn rate_error_ppm(&self) -> f64 {
        self.rate_error * 1e6
    }

    /// Whether the bursts span long enough for that to be within about 10 ppm.
    pub fn knows_rate(&self) -> bool {
        let (low, high) = self.corridor(self.rate_error);
        let ends = self.buckets.first_key_value().zip(self.buckets.last_key_value());
        let span_s = ends.map_or(0.0, |(first, last)| last.1[0].time_s - first.1[0].time_s);
        span_s > 2.0 * STIFFNESS_S && high - low < 10e-6 * span_s
    }

    /// The count at a sample, on the plan's timeline and not wrapped.
    pub fn count_at(&self, sample: i64) -> i64 {
        self.origin + self.counts_at(sample) as i64
    }

    /// By the master clock.
    pub fn true_sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz * (1.0 + self.rate_error)
    }

    /// Counts from the origin to a sample.
    fn counts_at(&self, sample: i64) -> f64 {
        (sample as f64 / self.sample_rate_hz - self.lead_s) / (1.0 + self.rate_error) * f64::from(MASTER_CLOCK_HZ)
    }

    /// For a port that takes the sample rate to be `port_rate_hz`.
    pub fn anchor(&self, sample: i64, port_rate_hz: f64) -> Anchor {
        let counts = self.counts_at(sample);
        Anchor {
            sample,
            timestamp: (self.origin + counts.floor() as i64) as u32,
            fraction: counts - counts.floor(),
            rate_error_ppm: (self.true_sample_rate_hz() / port_rate_hz - 1.0) * 1e6,
        }
    }

    /// Call this after each block of samples. It learns from the port's reports, which it adds to `reports`.
    pub fn follow(&mut self, port: &mut Port, reports: &mut impl Extend<ReportBatch>) -> Result<(), PortError> {
        let Some(now) = port.feed_time().filter(|now| now.sample >= self.next_refit_sample) else { return Ok(()) };
        // No burst is then left that was timed by the old line.
        port.settle()?;
        let tolerances = BTreeMap::from_iter(port.channels().iter().map(|it| (it.channel_id, self.tolerance_s(it))));
        let count_now = self.count_at(now.sample);
        while let Some(batch) = port.poll_reports() {
            // Only DOCSIS has IUCs, and a joining modem is not yet on time.
            let ranged = |iuc: u8| iuc != 0 && iuc != Iuc::INITIAL_MAINTENANCE.get();
            for report in batch.reports.iter().filter(|report| report.status == Status::Ok && ranged(report.iuc)) {
                if let Some((error_ns, &tolerance_s)) = report.timing_error_ns.zip(tolerances.get(&report.channel_id)) {
                    let count = unwrap_count(report.timestamp, count_now);
                    let expected_s = self.lead_s + self.rate_error * seconds(count - self.origin);
                    self.add(count, expected_s + error_ns * 1e-9, tolerance_s);
                }
            }
            reports.extend([batch]);
        }
        self.refit();
        let refit_s = if self.scdma_channels.is_empty() { REFIT_S } else { SCDMA_REFIT_S };
        self.next_refit_sample = now.sample + (refit_s * self.sample_rate_hz) as i64;
        port.set_anchor(self.anchor(now.sample, port.config().sample_rate_hz))
    }

    fn tolerance_s(&self, channel: &ChannelStatus) -> f64 {
        let (rate_hz, is_scdma) = (channel.symbol_rate_hz, self.scdma_channels.contains(&channel.channel_id));
        if is_scdma { SCDMA_TOLERANCE_CHIPS / f64::from(rate_hz) } else { tolerance_s(rate_hz) }
    }

    fn add(&mut self, count: i64, lead_s: f64, tolerance_s: f64) {
        let time_s = seconds(count - self.origin);
        let new = [-tolerance_s, tolerance_s].map(|slack_s| Bound { time_s, lead_s: lead_s + slack_s });
        let [lower, upper] = self.buckets.entry(count.div_euclid(BUCKET_COUNTS)).or_insert(new);
        let height = |bound: Bound| bound.lead_s - self.rate_error * bound.time_s;
        *lower = if height(new[0]) > height(*lower) { new[0] } else { *lower };
        *upper = if height(new[1]) < height(*upper) { new[1] } else { *upper };
        if self.buckets.len() > MAX_BUCKETS {
            self.buckets.pop_first();
        }
    }

    /// The least and the most `lead_s` that the bounds allow at a rate.
    fn corridor(&self, rate_error: f64) -> (f64, f64) {
        let height = |bound: &Bound| bound.lead_s - rate_error * bound.time_s;
        let narrow =
            |(low, high): (f64, f64), [lower, upper]: &[Bound; 2]| (low.max(height(lower)), high.min(height(upper)));
        self.buckets.values().fold((f64::MIN, f64::MAX), narrow)
    }

    fn refit(&mut self) {
        let width = |rate_error: f64| {
            let (low, high) = self.corridor(rate_error);
            high - low - STIFFNESS_S * (rate_error - self.rate_error).abs()
        };
        // The width is concave in the rate, so thirds can be ruled out.
        let (mut slowest, mut fastest) = (-MAX_RATE_ERROR, MAX_RATE_ERROR);
        while fastest - slowest > 1e-9 {
            let third = (fastest - slowest) / 3.0;
            if width(slowest + third) < width(fastest - third) { slowest += third } else { fastest -= third }
        }
        self.rate_error = (slowest + fastest) / 2.0;
        let (low, high) = self.corridor(self.rate_error);
        self.lead_s = (low + high) / 2.0;
    }
}
