//! `headwater decode`: a recording or a live feed and its plan in, files and a summary out.

mod args;
mod auto_timestamp;
mod decoder;
mod diagnose;
mod input;
mod jsonl;
mod locate;
mod lock_watch;
mod outputs;
mod pcapng;
mod stream_reader;
mod tally;

use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use headwater_engine::ReportBatch;
use headwater_engine::bonding::BondingCounters;

pub use self::args::DecodeArgs;
use self::decoder::Decoder;
use self::input::Input;
use self::outputs::{Outputs, ReportFiles};
use crate::cli::text_output;
use crate::port::{Calibration, PlanFeeder};
use crate::stop_signal::{Interrupted, StopFlag};
use crate::{progress, summary, wire};

pub fn run(args: &DecodeArgs) -> Result<()> {
    args.check()?;
    let started = Instant::now();
    let mut outputs = Outputs::open(args)?;
    let plan = PlanFeeder::new(args.open_plan()?);
    let stop = StopFlag::default();
    let input = Input::open(args, stop.clone())?;
    stop.catch_signals()?;
    let mut decoder = Decoder::new(args, plan, input)?;
    let info = decoder.input.info.clone();
    if args.is_source_stream() && decoder.input.saved_blocks.is_empty() {
        outputs.keep_old_files();
    }
    let files = ReportFiles::new(args, &mut outputs, info.sample_rate_hz, pcap_start_time(args, &decoder.input)?)?;

    decode_all(&mut decoder, files)?;
    if let (Some(file), Some(page)) = (&mut outputs.html, &decoder.html_page) {
        file.write(page.html(&info.name, &decoder.channels()).as_bytes())?;
    }
    let elapsed_s = started.elapsed().as_secs_f64();

    if let Some(image_db) = decoder.port.iq_image_db() {
        tracing::warn!("{}: it has an I/Q imbalance; the image, at {image_db:.1} dB, was removed", info.name);
    }
    let dropped = decoder.totals().dropped_opportunities;
    if dropped > 0 {
        tracing::warn!("{}: {dropped} slots in its gaps were too many to report", info.name);
    }
    write_summary(&mut text_output(outputs.takes_stdout), &decoder, args.port.calibration(), elapsed_s)
        .context("writing the summary")?;
    // A signal is the usual end of a stream.
    if stop.is_raised() && !args.is_source_stream() {
        return Err(Interrupted.into());
    }
    diagnose::explain_failure(args, decoder);
    Ok(())
}

/// The time since 1970 that `--pcap` gives to sample 0.
fn pcap_start_time(args: &DecodeArgs, input: &Input) -> Result<Duration> {
    let Some(given_time) = args.real_time else { return Ok(Duration::ZERO) };
    let start_time = given_time.or(input.start_time).with_context(|| {
        format!(
            "{}: it does not say when it was made; give the first sample's time as --real-time=DATE",
            input.info.name
        )
    })?;
    Ok(start_time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
}

/// Decodes a recording and gives `visit` its reports. Nothing is written.
pub fn replay(args: &DecodeArgs, mut visit: impl FnMut(&ReportBatch)) -> Result<()> {
    let mut decoder = Decoder::open(args)?;
    while decoder.step()? {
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
fn decode_all(decoder: &mut Decoder, mut files: ReportFiles) -> Result<()> {
    let total_samples = decoder.input.info.end_sample.map(i64::unsigned_abs);
    let progress = progress::bar(total_samples);
    while decoder.step()? {
        while let Some(batch) = decoder.poll_reports() {
            files.write(&batch)?;
        }
        // A source of unknown length may be a radio, with Wireshark waiting at the other end.
        if total_samples.is_none() {
            files.flush()?;
        }
        progress.set_position(decoder.end_sample.max(0).unsigned_abs());
    }
    drop(progress);
    decoder.finish()?;
    while let Some(batch) = decoder.poll_final_reports()? {
        files.write(&batch)?;
    }
    files.finish()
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
    if let Some(auto) = &decoder.auto_timestamp {
        write!(output, "\n{}", auto.describe(decoder.input.info.frequency_hz))?;
    } else if decoder.blind_receiver.is_some() {
        write!(output, "\nthe plan has no MAPs, so bursts were found by their preambles, and their SIDs are unknown")?;
    }
    if let Some(feed) = &decoder.input.feed_counters {
        let [gaps, missing_samples, discarded_packets, restarts] =
            [&feed.gaps, &feed.missing_samples, &feed.discarded_packets, &feed.restarts]
                .map(|count| count.load(Relaxed));
        write!(
            output,
            "\nthe feed had {gaps} gaps of {missing_samples} samples in all, {discarded_packets} discarded packets and \
             {restarts} restarts"
        )?;
    }
    let skipped = decoder.totals().retries_skipped;
    if skipped > 0 {
        write!(
            output,
            "\n{skipped} retries were skipped, as their channels had spent their budget; --patient skips none"
        )?;
    }
    let losses = decoder.totals().bonding;
    if losses != BondingCounters::default() {
        let BondingCounters { lost_segments, late_segments, dropped_frames } = losses;
        write!(
            output,
            "\nbonded flows: {lost_segments} segments were lost, {late_segments} came twice or too late, and {dropped_frames} \
             frames that had begun were dropped"
        )?;
    }
    let signal_s = decoder.decoded_samples as f64 / port.config().sample_rate_hz;
    let backend = summary::describe_backend(&wire::backend_status(port.backend_info()));
    writeln!(output, "\n{:.1} ms of signal in {:.1} ms on {backend}", signal_s * 1e3, elapsed_s * 1e3)
}
