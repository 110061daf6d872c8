//! `gpu-model`: receives a scenario on the model, and prints its faults and its counts.

use anyhow::{Result, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use headwater::bench::Workload;
use headwater_gpu_model::card::{RTX_4060, Upload};
use headwater_gpu_model::{ModelDriver, TickTrace, receive, shared_ticks};
use headwater_iq::parse_duration_s;
use headwater_shaders::{SHADERS, Variant};
use headwater_sim::Scenario;

/// Functions that take less of their dispatch's work and of its chain are left out of a profile.
const LEAST_PROFILED_SHARE: f64 = 0.03;

/// Runs the real shaders under the real engine on a model of a GPU. Its times are estimates, and no card's.
#[derive(Parser)]
struct Args {
    #[arg(value_parser = PossibleValuesParser::new(Scenario::names()))]
    scenario: String,
    /// Signal time [default: the scenario's own]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    duration: Option<f64>,
    /// Signal time in a batch
    #[arg(long, value_name = "TIME", default_value = "1ms", value_parser = parse_duration_s)]
    batch: f64,
    /// Of the first port; the others' follow it
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Ports that share each tick
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    ports: u16,
    /// Ticks at the start, where every modem ranges at once, that the means and the estimate leave out
    #[arg(long, value_name = "TICKS", default_value_t = 0)]
    skip: usize,
    /// Use no subgroup operations
    #[arg(long)]
    portable: bool,
    /// Show these ticks stage by stage, and each stage function by function
    #[arg(long, value_name = "TICK", value_delimiter = ',')]
    profile: Vec<usize>,
}

fn print_profile(tick: &TickTrace) {
    for dispatch in tick.dispatches.iter().filter(|dispatch| dispatch.counts.workgroups > 0) {
        let counts = &dispatch.counts;
        println!(
            "    {:<12}{:>6} x {:<4}{:>6} B{:>9.2} M lane operations{:>8} cycles{:>5} barriers{:>9} sectors{:>9} wavefronts",
            SHADERS[dispatch.stage as usize].name,
            counts.workgroups,
            dispatch.threads,
            dispatch.workgroup_bytes,
            counts.total.lane_operations as f64 / 1e6,
            counts.longest.cycles,
            counts.longest.barriers,
            counts.total.sectors,
            counts.total.wavefronts,
        );
        for function in &counts.profile {
            let work_share = function.lane_operations as f64 / counts.total.lane_operations as f64;
            let chain_share = function.longest_cycles as f64 / counts.longest.cycles as f64;
            if work_share.max(chain_share) >= LEAST_PROFILED_SHARE {
                let millions = function.lane_operations as f64 / 1e6;
                println!("        {:<29}{millions:>9.2}{:>26}", function.name, function.longest_cycles);
            }
        }
    }
}

fn print_ticks(ticks: &[TickTrace], profiled: &[usize]) {
    println!("tick  dispatches  M lane operations  chain cycles  barriers  MB asked for");
    for (number, tick) in ticks.iter().enumerate() {
        println!(
            "{number:>4}{:>12}{:>19.1}{:>14}{:>10}{:>14.1}",
            tick.dispatches.len(),
            tick.lane_operations() as f64 / 1e6,
            tick.chain_cycles(),
            tick.chain_barriers(),
            32.0 * tick.sectors() as f64 / 1e6,
        );
        if profiled.contains(&number) {
            print_profile(tick);
        }
    }
}

/// Means over the ticks, with the estimated times of one port's share of each resource, and of `ports` together.
fn print_stages(ticks: &[TickTrace], ports: usize) {
    println!("             M lane  longest | estimated µs of one port's share of the         | of a tick");
    println!("stage    operations    chain | issue  residency  workgroup mem.  cache  memory | of {ports} ports");
    let mut all = TickTrace::default();
    ticks.iter().for_each(|tick| all.overlay(tick));
    let shared = Vec::from_iter(shared_ticks(ticks, ports).flat_map(|tick| tick.dispatches));
    let mean_us = |total_s: f64| 1e6 * total_s / ticks.len() as f64;
    for dispatch in &all.dispatches {
        let [issue, residency, workgroup, cache, memory] = RTX_4060.pressure(dispatch).as_array().map(mean_us);
        let own = shared.iter().filter(|other| other.stage == dispatch.stage);
        println!(
            "{:<12}{:>7.1}{:>9} |{issue:6.1}{residency:11.1}{workgroup:16.1}{cache:7.1}{memory:8.1} |{:10.0}",
            SHADERS[dispatch.stage as usize].name,
            dispatch.counts.total.lane_operations as f64 / 1e6 / ticks.len() as f64,
            dispatch.counts.longest.cycles,
            mean_us(own.map(|other| RTX_4060.dispatch_time_s(other)).sum()),
        );
    }
}

/// `ticks` are those of whole batches.
fn print_summary(ticks: &[TickTrace], args: &Args) {
    let most = RTX_4060.most_ports(ticks, args.batch, Upload::Overlapped).filter(|_| args.ports == 1);
    print_stages(ticks, most.map_or(1, |load| load.ports));
    let mean = |of: fn(&TickTrace) -> u64| ticks.iter().map(of).sum::<u64>() as f64 / ticks.len() as f64;
    let millions = mean(TickTrace::lane_operations) / 1e6;
    println!(
        "mean of {} ticks: {millions:.1} M lane operations, {:.0} cycles",
        ticks.len(),
        mean(TickTrace::chain_cycles)
    );
    let [up_kb, down_kb] = [mean(|tick| tick.bytes_up), mean(|tick| tick.bytes_down)].map(|bytes| bytes / 1e3);
    let copies = mean(|tick| tick.port_copies + tick.tick_copies);
    println!("  and {up_kb:.0} kB up and {down_kb:.0} kB down, in {copies:.1} copies");
    if args.ports > 1 {
        let load = RTX_4060.load(ticks, 1);
        let [mean_ms, longest_ms, bus_ms] = [load.mean_s, load.longest_s, load.bus_s].map(|time_s| 1e3 * time_s);
        println!(
            "estimated on an {}: {mean_ms:.2} ms a tick, {longest_ms:.2} at most; bus {bus_ms:.2} ms",
            RTX_4060.name
        );
        return;
    }
    for (upload, condition) in [(Upload::Overlapped, "with"), (Upload::InTurn, "without")] {
        print!("estimated on an {} {condition} a resizable BAR: ", RTX_4060.name);
        let Some(load) = RTX_4060.most_ports(ticks, args.batch, upload) else {
            println!("less than one port");
            continue;
        };
        let [mean_ms, longest_ms, bus_ms] = [load.mean_s, load.longest_s, load.bus_s].map(|time_s| 1e3 * time_s);
        println!("{} ports; {mean_ms:.2} ms a tick, {longest_ms:.2} at most; bus {bus_ms:.2} ms", load.ports);
    }
}

fn main() -> Result<()> {
    let args = Args::parse();
    let mut scenario = Scenario::named(&args.scenario)?;
    scenario.duration_s = args.duration.unwrap_or(scenario.duration_s);
    let seeds = (args.seed..).take(args.ports.into());
    let workloads = seeds.map(|seed| Workload::new(&scenario, seed, args.batch)).collect::<Result<Vec<_>>>()?;
    let variant = Variant { subgroups: !args.portable, ring_banks: if args.portable { 1 } else { 8 } };
    let reception = receive(ModelDriver::new(variant)?, &workloads)?;

    let ticks = &reception.trace.ticks;
    print_ticks(ticks, &args.profile);
    println!("longest chain in any tick: {} cycles", ticks.iter().map(TickTrace::chain_cycles).max().unwrap_or(0));
    let whole_batches = ((scenario.duration_s / args.batch).round() as usize).min(ticks.len());
    if args.skip < whole_batches {
        print_summary(&ticks[args.skip..whole_batches], &args);
    }
    println!("passes: {}", Vec::from_iter(reception.trace.passes.iter().copied()).join("; "));
    for (port, score) in reception.scores.iter().enumerate() {
        println!("port {port}: {} of {} frames", score.frames_received, score.frames_sent);
    }
    print!("{}", reception.trace.faults);
    ensure!(reception.trace.faults.is_empty(), "the shaders have {} faults", reception.trace.faults.len());
    Ok(())
}
