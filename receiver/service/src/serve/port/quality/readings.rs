//! What is measured of each modem and each channel.

use headwater_engine::docsis::{Iuc, Sid};
use headwater_engine::{Ranging, Report, ReportBatch, Status};
use headwater_proto::v1;

use super::mean::RunningMean;

/// The bursts over which a modem's MER, timing and power are averaged.
const SHORT_MEAN_BURSTS: u32 = 64;
/// The bursts over which a modem's error rates and a channel's MER are averaged.
const LONG_MEAN_BURSTS: u32 = 1024;

pub(super) fn is_unicast(report: &Report) -> bool {
    Sid::masked(report.sid).is_unicast()
}

pub(super) fn has_energy(report: &Report) -> bool {
    !matches!(report.status, Status::NoEnergy | Status::NoSamples)
}

/// How far a burst's distortion lies under its signal. The MIB has no negative values, and flat taps would give no finite one.
pub fn microreflections_dbc(ranging: &Ranging) -> f32 {
    const UNMEASURABLE_DBC: f32 = 50.0;
    ranging.main_tap_ratio_db.clamp(0.0, UNMEASURABLE_DBC)
}

fn add_codewords(totals: &mut v1::CodewordCounts, report: &Report) {
    if let Some(counts) = report.codewords {
        totals.clean += u64::from(counts.clean);
        totals.corrected += u64::from(counts.corrected);
        totals.uncorrectable += u64::from(counts.uncorrectable);
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ModemReadings {
    pub bursts: u64,
    pub failed_bursts: u64,
    pub last_burst: v1::FeedTime,
    pub codewords: v1::CodewordCounts,
    pub mer_db: RunningMean<SHORT_MEAN_BURSTS>,
    pub timing_error_ns: RunningMean<SHORT_MEAN_BURSTS>,
    pub frequency_error_hz: RunningMean<SHORT_MEAN_BURSTS>,
    pub power_dbfs: RunningMean<SHORT_MEAN_BURSTS>,
    pub failed_burst_fraction: RunningMean<LONG_MEAN_BURSTS>,
    pub corrected_codeword_fraction: RunningMean<LONG_MEAN_BURSTS>,
    pub uncorrectable_codeword_fraction: RunningMean<LONG_MEAN_BURSTS>,
}

impl ModemReadings {
    pub(super) fn add(&mut self, report: &Report) {
        let has_failed = report.status != Status::Ok;
        self.bursts += 1;
        self.failed_bursts += u64::from(has_failed);
        self.last_burst = v1::FeedTime { sample: report.sample, timestamp: report.timestamp };
        add_codewords(&mut self.codewords, report);
        self.mer_db.add(report.mer_db);
        self.timing_error_ns.add(report.timing_error_ns.map(|ns| ns as f32));
        self.frequency_error_hz.add(report.frequency_error_hz);
        self.power_dbfs.add(report.power_dbfs);
        self.failed_burst_fraction.add(Some(f32::from(has_failed)));
        if let Some(counts) = report.codewords {
            let codewords = (counts.clean + counts.corrected + counts.uncorrectable) as f32;
            self.corrected_codeword_fraction.add(Some(counts.corrected as f32 / codewords));
            self.uncorrectable_codeword_fraction.add(Some(counts.uncorrectable as f32 / codewords));
        }
    }
}

/// The means of a channel's recent bursts.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChannelMeans {
    pub mer_db: RunningMean<LONG_MEAN_BURSTS>,
    pub power_dbfs: RunningMean<LONG_MEAN_BURSTS>,
    pub microreflections_dbc: RunningMean<SHORT_MEAN_BURSTS>,
}

impl ChannelMeans {
    pub(super) fn add(&mut self, burst: &Report) {
        self.mer_db.add(burst.mer_db);
        self.power_dbfs.add(burst.power_dbfs);
        if burst.iuc == Iuc::STATION_MAINTENANCE.get() {
            self.microreflections_dbc.add(burst.ranging.as_deref().map(microreflections_dbc));
        }
    }
}

/// What became of one kind of contention opportunity, as DOCS-IF-MIB counts it.
#[derive(Clone, Copy, Debug, Default)]
pub struct ContentionCounts {
    pub total: v1::OpportunityCount,
    pub used: v1::OpportunityCount,
    pub collided: v1::OpportunityCount,
}

impl ContentionCounts {
    fn add(&mut self, report: &Report, batch: &ReportBatch) {
        let add_to = |count: &mut v1::OpportunityCount| {
            count.opportunities += 1;
            count.minislots += u64::from(report.minislots);
        };
        add_to(&mut self.total);
        if batch.bursts(report).any(|burst| burst.status == Status::Ok) {
            add_to(&mut self.used);
        } else if has_energy(report) {
            add_to(&mut self.collided);
        }
    }
}

/// A channel's totals since it was added.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChannelCounts {
    pub codewords: v1::CodewordCounts,
    pub unicast_minislots: u64,
    pub requests: ContentionCounts,
    pub request_data: ContentionCounts,
    pub initial_ranging: ContentionCounts,
}

impl ChannelCounts {
    pub(super) fn add(&mut self, report: &Report, batch: &ReportBatch) {
        let contention = match Iuc::masked(report.iuc) {
            _ if is_unicast(report) => {
                self.unicast_minislots += u64::from(report.minislots);
                None
            }
            Iuc::REQUEST => Some(&mut self.requests),
            Iuc::REQUEST_DATA => Some(&mut self.request_data),
            Iuc::INITIAL_MAINTENANCE => Some(&mut self.initial_ranging),
            // DVB-RCC and RADSL have no SIDs, and no IUCs.
            _ => None,
        };
        match contention {
            Some(_) if report.status == Status::NoSamples => {}
            Some(counts) => counts.add(report, batch),
            None if report.status == Status::Collision && !is_unicast(report) => {}
            None => add_codewords(&mut self.codewords, report),
        }
    }
}
