//! `headwater check`: receives captures whose contents are known, as concurrent ports of the service, and scores them.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use headwater_engine::Standard;
use headwater_iq::{Hints, Recording};
use headwater_plans::PlanReader;
use headwater_sim::{Expected, Scenario};

use crate::backend::BackendArgs;
use crate::port::PortOptions;
use crate::serve::{Feed, LocalPorts, PortSetup};
use crate::{scoring, summary};

const EXPECTED_SUFFIX: &str = ".expected.jsonl";
/// The limit on concurrent ports. Each has two threads, and its reports are held in memory.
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

/// The names of the captures in a directory, sorted.
fn capture_names(directory: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in std::fs::read_dir(directory)? {
        if let Some(name) = entry?.file_name().to_str().and_then(|file| file.strip_suffix(EXPECTED_SUFFIX)) {
            names.push(name.to_owned());
        }
    }
    names.sort();
    Ok(names)
}

fn read_expected(path: &Path) -> Result<Vec<Expected>> {
    let text = std::fs::read_to_string(path)?;
    let without_byte_order_mark = text.trim_start_matches('\u{FEFF}');
    let lines = serde_json::Deserializer::from_str(without_byte_order_mark);
    Ok(lines.into_iter().collect::<Result<_, _>>()?)
}

/// Returns the port that will receive a capture, and the reports to expect of it.
fn open_capture(args: &CheckArgs, name: &str) -> Result<(PortSetup, Vec<Expected>)> {
    let directory = &args.directory;
    let file = |ending: &str| directory.join(format!("{name}{ending}"));
    let expected =
        read_expected(&file(EXPECTED_SUFFIX)).with_context(|| file(EXPECTED_SUFFIX).display().to_string())?;
    let plans = Vec::from_iter([".plan.pcap", ".plan.toml"].map(file).into_iter().filter(|path| path.exists()));
    let plan = PlanReader::open_all(&plans)?.context("it has no .plan.pcap or .plan.toml")?;
    let standard = args.standard.or_else(|| Some(Scenario::named(name).ok()?.standard)).unwrap_or_default();
    let setup = PortSetup {
        name: name.to_owned(),
        feed: Feed::Recording(Box::new(Recording::open(&file(".sigmf-meta"), &Hints::default())?)),
        plan: Some(plan),
        // With deferred bursts allowed, a GPU runs the same code as for a live feed.
        options: PortOptions { standard, may_defer: true, ..PortOptions::for_recording() },
    };
    Ok((setup, expected))
}

/// Receives some captures at once, and prints a line for each. Returns the number that failed.
fn check_together(args: &CheckArgs, names: &[String], out: &mut impl Write) -> Result<usize> {
    let mut failures = 0;
    let mut setups = Vec::new();
    let mut opened = Vec::new();
    for name in names {
        match open_capture(args, name) {
            Ok((setup, expected)) => {
                setups.push(setup);
                opened.push((name, expected));
            }
            Err(error) => {
                writeln!(out, "{}: {}", name.escape_debug(), format!("{error:#}").escape_debug())?;
                failures += 1;
            }
        }
    }
    let receptions = LocalPorts::start(setups, &args.backend)?.receive(opened.len())?;
    for ((name, expected), reception) in opened.into_iter().zip(receptions) {
        let score = scoring::score(&expected, reception.reports()?)?;
        let backend = reception.status.backend.unwrap_or_default();
        writeln!(out, "{} on {}: {score}", name.escape_debug(), summary::describe_backend(&backend))?;
        // A GPU that failed has not passed, even if the CPU received the rest correctly.
        if !score.passed() || !backend.failover_cause.is_empty() {
            failures += 1;
        }
    }
    Ok(failures)
}

pub fn run(args: &CheckArgs) -> Result<()> {
    let directory = args.directory.display();
    let names = capture_names(&args.directory).with_context(|| directory.to_string())?;
    ensure!(!names.is_empty(), "{directory}: no file there is named NAME{EXPECTED_SUFFIX}");
    let mut out = io::stdout();
    let mut failures = 0;
    for group in names.chunks(CAPTURES_AT_ONCE) {
        failures += check_together(args, group, &mut out)?;
    }
    ensure!(failures == 0, "{failures} of {} captures failed", names.len());
    writeln!(out, "All {} captures passed.", names.len())?;
    Ok(())
}
