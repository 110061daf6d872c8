//! `headwater survey`: the channels and the ingress of a recording, with no plan.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_iq::{Recording, Source, SourceInfo};
use headwater_lab::{RecordingExcerpt, Survey};
use headwater_plans::starting_plan;
use serde_json::{Value, json};

use crate::backend::BackendArgs;
use crate::cli::{files_of_recording, is_standard_stream, text_output, usage_error};
use crate::output_file::OutputFile;
use crate::port::{self, SourceArgs};

#[derive(Args, Clone, Debug)]
pub struct SurveyArgs {
    /// A recording, or - for standard input
    #[arg(id = "recording", value_name = "SOURCE")]
    source: PathBuf,
    /// The further files of a split recording, in order
    #[arg(value_name = "MORE")]
    more_sources: Vec<PathBuf>,
    /// Print JSON in place of the tables
    #[arg(long)]
    json: bool,
    /// Draw the spectrum, as SVG
    #[arg(long, value_name = "OUT.svg")]
    picture: Option<PathBuf>,
    /// Write a plan of the channels that were found, to start from (- for standard output)
    #[arg(long, value_name = "OUT.toml")]
    write_plan: Option<PathBuf>,
    #[command(flatten)]
    hints: SourceArgs,
    // A survey uses no backend. It accepts these flags so that one set of flags serves every command.
    #[command(flatten)]
    backend: BackendArgs,
}

pub fn empty_excerpt(info: &SourceInfo) -> RecordingExcerpt {
    RecordingExcerpt::new(info.format, info.lines, info.sample_rate_hz, info.frequency_hz)
}

pub fn run(args: &SurveyArgs) -> Result<()> {
    args.backend.check()?;
    let is_svg = |path: &PathBuf| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    if !args.picture.iter().all(is_svg) {
        return Err(usage_error("--picture writes SVG, so its name must end in .svg"));
    }
    let sources = Vec::from_iter(std::iter::once(&args.source).chain(&args.more_sources).cloned());
    let inputs = files_of_recording(&sources);
    let open = |path: &Option<PathBuf>| path.as_deref().map(|path| OutputFile::open(path, &inputs)).transpose();
    let (mut picture_file, mut plan_file) = (open(&args.picture)?, open(&args.write_plan)?);
    if picture_file.as_ref().zip(plan_file.as_ref()).is_some_and(|(picture, plan)| picture.is_same_file(plan)) {
        return Err(usage_error("--picture and --write-plan need different outputs"));
    }
    let mut recording = Recording::open_all(&sources, &args.hints.hints())?;
    let mut excerpt = empty_excerpt(recording.info());
    while !excerpt.is_full()
        && let Some(block) = recording.read()?
    {
        excerpt.push(block.bytes);
    }
    port::log_warnings(&mut recording);
    let name = &recording.info().name;
    let survey = Survey::new(&excerpt).with_context(|| format!("{name}: a survey takes at least 2048 samples"))?;
    if let Some(file) = &mut picture_file {
        file.write(survey.to_svg().as_bytes())?;
    }
    let text = if args.json { format!("{:#}", to_json(&survey)) } else { to_tables(&survey, excerpt.duration_s()) };
    let is_stdout_in_use = args.write_plan.as_deref().is_some_and(is_standard_stream);
    writeln!(text_output(is_stdout_in_use), "{text}").context("standard output")?;
    if let Some(file) = &mut plan_file {
        ensure!(!survey.channels.is_empty(), "{name}: no channel was found, so no plan is written");
        let channels =
            Vec::from_iter(survey.channels.iter().map(|channel| (channel.frequency_hz, channel.symbol_rate_hz)));
        file.write(starting_plan(&channels).as_bytes())?;
    }
    Ok(())
}

fn to_json(survey: &Survey) -> Value {
    let three_decimals = |value: f64| (value * 1e3).round() / 1e3;
    let channels = survey.channels.iter().map(|channel| {
        json!({
            "frequency_hz": channel.frequency_hz.round() as i64,
            "symbol_rate": channel.symbol_rate_hz,
            "occupancy": three_decimals(channel.occupancy),
            "power_dbfs": three_decimals(channel.power_dbfs),
            "snr_db": three_decimals(channel.snr_db),
        })
    });
    let ingress = survey.ingress.iter().map(|ingress| {
        json!({
            "frequency_hz": ingress.frequency_hz.round() as i64,
            "power_dbfs": three_decimals(ingress.power_dbfs.into()),
            "bandwidth_hz": ingress.bandwidth_hz.round() as i64,
        })
    });
    json!({
        "channels": Value::from_iter(channels),
        "ingress": Value::from_iter(ingress),
        "noise_dbfs_per_hz": three_decimals(survey.noise_dbfs_per_hz),
    })
}

fn to_tables(survey: &Survey, duration_s: f64) -> String {
    let heading = if survey.channels.is_empty() {
        "no channel found"
    } else {
        "channel       MHz  Msym/s  occupancy    dBFS  SNR dB"
    };
    let mut lines = vec![heading.to_owned()];
    for (channel, number) in survey.channels.iter().zip(1..) {
        lines.push(format!(
            "{number:7}  {:8.3}  {:6.3}  {:8.0}%  {:6.1}  {:6.1}",
            channel.frequency_hz / 1e6,
            f64::from(channel.symbol_rate_hz) / 1e6,
            channel.occupancy * 100.0,
            channel.power_dbfs,
            channel.snr_db,
        ));
    }
    if !survey.ingress.is_empty() {
        lines.push("\ningress       MHz    dBFS  kHz wide".to_owned());
    }
    for ingress in &survey.ingress {
        let frequency_mhz = ingress.frequency_hz / 1e6;
        lines.push(format!("{frequency_mhz:17.3}  {:6.1}  {:8.0}", ingress.power_dbfs, ingress.bandwidth_hz / 1e3));
    }
    lines.push(format!("\n{:.1} ms of signal; the noise is {:.1} dBFS/Hz", duration_s * 1e3, survey.noise_dbfs_per_hz));
    lines.join("\n")
}
