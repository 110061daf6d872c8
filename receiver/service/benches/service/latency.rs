//! From sending a burst's last sample to a client's having its report.

use std::collections::HashMap;
use std::io::Write;
use std::net::TcpStream;

use super::*;

/// 50 µs of signal.
const WRITE_SAMPLES: usize = 5120;

/// Left out: memory is touched for the first time, every modem ranges at once, and the port then catches up.
const SETTLING_S: f64 = 1.0;

pub async fn run(stem: &str) -> Result<()> {
    let samples = Arc::new(std::fs::read(format!("{stem}.sigmf-data"))?);
    println!(
        "\nFull-port, {SIGNAL_S} s over TCP in real time; milliseconds from a burst's end to its report's arrival"
    );
    println!(" batch   median      99%     most   shed batches   CPU s/s");
    for batch in ["0.5ms", "0.25ms"] {
        let (rate, plan) = (format!("--sample-rate={SAMPLE_RATE_HZ}"), format!("--plan={stem}.plan.pcap"));
        let feed = ["--feed=tcp-listen://127.0.0.1:0", "--format=cs16", FREQUENCY_FLAG, &rate, &plan, "--batch", batch];
        let service = Service::start(&feed)?;
        let (address, cpu_before_s) = (service.address.clone(), service.cpu_s()?);
        let subscription = Client::connect(&address).await?.subscribe(Default::default()).await?;
        let sending = {
            let (stream, samples) = (TcpStream::connect(&service.feed_address)?, samples.clone());
            give_the_port_a_core(&service)?;
            std::thread::spawn(move || send(stream, &samples))
        };
        let arrivals = receive(subscription).await?;
        let start = sending.join().ok().context("the sender panicked")??;

        let late_ms = |&(end, at): &(i64, Instant)| ((at - start).as_secs_f64() - end as f64 / SAMPLE_RATE_HZ) * 1e3;
        let mut delays =
            Vec::from_iter(arrivals.iter().filter(|(end, _)| *end as f64 > SETTLING_S * SAMPLE_RATE_HZ).map(late_ms));
        ensure!(!delays.is_empty(), "no burst was received");
        delays.sort_by(f64::total_cmp);
        let [median, high, most] = [0.5, 0.99, 1.0].map(|share| delays[((delays.len() - 1) as f64 * share) as usize]);
        let shed = service.status().await?.feed.unwrap_or_default().shed_batches;
        let cpu = (service.cpu_s()? - cpu_before_s) / SIGNAL_S;
        println!("{batch:>6} {median:8.2} {high:8.2} {most:8.2} {shed:14} {cpu:9.2}");
    }
    Ok(())
}

/// Keeps the port's thread on the first core, and the service's others, the sender and the client off it.
fn give_the_port_a_core(service: &Service) -> Result<()> {
    let others = format!("1-{}", std::fs::read_to_string("/proc/cpuinfo")?.matches("processor\t").count() - 1);
    for process in [service.child.id(), std::process::id()] {
        for thread in std::fs::read_dir(format!("/proc/{process}/task"))? {
            let thread = thread?;
            let cores = if std::fs::read_to_string(thread.path().join("comm"))? == "port\n" { "0" } else { &others };
            let output = Command::new("taskset").args(["-pc", cores]).arg(thread.file_name()).output()?;
            ensure!(output.status.success(), "taskset: {}", String::from_utf8_lossy(&output.stderr));
        }
    }
    Ok(())
}

/// Writes each piece when its last sample is due, as a digitizer would. Returns the time of sample 0.
fn send(mut stream: TcpStream, samples: &[u8]) -> Result<Instant> {
    stream.set_nodelay(true)?;
    let start = Instant::now();
    for (index, piece) in samples.chunks(WRITE_SAMPLES * SAMPLE_BYTES).enumerate() {
        sleep_until(start, ((index + 1) * WRITE_SAMPLES) as f64 / SAMPLE_RATE_HZ);
        stream.write_all(piece)?;
    }
    Ok(start)
}

/// For each good burst, the sample at which it ends and the time at which its report came.
/// Every minislot is used, so an opportunity ends where its channel's next one starts.
async fn receive(mut subscription: headwater_client::Subscription) -> Result<Vec<(i64, Instant)>> {
    let (mut arrivals, mut latest) = (Vec::new(), HashMap::new());
    loop {
        let batch = tokio::time::timeout(Duration::from_secs(10), subscription.next()).await??.context("it ended")?;
        let now = Instant::now();
        for report in batch.reports {
            let start = report.time.unwrap_or_default().sample;
            if start as f64 > (SIGNAL_S - 0.01) * SAMPLE_RATE_HZ {
                return Ok(arrivals);
            }
            let before = latest.insert(report.channel_id, (report.status() == v1::BurstStatus::Ok).then_some(now));
            arrivals.extend(before.flatten().map(|at| (start, at)));
        }
    }
}
