//! Each CPU stage's share of full-port, and the floor under them.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_cpu::{CpuBackend, CpuOptions, InstructionSet};
use headwater_phy::params::BandParams;
use headwater_phy::stage_name::*;
use headwater_phy::{BandSpec, Complex32};
use headwater_sim::Scenario;

use crate::fastest;

fn seconds(work: impl FnOnce()) -> Result<f64> {
    let started = Instant::now();
    work();
    Ok(started.elapsed().as_secs_f64())
}

fn floor(workload: &Workload) -> Result<()> {
    let spec = BandSpec { offset_hz: 0.0, symbol_rate_hz: 5.12e6, roll_off: 0.25, history_s: 0.0 };
    let band = BandParams::new(&workload.config.feed_spec()?, &spec)?;
    let mut planner = rustfft::FftPlanner::new();
    let (forward, inverse) =
        (planner.plan_fft_forward(band.blocking.size), planner.plan_fft_inverse(band.inverse_size));
    let [mut block, mut scratch] = [0; 2].map(|_| vec![Complex32::ZERO; band.blocking.size]);
    let mut transform = |_| {
        forward.process_with_scratch(black_box(&mut block), &mut scratch);
        (0..workload.channels)
            .for_each(|_| inverse.process_with_scratch(&mut block[..band.inverse_size], &mut scratch));
    };
    let blocks = workload.config.sample_rate_hz as usize / band.blocking.hop();
    println!(
        "the same transforms alone, in RustFFT: {:.3}",
        fastest(|| seconds(|| (0..blocks).for_each(&mut transform)))?
    );
    let read = || _ = black_box(black_box(&workload.capture.samples).iter().fold(0, |sum, byte| sum ^ byte));
    println!("reading the samples once, from memory: {:.3}", fastest(|| seconds(read))? / workload.signal_s);
    Ok(())
}

pub fn run() -> Result<()> {
    let workload = Workload::new(&Scenario { duration_s: 0.5, ..Scenario::named("full-port")? }, 1, RECORDING_BATCH_S)?;
    let expected = &workload.capture.expected;
    let samples = workload.config.sample_rate_hz * workload.signal_s;
    let symbols = expected.iter().filter_map(|burst| burst.symbols).sum::<usize>() as f64;
    let codewords = expected.iter().filter_map(|burst| burst.codeword_count).sum::<usize>() as f64;
    println!("Seconds for each second of full-port, and each stage's own rate.");
    for instructions in InstructionSet::available().into_iter().take(2) {
        let options = CpuOptions { instructions, threads: 1, time_stages: true };
        let runs = (0..5).map(|_| workload.check(&|feed| Box::new(CpuBackend::new(feed, options))));
        let runs = runs.collect::<Result<Vec<_>>>()?;
        ensure!(runs.iter().all(|run| run.score.passed()), "frames were lost");
        println!("{instructions}");
        for (index, total) in runs[0].usage.stages.iter().enumerate() {
            let time_s = runs.iter().map(|run| run.usage.stages[index].time.as_secs_f64()).fold(f64::MAX, f64::min);
            let (count, unit) = match total.stage {
                WIDEBAND_FFT | CHANNEL_FILTERS | INGRESS => (samples, "feed samples"),
                BURST_SEARCH => (expected.len() as f64, "bursts"),
                ERROR_CORRECTION => (codewords, "codewords"),
                _ => (symbols, "symbols"),
            };
            if time_s > 0.0 {
                println!(
                    "  {:<18} {:.3}  {:>8.1} M {unit}/s",
                    total.stage,
                    time_s / workload.signal_s,
                    count / time_s / 1e6
                );
            }
        }
    }
    floor(&workload)
}
