//! `/metrics`, in Prometheus's text format. Series are by port and channel, never by SID.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::future::join_all;
use headwater_proto::v1;
use prometheus::core::{Collector, MetricVec, MetricVecBuilder};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TEXT_FORMAT, TextEncoder};

use super::snapshot::{PortSnapshot, STATE_NAMES, backend_name, bursts_by_status, codewords_by_status};
use super::state::HttpState;

pub(super) async fn scrape(State(state): State<Arc<HttpState>>) -> Response {
    let ports = join_all(state.ports.iter().map(|port| PortSnapshot::take(port))).await;
    match tokio::task::spawn_blocking(move || encode(&ports)).await {
        Ok(Ok(text)) => ([(header::CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Ok(Err(error)) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

fn encode(ports: &[PortSnapshot]) -> Result<String> {
    let mut metrics = MetricSet::default();
    metrics.gauge("build_info", "The program's version.", &[("version", env!("CARGO_PKG_VERSION"))], 1.0)?;
    for port in ports {
        add_port(&mut metrics, port)?;
        add_port_counters(&mut metrics, &port.status)?;
        for channel in &port.status.channels {
            add_channel(&mut metrics, port, channel)?;
        }
    }
    TextEncoder::new().encode_to_string(&metrics.registry.gather())
}

fn add_port(metrics: &mut MetricSet, snapshot: &PortSnapshot) -> Result<()> {
    let status = &snapshot.status;
    let port = ("port", status.name.as_str());
    for state in STATE_NAMES {
        let value = f64::from(state == snapshot.state_name());
        metrics.gauge("port_state", "1 for the state that the port is in.", &[port, ("state", state)], value)?;
    }
    if let Some(backend) = &status.backend {
        let cause = backend.failover_cause.as_str();
        let labels = [port, ("backend", backend_name(backend)), ("device", &backend.device), ("failover_cause", cause)];
        metrics.gauge("backend_info", "What runs the signal path.", &labels, 1.0)?;
        let help = "1 once the CPU has taken over from a failed GPU.";
        metrics.gauge("backend_failed_over", help, &[port], f64::from(!cause.is_empty()))?;
        metrics.gauge("subscribers", "Subscribers connected now.", &[port], status.subscribers.into())?;
    }
    if let Some(latency_s) = &snapshot.latency_s {
        metrics.registry.register(Box::new(latency_s.clone()))?;
        let help = "Time that the port has spent on its feed. Its rate is the load.";
        metrics.counter("busy_seconds_total", help, &[port], snapshot.busy_s)?;
    }
    Ok(())
}

fn add_port_counters(metrics: &mut MetricSet, status: &v1::PortStatus) -> Result<()> {
    let (Some(feed), Some(maps)) = (&status.feed, status.maps) else { return Ok(()) };
    let port = [("port", status.name.as_str())];
    let position_s = feed.time.map_or(0.0, |time| time.sample as f64 / feed.sample_rate_hz);
    metrics.gauge("feed_position_seconds", "How far the feed has come, in signal time.", &port, position_s)?;
    if let Some(image_db) = feed.iq_image_db {
        metrics.gauge(
            "feed_iq_image_db",
            "The level of the I/Q image that is being removed.",
            &port,
            image_db.into(),
        )?;
    }
    let counters = [
        ("feed_gaps_total", "Stretches of samples that never came.", feed.gaps),
        ("feed_missing_samples_total", "Samples that never came.", feed.missing_samples),
        ("feed_discarded_packets_total", "Packets that were repeated, too late or malformed.", feed.discarded_packets),
        ("feed_restarts_total", "Times that the sender reconnected or its clock jumped.", feed.restarts),
        ("shed_batches_total", "Batches dropped because the port had fallen behind.", feed.shed_batches),
        (
            "shed_opportunities_total",
            "Opportunities of troubled channels that were dropped because the port had fallen behind.",
            feed.shed_opportunities,
        ),
        ("maps_total", "MAPs received.", maps.received),
        ("late_maps_total", "MAPs that came through Schedule after their start.", maps.late),
        ("overlapping_maps_total", "MAPs that came through Schedule and overlapped the last.", maps.overlapping),
        ("illegal_maps_total", "MAPs that came through Schedule and were illegal.", maps.illegal),
        ("dropped_reports_total", "Reports that slow subscribers missed.", status.missed_reports),
        ("retries_total", "Further attempts at bursts that had failed.", status.retries),
        ("skipped_retries_total", "Attempts left out because their budget was spent.", status.skipped_retries),
    ];
    for (name, help, count) in counters {
        metrics.counter(name, help, &port, count as f64)?;
    }
    Ok(())
}

fn add_channel(metrics: &mut MetricSet, snapshot: &PortSnapshot, channel: &v1::ChannelStatus) -> Result<()> {
    let id = channel.channel_id.to_string();
    let port_label = ("port", snapshot.status.name.as_str());
    let channel_label = ("channel", id.as_str());
    let labels = [port_label, channel_label];
    let with_status = |status| [port_label, channel_label, ("status", status)];
    metrics.counter("frames_total", "MAC frames delivered.", &labels, channel.frames as f64)?;
    metrics.counter("frame_bytes_total", "Bytes of the MAC frames delivered.", &labels, channel.frame_bytes as f64)?;
    metrics.counter(
        "other_bursts_total",
        "Further bursts heard in an opportunity.",
        &labels,
        channel.other_bursts as f64,
    )?;
    for (status, count) in bursts_by_status(channel) {
        metrics.counter(
            "bursts_total",
            "Transmit opportunities, by their status.",
            &with_status(status),
            count as f64,
        )?;
    }
    for (status, count) in codewords_by_status(channel) {
        metrics.counter(
            "codewords_total",
            "Reed-Solomon codewords, by their status.",
            &with_status(status),
            count as f64,
        )?;
    }
    let mer_db = snapshot.channel_mer_db.get(&channel.channel_id).copied();
    let is_missing_bursts = f64::from(channel.missed_bursts.is_some());
    let timing_error_s = channel.missed_bursts.and_then(|missed| missed.timing_error_ns).map(|error_ns| error_ns / 1e9);
    let is_wide = |ingress: &&v1::Ingress| ingress.bandwidth_hz > 0.0;
    let carriers = channel.ingress.iter().filter(|ingress| !is_wide(ingress)).count();
    let wide_noise =
        channel.ingress.iter().filter(is_wide).max_by(|one, other| one.power_dbfs.total_cmp(&other.power_dbfs));
    let gauges = [
        ("missing_bursts", "1 while the channel's granted bursts are being missed.", Some(is_missing_bursts)),
        ("missed_bursts_late_seconds", "How late the missed bursts come. Negative is early.", timing_error_s),
        ("channel_frequency_hertz", "The channel's centre.", Some(channel.frequency_hz)),
        ("mer_db", "Mean MER of the recent bursts.", mer_db.map(f64::from)),
        ("noise_floor_dbfs", "Noise in a bandwidth of the symbol rate.", channel.noise_floor_dbfs.map(f64::from)),
        ("ingress_carriers", "Narrowband carriers being cancelled.", Some(carriers as f64)),
        ("wide_noise_dbfs", "The power of the strongest wide noise.", wide_noise.map(|noise| noise.power_dbfs.into())),
        ("wide_noise_frequency_hertz", "The centre of that noise.", wide_noise.map(|noise| noise.frequency_hz)),
        ("wide_noise_bandwidth_hertz", "The width of that noise.", wide_noise.map(|noise| noise.bandwidth_hz.into())),
    ];
    for (name, help, value) in gauges {
        if let Some(value) = value {
            metrics.gauge(name, help, &labels, value)?;
        }
    }
    Ok(())
}

/// The name and value of each of a series' labels.
type Labels<'a> = [(&'a str, &'a str)];

/// The series of one scrape. Each metric family is registered when it is first used.
#[derive(Default)]
struct MetricSet {
    registry: Registry,
    counters: HashMap<&'static str, CounterVec>,
    gauges: HashMap<&'static str, GaugeVec>,
}

impl MetricSet {
    fn counter(&mut self, name: &'static str, help: &str, labels: &Labels, value: f64) -> Result<()> {
        series(&self.registry, self.counters.entry(name), CounterVec::new, help, labels)?.inc_by(value);
        Ok(())
    }

    fn gauge(&mut self, name: &'static str, help: &str, labels: &Labels, value: f64) -> Result<()> {
        series(&self.registry, self.gauges.entry(name), GaugeVec::new, help, labels)?.set(value);
        Ok(())
    }
}

/// Finds or makes the series with these labels. If its family is new, `declare` makes it, and it is registered.
fn series<T: MetricVecBuilder + 'static>(
    registry: &Registry,
    family: Entry<&'static str, MetricVec<T>>,
    declare: fn(Opts, &[&str]) -> Result<MetricVec<T>>,
    help: &str,
    labels: &Labels,
) -> Result<T::M> {
    let (names, values): (Vec<_>, Vec<_>) = labels.iter().copied().unzip();
    let family = match family {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(new) => {
            let family = declare(Opts::new(*new.key(), help).namespace("headwater"), &names)?;
            registry.register(Box::new(family.clone()) as Box<dyn Collector>)?;
            new.insert(family)
        }
    };
    family.get_metric_with_label_values(&values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failover_is_shown_and_its_cause_is_escaped() {
        let backend = v1::BackendStatus { failover_cause: "lost \"gpu\"\nup 1".to_owned(), ..Default::default() };
        let status = v1::PortStatus { name: "a".to_owned(), backend: Some(backend), ..Default::default() };
        let text = encode(&[PortSnapshot { status, ..Default::default() }]).unwrap();
        assert!(text.contains("headwater_backend_failed_over{port=\"a\"} 1\n"), "{text}");
        assert!(text.contains(r#"failover_cause="lost \"gpu\"\nup 1""#), "{text}");
    }
}
