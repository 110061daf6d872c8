//! Parses the command line, and runs the command that it names.
//!
//! The exit code is 0 when the input was read to its end, 1 for an error, 2 for wrong usage, and 130 if a signal cut a
//! recording short.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::logging::{LogFormat, PortLogging};
use crate::stop_signal::{INTERRUPTED_EXIT_CODE, Interrupted};
use crate::{bench, capture, check, decode, demo, devices, logging, manual, plan, serve, simulate, survey};

/// A multi-channel cable upstream receiver: samples in, MAC frames out.
#[derive(Parser)]
#[command(name = "headwater", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How messages are written to standard error
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text", help_heading = "Logs")]
    log_format: LogFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a busy port, receive it through the gRPC service, and check what comes out
    Demo(demo::DemoArgs),
    /// Decode a recording or a live feed
    Decode(decode::DecodeArgs),
    /// Find the channels and the ingress in a recording, with no plan
    Survey(survey::SurveyArgs),
    /// Print the channels of a downstream capture, or a named profile, as a TOML plan
    Plan(plan::PlanArgs),
    /// Receive live feeds or recordings, and serve the reports over gRPC
    Serve(serve::ServeArgs),
    /// Save a part of a running service's feed as a recording, such as the next burst that fails
    Capture(capture::CaptureArgs),
    /// Write a simulated capture, its plan and the reports to expect
    Simulate(simulate::SimulateArgs),
    /// Measure this machine's CPU and GPUs
    Bench(bench::BenchArgs),
    /// Receive captures whose contents are known, and check what comes out
    Check(check::CheckArgs),
    /// List the instruction sets and the GPU adapters
    Devices,
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages, for a package
    #[command(hide = true)]
    Manual { directory: PathBuf },
}

/// The definition of the commands and their flags.
pub fn command() -> clap::Command {
    Cli::command()
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::parse();
    let port_logging = match command {
        Command::Serve(_) => PortLogging::RateLimited,
        Command::Bench(_) | Command::Check(_) => PortLogging::Hidden,
        _ => PortLogging::All,
    };
    logging::init(log_format, port_logging);
    let outcome = match command {
        Command::Demo(args) => demo::run(&args),
        Command::Decode(args) => decode::run(&args),
        Command::Survey(args) => survey::run(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Serve(args) => serve::run(&args),
        Command::Capture(args) => capture::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Devices => devices::run(),
        Command::Completions { shell } => manual::print_completions(Cli::command(), shell),
        Command::Manual { directory } => manual::write_pages(Cli::command(), &directory),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    match error.downcast::<clap::Error>() {
        Ok(usage_error) => usage_error.format(&mut Cli::command()).exit(),
        Err(error) => {
            logging::log_fatal(log_format, &format!("{error:#}"));
            if error.is::<Interrupted>() { INTERRUPTED_EXIT_CODE.into() } else { ExitCode::FAILURE }
        }
    }
}
