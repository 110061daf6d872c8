//! `headwater bench`: how many ports this machine holds, on each of its devices.

mod machine;
mod memory;
mod result;
mod search;
mod trial;
mod workload;

use std::io::{self, Write};
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_cpu::InstructionSet;
use headwater_iq::parse_duration_s;
use headwater_sim::Scenario;

use self::memory::MemoryProbe;
pub use self::result::{Percentiles, Traffic};
use self::result::{Ranking, rank};
use self::search::{Candidate, MAX_PORTS, Settings, measure};
use self::trial::Signal;
pub use self::workload::{NewBackend, Run, Workload};
use crate::backend::{BackendArgs, Choice, OpenGpus};
use crate::port::{LIVE_BATCH_S, RECORDING_BATCH_S};

/// The signal is held in memory.
const MAX_DURATION_S: f64 = 10.0;
/// A software adapter gets no more signal than this.
const SOFTWARE_DURATION_S: f64 = 0.02;

#[derive(Args, Debug)]
pub struct BenchArgs {
    /// The simulated port to receive
    #[arg(long, value_name = "NAME", default_value = "full-port", value_parser = PossibleValuesParser::new(Scenario::names()))]
    scenario: String,
    /// Receive this many at once [default: find the most that each device holds in real time]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_PORTS as i64))]
    ports: Option<u16>,
    /// Signal time, up to 10s
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = parse_duration_s)]
    duration: f64,
    /// Signal time in a batch [default: 1ms for speed, 0.5ms for live feeds]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    batch: Option<f64>,
    /// Write the results as JSON, to OUT or to standard output
    #[arg(long, value_name = "OUT", num_args = 0..=1, default_missing_value = "-")]
    json: Option<PathBuf>,
    #[command(flatten)]
    backend: BackendArgs,
}

/// The two fastest instruction sets on one thread, and the fastest on all.
fn cpu_candidates(args: &BenchArgs) -> Vec<Candidate> {
    let backend = &args.backend;
    if backend.backend == Choice::Gpu || !backend.adapter.is_empty() {
        return Vec::new();
    }
    let cores = BackendArgs::default().threads();
    let candidate = |&instructions, threads: usize| Candidate {
        backend: BackendArgs {
            backend: Choice::Cpu,
            instructions: Some(instructions),
            threads: Some(threads as u16),
            ..BackendArgs::default()
        },
        // Every port has a thread of its own, so more ports would take more cores.
        most_ports: if threads < cores { threads } else { MAX_PORTS },
        duration_s: args.duration,
    };
    let sets = backend.instructions.map_or_else(InstructionSet::available, |set| vec![set]);
    // Every port has a thread of its own, whatever `--threads` says.
    let for_ports = args.ports.map_or(1, usize::from).min(cores);
    let fewest = backend.threads.map_or(1, usize::from).max(for_ports);
    let all_cores = (backend.threads() > fewest).then(|| candidate(&sets[0], backend.threads()));
    sets.iter().take(2).map(|set| candidate(set, fewest)).chain(all_cores).collect()
}

/// Each adapter that is named, or else each that there is.
fn gpu_candidates(args: &BenchArgs) -> Result<Vec<Candidate>> {
    let backend = &args.backend;
    if backend.backend == Choice::Cpu
        || (backend.backend == Choice::Auto && backend.adapter.is_empty() && headwater_gpu::adapters().is_empty())
    {
        return Ok(Vec::new());
    }
    let candidates = headwater_gpu::find_adapters(&backend.adapter)?.into_iter().map(|adapter| Candidate {
        backend: BackendArgs { adapter: vec![adapter.index.to_string()], gpus: OpenGpus::default(), ..backend.clone() },
        most_ports: MAX_PORTS,
        duration_s: if adapter.software { args.duration.min(SOFTWARE_DURATION_S) } else { args.duration },
    });
    Ok(candidates.collect())
}

pub fn run(args: &BenchArgs) -> Result<()> {
    args.backend.check()?;
    ensure!(args.duration <= MAX_DURATION_S, "--duration is {} s; the limit is {MAX_DURATION_S} s", args.duration);
    let to_stdout = args.json.as_ref().is_some_and(|path| path == "-");
    let mut screen: Box<dyn Write> = if to_stdout { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
    let scenario = Scenario::named(&args.scenario)?;
    let settings = Settings {
        ports: args.ports.map(usize::from),
        batch_s: args.batch.unwrap_or(RECORDING_BATCH_S),
        live_batch_s: args.batch.unwrap_or(LIVE_BATCH_S),
    };
    let mut candidates = cpu_candidates(args);
    candidates.extend(gpu_candidates(args)?);
    let (version, cpu) = (env!("CARGO_PKG_VERSION"), machine::cpu_name());
    let cores = BackendArgs::default().threads();
    writeln!(screen, "Headwater {version} on {cpu}, with {cores} threads")?;
    writeln!(screen, "{}: {}", args.scenario, scenario.description)?;

    let mut runs = Vec::new();
    for alike in candidates.chunk_by(|a, b| a.duration_s == b.duration_s) {
        let signal = Rc::new(Signal::new(Scenario { duration_s: alike[0].duration_s, ..scenario.clone() })?);
        runs.extend(alike.iter().map(|candidate| (candidate, signal.clone())));
    }
    let mut probe = MemoryProbe::default();
    let memory = runs.iter().map(|(candidate, signal)| probe.measure(signal, &candidate.backend, settings.batch_s));
    let memory = Vec::from_iter(memory);
    drop(probe);
    let mut results = Vec::new();
    let mut errors = Vec::new();
    for ((candidate, signal), mib_per_port) in runs.iter().zip(memory) {
        // A device that fails does not cost the others their figures.
        match mib_per_port.and_then(|mib_per_port| measure(signal, candidate, settings, mib_per_port)) {
            Ok(outcome) => {
                write!(screen, "\n{outcome}")?;
                results.push(outcome);
            }
            Err(error) => errors.push(format!("{error:#}")),
        }
    }
    let ranking = rank(&results);
    if results.len() > 1 {
        write!(screen, "\n{}", Ranking(&results, &ranking))?;
    }
    if let Some(path) = &args.json {
        let whole = serde_json::json!({
            "version": version,
            "cpu": cpu,
            "cpu_threads": cores,
            "scenario": args.scenario,
            "batch_s": settings.batch_s,
            "live_batch_s": settings.live_batch_s,
            "results": results,
            "ranking": ranking,
            "errors": errors,
        });
        let text = format!("{whole:#}\n");
        let written = if to_stdout { io::stdout().write_all(text.as_bytes()) } else { std::fs::write(path, text) };
        written.with_context(|| path.display().to_string())?;
    }
    ensure!(errors.is_empty(), "{}", errors.join("; "));
    ensure!(results.iter().all(|outcome| outcome.passed), "frames were lost or wrong, so the speed does not count");
    Ok(())
}
