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
    Ok(())
}

async fn read_all(address: &str, request: v1::SubscribeRequest) -> Result<usize> {
    let (mut subscription, mut reports) = (Client::connect(address).await?.subscribe(request).await?, 0);
    while let Some(batch) = subscription.next().await? {
        ensure!(batch.missed_reports == 0, "reports were missed");
        reports += batch.reports.len();
    }
    Ok(reports)
}
