//! The flags of `headwater decode`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use headwater_iq::Recording;
use headwater_plans::PlanReader;

use crate::backend::BackendArgs;
use crate::cli::{is_pipe, is_standard_stream, refuse_to_overwrite, usage_error};
use crate::port::PortArgs;

#[derive(Args, Clone, Debug, Default)]
pub struct DecodeArgs {
    /// A SigMF, WAV or raw recording, or - for standard input
    #[arg(id = "recording", value_name = "SOURCE")]
    pub source: PathBuf,
    /// A pcap or pcapng file of UCDs and MAPs, or a TOML file of channels; give it again to use both
    #[arg(long, required = true)]
    pub plan: Vec<PathBuf>,
    /// Write a line of JSON for each transmit opportunity (- for standard output)
    #[arg(long, value_name = "OUT")]
    pub jsonl: Option<PathBuf>,
    /// Add to the JSON the bytes of each burst that failed, with each codeword's status
    #[arg(long, requires = "jsonl")]
    pub failed_bytes: bool,
    /// Write the frames as pcapng, for Wireshark (- for standard output)
    #[arg(long, value_name = "OUT")]
    pub pcap: Option<PathBuf>,
    /// Write one HTML page of the spectrum, the channels and the modems
    #[arg(long, value_name = "OUT.html")]
    pub report: Option<PathBuf>,
    /// Retry every failed burst and search all of every ranging region, however long that takes
    #[arg(long)]
    pub patient: bool,
    #[command(flatten)]
    pub port: PortArgs,
    #[command(flatten)]
    pub backend: BackendArgs,
}

impl DecodeArgs {
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        std::iter::once(&self.source).chain(&self.plan).map(PathBuf::as_path)
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Path> {
        [&self.jsonl, &self.pcap, &self.report].into_iter().filter_map(Option::as_deref)
    }

    /// Fails if the flags contradict one another, or if an output would overwrite an input.
    pub fn check(&self) -> Result<()> {
        if self.inputs().filter(|path| is_standard_stream(path)).count() > 1 {
            return Err(usage_error("SOURCE and --plan cannot both be standard input"));
        }
        if self.outputs().any(|path| self.outputs().filter(|other| *other == path).count() > 1) {
            return Err(usage_error("--jsonl, --pcap and --report need different outputs"));
        }
        if self.port.source.is_timestamp_auto() && self.plan.iter().any(|path| is_pipe(path)) {
            return Err(usage_error("--timestamp auto reads the plan more than once, so it must be a file"));
        }
        for output in self.outputs() {
            refuse_to_overwrite(&self.source, &self.plan, output)?;
        }
        Ok(())
    }

    pub fn open_recording(&self) -> Result<Recording> {
        Ok(Recording::open(&self.source, &self.port.source.hints())?)
    }

    pub fn open_plan(&self) -> Result<PlanReader> {
        PlanReader::open_all(&self.plan)?.context("no plan is given")
    }
}
