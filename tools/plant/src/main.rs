//! A live cable plant. Its modems read a MAC controller's downstream from one socket, and their samples leave on another.
//!
//! Its clock runs as far as the MAPs reach and then waits, so nothing depends on the speed of the machine. Clause numbers
//! are those of the DOCSIS 2.0 Radio Frequency Interface.

mod args;
mod backoff;
mod bonded_flow;
mod contention;
mod downstream;
mod feed;
mod modem;
mod plant;
mod queue;
mod random;
mod ranging_response;
mod summary;
mod transmitter;
mod upstream;

use std::io::BufReader;
use std::net::{TcpListener, TcpStream};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::args::Args;
use crate::feed::FeedSocket;
use crate::modem::Modem;
use crate::plant::LivePlant;

/// How long the clock runs on without a controller. A new one learns the time from these samples.
const OUTAGE_S: f64 = 0.005;
/// How long the downstream may be silent, in wall time. A software GPU may take a while to compile its pipelines.
const DOWNSTREAM_TIMEOUT: Duration = Duration::from_secs(300);
/// The simulated time that any number of modems is given to finish under one controller.
const BASE_DEADLINE_S: f64 = 2.0;
/// The simulated time that each modem adds to the deadline.
const DEADLINE_PER_MODEM_S: f64 = 0.05;
/// The simulated time that a new receiver is given. The controller goes by the wall clock until that has found its anchor.
const NEW_RECEIVER_DEADLINE_S: f64 = 30.0;
/// An upload starts this long after all modems are online. A controller then spends little time on initial ranging.
const UPLOAD_DELAY_S: f64 = 0.35;
const UPLOAD_S: f64 = 0.25;

/// Why the plant has stopped following a controller.
#[derive(PartialEq)]
enum Ending {
    /// Every modem is online, and all of their packets have arrived.
    ModemsDone,
    ControllerLost,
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
    ensure!(args.bonded <= args.modems, "--bonded must not be more than --modems");
    let mut feed = FeedSocket::connect(&args.feed, args.receiver_restarts)?;
    let listener = TcpListener::bind(&args.listen).context("cannot listen for the controller")?;
    println!("listening on {}", listener.local_addr()?);
    let mut plant = LivePlant::new(&args);
    let mut restarts_left = args.restarts;
    loop {
        plant.upstream.run_until(plant.upstream.now_s() + OUTAGE_S, &mut feed)?;
        let (downstream, _) = listener.accept()?;
        downstream.set_read_timeout(Some(DOWNSTREAM_TIMEOUT))?;
        if follow_controller(&mut plant, downstream, &mut feed, restarts_left == 0)? == Ending::ModemsDone {
            return summary::print_and_check(&plant);
        }
        restarts_left = restarts_left.checked_sub(1).context("the controller was lost before the modems were done")?;
        plant.lose_downstream();
        println!("{:.3} s: the controller is gone, and the modems start from cold", plant.upstream.now_s());
    }
}

/// Follows one controller until it goes away. The last controller is followed only until the modems are done.
fn follow_controller(
    plant: &mut LivePlant,
    downstream: TcpStream,
    feed: &mut FeedSocket,
    is_last_controller: bool,
) -> Result<Ending> {
    let mut downstream = BufReader::new(downstream);
    let mut all_came_online = false;
    let mut arrivals_end_s = None;
    let mut deadline_s = plant.upstream.now_s() + BASE_DEADLINE_S + DEADLINE_PER_MODEM_S * plant.modems.len() as f64;
    while let Some(frame) = downstream::read_frame(&mut downstream).context("cannot read the downstream")? {
        plant.handle_message(downstream::parse(&frame)?)?;
        let receiver_restarts_left = feed.restarts_left;
        plant.run_to_end_of_maps(feed)?;
        let now_s = plant.upstream.now_s();
        if feed.restarts_left < receiver_restarts_left {
            println!("{now_s:.3} s: the feed goes to a new receiver, and the modems keep their SIDs and their ranging");
            plant.modems.iter_mut().for_each(Modem::note_new_receiver);
            all_came_online = false;
            deadline_s = deadline_s.max(now_s) + NEW_RECEIVER_DEADLINE_S;
        }
        let expects_restart = !is_last_controller || feed.restarts_left > 0;
        if !all_came_online && plant.modems.iter().all(Modem::is_passing_traffic) {
            println!("{now_s:.3} s: all {} modems are online and passing traffic", plant.modems.len());
            all_came_online = true;
            if !expects_restart {
                let traffic_time_s = start_last_traffic(plant);
                deadline_s += traffic_time_s;
                arrivals_end_s = Some(now_s + traffic_time_s);
            }
        }
        let arrivals_have_ended = arrivals_end_s.is_some_and(|end_s| now_s >= end_s);
        if arrivals_have_ended {
            for modem in &mut plant.modems {
                modem.queue.stop_arrivals();
            }
        }
        let is_done = |modem: &Modem| modem.is_passing_traffic() && modem.queue.is_drained();
        if arrivals_have_ended && plant.modems.iter().all(is_done) {
            return Ok(Ending::ModemsDone);
        }
        // While the modems only wait for their controller or their receiver to be killed, there is no deadline.
        let awaits_restart = all_came_online && expects_restart;
        ensure!(now_s < deadline_s || awaits_restart, "at {now_s:.3} s, {}", summary::describe_unfinished(plant));
    }
    Ok(Ending::ControllerLost)
}

/// Call this once all modems are online for the last time. Returns how much longer packets are to arrive.
fn start_last_traffic(plant: &mut LivePlant) -> f64 {
    let now_s = plant.upstream.now_s();
    if plant.traffic_time_s.is_some() {
        plant.measured_from_s = now_s;
    }
    let traffic_time_s = plant.traffic_time_s.unwrap_or(0.0);
    if !plant.modems[0].can_bond {
        return traffic_time_s;
    }
    plant.upload_s = Some(now_s + UPLOAD_DELAY_S..now_s + UPLOAD_DELAY_S + UPLOAD_S);
    traffic_time_s.max(UPLOAD_DELAY_S + UPLOAD_S)
}
