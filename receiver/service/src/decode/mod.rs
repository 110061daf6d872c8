//! `headwater decode`: a recording and its plan in, files and a summary out.

mod diagnose;
mod jsonl;
mod outputs;
mod pcapng;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_engine::{Port, PortConfig, ReportBatch};
use headwater_iq::{PlanReader, Recording, Source};

use self::diagnose::Tally;
use self::outputs::Outputs;
use crate::backend::BackendArgs;
use crate::cli::usage_error;
use crate::plan::Plan;
use crate::port::{self, PortArgs, RECORDING_BATCH_S};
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
        [&self.jsonl, &self.pcap].into_iter().filter_map(Option::as_deref)
    }

    fn check(&self) -> Result<()> {
        if self.inputs().filter(|path| *path == "-").count() > 1 {
            return Err(usage_error("SOURCE and --plan cannot both be standard input"));
        }
        if self.jsonl.is_some() && self.jsonl == self.pcap {
            return Err(usage_error("--jsonl and --pcap need different outputs"));
        }
        let twins = ["sigmf-meta", "sigmf-data"]
            .map(|kind| [self.source.with_extension(kind), self.source.with_added_extension(kind)]);
        let inputs = self.inputs().chain(twins.as_flattened());
        let inputs = Vec::from_iter(inputs.filter(|path| path.is_file()).flat_map(|path| path.canonicalize()));
        for output in self.outputs() {
            let clobbers = output.canonicalize().is_ok_and(|path| inputs.contains(&path));
            ensure!(!clobbers, "{}: this is an input, and writing to it would destroy it", output.display());
        }
        Ok(())
    }
}

/// A recording, its plan and their port.
struct Decoder {
    recording: Recording,
    plan: Plan,
    port: Port,
    tally: Tally,
}

impl Decoder {
    fn open(args: &DecodeArgs) -> Result<Self> {
        let reader = PlanReader::open_all(&args.plan)?.context("no plan is given")?;
        let recording = Recording::open(&args.source, &args.port.source.hints())?;
        let info = recording.info();
        // The plan is read ahead of the samples, so none need be held for a late MAP.
        let config = PortConfig { hold_s: 0.0, ..args.port.config(info, RECORDING_BATCH_S) };
        let mut port = port::open(info, config, &args.backend)?;
        let plan = Plan::start(reader, &mut port)?;
        Ok(Self { recording, plan, port, tally: Tally::default() })
    }

    /// Decodes one more block. Returns the position after it, or `None` at the recording's end.
    fn step(&mut self) -> Result<Option<i64>> {
        let stride = self.recording.info().stride();
        let Some(block) = self.recording.read()? else { return Ok(None) };
        let end_sample = block.first_sample + (block.bytes.len() / stride) as i64;
        self.plan.advance(&mut self.port, end_sample)?;
        self.port.handle_samples(block.first_sample, block.bytes)?;
        Ok(Some(end_sample))
    }

    fn poll(&mut self) -> Option<ReportBatch> {
        self.port.poll_reports().inspect(|batch| self.tally.add(batch))
    }

    /// After [`Port::finish`]: the last reports, those for the part of the plan that has no samples included.
    fn next_last(&mut self) -> Result<Option<ReportBatch>> {
        loop {
            let batch = self.poll();
            if batch.is_some() || !self.plan.step(&mut self.port)? {
                return Ok(batch);
            }
        }
    }
}

pub fn run(args: &DecodeArgs) -> Result<()> {
    args.check()?;
    let started = Instant::now();
    let mut decoder = Decoder::open(args)?;
    port::log_warnings(&mut decoder.recording);
    let info = decoder.recording.info().clone();
    let mut outputs = Outputs::create(args.jsonl.as_deref(), args.pcap.as_deref(), info.sample_rate_hz)?;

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
    decoder.port.finish()?;
    while let Some(batch) = decoder.next_last()? {
        outputs.write(&batch)?;
    }
    outputs.flush()?;
    let elapsed_s = started.elapsed().as_secs_f64();

    port::log_warnings(&mut decoder.recording);
    let taken = args.outputs().any(|path| path == "-");
    let mut screen: Box<dyn Write> = if taken { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
    write_summary(&mut screen, &decoder.port, elapsed_s).context("writing the summary")?;
    diagnose::explain_failure(args, &decoder);
    Ok(())
}

fn write_summary(output: &mut dyn Write, port: &Port, elapsed_s: f64) -> io::Result<()> {
    summary::write_table(output, &Vec::from_iter(port.channels().iter().map(wire::channel_status)))?;
    let signal_s = port.counters().samples as f64 / port.config().sample_rate_hz;
    let backend = summary::describe(&wire::backend_status(port.backend_info()));
    writeln!(output, "\n{:.1} ms of signal in {:.1} ms on {backend}", signal_s * 1e3, elapsed_s * 1e3)
}
