//! The `bench` command: its flags, the devices that it measures, and its output.

use std::io::{self, Write};
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_cpu::InstructionSet;
use headwater_iq::parse_duration_s;
use headwater_sim::Scenario;

use super::machine;
use super::memory::MemoryProbe;
use super::result::{DeviceResult, RankingTable, rank};
use super::search::{Candidate, MAX_PORTS, SearchSettings, measure};
use super::signal::TestSignal;
use crate::backend::{BackendArgs, BackendChoice, available_threads};
use crate::cli::{is_standard_stream, text_output};
use crate::port::{GPU_LIVE_BATCH_S, LIVE_BATCH_S, RECORDING_BATCH_S};

/// The limit on `--duration`, as the whole signal is held in memory.
const MAX_DURATION_S: f64 = 10.0;
/// A software adapter is slow, so it gets no more signal than this.
const MAX_SOFTWARE_DURATION_S: f64 = 0.02;
/// The number of instruction sets that are measured, the fastest first.
const MEASURED_INSTRUCTION_SETS: usize = 2;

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
    /// Signal time in a batch [default: 1ms, but 0.5ms for live feeds on the CPU]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    batch: Option<f64>,
    /// Write the results as JSON, to OUT or to standard output
    #[arg(long, value_name = "OUT", num_args = 0..=1, default_missing_value = "-")]
    json: Option<PathBuf>,
    #[command(flatten)]
    backend: BackendArgs,
}

/// The fastest instruction sets on as few threads as the flags allow, and then the very fastest on all threads.
fn cpu_candidates(args: &BenchArgs) -> Vec<Candidate> {
    let backend = &args.backend;
    if backend.requires_gpu() {
        return Vec::new();
    }
    let machine_threads = available_threads();
    let candidate = |&instructions, threads: usize| Candidate {
        backend: BackendArgs {
            backend: BackendChoice::Cpu,
            instructions: Some(instructions),
            threads: Some(threads as u16),
            ..BackendArgs::default()
        },
        // Every port has a thread of its own, so more ports would take more cores.
        max_ports: if threads < machine_threads { threads } else { MAX_PORTS },
        duration_s: args.duration,
    };
    let sets = backend.instructions.map_or_else(InstructionSet::available, |set| vec![set]);
    // Every port has a thread of its own, whatever `--threads` says.
    let threads_for_ports = args.ports.map_or(1, usize::from).min(machine_threads);
    let min_threads = backend.threads.map_or(1, usize::from).max(threads_for_ports);
    let mut candidates =
        Vec::from_iter(sets.iter().take(MEASURED_INSTRUCTION_SETS).map(|set| candidate(set, min_threads)));
    if backend.threads() > min_threads {
        candidates.push(candidate(&sets[0], backend.threads()));
    }
    candidates
}

/// The adapters that `--adapter` names, or else all that there are.
fn gpu_candidates(args: &BenchArgs) -> Result<Vec<Candidate>> {
    let backend = &args.backend;
    if backend.backend == BackendChoice::Cpu || (!backend.requires_gpu() && headwater_gpu::adapters().is_empty()) {
        return Ok(Vec::new());
    }
    let candidates = headwater_gpu::find_adapters(&backend.adapter)?.into_iter().map(|adapter| Candidate {
        backend: BackendArgs { adapter: vec![adapter.index.to_string()], ..backend.with_own_gpus() },
        max_ports: MAX_PORTS,
        duration_s: if adapter.software { args.duration.min(MAX_SOFTWARE_DURATION_S) } else { args.duration },
    });
    Ok(candidates.collect())
}

#[derive(Default)]
struct Measurements {
    results: Vec<DeviceResult>,
    /// A device that fails leaves its error here, and the others are still measured.
    errors: Vec<String>,
}

/// Measures every candidate, and prints each result as soon as it is known.
fn measure_all(
    candidates: &[Candidate],
    scenario: &Scenario,
    settings: SearchSettings,
    screen: &mut dyn Write,
) -> Result<Measurements> {
    // Consecutive candidates with the same duration share one simulated signal.
    let mut runs = Vec::new();
    for group in candidates.chunk_by(|a, b| a.duration_s == b.duration_s) {
        let signal = Rc::new(TestSignal::new(Scenario { duration_s: group[0].duration_s, ..scenario.clone() })?);
        runs.extend(group.iter().map(|candidate| (candidate, signal.clone())));
    }
    let mut probe = MemoryProbe::default();
    let mut memory_results = Vec::new();
    for (candidate, signal) in &runs {
        memory_results.push(probe.measure(signal, &candidate.backend, settings.batch_s));
    }
    drop(probe);

    let mut measurements = Measurements::default();
    for ((candidate, signal), mib_per_port) in runs.iter().zip(memory_results) {
        match mib_per_port.and_then(|mib_per_port| measure(signal, candidate, settings, mib_per_port)) {
            Ok(result) => {
                write!(screen, "\n{result}")?;
                measurements.results.push(result);
            }
            Err(error) => measurements.errors.push(format!("{error:#}")),
        }
    }
    Ok(measurements)
}

pub fn run(args: &BenchArgs) -> Result<()> {
    args.backend.check()?;
    ensure!(args.duration <= MAX_DURATION_S, "--duration is {} s; the limit is {MAX_DURATION_S} s", args.duration);
    let is_json_on_stdout = args.json.as_deref().is_some_and(is_standard_stream);
    let mut screen = text_output(is_json_on_stdout);
    let scenario = Scenario::named(&args.scenario)?;
    let settings = SearchSettings {
        fixed_ports: args.ports.map(usize::from),
        batch_s: args.batch.unwrap_or(RECORDING_BATCH_S),
        cpu_live_batch_s: args.batch.unwrap_or(LIVE_BATCH_S),
        gpu_live_batch_s: args.batch.unwrap_or(GPU_LIVE_BATCH_S),
    };
    let mut candidates = cpu_candidates(args);
    candidates.extend(gpu_candidates(args)?);
    let version = env!("CARGO_PKG_VERSION");
    let cpu = machine::cpu_name();
    let machine_threads = available_threads();
    writeln!(screen, "Headwater {version} on {cpu}, with {machine_threads} threads")?;
    writeln!(screen, "{}: {}", args.scenario, scenario.description)?;

    let Measurements { results, errors } = measure_all(&candidates, &scenario, settings, &mut screen)?;
    let ranking = rank(&results);
    if results.len() > 1 {
        write!(screen, "\n{}", RankingTable { results: &results, ranking: &ranking })?;
    }
    if let Some(path) = &args.json {
        let json = serde_json::json!({
            "version": version,
            "cpu": cpu,
            "cpu_threads": machine_threads,
            "scenario": args.scenario,
            "batch_s": settings.batch_s,
            "live_batch_s": settings.cpu_live_batch_s,
            "results": results,
            "ranking": ranking,
            "errors": errors,
        });
        let text = format!("{json:#}\n");
        let written =
            if is_json_on_stdout { io::stdout().write_all(text.as_bytes()) } else { std::fs::write(path, text) };
        written.with_context(|| path.display().to_string())?;
    }
    ensure!(errors.is_empty(), "{}", errors.join("; "));
    ensure!(results.iter().all(|result| result.passed), "frames were lost or wrong, so the speed does not count");
    Ok(())
}
