//! A receiver's report, in the form that the scorer reads.

use headwater_standards::docsis::SegmentHeader;
use headwater_standards::{CodewordCounts, Crc, QueueRequest, Report, ReportBatch, Request, Status};

/// The fields of a [`Report`] that are scored. It owns its contents, so it can outlive its batch or come from elsewhere.
#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    pub channel_id: u8,
    pub minislot: u32,
    pub sid: u16,
    pub iuc: u8,
    pub status: Status,
    pub frames: Vec<(Vec<u8>, Crc)>,
    pub fragments: Vec<Vec<u8>>,
    pub message: Option<Vec<u8>>,
    pub requests: Vec<Request>,
    pub queue_requests: Vec<QueueRequest>,
    pub segment: Option<SegmentHeader>,
    pub codewords: Option<CodewordCounts>,
    pub timing_error_ns: Option<f64>,
    pub frequency_error_hz: Option<f64>,
    pub power_dbfs: Option<f64>,
    pub mer_db: Option<f64>,
    pub spectrum_inverted: bool,
    pub other_bursts: Vec<Self>,
}

impl Observed {
    pub fn new(batch: &ReportBatch, report: &Report) -> Self {
        Self {
            channel_id: report.channel_id,
            minislot: report.minislot,
            sid: report.sid,
            iuc: report.iuc,
            status: report.status,
            frames: batch.frames(report).map(|frame| (frame.data.to_vec(), frame.crc)).collect(),
            fragments: batch.fragments(report).map(<[u8]>::to_vec).collect(),
            message: batch.message(report).map(Vec::from),
            requests: batch.requests(report).to_vec(),
            queue_requests: batch.queue_requests(report).to_vec(),
            segment: batch.segment(report).map(|segment| segment.header),
            codewords: report.codewords,
            timing_error_ns: report.timing_error_ns,
            frequency_error_hz: report.frequency_error_hz.map(f64::from),
            power_dbfs: report.power_dbfs.map(f64::from),
            mer_db: report.mer_db.map(f64::from),
            spectrum_inverted: report.spectrum_inverted,
            other_bursts: batch.other_bursts(report).iter().map(|other| Self::new(batch, other)).collect(),
        }
    }

    /// The report itself, and then its other bursts.
    pub fn bursts(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.other_bursts)
    }
}
