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
use crate::port::PortArgs;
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
    let rate = scenario.feed.sample_rate_hz / 1e6;
    writeln!(out, "Simulating {} ms at {rate} MS/s. {}", DURATION_S * 1e3, scenario.description)?;
    let capture = Capture::new(&scenario, args.seed)?;
    let plan = simulate::plan_reader(&capture)?;
    let Capture { expected, samples, .. } = capture;
    let info = simulate::source_info("the simulation", &scenario);
    let setup = PortSetup {
        name: "demo".to_owned(),
        feed: Feed::Recording(Box::new(MemorySource::new(info, samples.into()))),
        plan: Some(plan),
        port: PortArgs::default(),
        hold_s: None,
    };
    let server = Server::start(vec![setup], &ListenArgs::ephemeral(), &args.backend)?;
    let address = server.address().to_string();
    writeln!(out, "Receiving it through headwater.v1.Receiver at {address}.\n")?;

    let (done, stop) = oneshot::channel::<()>();
    let client = async {
        let _stops_the_server_when_dropped = done;
        receive(&address).await
    };
    let (served, received) = serve::runtime(&args.backend)?
        .block_on(async { tokio::join!(server.run_until(async { drop(stop.await) }), client) });
    let (reports, status, elapsed_s) = served.and(received)?;

    summary::write_table(&mut out, &status.channels)?;
    let backend = summary::describe(&status.backend.unwrap_or_default());
    writeln!(out, "\n{} ms of signal in {:.1} ms on {backend}", DURATION_S * 1e3, elapsed_s * 1e3)?;
    let score = scoring::score(&expected, reports)?;
    ensure!(score.passed(), "what came out is not what went in:\n{score}");
    Ok(writeln!(out, "All {} frames that were sent came out intact, and no others.", score.frames_sent)?)
}

/// Returns the reports, the status after them, and the seconds that they took.
async fn receive(address: &str) -> Result<(Vec<v1::Report>, v1::PortStatus, f64)> {
    let client = Client::connect(address).await?;
    let (started, mut reports) = (Instant::now(), Vec::new());
    let mut subscription = client.subscribe(v1::SubscribeRequest::default()).await?;
    while let Some(batch) = subscription.next().await? {
        reports.extend(batch.reports);
    }
    let elapsed_s = started.elapsed().as_secs_f64();
    Ok((reports, client.status("").await?.ports.pop().context("the service has no port")?, elapsed_s))
}
