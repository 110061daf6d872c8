//! The highest rate at which a UDP feed arrives whole.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::process::ServiceProcess;
use crate::sender::{PACKET_SIZES_SAMPLES, has_kept_pace, send};
use crate::workload::{FREQUENCY_FLAG, SAMPLE_BYTES, SAMPLE_RATE_HZ, SIGNAL_S, big_endian_samples, plan_flag};

const RATES_MHZ: [f64; 10] = [12.8, 25.6, 51.2, 76.8, 102.4, 153.6, 204.8, 307.2, 409.6, 614.4];
/// The time that the service gets to work off its backlog after the last packet.
const DRAIN_TIME: Duration = Duration::from_millis(800);

/// For each size of packet, raises the rate with no channels until samples are lost, and then tries the full port.
pub async fn run(stem: &str) -> Result<()> {
    let samples = big_endian_samples(stem)?;
    let limit = std::fs::read_to_string("/proc/sys/net/core/rmem_max")?;
    println!("\nUDP feed, {SIGNAL_S} s at each rate; net.core.rmem_max is {}", limit.trim());
    println!("channels   payload     MS/s   Gbit/s   lost   shed batches   CPU s/s");
    for packet_samples in PACKET_SIZES_SAMPLES {
        for rate_mhz in RATES_MHZ {
            if !try_rate(&samples, packet_samples, rate_mhz * 1e6, None).await? {
                break;
            }
        }
        try_rate(&samples, packet_samples, SAMPLE_RATE_HZ, Some(&plan_flag(stem))).await?;
    }
    Ok(())
}

/// Prints a row, and returns whether every sample arrived in time and none was shed.
async fn try_rate(samples: &[u8], packet_samples: usize, rate_hz: f64, plan_flag: Option<&str>) -> Result<bool> {
    let flags = ["--feed=udp://127.0.0.1:0", FREQUENCY_FLAG, &format!("--sample-rate={rate_hz}")];
    let service = ServiceProcess::start(&[&flags, plan_flag.as_slice()].concat())?;
    let packets = (rate_hz * SIGNAL_S) as usize / packet_samples;
    let cpu_before_s = service.cpu_s()?;
    let payloads = samples.chunks_exact(packet_samples * SAMPLE_BYTES).cycle().take(packets);
    let sending_s = send(&service.feed_address, payloads, rate_hz, Instant::now(), 1.0)?;
    tokio::time::sleep(DRAIN_TIME).await;

    let status = service.status().await?;
    let feed = status.feed.unwrap_or_default();
    let sent_samples = (packets * packet_samples) as f64;
    let arrived_samples = feed.time.unwrap_or_default().sample as f64 - feed.missing_samples as f64;
    let is_paced = has_kept_pace(sending_s, SIGNAL_S);
    println!(
        "{:8} {:7} B {:8.1} {:8.2} {:5.2}% {:14} {:9.2}{}",
        status.channels.len(),
        packet_samples * SAMPLE_BYTES,
        rate_hz / 1e6,
        rate_hz * (8 * SAMPLE_BYTES) as f64 / 1e9,
        100.0 * (1.0 - arrived_samples / sent_samples),
        feed.shed_batches,
        (service.cpu_s()? - cpu_before_s) / SIGNAL_S,
        if is_paced { "" } else { "   (void: the sender could not keep this pace)" },
    );
    Ok(is_paced && arrived_samples == sent_samples && feed.shed_batches == 0)
}
