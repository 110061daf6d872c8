//! Headwater's benchmarks. `docs/performance.md` and `docs/plant.md` give their method and figures.

mod detection;
mod error_rates;
mod growth;
mod host;
mod loss;
mod plants;
mod plot;
mod port;
mod reed_solomon;
mod stages;

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_phy::{Backend, FeedSpec};

#[derive(Parser)]
enum Benchmark {
    /// Time and memory of `headwater decode` on whole ports. Needs `cargo build --release` first
    Port {
        /// Scenarios to compare with full-port [default: the usual ones]
        scenarios: Vec<String>,
    },
    /// Each stage of full-port, and the floor that the transforms and one read of the samples set
    Stages,
    /// From 1 to 48 channels, and from 1 to 8 ports
    Growth {
        /// Draw the cost of the channels as SVG
        #[arg(long, value_name = "OUT")]
        plot: Option<PathBuf>,
    },
    /// The host's work for each port of a GPU, outside the driver
    Host(host::HostArgs),
    /// RS(240,220), clean and with 10 errors
    ReedSolomon {
        #[arg(long)]
        json: bool,
    },
    /// False bursts in noise
    Detection {
        #[arg(long, default_value_t = 3_000_000)]
        opportunities: u64,
    },
    /// Loss against the length of impulses, on A-TDMA and S-CDMA
    Impulses {
        /// Packets for each point
        #[arg(long, default_value_t = 2000)]
        packets: usize,
    },
    /// Frames lost on each bad plant
    Plants {
        /// Packets for each plant
        #[arg(long, default_value_t = 10_000)]
        packets: usize,
    },
    /// The error rates of F.1499, DVB-RCC and RADSL, beside theory
    ErrorRates,
    /// Packet loss against Es/N0, beside theory
    Loss {
        /// Only the curves with one of these words in their name
        words: Vec<String>,
        /// Packets for each point
        #[arg(long, default_value_t = 2000)]
        packets: usize,
        /// Draw the curves as SVG
        #[arg(long, value_name = "OUT")]
        plot: Option<PathBuf>,
    },
}

fn one_thread(feed: FeedSpec) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(feed, CpuOptions::default()))
}

/// The least of several timings: other work on the machine can only add to one.
fn fastest(mut seconds: impl FnMut() -> Result<f64>) -> Result<f64> {
    (0..5).try_fold(f64::MAX, |least, _| Ok(seconds()?.min(least)))
}

fn main() -> Result<()> {
    match Benchmark::parse() {
        Benchmark::Port { scenarios } => port::run(&scenarios),
        Benchmark::Stages => stages::run(),
        Benchmark::Growth { plot } => growth::run(plot.as_deref()),
        Benchmark::Host(args) => host::run(&args),
        Benchmark::ReedSolomon { json } => reed_solomon::run(json),
        Benchmark::Detection { opportunities } => detection::run(opportunities),
        Benchmark::Impulses { packets } => loss::run_impulses(packets),
        Benchmark::Plants { packets } => plants::run(packets),
        Benchmark::ErrorRates => error_rates::run(),
        Benchmark::Loss { words, packets, plot } => loss::run(&words, packets, plot.as_deref()),
    }
}
