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

use super::Site;
use super::snapshot::{STATES, Snapshot, backend_name, bursts_by_status, codewords_by_status};

pub(super) async fn scrape(State(site): State<Arc<Site>>) -> Response {
    let ports = join_all(site.ports.iter().map(|port| Snapshot::take(port))).await;
    match tokio::task::spawn_blocking(move || encode(&ports)).await {
        Ok(Ok(text)) => ([(header::CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Ok(Err(error)) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

fn encode(ports: &[Snapshot]) -> Result<String> {
    let mut sheet = Sheet::default();
    sheet.gauge("build_info", "The program's version.", &[("version", env!("CARGO_PKG_VERSION"))], 1.0)?;
    for port in ports {
        add_port(&mut sheet, port)?;
        add_counters(&mut sheet, &port.status)?;
        for channel in &port.status.channels {
            add_channel(&mut sheet, port, channel)?;
        }
    }
    TextEncoder::new().encode_to_string(&sheet.registry.gather())
}

fn add_port(sheet: &mut Sheet, snapshot: &Snapshot) -> Result<()> {
    let (status, port) = (&snapshot.status, ("port", snapshot.status.name.as_str()));
    for state in STATES {
        let value = f64::from(state == snapshot.state());
        sheet.gauge("port_state", "1 for the state that the port is in.", &[port, ("state", state)], value)?;
    }
    if let Some(backend) = &status.backend {
        let cause = backend.failover_cause.as_str();
        let labels = [port, ("backend", backend_name(backend)), ("device", &backend.device), ("failover_cause", cause)];
        sheet.gauge("backend_info", "What runs the signal path.", &labels, 1.0)?;
        let help = "1 once the CPU has taken over from a failed GPU.";
        sheet.gauge("backend_failed_over", help, &[port], f64::from(!cause.is_empty()))?;
        sheet.gauge("subscribers", "Subscribers connected now.", &[port], status.subscribers.into())?;
    }
    if let Some(latency_s) = &snapshot.latency_s {
        sheet.registry.register(Box::new(latency_s.clone()))?;
        let help = "Time that the port has spent on its feed. Its rate is the load.";
        sheet.counter("busy_seconds_total", help, &[port], snapshot.busy_s)?;
    }
    Ok(())
}

fn add_counters(sheet: &mut Sheet, status: &v1::PortStatus) -> Result<()> {
    let (Some(feed), Some(maps)) = (&status.feed, status.maps) else { return Ok(()) };
    let port = [("port", status.name.as_str())];
    let position_s = feed.time.map_or(0.0, |time| time.sample as f64 / feed.sample_rate_hz);
    sheet.gauge("feed_position_seconds", "How far the feed has come, in signal time.", &port, position_s)?;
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
    counters.into_iter().try_for_each(|(name, help, count)| sheet.counter(name, help, &port, count as f64))
}

fn add_channel(sheet: &mut Sheet, snapshot: &Snapshot, channel: &v1::ChannelStatus) -> Result<()> {
    let id = channel.channel_id.to_string();
    let labels = [("port", snapshot.status.name.as_str()), ("channel", &id)];
    let with = |status| [labels[0], labels[1], ("status", status)];
    sheet.counter("frames_total", "MAC frames delivered.", &labels, channel.frames as f64)?;
    sheet.counter("frame_bytes_total", "Bytes of the MAC frames delivered.", &labels, channel.frame_bytes as f64)?;
    for (status, count) in bursts_by_status(channel) {
        sheet.counter("bursts_total", "Transmit opportunities, by their status.", &with(status), count as f64)?;
    }
    for (status, count) in codewords_by_status(channel) {
        sheet.counter("codewords_total", "Reed-Solomon codewords, by their status.", &with(status), count as f64)?;
    }
    let mer_db = snapshot.mer_db.get(&channel.channel_id).copied();
    let gauges = [
        ("channel_frequency_hertz", "The channel's centre.", Some(channel.frequency_hz)),
        ("mer_db", "Mean MER of the recent bursts.", mer_db.map(f64::from)),
        ("noise_floor_dbfs", "Noise in a bandwidth of the symbol rate.", channel.noise_floor_dbfs.map(f64::from)),
        ("ingress_carriers", "Narrowband carriers being cancelled.", Some(channel.ingress.len() as f64)),
    ];
    gauges.into_iter().try_for_each(|(name, help, value)| value.map_or(Ok(()), |v| sheet.gauge(name, help, &labels, v)))
}

type Labels<'a> = [(&'a str, &'a str)];

/// One scrape's series. A family is declared by its first use.
#[derive(Default)]
struct Sheet {
    registry: Registry,
    counters: HashMap<&'static str, CounterVec>,
    gauges: HashMap<&'static str, GaugeVec>,
}

impl Sheet {
    fn counter(&mut self, name: &'static str, help: &str, labels: &Labels, value: f64) -> Result<()> {
        series(&self.registry, self.counters.entry(name), CounterVec::new, help, labels).map(|it| it.inc_by(value))
    }

    fn gauge(&mut self, name: &'static str, help: &str, labels: &Labels, value: f64) -> Result<()> {
        series(&self.registry, self.gauges.entry(name), GaugeVec::new, help, labels).map(|it| it.set(value))
    }
}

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
    fn a_failover_is_shown_and_its_cause_stays_text() {
        let backend = v1::BackendStatus { failover_cause: "lost \"gpu\"\nup 1".to_owned(), ..Default::default() };
        let status = v1::PortStatus { name: "a".to_owned(), backend: Some(backend), ..Default::default() };
        let text = encode(&[Snapshot { status, ..Default::default() }]).unwrap();
        assert!(text.contains("headwater_backend_failed_over{port=\"a\"} 1\n"), "{text}");
        assert!(text.contains(r#"failover_cause="lost \"gpu\"\nup 1""#), "{text}");
    }
}
