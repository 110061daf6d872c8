//! `Capture`: arms a trigger on the port thread, and sends what it takes.
//!
//! The spectrum is computed on the runtime's threads for blocking work.

use std::sync::Arc;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use headwater_engine::{AirInterface, PortConfig};
use headwater_iq::Datatype;
use headwater_proto::v1::{self, CaptureTrigger};
use prost::bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tonic::Status;

use super::watch_spectrum::{FFT_LENGTHS_PER_EXCERPT, config_of_one_line, parse_bins};
use crate::serve::port::{CaptureSpec, PortHandle, TakenCapture, Trigger, max_capture_samples, shutdown_status};
use crate::serve::run_id::run_id;
use crate::spectrum::SpectrumAnalyzer;
use crate::wire::MAX_SID;

const DEFAULT_BINS: usize = 256;
const DEFAULT_BEFORE_US: u32 = 20_000;
const DEFAULT_AFTER_US: u32 = 2_000;
const PIECE_BYTES: usize = 1 << 20;
/// The plan is sent in one response, and a client takes up to 4 MiB.
const MAX_PLAN_BYTES: usize = 3 << 20;

/// `permit` is held until the stream is dropped.
pub async fn responses(
    port: Arc<PortHandle>,
    request: v1::CaptureRequest,
    permit: OwnedSemaphorePermit,
) -> Result<impl Stream<Item = Result<v1::CaptureResponse, Status>> + use<>, Status> {
    let trigger = parse_trigger(&request)?;
    let bins = parse_bins(request.bins, DEFAULT_BINS)?;
    let config = config_of_one_line(&port).await?;
    let analyzer = SpectrumAnalyzer { format: config.format, bins };
    let spec = capture_spec(&request, trigger, &config, analyzer)?;
    let (reply, taken) = oneshot::channel();
    port.check_running()?;
    let arming = port.call(move |port_thread| {
        if let Some(channel_id) = trigger.channel_id().filter(|&id| !port_thread.port.has_docsis_channel(id)) {
            return Err(Status::not_found(format!("channel_id: there is no DOCSIS channel {channel_id}")));
        }
        let channels = port_thread.port.channels();
        let has_only_others =
            !channels.is_empty() && channels.iter().all(|channel| channel.air_interface != AirInterface::Docsis);
        if has_only_others && !matches!(trigger, Trigger::Now) {
            return Err(Status::failed_precondition(
                "a trigger needs a DOCSIS or F.1499 channel, and the port has none",
            ));
        }
        port_thread.arm_capture(spec, reply);
        Ok(())
    });
    arming.await??;

    let armed = v1::CaptureResponse { port: port.name.clone(), run_id: run_id(), ..Default::default() };
    let call = CaptureCall { config, analyzer, spec, full_scale_dbmv: port.calibration.full_scale_dbmv };
    let opening = stream::iter([Ok(armed.clone())]);
    let results = stream::once(async move {
        let taken = taken.await.map_err(|_| shutdown_status())??;
        let describing = tokio::task::spawn_blocking(move || call.describe(taken));
        let (signal, samples) = describing.await.map_err(|error| Status::internal(error.to_string()))??;
        let sent_bytes = if request.spectrum_only { 0 } else { samples.len() };
        let first = v1::CaptureResponse { signal: Some(signal), ..armed.clone() };
        let pieces = (0..sent_bytes).step_by(PIECE_BYTES).map(move |start| {
            let _held_until_the_last_piece = &permit;
            v1::CaptureResponse {
                samples: samples[start..sent_bytes.min(start + PIECE_BYTES)].to_vec(),
                ..armed.clone()
            }
        });
        Ok::<_, Status>(stream::iter(std::iter::once(first).chain(pieces).map(Ok)))
    });
    Ok(opening.chain(results.try_flatten()))
}

fn parse_trigger(request: &v1::CaptureRequest) -> Result<Trigger, Status> {
    let invalid = Status::invalid_argument;
    let v1::CaptureRequest { trigger, channel_id, sid, minislot, .. } = *request;
    let kind = CaptureTrigger::try_from(trigger).map_err(|_| invalid(format!("trigger {trigger} is unknown")))?;
    let channel_id =
        u8::try_from(channel_id).map_err(|_| invalid(format!("channel_id is {channel_id}, outside 0 to 255")))?;
    if sid > MAX_SID.into() {
        return Err(invalid(format!("sid is {sid}, outside 0 to {MAX_SID}")));
    }
    let any_channel = (channel_id != 0).then_some(channel_id);
    let any_sid = (sid != 0).then_some(sid as u16);
    let needs = |field: &str| invalid(format!("{field} is needed for {}", kind.as_str_name()));
    let unused = |field: &str| Err(invalid(format!("{field} is not used by {}", kind.as_str_name())));
    match kind {
        _ if minislot != 0 && kind != CaptureTrigger::Minislot => unused("minislot"),
        CaptureTrigger::Sid => Ok(Trigger::Sid { channel_id: any_channel, sid: any_sid.ok_or_else(|| needs("sid"))? }),
        CaptureTrigger::FailedBurst => Ok(Trigger::FailedBurst { channel_id: any_channel, sid: any_sid }),
        _ if any_sid.is_some() => unused("sid"),
        CaptureTrigger::Unspecified if any_channel.is_some() => unused("channel_id"),
        CaptureTrigger::Unspecified => Ok(Trigger::Now),
        _ if any_channel.is_none() => Err(needs("channel_id")),
        CaptureTrigger::Minislot => Ok(Trigger::Minislot { channel_id, minislot }),
        CaptureTrigger::QuietInterval => Ok(Trigger::QuietInterval { channel_id }),
    }
}

fn capture_spec(
    request: &v1::CaptureRequest,
    trigger: Trigger,
    config: &PortConfig,
    analyzer: SpectrumAnalyzer,
) -> Result<CaptureSpec, Status> {
    let to_samples = |time_us: Option<u32>, default_us: u32| {
        let time_us = if request.spectrum_only { 0 } else { time_us.unwrap_or(default_us) };
        (f64::from(time_us) * config.sample_rate_hz / 1e6) as i64
    };
    let before_samples = to_samples(request.before_us, DEFAULT_BEFORE_US);
    let after_samples = to_samples(request.after_us, DEFAULT_AFTER_US);
    let fft_samples = analyzer.segment_samples() as i64;
    let max_samples = max_capture_samples(config);
    if before_samples + after_samples + fft_samples > max_samples {
        let to_us = |samples: i64| (samples as f64 / config.sample_rate_hz * 1e6).round();
        return Err(Status::invalid_argument(format!(
            "before_us, after_us and one FFT add up to {} µs; on this feed the limit is {} µs",
            to_us(before_samples + after_samples + fft_samples),
            to_us(max_samples)
        )));
    }
    let batch_samples = config.feed_spec().map_or(1, |feed| feed.max_batch_samples as i64);
    let alignment_samples = if request.spectrum_only { 1 } else { batch_samples };
    let spec = CaptureSpec { trigger, before_samples, after_samples, fft_samples, alignment_samples, max_samples };
    if !matches!(trigger, Trigger::Now) {
        return Ok(spec);
    }
    let samples = (before_samples + after_samples).max(FFT_LENGTHS_PER_EXCERPT as i64 * fft_samples).min(max_samples);
    Ok(CaptureSpec { before_samples: 0, after_samples: 0, alignment_samples: 1, max_samples: samples, ..spec })
}

#[derive(Clone, Copy)]
struct CaptureCall {
    config: PortConfig,
    analyzer: SpectrumAnalyzer,
    spec: CaptureSpec,
    full_scale_dbmv: Option<f32>,
}

impl CaptureCall {
    /// Returns the capture's description and its samples.
    fn describe(self, taken: TakenCapture) -> Result<(v1::CapturedSignal, Bytes), Status> {
        let TakenCapture { span, report, start, pieces, plan_frames } = taken;
        if plan_frames.iter().map(Vec::len).sum::<usize>() > MAX_PLAN_BYTES {
            return Err(Status::resource_exhausted(format!(
                "the capture's plan is over {MAX_PLAN_BYTES} bytes; ask for less"
            )));
        }
        let samples = Bytes::from(pieces.concat());
        let sample_bytes = self.config.format.bytes_per_sample();
        let offset_bytes = |sample: i64| (sample - start.sample) as usize * sample_bytes;
        let analyzed = self.spec.spectrum_samples(&span.samples);
        let axis = self.analyzer.frequency_axis(self.config.centre_hz, self.config.sample_rate_hz);
        let signal = v1::CapturedSignal {
            trigger: Some(v1::TriggerSpan {
                channel_id: span.channel_id.into(),
                minislot: span.minislot,
                offset_samples: span.samples.start.abs_diff(start.sample),
                sample_count: span.samples.end.abs_diff(span.samples.start),
            }),
            report,
            spectrum: Some(v1::Spectrum {
                first_bin_hz: axis.first_bin_hz,
                bin_width_hz: axis.bin_width_hz,
                power_dbfs: self
                    .analyzer
                    .power_dbfs(&samples[offset_bytes(analyzed.start)..offset_bytes(analyzed.end)]),
            }),
            start: Some(v1::FeedTime { sample: start.sample, timestamp: start.timestamp }),
            timestamp_fraction: start.fraction,
            sample_count: (samples.len() / sample_bytes) as u64,
            datatype: Datatype::from(self.config.format).to_string(),
            sample_rate_hz: self.config.sample_rate_hz,
            frequency_hz: self.config.centre_hz,
            plan_frames,
            standard: self.config.standard.to_string(),
            full_scale_dbmv: self.full_scale_dbmv,
            batch_s: self.config.batch_s,
        };
        Ok((signal, samples))
    }
}
