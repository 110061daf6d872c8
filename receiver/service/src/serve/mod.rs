//! `headwater serve`: ports behind the gRPC API.
//!
//! Each port has two threads. Its intake reads the feed into an [`inbox`]; its [`worker`] owns the engine, takes samples
//! and commands from there, and adds reports to a [`history`], which the subscribers read each at its own pace.

mod access;
mod config;
mod handle;
mod history;
mod http;
mod inbox;
mod incoming;
pub(crate) mod local;
mod monitor;
mod rpc;
mod server;
#[cfg(test)]
mod tests;
pub(crate) mod wire;
mod worker;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use tokio::runtime::Runtime;

use self::config::FeedArgs;
pub use self::handle::{Feed, PortSetup};
pub use self::server::{ListenArgs, Server};
use crate::backend::BackendArgs;

/// The usual soft limit of 1024 would let clients take the descriptors that a feed needs to reconnect.
const OPEN_FILES: u64 = 65536;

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

/// Threads for the sockets. They have work only while there are subscribers.
pub fn runtime(backend: &BackendArgs) -> Result<Runtime> {
    let workers = backend.threads().div_ceil(2).min(8);
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?)
}

pub(crate) fn run(args: &ServeArgs) -> Result<()> {
    if let Err(error) = rlimit::increase_nofile_limit(OPEN_FILES) {
        tracing::warn!("the limit on open files cannot be raised: {error}");
    }
    let ports = match &args.config {
        Some(path) => config::load(path).with_context(|| path.display().to_string())?,
        None => vec![args.feed.clone()],
    };
    let runtime = runtime(&args.backend)?;
    let setups = ports.iter().map(FeedArgs::open).collect::<Result<_>>()?;
    let outcome = runtime.block_on(async {
        let stop = stop_signal()?;
        let server = Server::start(setups, &args.listen, &args.backend)?;
        if let Some(url) = server.page_url() {
            tracing::info!("the page and the metrics are at {url}");
        }
        tracing::info!("listening on {}", server.address());
        server.run_until(stop).await
    });
    runtime.shutdown_background();
    outcome
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
