//! `headwater demo`: a simulated port through the real service and a real client, checked against what was sent.

use std::io::{self, Write};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_client::Client;
use headwater_engine::{CodewordCounts, Crc, Request, Status};
use headwater_iq::{MemorySource, PlanReader, PlanWriter};
use headwater_proto::v1;
use headwater_sim::{Capture, Observed, Scenario, score};
use tokio::sync::oneshot;

use crate::backend::BackendArgs;
use crate::port::PortArgs;
use crate::serve::{self, Feed, ListenArgs, PortSetup, Server, wire};
use crate::{simulate, summary};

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
    let Capture { plan, expected, samples, .. } = Capture::new(&scenario, args.seed)?;
    let info = simulate::source_info("the simulation", &scenario);
    let setup = PortSetup {
        name: "demo".to_owned(),
        feed: Feed::Recording(Box::new(MemorySource::new(info, samples.into()))),
        plan: Some(plan_reader(&plan)?),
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
    let score = score(&expected, &reports.into_iter().map(observed).collect::<Result<Vec<_>>>()?, 0.0);
    ensure!(score.passed(), "what came out is not what went in:\n{score}");
    Ok(writeln!(out, "All {} frames that were sent came out intact, and no others.", score.frames_sent)?)
}

fn plan_reader(frames: &[Vec<u8>]) -> Result<PlanReader> {
    let mut pcap = Vec::new();
    let mut writer = PlanWriter::new(&mut pcap)?;
    frames.iter().try_for_each(|frame| writer.write(frame))?;
    writer.finish()?;
    Ok(PlanReader::from_reader("the simulation's plan", io::Cursor::new(pcap)))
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

fn observed(report: v1::Report) -> Result<Observed> {
    let status = Status::ALL.into_iter().find(|&status| wire::burst_status(status) == report.status());
    let crc = |frame: &v1::Frame| if frame.crc() == v1::Crc::Good { Crc::Good } else { Crc::Unchecked };
    let request = |r: &v1::BandwidthRequest| Ok(Request { sid: r.sid.try_into()?, minislots: r.minislots.try_into()? });
    Ok(Observed {
        channel_id: report.channel_id.try_into()?,
        minislot: report.minislot,
        sid: report.sid.try_into()?,
        iuc: report.iuc.try_into()?,
        status: status.context("a report has no status")?,
        frames: report.frames.iter().map(|frame| (frame.data.clone(), crc(frame))).collect(),
        fragments: report.fragments,
        message: Some(report.message).filter(|message| !message.is_empty()),
        requests: report.requests.iter().map(request).collect::<Result<_>>()?,
        codewords: report.codewords.map(|v1::Codewords { clean, corrected, uncorrectable }| CodewordCounts {
            clean,
            corrected,
            uncorrectable,
        }),
        timing_error_ns: report.timing_error_ns,
        frequency_error_hz: report.frequency_error_hz.map(f64::from),
        power_dbfs: report.power_dbfs.map(f64::from),
        mer_db: report.mer_db.map(f64::from),
        spectrum_inverted: report.spectrum_inverted,
    })
}
