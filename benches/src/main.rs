//! Headwater's benchmarks. `docs/performance.md` and `docs/plant.md` give their method and figures.

mod detection;
mod error_rates;
mod growth;
mod host;
mod impulse_meter;
mod impulses;
mod loss;
mod measure;
mod plants;
mod plot;
mod port;
mod reed_solomon;
mod replay;
mod separation;
mod stages;
mod wrong_frames;

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;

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
    /// Requests that are heard, and that are invented, when modems collide
    Separation {
        /// Collisions for each of two, three and four modems
        #[arg(long, default_value_t = 3_000_000)]
        collisions: usize,
    },
    /// Loss against the length of impulses, on A-TDMA and S-CDMA
    Impulses {
        /// Packets for each point
        #[arg(long, default_value_t = 2000)]
        packets: usize,
    },
    /// The measured rate, length and level of impulses, beside the true ones
    ImpulseMeter,
    /// Frames lost on each bad plant
    Plants {
        /// Packets for each plant
        #[arg(long, default_value_t = 10_000)]
        packets: usize,
    },
    /// Encrypted frames that are delivered with wrong bytes, under weak codes
    WrongFrames {
        /// Encrypted frames for each plant
        #[arg(long, default_value_t = 20_000)]
        frames: usize,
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

fn main() -> Result<()> {
    match run(Benchmark::parse()) {
        // A reader such as `head` has closed standard output, as it has all that it wants.
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe) => Ok(()),
        result => result,
    }
}

fn run(benchmark: Benchmark) -> Result<()> {
    match benchmark {
        Benchmark::Port { scenarios } => port::run(&scenarios),
        Benchmark::Stages => stages::run(),
        Benchmark::Growth { plot } => growth::run(plot.as_deref()),
        Benchmark::Host(args) => host::run(&args),
        Benchmark::ReedSolomon { json } => reed_solomon::run(json),
        Benchmark::Detection { opportunities } => detection::run(opportunities),
        Benchmark::Separation { collisions } => separation::run(collisions),
        Benchmark::Impulses { packets } => impulses::run(packets),
        Benchmark::ImpulseMeter => impulse_meter::run(),
        Benchmark::Plants { packets } => plants::run(packets),
        Benchmark::WrongFrames { frames } => wrong_frames::run(frames),
        Benchmark::ErrorRates => error_rates::run(),
        Benchmark::Loss { words, packets, plot } => loss::run(&words, packets, plot.as_deref()),
    }
}
