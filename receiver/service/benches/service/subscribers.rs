//! What subscribers cost the service.

use futures_util::future::try_join_all;

use super::*;

pub async fn run(stem: &str) -> Result<()> {
    println!("\nFull-port, {SIGNAL_S} s from a file; each subscriber has its own connection");
    println!("subscribers   reports each   CPU s/s   peak MiB");
    // A recording needs a subscriber to start it, so "none" is one that nothing passes.
    let nothing = v1::SubscribeRequest { channel_ids: vec![0], ..Default::default() };
    for (label, count, request) in [("none", 1, nothing), ("1", 1, Default::default()), ("16", 16, Default::default())]
    {
        let service = Service::start(&["--feed", stem, &format!("--plan={stem}.plan.pcap")])?;
        let cpu_before_s = service.cpu_s()?;
        let reports = try_join_all((0..count).map(|_| read_all(&service.address, request.clone()))).await?;
        let cpu = (service.cpu_s()? - cpu_before_s) / SIGNAL_S;
        ensure!(reports.iter().all(|&each| each == reports[0]), "the subscribers got {reports:?} reports");
        println!("{label:>11} {:14} {cpu:9.2} {:10.0}", reports[0], service.memory_mib("VmHWM:")?);
    }
    println!(
        "\nThe same as a live feed, with subscribers that ask for symbols and read nothing\nsubscribers   peak MiB"
    );
    for count in [1, 64, 256] {
        println!("{count:11} {:10.0}", stalled(stem, count).await?);
    }
    Ok(())
}

async fn stalled(stem: &str, count: usize) -> Result<f64> {
    let service = Service::start_on_udp(stem)?;
    let request = v1::SubscribeRequest { include_symbols: true, ..Default::default() };
    let subscribe = async |_| anyhow::Ok(Client::connect(&service.address).await?.subscribe(request.clone()).await?);
    let _subscriptions = try_join_all((0..count).map(subscribe)).await?;
    // This blocks the clients' one thread, so that they stall as a stopped process would.
    let samples = udp::big_endian_samples(stem)?;
    let payloads = samples[..samples.len() / 4].chunks_exact(udp::PACKET_SAMPLES[0] * SAMPLE_BYTES);
    udp::send(&service.feed_address, payloads, SAMPLE_RATE_HZ, Instant::now(), 0.2)?;
    service.memory_mib("VmHWM:")
}

async fn read_all(address: &str, request: v1::SubscribeRequest) -> Result<usize> {
    let (mut subscription, mut reports) = (Client::connect(address).await?.subscribe(request).await?, 0);
    while let Some(batch) = subscription.next().await? {
        ensure!(batch.missed_reports == 0, "reports were missed");
        reports += batch.reports.len();
    }
    Ok(reports)
}
