//! The highest rate at which a UDP feed arrives whole.

use std::net::UdpSocket;

use super::*;

/// The most samples that fit a 9000-byte and a 1500-byte MTU, after a DIFI header.
pub const PACKET_SAMPLES: [usize; 2] = [2236, 361];
const RATES_MHZ: [f64; 10] = [12.8, 25.6, 51.2, 76.8, 102.4, 153.6, 204.8, 307.2, 409.6, 614.4];

pub fn big_endian_samples(stem: &str) -> Result<Vec<u8>> {
    let mut samples = std::fs::read(format!("{stem}.sigmf-data"))?;
    samples.as_chunks_mut::<2>().0.iter_mut().for_each(|value| value.reverse());
    Ok(samples)
}

pub async fn run(stem: &str) -> Result<()> {
    let samples = big_endian_samples(stem)?;
    let limit = std::fs::read_to_string("/proc/sys/net/core/rmem_max")?;
    println!("\nUDP feed, {SIGNAL_S} s at each rate; net.core.rmem_max is {}", limit.trim());
    println!("channels   payload     MS/s   Gbit/s   lost   shed batches   CPU s/s");
    for packet_samples in PACKET_SAMPLES {
        for rate_mhz in RATES_MHZ {
            if !trial(&samples, packet_samples, rate_mhz * 1e6, None).await? {
                break;
            }
        }
        trial(&samples, packet_samples, SAMPLE_RATE_HZ, Some(&format!("--plan={stem}.plan.pcap"))).await?;
    }
    Ok(())
}

/// Prints a row, and returns whether the rate was held.
async fn trial(samples: &[u8], packet_samples: usize, rate_hz: f64, plan: Option<&str>) -> Result<bool> {
    let flags = ["--feed=udp://127.0.0.1:0", FREQUENCY_FLAG, &format!("--sample-rate={rate_hz}")];
    let service = Service::start(&[&flags, plan.as_slice()].concat())?;
    let (packets, cpu_before_s) = ((rate_hz * SIGNAL_S) as usize / packet_samples, service.cpu_s()?);
    let payloads = samples.chunks_exact(packet_samples * SAMPLE_BYTES).cycle().take(packets);
    let sending_s = send(&service.feed_address, payloads, rate_hz, Instant::now(), 1.0)?;
    tokio::time::sleep(Duration::from_millis(800)).await;

    let status = service.status().await?;
    let (feed, sent) = (status.feed.unwrap_or_default(), (packets * packet_samples) as f64);
    let arrived = feed.time.unwrap_or_default().sample as f64 - feed.missing_samples as f64;
    let paced = sending_s < 1.02 * SIGNAL_S;
    println!(
        "{:8} {:7} B {:8.1} {:8.2} {:5.2}% {:14} {:9.2}{}",
        status.channels.len(),
        packet_samples * SAMPLE_BYTES,
        rate_hz / 1e6,
        rate_hz * (8 * SAMPLE_BYTES) as f64 / 1e9,
        100.0 * (1.0 - arrived / sent),
        feed.shed_batches,
        (service.cpu_s()? - cpu_before_s) / SIGNAL_S,
        if paced { "" } else { "   (void: the sender could not keep this pace)" },
    );
    Ok(paced && arrived == sent && feed.shed_batches == 0)
}

/// Sends DIFI data packets from `start` on, at a share of real time, and returns the seconds that it took.
pub fn send<'a>(
    address: &str,
    payloads: impl Iterator<Item = &'a [u8]>,
    rate_hz: f64,
    start: Instant,
    pace: f64,
) -> Result<f64> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(address)?;
    let (mut packet, mut sample) = (Vec::new(), 0);
    for payload in payloads {
        let time_s = sample as f64 / rate_hz;
        let picoseconds = (time_s.fract() * 1e12).round() as u64;
        let header = 0x1860_0000 | (7 + payload.len() as u32 / 4);
        let words = [header, 1, 0x6A_621E, 0, time_s as u32, (picoseconds >> 32) as u32, picoseconds as u32];
        words.map(u32::to_be_bytes).as_flattened().clone_into(&mut packet);
        packet.extend_from_slice(payload);
        sample += payload.len() / SAMPLE_BYTES;
        sleep_until(start, sample as f64 / rate_hz / pace);
        socket.send(&packet)?;
    }
    Ok(start.elapsed().as_secs_f64())
}
