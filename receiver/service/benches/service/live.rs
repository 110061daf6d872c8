//! What a VITA 49 feed and one subscriber cost, beside `decode` of the same signal.

use super::udp::{PACKET_SAMPLES, big_endian_samples, send};
use super::*;

const RUNS: usize = 3;

/// The feed goes at the share `pace` of real time.
pub async fn run(scenario: &str, stem: &str, pace: f64) -> Result<()> {
    let samples = Arc::new(big_endian_samples(stem)?);
    println!("\n{scenario}, {SIGNAL_S} s at {pace} of real time; the least CPU time of {RUNS} runs in turns");
    let mut decode_s = f64::MAX;
    let mut serve_s = [f64::MAX; PACKET_SAMPLES.len()];
    for _ in 0..RUNS {
        decode_s = decode_s.min(decode(stem)?);
        for (least_s, packet_samples) in serve_s.iter_mut().zip(PACKET_SAMPLES) {
            *least_s = least_s.min(serve(stem, samples.clone(), packet_samples, pace).await?);
        }
    }
    println!("                  CPU s/s   times decode\ndecode {:18.2}", decode_s / SIGNAL_S);
    for (cpu_s, packet_samples) in serve_s.into_iter().zip(PACKET_SAMPLES) {
        println!("serve, {} B {:11.2} {:14.2}", packet_samples * SAMPLE_BYTES, cpu_s / SIGNAL_S, cpu_s / decode_s);
    }
    Ok(())
}

fn decode(stem: &str) -> Result<f64> {
    let reports = format!("{stem}.jsonl");
    let mut command = Command::new(program());
    command.args([
        "decode",
        stem,
        &format!("--plan={stem}.plan.pcap"),
        "--backend=cpu",
        "--threads=1",
        "--jsonl",
        &reports,
    ]);
    // Fields 16 and 17 are the times of the children that have ended.
    let before_s = stat_seconds(std::process::id(), 16)?;
    ensure!(command.output()?.status.success(), "decode failed");
    std::fs::remove_file(reports)?;
    Ok(stat_seconds(std::process::id(), 16)? - before_s)
}

/// Infinite if samples were lost, as the run then did less work.
async fn serve(stem: &str, samples: Arc<Vec<u8>>, packet_samples: usize, pace: f64) -> Result<f64> {
    let (rate, plan) = (format!("--sample-rate={SAMPLE_RATE_HZ}"), format!("--plan={stem}.plan.pcap"));
    let service = Service::start(&["--feed=udp://127.0.0.1:0", FREQUENCY_FLAG, &rate, &plan])?;
    let mut subscription = Client::connect(&service.address).await?.subscribe(Default::default()).await?;
    let address = service.feed_address.clone();
    let sending = std::thread::spawn(move || {
        send(&address, samples.chunks_exact(packet_samples * SAMPLE_BYTES), SAMPLE_RATE_HZ, Instant::now(), pace)
    });
    while let Ok(batch) = tokio::time::timeout(Duration::from_millis(500), subscription.next()).await {
        batch?.context("the subscription ended")?;
    }
    sending.join().ok().context("the sender panicked")??;
    let cpu_s = service.cpu_s()?;
    let status = service.status().await?;
    let feed = status.feed.unwrap_or_default();
    let is_whole = feed.gaps + feed.shed_batches + feed.shed_opportunities + status.missed_reports == 0;
    Ok(if is_whole { cpu_s } else { f64::INFINITY })
}
