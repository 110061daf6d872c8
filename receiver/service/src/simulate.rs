//! `headwater simulate`: a capture, its plan and the reports to expect.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_iq::{SourceInfo, parse_duration_s, write_sigmf_meta};
use headwater_plans::{PlanReader, PlanWriter, write_toml_plan};
use headwater_sim::{Capture, Scenario, Simulation};

use crate::logging;

#[derive(Args, Debug)]
pub struct SimulateArgs {
    /// The scenario
    #[arg(value_parser = PossibleValuesParser::new(Scenario::names()), ignore_case = true)]
    name: String,
    /// Write STEM.sigmf-meta, STEM.sigmf-data, STEM.plan.pcap or .toml, and STEM.expected.jsonl [default: NAME]
    #[arg(long, value_name = "STEM")]
    out: Option<PathBuf>,
    /// The same seed gives the same files
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Signal time, such as 500ms [default: the scenario's]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    duration: Option<f64>,
}

pub fn source_info(name: &str, scenario: &Scenario) -> SourceInfo {
    SourceInfo {
        name: name.to_owned(),
        sample_rate_hz: scenario.feed.sample_rate_hz,
        frequency_hz: scenario.feed.centre_hz,
        format: scenario.feed.format,
        lines: scenario.lines.len().max(1),
        timestamp: scenario.feed.timestamp,
        timestamp_fraction: 0.0,
        end_sample: None,
    }
}

/// A capture's plan, as if it had been written to files and opened.
pub fn plan_reader(capture: &Capture) -> Result<PlanReader> {
    let mut pcap = Vec::new();
    let mut writer = PlanWriter::new(&mut pcap)?;
    capture.plan.iter().try_for_each(|frame| writer.write(frame))?;
    writer.finish()?;
    let frames = (!capture.plan.is_empty()).then(|| io::Cursor::new(pcap));
    Ok(PlanReader::from_parts("the simulation's plan", frames, capture.planned.clone()))
}

/// A file whose errors name it.
struct Named(PathBuf, BufWriter<File>);

impl Named {
    fn create(stem: &Path, extension: &str) -> Result<Self> {
        let path = stem.with_added_extension(extension);
        let file = File::create(&path).with_context(|| path.display().to_string())?;
        Ok(Self(path, BufWriter::new(file)))
    }

    fn named(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.0.display()))
    }
}

impl Write for Named {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.write(bytes).map_err(|error| self.named(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush().map_err(|error| self.named(&error))
    }
}

pub fn run(args: &SimulateArgs) -> Result<()> {
    let mut scenario = Scenario::named(&args.name)?;
    scenario.duration_s = args.duration.unwrap_or(scenario.duration_s);
    let simulation = Simulation::new(&scenario, args.seed)?;
    let info = source_info(&args.name, &scenario);
    let stem = args.out.as_deref().unwrap_or(Path::new(&args.name));

    let mut meta = Named::create(stem, "sigmf-meta")?;
    write_sigmf_meta(&mut meta, &info, &format!("{} Simulated with seed {}.", scenario.description, args.seed))?;
    let (mut data, mut expected) = (Named::create(stem, "sigmf-data")?, Named::create(stem, "expected.jsonl")?);
    let mut plans = String::new();
    let mut create_plan = |extension: &str| {
        plans += &format!(" --plan {}.{extension}", stem.display());
        Named::create(stem, extension)
    };
    let mut plan = if scenario.channels.is_empty() { None } else { Some(PlanWriter::new(create_plan("plan.pcap")?)?) };
    let planned = simulation.planned();
    if !planned.is_empty() {
        let mut toml = create_plan("plan.toml")?;
        toml.write_all(write_toml_plan(&planned).as_bytes()).and_then(|()| toml.flush())?;
    }
    let progress = logging::progress(Some(simulation.total_samples()));
    for block in simulation {
        if let Some(plan) = &mut plan {
            block.plan.iter().try_for_each(|frame| plan.write(frame))?;
        }
        for report in &block.expected {
            serde_json::to_writer(&mut expected, report)?;
            writeln!(expected)?;
        }
        data.write_all(&block.samples)?;
        progress.inc((block.samples.len() / info.stride()) as u64);
    }
    drop(progress);
    plan.map(PlanWriter::finish).transpose()?;
    [meta, data, expected].iter_mut().try_for_each(Write::flush)?;

    let (stem, standard) = (stem.display(), scenario.standard);
    let flag = if standard == Default::default() { String::new() } else { format!(" --standard {standard}") };
    tracing::info!("to decode it: headwater decode {stem}.sigmf-meta{plans}{flag}");
    Ok(())
}
