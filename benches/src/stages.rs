//! Each CPU stage's time on full-port, and two lower bounds: the FFTs alone, and one read of the samples.

use std::hint::black_box;
use std::io::{Write, stdout};
use std::time::Instant;

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_cpu::{CpuBackend, CpuOptions, InstructionSet};
use headwater_phy::params::BandParams;
use headwater_phy::stage_name::*;
use headwater_phy::{BandSpec, Complex32};
use headwater_sim::Scenario;

use crate::measure::{TIMED_RUNS, fastest};

fn fastest_s(mut work: impl FnMut()) -> Result<f64> {
    fastest(|| {
        let started = Instant::now();
        work();
        Ok(started.elapsed().as_secs_f64())
    })
}

/// The time that RustFFT takes for the channelizer's transforms of one second of signal. Each block has one forward
/// FFT, and an inverse FFT for each channel.
fn transforms_alone_s(workload: &Workload) -> Result<f64> {
    let spec = BandSpec { offset_hz: 0.0, symbol_rate_hz: 5.12e6, roll_off: 0.25, history_s: 0.0 };
    let band = BandParams::new(&workload.config.feed_spec()?, &spec)?;
    let mut planner = rustfft::FftPlanner::new();
    let forward = planner.plan_fft_forward(band.blocking.size);
    let inverse = planner.plan_fft_inverse(band.inverse_size);
    let mut block = vec![Complex32::ZERO; band.blocking.size];
    let mut scratch = block.clone();
    let blocks_per_second = workload.config.sample_rate_hz as usize / band.blocking.hop();
    fastest_s(|| {
        for _ in 0..blocks_per_second {
            forward.process_with_scratch(black_box(&mut block), &mut scratch);
            for _ in 0..workload.channel_count {
                inverse.process_with_scratch(&mut block[..band.inverse_size], &mut scratch);
            }
        }
    })
}

/// The time to read one second of samples from memory.
fn one_read_s(workload: &Workload) -> Result<f64> {
    let whole_capture_s = fastest_s(|| {
        let checksum = black_box(&workload.capture.samples).iter().fold(0, |checksum, byte| checksum ^ byte);
        black_box(checksum);
    })?;
    Ok(whole_capture_s / workload.signal_s)
}

/// Prints each stage's least time over several runs, and its rate in the unit that the stage works on.
fn print_stages(workload: &Workload, instructions: InstructionSet) -> Result<()> {
    let expected = &workload.capture.expected;
    let samples = workload.config.sample_rate_hz * workload.signal_s;
    let symbols = expected.iter().filter_map(|burst| burst.symbols).sum::<usize>() as f64;
    let codewords = expected.iter().filter_map(|burst| burst.codeword_count).sum::<usize>() as f64;

    let options = CpuOptions { instructions, threads: 1, time_stages: true };
    let runs = (0..TIMED_RUNS).map(|_| workload.receive_and_score(&|feed| Box::new(CpuBackend::new(feed, options))));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    ensure!(runs.iter().all(|run| run.score.passed()), "frames were lost");

    writeln!(stdout(), "{instructions}")?;
    for (index, stage_time) in runs[0].usage.stages.iter().enumerate() {
        let stage = stage_time.stage;
        let time_s = runs.iter().map(|run| run.usage.stages[index].time.as_secs_f64()).fold(f64::MAX, f64::min);
        let (count, unit) = match stage {
            WIDEBAND_FFT | CHANNEL_FILTERS | INGRESS => (samples, "feed samples"),
            BURST_SEARCH => (expected.len() as f64, "bursts"),
            ERROR_CORRECTION => (codewords, "codewords"),
            _ => (symbols, "symbols"),
        };
        if time_s > 0.0 {
            let load = time_s / workload.signal_s;
            let millions_per_s = count / time_s / 1e6;
            writeln!(stdout(), "  {stage:<18} {load:.3}  {millions_per_s:>8.1} M {unit}/s")?;
        }
    }
    Ok(())
}

pub fn run() -> Result<()> {
    let workload = Workload::new(&Scenario { duration_s: 0.5, ..Scenario::named("full-port")? }, 1, RECORDING_BATCH_S)?;
    writeln!(stdout(), "Seconds for each second of full-port, and each stage's own rate.")?;
    for instructions in InstructionSet::available().into_iter().take(2) {
        print_stages(&workload, instructions)?;
    }
    let transforms_s = transforms_alone_s(&workload)?;
    writeln!(stdout(), "the same transforms alone, in RustFFT: {transforms_s:.3}")?;
    let read_s = one_read_s(&workload)?;
    writeln!(stdout(), "reading the samples once, from memory: {read_s:.3}")?;
    Ok(())
}
