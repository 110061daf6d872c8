//! Runs the receiver, the plant and the reference controller as three processes, and watches them close the loop.

mod process;
mod ranging_monitor;

use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::Parser;
use headwater_client::Client;
use headwater_iq::parse_duration_s;

use crate::process::ChildProcess;
use crate::ranging_monitor::RangingMonitor;

/// The flags that describe the feed to both the receiver and the plant. The master clock wraps 50 ms into the run.
const FEED_FLAGS: [&str; 3] = ["--sample-rate=10.24M", "--frequency=20M", "--timestamp=4294455296"];
const ANY_LOCAL_PORT: &str = "127.0.0.1:0";
const DEFAULT_CHANNELS: [&str; 2] = ["tdma:18.4:5.12", "scdma:23.2:2.56"];
/// The plant's white noise, which is 32 dB under a ranged modem.
const NOISE_DBFS_PER_HZ: f64 = -119.0;

/// Brings simulated modems online on a TDMA and an S-CDMA channel, through `headwater serve` and the reference MAC
/// controller. Exits 0 only if every modem is ranged within the limits and its packets arrive.
#[derive(Parser)]
#[command(name = "headwater-loop", version)]
struct Args {
    /// How many modems
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=2000))]
    modems: u16,
    /// How many of them are DOCSIS 3.0 modems, which bond all the channels. The first ends the run with an upload
    #[arg(long, value_name = "N", default_value_t = 0)]
    bonded: u16,
    /// The packets a second that all modems offer together. Each offers at most 40
    #[arg(long = "packet-rate", value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..))]
    packets_per_s: u32,
    /// Keep the traffic up for this long once all modems are online, and measure only the requests from then on
    #[arg(long = "traffic-time", value_name = "TIME", value_parser = parse_duration_s)]
    traffic_time_s: Option<f64>,
    /// A channel between 15 and 25 MHz. Repeat it for more
    #[arg(long = "channel", value_name = "KIND:MHZ:MSYM", default_values = DEFAULT_CHANNELS)]
    channels: Vec<String>,
    /// The receiver's backend
    #[arg(long, default_value = "auto", value_parser = ["cpu", "gpu", "auto"])]
    backend: String,
    /// Kill the controller once traffic flows, and start another
    #[arg(long)]
    restart: bool,
    /// Kill the receiver once traffic flows, and start another
    #[arg(long, conflicts_with = "restart")]
    restart_receiver: bool,
    /// Make the controller answer only one burst of each report, for comparison
    #[arg(long)]
    ignore_other_bursts: bool,
    /// Make the controller answer neither of two requests that were separated, for comparison
    #[arg(long)]
    ignore_separated_requests: bool,
    /// Draws the modems, their traffic and the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    // Leaving `run` in any way kills the processes that it started.
    let outcome = tokio::select! {
        biased;
        outcome = interruption() => outcome,
        outcome = run(Args::parse()) => outcome,
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Fails once the process is told to stop.
async fn interruption() -> Result<()> {
    #[cfg(unix)]
    tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?.recv().await;
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await?;
    bail!("interrupted")
}

fn start_receiver(feed_address: &str, api_address: &str, backend: &str) -> Result<ChildProcess> {
    let feed = format!("tcp-listen://{feed_address}");
    let flags = ["serve", "--feed", &feed, "--format=cs16", "--listen", api_address, "--backend", backend];
    ChildProcess::start("headwater", flags.into_iter().chain(FEED_FLAGS))
}

async fn run(args: Args) -> Result<()> {
    let mut receiver = start_receiver(ANY_LOCAL_PORT, ANY_LOCAL_PORT, &args.backend)?;
    let feed_address = receiver.line_after("reading tcp-listen://").await?;
    let api_address = receiver.line_after("listening on ").await?;
    let client = Client::connect(&api_address).await?;
    let mut reports = client.subscribe(RangingMonitor::subscription()).await?;

    let mut plant_flags = vec![
        format!("--feed={feed_address}"),
        format!("--modems={}", args.modems),
        format!("--bonded={}", args.bonded),
        format!("--packet-rate={}", args.packets_per_s),
        format!("--noise={NOISE_DBFS_PER_HZ}"),
        format!("--restarts={}", u8::from(args.restart)),
        format!("--receiver-restarts={}", u8::from(args.restart_receiver)),
        format!("--seed={}", args.seed),
    ];
    if let Some(traffic_time_s) = args.traffic_time_s {
        plant_flags.push(format!("--traffic-time={traffic_time_s}s"));
    }
    let mut plant = ChildProcess::start("headwater-plant", plant_flags.iter().map(String::as_str).chain(FEED_FLAGS))?;
    let downstream_address = plant.line_after("listening on ").await?;
    let mut controller_flags = vec!["--receiver", &api_address, "--downstream", &downstream_address];
    controller_flags.extend(args.channels.iter().flat_map(|channel| ["--channel", channel]));
    if args.bonded > 0 {
        controller_flags.push("--bonding");
    }
    if args.ignore_other_bursts {
        controller_flags.push("--ignore-other-bursts");
    }
    if args.ignore_separated_requests {
        controller_flags.push("--ignore-separated-requests");
    }
    let start_controller = async || {
        let mut controller = ChildProcess::start("headwater-controller", controller_flags.iter().copied())?;
        // Once the controller has connected, the plant would notice if it ended.
        controller.line_after("connected").await.map(|_| controller)
    };
    let mut controller = start_controller().await?;

    let mut monitor = RangingMonitor::default();
    let mut restart_is_pending = args.restart || args.restart_receiver;
    loop {
        tokio::select! {
            biased;
            Ok(Some(batch)) = reports.next() => monitor.record(&batch),
            line = plant.next_line() => {
                let Some(line) = line else { break };
                println!("{line}");
                if restart_is_pending && line.ends_with("passing traffic") {
                    restart_is_pending = false;
                    if args.restart {
                        println!("killing the controller, and starting another");
                        drop(controller);
                        controller = start_controller().await?;
                    } else {
                        println!("killing the receiver, and starting another with the same flags");
                        drop(receiver);
                        receiver = start_receiver(&feed_address, &api_address, &args.backend)?;
                        receiver.line_after("reading ").await?;
                        receiver.line_after("listening on ").await?;
                    }
                }
            }
            Some(line) = receiver.next_line() => eprintln!("receiver: {line}"),
        }
    }
    if !plant.wait_for_success()? {
        for line in controller.remaining_lines().await {
            eprintln!("controller: {line}");
        }
        bail!("the plant's checks failed");
    }
    let port = client.status("").await?.ports.pop().context("the receiver has no port")?;
    monitor.print_and_check(&port, args.modems.into(), NOISE_DBFS_PER_HZ)?;
    println!("all is well");
    Ok(())
}
