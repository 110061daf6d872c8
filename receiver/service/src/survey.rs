//! `headwater survey`: the channels and the ingress of a recording, with no plan.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use headwater_iq::{Datatype, Recording, Source, SourceInfo};
use headwater_lab::{Excerpt, Survey};
use serde_json::{Value, json};

use crate::backend::BackendArgs;
use crate::cli::usage_error;
use crate::decode::refuse_to_overwrite;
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
    // A survey runs on one core, and takes these so that one set of flags serves every command.
    #[command(flatten)]
    backend: BackendArgs,
}

pub fn excerpt(info: &SourceInfo) -> Excerpt {
    Excerpt::new(info.sample_rate_hz, info.frequency_hz, info.format.complex)
}

pub fn extend(excerpt: &mut Excerpt, info: &SourceInfo, bytes: &[u8]) {
    if !excerpt.is_full() {
        let mut floats = Vec::new();
        Datatype::from(info.format).to_floats(bytes, &mut floats);
        excerpt.push(&floats, info.lines);
    }
}

pub fn run(args: &SurveyArgs) -> Result<()> {
    args.backend.check()?;
    if let Some(path) = &args.picture {
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
            return Err(usage_error("--picture writes SVG, so its name must end in .svg"));
        }
        refuse_to_overwrite(&args.source, &[], path)?;
    }
    let mut recording = Recording::open(&args.source, &args.hints.hints())?;
    let info = recording.info().clone();
    let mut excerpt = excerpt(&info);
    while !excerpt.is_full()
        && let Some(block) = recording.read()?
    {
        extend(&mut excerpt, &info, block.bytes);
    }
    port::log_warnings(&mut recording);
    let survey =
        Survey::new(&excerpt).with_context(|| format!("{}: a survey takes at least 2048 samples", info.name))?;
    if let Some(path) = &args.picture {
        std::fs::write(path, survey.picture()).with_context(|| path.display().to_string())?;
    }
    let text = if args.json { format!("{:#}", as_json(&survey)) } else { tables(&survey, excerpt.duration_s()) };
    writeln!(io::stdout(), "{text}").context("standard output")
}

fn as_json(survey: &Survey) -> Value {
    let rounded = |value: f64| (value * 1e3).round() / 1e3;
    let channels = survey.channels.iter().map(|channel| {
        json!({
            "frequency_hz": channel.frequency_hz.round() as i64,
            "symbol_rate": channel.symbol_rate_hz,
            "occupancy": rounded(channel.occupancy),
            "power_dbfs": rounded(channel.power_dbfs),
            "snr_db": rounded(channel.snr_db),
        })
    });
    let ingress = survey.ingress.iter().map(|carrier| {
        json!({ "frequency_hz": carrier.frequency_hz.round() as i64, "power_dbfs": rounded(carrier.power_dbfs.into()) })
    });
    let noise = rounded(survey.noise_dbfs_per_hz);
    json!({ "channels": Value::from_iter(channels), "ingress": Value::from_iter(ingress), "noise_dbfs_per_hz": noise })
}

fn tables(survey: &Survey, duration_s: f64) -> String {
    let heading = if survey.channels.is_empty() {
        "no channel found"
    } else {
        "channel       MHz  Msym/s  occupancy    dBFS  SNR dB"
    };
    let mut lines = vec![heading.to_owned()];
    lines.extend(survey.channels.iter().zip(1..).map(|(channel, number)| {
        let (mhz, msym) = (channel.frequency_hz / 1e6, f64::from(channel.symbol_rate_hz) / 1e6);
        let (percent, dbfs, snr_db) = (channel.occupancy * 100.0, channel.power_dbfs, channel.snr_db);
        format!("{number:7}  {mhz:8.3}  {msym:6.3}  {percent:8.0}%  {dbfs:6.1}  {snr_db:6.1}")
    }));
    lines.extend((!survey.ingress.is_empty()).then(|| "\ningress       MHz    dBFS".to_owned()));
    lines.extend(
        survey.ingress.iter().map(|carrier| format!("{:17.3}  {:6.1}", carrier.frequency_hz / 1e6, carrier.power_dbfs)),
    );
    lines.push(format!("\n{:.1} ms of signal; the noise is {:.1} dBFS/Hz", duration_s * 1e3, survey.noise_dbfs_per_hz));
    lines.join("\n")
}
