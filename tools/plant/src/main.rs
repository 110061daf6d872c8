//! A live cable plant. Its modems hear a MAC controller on one socket, and their samples leave on another.
//!
//! Its clock runs as far as the MAPs reach and then waits, so nothing depends on the speed of the machine.

mod air;
mod contention;
mod downstream;
mod modem;
mod plant;
mod queue;
mod radio;
mod verdict;

use std::io::{BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use headwater_iq::parse_hz;

use crate::plant::Plant;

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// How long the clock runs on without a controller. A new one learns the time from these samples.
const OUTAGE_S: f64 = 0.005;
/// In wall time. A software GPU may take a while to compile its pipelines.
const PATIENCE: Duration = Duration::from_secs(300);

/// Simulates cable modems that obey a MAC controller. Exits 0 once all are ranged and all their packets have arrived.
#[derive(Parser)]
#[command(name = "headwater-plant", version)]
struct Args {
    /// Where to send the samples, as cs16 over TCP
    #[arg(long, value_name = "HOST:PORT")]
    feed: String,
    /// Where the controller is to connect with its downstream
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    listen: String,
    /// Samples a second
    #[arg(long, value_name = "RATE", value_parser = parse_hz)]
    sample_rate: f64,
    /// The feed's centre
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    frequency: f64,
    /// The master clock at the first sample
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    timestamp: u32,
    /// They share the controller's channels evenly
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=2000))]
    modems: u16,
    /// The level at which modems should end up at 5.12 Msym/s, as given to the controller
    #[arg(long, value_name = "DBFS", default_value_t = -20.0, allow_negative_numbers = true)]
    level: f64,
    /// The white noise in each hertz
    #[arg(long, value_name = "DBFS", default_value_t = -119.0, allow_negative_numbers = true)]
    noise: f64,
    /// Keep sending until the controller has been lost and replaced so many times
    #[arg(long, value_name = "N", default_value_t = 0)]
    restarts: u32,
    /// Draws the modems, their traffic and the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: Args) -> Result<()> {
    ensure!((1e6..=1e9).contains(&args.sample_rate), "--sample-rate must be from 1M to 1G");
    let mut feed = TcpStream::connect(&args.feed).context("cannot connect to the receiver's feed")?;
    feed.set_nodelay(true)?;
    let listener = TcpListener::bind(&args.listen).context("cannot listen for the controller")?;
    println!("listening on {}", listener.local_addr()?);
    let mut plant = Plant::new(&args);
    let mut restarts_left = args.restarts;
    loop {
        plant.air.run_until(plant.air.now_s() + OUTAGE_S, &mut feed)?;
        let (downstream, _) = listener.accept()?;
        downstream.set_read_timeout(Some(PATIENCE))?;
        if obey(&mut plant, downstream, &mut feed, restarts_left == 0)? {
            return verdict::give(&plant, args.level);
        }
        restarts_left = restarts_left.checked_sub(1).context("the controller was lost before the modems were done")?;
        plant.lose_downstream();
        println!("{:.3} s: the controller is gone, and the modems start from cold", plant.air.now_s());
    }
}

/// Follows one controller until it goes away or, if it is the `last`, until the modems are done. True in that case.
fn obey(plant: &mut Plant, downstream: TcpStream, feed: &mut impl Write, last: bool) -> Result<bool> {
    let (mut downstream, mut settled) = (BufReader::new(downstream), false);
    let deadline_s = plant.air.now_s() + 2.0 + 0.05 * plant.modems.len() as f64;
    while let Some(frame) = downstream::read_frame(&mut downstream).context("cannot read the downstream")? {
        plant.hear(downstream::parse(&frame)?)?;
        plant.air.run_until(plant.mapped_until_s(), feed)?;
        let now_s = plant.air.now_s();
        if !settled && plant.modems.iter().all(modem::Modem::is_passing_traffic) {
            println!("{now_s:.3} s: all {} modems are online and passing traffic", plant.modems.len());
            settled = true;
            plant.modems.iter_mut().filter(|_| last).for_each(|modem| modem.queue.close());
        }
        if settled && last && plant.modems.iter().all(|modem| modem.is_passing_traffic() && modem.queue.is_drained()) {
            return Ok(true);
        }
        ensure!(now_s < deadline_s || settled && !last, "at {now_s:.3} s, {}", verdict::stragglers(plant));
    }
    Ok(false)
}
