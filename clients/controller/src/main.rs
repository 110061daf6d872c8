//! A reference MAC controller: the upstream half of a virtual CMTS, on Headwater's gRPC API alone.
//!
//! Read [`controller`] first, which is the event loop, and then [`upstream`], which is one channel's MAC layer. Only
//! this file, [`controller`] and [`schedule`] do I/O. Clause numbers are those of the DOCSIS 2.0 RFI.

mod bonding;
mod channel;
mod clock;
mod controller;
mod frames;
mod mac_domain;
mod maintenance;
mod map_builder;
mod messages;
mod profiles;
mod ranging;
mod schedule;
mod tlv;
mod upstream;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use headwater_client::Client;
use tokio::net::TcpStream;

use crate::channel::UpstreamChannel;
use crate::controller::Settings;

/// Brings cable modems online through a Headwater receiver, and grants their requests.
#[derive(Parser)]
#[command(version)]
struct Args {
    /// The receiver's gRPC address
    #[arg(long, value_name = "HOST:PORT")]
    receiver: String,
    /// Where to send the downstream: MAC frames, back to back, over TCP
    #[arg(long, value_name = "HOST:PORT")]
    downstream: String,
    /// A channel, such as tdma:18.4:5.12 or scdma:23.2:2.56. Repeat it for more
    #[arg(long = "channel", value_name = "KIND:MHZ:MSYM", required = true)]
    channels: Vec<UpstreamChannel>,
    /// The level at which modems should arrive at 5.12 Msym/s. Slower channels get the same density
    #[arg(long = "level", value_name = "DBFS", default_value_t = -20.0, allow_negative_numbers = true)]
    level_dbfs: f32,
    /// Give each DOCSIS 3.0 modem one flow over all the channels
    #[arg(long)]
    bonding: bool,
    /// Go by the wall clock once the receiver has been silent for this long. A simulated plant waits, and needs no limit
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..))]
    stall_limit_ms: Option<u32>,
    /// Answer only one burst of each report, for comparison
    #[arg(long)]
    ignore_other_bursts: bool,
    /// Answer neither of two requests that were separated, for comparison
    #[arg(long)]
    ignore_separated_requests: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> Result<()> {
    let client = Client::connect(&args.receiver).await?;
    let downstream = TcpStream::connect(&args.downstream).await.context("cannot connect to the downstream")?;
    downstream.set_nodelay(true)?;
    eprintln!("connected to {} and {}", args.receiver, args.downstream);

    let channels: Vec<_> = (1..=u8::MAX)
        .zip(args.channels)
        .map(|(id, channel)| UpstreamChannel { id, has_bonding: args.bonding, ..channel })
        .collect();
    let settings = Settings {
        channels,
        level_dbfs: args.level_dbfs,
        stall_limit: args.stall_limit_ms.map_or(Duration::MAX, |limit_ms| Duration::from_millis(limit_ms.into())),
        ignores_other_bursts: args.ignore_other_bursts,
        ignores_separated_requests: args.ignore_separated_requests,
    };
    controller::run(client, downstream, settings).await
}
