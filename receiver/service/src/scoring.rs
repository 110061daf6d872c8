//! Scores the reports that a client gets against what the simulator sent.

use anyhow::{Context, Result};
use headwater_engine::docsis::SegmentHeader;
use headwater_engine::{CodewordCounts, Crc, QueueRequest, Request, Status};
use headwater_proto::v1;
use headwater_sim::{Expected, Observed, Score};

use crate::wire;

/// The fraction of frames that may be lost in a run that passes.
pub const ALLOWED_LOSS: f64 = 0.0;

pub fn score(expected: &[Expected], reports: Vec<v1::Report>) -> Result<Score> {
    let observed = reports.into_iter().map(to_observed).collect::<Result<Vec<_>>>()?;
    Ok(headwater_sim::score(expected, &observed, ALLOWED_LOSS))
}

/// Converts a report of the API to the scorer's form.
fn to_observed(report: v1::Report) -> Result<Observed> {
    let status = Status::ALL.into_iter().find(|&status| wire::burst_status(status) == report.status());
    let crc = |frame: &v1::Frame| if frame.crc() == v1::Crc::Good { Crc::Good } else { Crc::Unchecked };
    let request = |request: &v1::BandwidthRequest| {
        Ok(Request { sid: request.sid.try_into()?, minislots: request.minislots.try_into()? })
    };
    let queue_request = |request: &v1::QueueRequest| {
        Ok(QueueRequest { sid: request.sid.try_into()?, units: request.units.try_into()? })
    };
    Ok(Observed {
        channel_id: report.channel_id.try_into()?,
        minislot: report.minislot,
        sid: report.sid.try_into()?,
        iuc: report.iuc.try_into()?,
        status: status.context("a report has no status")?,
        frames: report.frames.iter().map(|frame| (frame.data.clone(), crc(frame))).collect(),
        fragments: report.fragments,
        message: Some(report.message).filter(|message| !message.is_empty()),
        requests: report.requests.iter().map(request).collect::<Result<_>>()?,
        queue_requests: report.queue_requests.iter().map(queue_request).collect::<Result<_>>()?,
        segment: report.segment.as_ref().map(to_segment_header).transpose()?,
        codewords: report.codewords.map(|v1::Codewords { clean, corrected, uncorrectable }| CodewordCounts {
            clean,
            corrected,
            uncorrectable,
        }),
        timing_error_ns: report.timing_error_ns,
        frequency_error_hz: report.frequency_error_hz.map(f64::from),
        power_dbfs: report.power_dbfs.map(f64::from),
        mer_db: report.mer_db.map(f64::from),
        spectrum_inverted: report.spectrum_inverted,
        other_bursts: report.other_bursts.into_iter().map(to_observed).collect::<Result<_>>()?,
    })
}

fn to_segment_header(segment: &v1::Segment) -> Result<SegmentHeader> {
    Ok(SegmentHeader {
        sequence: segment.sequence.try_into()?,
        pointer: segment.pointer.map(u16::try_from).transpose()?,
        sid_cluster: segment.sid_cluster.try_into()?,
        request: segment.request.try_into()?,
    })
}
