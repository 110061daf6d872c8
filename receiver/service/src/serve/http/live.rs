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

use super::Site;
use super::snapshot::{Snapshot, backend_name, bursts_by_status, codewords_by_status, inspect};
use crate::serve::handle::PortHandle;
use crate::serve::monitor::{ModemKey, Readings};
use crate::spectrum::Analyzer;

const BINS: usize = 1024;
/// The worst are listed.
const LISTED_MODEMS: usize = 500;

pub(super) async fn port(State(site): State<Arc<Site>>, Path(index): Path<usize>) -> Result<Response, StatusCode> {
    let port = site.ports.get(index).ok_or(StatusCode::NOT_FOUND)?;
    let (snapshot, spectrum, modems) =
        tokio::join!(Snapshot::take(port), spectrum(port), inspect(port, |monitor| monitor.modems.readings()));
    let (status, mut modems) = (&snapshot.status, modems.unwrap_or_default());
    modems.sort_by(|(_, a), (_, b)| badness(b).total_cmp(&badness(a)));
    Ok(respond(&json!({
        "ports": Vec::from_iter(site.ports.iter().map(|port| &port.name)),
        "time_s": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64(),
        "state": snapshot.state(),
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
        "latency": snapshot.latency_s.as_ref().map(|all| json!({
            "sum_s": all.get_sample_sum(), "count": all.get_sample_count(),
        })),
        "spectrum": spectrum,
        "channels": Vec::from_iter(status.channels.iter().map(|channel| channel_row(channel, &snapshot))),
        "modem_count": modems.len(),
        "modems": Vec::from_iter(modems.iter().take(LISTED_MODEMS).map(modem_row)),
    })))
}

pub(super) async fn modem(
    State(site): State<Arc<Site>>,
    Path((index, channel_id, sid)): Path<(usize, u8, u16)>,
) -> Result<Response, StatusCode> {
    let (port, key) = (site.ports.get(index).ok_or(StatusCode::NOT_FOUND)?, (channel_id, sid));
    let seen = inspect(port, move |monitor| {
        (monitor.constellations.look(key, Instant::now()), monitor.modems.ranging(key).cloned())
    });
    let (symbols, ranging) = seen.await.unwrap_or_default();
    let pairs = |points: &[Complex32]| Vec::from_iter(points.iter().map(|point| [point.re, point.im].map(rounded)));
    Ok(respond(&json!({
        "symbols": pairs(&symbols),
        "ranging": ranging.map(|ranging| json!({
            "taps": pairs(&ranging.taps), "echo_db": ranging.echo.level_db, "echo_m": ranging.echo.distance_m,
        })),
    })))
}

fn respond(body: &Value) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body.to_string()).into_response()
}

/// Keeps the text short.
fn rounded(value: f32) -> f64 {
    (f64::from(value) * 1e4).round() / 1e4
}

/// Failures rank first, in steps of 0.1% so that an old one fades, and then a low MER.
fn badness(readings: &Readings) -> f32 {
    let failed_per_mille = (1e3 * readings.failed.get().unwrap_or_default()).round();
    1e3 * failed_per_mille - readings.mer_db.get().unwrap_or_default()
}

async fn spectrum(port: &PortHandle) -> Option<Value> {
    let excerpt = inspect(port, |monitor| monitor.excerpt.clone()).await.filter(|bytes| !bytes.is_empty())?;
    let config = port.call(|worker| *worker.port.config()).await.ok()?;
    let analyzer = Analyzer { format: config.format, bins: BINS };
    let power_dbfs = tokio::task::spawn_blocking(move || analyzer.power_dbfs(&excerpt)).await.ok()?;
    let (first_bin, bin_width) = analyzer.axis();
    Some(json!({
        "first_bin_hz": config.centre_hz + first_bin * config.sample_rate_hz,
        "bin_width_hz": bin_width * config.sample_rate_hz,
        "power_dbfs": Vec::from_iter(power_dbfs.into_iter().map(rounded)),
    }))
}

fn channel_row(channel: &v1::ChannelStatus, snapshot: &Snapshot) -> Value {
    let carrier = |it: &v1::Ingress| json!({ "frequency_hz": it.frequency_hz, "power_dbfs": it.power_dbfs });
    json!({
        "id": channel.channel_id,
        "frequency_hz": channel.frequency_hz,
        "symbol_rate_hz": channel.symbol_rate_hz,
        "frames": channel.frames,
        "bursts": BTreeMap::from(bursts_by_status(channel)),
        "codewords": BTreeMap::from(codewords_by_status(channel)),
        "mer_db": snapshot.mer_db.get(&channel.channel_id),
        "noise_floor_dbfs": channel.noise_floor_dbfs,
        "ingress": Vec::from_iter(channel.ingress.iter().map(carrier)),
    })
}

fn modem_row(((channel_id, sid), readings): &(ModemKey, Readings)) -> Value {
    json!({
        "channel": channel_id,
        "sid": sid,
        "bursts": readings.bursts,
        "mer_db": readings.mer_db.get(),
        "timing_error_ns": readings.timing_error_ns.get(),
        "power_dbfs": readings.power_dbfs.get(),
        "failed": readings.failed.get(),
        "corrected": readings.corrected.get(),
        "uncorrectable": readings.uncorrectable.get(),
    })
}
