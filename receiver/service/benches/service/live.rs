//! The CPU time of `serve` with a VITA 49 feed and one subscriber, compared with that of `decode` on the same signal.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::process::{ended_children_cpu_s, program};
use crate::sender::{PACKET_SIZES_SAMPLES, has_kept_pace, send};
use crate::workload::{SAMPLE_BYTES, SAMPLE_RATE_HZ, SIGNAL_S, big_endian_samples, plan_flag, serve_on_udp};

const RUNS: usize = 5;
/// A run is over when no report has come for this long.
const END_OF_REPORTS_TIMEOUT: Duration = Duration::from_millis(500);

/// The feed goes at the fraction `pace` of real time.
pub async fn run(scenario: &str, stem: &str, pace: f64) -> Result<()> {
    let samples = Arc::new(big_endian_samples(stem)?);
    println!("\n{scenario}, {SIGNAL_S} s at {pace} of real time; the least CPU time of {RUNS} runs in turns");
    let mut decode_s = f64::MAX;
    let mut serve_runs = [const { Vec::new() }; PACKET_SIZES_SAMPLES.len()];
    for _ in 0..RUNS {
        decode_s = decode_s.min(decode_cpu_s(stem)?);
        for (runs, packet_samples) in serve_runs.iter_mut().zip(PACKET_SIZES_SAMPLES) {
            if let Some(cpu_s) = serve_cpu_s(stem, samples.clone(), packet_samples, pace).await? {
                runs.push(cpu_s);
            }
        }
    }
    println!("                  CPU s/s   times decode   whole runs\ndecode {:18.2}", decode_s / SIGNAL_S);
    for (runs, packet_samples) in serve_runs.into_iter().zip(PACKET_SIZES_SAMPLES) {
        let cpu_s = runs.iter().copied().reduce(f64::min).unwrap_or(f64::NAN);
        let payload_bytes = packet_samples * SAMPLE_BYTES;
        println!("serve, {payload_bytes} B {:11.2} {:14.2} {:12}", cpu_s / SIGNAL_S, cpu_s / decode_s, runs.len());
    }
    Ok(())
}

fn decode_cpu_s(stem: &str) -> Result<f64> {
    let reports = format!("{stem}.jsonl");
    let mut command = Command::new(program());
    command.args(["decode", stem, &plan_flag(stem), "--backend=cpu", "--threads=1", "--jsonl", &reports]);
    let before_s = ended_children_cpu_s()?;
    ensure!(command.output()?.status.success(), "decode failed");
    std::fs::remove_file(reports)?;
    Ok(ended_children_cpu_s()? - before_s)
}

/// `None` if samples were lost, as the run then did less work, or if the sender could not keep the pace.
async fn serve_cpu_s(stem: &str, samples: Arc<Vec<u8>>, packet_samples: usize, pace: f64) -> Result<Option<f64>> {
    let service = serve_on_udp(stem)?;
    let mut subscription = service.connect().await?.subscribe(Default::default()).await?;
    let address = service.feed_address.clone();
    let sending = std::thread::spawn(move || {
        send(&address, samples.chunks_exact(packet_samples * SAMPLE_BYTES), SAMPLE_RATE_HZ, Instant::now(), pace)
    });
    while let Ok(batch) = tokio::time::timeout(END_OF_REPORTS_TIMEOUT, subscription.next()).await {
        batch?.context("the subscription ended")?;
    }
    let sending_s = sending.join().ok().context("the sender panicked")??;
    let cpu_s = service.cpu_s()?;
    let status = service.status().await?;
    let feed = status.feed.unwrap_or_default();
    let is_whole = feed.gaps + feed.shed_batches + feed.shed_opportunities + status.missed_reports == 0;
    Ok((is_whole && has_kept_pace(sending_s, SIGNAL_S / pace)).then_some(cpu_s))
}
