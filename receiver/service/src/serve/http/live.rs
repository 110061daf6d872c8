//! The JSON that the page polls. It serves only the page, and is no API.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use headwater_phy::Complex32;
use headwater_proto::v1;
use serde_json::{Value, json};

use super::snapshot::{PortSnapshot, backend_name, bursts_by_status, codewords_by_status, query_monitor};
use super::state::HttpState;
use crate::serve::port::{ModemKey, ModemReadings, PortHandle};
use crate::spectrum::SpectrumAnalyzer;

const SPECTRUM_BINS: usize = 1024;
/// Only this many modems are listed, the worst first.
const MAX_LISTED_MODEMS: usize = 500;

/// `/live/{port}`: a port's state, spectrum, channels and modems. The port is given by its index.
pub(super) async fn port_json(
    State(state): State<Arc<HttpState>>,
    Path(index): Path<usize>,
) -> Result<Response, StatusCode> {
    let port = state.ports.get(index).ok_or(StatusCode::NOT_FOUND)?;
    let (snapshot, spectrum, modems) = tokio::join!(
        PortSnapshot::take(port),
        spectrum_json(port),
        query_monitor(port, |_, quality| quality.readings())
    );
    let status = &snapshot.status;
    let mut modems = modems.unwrap_or_default();
    modems.sort_by(|(_, a), (_, b)| sort_score(b).total_cmp(&sort_score(a)));
    Ok(json_response(&json!({
        "ports": Vec::from_iter(state.ports.iter().map(|port| &port.name)),
        "time_s": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64(),
        "state": snapshot.state_name(),
        "error": status.error,
        "backend": status.backend.as_ref().map(|backend| json!({
            "kind": backend_name(backend), "device": backend.device, "failover_cause": backend.failover_cause,
        })),
        "feed": status.feed.as_ref().map(|feed| json!({
            "live": feed.live, "sample": feed.time.map(|time| time.sample),
            "gaps": feed.gaps, "shed_batches": feed.shed_batches, "shed_opportunities": feed.shed_opportunities,
        })),
        "late_maps": status.maps.map(|maps| maps.late),
        "busy_s": snapshot.busy_s,
        "latency": snapshot.latency_s.as_ref().map(|histogram| json!({
            "sum_s": histogram.get_sample_sum(), "count": histogram.get_sample_count(),
        })),
        "spectrum": spectrum,
        "channels": Vec::from_iter(status.channels.iter().map(|channel| channel_row(channel, &snapshot))),
        "modem_count": modems.len(),
        "modems": Vec::from_iter(modems.iter().take(MAX_LISTED_MODEMS).map(modem_row)),
    })))
}

/// `/live/{port}/{channel}/{sid}`: one modem's constellation, and the equalizer of its last ranging burst.
pub(super) async fn modem_json(
    State(state): State<Arc<HttpState>>,
    Path((index, channel_id, sid)): Path<(usize, u8, u16)>,
) -> Result<Response, StatusCode> {
    let port = state.ports.get(index).ok_or(StatusCode::NOT_FOUND)?;
    let modem = ModemKey { channel_id, sid };
    let query = query_monitor(port, move |monitor, quality| {
        (monitor.constellations.request(modem, Instant::now()), quality.last_ranging(modem).cloned())
    });
    let (symbols, ranging) = query.await.unwrap_or_default();
    let iq_pairs = |points: &[Complex32]| Vec::from_iter(points.iter().map(|point| [point.re, point.im].map(rounded)));
    Ok(json_response(&json!({
        "symbols": iq_pairs(&symbols),
        "ranging": ranging.map(|ranging| json!({
            "taps": iq_pairs(&ranging.taps),
            "echo": ranging.echo.map(|echo| json!({ "level_db": echo.level_db, "distance_m": echo.distance_m })),
        })),
    })))
}

fn json_response(body: &Value) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body.to_string()).into_response()
}

/// Rounds to four decimal places, to keep the JSON short.
fn rounded(value: f32) -> f64 {
    (f64::from(value) * 1e4).round() / 1e4
}

/// Higher for a worse modem: one with more failed bursts, or else with a lower MER.
fn sort_score(readings: &ModemReadings) -> f32 {
    /// More than any MER in dB, so that the MER only breaks ties.
    const FAILURE_WEIGHT: f32 = 1e3;
    // Rounding to steps of 0.1% lets an old failure fade out.
    let failed_per_mille = (1e3 * readings.failed_burst_fraction.get().unwrap_or_default()).round();
    FAILURE_WEIGHT * failed_per_mille - readings.mer_db.get().unwrap_or_default()
}

async fn spectrum_json(port: &PortHandle) -> Option<Value> {
    let excerpt =
        query_monitor(port, |monitor, _| monitor.latest_excerpt.clone()).await.filter(|bytes| !bytes.is_empty())?;
    let config = port.call(|port_thread| *port_thread.port.config()).await.ok()?;
    let analyzer = SpectrumAnalyzer { format: config.format, bins: SPECTRUM_BINS };
    let power_dbfs = tokio::task::spawn_blocking(move || analyzer.power_dbfs(&excerpt)).await.ok()?;
    let axis = analyzer.frequency_axis(config.centre_hz, config.sample_rate_hz);
    Some(json!({
        "first_bin_hz": axis.first_bin_hz,
        "bin_width_hz": axis.bin_width_hz,
        "power_dbfs": Vec::from_iter(power_dbfs.into_iter().map(rounded)),
    }))
}

fn channel_row(channel: &v1::ChannelStatus, snapshot: &PortSnapshot) -> Value {
    let carrier_json = |carrier: &v1::Ingress| json!({ "frequency_hz": carrier.frequency_hz, "power_dbfs": carrier.power_dbfs, "bandwidth_hz": carrier.bandwidth_hz });
    json!({
        "id": channel.channel_id,
        "frequency_hz": channel.frequency_hz,
        "symbol_rate_hz": channel.symbol_rate_hz,
        "frames": channel.frames,
        "bursts": BTreeMap::from(bursts_by_status(channel)),
        "codewords": BTreeMap::from(codewords_by_status(channel)),
        "mer_db": snapshot.channel_mer_db.get(&channel.channel_id),
        "noise_floor_dbfs": channel.noise_floor_dbfs,
        "ingress": Vec::from_iter(channel.ingress.iter().map(carrier_json)),
    })
}

fn modem_row((modem, readings): &(ModemKey, ModemReadings)) -> Value {
    json!({
        "channel": modem.channel_id,
        "sid": modem.sid,
        "bursts": readings.bursts,
        "mer_db": readings.mer_db.get(),
        "timing_error_ns": readings.timing_error_ns.get(),
        "power_dbfs": readings.power_dbfs.get(),
        "failed": readings.failed_burst_fraction.get(),
        "corrected": readings.corrected_codeword_fraction.get(),
        "uncorrectable": readings.uncorrectable_codeword_fraction.get(),
    })
}
