//! A reference MAC controller: the upstream half of a virtual CMTS, on Headwater's gRPC API alone.
//!
//! This file and [`schedule`] do all the I/O. There is no wall clock: the receiver's ticks drive the MAPs, and its
//! reports the rest. Read [`upstream`] next. Clause numbers are those of the DOCSIS 2.0 RFI.

mod channel;
mod layout;
mod mac;
mod ranging;
mod schedule;
mod upstream;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use headwater_client::{Client, v1};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::channel::{COUNTS_PER_MS, Channel};
use crate::schedule::{Schedule, unwrap};
use crate::upstream::Upstream;

/// MAPs are kept this far ahead of the receiver: a round trip of the plant, and time for both ends to work.
const LEAD_COUNTS: i64 = 4 * COUNTS_PER_MS;
const UCD_INTERVAL_COUNTS: i64 = 500 * COUNTS_PER_MS;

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
    channels: Vec<Channel>,
    /// The level at which modems should arrive at 5.12 Msym/s. Slower channels get the same density
    #[arg(long, value_name = "DBFS", default_value_t = -20.0, allow_negative_numbers = true)]
    level: f32,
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
    let mut reports = client.subscribe(v1::SubscribeRequest::default()).await?;
    let mut schedule = Schedule::open(&client).await?;

    let now = schedule.now;
    let numbered = (1..=u8::MAX).zip(args.channels).map(|(id, channel)| Channel { id, ..channel });
    let upstreams = numbered.map(|channel| Upstream::new(channel, args.level, now + LEAD_COUNTS)).collect();
    let mut controller = Controller { client, downstream, upstreams, next_ucds: now };
    loop {
        controller.send_ucds(schedule.now).await?;
        controller.send_maps(&mut schedule).await?;
        tokio::select! {
            // Reports go first, so that each MAP answers all that is known.
            biased;
            batch = reports.next() => match batch? {
                Some(batch) => controller.handle_reports(batch, schedule.now).await?,
                None => return Ok(()),
            },
            tick = schedule.tick() => tick?,
        }
    }
}

/// Each UCD and MAP goes to the receiver in its typed form, and only then to the modems as a MAC frame.
struct Controller {
    client: Client,
    downstream: TcpStream,
    upstreams: Vec<Upstream>,
    next_ucds: i64,
}

impl Controller {
    async fn send_ucds(&mut self, now: i64) -> Result<()> {
        if now < self.next_ucds {
            return Ok(());
        }
        self.next_ucds = now + UCD_INTERVAL_COUNTS;
        let ucds = Vec::from_iter(self.upstreams.iter().map(|upstream| upstream.channel.ucd(now)));
        let frames = Vec::from_iter(ucds.iter().flat_map(mac::ucd));
        let typed = |ucd| v1::ChannelConfig { form: Some(v1::channel_config::Form::Ucd(ucd)) };
        let channels = ucds.into_iter().map(typed).collect();
        self.client.configure(v1::ConfigureRequest { channels, ..Default::default() }).await?;
        self.send_downstream(&frames).await
    }

    /// Returns when the MAPs are far enough ahead. The clock may move on while they are sent.
    async fn send_maps(&mut self, schedule: &mut Schedule) -> Result<()> {
        loop {
            let (mut maps, mut frames) = (Vec::new(), Vec::new());
            for upstream in &mut self.upstreams {
                while let Some(map) = upstream.next_map(schedule.now + LEAD_COUNTS) {
                    frames.extend(mac::map(&map, upstream.ack_minislot()));
                    maps.push(map);
                }
            }
            if maps.is_empty() {
                return Ok(());
            }
            schedule.send(maps).await?;
            self.send_downstream(&frames).await?;
        }
    }

    async fn handle_reports(&mut self, batch: v1::SubscribeResponse, now: i64) -> Result<()> {
        if batch.missed_reports > 0 {
            eprintln!("warning: {} reports were missed", batch.missed_reports);
        }
        let mut frames = Vec::new();
        for report in &batch.reports {
            let owner = self.upstreams.iter_mut().find(|upstream| u32::from(upstream.channel.id) == report.channel_id);
            if let (Some(upstream), Some(time)) = (owner, report.time) {
                upstream.handle_report(report, unwrap(time.timestamp, now), &mut frames);
            }
        }
        self.send_downstream(&frames).await
    }

    async fn send_downstream(&mut self, frames: &[u8]) -> Result<()> {
        self.downstream.write_all(frames).await.context("the downstream has closed")
    }
}
