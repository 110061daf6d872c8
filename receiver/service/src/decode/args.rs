//! The flags of `headwater decode`.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use clap::Args;
use headwater_iq::{FeedAddress, Recording};
use headwater_plans::PlanReader;

use crate::backend::BackendArgs;
use crate::cli::{files_of_recording, is_pipe, is_standard_stream, usage_error};
use crate::port::{ChannelArgs, PortArgs};

#[derive(Args, Clone, Debug, Default)]
pub struct DecodeArgs {
    /// A recording, - for standard input, or tcp://, tcp-listen://, udp://, zmq:// or zmq-pull:// and HOST:PORT
    #[arg(id = "recording", value_name = "SOURCE")]
    pub source: PathBuf,
    /// The further files of a split recording, in order
    #[arg(value_name = "MORE")]
    pub more_sources: Vec<PathBuf>,
    /// A downstream capture (pcap, pcapng or MPEG-TS) or a TOML file of channels; give it again for each further file
    #[arg(long, required = true)]
    pub plan: Vec<PathBuf>,
    #[command(flatten)]
    pub channels: ChannelArgs,
    /// Write a line of JSON for each transmit opportunity (- for standard output)
    #[arg(long, value_name = "OUT")]
    pub jsonl: Option<PathBuf>,
    /// Add to the JSON the bytes of each burst that failed, with each codeword's status
    #[arg(long, requires = "jsonl")]
    pub failed_bytes: bool,
    /// Write the frames as pcapng, for Wireshark (- for standard output)
    #[arg(long, value_name = "OUT")]
    pub pcap: Option<PathBuf>,
    /// Date the frames of --pcap from the first sample's time in UTC [default: the recording's own, or a stream's start]
    #[arg(long, value_name = "DATE", requires = "pcap", require_equals = true, value_parser = parse_date)]
    pub real_time: Option<Option<SystemTime>>,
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

fn parse_date(text: &str) -> Result<SystemTime, &'static str> {
    humantime::parse_rfc3339_weak(text).map_err(|_| "expected a time in UTC, such as 2026-03-01T14:05:00.25Z")
}

impl DecodeArgs {
    fn sources(&self) -> Vec<PathBuf> {
        std::iter::once(&self.source).chain(&self.more_sources).cloned().collect()
    }

    /// Every file that is read, with `-` for standard input.
    pub fn input_files(&self) -> Vec<PathBuf> {
        [files_of_recording(&self.sources()), self.plan.clone()].concat()
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Path> {
        [&self.jsonl, &self.pcap, &self.report].into_iter().filter_map(Option::as_deref)
    }

    /// SOURCE, if it is a socket's address. Standard input is read as a recording, as it may have a header.
    pub fn live_address(&self) -> Result<Option<FeedAddress>> {
        let address = FeedAddress::parse(&self.source.to_string_lossy()).map_err(|message| usage_error(&message))?;
        Ok(address.filter(|address| *address != FeedAddress::Stdin))
    }

    /// Whether the samples come from a socket or a pipe, and so can be read only once.
    pub fn is_source_stream(&self) -> bool {
        matches!(self.live_address(), Ok(Some(_))) || self.sources().iter().any(|path| is_pipe(path))
    }

    pub fn is_plan_stream(&self) -> bool {
        self.plan.iter().any(|path| is_pipe(path))
    }

    /// Fails if the flags contradict one another.
    pub fn check(&self) -> Result<()> {
        if self.sources().iter().chain(&self.plan).filter(|path| is_standard_stream(path)).count() > 1 {
            return Err(usage_error("SOURCE and --plan cannot both be standard input"));
        }
        if self.live_address()?.is_some() && !self.more_sources.is_empty() {
            return Err(usage_error("a live feed must be the only SOURCE"));
        }
        if self.outputs().any(|path| self.outputs().filter(|other| *other == path).count() > 1) {
            return Err(usage_error("--jsonl, --pcap and --report need different outputs"));
        }
        if self.port.source.is_timestamp_auto() && self.is_plan_stream() {
            return Err(usage_error("--timestamp auto reads the plan more than once, so it must be a file"));
        }
        Ok(())
    }

    pub fn open_recording(&self) -> Result<Recording> {
        Ok(Recording::open_all(&self.sources(), &self.port.source.hints())?)
    }

    pub fn open_plan(&self) -> Result<PlanReader> {
        self.channels.open_plan(&self.plan)?.context("no plan is given")
    }
}
