//! `headwater decode`: a recording and its plan in, files and a summary out.

mod args;
mod decoder;
mod diagnose;
mod jsonl;
mod locate;
mod outputs;
mod pcapng;
mod tally;

use std::io::{self, Write};
use std::time::Instant;

use anyhow::{Context, Result};
use headwater_engine::ReportBatch;
use headwater_engine::bonding::BondingCounters;
use headwater_iq::Source;

pub use self::args::DecodeArgs;
use self::decoder::Decoder;
use self::outputs::{ReportFiles, Sink};
use crate::cli::{is_standard_stream, text_output};
use crate::port::Calibration;
use crate::{port, progress, summary, wire};

pub fn run(args: &DecodeArgs) -> Result<()> {
    args.check()?;
    let started = Instant::now();
    let mut decoder = Decoder::open(args)?;
    port::log_warnings(&mut decoder.recording);
    let info = decoder.recording.info().clone();
    let mut files = ReportFiles::create(args, info.sample_rate_hz)?;
    let html_sink = args.report.as_deref().map(Sink::create).transpose()?;

    decode_all(&mut decoder, &mut files)?;
    if let (Some(mut sink), Some(page)) = (html_sink, &decoder.html_page) {
        sink.drain(&mut page.html(&info.name, &decoder.channels()).into_bytes())?;
    }
    let elapsed_s = started.elapsed().as_secs_f64();

    port::log_warnings(&mut decoder.recording);
    if let Some(image_db) = decoder.port.iq_image_db() {
        tracing::warn!("{}: it has an I/Q imbalance; the image, at {image_db:.1} dB, was removed", info.name);
    }
    let dropped = decoder.port.counters().dropped_opportunities;
    if dropped > 0 {
        tracing::warn!("{}: {dropped} slots in its gaps were too many to report", info.name);
    }
    let is_stdout_in_use = args.outputs().any(is_standard_stream);
    write_summary(&mut text_output(is_stdout_in_use), &decoder, args.port.calibration(), elapsed_s)
        .context("writing the summary")?;
    diagnose::explain_failure(args, decoder);
    Ok(())
}

/// Decodes a recording and gives `visit` its reports. Nothing is written.
pub fn replay(args: &DecodeArgs, mut visit: impl FnMut(&ReportBatch)) -> Result<()> {
    let mut decoder = Decoder::open(args)?;
    while decoder.decode_block()?.is_some() {
        while let Some(batch) = decoder.poll_reports() {
            visit(&batch);
        }
    }
    decoder.finish()?;
    while let Some(batch) = decoder.poll_final_reports()? {
        visit(&batch);
    }
    Ok(())
}

/// Decodes the recording to its end, and writes every report.
fn decode_all(decoder: &mut Decoder, files: &mut ReportFiles) -> Result<()> {
    let total_samples = decoder.recording.info().end_sample.map(i64::unsigned_abs);
    let progress = progress::bar(total_samples);
    while let Some(end_sample) = decoder.decode_block()? {
        while let Some(batch) = decoder.poll_reports() {
            files.write(&batch)?;
        }
        // A source of unknown length may be a radio, with Wireshark waiting at the other end.
        if total_samples.is_none() {
            files.flush()?;
        }
        progress.set_position(end_sample.unsigned_abs());
    }
    drop(progress);
    decoder.finish()?;
    while let Some(batch) = decoder.poll_final_reports()? {
        files.write(&batch)?;
    }
    files.flush()
}

fn write_summary(
    output: &mut dyn Write,
    decoder: &Decoder,
    calibration: Calibration,
    elapsed_s: f64,
) -> io::Result<()> {
    let port = &decoder.port;
    let channels = Vec::from_iter(decoder.channels().iter().map(|channel| wire::channel_status(channel, calibration)));
    summary::write_table(output, &channels)?;
    if let Some(alignment) = &decoder.alignment {
        write!(output, "\n{}", locate::describe_alignment(alignment, decoder.recording.info().frequency_hz))?;
    } else if decoder.blind_receiver.is_some() {
        write!(output, "\nthe plan has no MAPs, so bursts were found by their preambles, and their SIDs are unknown")?;
    }
    let skipped = port.counters().retries_skipped;
    if skipped > 0 {
        write!(
            output,
            "\n{skipped} retries were skipped, as their channels had spent their budget; --patient skips none"
        )?;
    }
    let losses = port.bonding().counters();
    if losses != BondingCounters::default() {
        let BondingCounters { lost_segments, late_segments, dropped_frames } = losses;
        write!(
            output,
            "\nbonded flows: {lost_segments} segments were lost, {late_segments} came twice or too late, and {dropped_frames} \
             frames that had begun were dropped"
        )?;
    }
    let signal_s = port.counters().samples as f64 / port.config().sample_rate_hz;
    let backend = summary::describe_backend(&wire::backend_status(port.backend_info()));
    writeln!(output, "\n{:.1} ms of signal in {:.1} ms on {backend}", signal_s * 1e3, elapsed_s * 1e3)
}
