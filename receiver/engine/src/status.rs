//! A port's counters, and the state of its channels.

use headwater_standards::{Frame, PlannedChannel, Report, ReportBatch, Status, radsl};

use crate::impulses::ImpulseNoise;
use crate::mistiming::MissedBursts;

/// How far the feed has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FeedTime {
    /// The next sample expected.
    pub sample: i64,
    /// The master clock at that sample.
    pub timestamp: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounters {
    pub samples: u64,
    pub gaps: u64,
    pub missing_samples: u64,
    /// Samples that were dropped because the feed was already past them.
    pub repeated_samples: u64,
    /// Opportunities that were never reported because their channel was removed, or a gap had too many slots.
    pub dropped_opportunities: u64,
    /// Failed bursts that the backend tried again.
    pub retries: u64,
    /// Failed bursts that were not tried again, for lack of budget.
    pub retries_skipped: u64,
    /// Opportunities that were reported as having no samples, because an overloaded port had shed their channel.
    pub shed_opportunities: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ChannelCounters {
    /// The number of reports with each status, indexed by `status as usize`.
    pub by_status: [u64; Status::ALL.len()],
    /// The bursts that were heard beside their reports' own. The counts below include them.
    pub other_bursts: u64,
    pub frames: u64,
    pub frame_bytes: u64,
    pub clean_codewords: u64,
    pub corrected_codewords: u64,
    pub uncorrectable_codewords: u64,
    /// MAPs taken, the late ones included.
    pub maps: u64,
    pub late_maps: u64,
    ok_bursts: u64,
    /// The sum of the MERs of those bursts.
    mer_db_sum: f64,
}

impl ChannelCounters {
    pub fn reports(&self, status: Status) -> u64 {
        self.by_status[status as usize]
    }

    pub fn opportunities(&self) -> u64 {
        self.by_status.iter().sum()
    }

    /// The mean over the bursts that were `ok`.
    pub fn mean_mer_db(&self) -> Option<f64> {
        (self.ok_bursts > 0).then(|| self.mer_db_sum / self.ok_bursts as f64)
    }

    /// Counts one of the reports of `batch`.
    pub fn add_report(&mut self, report: &Report, batch: &ReportBatch) {
        self.by_status[report.status as usize] += 1;
        self.add_burst(report, batch);
        for other in batch.other_bursts(report) {
            self.other_bursts += 1;
            self.add_burst(other, batch);
        }
    }

    #[inline]
    pub(crate) fn add_frames<'a>(&mut self, frames: impl Iterator<Item = Frame<'a>>) {
        for frame in frames {
            self.frames += 1;
            self.frame_bytes += frame.data.len() as u64;
        }
    }

    #[inline]
    fn add_burst(&mut self, report: &Report, batch: &ReportBatch) {
        self.add_frames(batch.frames(report));
        let codewords = report.codewords.unwrap_or_default();
        self.clean_codewords += u64::from(codewords.clean);
        self.corrected_codewords += u64::from(codewords.corrected);
        self.uncorrectable_codewords += u64::from(codewords.uncorrectable);
        if report.status == Status::Ok {
            self.ok_bursts += 1;
            self.mer_db_sum += f64::from(report.mer_db.unwrap_or_default());
        }
    }
}

/// An interferer: a narrowband carrier, or wide noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ingress {
    pub frequency_hz: f64,
    pub power_dbfs: f32,
    /// The width of wide noise, or 0 for a carrier.
    pub bandwidth_hz: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AirInterface {
    /// A DOCSIS or F.1499 channel, which UCDs and MAPs describe.
    Docsis,
    DvbRcc,
    Radsl,
}

impl From<&PlannedChannel> for AirInterface {
    fn from(planned: &PlannedChannel) -> Self {
        match planned {
            PlannedChannel::DvbRcc(_) => Self::DvbRcc,
            PlannedChannel::Radsl(_) => Self::Radsl,
        }
    }
}

/// A channel's state. Its frequency and symbol rate are those in force.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelStatus {
    pub channel_id: u8,
    pub air_interface: AirInterface,
    /// The change count of the UCD in force, or 0 if the standard has no UCDs.
    pub ucd_count: u8,
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
    /// Noise power in a bandwidth of the symbol rate, once measured.
    pub noise_floor_dbfs: Option<f32>,
    pub ingress: Vec<Ingress>,
    /// Present while its granted bursts are being missed.
    pub missed_bursts: Option<MissedBursts>,
    /// Present once a burst has been searched for impulses.
    pub impulses: Option<ImpulseNoise>,
    pub line: Option<radsl::LineStatus>,
    pub counters: ChannelCounters,
}
