//! Converts the engine's reports to the API's messages.

use headwater_engine::{Crc, FailedBurst, Ranging, Report, ReportBatch, Status, dvb_rcc, radsl};
use headwater_phy::CodewordStatus;
use headwater_proto::v1::{self, BurstStatus};

use crate::port::Calibration;

/// What a report's message carries beyond its usual fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReportDetail {
    #[default]
    Usual,
    Symbols,
    FailedBytes,
}

pub fn burst_status(status: Status) -> BurstStatus {
    match status {
        Status::Ok => BurstStatus::Ok,
        Status::NoEnergy => BurstStatus::NoEnergy,
        Status::NoPreamble => BurstStatus::NoPreamble,
        Status::Collision => BurstStatus::Collision,
        Status::FecFailed => BurstStatus::FecFailed,
        Status::CheckFailed => BurstStatus::CheckFailed,
        Status::NoSamples => BurstStatus::NoSamples,
    }
}

/// Overwrites `message` with one report of a batch. The buffers of the message's frames are reused.
pub fn fill_report(
    message: &mut v1::Report,
    sequence: u64,
    batch: &ReportBatch,
    report: &Report,
    detail: ReportDetail,
    calibration: Calibration,
) {
    let mut frames = std::mem::take(&mut message.frames);
    frames.resize_with(batch.frames(report).len(), v1::Frame::default);
    for (frame_message, frame) in frames.iter_mut().zip(batch.frames(report)) {
        frame.data.clone_into(&mut frame_message.data);
        frame_message.set_crc(if frame.crc == Crc::Good { v1::Crc::Good } else { v1::Crc::Unchecked });
        frame_message.flow_id = frame.flow_id;
    }
    let requests = batch
        .requests(report)
        .iter()
        .map(|request| v1::BandwidthRequest { sid: request.sid.into(), minislots: request.minislots.into() });
    let queue_requests = batch
        .queue_requests(report)
        .iter()
        .map(|request| v1::QueueRequest { sid: request.sid.into(), units: request.units.into() });
    let other_bursts = batch.other_bursts(report).iter().map(|other| {
        let mut other_message = v1::Report::default();
        fill_report(&mut other_message, sequence, batch, other, detail, calibration);
        other_message
    });
    *message = v1::Report {
        sequence,
        channel_id: report.channel_id.into(),
        minislot: report.minislot,
        sid: report.sid.into(),
        iuc: report.iuc.into(),
        status: burst_status(report.status).into(),
        frames,
        fragments: batch.fragments(report).map(<[u8]>::to_vec).collect(),
        requests: requests.collect(),
        timing_error_ns: report.timing_error_ns,
        frequency_error_hz: report.frequency_error_hz,
        power_dbfs: report.power_dbfs,
        power_dbmv: calibration.dbmv(report.power_dbfs),
        mer_db: report.mer_db,
        codewords: report.codewords.map(|counts| v1::Codewords {
            clean: counts.clean,
            corrected: counts.corrected,
            uncorrectable: counts.uncorrectable,
        }),
        time: Some(v1::FeedTime { sample: report.sample, timestamp: report.timestamp }),
        ranging: report.ranging.as_deref().map(ranging),
        symbols: if detail == ReportDetail::Symbols {
            bytemuck::cast_slice(batch.symbols(report)).to_vec()
        } else {
            Vec::new()
        },
        spectrum_inverted: report.spectrum_inverted,
        message: batch.message(report).map(Vec::from).unwrap_or_default(),
        mac_message: batch.mac_message(report).map(mac_message),
        margin: report.margin.map(line_margin),
        feedback: report.feedback.map(slot_feedback),
        other_bursts: other_bursts.collect(),
        queue_requests: queue_requests.collect(),
        segment: batch.segment(report).map(super::bonding::segment),
        failed_burst: batch.failed_burst(report).filter(|_| detail == ReportDetail::FailedBytes).map(failed_burst),
    };
}

fn failed_burst(burst: FailedBurst<'_>) -> v1::FailedBurst {
    let codewords = burst.codewords().map(|(bytes, status)| {
        let status = match status {
            CodewordStatus::Clean => v1::CodewordStatus::Clean,
            CodewordStatus::Corrected => v1::CodewordStatus::Corrected,
            CodewordStatus::Guessed => v1::CodewordStatus::Guessed,
            CodewordStatus::Failed => v1::CodewordStatus::Uncorrectable,
        };
        v1::Codeword { offset: bytes.start as u32, length: bytes.len() as u32, status: status.into() }
    });
    v1::FailedBurst { data: burst.data.to_vec(), codewords: codewords.collect() }
}

pub fn ranging(ranging: &Ranging) -> v1::Ranging {
    v1::Ranging {
        unequalized_mer_db: ranging.unequalized_mer_db,
        taps: ranging.taps.iter().map(|tap| v1::Tap { real: tap.re, imaginary: tap.im }).collect(),
        main_tap: ranging.main_tap.into(),
        main_tap_ratio_db: ranging.main_tap_ratio_db,
        pre_main_ratio_db: ranging.pre_main_ratio_db,
        post_main_ratio_db: ranging.post_main_ratio_db,
        echo: ranging.echo.map(|echo| v1::Echo {
            level_db: echo.level_db,
            delay_ns: echo.delay_ns,
            distance_m: echo.distance_m,
        }),
    }
}

fn slot_feedback(feedback: dvb_rcc::Feedback) -> v1::SlotFeedback {
    v1::SlotFeedback {
        reception_indicator: feedback.reception_indicator,
        time_offset_value: feedback.time_offset.map(i32::from),
        power_control_setting: feedback.power_control.map(i32::from),
    }
}

fn mac_message(message: dvb_rcc::MacMessage) -> v1::MacMessage {
    v1::MacMessage {
        message_type: message.message_type.into(),
        name: message.name.to_owned(),
        protocol_version: message.protocol_version.into(),
        mac_address: message.mac_address.map(Vec::from).unwrap_or_default(),
        fields: message.fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
    }
}

pub(super) fn line_margin(radsl::Margin { snr_margin_db, best_bit_rate }: radsl::Margin) -> v1::LineMargin {
    v1::LineMargin { snr_margin_db, best_bit_rate }
}
