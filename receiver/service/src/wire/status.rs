//! Converts the engine's status and counters to the API's messages.

use headwater_engine::{ChannelStatus, FeedTime, ImpulseNoise, Status, radsl};
use headwater_phy::{BackendInfo, BackendKind};
use headwater_proto::v1;

use super::report::line_margin;
use crate::port::Calibration;

pub fn feed_time(FeedTime { sample, timestamp }: FeedTime) -> v1::FeedTime {
    v1::FeedTime { sample, timestamp }
}

pub fn backend_status(info: BackendInfo) -> v1::BackendStatus {
    let kind = match info.kind {
        BackendKind::Cpu => v1::BackendKind::Cpu,
        BackendKind::Gpu => v1::BackendKind::Gpu,
        BackendKind::SoftwareGpu => v1::BackendKind::SoftwareGpu,
    };
    v1::BackendStatus {
        kind: kind.into(),
        device: info.device,
        failover_cause: info.failover_cause.unwrap_or_default(),
    }
}

pub fn channel_status(channel: &ChannelStatus, calibration: Calibration) -> v1::ChannelStatus {
    let counters = &channel.counters;
    let ingress = channel.ingress.iter().map(|carrier| v1::Ingress {
        frequency_hz: carrier.frequency_hz,
        power_dbfs: carrier.power_dbfs,
        power_dbmv: calibration.dbmv(Some(carrier.power_dbfs)),
        bandwidth_hz: carrier.bandwidth_hz,
    });
    v1::ChannelStatus {
        channel_id: channel.channel_id.into(),
        ucd_count: channel.ucd_count.into(),
        frequency_hz: channel.frequency_hz.into(),
        symbol_rate_hz: channel.symbol_rate_hz.into(),
        bursts: Some(v1::BurstCounts {
            ok: counters.reports(Status::Ok),
            no_energy: counters.reports(Status::NoEnergy),
            no_preamble: counters.reports(Status::NoPreamble),
            collision: counters.reports(Status::Collision),
            fec_failed: counters.reports(Status::FecFailed),
            check_failed: counters.reports(Status::CheckFailed),
            no_samples: counters.reports(Status::NoSamples),
        }),
        other_bursts: counters.other_bursts,
        frames: counters.frames,
        frame_bytes: counters.frame_bytes,
        codewords: Some(v1::CodewordCounts {
            clean: counters.clean_codewords,
            corrected: counters.corrected_codewords,
            uncorrectable: counters.uncorrectable_codewords,
        }),
        mean_mer_db: counters.mean_mer_db().map(|mer_db| mer_db as f32),
        line: channel.line.as_ref().map(line_status),
        noise_floor_dbfs: channel.noise_floor_dbfs,
        noise_floor_dbmv: calibration.dbmv(channel.noise_floor_dbfs),
        ingress: ingress.collect(),
        impulses: channel.impulses.map(|impulses| impulse_noise(impulses, calibration)),
        missed_bursts: channel.missed_bursts.map(|missed| v1::MissedBursts {
            timing_error_ns: missed.timing_error_s.map(|error_s| error_s * 1e9),
            timestamp_correction: missed.timestamp_correction(),
        }),
    }
}

pub fn impulse_noise(impulses: ImpulseNoise, calibration: Calibration) -> v1::ImpulseNoise {
    v1::ImpulseNoise {
        observed_s: impulses.observed_s,
        count: impulses.count,
        rate_hz: impulses.rate_hz,
        length_us: impulses.mean_length_s.map(|length_s| (length_s * 1e6) as f32),
        power_dbfs: impulses.power_dbfs,
        power_dbmv: calibration.dbmv(impulses.power_dbfs),
    }
}

fn line_status(line: &radsl::LineStatus) -> v1::LineStatus {
    let state = match line.state {
        radsl::LineState::Silent => v1::LineState::Silent,
        radsl::LineState::Alerted => v1::LineState::Alerted,
        radsl::LineState::Trained => v1::LineState::Trained,
        radsl::LineState::Locking => v1::LineState::Locking,
        radsl::LineState::Data => v1::LineState::Data,
    };
    let (in_phase, quadrature) = line.precoder.iter().map(|tap| (tap.re, tap.im)).unzip();
    v1::LineStatus {
        state: state.into(),
        bit_rate: line.bit_rate,
        snr_db: line.snr_db,
        margin: line.margin.map(line_margin),
        clock_error_ppm: line.clock_error_ppm,
        precoder: (line.trainings > 0).then_some(v1::Precoder { in_phase, quadrature }),
        trainings: line.trainings,
        losses: line.losses,
    }
}
