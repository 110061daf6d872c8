//! `headwater decode`: a recording and its plan in, files and a summary out.

mod decoder;
mod diagnose;
mod jsonl;
mod locate;
mod outputs;
mod pcapng;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_iq::Source;
use headwater_plans::PlanReader;

use self::decoder::Decoder;
use self::outputs::{Outputs, Sink};
use crate::backend::BackendArgs;
use crate::cli::usage_error;
use crate::port::{self, PortArgs};
use crate::serve::wire;
use crate::{logging, summary};

#[derive(Args, Clone, Debug)]
pub struct DecodeArgs {
    /// A SigMF, WAV or raw recording, or - for standard input
    #[arg(id = "recording", value_name = "SOURCE")]
    source: PathBuf,
    /// A pcap or pcapng file of UCDs and MAPs, or a TOML file of channels; give it again to use both
    #[arg(long, required = true)]
    plan: Vec<PathBuf>,
    /// Write a line of JSON for each transmit opportunity (- for standard output)
    #[arg(long, value_name = "OUT")]
    jsonl: Option<PathBuf>,
    /// Write the frames as pcapng, for Wireshark (- for standard output)
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Write one HTML page of the spectrum, the channels and the modems
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    /// Retry every failed burst and search all of every ranging region, however long that takes
    #[arg(long)]
    patient: bool,
    #[command(flatten)]
    port: PortArgs,
    #[command(flatten)]
    backend: BackendArgs,
}

impl DecodeArgs {
    fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        std::iter::once(&self.source).chain(&self.plan)
    }

    fn outputs(&self) -> impl Iterator<Item = &Path> {
        [&self.jsonl, &self.pcap, &self.report].into_iter().filter_map(Option::as_deref)
    }

    fn check(&self) -> Result<()> {
        if self.inputs().filter(|path| *path == "-").count() > 1 {
            return Err(usage_error("SOURCE and --plan cannot both be standard input"));
        }
        if self.outputs().any(|path| self.outputs().filter(|other| *other == path).count() > 1) {
            return Err(usage_error("--jsonl, --pcap and --report need different outputs"));
        }
        if self.port.source.finds_timestamp() && self.plan.iter().any(|path| is_pipe(path)) {
            return Err(usage_error("--timestamp auto reads the plan more than once, so it must be a file"));
        }
        self.outputs().try_for_each(|output| refuse_to_overwrite(&self.source, &self.plan, output))
    }

    fn open_plan(&self) -> Result<PlanReader> {
        PlanReader::open_all(&self.plan)?.context("no plan is given")
    }
}

/// Fails if `output` is the recording, the other file of its SigMF pair, or a plan.
pub fn refuse_to_overwrite(source: &Path, plans: &[PathBuf], output: &Path) -> Result<()> {
    let twins =
        ["sigmf-meta", "sigmf-data"].map(|kind| [source.with_extension(kind), source.with_added_extension(kind)]);
    let inputs = plans.iter().chain(twins.as_flattened()).map(PathBuf::as_path).chain([source]);
    let inputs = Vec::from_iter(inputs.filter(|path| path.is_file()).flat_map(Path::canonicalize));
    let clobbers = output.canonicalize().is_ok_and(|path| inputs.contains(&path));
    ensure!(!clobbers, "{}: this is an input, and writing to it would destroy it", output.display());
    Ok(())
}

/// A pipe cannot be read twice.
fn is_pipe(path: &Path) -> bool {
    path == "-" || path.exists() && !path.is_file()
}

pub fn run(args: &DecodeArgs) -> Result<()> {
    args.check()?;
    let started = Instant::now();
    let mut decoder = Decoder::open(args)?;
    port::log_warnings(&mut decoder.recording);
    let info = decoder.recording.info().clone();
    let mut outputs = Outputs::create(args.jsonl.as_deref(), args.pcap.as_deref(), info.sample_rate_hz)?;
    let report = args.report.as_deref().map(Sink::create).transpose()?;

    let progress = logging::progress(info.end_sample.map(i64::unsigned_abs));
    while let Some(position) = decoder.step()? {
        while let Some(batch) = decoder.poll() {
            outputs.write(&batch)?;
        }
        // A source of unknown length may be a radio, with Wireshark waiting at the other end.
        if info.end_sample.is_none() {
            outputs.flush()?;
        }
        progress.set_position(position.unsigned_abs());
    }
    drop(progress);
    decoder.finish()?;
    while let Some(batch) = decoder.next_last()? {
        outputs.write(&batch)?;
    }
    outputs.flush()?;
    if let Some((mut sink, page)) = report.zip(decoder.page.as_ref()) {
        sink.take(&mut page.html(&info.name, &decoder.channels()).into_bytes(), 1)?;
    }
    let elapsed_s = started.elapsed().as_secs_f64();

    port::log_warnings(&mut decoder.recording);
    if let dropped @ 1.. = decoder.port.counters().dropped_opportunities {
        tracing::warn!("{}: {dropped} slots in its gaps were too many to report", info.name);
    }
    let taken = args.outputs().any(|path| path == "-");
    let mut screen: Box<dyn Write> = if taken { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
    write_summary(&mut screen, &decoder, elapsed_s).context("writing the summary")?;
    diagnose::explain_failure(args, decoder);
    Ok(())
}

fn write_summary(output: &mut dyn Write, decoder: &Decoder, elapsed_s: f64) -> io::Result<()> {
    let port = &decoder.port;
    summary::write_table(output, &Vec::from_iter(decoder.channels().iter().map(wire::channel_status)))?;
    if let Some(fix) = &decoder.fix {
        write!(output, "\n{}", locate::describe(fix, decoder.recording.info().frequency_hz))?;
    } else if decoder.hunter.is_some() {
        write!(output, "\nthe plan has no MAPs, so bursts were found by their preambles, and their SIDs are unknown")?;
    }
    if let skipped @ 1.. = port.counters().retries_skipped {
        write!(
            output,
            "\n{skipped} retries were skipped, as their channels had spent their budget; --patient skips none"
        )?;
    }
    let signal_s = port.counters().samples as f64 / port.config().sample_rate_hz;
    let backend = summary::describe(&wire::backend_status(port.backend_info()));
    writeln!(output, "\n{:.1} ms of signal in {:.1} ms on {backend}", signal_s * 1e3, elapsed_s * 1e3)
}
