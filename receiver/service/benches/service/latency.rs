//! From a burst's last sample to a client's having its report, on a part of working-port that comes as VITA 49.

use std::collections::HashMap;

use headwater_engine::docsis::Message;
use headwater_phy::Encoding;
use headwater_plans::PlanWriter;
use headwater_sim::{Capture, Scenario};

use super::udp::{PACKET_SAMPLES, send};
use super::*;

/// This much signal is sent again and again. Every modem ranges at its start.
const LOOP_S: f64 = 1.2;
/// Of 12.5 µs each.
const LOOP_MINISLOTS: u32 = (LOOP_S / 12.5e-6).round() as u32;
/// Each channel takes 6.4 MHz, and the feed has as much again for every three.
const RATE_FOR_EACH_CHANNEL_HZ: f64 = SAMPLE_RATE_HZ / 12.0;

/// Its first channel is left out, so that a part has one channel with ingress.
fn part_of_working_port(channels: usize) -> Result<Scenario> {
    let mut scenario = Scenario { duration_s: LOOP_S, ..Scenario::named("working-port")? };
    ensure!([3, 6, 12].contains(&channels), "the port has 3, 6 or 12 channels");
    scenario.channels.rotate_left(usize::from(channels < 12));
    scenario.channels.truncate(channels);
    let frequencies_hz = scenario.channels.iter().map(|channel| f64::from(channel.ucd.frequency_hz));
    scenario.feed.centre_hz = frequencies_hz.sum::<f64>() / channels as f64;
    scenario.feed.sample_rate_hz = RATE_FOR_EACH_CHANNEL_HZ * channels as f64;
    scenario.feed.format.encoding = Encoding::I16BigEndian;
    Ok(scenario)
}

fn write_plan(capture: &Capture, loops: u32, path: &std::path::Path) -> Result<()> {
    let mut writer = PlanWriter::new(std::io::BufWriter::new(std::fs::File::create(path)?))?;
    for turn in 0..loops {
        for frame in &capture.plan {
            match Message::parse(frame) {
                Ok(Message::Map(mut map)) => {
                    map.start_minislot += turn * LOOP_MINISLOTS;
                    writer.write(&map.encode())?;
                }
                _ => writer.write(frame)?,
            }
        }
    }
    writer.finish()?;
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

pub async fn run(channels: usize, duration_s: f64, batch: &str) -> Result<()> {
    let scenario = part_of_working_port(channels)?;
    let (rate_hz, loops) = (scenario.feed.sample_rate_hz, (duration_s / LOOP_S).ceil() as u32);
    let capture = Arc::new(Capture::new(&scenario, 1)?);
    let plan = tempfile::NamedTempFile::new()?;
    write_plan(&capture, loops, plan.path())?;
    let lengths = capture.expected.iter().filter_map(|sent| {
        Some(((u32::from(sent.channel_id), sent.minislot), sent.symbols? as f64 / f64::from(sent.symbol_rate)))
    });
    let lengths_s: HashMap<_, _> = lengths.collect();

    let flags = format!("--sample-rate={rate_hz} --frequency={} --batch={batch}", scenario.feed.centre_hz);
    let plan_flag = format!("--plan={}", plan.path().display());
    let service = Service::start(&Vec::from_iter(flags.split(' ').chain(["--feed=udp://127.0.0.1:0", &plan_flag])))?;
    let mut subscription = Client::connect(&service.address).await?.subscribe(Default::default()).await?;
    give_the_port_a_core(&service)?;
    let start = Instant::now() + Duration::from_millis(200);
    let sending = {
        let (address, capture) = (service.feed_address.clone(), capture.clone());
        std::thread::spawn(move || {
            let payloads = (0..loops).flat_map(|_| capture.samples.chunks(PACKET_SAMPLES[0] * SAMPLE_BYTES));
            send(&address, payloads, rate_hz, start, 1.0)
        })
    };
    let mut delays_ms = Vec::new();
    let mut frames = 0;
    while let Ok(batch) = tokio::time::timeout(Duration::from_secs(1), subscription.next()).await {
        let now_s = start.elapsed().as_secs_f64();
        for report in batch?.context("the subscription ended")?.reports {
            let minislot = report.minislot % LOOP_MINISLOTS;
            let end_s = lengths_s.get(&(report.channel_id, minislot)).filter(|_| !report.frames.is_empty());
            let start_s = report.time.unwrap_or_default().sample as f64 / rate_hz;
            // A joining modem's burst is looked for only when its whole region has passed.
            delays_ms.extend(end_s.filter(|_| report.iuc != 3).map(|length_s| 1e3 * (now_s - start_s - length_s)));
            frames += report.frames.len();
        }
    }
    sending.join().ok().context("the sender panicked")??;

    ensure!(!delays_ms.is_empty(), "no burst was received");
    delays_ms.sort_by(f64::total_cmp);
    let [median, high, most] = [0.5, 0.99, 1.0].map(|share| delays_ms[((delays_ms.len() - 1) as f64 * share) as usize]);
    let signal_s = f64::from(loops) * LOOP_S;
    let sent = loops as usize * capture.expected.iter().map(|sent| sent.frames.len()).sum::<usize>();
    let feed = service.status().await?.feed.unwrap_or_default();
    println!(
        "\n{channels} channels of working-port at {} MS/s for {signal_s:.1} s, in batches of {batch}",
        rate_hz / 1e6
    );
    println!("latency   {median:.2} ms median, {high:.2} ms at the 99th percentile, {most:.2} ms at most");
    println!("frames    {frames} of {sent}");
    println!(
        "lost      {} gaps, {} batches and {} opportunities shed",
        feed.gaps, feed.shed_batches, feed.shed_opportunities
    );
    println!("cost      {:.2} CPU s/s, {:.0} MiB", service.cpu_s()? / signal_s, service.memory_mib("VmHWM:")?);
    Ok(())
}
