//! One device's figures: its speed, and the most live ports that it holds.

use anyhow::Result;
use headwater_gpu::DeviceUsage;
use headwater_phy::StageTime;

use super::result::{MemoryPerPort, Outcome, Percentiles, Traffic};
use super::trial::{Pace, Signal, Trial};
use crate::backend::{BackendArgs, OpenGpus};

pub const MAX_PORTS: usize = 256;
/// The fastest of this many runs counts, and live ports get as many chances to keep up. A software adapter has one.
const RUNS: usize = 3;

/// A device, or a way to use the CPU.
pub struct Candidate {
    pub backend: BackendArgs,
    /// Of a search.
    pub most_ports: usize,
    pub duration_s: f64,
}

#[derive(Clone, Copy)]
pub struct Settings {
    /// `None` asks for a search.
    pub ports: Option<usize>,
    pub batch_s: f64,
    pub live_batch_s: f64,
}

/// The fastest run of some number of ports.
struct Speed {
    ports: usize,
    /// Seconds of signal for each second taken.
    ports_in_real_time: f64,
    trial: Trial,
    /// What a GPU did in that run.
    usage: Option<DeviceUsage>,
}

struct Bench<'a> {
    signal: &'a Signal,
    /// It has its own device, which is closed with it.
    backend: BackendArgs,
    settings: Settings,
    runs: usize,
    /// Why a run with more ports could not be made.
    limit: Option<String>,
}

pub fn with_own_device(backend: &BackendArgs) -> BackendArgs {
    BackendArgs { gpus: OpenGpus::default(), ..backend.clone() }
}

fn device_usage(backend: &BackendArgs) -> Result<Option<DeviceUsage>> {
    Ok(backend.open_gpus(1)?.first().map(|gpu| gpu.usage()))
}

impl Bench<'_> {
    fn run_unpaced(&self, ports: usize) -> Result<Speed> {
        let before = device_usage(&self.backend)?;
        let trial = self.signal.run(&self.backend, ports, self.settings.batch_s, Pace::Unpaced)?;
        let usage = device_usage(&self.backend)?.zip(before).map(|(after, before)| after.since(&before));
        let ports_in_real_time = ports as f64 * self.signal.scenario.duration_s / trial.elapsed_s;
        Ok(Speed { ports, ports_in_real_time, trial, usage })
    }

    /// A run that loses frames is not made up for by another.
    fn speed(&self, ports: usize) -> Result<Speed> {
        let mut best = self.run_unpaced(ports)?;
        for _ in 1..self.runs {
            let next = self.run_unpaced(ports)?;
            if best.trial.passed && (!next.trial.passed || next.ports_in_real_time > best.ports_in_real_time) {
                best = next;
            }
        }
        Ok(best)
    }

    /// One port must work. With more, an error such as a lack of memory only ends the search.
    fn tolerate<T>(&mut self, ports: usize, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if ports > 1 && self.settings.ports.is_none() => {
                self.limit = Some(format!("{ports} ports failed: {error:#}"));
                self.backend = with_own_device(&self.backend);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Doubles the ports for as long as each is faster than real time.
    fn best_speed(&mut self, most_ports: usize) -> Result<Speed> {
        let mut best = self.speed(self.settings.ports.unwrap_or(1))?;
        let mut ports = best.ports;
        let mut keeps_up = best.ports_in_real_time >= 1.0;
        while self.settings.ports.is_none() && keeps_up && best.trial.passed && ports < most_ports {
            ports = most_ports.min(2 * ports);
            let Some(next) = self.tolerate(ports, self.speed(ports))? else { break };
            keeps_up = next.ports_in_real_time >= ports as f64;
            if !next.trial.passed || next.ports_in_real_time > best.ports_in_real_time {
                best = next;
            }
        }
        Ok(best)
    }

    /// A run in which so many live ports kept up and lost nothing, if there is one.
    fn hold(&mut self, ports: usize) -> Result<Option<Trial>> {
        for _ in 0..self.runs {
            let outcome = self.signal.run(&self.backend, ports, self.settings.live_batch_s, Pace::RealTime);
            let Some(trial) = self.tolerate(ports, outcome)? else { break };
            if trial.kept_up && trial.passed {
                return Ok(Some(trial));
            }
        }
        Ok(None)
    }

    /// By bisection, from the most that its speed allows.
    fn most_held(&mut self, speed: &Speed, most_ports: usize) -> Result<Option<Trial>> {
        let possible = speed.ports_in_real_time as usize;
        if let Some(ports) = self.settings.ports {
            return if ports <= possible { self.hold(ports) } else { Ok(None) };
        }
        let mut best = None;
        let mut open = 1..possible.min(most_ports) + 1;
        let mut ports = open.end - 1;
        while !open.is_empty() {
            match self.hold(ports)? {
                Some(trial) => {
                    best = Some(trial);
                    open.start = ports + 1;
                }
                None => open.end = ports,
            }
            ports = open.start.midpoint(open.end);
        }
        Ok(best)
    }

    /// Timing slows the stages a little, so this is a run of its own.
    fn stage_times(&self, ports: usize) -> Result<Vec<StageTime>> {
        let timed = BackendArgs { time_stages: true, ..with_own_device(&self.backend) };
        timed.open_gpus(1)?.iter().try_for_each(|gpu| gpu.warm_up())?;
        let before = device_usage(&timed)?;
        let trial = self.signal.run(&timed, ports, self.settings.batch_s, Pace::Unpaced)?;
        let mut totals =
            device_usage(&timed)?.zip(before).map_or(Vec::new(), |(after, before)| after.since(&before).stages);
        trial.receptions.into_iter().flat_map(|port| port.usage.stages).for_each(|lap| lap.add_to(&mut totals));
        Ok(totals)
    }
}

pub fn measure(
    signal: &Signal,
    candidate: &Candidate,
    settings: Settings,
    mib_per_port: MemoryPerPort,
) -> Result<Outcome> {
    let backend = with_own_device(&candidate.backend);
    let adapter = backend.open_gpus(1)?.pop().map(|gpu| gpu.warm_up().map(|()| gpu.adapter().clone())).transpose()?;
    let runs = if adapter.as_ref().is_some_and(|adapter| adapter.software) { 1 } else { RUNS };
    let mut bench = Bench { signal, backend, settings, runs, limit: None };
    let speed = bench.best_speed(candidate.most_ports)?;
    let held = if speed.trial.passed { bench.most_held(&speed, candidate.most_ports)? } else { None };
    let is_capped = held.as_ref().is_some_and(|held| held.receptions.len() == candidate.most_ports);
    if is_capped && settings.ports.is_none() {
        bench.limit = Some(match candidate.most_ports {
            MAX_PORTS => format!("no more than {MAX_PORTS} ports are tried"),
            _ => "each port has a thread of its own, so no more ports are tried than --threads".to_owned(),
        });
    }
    // A card may not have the memory for its ports twice.
    bench.backend = with_own_device(&bench.backend);
    let stages = bench.stage_times(speed.ports)?;

    let Speed { ports, ports_in_real_time, trial, usage } = speed;
    let signal_s = signal.scenario.duration_s;
    let all_signal_s = ports as f64 * signal_s;
    let channels = trial.receptions.iter().flat_map(|port| &port.status.channels);
    let frame_bytes: u64 = channels.map(|channel| channel.frame_bytes).sum();
    let of_ports = Vec::from_iter(trial.receptions.iter().map(|port| &port.usage));
    let traffic =
        usage.map(|usage| Traffic::of(&usage, &of_ports, ports * signal.samples.len(), frame_bytes, all_signal_s));
    let status = trial.receptions.first().and_then(|port| port.status.backend.clone()).unwrap_or_default();
    Ok(Outcome {
        backend: adapter.as_ref().map_or("cpu", |adapter| if adapter.software { "software-gpu" } else { "gpu" }),
        device: status.device,
        driver: adapter.as_ref().map(|adapter| format!("{} ({})", adapter.driver, adapter.api)),
        threads: adapter.is_none().then(|| candidate.backend.threads()),
        signal_s,
        ports,
        ports_in_real_time,
        channels_in_real_time: signal.channels() as f64 * ports_in_real_time,
        mbit_per_s: 8e-6 * frame_bytes as f64 / trial.elapsed_s,
        live_ports: held.as_ref().map_or(0, |held| held.receptions.len()),
        latency_ms: held.and_then(|held| Percentiles::of(&held.latencies_s)),
        limit: bench.limit,
        mib_per_port,
        stages: stages.iter().map(|total| (total.stage, total.time.as_secs_f64() / all_signal_s)).collect(),
        traffic,
        frames_sent: trial.score.frames_sent,
        frames_received: trial.frames_received(),
        passed: trial.passed,
    })
}
