//! `headwater simulate`: writes a capture, its plan and the reports to expect.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_engine::Standard;
use headwater_iq::{SourceInfo, parse_duration_s, write_sigmf_meta};
use headwater_plans::{PlanReader, PlanWriter, write_toml_plan};
use headwater_sim::{Capture, Scenario, Simulation};

use crate::progress;

/// The description in a simulation's metadata ends in this and the seed.
const SEED_REMARK: &str = "Simulated with seed";
const EXTENSIONS: [&str; 5] = ["sigmf-meta", "sigmf-data", "expected.jsonl", "plan.pcap", "plan.toml"];
/// A simulation's metadata is far shorter than this.
const MAX_META_BYTES: u64 = 1 << 16;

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

/// Describes a scenario's feed as a source of samples.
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
    for frame in &capture.plan {
        writer.write(frame)?;
    }
    writer.finish()?;
    let frames = (!capture.plan.is_empty()).then(|| io::Cursor::new(pcap));
    Ok(PlanReader::from_parts("the simulation's plan", frames, capture.planned.clone()))
}

/// A buffered output file that adds its path to its errors.
struct BufferedFile {
    path: PathBuf,
    writer: BufWriter<File>,
}

impl BufferedFile {
    fn create(stem: &Path, extension: &str) -> Result<Self> {
        let path = stem.with_added_extension(extension);
        let file = File::create(&path).with_context(|| path.display().to_string())?;
        Ok(Self { path, writer: BufWriter::new(file) })
    }

    fn with_path(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
    }
}

impl Write for BufferedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.with_path(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.with_path(&error))
    }
}

/// Fails if files of this stem exist, unless an earlier simulation made them.
fn refuse_to_replace(stem: &Path) -> Result<()> {
    let meta_path = stem.with_added_extension("sigmf-meta");
    let read_meta = || io::read_to_string(File::open(&meta_path)?.take(MAX_META_BYTES));
    let is_simulation = meta_path.is_file() && read_meta().is_ok_and(|text| text.contains(SEED_REMARK));
    // A simulation makes no links.
    let is_foreign = |path: &PathBuf| {
        (!is_simulation || path.is_symlink()) && path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0)
    };
    match EXTENSIONS.map(|extension| stem.with_added_extension(extension)).into_iter().find(is_foreign) {
        Some(path) => {
            bail!("{}: it exists, and is no simulation's; remove it, or give --out another name", path.display())
        }
        None => Ok(()),
    }
}

pub fn run(args: &SimulateArgs) -> Result<()> {
    let mut scenario = Scenario::named(&args.name)?;
    scenario.duration_s = args.duration.unwrap_or(scenario.duration_s);
    let simulation = Simulation::new(&scenario, args.seed)?;
    let info = source_info(&args.name, &scenario);
    let stem = args.out.as_deref().unwrap_or(Path::new(&args.name));

    refuse_to_replace(stem)?;
    let mut meta_file = BufferedFile::create(stem, "sigmf-meta")?;
    write_sigmf_meta(&mut meta_file, &info, &format!("{} {SEED_REMARK} {}.", scenario.description, args.seed))?;
    // A run that is cut short must still leave its files marked as a simulation's.
    meta_file.flush()?;
    let mut data_file = BufferedFile::create(stem, "sigmf-data")?;
    let mut expected_file = BufferedFile::create(stem, "expected.jsonl")?;

    // DOCSIS channels are described by UCDs and MAPs in a pcap file, and all others in a TOML file.
    let mut decode_flags = String::new();
    let mut pcap_plan = None;
    if !scenario.channels.is_empty() {
        pcap_plan = Some(PlanWriter::new(BufferedFile::create(stem, "plan.pcap")?)?);
        decode_flags += &format!(" --plan {}.plan.pcap", stem.display());
    }
    let planned = simulation.planned();
    if !planned.is_empty() {
        let mut toml_plan = BufferedFile::create(stem, "plan.toml")?;
        toml_plan.write_all(write_toml_plan(&planned).as_bytes())?;
        toml_plan.flush()?;
        decode_flags += &format!(" --plan {}.plan.toml", stem.display());
    }

    let progress = progress::bar(Some(simulation.total_samples()));
    for block in simulation {
        if let Some(plan) = &mut pcap_plan {
            for frame in &block.plan {
                plan.write(frame)?;
            }
        }
        for report in &block.expected {
            serde_json::to_writer(&mut expected_file, report)?;
            writeln!(expected_file)?;
        }
        data_file.write_all(&block.samples)?;
        progress.inc((block.samples.len() / info.stride()) as u64);
    }
    drop(progress);
    if let Some(plan) = pcap_plan {
        plan.finish()?;
    }
    for mut file in [data_file, expected_file] {
        file.flush()?;
    }

    if scenario.standard != Standard::default() {
        decode_flags += &format!(" --standard {}", scenario.standard);
    }
    tracing::info!("to decode it: headwater decode {}.sigmf-meta{decode_flags}", stem.display());
    Ok(())
}
