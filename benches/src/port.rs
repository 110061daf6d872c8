//! Times the `headwater` program itself on whole ports, as it reads a recording and writes its reports.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write, stdout};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use headwater_cpu::InstructionSet;
use tempfile::TempDir;
use wait4::Wait4;

use crate::measure::TIMED_RUNS;

const SHORT_SIGNAL_S: f64 = 0.5;
const LONG_SIGNAL_S: f64 = 5.0;
/// Ports are compared over this long, so that the ranging of all their modems at the start counts for little.
const SIGNAL_S: f64 = 2.0;
const ONE_THREAD: [&str; 2] = ["--threads", "1"];
const BYTES_PER_MIB: f64 = 1024.0 * 1024.0;
const DEFAULT_SCENARIOS: [&str; 11] = [
    "working-port",
    "bonded-port",
    "ingress-port",
    "ranging-port",
    "48-channels",
    "idle-port",
    "plant-all",
    "scdma-port",
    "scdma-tcm-port",
    "dvb-rcc-48",
    "radsl-48",
];

/// A simulated recording in a temporary folder, and the program that decodes it.
struct SimulatedRecording {
    program: PathBuf,
    folder: TempDir,
    signal_s: f64,
}

/// What one run of `headwater decode` took. Times are in seconds for each second of signal.
#[derive(Clone, Copy)]
struct DecodeCost {
    cpu_s_per_s: f64,
    wall_s_per_s: f64,
    peak_mib: f64,
}

/// Counts the frames in a file of reports, or of expected reports.
fn count_frames(path: &Path) -> Result<usize> {
    let mut count = 0;
    for line in BufReader::new(File::open(path)?).lines() {
        let report: serde_json::Value = serde_json::from_str(&line?)?;
        count += report["frames"].as_array().map_or(0, Vec::len);
    }
    Ok(count)
}

impl SimulatedRecording {
    fn new(scenario: &str, signal_s: f64) -> Result<Self> {
        let program = std::env::current_exe()?.with_file_name("headwater");
        let folder = TempDir::new()?;
        let mut command = Command::new(&program);
        command.args(["simulate", scenario, "--out", "port", "--duration", &format!("{signal_s}s")]);
        let output = command.current_dir(&folder).output().with_context(|| program.display().to_string())?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(Self { program, folder, signal_s })
    }

    fn path(&self, file_name: &str) -> PathBuf {
        self.folder.path().join(file_name)
    }

    fn decode(&self, flags: &[&str]) -> Result<DecodeCost> {
        // The last run's output is removed first, so that freeing its pages is not timed.
        let _ = fs::remove_file(self.path("out.jsonl"));
        let plan = if self.path("port.plan.pcap").exists() { "port.plan.pcap" } else { "port.plan.toml" };
        let mut command = Command::new(&self.program);
        command.args(["decode", "port", "--plan", plan, "--jsonl", "out.jsonl", "--backend", "cpu"]).args(flags);
        command.current_dir(&self.folder).stdout(Stdio::null()).stderr(Stdio::null());
        let started = Instant::now();
        let ended = command.spawn()?.wait4()?;
        ensure!(ended.status.success(), "decode ended with {}", ended.status);
        Ok(DecodeCost {
            cpu_s_per_s: (ended.rusage.utime + ended.rusage.stime).as_secs_f64() / self.signal_s,
            wall_s_per_s: started.elapsed().as_secs_f64() / self.signal_s,
            peak_mib: ended.rusage.maxrss as f64 / BYTES_PER_MIB,
        })
    }

    /// Decodes the recording several times, prints the fastest run as a row of the table, and returns its cost.
    fn print_row(&self, name: &str, flags: &[&str]) -> Result<DecodeCost> {
        let runs = (0..TIMED_RUNS).map(|_| self.decode(flags)).collect::<Result<Vec<_>>>()?;
        let cost = runs.into_iter().min_by(|a, b| a.wall_s_per_s.total_cmp(&b.wall_s_per_s)).context("no run")?;
        let received = count_frames(&self.path("out.jsonl"))?;
        let sent = count_frames(&self.path("port.expected.jsonl"))?;
        let DecodeCost { cpu_s_per_s, wall_s_per_s, peak_mib } = cost;
        writeln!(stdout(), "{name:<32} {cpu_s_per_s:>6.3} {wall_s_per_s:>6.3} {peak_mib:>5.0}  {received} of {sent}")?;
        Ok(cost)
    }
}

/// Prints full-port for a short signal on each instruction set, and for a long signal on the best.
fn print_lengths_and_instruction_sets() -> Result<()> {
    let short = SimulatedRecording::new("full-port", SHORT_SIGNAL_S)?;
    short.print_row("full-port, 0.5 s", &ONE_THREAD)?;
    // The first set is the best, which the row above has used.
    for set in InstructionSet::available().iter().skip(1).map(ToString::to_string) {
        short.print_row(&format!("full-port, 0.5 s, {set}"), &["--threads", "1", "--instructions", &set])?;
    }
    SimulatedRecording::new("full-port", LONG_SIGNAL_S)?.print_row("full-port, 5 s", &ONE_THREAD)?;
    Ok(())
}

fn print_relative_cost(cost: DecodeCost, full_port: DecodeCost) -> Result<()> {
    writeln!(stdout(), "  {:.2} times the cost of full-port", cost.cpu_s_per_s / full_port.cpu_s_per_s)?;
    Ok(())
}

pub fn run(scenarios: &[String]) -> Result<()> {
    writeln!(stdout(), "Seconds for each second of signal, the fastest of five runs.")?;
    writeln!(stdout(), "{:<32} {:>6} {:>6} {:>5}  frames", "", "CPU", "wall", "MiB")?;
    let mut names: Vec<&str> = scenarios.iter().map(String::as_str).collect();
    if names.is_empty() {
        names.extend(DEFAULT_SCENARIOS);
        print_lengths_and_instruction_sets()?;
    }

    let full_port = SimulatedRecording::new("full-port", SIGNAL_S)?;
    let one_thread = full_port.print_row("full-port, 2 s", &ONE_THREAD)?;
    let two_threads = full_port.print_row("full-port, two threads", &["--threads", "2"])?;
    writeln!(stdout(), "  {:.2} times as fast as one", one_thread.wall_s_per_s / two_threads.wall_s_per_s)?;
    for (name, flag) in [("full-port, I and Q swapped", "--swap-iq"), ("full-port, 1.6 µs off", "--timestamp=16")] {
        let cost = full_port.print_row(name, &["--threads", "1", flag])?;
        print_relative_cost(cost, one_thread)?;
    }
    for name in names {
        let cost = SimulatedRecording::new(name, SIGNAL_S)?.print_row(name, &ONE_THREAD)?;
        print_relative_cost(cost, one_thread)?;
    }
    Ok(())
}
