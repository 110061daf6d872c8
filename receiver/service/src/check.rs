//! `headwater check`: captures whose contents are known, through the service's path, all at once.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_engine::Standard;
use headwater_iq::{Hints, Recording};
use headwater_plans::PlanReader;
use headwater_sim::{Expected, Scenario};

use crate::backend::BackendArgs;
use crate::port::PortArgs;
use crate::serve::local::LocalPorts;
use crate::serve::{Feed, PortSetup};
use crate::{scoring, summary};

const EXPECTED: &str = ".expected.jsonl";
/// Each has two threads, and its reports are held in memory.
const CAPTURES_AT_ONCE: usize = 16;

#[derive(Args, Debug)]
pub struct CheckArgs {
    /// A directory of captures as `headwater simulate` writes them
    directory: PathBuf,
    /// Whose limits the UCDs follow: docsis or f1499 [default: those of the scenario with the capture's name, or docsis]
    #[arg(long)]
    standard: Option<Standard>,
    #[command(flatten)]
    backend: BackendArgs,
}

fn names_in(directory: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in std::fs::read_dir(directory)? {
        names.extend(entry?.file_name().to_str().and_then(|file| file.strip_suffix(EXPECTED)).map(str::to_owned));
    }
    names.sort();
    Ok(names)
}

fn read_expected(path: &Path) -> Result<Vec<Expected>> {
    let text = std::fs::read_to_string(path)?;
    let lines = serde_json::Deserializer::from_str(text.trim_start_matches('\u{FEFF}'));
    Ok(lines.into_iter().collect::<Result<_, _>>()?)
}

fn open(args: &CheckArgs, name: &str) -> Result<(PortSetup, Vec<Expected>)> {
    let directory = &args.directory;
    let file = |ending: &str| directory.join(format!("{name}{ending}"));
    let expected = read_expected(&file(EXPECTED)).with_context(|| file(EXPECTED).display().to_string())?;
    let plans = Vec::from_iter([".plan.pcap", ".plan.toml"].map(file).into_iter().filter(|path| path.exists()));
    let plan = PlanReader::open_all(&plans)?.context("it has no .plan.pcap or .plan.toml")?;
    let setup = PortSetup {
        name: name.to_owned(),
        feed: Feed::Recording(Box::new(Recording::open(&file(".sigmf-meta"), &Hints::default())?)),
        plan: Some(plan),
        port: PortArgs {
            standard: args.standard.or_else(|| Some(Scenario::named(name).ok()?.standard)),
            as_if_live: true,
            ..PortArgs::default()
        },
        hold_s: None,
    };
    Ok((setup, expected))
}

pub fn run(args: &CheckArgs) -> Result<()> {
    let directory = args.directory.display();
    let names = names_in(&args.directory).with_context(|| directory.to_string())?;
    ensure!(!names.is_empty(), "{directory}: no file there is named NAME{EXPECTED}");
    let mut out = io::stdout();
    let mut failures = 0;
    for names in names.chunks(CAPTURES_AT_ONCE) {
        let mut setups = Vec::new();
        let mut sent = Vec::new();
        for name in names {
            match open(args, name) {
                Ok((setup, expected)) => {
                    setups.push(setup);
                    sent.push((name, expected));
                }
                Err(error) => {
                    writeln!(out, "{}: {}", name.escape_debug(), format!("{error:#}").escape_debug())?;
                    failures += 1;
                }
            }
        }
        let receptions = LocalPorts::start(setups, &args.backend)?.receive(sent.len())?;
        for ((name, expected), reception) in sent.into_iter().zip(receptions) {
            let score = scoring::score(&expected, reception.reports()?)?;
            let backend = reception.status.backend.unwrap_or_default();
            writeln!(out, "{} on {}: {score}", name.escape_debug(), summary::describe(&backend))?;
            // A GPU that failed has not passed, whatever the CPU made of the rest.
            failures += usize::from(!score.passed() || !backend.failover_cause.is_empty());
        }
    }
    ensure!(failures == 0, "{failures} of {} captures failed", names.len());
    Ok(writeln!(out, "All {} captures passed.", names.len())?)
}
