//! The CPU time and memory that subscribers cost the service.

use std::time::Instant;

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use headwater_client::v1;

use crate::process::ServiceProcess;
use crate::sender::{JUMBO_PACKET_SAMPLES, send};
use crate::workload::{SAMPLE_BYTES, SAMPLE_RATE_HZ, SIGNAL_S, big_endian_samples, plan_flag, serve_on_udp};

/// The fraction of real time at which the feed is sent while the subscribers are stalled.
const STALLED_PACE: f64 = 0.2;

pub async fn run(stem: &str) -> Result<()> {
    println!("\nFull-port, {SIGNAL_S} s from a file; each subscriber has its own connection");
    println!("subscribers   reports each   CPU s/s   peak MiB");
    // A recording needs a subscriber to start it, so "none" is one whose filter passes nothing.
    let nothing = v1::SubscribeRequest { channel_ids: vec![0], ..Default::default() };
    for (label, count, request) in [("none", 1, nothing), ("1", 1, Default::default()), ("16", 16, Default::default())]
    {
        let service = ServiceProcess::start(&["--feed", stem, &plan_flag(stem)])?;
        let cpu_before_s = service.cpu_s()?;
        let reports = try_join_all((0..count).map(|_| count_reports(&service, request.clone()))).await?;
        let load = (service.cpu_s()? - cpu_before_s) / SIGNAL_S;
        ensure!(reports.iter().all(|&each| each == reports[0]), "the subscribers got {reports:?} reports");
        println!("{label:>11} {:14} {load:9.2} {:10.0}", reports[0], service.peak_resident_mib()?);
    }
    println!(
        "\nThe same as a live feed, with subscribers that ask for symbols and read nothing\nsubscribers   peak MiB"
    );
    for count in [1, 64, 256] {
        println!("{count:11} {:10.0}", peak_mib_when_stalled(stem, count).await?);
    }
    Ok(())
}

async fn peak_mib_when_stalled(stem: &str, count: usize) -> Result<f64> {
    let service = serve_on_udp(stem)?;
    let request = v1::SubscribeRequest { include_symbols: true, ..Default::default() };
    let subscribe = async |_| anyhow::Ok(service.connect().await?.subscribe(request.clone()).await?);
    let _subscriptions = try_join_all((0..count).map(subscribe)).await?;
    // Sending blocks the clients' one thread, so that they stall as a stopped process would.
    let samples = big_endian_samples(stem)?;
    let payloads = samples[..samples.len() / 4].chunks_exact(JUMBO_PACKET_SAMPLES * SAMPLE_BYTES);
    send(&service.feed_address, payloads, SAMPLE_RATE_HZ, Instant::now(), STALLED_PACE)?;
    service.peak_resident_mib()
}

/// Subscribes on a new connection, and reads until the feed ends.
async fn count_reports(service: &ServiceProcess, request: v1::SubscribeRequest) -> Result<usize> {
    let mut subscription = service.connect().await?.subscribe(request).await?;
    let mut reports = 0;
    while let Some(batch) = subscription.next().await? {
        ensure!(batch.missed_reports == 0, "reports were missed");
        reports += batch.reports.len();
    }
    Ok(reports)
}
