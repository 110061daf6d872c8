//! `headwater plan`: what a plan holds, as TOML that `--plan` takes back.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_plans::{describe_plan, describe_profile, profile_names};

use crate::port::ChannelArgs;

#[derive(Args, Debug)]
pub struct PlanArgs {
    /// The files of a downstream capture in order, a TOML plan, or - for standard input
    #[arg(value_name = "PLAN", required_unless_present = "profile")]
    plan: Vec<PathBuf>,
    /// Print a named profile in place of a plan
    #[arg(long, value_name = "NAME", conflicts_with_all = ["plan", "channel"], ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(profile_names()))]
    profile: Option<String>,
    #[command(flatten)]
    channels: ChannelArgs,
}

pub fn run(args: &PlanArgs) -> Result<()> {
    let toml = match &args.profile {
        Some(name) => describe_profile(&name.to_ascii_lowercase()).map_err(anyhow::Error::msg)?,
        None => describe_plan(args.channels.open_plan(&args.plan)?.context("no plan is given")?)?,
    };
    io::stdout().write_all(toml.as_bytes()).context("standard output")
}
