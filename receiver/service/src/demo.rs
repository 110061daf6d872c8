//! `headwater demo`: a simulated port through the real service and a real client, checked against what was sent.

use std::io::{self, Write};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_client::Client;
use headwater_iq::MemorySource;
use headwater_proto::v1;
use headwater_sim::{Capture, Scenario};
use tokio::sync::oneshot;

use crate::backend::BackendArgs;
use crate::port::PortOptions;
use crate::serve::{self, Feed, ListenArgs, PortSetup, Server};
use crate::{scoring, simulate, summary};

const SCENARIO: &str = "full-port";
const DURATION_S: f64 = 0.05;

#[derive(Args, Debug)]
pub struct DemoArgs {
    /// Picks the modems and their traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    backend: BackendArgs,
}

pub fn run(args: &DemoArgs) -> Result<()> {
    let mut out = io::stdout();
    let scenario = Scenario { duration_s: DURATION_S, ..Scenario::named(SCENARIO)? };
    let rate_mhz = scenario.feed.sample_rate_hz / 1e6;
    writeln!(out, "Simulating {} ms at {rate_mhz} MS/s. {}", DURATION_S * 1e3, scenario.description)?;
    let capture = Capture::new(&scenario, args.seed)?;
    let plan = simulate::plan_reader(&capture)?;
    let Capture { expected, samples, .. } = capture;
    let info = simulate::source_info("the simulation", &scenario);
    let setup = PortSetup {
        name: "demo".to_owned(),
        feed: Feed::Recording(Box::new(MemorySource::new(info, samples.into()))),
        plan: Some(plan),
        options: PortOptions::for_recording(),
    };
    let server = Server::start(vec![setup], &ListenArgs::ephemeral(), &args.backend)?;
    let address = server.grpc_address().to_string();
    writeln!(out, "Receiving it through headwater.v1.Receiver at {address}.\n")?;

    let (stop_sender, stop_receiver) = oneshot::channel::<()>();
    let serving = server.run_until(async { drop(stop_receiver.await) });
    let receiving = async {
        let _stops_the_server_when_dropped = stop_sender;
        receive(&address).await
    };
    let (served, received) = serve::runtime(&args.backend)?.block_on(async { tokio::join!(serving, receiving) });
    served?;
    let ClientResults { reports, status, elapsed_s } = received?;

    summary::write_table(&mut out, &status.channels)?;
    let backend = summary::describe_backend(&status.backend.unwrap_or_default());
    writeln!(out, "\n{} ms of signal in {:.1} ms on {backend}", DURATION_S * 1e3, elapsed_s * 1e3)?;
    let score = scoring::score(&expected, reports)?;
    ensure!(score.passed(), "what came out is not what went in:\n{score}");
    writeln!(out, "All {} frames that were sent came out intact, and no others.", score.frames_sent)?;
    Ok(())
}

struct ClientResults {
    reports: Vec<v1::Report>,
    /// The port's status after its last report.
    status: v1::PortStatus,
    /// The time from subscribing to the last report.
    elapsed_s: f64,
}

/// Subscribes to the service at `address`, and takes reports until the feed ends.
async fn receive(address: &str) -> Result<ClientResults> {
    let client = Client::connect(address).await?;
    let started = Instant::now();
    let mut reports = Vec::new();
    let mut subscription = client.subscribe(v1::SubscribeRequest::default()).await?;
    while let Some(batch) = subscription.next().await? {
        reports.extend(batch.reports);
    }
    let elapsed_s = started.elapsed().as_secs_f64();
    let status = client.status("").await?.ports.pop().context("the service has no port")?;
    Ok(ClientResults { reports, status, elapsed_s })
}
