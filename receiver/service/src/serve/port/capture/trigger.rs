//! What a capture waits for, and how that is recognized in the reports and the MAPs.

use std::ops::Range;

use headwater_engine::docsis::{LoggedMap, MinislotSpan, Sid};
use headwater_engine::{Port, Report, ReportBatch, Status};

/// A channel or a SID that is `None` stands for any.
#[derive(Clone, Copy, Debug)]
pub enum Trigger {
    /// The feed's next samples.
    Now,
    Sid {
        channel_id: Option<u8>,
        sid: u16,
    },
    Minislot {
        channel_id: u8,
        minislot: u32,
    },
    QuietInterval {
        channel_id: u8,
    },
    FailedBurst {
        channel_id: Option<u8>,
        sid: Option<u16>,
    },
}

/// The part of the feed that has fired a trigger.
#[derive(Clone, Debug, Default)]
pub struct TriggerSpan {
    pub channel_id: u8,
    pub minislot: u32,
    pub samples: Range<i64>,
}

impl TriggerSpan {
    pub(super) fn new(port: &Port, logged: &LoggedMap, span: MinislotSpan) -> Self {
        let samples = port.sample_at(span.counts.start)..port.sample_at(span.counts.end);
        Self { channel_id: logged.map.channel_id, minislot: span.first_minislot, samples }
    }

    /// The span of a report's opportunity, if its MAP is in the port's log.
    pub(super) fn of_report(port: &Port, report: &Report) -> Option<Self> {
        let logged =
            port.logged_maps(report.channel_id).rfind(|logged| logged.interval_at(report.minislot).is_some())?;
        Some(Self::new(port, logged, logged.span_of(report.minislot, report.minislots.into())))
    }
}

impl Trigger {
    pub fn channel_id(self) -> Option<u8> {
        match self {
            Self::Now => None,
            Self::Sid { channel_id, .. } | Self::FailedBurst { channel_id, .. } => channel_id,
            Self::Minislot { channel_id, .. } | Self::QuietInterval { channel_id } => Some(channel_id),
        }
    }

    pub(super) fn matches(self, report: &Report, batch: &ReportBatch) -> bool {
        let has_energy = !matches!(report.status, Status::NoEnergy | Status::NoSamples);
        let is_wanted = match self {
            Self::Sid { sid, .. } => report.sid == sid,
            Self::FailedBurst { sid, .. } => {
                let has_its_sid = sid.map_or(Sid::masked(report.sid).is_unicast(), |sid| report.sid == sid);
                has_its_sid && batch.bursts(report).any(|burst| burst.status != Status::Ok)
            }
            Self::Now | Self::Minislot { .. } | Self::QuietInterval { .. } => false,
        };
        is_wanted && has_energy && self.channel_id().is_none_or(|channel_id| channel_id == report.channel_id)
    }
}
