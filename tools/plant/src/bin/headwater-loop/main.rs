//! Runs the receiver, the plant and the reference controller as three processes, and watches them close the loop.

mod process;
mod witness;

use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::Parser;
use headwater_client::Client;

use crate::process::Process;
use crate::witness::Witness;

/// The master clock wraps 50 ms into the run.
const FEED: [&str; 3] = ["--sample-rate=10.24M", "--frequency=20M", "--timestamp=4294455296"];
const CHANNELS: [&str; 2] = ["tdma:18.4:5.12", "scdma:23.2:2.56"];
/// 32 dB under a ranged modem.
const NOISE_DBFS_PER_HZ: f64 = -119.0;

/// Brings simulated modems online on a TDMA and an S-CDMA channel, through `headwater serve` and the reference MAC
/// controller. Exits 0 only if every modem is ranged within the limits and its packets arrive.
#[derive(Parser)]
#[command(name = "headwater-loop", version)]
struct Args {
    /// How many modems
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=2000))]
    modems: u16,
    /// A channel between 15 and 25 MHz. Repeat it for more
    #[arg(long = "channel", value_name = "KIND:MHZ:MSYM", default_values = CHANNELS)]
    channels: Vec<String>,
    /// The receiver's backend
    #[arg(long, default_value = "auto", value_parser = ["cpu", "gpu", "auto"])]
    backend: String,
    /// Kill the controller once traffic flows, and start another
    #[arg(long)]
    restart: bool,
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
    outcome.inspect_err(|error| eprintln!("error: {error:#}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

async fn interruption() -> Result<()> {
    #[cfg(unix)]
    tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?.recv().await;
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await?;
    bail!("interrupted")
}

async fn run(args: Args) -> Result<()> {
    let serve = ["serve", "--feed=tcp-listen://127.0.0.1:0", "--format=cs16", "--listen=127.0.0.1:0"];
    let mut receiver = Process::start("headwater", [&serve[..], &FEED, &["--backend", &args.backend]].concat())?;
    let feed = receiver.line_after("reading tcp-listen://").await?;
    let api = receiver.line_after("listening on ").await?;
    let client = Client::connect(&api).await?;
    let mut reports = client.subscribe(Witness::request()).await?;

    let settings = [
        format!("--feed={feed}"),
        format!("--modems={}", args.modems),
        format!("--noise={NOISE_DBFS_PER_HZ}"),
        format!("--restarts={}", u8::from(args.restart)),
        format!("--seed={}", args.seed),
    ];
    let mut plant = Process::start("headwater-plant", settings.iter().map(String::as_str).chain(FEED))?;
    let downstream = plant.line_after("listening on ").await?;
    let links = ["--receiver", &api, "--downstream", &downstream];
    let start_controller = async || {
        let channels = args.channels.iter().flat_map(|channel| ["--channel", channel]);
        let mut controller = Process::start("headwater-controller", links.into_iter().chain(channels))?;
        // From here on, the plant would notice its end.
        controller.line_after("connected").await.map(|_| controller)
    };
    let mut controller = start_controller().await?;

    let (mut witness, mut restart) = (Witness::default(), args.restart);
    loop {
        tokio::select! {
            biased;
            Ok(Some(batch)) = reports.next() => witness.hear(&batch.reports),
            line = plant.next_line() => {
                let Some(line) = line else { break };
                println!("{line}");
                if restart && line.ends_with("passing traffic") {
                    println!("killing the controller, and starting another");
                    drop(controller);
                    (controller, restart) = (start_controller().await?, false);
                }
            }
            Some(line) = receiver.next_line() => eprintln!("receiver: {line}"),
        }
    }
    if !plant.succeeded()? {
        controller.last_words().await.iter().for_each(|line| eprintln!("controller: {line}"));
        bail!("the plant's checks failed");
    }
    let port = client.status("").await?.ports.pop().context("the receiver has no port")?;
    witness.judge(&port, args.modems.into(), NOISE_DBFS_PER_HZ)?;
    println!("all is well");
    Ok(())
}
