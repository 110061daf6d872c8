//! `headwater capture`: saves a triggered capture of a running service's feed as a recording, and tries it with `decode`.

mod args;
mod files;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use headwater_client::{Capture, Error};
use headwater_engine::Standard;
use headwater_proto::v1;

pub use self::args::CaptureArgs;
use self::files::CaptureFiles;
use crate::backend::{BackendArgs, BackendChoice};
use crate::decode::{self, DecodeArgs};
use crate::port::{Calibration, PortArgs};
use crate::wire::{self, ReportDetail};

pub fn run(args: &CaptureArgs) -> Result<()> {
    let files = CaptureFiles::new(&args.out)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let timeout = args.timeout.and_then(|time_s| Duration::try_from_secs_f64(time_s).ok()).unwrap_or(Duration::MAX);
    let taking = runtime.block_on(async { tokio::time::timeout(timeout, take(args)).await });
    let capture = taking.ok().context("--timeout has passed, and the receiver has sent no capture")??;
    let signal = &capture.signal;
    let standard: Standard = signal.standard.parse()?;
    let description = describe(signal);
    let flags = decode_flags(signal, standard);
    files.write(&capture, &format!("{description} Decode it with {flags}."))?;

    let mut out = io::stdout();
    writeln!(out, "{description}")?;
    if signal.plan_frames.is_empty() {
        writeln!(out, "No MAP covers it, so it has no plan. To look at it: headwater survey {}", files.meta.display())?;
        return Ok(());
    }
    if let Some(live) = &signal.report {
        let port = PortArgs { standard: Some(standard), batch: Some(signal.batch_s), ..PortArgs::default() };
        writeln!(out, "{}", compare(live, replay(&files, port, live)?))?;
    }
    Ok(writeln!(
        out,
        "To decode it: headwater decode {} --plan {} {flags}",
        files.meta.display(),
        files.plan.display()
    )?)
}

/// The flags that make `decode` work as the live port did.
fn decode_flags(signal: &v1::CapturedSignal, standard: Standard) -> String {
    let mut flags = format!("--batch {}s", signal.batch_s);
    if standard != Standard::default() {
        flags += &format!(" --standard {standard}");
    }
    if let Some(level_dbmv) = signal.full_scale_dbmv {
        flags += &format!(" --full-scale-dbmv {level_dbmv}");
    }
    flags
}

async fn take(args: &CaptureArgs) -> Result<Capture> {
    // The client's error already quotes its cause.
    let flatten = |error: Error| anyhow!("{error}");
    let client = args.remote.connect().await?;
    let pending = client.capture(args.request()).await.map_err(flatten)?;
    for port in client.status(args.remote.port()).await.map_err(flatten)?.ports {
        let feed = port.feed.unwrap_or_default();
        if !feed.live && port.subscribers == 0 {
            tracing::warn!("the port plays a recording or a lossless feed, which moves only while it has a subscriber");
        } else if feed.time.is_none() {
            tracing::warn!("the port's feed has sent no samples yet");
        }
    }
    tracing::info!("the capture is armed");
    pending.wait().await.map_err(flatten)
}

fn status_name(report: &v1::Report) -> String {
    report.status().as_str_name().trim_start_matches("BURST_STATUS_").to_lowercase()
}

fn describe(signal: &v1::CapturedSignal) -> String {
    let to_ms = |samples: u64| samples as f64 / signal.sample_rate_hz * 1e3;
    let mut text = format!("Captured {:.2} ms of the feed.", to_ms(signal.sample_count));
    if let Some(span) = signal.trigger.filter(|span| span.channel_id != 0) {
        let start_ms = to_ms(span.offset_samples);
        text +=
            &format!(" The trigger is minislot {} of channel {}, at {start_ms:.2} ms.", span.minislot, span.channel_id);
    }
    if let Some(report) = &signal.report {
        text +=
            &format!(" It has SID {} and IUC {}, and was received as {}.", report.sid, report.iuc, status_name(report));
    }
    text
}

/// Decodes the saved files, and returns their report on the same opportunity.
fn replay(files: &CaptureFiles, port: PortArgs, live: &v1::Report) -> Result<Option<v1::Report>> {
    let args = DecodeArgs {
        source: files.meta.clone(),
        plan: vec![files.plan.clone()],
        port,
        backend: BackendArgs { backend: BackendChoice::Cpu, ..BackendArgs::default() },
        ..DecodeArgs::default()
    };
    let mut found = None;
    decode::replay(&args, |batch| {
        for report in &batch.reports {
            if (u32::from(report.channel_id), report.minislot) == (live.channel_id, live.minislot) {
                wire::fill_report(
                    found.insert(v1::Report::default()),
                    0,
                    batch,
                    report,
                    ReportDetail::Usual,
                    Calibration::default(),
                );
            }
        }
    })?;
    Ok(found)
}

fn compare(live: &v1::Report, replayed: Option<v1::Report>) -> String {
    const CAUSE: &str =
        "The live port had learnt from more signal, which can decide a marginal burst. Try another capture.";
    match replayed {
        None => "The replay has no report on it.".to_owned(),
        Some(replayed) if replayed.status == live.status => format!("The replay gives {} too.", status_name(live)),
        Some(replayed) => format!("The replay gives {} instead. {CAUSE}", status_name(&replayed)),
    }
}
