//! `headwater survey`: the channels and the ingress of a recording, with no plan.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use headwater_iq::{Recording, Source, SourceInfo};
use headwater_lab::{RecordingExcerpt, Survey};
use serde_json::{Value, json};

use crate::backend::BackendArgs;
use crate::cli::{refuse_to_overwrite, usage_error};
use crate::port::{self, SourceArgs};

#[derive(Args, Clone, Debug)]
pub struct SurveyArgs {
    /// A SigMF, WAV or raw recording, or - for standard input
    #[arg(id = "recording", value_name = "SOURCE")]
    source: PathBuf,
    /// Print JSON in place of the tables
    #[arg(long)]
    json: bool,
    /// Draw the spectrum, as SVG
    #[arg(long, value_name = "OUT.svg")]
    picture: Option<PathBuf>,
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
    if let Some(path) = &args.picture {
        check_picture_path(path, &args.source)?;
    }
    let mut recording = Recording::open(&args.source, &args.hints.hints())?;
    let mut excerpt = empty_excerpt(recording.info());
    while !excerpt.is_full()
        && let Some(block) = recording.read()?
    {
        excerpt.push(block.bytes);
    }
    port::log_warnings(&mut recording);
    let name = &recording.info().name;
    let survey = Survey::new(&excerpt).with_context(|| format!("{name}: a survey takes at least 2048 samples"))?;
    if let Some(path) = &args.picture {
        std::fs::write(path, survey.to_svg()).with_context(|| path.display().to_string())?;
    }
    let text = if args.json { format!("{:#}", to_json(&survey)) } else { to_tables(&survey, excerpt.duration_s()) };
    writeln!(io::stdout(), "{text}").context("standard output")
}

fn check_picture_path(picture: &Path, source: &Path) -> Result<()> {
    if !picture.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(usage_error("--picture writes SVG, so its name must end in .svg"));
    }
    refuse_to_overwrite(source, &[], picture)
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
