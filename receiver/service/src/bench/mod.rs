//! `headwater bench`: how many ports this machine holds, on each of its devices.

mod result;
mod workload;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_iq::parse_duration_s;
use headwater_phy::{Backend, BackendKind, CpuBackend, CpuOptions, FeedSpec, InstructionSet};
use headwater_sim::Scenario;

use self::result::Outcome;
pub use self::result::{Percentiles, Traffic};
pub use self::workload::{NewBackend, Run, Workload};
use crate::backend::{BackendArgs, Choice};
use crate::port::{LIVE_BATCH_S, RECORDING_BATCH_S};

/// The fastest of this many runs counts.
const RUNS: usize = 3;
/// The signal is held in memory.
const MAX_DURATION_S: f64 = 10.0;
/// A software adapter gets no more signal than this.
const SOFTWARE_DURATION_S: f64 = 0.02;

#[derive(Args, Debug)]
pub struct BenchArgs {
    /// The simulated port to receive
    #[arg(long, value_name = "NAME", default_value = "full-port", value_parser = PossibleValuesParser::new(Scenario::names()))]
    scenario: String,
    /// Signal time, up to 10s
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = parse_duration_s)]
    duration: f64,
    /// Signal time in a batch [default: 1ms for speed, 0.5ms for latency]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    batch: Option<f64>,
    /// Write the results as JSON, to OUT or to standard output
    #[arg(long, value_name = "OUT", num_args = 0..=1, default_missing_value = "-")]
    json: Option<PathBuf>,
    #[command(flatten)]
    backend: BackendArgs,
}

/// Makes a device's backends, with or without timing their stages.
type Device = Box<dyn Fn(FeedSpec, bool) -> Box<dyn Backend> + Sync>;

fn cpu_options(args: &BackendArgs) -> Vec<CpuOptions> {
    if args.backend == Choice::Gpu || args.adapter.is_some() {
        return Vec::new();
    }
    let sets = args.instructions.map_or_else(InstructionSet::available, |set| vec![set]);
    let alone = args.threads.map_or(1, usize::from);
    let options = |&instructions, threads| CpuOptions { instructions, threads, time_stages: false };
    let all_cores = (args.threads() > alone).then(|| options(&sets[0], args.threads()));
    sets.iter().take(2).map(|set| options(set, alone)).chain(all_cores).collect()
}

/// The adapters to measure, as `--adapter` would name them.
fn adapters(args: &BackendArgs) -> Vec<Option<String>> {
    let all: Vec<_> = headwater_gpu::adapters().iter().map(|adapter| Some(adapter.index.to_string())).collect();
    // Opening one that is not there gives the error that says so.
    if args.adapter.is_some() || (args.backend == Choice::Gpu && all.is_empty()) {
        vec![args.adapter.clone()]
    } else {
        all
    }
}

fn measure(workload: &Workload, device: &Device, threads: Option<usize>, args: &BenchArgs) -> Result<Outcome> {
    let (plain, signal_s) = (|feed| device(feed, false), workload.signal_s);
    let info = plain(workload.config.feed_spec()?).info();
    // This also warms the device up.
    let Run { score, usage, frame_bytes } = workload.check(&plain)?;
    let runs = if info.kind == BackendKind::SoftwareGpu { 1 } else { RUNS };
    let elapsed_s = (0..runs).try_fold(f64::MAX, |least, _| anyhow::Ok(workload.time(&plain)?.min(least)))?;
    let stages = workload.check(&|feed| device(feed, true))?.usage.stages;
    let paced = (elapsed_s < signal_s).then(|| workload.latencies_s(&plain, args.batch.unwrap_or(LIVE_BATCH_S)));
    Ok(Outcome {
        backend: match info.kind {
            BackendKind::Cpu => "cpu",
            BackendKind::Gpu => "gpu",
            BackendKind::SoftwareGpu => "software-gpu",
        },
        device: info.device,
        threads,
        signal_s,
        ports_in_real_time: signal_s / elapsed_s,
        channels_in_real_time: workload.channels as f64 * signal_s / elapsed_s,
        mbit_per_s: 8e-6 * frame_bytes as f64 / elapsed_s,
        latency_ms: Percentiles::of(&paced.transpose()?.unwrap_or_default()),
        stages: stages.iter().map(|total| (total.stage, total.time.as_secs_f64() / signal_s)).collect(),
        traffic: Traffic::of(&usage, workload.capture.samples.len(), frame_bytes, signal_s),
        frames_sent: score.frames_sent,
        frames_received: score.frames_received,
        passed: score.passed(),
    })
}

pub fn run(args: &BenchArgs) -> Result<()> {
    args.backend.check()?;
    ensure!(args.duration <= MAX_DURATION_S, "--duration is {} s; the limit is {MAX_DURATION_S} s", args.duration);
    let to_stdout = args.json.as_ref().is_some_and(|path| path == "-");
    let mut screen: Box<dyn Write> = if to_stdout { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
    let scenario = Scenario::named(&args.scenario)?;
    writeln!(screen, "{}: {}", args.scenario, scenario.description)?;

    let mut devices: Vec<(Device, Option<usize>, f64)> = Vec::new();
    for options in cpu_options(&args.backend) {
        let device =
            move |feed, time_stages| Box::new(CpuBackend::new(feed, CpuOptions { time_stages, ..options })) as _;
        devices.push((Box::new(device), Some(options.threads), args.duration));
    }
    for adapter in if args.backend.backend == Choice::Cpu { Vec::new() } else { adapters(&args.backend) } {
        let open = |time_stages| Gpu::open(&GpuOptions { adapter: adapter.clone(), time_stages });
        let gpus = [open(false)?, open(true)?];
        let duration_s =
            if gpus[0].adapter().software { args.duration.min(SOFTWARE_DURATION_S) } else { args.duration };
        let device = move |feed, timed| Box::new(GpuBackend::new(gpus[usize::from(timed)].clone(), feed)) as _;
        devices.push((Box::new(device), None, duration_s));
    }

    let mut results = Vec::new();
    for alike in devices.chunk_by(|a, b| a.2 == b.2) {
        let scenario = Scenario { duration_s: alike[0].2, ..scenario.clone() };
        let workload = Workload::new(&scenario, 1, args.batch.unwrap_or(RECORDING_BATCH_S))?;
        for (device, threads, _) in alike {
            let outcome = measure(&workload, device, *threads, args)?;
            write!(screen, "\n{outcome}")?;
            results.push(outcome);
        }
    }
    if let Some(path) = &args.json {
        let text = format!("{:#}\n", serde_json::json!({ "scenario": args.scenario, "results": results }));
        let written = if to_stdout { io::stdout().write_all(text.as_bytes()) } else { std::fs::write(path, text) };
        written.with_context(|| path.display().to_string())?;
    }
    ensure!(results.iter().all(|outcome| outcome.passed), "frames were lost or wrong, so the speed does not count");
    Ok(())
}
