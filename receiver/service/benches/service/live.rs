//! What a VITA 49 feed and one subscriber cost, beside `decode` of the same signal.

use super::udp::{PACKET_SAMPLES, big_endian_samples, send};
use super::*;

const RUNS: usize = 5;

/// The feed goes at the share `pace` of real time.
pub async fn run(scenario: &str, stem: &str, pace: f64) -> Result<()> {
    let samples = Arc::new(big_endian_samples(stem)?);
    println!("\n{scenario}, {SIGNAL_S} s at {pace} of real time; the least CPU time of {RUNS} runs in turns");
    let mut decode_s = f64::MAX;
    let mut serve_runs = [const { Vec::new() }; PACKET_SAMPLES.len()];
    for _ in 0..RUNS {
        decode_s = decode_s.min(decode(stem)?);
        for (runs, packet_samples) in serve_runs.iter_mut().zip(PACKET_SAMPLES) {
            runs.extend(serve(stem, samples.clone(), packet_samples, pace).await?);
        }
    }
    println!("                  CPU s/s   times decode   whole runs\ndecode {:18.2}", decode_s / SIGNAL_S);
    for (runs, packet_samples) in serve_runs.into_iter().zip(PACKET_SAMPLES) {
        let cpu_s = runs.iter().copied().reduce(f64::min).unwrap_or(f64::NAN);
        let payload_bytes = packet_samples * SAMPLE_BYTES;
        println!("serve, {payload_bytes} B {:11.2} {:14.2} {:12}", cpu_s / SIGNAL_S, cpu_s / decode_s, runs.len());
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

/// `None` if samples were lost, as the run then did less work, or if the sender could not keep the pace.
async fn serve(stem: &str, samples: Arc<Vec<u8>>, packet_samples: usize, pace: f64) -> Result<Option<f64>> {
    let service = Service::start_on_udp(stem)?;
    let mut subscription = Client::connect(&service.address).await?.subscribe(Default::default()).await?;
    let address = service.feed_address.clone();
    let sending = std::thread::spawn(move || {
        send(&address, samples.chunks_exact(packet_samples * SAMPLE_BYTES), SAMPLE_RATE_HZ, Instant::now(), pace)
    });
    while let Ok(batch) = tokio::time::timeout(Duration::from_millis(500), subscription.next()).await {
        batch?.context("the subscription ended")?;
    }
    let kept_pace = sending.join().ok().context("the sender panicked")?? < 1.02 * SIGNAL_S / pace;
    let cpu_s = service.cpu_s()?;
    let status = service.status().await?;
    let feed = status.feed.unwrap_or_default();
    let is_whole = feed.gaps + feed.shed_batches + feed.shed_opportunities + status.missed_reports == 0;
    Ok((is_whole && kept_pace).then_some(cpu_s))
}
