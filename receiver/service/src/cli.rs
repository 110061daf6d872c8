//! The command line, and its exit codes: 0 when the input was read to its end, 1 for an error, 2 for wrong usage.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::{bench, decode, demo, devices, logging, serve, simulate, survey};

/// A multi-channel cable upstream receiver: samples in, MAC frames out.
#[derive(Parser)]
#[command(name = "headwater", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a busy port, receive it through the gRPC service, and check what comes out
    Demo(demo::DemoArgs),
    /// Decode a recording
    Decode(decode::DecodeArgs),
    /// Find the channels and the ingress in a recording, with no plan
    Survey(survey::SurveyArgs),
    /// Receive live feeds or recordings, and serve the reports over gRPC
    Serve(serve::ServeArgs),
    /// Write a simulated capture, its plan and the reports to expect
    Simulate(simulate::SimulateArgs),
    /// Measure this machine's CPU and GPUs
    Bench(bench::BenchArgs),
    /// List the instruction sets and the GPU adapters
    Devices,
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    logging::init();
    let outcome = match command {
        Command::Demo(args) => demo::run(&args),
        Command::Decode(args) => decode::run(&args),
        Command::Survey(args) => survey::run(&args),
        Command::Serve(args) => serve::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Devices => devices::run(),
    };
    match outcome.map_err(anyhow::Error::downcast::<clap::Error>) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Ok(usage)) => usage.exit(),
        Err(Err(error)) => {
            // Unlike `eprintln`, this does not panic on a closed pipe.
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// An error for arguments that are each right, and wrong together.
pub fn usage_error(message: &str) -> anyhow::Error {
    Cli::command().error(clap::error::ErrorKind::ArgumentConflict, message).into()
}
