//! Reports, as the API gives them.

use headwater_engine::{Crc, Ranging, Report, ReportBatch, Status};
use headwater_proto::v1::{self, BurstStatus};

use super::planned;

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

/// Overwrites `message`, and uses the buffers of its frames again.
pub fn fill_report(message: &mut v1::Report, sequence: u64, batch: &ReportBatch, report: &Report, with_symbols: bool) {
    let mut frames = std::mem::take(&mut message.frames);
    frames.resize_with(batch.frames(report).len(), v1::Frame::default);
    for (into, frame) in frames.iter_mut().zip(batch.frames(report)) {
        frame.data.clone_into(&mut into.data);
        into.set_crc(if frame.crc == Crc::Good { v1::Crc::Good } else { v1::Crc::Unchecked });
    }
    let requests = batch.requests(report).iter();
    *message = v1::Report {
        sequence,
        channel_id: report.channel_id.into(),
        minislot: report.minislot,
        sid: report.sid.into(),
        iuc: report.iuc.into(),
        status: burst_status(report.status).into(),
        frames,
        fragments: batch.fragments(report).map(<[u8]>::to_vec).collect(),
        requests: requests.map(|r| v1::BandwidthRequest { sid: r.sid.into(), minislots: r.minislots.into() }).collect(),
        timing_error_ns: report.timing_error_ns,
        frequency_error_hz: report.frequency_error_hz,
        power_dbfs: report.power_dbfs,
        mer_db: report.mer_db,
        codewords: report.codewords.map(|counts| v1::Codewords {
            clean: counts.clean,
            corrected: counts.corrected,
            uncorrectable: counts.uncorrectable,
        }),
        time: Some(v1::FeedTime { sample: report.sample, timestamp: report.timestamp }),
        ranging: report.ranging.as_deref().map(ranging),
        symbols: if with_symbols { bytemuck::cast_slice(batch.symbols(report)).to_vec() } else { Vec::new() },
        spectrum_inverted: report.spectrum_inverted,
        message: batch.message(report).map(Vec::from).unwrap_or_default(),
        mac_message: batch.mac_message(report).map(planned::mac_message),
        margin: report.margin.map(planned::margin),
        feedback: report.feedback.map(planned::feedback),
    };
}

fn ranging(ranging: &Ranging) -> v1::Ranging {
    let echo = ranging.echo;
    v1::Ranging {
        unequalized_mer_db: ranging.unequalized_mer_db,
        taps: ranging.taps.iter().map(|tap| v1::Tap { real: tap.re, imaginary: tap.im }).collect(),
        main_tap: ranging.main_tap.into(),
        main_tap_ratio_db: ranging.main_tap_ratio_db,
        pre_main_ratio_db: ranging.pre_main_ratio_db,
        post_main_ratio_db: ranging.post_main_ratio_db,
        echo: Some(v1::Echo { level_db: echo.level_db, delay_ns: echo.delay_ns, distance_m: echo.distance_m }),
    }
}
