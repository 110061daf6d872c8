//! The `serve` command: its flags, and running the server until a signal stops it.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use super::config::{self, FeedArgs};
use super::listen::ListenArgs;
use super::server::{Server, runtime};
use crate::backend::BackendArgs;
use crate::stop_signal::stop_signal;

/// The limit on open files to ask for. With the usual 1024, clients could leave none for a feed to reconnect.
const MAX_OPEN_FILES: u64 = 65536;

#[derive(Args, Debug)]
pub struct ServeArgs {
    /// A TOML file that lists several ports, in place of --feed and the flags that go with it
    #[arg(long, value_name = "FILE", required_unless_present = "feed", conflicts_with_all = config::PORT_FLAGS)]
    config: Option<PathBuf>,
    #[command(flatten)]
    feed: FeedArgs,
    #[command(flatten)]
    listen: ListenArgs,
    #[command(flatten)]
    backend: BackendArgs,
}

pub fn run(args: &ServeArgs) -> Result<()> {
    if let Err(error) = rlimit::increase_nofile_limit(MAX_OPEN_FILES) {
        tracing::warn!("the limit on open files cannot be raised: {error}");
    }
    let ports = match &args.config {
        Some(path) => config::load(path).with_context(|| path.display().to_string())?,
        None => vec![args.feed.clone()],
    };
    let runtime = runtime(&args.backend)?;
    let setups = config::open_ports(&ports, &args.backend)?;
    let outcome = runtime.block_on(async {
        let stop = stop_signal()?;
        let server = Server::start(setups, &args.listen, &args.backend)?;
        if let Some(url) = server.page_url() {
            tracing::info!("the page and the metrics are at {url}");
        }
        tracing::info!("listening on {}", server.grpc_address());
        server.run_until(stop).await
    });
    runtime.shutdown_background();
    outcome
}
