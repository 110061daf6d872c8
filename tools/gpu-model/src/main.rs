//! `gpu-model`: receives a scenario on the model, and prints its faults and its counts.

use anyhow::{Result, ensure};
use clap::builder::PossibleValuesParser;
use clap::{Parser, ValueEnum};
use headwater::bench::Workload;
use headwater_gpu_model::card::{Card, H100, RTX_4060, TickEstimate, Upload};
use headwater_gpu_model::costs::SECTOR_BYTES;
use headwater_gpu_model::{ModelDriver, TickTrace, receive, shared_ticks};
use headwater_iq::parse_duration_s;
use headwater_shaders::{SHADERS, Variant};
use headwater_sim::Scenario;

/// A profile leaves out a function that takes less than this fraction both of its dispatch's work and of its longest
/// workgroup's cycles.
const MIN_PROFILED_FRACTION: f64 = 0.03;

/// Runs the real shaders under the real engine on a model of a GPU. Its times are estimates, and no card's.
#[derive(Parser)]
struct Args {
    #[arg(value_parser = PossibleValuesParser::new(Scenario::names()))]
    scenario: String,
    /// Signal time [default: the scenario's own]
    #[arg(long = "duration", value_name = "TIME", value_parser = parse_duration_s)]
    duration_s: Option<f64>,
    /// Signal time in a batch
    #[arg(long = "batch", value_name = "TIME", default_value = "1ms", value_parser = parse_duration_s)]
    batch_s: f64,
    /// The first port's seed; each further port takes the next
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Ports that share each tick
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    ports: u16,
    /// Ticks at the start, where every modem ranges at once, that the means and the estimate leave out
    #[arg(long, value_name = "TICKS", default_value_t = 0)]
    skip: usize,
    /// The card to estimate for
    #[arg(long, value_enum, default_value_t = CardName::Rtx4060)]
    card: CardName,
    /// Use no subgroup operations
    #[arg(long)]
    portable: bool,
    /// Show these ticks stage by stage, and each stage function by function
    #[arg(long, value_name = "TICK", value_delimiter = ',')]
    profile: Vec<usize>,
}

#[derive(Clone, Copy, ValueEnum)]
enum CardName {
    Rtx4060,
    H100,
}

/// Prints a tick stage by stage, and each stage function by function.
fn print_profile(tick: &TickTrace) {
    for dispatch in tick.dispatches.iter().filter(|dispatch| dispatch.counts.workgroups > 0) {
        let counts = &dispatch.counts;
        println!(
            "    {:<16}{:>6} x {:<4}{:>6} B{:>9.2} M lane operations{:>8} cycles{:>5} barriers{:>9} sectors{:>9} wavefronts",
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
            let work_fraction = function.lane_operations as f64 / counts.total.lane_operations as f64;
            let chain_fraction = function.longest_cycles as f64 / counts.longest.cycles as f64;
            if work_fraction.max(chain_fraction) >= MIN_PROFILED_FRACTION {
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
            (SECTOR_BYTES * tick.sectors()) as f64 / 1e6,
        );
        if profiled.contains(&number) {
            print_profile(tick);
        }
    }
}

/// Prints each stage's means over the ticks: its work, the time that one port takes of each of the card's resources,
/// and its time in a tick of `ports` ports.
fn print_stages(card: &Card, ticks: &[TickTrace], ports: usize) {
    println!("                 M lane  longest | estimated µs of one port's share of the         | of a tick");
    println!("stage        operations    chain | issue  residency  workgroup mem.  cache  memory | of {ports} ports");
    let mut sum_of_ticks = TickTrace::default();
    for tick in ticks {
        sum_of_ticks.overlay(tick);
    }
    let shared_dispatches = Vec::from_iter(shared_ticks(ticks, ports).flat_map(|tick| tick.dispatches));
    let mean_us = |total_s: f64| 1e6 * total_s / ticks.len() as f64;
    for dispatch in &sum_of_ticks.dispatches {
        let [issue, residency, workgroup, cache, memory] = card.resource_times(dispatch).as_array().map(mean_us);
        let same_stage = shared_dispatches.iter().filter(|shared| shared.stage == dispatch.stage);
        let shared_time_s = same_stage.map(|shared| card.dispatch_time_s(shared)).sum();
        println!(
            "{:<16}{:>7.1}{:>9} |{issue:6.1}{residency:11.1}{workgroup:16.1}{cache:7.1}{memory:8.1} |{:10.0}",
            SHADERS[dispatch.stage as usize].name,
            dispatch.counts.total.lane_operations as f64 / 1e6 / ticks.len() as f64,
            dispatch.counts.longest.cycles,
            mean_us(shared_time_s),
        );
    }
}

fn print_means(ticks: &[TickTrace]) {
    let mean = |count: fn(&TickTrace) -> u64| ticks.iter().map(count).sum::<u64>() as f64 / ticks.len() as f64;
    let millions = mean(TickTrace::lane_operations) / 1e6;
    let chain_cycles = mean(TickTrace::chain_cycles);
    let up_kb = mean(|tick| tick.bytes_up) / 1e3;
    let down_kb = mean(|tick| tick.bytes_down) / 1e3;
    let copies = mean(|tick| tick.port_copies + tick.tick_copies);
    println!("mean of {} ticks: {millions:.1} M lane operations, {chain_cycles:.0} cycles", ticks.len());
    println!("  and {up_kb:.0} kB up and {down_kb:.0} kB down, in {copies:.1} copies");
}

fn describe_times(estimate: TickEstimate) -> String {
    let mean_ms = 1e3 * estimate.mean_s;
    let longest_ms = 1e3 * estimate.longest_s;
    let bus_ms = 1e3 * estimate.bus_s;
    format!("{mean_ms:.2} ms a tick, {longest_ms:.2} at most; bus {bus_ms:.2} ms")
}

/// Summarizes ticks that already hold several ports, as they are.
fn print_summary_of_shared_ticks(card: &Card, ticks: &[TickTrace]) {
    print_stages(card, ticks, 1);
    print_means(ticks);
    println!("estimated on an {}: {}", card.name, describe_times(card.estimate(ticks, 1)));
}

/// Summarizes one port's ticks, and estimates how many such ports a card could take.
fn print_summary_of_one_port(card: &Card, ticks: &[TickTrace], batch_s: f64) {
    let with_resizable_bar = card.most_ports(ticks, batch_s, Upload::Overlapped);
    let without_resizable_bar = card.most_ports(ticks, batch_s, Upload::InTurn);
    print_stages(card, ticks, with_resizable_bar.map_or(1, |estimate| estimate.ports));
    print_means(ticks);
    for ports in [1, 16, 32] {
        println!("estimated on an {} with {ports} at once: {}", card.name, describe_times(card.estimate(ticks, ports)));
    }
    for (condition, estimate) in [("with", with_resizable_bar), ("without", without_resizable_bar)] {
        print!("estimated on an {} {condition} a resizable BAR: ", card.name);
        match estimate {
            Some(estimate) => println!("{} ports; {}", estimate.ports, describe_times(estimate)),
            None => println!("less than one port"),
        }
    }
}

fn main() -> Result<()> {
    let args = Args::parse();
    let mut scenario = Scenario::named(&args.scenario)?;
    scenario.duration_s = args.duration_s.unwrap_or(scenario.duration_s);
    let seeds = (args.seed..).take(args.ports.into());
    let workloads = seeds.map(|seed| Workload::new(&scenario, seed, args.batch_s)).collect::<Result<Vec<_>>>()?;
    let variant = Variant { subgroups: !args.portable, ring_banks: if args.portable { 1 } else { 8 } };
    let reception = receive(ModelDriver::new(variant)?, &workloads)?;

    let ticks = &reception.trace.ticks;
    print_ticks(ticks, &args.profile);
    println!("longest chain in any tick: {} cycles", ticks.iter().map(TickTrace::chain_cycles).max().unwrap_or(0));
    // The summary leaves out the ticks that finish the work after the last whole batch.
    let whole_batches = ((scenario.duration_s / args.batch_s).round() as usize).min(ticks.len());
    if args.skip < whole_batches {
        let steady_ticks = &ticks[args.skip..whole_batches];
        let card = match args.card {
            CardName::Rtx4060 => &RTX_4060,
            CardName::H100 => &H100,
        };
        if args.ports == 1 {
            print_summary_of_one_port(card, steady_ticks, args.batch_s);
        } else {
            print_summary_of_shared_ticks(card, steady_ticks);
        }
    }
    println!("passes: {}", Vec::from_iter(reception.trace.passes.iter().copied()).join("; "));
    for (port, score) in reception.scores.iter().enumerate() {
        println!("port {port}: {} of {} frames", score.frames_received, score.frames_sent);
    }
    print!("{}", reception.trace.faults);
    ensure!(reception.trace.faults.is_empty(), "the shaders have {} faults", reception.trace.faults.len());
    Ok(())
}
