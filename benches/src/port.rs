//! The real program on whole ports, reading a recording and writing its reports.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use headwater_cpu::InstructionSet;
use tempfile::TempDir;
use wait4::Wait4;

const SHORT_S: f64 = 0.5;
/// Ports are compared over this long, so that the ranging of all their modems at the start counts for little.
const SIGNAL_S: f64 = 2.0;
const USUAL: [&str; 10] = [
    "working-port",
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

struct Recording {
    program: PathBuf,
    folder: TempDir,
    signal_s: f64,
}

/// Times are seconds for each second of signal.
#[derive(Clone, Copy)]
struct Cost {
    cpu: f64,
    wall: f64,
    peak_mib: f64,
}

/// The frames in a file of reports, or of expected ones.
fn count_frames(path: &Path) -> Result<usize> {
    BufReader::new(std::fs::File::open(path)?).lines().try_fold(0, |count, line| {
        Ok(count + serde_json::from_str::<serde_json::Value>(&line?)?["frames"].as_array().map_or(0, Vec::len))
    })
}

impl Recording {
    fn simulate(scenario: &str, signal_s: f64) -> Result<Self> {
        let (program, folder) = (std::env::current_exe()?.with_file_name("headwater"), TempDir::new()?);
        let mut command = Command::new(&program);
        command.args(["simulate", scenario, "--out", "port", "--duration", &format!("{signal_s}s")]);
        let output = command.current_dir(&folder).output().with_context(|| program.display().to_string())?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(Self { program, folder, signal_s })
    }

    fn decode(&self, flags: &[&str]) -> Result<Cost> {
        // Freeing the last run's pages is no part of this one.
        let _ = std::fs::remove_file(self.folder.path().join("out.jsonl"));
        let plan = if self.folder.path().join("port.plan.pcap").exists() { "port.plan.pcap" } else { "port.plan.toml" };
        let mut command = Command::new(&self.program);
        command.args(["decode", "port", "--plan", plan, "--jsonl", "out.jsonl", "--backend", "cpu"]).args(flags);
        let started = Instant::now();
        let ended = command.current_dir(&self.folder).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?.wait4()?;
        ensure!(ended.status.success(), "decode ended with {}", ended.status);
        Ok(Cost {
            cpu: (ended.rusage.utime + ended.rusage.stime).as_secs_f64() / self.signal_s,
            wall: started.elapsed().as_secs_f64() / self.signal_s,
            peak_mib: ended.rusage.maxrss as f64 / f64::from(1 << 20),
        })
    }

    fn measure(&self, name: &str, flags: &[&str]) -> Result<Cost> {
        let runs = (0..5).map(|_| self.decode(flags)).collect::<Result<Vec<_>>>()?;
        let cost = runs.into_iter().min_by(|a, b| a.wall.total_cmp(&b.wall)).context("no run")?;
        let [received, sent] =
            ["out.jsonl", "port.expected.jsonl"].map(|file| count_frames(&self.folder.path().join(file)));
        let Cost { cpu, wall, peak_mib } = cost;
        println!("{name:<32} {cpu:>6.3} {wall:>6.3} {peak_mib:>5.0}  {} of {}", received?, sent?);
        Ok(cost)
    }
}

pub fn run(scenarios: &[String]) -> Result<()> {
    println!("Seconds for each second of signal, the fastest of five runs.");
    println!("{:<32} {:>6} {:>6} {:>5}  frames", "", "CPU", "wall", "MiB");
    let (usual, one) = (scenarios.is_empty(), ["--threads", "1"]);
    if usual {
        let short = Recording::simulate("full-port", SHORT_S)?;
        short.measure("full-port, 0.5 s", &one)?;
        for set in InstructionSet::available().iter().skip(1).map(ToString::to_string) {
            short.measure(&format!("full-port, 0.5 s, {set}"), &["--threads", "1", "--instructions", &set])?;
        }
        Recording::simulate("full-port", 10.0 * SHORT_S)?.measure("full-port, 5 s", &one)?;
    }
    let full = Recording::simulate("full-port", SIGNAL_S)?;
    let alone = full.measure("full-port, 2 s", &one)?;
    let pair = full.measure("full-port, two threads", &["--threads", "2"])?;
    println!("  {:.2} times as fast as one", alone.wall / pair.wall);
    for (name, flag) in [("full-port, I and Q swapped", "--swap-iq"), ("full-port, 1.6 µs off", "--timestamp=16")] {
        let cost = full.measure(name, &["--threads", "1", flag])?;
        println!("  {:.2} times the cost of full-port", cost.cpu / alone.cpu);
    }
    for name in if usual { USUAL.to_vec() } else { scenarios.iter().map(String::as_str).collect() } {
        let cost = Recording::simulate(name, SIGNAL_S)?.measure(name, &one)?;
        println!("  {:.2} times the cost of full-port", cost.cpu / alone.cpu);
    }
    Ok(())
}
