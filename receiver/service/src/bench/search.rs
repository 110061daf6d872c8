//! Measures one device: its speed, and the most live ports that it keeps up with.

use anyhow::Result;
use headwater_gpu::DeviceUsage;
use headwater_phy::StageTime;

use super::result::{DeviceResult, MemoryPerPort, Percentiles, Traffic};
use super::signal::{Pace, TestSignal};
use super::trial::Trial;
use crate::backend::BackendArgs;

pub const MAX_PORTS: usize = 256;
/// Speed is the best of this many runs, and live ports get as many tries to keep up. A software adapter gets one run.
const RUNS: usize = 3;
const MEGABITS_PER_BYTE: f64 = 8e-6;

/// What is to be measured: a GPU, or the CPU with one instruction set and number of threads.
pub struct Candidate {
    pub backend: BackendArgs,
    /// The search tries no more ports than this.
    pub max_ports: usize,
    pub duration_s: f64,
}

#[derive(Clone, Copy)]
pub struct SearchSettings {
    /// The number of ports that `--ports` gave. With none, the best number is searched for.
    pub fixed_ports: Option<usize>,
    /// The batch length of the runs that measure speed.
    pub batch_s: f64,
    pub cpu_live_batch_s: f64,
    pub gpu_live_batch_s: f64,
}

/// An unpaced run of some number of ports.
struct SpeedRun {
    ports: usize,
    /// Seconds of signal received for each second taken, summed over the ports.
    ports_in_real_time: f64,
    trial: Trial,
    /// What the GPU did during the run. `None` on the CPU.
    gpu_usage: Option<DeviceUsage>,
}

impl SpeedRun {
    /// Whether to report this run in place of `best`: it is faster, or it lost frames, which must not be hidden.
    fn supersedes(&self, best: &Self) -> bool {
        best.trial.has_passed && (!self.trial.has_passed || self.ports_in_real_time > best.ports_in_real_time)
    }
}

struct PortSearch<'a> {
    signal: &'a TestSignal,
    /// No other backend shares this one's GPU, so replacing it closes the GPU.
    backend: BackendArgs,
    settings: SearchSettings,
    live_batch_s: f64,
    max_ports: usize,
    runs: usize,
    /// Why a run with more ports could not be made.
    limit_reason: Option<String>,
}

fn gpu_usage(backend: &BackendArgs) -> Result<Option<DeviceUsage>> {
    Ok(backend.open_gpus(1)?.first().map(|gpu| gpu.usage()))
}

impl PortSearch<'_> {
    fn run_unpaced(&self, backend: &BackendArgs, ports: usize) -> Result<SpeedRun> {
        let usage_before = gpu_usage(backend)?;
        let trial = Trial::run(self.signal, backend, ports, self.settings.batch_s, Pace::Unpaced)?;
        let gpu_usage = gpu_usage(backend)?.zip(usage_before).map(|(after, before)| after.since(&before));
        let ports_in_real_time = ports as f64 * self.signal.scenario.duration_s / trial.elapsed_s;
        Ok(SpeedRun { ports, ports_in_real_time, trial, gpu_usage })
    }

    fn fastest_run(&self, ports: usize) -> Result<SpeedRun> {
        let mut best = self.run_unpaced(&self.backend, ports)?;
        for _ in 1..self.runs {
            let next = self.run_unpaced(&self.backend, ports)?;
            if next.supersedes(&best) {
                best = next;
            }
        }
        Ok(best)
    }

    /// Turns an error of a run with several ports, such as a lack of memory, into `None`, as it only limits the search.
    /// An error with one port, or with the number that the user asked for, stays an error.
    fn treat_error_as_limit<T>(&mut self, ports: usize, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if ports > 1 && self.settings.fixed_ports.is_none() => {
                self.limit_reason = Some(format!("{ports} ports failed: {error:#}"));
                self.close_gpu();
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Closes the GPU, which frees its memory. The next run opens it again.
    fn close_gpu(&mut self) {
        self.backend = self.backend.with_own_gpus();
    }

    /// Doubles the number of ports for as long as each port is faster than real time, and returns the fastest run.
    fn find_best_speed(&mut self) -> Result<SpeedRun> {
        if let Some(ports) = self.settings.fixed_ports {
            return self.fastest_run(ports);
        }
        let mut ports = 1;
        let mut best = self.fastest_run(ports)?;
        let mut keeps_up = best.ports_in_real_time >= 1.0;
        while keeps_up && best.trial.has_passed && ports < self.max_ports {
            ports = self.max_ports.min(2 * ports);
            let Some(next) = self.treat_error_as_limit(ports, self.fastest_run(ports))? else { break };
            keeps_up = next.ports_in_real_time >= ports as f64;
            if next.supersedes(&best) {
                best = next;
            }
        }
        Ok(best)
    }

    /// Returns a run in which so many live ports kept up and lost nothing, if any of the tries gives one.
    fn try_live(&mut self, ports: usize) -> Result<Option<Trial>> {
        for _ in 0..self.runs {
            let outcome = Trial::run(self.signal, &self.backend, ports, self.live_batch_s, Pace::RealTime);
            let Some(trial) = self.treat_error_as_limit(ports, outcome)? else { break };
            if trial.has_kept_up && trial.has_passed {
                return Ok(Some(trial));
            }
        }
        Ok(None)
    }

    /// Finds the run with the most live ports by bisection, starting from the most that the speed allows.
    fn find_most_live_ports(&mut self, speed: &SpeedRun) -> Result<Option<Trial>> {
        let allowed_by_speed = speed.ports_in_real_time as usize;
        if let Some(ports) = self.settings.fixed_ports {
            return if ports <= allowed_by_speed { self.try_live(ports) } else { Ok(None) };
        }
        let mut best = None;
        let mut ports = allowed_by_speed.min(self.max_ports);
        let mut undecided = 1..ports + 1;
        while !undecided.is_empty() {
            match self.try_live(ports)? {
                Some(trial) => {
                    best = Some(trial);
                    undecided.start = ports + 1;
                }
                None => undecided.end = ports,
            }
            ports = undecided.start.midpoint(undecided.end);
        }
        if best.as_ref().is_some_and(|trial| trial.receptions.len() == self.max_ports) {
            self.limit_reason = Some(match self.max_ports {
                MAX_PORTS => format!("no more than {MAX_PORTS} ports are tried"),
                _ => "each port has a thread of its own, so no more ports are tried than --threads".to_owned(),
            });
        }
        Ok(best)
    }

    /// Timing slows the stages a little, so this is a run of its own.
    fn measure_stage_times(&mut self, ports: usize) -> Result<Vec<StageTime>> {
        // The GPU is opened anew for timing, and a card may not have the memory for its ports twice.
        self.close_gpu();
        let timed = BackendArgs { time_stages: true, ..self.backend.with_own_gpus() };
        for gpu in timed.open_gpus(1)? {
            gpu.warm_up()?;
        }
        let run = self.run_unpaced(&timed, ports)?;
        let mut totals = run.gpu_usage.map_or(Vec::new(), |usage| usage.stages);
        for port in run.trial.receptions {
            for stage_time in port.usage.stages {
                stage_time.add_to(&mut totals);
            }
        }
        Ok(totals)
    }
}

pub fn measure(
    signal: &TestSignal,
    candidate: &Candidate,
    settings: SearchSettings,
    mib_per_port: MemoryPerPort,
) -> Result<DeviceResult> {
    let backend = candidate.backend.with_own_gpus();
    let mut adapter = None;
    if let Some(gpu) = backend.open_gpus(1)?.pop() {
        gpu.warm_up()?;
        adapter = Some(gpu.adapter().clone());
    }
    let runs = if adapter.as_ref().is_some_and(|adapter| adapter.software) { 1 } else { RUNS };
    let live_batch_s = if adapter.is_some() { settings.gpu_live_batch_s } else { settings.cpu_live_batch_s };
    let mut search = PortSearch {
        signal,
        backend,
        settings,
        live_batch_s,
        max_ports: candidate.max_ports,
        runs,
        limit_reason: None,
    };
    let speed = search.find_best_speed()?;
    let live = if speed.trial.has_passed { search.find_most_live_ports(&speed)? } else { None };
    let stages = search.measure_stage_times(speed.ports)?;

    let SpeedRun { ports, ports_in_real_time, trial, gpu_usage } = speed;
    let signal_s = signal.scenario.duration_s;
    let total_signal_s = ports as f64 * signal_s;
    let feed_bytes = ports * signal.samples.len();
    let channels = trial.receptions.iter().flat_map(|port| &port.status.channels);
    let frame_bytes: u64 = channels.map(|channel| channel.frame_bytes).sum();
    let port_usages = Vec::from_iter(trial.receptions.iter().map(|port| &port.usage));
    let traffic = gpu_usage.map(|usage| Traffic::of(&usage, &port_usages, feed_bytes, frame_bytes, total_signal_s));
    let backend_status = trial.receptions.first().and_then(|port| port.status.backend.clone()).unwrap_or_default();
    Ok(DeviceResult {
        backend: adapter.as_ref().map_or("cpu", |adapter| if adapter.software { "software-gpu" } else { "gpu" }),
        device: backend_status.device,
        driver: adapter.as_ref().map(|adapter| format!("{} ({})", adapter.driver, adapter.api)),
        threads: adapter.is_none().then(|| candidate.backend.threads()),
        signal_s,
        ports,
        ports_in_real_time,
        channels_in_real_time: signal.channel_count() as f64 * ports_in_real_time,
        mbit_per_s: MEGABITS_PER_BYTE * frame_bytes as f64 / trial.elapsed_s,
        live_ports: live.as_ref().map_or(0, |live| live.receptions.len()),
        live_batch_s,
        latency_ms: live.and_then(|live| Percentiles::of(&live.latencies_s)),
        limit: search.limit_reason,
        mib_per_port,
        stages: stages.iter().map(|total| (total.stage, total.time.as_secs_f64() / total_signal_s)).collect(),
        traffic,
        frames_sent: trial.score.frames_sent,
        frames_received: trial.frames_received(),
        passed: trial.has_passed,
    })
}
