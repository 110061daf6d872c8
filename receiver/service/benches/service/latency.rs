//! The time from a burst's last sample until a client has its report, with channels of working-port sent as VITA 49.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use headwater::bench::{BurstEnds, Percentiles};
use headwater_client::Subscription;
use headwater_engine::docsis::{Iuc, Message};
use headwater_phy::Encoding;
use headwater_plans::PlanWriter;
use headwater_sim::{Capture, Scenario};

use crate::process::ServiceProcess;
use crate::sender::{JUMBO_PACKET_SAMPLES, send};
use crate::workload::{SAMPLE_BYTES, SAMPLE_RATE_HZ};

/// This much signal is sent again and again. Every modem ranges at its start.
const LOOP_S: f64 = 1.2;
const MINISLOT_S: f64 = 12.5e-6;
const LOOP_MINISLOTS: u32 = (LOOP_S / MINISLOT_S).round() as u32;
const WORKING_PORT_CHANNELS: usize = 12;
/// Each channel takes 6.4 MHz, and the feed has another 6.4 MHz to spare for every three.
const RATE_PER_CHANNEL_HZ: f64 = SAMPLE_RATE_HZ / WORKING_PORT_CHANNELS as f64;
/// The run is over when no report has come for this long.
const END_OF_REPORTS_TIMEOUT: Duration = Duration::from_secs(1);

/// Some adjacent channels of working-port, on a feed that is just wide enough for them.
fn part_of_working_port(channels: usize) -> Result<Scenario> {
    let mut scenario = Scenario { duration_s: LOOP_S, ..Scenario::named("working-port")? };
    ensure!([3, 6, WORKING_PORT_CHANNELS].contains(&channels), "the port has 3, 6 or 12 channels");
    if channels < WORKING_PORT_CHANNELS {
        // The first channel is left out, so that the part includes one with ingress.
        scenario.channels.rotate_left(1);
    }
    scenario.channels.truncate(channels);
    let frequencies_hz = scenario.channels.iter().map(|channel| f64::from(channel.ucd.frequency_hz));
    scenario.feed.centre_hz = frequencies_hz.sum::<f64>() / channels as f64;
    scenario.feed.sample_rate_hz = RATE_PER_CHANNEL_HZ * channels as f64;
    scenario.feed.format.encoding = Encoding::I16BigEndian;
    Ok(scenario)
}

/// Writes the capture's plan once for each loop, with its MAPs moved to that loop's minislots.
fn write_plan(capture: &Capture, loops: u32, path: &std::path::Path) -> Result<()> {
    let mut writer = PlanWriter::new(std::io::BufWriter::new(std::fs::File::create(path)?))?;
    for loop_index in 0..loops {
        for frame in &capture.plan {
            match Message::parse(frame) {
                Ok(Message::Map(mut map)) => {
                    map.start_minislot += loop_index * LOOP_MINISLOTS;
                    writer.write(&map.encode())?;
                }
                _ => writer.write(frame)?,
            }
        }
    }
    writer.finish()?;
    Ok(())
}

/// Pins the port thread to the first core, and every other thread of the service and of this process to the rest.
fn give_the_port_a_core(service: &ServiceProcess) -> Result<()> {
    let core_count = std::fs::read_to_string("/proc/cpuinfo")?.matches("processor\t").count();
    let other_cores = format!("1-{}", core_count - 1);
    for process in [service.pid(), std::process::id()] {
        for thread in std::fs::read_dir(format!("/proc/{process}/task"))? {
            let thread = thread?;
            let is_port_thread = std::fs::read_to_string(thread.path().join("comm"))? == "port\n";
            let cores = if is_port_thread { "0" } else { &other_cores };
            let output = Command::new("taskset").args(["-pc", cores]).arg(thread.file_name()).output()?;
            ensure!(output.status.success(), "taskset: {}", String::from_utf8_lossy(&output.stderr));
        }
    }
    Ok(())
}

#[derive(Default)]
struct Received {
    latencies_s: Vec<f64>,
    frames: usize,
}

/// Reads reports until they stop coming. The feed's first sample was due at `start`.
async fn receive(subscription: &mut Subscription, burst_ends: &BurstEnds, start: Instant) -> Result<Received> {
    let mut received = Received::default();
    while let Ok(batch) = tokio::time::timeout(END_OF_REPORTS_TIMEOUT, subscription.next()).await {
        let now_s = start.elapsed().as_secs_f64();
        for mut report in batch?.context("the subscription ended")?.reports {
            received.frames += report.frames.len();
            // Initial ranging is left out, as such a burst is searched for only when its whole region has passed.
            if report.frames.is_empty() || report.iuc == u32::from(Iuc::INITIAL_MAINTENANCE.get()) {
                continue;
            }
            // Every loop has the same bursts as the first.
            report.minislot %= LOOP_MINISLOTS;
            if let Some(end_s) = burst_ends.end_s(&report) {
                received.latencies_s.push(now_s - end_s);
            }
        }
    }
    Ok(received)
}

pub async fn run(channels: usize, duration_s: f64, batch: &str) -> Result<()> {
    let scenario = part_of_working_port(channels)?;
    let rate_hz = scenario.feed.sample_rate_hz;
    let loops = (duration_s / LOOP_S).ceil() as u32;
    let capture = Arc::new(Capture::new(&scenario, 1)?);
    let plan = tempfile::NamedTempFile::new()?;
    write_plan(&capture, loops, plan.path())?;
    let burst_ends = BurstEnds::new(&capture.expected, rate_hz);

    let flags = format!("--sample-rate={rate_hz} --frequency={} --batch={batch}", scenario.feed.centre_hz);
    let plan_flag = format!("--plan={}", plan.path().display());
    let service =
        ServiceProcess::start(&Vec::from_iter(flags.split(' ').chain(["--feed=udp://127.0.0.1:0", &plan_flag])))?;
    let mut subscription = service.connect().await?.subscribe(Default::default()).await?;
    give_the_port_a_core(&service)?;
    let start = Instant::now() + Duration::from_millis(200);
    let sending = {
        let address = service.feed_address.clone();
        let capture = capture.clone();
        std::thread::spawn(move || {
            let payloads = (0..loops).flat_map(|_| capture.samples.chunks(JUMBO_PACKET_SAMPLES * SAMPLE_BYTES));
            send(&address, payloads, rate_hz, start, 1.0)
        })
    };
    let Received { mut latencies_s, frames } = receive(&mut subscription, &burst_ends, start).await?;
    sending.join().ok().context("the sender panicked")??;

    latencies_s.sort_by(f64::total_cmp);
    let Percentiles { p50, p99, max } = Percentiles::of(&latencies_s).context("no burst was received")?;
    let signal_s = f64::from(loops) * LOOP_S;
    let sent = loops as usize * capture.expected.iter().map(|sent| sent.frames.len()).sum::<usize>();
    let feed = service.status().await?.feed.unwrap_or_default();
    println!(
        "\n{channels} channels of working-port at {} MS/s for {signal_s:.1} s, in batches of {batch}",
        rate_hz / 1e6
    );
    println!("latency   {p50:.2} ms median, {p99:.2} ms at the 99th percentile, {max:.2} ms at most");
    println!("frames    {frames} of {sent}");
    println!(
        "lost      {} gaps, {} batches and {} opportunities shed",
        feed.gaps, feed.shed_batches, feed.shed_opportunities
    );
    println!("cost      {:.2} CPU s/s, {:.0} MiB", service.cpu_s()? / signal_s, service.peak_resident_mib()?);
    Ok(())
}
