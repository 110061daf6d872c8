//! The measurements that several benchmarks make: the fastest of several timings, and the frame loss over many seeds.

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::LIVE_BATCH_S;
use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_phy::{Backend, FeedSpec};
use headwater_sim::{Access, Scenario};
use headwater_standards::docsis::Modulation;

/// How many times each timing is taken.
pub const TIMED_RUNS: usize = 5;
/// The length of signal for each seed of a loss measurement. Each seed draws new modems and echoes.
pub const SIGNAL_PER_SEED_S: f64 = 0.1;
/// This many lost frames measure a loss well enough.
const ENOUGH_LOST_FRAMES: usize = 100;

pub fn single_thread_backend(feed: FeedSpec) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(feed, CpuOptions::default()))
}

/// The least of several timings, since other work on the machine can only lengthen one.
pub fn fastest(mut time_once: impl FnMut() -> Result<f64>) -> Result<f64> {
    let mut least = f64::MAX;
    for _ in 0..TIMED_RUNS {
        least = time_once()?.min(least);
    }
    Ok(least)
}

/// One channel of packets of one size, as long as one seed of [`frame_loss`].
pub fn packet_scenario(access: Access, modulation: Modulation, packet_bytes: usize, es_n0_db: f64) -> Scenario {
    Scenario { duration_s: SIGNAL_PER_SEED_S, ..Scenario::comparison(access, modulation, packet_bytes, es_n0_db) }
}

/// The fraction of frames that is lost. It tries new seeds until `frames` have been sent, or enough have been lost.
pub fn frame_loss(scenario: &Scenario, frames: usize) -> Result<f64> {
    let mut sent = 0;
    let mut lost = 0;
    for seed in 1.. {
        let score = Workload::new(scenario, seed, LIVE_BATCH_S)?.receive_and_score(&single_thread_backend)?.score;
        ensure!(!score.faults.iter().any(|fault| fault.contains("not sent")), "a frame was invented: {score}");
        sent += score.frames_sent;
        lost += score.frames_sent - score.frames_received;
        if sent >= frames || lost >= ENOUGH_LOST_FRAMES {
            break;
        }
    }
    Ok(lost as f64 / sent as f64)
}
